"""Counts from lists, NumPy arrays and xarray."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.columns import is_list
from rrc_models.counts.panel import Reading, Source
from rrc_models.counts.series_keys import RESERVED, key_coords, series_axis
from rrc_models.counts.time_columns import holds_dates, row_labels
from rrc_models.counts.values import check_shape, unwrap
from rrc_models.support import InputError, show, show_some
from rrc_models.timeline.calendars import role


def from_array(data: Any) -> Source:
    """Return the values of a list or an array, which go by position."""
    if not isinstance(data, np.ma.MaskedArray) and not hasattr(data, "dask"):
        data = np.asarray(data) if isinstance(data, np.ndarray) else _as_array(data)
    if data.ndim not in (1, 2):
        raise InputError(
            f"The counts have shape {data.shape}. Pass one series, or an array of (series, time)."
        )
    return Source(data[None], single=True) if data.ndim == 1 else Source(data)


def _as_array(data: Any) -> Any:
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"{show(str(data))} is not counts. Read a file with rrc.read_counts.")
    if isinstance(data, Mapping | set | bytes) or hasattr(data, "columns") or hasattr(data, "agg"):
        raise InputError(
            f"Counts cannot be taken from a {type(data).__module__}.{type(data).__name__}. "
            "Pass a list, an array, or a pandas Series or DataFrame."
        )
    if not hasattr(data, "__len__"):
        raise InputError(f"{show(data)} is not a series. Pass a list, an array or a pandas Series.")
    if isinstance(data, range):
        check_shape(1, len(data))
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError(
            "The series have different lengths. Pad them with NaN, or pass a long table."
        ) from None
    # NumPy turns every number into text if one value is text.
    return np.asarray(data, dtype=object) if array.dtype.kind in "USc" else array


def variable_of(data: xr.Dataset, reading: Reading) -> xr.DataArray:
    """Return the counts of a dataset: those named, `observed`, or its only other variable."""
    name = reading.column
    if name is None:
        others = [x for x in data.data_vars if x not in reading.inputs and x not in RESERVED]
        earlier = reading.like.name if reading.like else None
        usual = [x for x in ("observed", earlier) if x in data.data_vars]
        name = next(iter(usual), others[0] if len(others) == 1 else "observed")
    if not isinstance(name, Hashable) or name not in data.data_vars:
        raise InputError(
            f"The dataset has no variable {show(name)}. Pass one of its variables: "
            f"{show_some(data.data_vars)}."
        )
    return data[name]


def from_data_array(data: xr.DataArray, reading: Reading) -> Source:
    """Return the values of an array whose dimensions have any names and any order."""
    dims = data.dims
    keys = list(reading.series) if is_list(reading.series) else [reading.series]
    for given in (reading.time, *keys):
        if given is not None and given not in dims:
            raise InputError(f"There is no dimension {show(given)}. Use one of {show_some(dims)}.")
    time = time_dimension(data, keys) if reading.time is None else reading.time
    others = [dim for dim in dict.fromkeys([*keys, *dims]) if dim not in (None, time)]
    if len(others) > 1 and RESERVED & set(others):
        raise InputError(
            f"The counts have dimensions {dims}, but need time and at most one more. "
            "Select from the others with .sel()."
        )
    labels, attrs = _time_labels(data, time, reading)
    if len(others) > 1:
        data = data.stack({"series": others})
    values = data.variable.transpose(..., time).data
    if isinstance(values, pd.api.extensions.ExtensionArray):
        values = unwrap(pd.Series(values))
    source = Source(values, labels, None, data.name, attrs)
    if not others:
        return source._replace(values=values[None], single=True, **_selected(data))
    return source._replace(**along(data, next(dim for dim in data.dims if dim != time)))


def _time_labels(
    data: xr.DataArray, time: Hashable, reading: Reading
) -> tuple[pd.Index | None, dict[str, str]]:
    coords = {name: x for name, x in data.coords.variables.items() if x.dims == (time,)}
    dated = [name for name, x in coords.items() if x.dtype.kind == "M"]
    name = next((x for x in (time, "time", *dated[: len(dated) == 1]) if x in coords), None)
    if name is None:
        return None, {}
    labels = row_labels(coords[name].to_index().rename(name), reading)
    return labels, {key: text for key, text in coords[name].attrs.items() if isinstance(text, str)}


def _selected(data: xr.DataArray) -> dict[str, Any]:
    """What is known of one series that was selected from a panel."""
    coords = data.coords.variables
    own = coords.get("series")
    if own is None or own.ndim:
        return {}
    about = {str(name): x for name, x in coords.items() if "column" in x.attrs and not x.ndim}
    label = own.values[()]
    return {"series": pd.Index([label]), "name": label, "about": about, "series_attrs": own.attrs}


def along(data: xr.DataArray, dim: Hashable) -> dict[str, Any]:
    """Return the fields of a `Source` for the series along a dimension."""
    if dim not in data.coords:
        return {}
    index = data.get_index(dim)
    fields = series_axis(index)
    for name, x in data.coords.variables.items():
        if x.dims == (dim,) and name not in (dim, *index.names, "spec"):
            column = pd.DataFrame({name: x.to_numpy()})
            own = {name: x.compute()} if "column" in x.attrs else key_coords(column)
            fields["about"] |= {k: xr.Variable("series", v.data, v.attrs) for k, v in own.items()}
    return fields | {"series_attrs": {**fields["series_attrs"], **data[dim].attrs}}


def time_dimension(data: xr.DataArray, series: list[Hashable]) -> Hashable:
    """Return the dimension of time, given those known to be of series."""
    dims = [dim for dim in data.dims if dim not in series]
    if len(dims) > 1:
        dims = [dim for dim in dims if dim != "series"]
    dated = [dim for dim in dims if dim in data.indexes and holds_dates(data.indexes[dim])]
    for found in ([dim for dim in dims if dim == "time"], dims, dated, list(filter(role, dims))):
        if len(found) == 1:
            return found[0]
    if data.dims == ("dim_0", "dim_1"):
        return "dim_1"
    raise InputError(
        f"Which of the dimensions {data.dims} is time? Use rrc.as_counts(data, time=...)."
    )

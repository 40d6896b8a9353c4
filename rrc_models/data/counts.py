"""Whatever holds a user's counts, to one checked form."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models._errors import InputError
from rrc_models.data.dates import as_labels
from rrc_models.data.frames import from_frame, row_labels, series_labels
from rrc_models.data.gaps import check_gaps, regularise
from rrc_models.data.grid import is_dated
from rrc_models.data.messages import show, show_some
from rrc_models.data.panel import Panel, Source
from rrc_models.data.values import Place, check_counts, check_shape, to_floats, unwrap

__all__ = ["Panel", "as_counts", "to_panel"]


def as_counts(
    data: object,
    *,
    column: Hashable | Sequence[Hashable] = None,
    time: Hashable | Sequence[Hashable] = None,
    series: Hashable = None,
    gaps: str | None = None,
    signed: bool = False,
) -> xr.DataArray:
    """Check counts and put them in time order.

    Parameters
    ----------
    data : list, array, Series, DataFrame, DataArray or Dataset
        A 2-D array is (series, time). A wide table has a column for each series; a long one
        has a column that names the series, as statsforecast's `unique_id`, `ds`, `y`. Of a
        Dataset, `observed` is taken. A Dask-backed array stays lazy, and its values unchecked.
    column : label or list of labels, optional
        The column, columns or variable of counts.
    time : label or pair of labels, optional
        The column or dimension of time, or two columns such as ``("year", "week")``.
        False takes the rows of a table in their order.
    series : label, optional
        The column or dimension that tells series apart.
    gaps : {"missing", "zero", "ignore"}, optional
        What a hole in the times means: unknown counts, zeros, or time that does not count.
        Without it a hole is an error.
    signed : bool
        Allow negative integers.

    Returns
    -------
    xarray.DataArray
        A float64 copy with dimensions (time) or (series, time), and NaN for missing counts.

    Examples
    --------
    >>> as_counts([3, None, 5]).values
    array([ 3., nan,  5.])
    """
    check_gaps(gaps)
    if isinstance(data, xr.Dataset):
        data, column = _variable(data, column), None
    panel = _checked(_source(data, column, time, series, gaps, signed), gaps, signed, export=True)
    coords: dict[str, Any] = {"time": ("time", panel.time.rename("time"), panel.time_attrs)}
    name: Hashable = panel.name
    attrs = {}
    if isinstance(data, xr.DataArray):
        name, attrs = data.name, dict(data.attrs)
        if panel.series is None and "series" in data.coords and data["series"].ndim == 0:
            coords["series"] = data["series"].variable.copy()
    if panel.series is None:
        return xr.DataArray(panel.values[0], coords, ("time",), name, attrs)
    coords = {"series": ("series", panel.series.rename("series")), **coords}
    return xr.DataArray(panel.values, coords, ("series", "time"), name, attrs)


def to_panel(data: object, *, signed: bool = False) -> Panel:
    """Check counts as `as_counts` does, and return them as plain arrays.

    Parameters
    ----------
    data : list, array, Series, DataFrame, DataArray or Dataset
        The counts. A Dask-backed array is computed.
    signed : bool
        Allow negative integers.

    Returns
    -------
    Panel
        Its values may share the memory of `data`.
    """
    if isinstance(data, xr.Dataset):
        data = _variable(data, None)
    return _checked(_source(data, None, None, None, None, signed), None, signed, export=False)


def _checked(source: Source, gaps: str | None, signed: bool, export: bool) -> Panel:
    """With `export`, the values are a copy or stay lazy."""
    values, time, series, name, time_attrs = source
    lazy = export and hasattr(values, "dask") and values.dtype.kind in "biuf"
    check_shape(1 if lazy else values.shape[0], values.shape[1])
    if series is not None and not series.is_unique:
        repeated = show_some(series[series.duplicated()].unique())
        raise InputError(f"These series occur more than once: {repeated}. Give each its own name.")
    if isinstance(time, pd.RangeIndex) and time.start == 0 and time.step == 1:
        time = None
    if lazy:
        values = values.astype(np.float64)
    else:
        place = _place(time, series)
        values = to_floats(np.asanyarray(values), place, copy=export)
        check_counts(values, place, signed)
    attrs = dict(time_attrs)
    if gaps is not None:
        attrs.pop("gaps", None)
    if gaps == "ignore":
        attrs["gaps"] = "ignore"
    labelled = time is not None
    if time is None:
        time = pd.RangeIndex.from_range(range(values.shape[1]))
    else:
        values, time = regularise(values, time, "ignore" if attrs.get("gaps") == "ignore" else gaps)
        if not lazy:
            values = np.ascontiguousarray(values)
    return Panel(values, time, series, None if name is None else str(name), labelled, attrs)


def _place(time: pd.Index | None, series: pd.Index | None) -> Place:
    def place(row: int, position: int) -> str:
        label = "" if time is None else f" (time {show(time[position])})"
        owner = "" if series is None else f" of series {show(series[row])}"
        return f"at position {position}{label}{owner}"

    return place


def _source(
    data: Any, column: Any, time: Any, series: Any, gaps: str | None, signed: bool
) -> Source:
    if isinstance(data, pd.Series) and isinstance(data.index, pd.MultiIndex):
        data = data.to_frame("y" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        return from_frame(data, column, time, series, gaps, signed)
    if isinstance(data, xr.DataArray) and column is None:
        return _from_data_array(data, time, series)
    if column is not None or time is not None or series is not None:
        raise InputError(
            f"column=, time= and series= name columns of a table, but the data is a "
            f"{type(data).__name__}. Leave them out, or pass a DataFrame."
        )
    if isinstance(data, pd.Series):
        return Source(unwrap(data)[None], row_labels(data.index), None, data.name)
    return _from_array(data)


def _from_array(data: Any) -> Source:
    if not isinstance(data, np.ma.MaskedArray) and not hasattr(data, "dask"):
        data = np.asarray(data) if isinstance(data, np.ndarray) else _as_array(data)
    if data.ndim == 1:
        return Source(data[None])
    if data.ndim == 2:
        return Source(data, None, pd.RangeIndex(len(data)))
    raise InputError(
        f"The counts have shape {data.shape}. Pass one series, or an array of (series, time)."
    )


def _as_array(data: Any) -> Any:
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"{show(str(data))} is not counts. Read a file with rrc.read_counts.")
    if isinstance(data, Mapping | set | bytes) or hasattr(data, "columns"):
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


def _variable(data: xr.Dataset, name: Any) -> xr.DataArray:
    name = "observed" if name is None else name
    if not isinstance(name, Hashable) or name not in data.data_vars:
        raise InputError(
            f"The dataset has no variable {show(name)}. Pass one of its variables: "
            f"{show_some(data.data_vars)}."
        )
    return data[name]


def _from_data_array(data: xr.DataArray, time: Hashable, series: Hashable) -> Source:
    dims, coords = data.dims, data.coords.variables
    for given in (time, series):
        if given is not None and given not in dims:
            raise InputError(f"There is no dimension {show(given)}. Use one of {show_some(dims)}.")
    if len(dims) not in (1, 2):
        raise InputError(
            f"The counts have dimensions {dims}, but need time and at most one more. "
            "Select from the others with .sel()."
        )
    if time is None:
        time = dims[0] if len(dims) == 1 else _time_dimension(data, series)
    labels, attrs = None, {}
    along = coords.get(time if time in coords else "time")
    if along is not None and along.dims == (time,):
        labels = as_labels(along.to_index())
        attrs = {key: text for key, text in along.attrs.items() if isinstance(text, str)}
    values = data.variable.data
    if len(dims) == 1:
        own = coords.get("series")
        name = own.values[()] if own is not None and own.ndim == 0 else data.name
        return Source(_plain(values)[None], labels, None, name, attrs)
    values, other = (values.T, dims[1]) if dims[0] == time else (values, dims[0])
    names = coords[other].to_index() if other in coords else pd.RangeIndex(len(values))
    return Source(values, labels, series_labels(names), data.name, attrs)


def _plain(values: Any) -> Any:
    extension = isinstance(values, pd.api.extensions.ExtensionArray)
    return unwrap(pd.Series(values)) if extension else values


def _time_dimension(data: xr.DataArray, series: Hashable) -> Hashable:
    dims = data.dims
    if series is None and "time" in dims:
        return "time"
    if series is not None or "series" in dims:
        return dims[1] if dims[0] == ("series" if series is None else series) else dims[0]
    dated = [dim for dim in dims if dim in data.indexes and is_dated(data.indexes[dim])]
    if len(dated) == 1:
        return dated[0]
    if dims == ("dim_0", "dim_1"):
        return "dim_1"
    raise InputError(f"Which of the dimensions {dims} is time? Use rrc.as_counts(data, time=...).")

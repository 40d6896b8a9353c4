"""Datasets from plain arrays whose first axis is the series."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.indexes import PandasIndex

from rrc_models.counts.panel import Labels
from rrc_models.results.storage import FORMAT_VERSION
from rrc_models.support import Floats, limits

# The dimensions after `series`. Any other variable has `time` if it has one more, else none.
_DIMS = {
    "estimate": ("parameter",),
    "std_error": ("parameter",),
    **dict.fromkeys(("r_hat", "ess_bulk", "ess_tail", "prior_scale"), ("parameter",)),
    "posterior": ("chain", "draw", "parameter"),
    "sample_stats": ("chain", "draw", "sample_stat"),
    "covariance": ("parameter", "parameter_2"),
    "quantiles": ("time", "quantile"),
    "paths": ("draw", "time"),
    **dict.fromkeys(("history", "history_at_least", "history_at_most"), ("history_time",)),
    "factor": ("time", "factor_name"),
    "history_factor": ("history_time", "factor_name"),
    "acf": ("lag",),
    "autocovariance": ("lag",),
    "em_log_likelihood": ("iteration",),
    "component_mean": ("time", "component"),
    "component_variance": ("time", "component"),
    "component_weight": ("time", "component"),
    "filter_state": ("filter_state_item",),
    "filter_tables": ("filter_tables_item",),
    "innovation_pmf": ("zeta",),
}


def _scalar(value: Any) -> xr.Variable:
    dtype = object if isinstance(value, str) else None
    return xr.Variable((), np.array(value, dtype=dtype), fastpath=True)


def _index(dim: str, index: pd.Index) -> PandasIndex:
    if index.name not in (None, dim):  # xarray would name the coordinate after the index.
        index = index.rename(dim)
    if index.dtype == object or isinstance(index.dtype, pd.StringDtype):
        return PandasIndex(index.astype(object), dim, coord_dtype=np.dtype(object))
    return PandasIndex(index, dim)


@functools.lru_cache(maxsize=512)
def _parameter_index(dim: str, names: tuple[str, ...]) -> tuple[PandasIndex, xr.Variable]:
    index = _index(dim, pd.Index(names, dtype=object))
    return index, index.create_variables()[dim]


def build(
    arrays: Mapping[str, NDArray[Any]],
    labels: Labels,
    indexes: Mapping[str, pd.Index | tuple[str, ...]] | None = None,
    shared: Mapping[str, xr.Variable] | None = None,
    **scalars: Any,
) -> xr.Dataset:
    """Return a dataset of `arrays`, without the series axis if there is only the one series.

    `indexes` label further dimensions, `shared` are ready variables, and `scalars` are coordinates.
    """
    lead: tuple[str, ...] = () if labels.series is None else ("series",)
    variables: dict[Hashable, xr.Variable] = {}
    for name, values in arrays.items():
        dims = lead + _DIMS.get(name, ("time",) * (values.ndim - 1))
        variables[name] = xr.Variable(dims, values if lead else values[0, ...], fastpath=True)
    variables.update(shared or {})
    sizes = {dim: n for x in variables.values() for dim, n in zip(x.dims, x.shape, strict=True)}
    data_names, built = set(variables), {}
    for dim, index in {"series": labels.series, "time": labels.time, **(indexes or {})}.items():
        if dim in sizes and index is not None:
            if isinstance(index, tuple):
                built[dim], ready = _parameter_index(dim, index)
                variables[dim] = ready.copy(deep=False)
            else:
                built[dim] = _index(dim, index)
                variables.update(built[dim].create_variables())
    if "time" in built:
        variables["time"].attrs = dict(labels.time_attrs)
    variables.update({name: _scalar(x) for name, x in {**labels.scalars, **scalars}.items()})
    if "series" in variables and labels.series_attrs:
        variables["series"].attrs = dict(labels.series_attrs)
    variables.update({name: x.copy() for name, x in labels.about.items()})
    attrs: dict[str, Any] = {"format_version": FORMAT_VERSION}
    if labels.name is not None:
        attrs["name"] = str(labels.name)
    coords = set(variables) - data_names
    # The public constructor aligns and merges, which would cost more than the fit itself.
    direct: Any = getattr(xr.Dataset, "_construct_direct", None)
    if direct is not None:
        result: xr.Dataset = direct(variables, coords, dims=sizes, attrs=attrs, indexes=built)
        return result
    return xr.Dataset(variables, attrs=attrs).set_coords(coords)


def time_variables(observed: Floats, mean: Floats, variance: Floats) -> dict[str, Floats]:
    """Return the five variables that a fit and a prediction have by time."""
    residual = observed - mean
    return {
        "observed": observed,
        "cond_mean": mean,
        "cond_variance": variance,
        "residual": residual,
        "pearson_residual": residual / np.sqrt(np.maximum(variance, limits.LEAST_VARIANCE)),
    }

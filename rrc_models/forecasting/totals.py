"""Forecasts of sums of series, made by adding their paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.counts.series_keys import describe, series_of
from rrc_models.forecasting.simulated_steps import law_of_paths
from rrc_models.results.building import build
from rrc_models.results.stacking import each_model, is_comparison
from rrc_models.results.variables import require
from rrc_models.support import Floats, InputError, Ints, show_some, warn

_SILENCE = 8


def _groups(labels: Labels, keys: list[str], count: int) -> tuple[Ints, Labels]:
    """Return each series' total, and the totals' labels with the coordinates that they keep."""
    if not keys:
        return np.zeros(count, np.int64), replace(labels, series=None, about={}, series_attrs={})
    table = pd.DataFrame({x.attrs["column"]: x.values for x in labels.about.values() if x.ndim})
    for key in set(keys) - set(table.columns):
        known = f"it has {show_some(table.columns)}" if table.shape[1] else "it has none"
        raise InputError(
            f"The forecast has no key {key!r}; {known}. Keys come from the columns of the counts' "
            "table, or from coordinates along `series`."
        )
    groups, series = series_of(table[keys])
    constant = table.loc[:, (table.groupby(groups).nunique(dropna=False) == 1).all()]
    constant = constant[[x for x in constant if x in keys or constant[x].dtype.kind not in "iuf"]]
    described = describe(constant.groupby(groups).first(), keys, listed=True)
    labels = replace(labels, series=series.rename("series"), **described)
    return np.asarray(groups, np.int64), labels


def _warn_of_silence(history: xr.DataArray) -> None:
    silent = history.isel(history_time=slice(-_SILENCE, None)).isnull().all("history_time")
    if silent.any():
        names = show_some(history.get_index("series")[silent.to_numpy()])
        warn(
            f"These series have no count at the last {_SILENCE} times, yet the totals include "
            f"their forecasts: {names}. If they have ended, leave them out."
        )


def totals(forecast: xr.Dataset, by: str | Sequence[str] | None = None) -> xr.Dataset:
    """Add the series of a forecast up, path by path, so that all levels of a hierarchy agree.

    Parameters
    ----------
    forecast
        A forecast with `paths=True`, from a pooled or a coupled fit. The paths of other fits are
        independent, which makes a total's intervals too narrow, and gives a warning.
    by
        A key or several, such as `"store"`: coordinates along `series`. None is the grand total.

    Returns
    -------
    xarray.Dataset
        A forecast with a series for each total, or without `series` for the grand total. Its mean
        is the sum of the means, and its quantiles are those of the summed `paths`. Its `history`
        is missing wherever a series that has begun is.
    """
    require(forecast, "a forecast", "quantiles", "cond_mean")
    if is_comparison(forecast):
        return each_model(lambda one: totals(one, by), forecast)
    if "paths" not in forecast or "series" not in forecast.dims:
        raise InputError("totals adds the paths of several series. Forecast them with paths=True.")
    if not forecast.attrs.get("joint"):
        warn(
            "These paths take the series as independent, so the totals' intervals are too narrow "
            "if they move together. Fit with pool=True."
        )
    _warn_of_silence(forecast["history"].fillna(forecast.get("history_at_least", np.nan)))
    keys = [by] if isinstance(by, str) else list(by or ())
    for name in set(keys) & set(forecast.coords):  # One that the user has assigned
        if forecast[name].dims == ("series",) and "column" not in forecast[name].attrs:
            forecast = forecast.assign_coords({name: forecast[name].assign_attrs(column=name)})
    groups, labels = _groups(Labels.of(forecast), keys, forecast.sizes["series"])

    def added(part: xr.DataArray, *dims: str) -> Floats:
        values = part.variable.transpose("series", *dims)
        sums = (values[groups == x].sum("series", skipna=False) for x in range(groups.max() + 1))
        return np.asarray(xr.Variable.concat(list(sums), "series").to_numpy())

    paths, levels = added(forecast["paths"], "time", "draw"), forecast["quantile"].to_numpy()
    flat = paths.reshape(-1, paths.shape[2]).astype(float)
    variance = flat.var(axis=1, keepdims=True)
    laws = law_of_paths(flat, flat, np.zeros_like(flat), levels)
    arrays = {name: x.reshape(*paths.shape[:2], *x.shape[1:]) for name, x in laws.items()}
    arrays["cond_mean"] = added(forecast["cond_mean"], "time")
    arrays["cond_variance"] = variance.reshape(paths.shape[:2])
    arrays["quantiles"] = arrays["quantiles"].astype(np.int64)
    arrays["paths"] = paths.swapaxes(1, 2).astype(np.int64)
    begun = forecast["history"].notnull().cumsum("history_time") > 0
    history = added(forecast["history"].where(begun, 0), "history_time")
    arrays["history"] = np.where(added(begun, "history_time") > 0, history, np.nan)
    indexes = {dim: forecast.get_index(dim) for dim in ("quantile", "history_time")}
    return build(arrays, labels, indexes, law="matched").assign_attrs(forecast.attrs | {"joint": 1})

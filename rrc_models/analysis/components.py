"""A structural model's mean, taken apart into its level, trend, seasons, holidays and effects."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.forecasting.component_factors import blended_factors
from rrc_models.forecasting.ensemble_weights import members, weights_ahead
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.results import lazy
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series
from rrc_models.results.stacking import is_comparison
from rrc_models.results.variables import by_series, require
from rrc_models.support import Arrays, InputError


def _of_fit(fit: xr.Dataset) -> tuple[Arrays, Arrays]:
    models = [read_fit(one) for one in members(fit)[0]]
    values = models[0].values
    weight = weights_ahead(fit, values[:, -1])[1]

    def work(rows: slice) -> Arrays:
        return blended_factors([x.take(rows) for x in models], weight[rows])

    ranges = models[0].inputs.ranges
    observed = values.copy() if ranges is None else np.where(np.isnan(ranges[0]), values, np.nan)
    return map_series(work, len(values), values.shape[1], "components"), {"observed": observed}


def _of_forecast(result: xr.Dataset) -> tuple[Arrays, Arrays]:
    past = by_series(result, "history_factor", "history_time", "factor_name")
    table = np.concatenate([past, by_series(result, "factor", "time", "factor_name")], axis=1)
    observed = np.full(table.shape[:2], np.nan)
    observed[:, : past.shape[1]] = by_series(result, "history", "history_time")
    factors = dict(zip(result.get_index("factor_name"), np.moveaxis(table, 2, 0), strict=True))
    present = {name: x for name, x in factors.items() if not np.isnan(x).all() or not x.size}
    return present, {"observed": observed}


def components(result: xr.Dataset) -> xr.Dataset:
    """Take the mean of a structural model apart.

    Parameters
    ----------
    result
        A fit of a `StructuralSpec` or a result of `auto`, for all its times; or a forecast from
        one, for the last 104 times and those ahead.

    Returns
    -------
    xarray.Dataset
        By time: `level`, in counts, and the factors `trend`, `season_<period>`, `holiday_<name>`,
        `effect_<term>`, `exposure`, `cycle` and `running_total`, as far as the model has them.
        Their product is `cond_mean`. A past value is what was expected one step before, so it shows
        how the model learnt. `trend` is the growth since the last count, and a season averages 1.
        The parts of a running total describe its steps, and `running_total` is the total over its
        step. `observed` has the counts.
    """
    require(result, "a fit or a forecast")
    if lazy.is_lazy(result):
        return lazy.map_chunks(components, result)
    if is_comparison(result):
        raise InputError("components takes one model. Select it with .sel(model=...).")
    labels, factors, counts = Labels.of(result), None, None
    if "estimate" in result:
        factors, counts = _of_fit(result)
    elif "factor" in result:
        factors, counts = _of_forecast(result)
        labels = labels.at(result.get_index("history_time").append(labels.time))
    if not factors or not counts:
        raise InputError(
            "components takes a fit of a StructuralSpec, a result of rrc.auto, or a forecast from "
            "one that is not cumulative. Other models have no separate parts."
        )
    mean = np.prod(list(factors.values()), axis=0)
    about = {f"{name}_" if name in factors else name: x for name, x in labels.about.items()}
    labels = replace(labels, about=about)
    found = build(factors | {"cond_mean": mean} | counts, labels)
    return found.assign_attrs(steps=result.sizes["time"]) if "factor" in result else found

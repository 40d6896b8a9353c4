"""Forecasts for any horizon, with the feedback of the counts that are still to come."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.ranges import as_variables, ranges_in
from rrc_models.forecasting.component_factors import mixed_factors, part_names
from rrc_models.forecasting.covariate_range import in_one_warning, warn_of_far_values
from rrc_models.forecasting.ensemble_weights import members, mixed_labels, weights_ahead
from rrc_models.forecasting.exact_steps import exact_laws, fill_in
from rrc_models.forecasting.explosion_warning import warn_of_explosions
from rrc_models.forecasting.native_law import (
    NativeLaw,
    from_probabilities,
    native_law_in,
    zeta_variance,
)
from rrc_models.forecasting.prediction import LawName
from rrc_models.forecasting.reconciling_factors import factors_ahead, scaled
from rrc_models.forecasting.revised_counts import kept_paths, with_revisions
from rrc_models.forecasting.simulated_steps import ForecastRequest, blank, simulated_steps
from rrc_models.laws.mixture import Laws
from rrc_models.models.closed_times import certain_zeros
from rrc_models.models.exogenous import Exogenous, exogenous_after
from rrc_models.models.fitted import Fitted, closed_in
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.registry import is_coupled, kind_of
from rrc_models.results import lazy
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series
from rrc_models.results.stacking import each_model, is_comparison
from rrc_models.results.variables import by_series, require
from rrc_models.support import Arrays, Floats, InputError, Mask, probabilities, whole_number
from rrc_models.support.limits import MAX_DRAWS, MAX_HORIZON, check_paths, check_size
from rrc_models.support.seeds import Seed, root_seed
from rrc_models.timeline.stepping import extend

DRAWS = 4000
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_COUPLED = 2_000_000
_HISTORY = 104


def forecast(
    fit: xr.Dataset,
    horizon: int = 1,
    quantiles: Sequence[float] | float = QUANTILES,
    *,
    seed: Seed = 0,
    draws: int | None = None,
    paths: bool | int = False,
    cumulative: bool = False,
    covariates: Any = None,
    exposure: Any = None,
    law: LawName = "matched",
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Forecast the next counts.

    `auto` and a `StructuralSpec` have an exact law at every step, and draw paths only on request.
    A recursion is exact at the first step. Its later quantiles are those of simulated paths, and
    its later means are exact where it is linear.

    Parameters
    ----------
    fit
        A fit, a comparison or an ensemble.
    horizon
        The number of steps.
    quantiles
        Levels strictly between 0 and 1.
    seed
        The paths' seed. Each series has its own stream, the same alone as in a panel.
    draws
        The number of paths; by default 4,000.
    paths
        Whether to return them, or how many to return.
    cumulative
        Forecast the running total from the first step on, such as demand over a lead time. The
        last time then holds the law of the total over the horizon.
    covariates, exposure
        Their future values, if the model has any. By default those in the future rows of the
        table that was fitted.
    law
        `"native"` uses the law of zeta from `fit_innovation` in place of the matched law.
    n_jobs, progress
        As in `Estimator.fit`.

    Returns
    -------
    xarray.Dataset
        `cond_mean`, `cond_variance`, whole-number `quantiles`, `paths` on request, and the
        components of each step's law, which `score` and `exceedance` read. `history` has the last
        104 counts, for `plot_forecast`. With a structural model, `components` reads `factor`.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> fit = rrc.ModelSpec().compile().fit(rrc.datasets.wildlife_strikes())
    >>> rrc.forecast(fit, horizon=8, quantiles=(0.05, 0.95)).quantiles.shape
    (8, 2)
    """
    require(fit, "a fit", "estimate", "spec")
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    levels = probabilities("quantile", quantiles)
    kept = 0 if isinstance(paths, bool | np.bool_) else whole_number("paths", paths, 0, MAX_DRAWS)
    if draws is None:  # A coupled panel holds the paths of all its series at once.
        together = fit.sizes.get("series", 1) if is_coupled(fit) else 1
        draws = max(min(DRAWS, _MOST_COUPLED // together), 200, kept)
    draws = whole_number("draws", draws, max(kept, 1), MAX_DRAWS)
    check_paths(horizon, draws, "Use fewer draws or a shorter horizon.")
    how = cumulative, bool(paths), law, n_jobs, progress
    request = ForecastRequest(horizon, levels, draws, root_seed(seed), *how)
    exogenous = exogenous_after(fit, covariates, exposure)
    run = functools.partial(_forecast, request, exogenous)
    fit = fit.compute() if is_coupled(fit) else fit
    with in_one_warning():
        result = lazy.map_chunks(run, fit) if lazy.is_lazy(fit) else run(fit)
    return result.isel(draw=kept_paths(fit, kept, draws)) if kept else result


def _forecast(request: ForecastRequest, exogenous: Exogenous, fit: xr.Dataset) -> xr.Dataset:
    if is_comparison(fit):
        with in_one_warning():
            return each_model(functools.partial(_forecast, request, exogenous), fit)
    native = native_law_in(fit, request.law) if request.law != "matched" else None
    labels, h, count = mixed_labels(fit), request.horizon, fit.sizes.get("series", 1)
    size = count * h * (request.draws if request.paths else 40)
    check_size("The forecast", size, "Forecast fewer series at a time.")
    time, keys = extend(labels.time, h), labels.keys(count)
    fits = members(fit)[0]
    models = _extended_members(fits, time, exogenous)
    weight = weights_ahead(fit, models[0].values[:, -h - 1])
    carrying = [x for x, share in zip(models, weight[1].T, strict=True) if share.any() or not count]
    for model in carrying:
        warn_of_far_values(model, len(labels.time))
    coupled = [own for x in models if (own := kind_of(x.model).coupled_forecast)]
    if coupled and (len(models) > 1 or native is not None):
        raise InputError("A model with Neighbours is forecast alone, under the matched law.")
    request = replace(request, joint=any(x.model.joint for x in carrying))
    if native is not None:
        models[0].theta[:, -1] = zeta_variance(native.pmf)
    else:
        models, weight = with_revisions(fit, models, weight)

    factor = factors_ahead(fit, h) if request.joint else None

    def work(rows: slice) -> Arrays:
        own = [model.take(rows) for model in models]
        law, scale = native and native.take(rows), None if factor is None else factor[rows]
        return _forecast_series(own, weight[:, rows], keys[rows], request, law, scale)

    drawn = request.paths or request.cumulative or not all(x.model.adaptive for x in carrying)
    cost = max(h * request.draws // 40 if drawn else h, len(labels.time) * min(len(models), 3) // 4)
    if coupled:
        arrays = coupled[0](models[0], request)
    else:
        arrays = map_series(work, count, cost, "forecast", request.n_jobs, request.progress)
    if not request.cumulative:
        warn_of_explosions(models[0].values, arrays["cond_mean"], arrays["cond_variance"])
    arrays["history"] = by_series(fits[0], "observed", "time")[:, -_HISTORY:].astype(float)
    if (ranges := ranges_in(fits[0])) is not None:
        arrays |= as_variables(ranges[..., -_HISTORY:], "history_")
    indexes = {
        "quantile": pd.Index(request.levels),
        "history_time": labels.time[-_HISTORY:].rename(None),
        "factor_name": pd.Index(part_names(models), dtype=object),
    }
    result = build(arrays, labels.at(time), indexes, None, **({"law": "native"} if native else {}))
    result.attrs |= {"censored": fit.attrs["censored"]} if "censored" in fit.attrs else {}
    result = result.assign_attrs(joint=1) if request.joint else result
    result = result.assign_attrs(steps=h) if request.cumulative or request.paths else result
    return result.assign_attrs(cumulative=1) if request.cumulative else result


def _extended_members(fits: list[xr.Dataset], time: pd.Index, exogenous: Exogenous) -> list[Fitted]:
    """Return the members followed by the times ahead, with one copy of the counts among them."""
    shared: dict[tuple[str, ...], Fitted] = {}
    models = []
    for own in map(read_fit, fits):
        names = (*own.inputs.covariates, *own.inputs.signals)
        if names not in shared:
            shared[names] = own.extended_to(time, exogenous)
        one = shared[names]
        models.append(replace(own, values=one.values, inputs=one.inputs, labels=one.labels))
    return models


def _drawing_weights(models: list[Fitted], weight: Floats) -> tuple[Floats, Mask]:
    """Return the members' shares of the paths, and (series, 2): whether the weights of the first
    step, and of the later ones, are others. Joint paths must all come from joint members."""
    joint = weight[1] * [x.model.joint for x in models]
    mixed = (joint != weight[1]).any(axis=1) & joint.any(axis=1)
    drawing = weight[1].copy()
    drawing[mixed] = joint[mixed] / joint[mixed].sum(axis=1, keepdims=True)
    return drawing, (weight != drawing).any(axis=2).T


def _forecast_series(
    models: list[Fitted],
    weight: Floats,
    keys: list[str],
    request: ForecastRequest,
    native: NativeLaw | None,
    factor: Floats | None,
) -> Arrays:
    """Find the exact laws, simulate where some are lacking, and write the exact ones on top."""
    exact = exact_laws(models, weight, request.horizon)
    exact = exact if native is None else native.in_place_of(exact)
    closed = closed_in(models)
    laws = exact = certain_zeros(exact if factor is None else scaled(exact, factor), closed)
    if request.cumulative:
        exact = np.where(np.arange(request.horizon)[:, None] > 0, np.nan, laws)
    drawing, differs = _drawing_weights(models, weight)
    differs = differs[:, np.minimum(np.arange(request.horizon), 1)]
    differs = (differs | (factor is not None and factor != 1)) & ~np.isnan(laws[0]).any(axis=2)
    out = blank(len(keys), exact.shape[3], request)
    known = ~np.isnan(exact[0]).any(axis=(1, 2))
    rows = np.flatnonzero(~known | request.paths).tolist()
    samplers = [x.model.sampler(x, request.horizon) for x in models if len(rows)]
    for s in rows:
        shocks = None if native is None else from_probabilities(native.pmf[s])
        own = np.flatnonzero(differs[s]), Laws(*laws[:, s, differs[s]])
        shut = None if closed is None else closed[s]
        steps = simulated_steps(
            samplers, s, drawing[s], keys[s], request, shocks, own, shut, known[s]
        )
        for name, x in steps.items():
            out[name][s, ..., : x.shape[-1]] = x
    fill_in(out, exact, models[0].model.family, request.levels)
    if not request.cumulative:
        out |= mixed_factors(models, weight[1], out["cond_mean"], _HISTORY)
    return out

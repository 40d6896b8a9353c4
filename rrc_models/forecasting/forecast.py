"""Forecasts for any horizon, with the feedback of the counts that are still to come."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.estimation.block import Arrays
from rrc_models.forecasting.mixing import is_comparison, members, mixed_labels
from rrc_models.forecasting.native_law import Native, native_parts, zeta_variance
from rrc_models.forecasting.prediction import LawName
from rrc_models.forecasting.runaway import warn_of_runaways
from rrc_models.kernels.jit import Floats, Ints
from rrc_models.kernels.path_moments import path_moments
from rrc_models.laws.mixture import COMPONENTS, Laws, pooled
from rrc_models.laws.two_moment_laws import MATCHED, SIGNED
from rrc_models.models.ergodicity import unconstrained
from rrc_models.models.given import Given
from rrc_models.models.paths import Tracks, check_paths
from rrc_models.results import lazy
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series
from rrc_models.results.stacking import Fitted, each_model, given_after, require
from rrc_models.simulation.process import from_probabilities
from rrc_models.support.limits import MAX_DRAWS, MAX_HORIZON, check_size, whole_number
from rrc_models.support.seeds import Seed, probabilities, root_seed, series_generator
from rrc_models.timeline.stepping import extend

DRAWS = 4000
_HISTORY = 104
_LEAST_PATHS = 200  # for a member's moments, however small its weight
# Paths are sorted by their mean and cut at these shares; each group is one component of the law.
_GROUPS = np.array([0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99, 0.997])


@dataclass(frozen=True)
class _Request:
    horizon: int
    levels: Floats
    draws: int
    root: int
    cumulative: bool
    paths: bool


def _shares(weight: Floats, draws: int) -> Ints:
    return np.asarray(np.diff(np.round(np.append(0, weight.cumsum()) * draws).astype(np.int64)))


def _grouped(mean: Floats, variance: Floats) -> Floats:
    """Return (3, step, group): the weights, means and variances of groups of paths."""
    order = mean.argsort(axis=1)
    mean, variance = np.take_along_axis(mean, order, 1), np.take_along_axis(variance, order, 1)
    first = np.unique((_GROUPS * mean.shape[1]).astype(int))
    sizes = np.diff(first, append=mean.shape[1])
    centre = np.add.reduceat(mean, first, axis=1) / sizes
    spread = np.add.reduceat(variance + (mean - centre.repeat(sizes, axis=1)) ** 2, first, axis=1)
    return np.stack([np.broadcast_to(sizes / sizes.sum(), centre.shape), centre, spread / sizes])


def _one_series(
    tracks: list[Tracks],
    linear: list[Any],
    s: int,
    weight: Floats,
    key: str,
    request: _Request,
    native: Native | None,
) -> Arrays:
    rng, h = series_generator(request.root, key), request.horizon
    shocks = None if native is None else from_probabilities(native.pmf[s])
    pool, moments = [], np.zeros((2, h, len(tracks)))
    # Paths start after the last observed count, so that missing ones at the end add their spread.
    values = tracks[0].fitted.values[s]
    present = np.flatnonzero(~np.isnan(values))
    first = int(present[-1]) + 1 if len(present) else len(values) - h
    check_paths(len(values) - first, request.draws, "Use fewer draws or a shorter horizon.")
    for m, share in enumerate(_shares(weight, request.draws)):
        if weight[m] > 0:
            origin = tracks[m].origin(s, first)
            paths = origin.walk(rng, max(share, _LEAST_PATHS), shocks)
            own = np.empty((2, paths.shape[1]))
            path_moments(
                origin.plan.mean.kernel, origin.theta.copy(), bool(linear[m][s]), paths, own
            )
            moments[:, :, m] = own[:, -h:]
            pool.append(paths[:, -h:, :share])
    counts, means, variances = np.concatenate(pool, axis=2)
    mean, variance = pooled(weight, *moments)
    if request.cumulative:
        totals = counts.cumsum(axis=0)
        counts, means = totals, totals - counts + means
        mean, variance = (
            mean.cumsum(),
            np.append(variance[0], (means.var(axis=1) + variances.mean(axis=1))[1:]),
        )

    exact = len(values) - first == h
    head = Laws(weight[None], moments[0, :1], moments[1, :1])
    if native is not None:
        head = native.take(slice(s, s + 1)).laws(mean[None, :1])
    components = np.zeros((3, h, _width(len(weight), native)))
    groups = _grouped(means, variances)
    components[:, :, : groups.shape[2]] = groups
    if exact:
        components[:, 0] = 0.0
        components[:, 0, : head.weight.shape[1]] = head.weight[0], head.mean[0], head.variance[0]
    ranks = np.ceil(request.levels * request.draws - 1e-9).astype(int).clip(1) - 1
    return {
        "cond_mean": mean,
        "cond_variance": variance,
        "quantiles": np.sort(counts, axis=1)[:, ranks],
        **dict(zip(COMPONENTS, components, strict=True)),
        **({"paths": counts.T[rng.permutation(request.draws)]} if request.paths else {}),
        "exact": np.array(exact),
    }


def _width(count: int, native: Native | None) -> int:
    return max(len(_GROUPS), count, 0 if native is None else 4 * native.pmf.shape[1])


def _block(
    models: list[Fitted], weight: Floats, keys: list[str], request: _Request, native: Native | None
) -> Arrays:
    tracks = [Tracks.of(model) for model in models]
    linear = [
        unconstrained(x.plan.mean, "arma").contains(x.theta) & (not x.plan.mean.is_log)
        for x in models
    ]
    count, h = len(keys), request.horizon
    shapes: dict[str, tuple[int, ...]] = {
        "cond_mean": (h,),
        "cond_variance": (h,),
        "quantiles": (h, len(request.levels)),
        "exact": (),
    }
    shapes |= dict.fromkeys(COMPONENTS, (h, _width(len(models), native)))
    shapes |= {"paths": (request.draws, h)} if request.paths else {}
    out: Arrays = {name: np.empty((count, *shape)) for name, shape in shapes.items()}
    for s, key in enumerate(keys):
        for name, values in _one_series(tracks, linear, s, weight[s], key, request, native).items():
            out[name][s] = values
    rows = np.flatnonzero(out.pop("exact")).repeat(len(request.levels))
    family = SIGNED if models[0].plan.spec.signed else MATCHED
    share, mean, variance = (out[name][rows, 0] for name in COMPONENTS)
    first_step = Laws(share, mean, variance, family)
    columns = np.arange(len(rows)) % max(len(request.levels), 1)
    out["quantiles"][rows, 0, columns] = first_step.quantile(request.levels[columns])
    return out | {
        name: out[name].astype(np.int64) for name in ("quantiles", "paths") if name in out
    }


def forecast(
    fit: xr.Dataset,
    horizon: int = 1,
    quantiles: Sequence[float] | float = (0.05, 0.25, 0.5, 0.75, 0.95),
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

    The first step is exact. Later steps simulate paths from the matched law: their quantiles are
    those of the paths, and their means are exact where the model is linear.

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
        104 counts, for `plot_forecast`.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> fit = rrc.ModelSpec().compile().fit(rrc.datasets.wildlife_strikes())
    >>> rrc.forecast(fit, horizon=8, quantiles=(0.05, 0.95)).quantiles.shape
    (8, 2)
    """
    require(fit, "a fit", "estimate", "spec")
    horizon, levels = (
        whole_number("horizon", horizon, 1, MAX_HORIZON),
        probabilities("quantile", quantiles),
    )
    kept = (
        None if isinstance(paths, bool | np.bool_) else whole_number("paths", paths, 0, MAX_DRAWS)
    )
    draws = (
        max(DRAWS, kept or 0)
        if draws is None
        else whole_number("draws", draws, max(kept or 1, 1), MAX_DRAWS)
    )
    check_paths(horizon, draws, "Use fewer draws or a shorter horizon.")
    request = _Request(horizon, levels, draws, root_seed(seed), cumulative, bool(paths))
    given = given_after(fit, covariates, exposure)
    run = functools.partial(_forecast, request, given, law, n_jobs, progress)
    result = lazy.map_chunks(run, fit) if lazy.is_lazy(fit) else run(fit)
    return result.isel(draw=slice(kept)) if kept else result


def _forecast(
    request: _Request,
    given: Given,
    law: LawName,
    n_jobs: int | None,
    progress: bool,
    fit: xr.Dataset,
) -> xr.Dataset:
    if is_comparison(fit):
        return each_model(functools.partial(_forecast, request, given, law, n_jobs, progress), fit)
    native = native_parts(fit, law) if law != "matched" else None
    (fits, weight), labels = members(fit), mixed_labels(fit)
    count, h = len(weight), request.horizon
    check_size(
        "The forecast",
        count * h * (request.draws if request.paths else 40),
        "Forecast fewer series at a time.",
    )
    time, unknown = extend(labels.time, h), np.full((count, h), np.nan)
    models = [Fitted.of(one).followed_by(unknown, time, given) for one in fits]
    for model in models:
        model.inputs.require(
            np.isnan(model.values).argmin(axis=1), np.full(count, model.values.shape[1])
        )
    if native is not None:
        models[0].theta[:, -1] = zeta_variance(native.pmf)
    keys = labels.keys(count)

    def work(rows: slice) -> Arrays:
        own = None if native is None else native.take(rows)
        return _block(
            [model.take(rows) for model in models], weight[rows], keys[rows], request, own
        )

    cost = max(h * request.draws // 40, len(labels.time) * len(models) // 4)
    arrays = map_series(work, count, cost, "forecast", n_jobs, progress)
    if not request.cumulative:
        warn_of_runaways(models[0].values, arrays["cond_mean"], arrays["cond_variance"])
    scalars = {"law": "native"} if native is not None else {}
    arrays["history"] = models[0].values[:, :-h][:, -_HISTORY:].copy()
    indexes = {
        "quantile": pd.Index(request.levels),
        "history_time": labels.time[-_HISTORY:].rename(None),
    }
    result = build(arrays, labels.at(time), indexes, None, **scalars)
    return result.assign_attrs(cumulative=1, steps=h) if request.cumulative else result

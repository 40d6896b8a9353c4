"""A fit's own series, run over their merged counts with the estimates frozen.

Whatever the counts determine is made again where they changed: the signals between series, the
laws by time and the weights of `auto`. So the result depends on the final counts, not on the steps
in which they came.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Panel
from rrc_models.counts.ranges import as_variables
from rrc_models.forecasting.covariate_range import warn_of_far_values
from rrc_models.forecasting.ensemble_weights import (
    Predictions,
    multistep_weights,
    weights_by_time,
    with_weight,
    without_fallbacks,
)
from rrc_models.forecasting.prediction import carrying, member_laws, variables_by_time
from rrc_models.models.closed_times import with_zeros
from rrc_models.models.exogenous import Exogenous
from rrc_models.models.fitted import Fitted
from rrc_models.models.inputs import input_variables
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series, progress_bar
from rrc_models.results.stacking import is_ensemble, stack_models, working_models
from rrc_models.results.variables import (
    FILTER_STATE,
    SETTLED_WEIGHT,
    by_series,
    is_state,
    like_series,
)
from rrc_models.support import Arrays, Floats, Ints

from .merged_members import Members, merged_members

_RENEWED = {"weight": "model", SETTLED_WEIGHT: "model"} | {x: f"{x}_item" for x in FILTER_STATE}
_RUN_VALUES = 2_000_000  # so that the results in hand are small beside the fit


@dataclass(frozen=True)
class _Run:
    """Some series, whose laws are made from position `first` on."""

    rows: Ints
    first: int
    again: bool  # whether their laws at known times have changed


def _plan(fit: xr.Dataset, members: Members, keeper: Fitted | None) -> list[_Run]:
    """Group the series by where they start. The `keeper` of a state starts at its checkpoint."""
    n, (count, length) = fit.sizes["time"], members.models[0].values.shape
    again = members.changed < n
    first = np.where(again, 0, n)
    if keeper and (resumption := keeper.model.resumption) and resumption.checkpoint_for(length):

        def work(rows: slice) -> Arrays:
            return {"first": resumption.checkpoints(keeper.take(rows))}

        first = map_series(work, count, length // 4, "update", 1, progress=False)["first"]
        first *= (first <= members.changed) & (SETTLED_WEIGHT in fit or not _adapts(fit))
    runs, size = [], max(_RUN_VALUES // length, 1)
    for key in np.unique(2 * first + again).tolist():
        rows = np.flatnonzero(2 * first + again == key)
        for some in np.array_split(rows, -(-len(rows) // size)):
            runs.append(_Run(some, int(first[rows[0]]), bool(again[rows[0]])))
    return [x for x in runs or [_Run(first, n, False)] if x.again or length > n]


def _adapts(fit: xr.Dataset) -> bool:
    return is_ensemble(fit) and "prior_weight" in fit


def _weights(
    weights: xr.Dataset, sample: Predictions, run: _Run, n: int, checkpoint: int
) -> Arrays:
    """Return those after the last count and before the new checkpoint, from those of n counts."""

    def over(weight: Floats, start: int, stop: int | None = None) -> Floats:
        times = slice(start - run.first, stop and stop - run.first)
        ranges = None if sample.ranges is None else sample.ranges[..., times]
        some = Predictions(
            sample.observed[:, times], sample.mean[:, times], sample.variance[:, times], ranges
        )
        return weights_by_time(weights, weight / weight.sum(axis=1, keepdims=True), some)[:, -1]

    found, start = {}, run.first
    weight = by_series(weights, SETTLED_WEIGHT if start and checkpoint else "prior_weight", "model")
    if checkpoint:
        found[SETTLED_WEIGHT] = weight = over(weight, start, checkpoint)
        start = checkpoint
    if not run.again:
        weight, start = by_series(weights, "weight", "model"), n
    return found | {"weight": over(weight, start)}


def _without_first_counts(later: Panel, model: Fitted) -> Panel:
    """A series' first count has no past, so it cannot tell the members apart."""
    n, steps = model.values.shape[1], later.values.shape[1]
    first = np.arange(n - steps, n) == np.isnan(model.values).argmin(axis=1)[:, None]
    ranges = None if later.ranges is None else np.where(first, np.nan, later.ranges)
    return replace(later, values=np.where(first, np.nan, later.values), ranges=ranges)


def _one_step(model: Fitted, first: int, rows: Ints) -> Arrays:
    """Return `Fitted.one_step` for some rows, and ones for the others."""
    if len(rows) == len(model.values):
        return model.one_step(first)
    laws = {}
    for name, x in model.take(rows).one_step(first).items():
        laws[name] = np.ones((len(model.values), *x.shape[1:]))
        laws[name][rows] = x
    return laws


def _results(
    fit: xr.Dataset,
    models: list[Fitted],
    keeper: Fitted | None,
    counts: Panel,
    run: _Run,
    n_jobs: int | None,
    progress: bool,
) -> Arrays:
    """Return the new state and weights of a run's series, and unless the fit keeps only those, the
    members' laws as "0 cond_mean" and so on."""
    adapts, n, length = _adapts(fit), fit.sizes["time"], len(counts.labels.time)
    weights = fit[[x for x in ("weight", "prior_weight", SETTLED_WEIGHT) if x in fit]]
    carriers = multistep_weights(fit) if adapts and "later_weight" in fit else None
    resumption = keeper.model.resumption if keeper else None
    checkpoint = resumption.checkpoint_for(length) if resumption else 0
    needed = np.ones((len(counts.values), len(models)), bool)
    if adapts and is_state(fit):  # A member without weight never gets any.
        needed = np.any([by_series(weights, str(x), "model") > 0 for x in weights], axis=0)

    def work(some: slice) -> Arrays:
        rows, laws = run.rows[some], []
        own, found = [x.take(rows) for x in models], dict[str, Floats]()
        for m, (model, whole) in enumerate(zip(own, models, strict=True)):
            if resumption and whole is keeper:
                moments, found = resumption.resumed(model, run.first)
                mean, variance = with_zeros(moments, model.inputs.closed)
                laws.append({"cond_mean": mean, "cond_variance": variance})
            else:
                laws.append(_one_step(model, run.first, np.flatnonzero(needed[rows, m])))
        if not is_state(fit):
            found |= {f"{m} {name}": x for m, law in enumerate(laws) for name, x in law.items()}
        if adapts:
            later = _without_first_counts(counts.take(rows, slice(run.first, None)), own[-1])
            shares = None if carriers is None else carriers[rows]
            sample = member_laws(zip(own, laws, strict=True), later, shares)
            part = weights.isel(series=rows, missing_dims="ignore")
            found |= _weights(part, sample, run, n, checkpoint)
        return found

    cost = sum(length // 24 * (1 if x.draws is None else x.draws.shape[1]) for x in models)
    return map_series(work, len(run.rows), cost, "update", n_jobs, progress)


def _room_for(fit: xr.Dataset, name: str, new: Floats) -> Floats:
    """Return a copy of one of the fit's `_RENEWED` variables, or blanks, as wide as `new` rows."""
    out = np.full((fit.sizes.get("series", 1), new.shape[1]), np.nan, new.dtype)
    if name in fit:
        known = by_series(fit, name, _RENEWED[name])[:, : out.shape[1]]
        out[:, : known.shape[1]] = known
    return out


def _known_laws(fit: xr.Dataset, model: Fitted) -> Arrays:
    """Return a member's laws by time, with room for the later ones."""
    laws, n = {}, model.values.shape[1]
    for name, x in model.take(slice(0, 0)).one_step(n - 1).items():
        known = by_series(fit, name, *("time", "component")[: x.ndim - 1])
        laws[name] = np.full((len(known), n, *known.shape[2:]), np.nan)
        laws[name][:, : known.shape[1]] = known
    return laws


def with_frozen_estimates(
    fit: xr.Dataset, counts: Panel, exogenous: Exogenous, n_jobs: int | None, progress: bool
) -> xr.Dataset:
    """Return the fit with `counts`, which are of its series and begin at its first time."""
    fits, n = working_models(fit) if "model" in fit.dims else {"": fit}, fit.sizes["time"]
    members = merged_members(list(fits.values()), counts, exogenous)
    models = members.models
    if len(counts.labels.time) > n and "covariates" in fit:
        for model in itertools.compress(models, carrying(fit)):
            warn_of_far_values(model, n)
    pairs = [] if is_state(fit) else zip(fits.values(), models, strict=True)
    laws = [_known_laws(*pair) for pair in pairs]
    keeps = models[-1].model.resumption and (_adapts(fit) or FILTER_STATE[0] in fit)
    keeper = models[-1] if keeps else None
    renewed: Arrays = {}
    runs = _plan(fit, members, keeper) if laws or keeper or _adapts(fit) else []
    for run in progress_bar(runs, len(runs), "update", progress):
        found = _results(fit, models, keeper, counts, run, n_jobs, progress)
        for m, own in enumerate(laws):
            for name, x in own.items():
                x[run.rows, run.first :, ...] = found[f"{m} {name}"]
        for name in (x for x in _RENEWED if x in found):
            if name not in renewed:
                renewed[name] = _room_for(fit, name, found[name])
            renewed[name][run.rows] = found[name]
    state = {k: like_series(fit, renewed.pop(k), _RENEWED[k]) for k in FILTER_STATE if k in renewed}
    fit = fit.drop_vars(list(state), errors="ignore").assign(state)
    for name, x in renewed.items():
        fit = with_weight(fit, x, name)
    moved = (members.revised < n) | ~np.isnan(models[0].values[:, n:]).all(axis=1)
    fit = without_fallbacks(fit, np.where(moved, 0.0, np.nan)[:, None])
    if is_state(fit):
        timed = _state_by_time(models, counts)
    else:
        grown = [_by_time(*pair, counts) for pair in zip(models, laws, strict=True)]
        timed = grown[0]
        if "model" in fit.dims:
            timed = stack_models(dict(zip(fits, grown, strict=True)))
            timed = timed.reindex(model=fit.get_index("model")).drop_vars("spec")
    return fit.drop_dims("time").assign(timed.data_vars)


def _by_time(model: Fitted, laws: Arrays, counts: Panel) -> xr.Dataset:
    shared, indexes = input_variables(model.inputs, model.labels)
    return build(variables_by_time(counts.values, laws, model), model.labels, indexes, shared)


def _state_by_time(models: list[Fitted], counts: Panel) -> xr.Dataset:
    """Return one copy of the counts and the inputs."""
    widest = max(models, key=lambda x: len(x.inputs.covariates))
    signals = {name: x for model in models for name, x in model.inputs.signals.items()}
    shared, indexes = input_variables(replace(widest.inputs, signals=signals), widest.labels)
    arrays = {"observed": counts.values, **as_variables(counts.ranges)}
    timed = build(arrays, widest.labels, indexes, shared)
    return timed.drop_vars(["model", "spec"], errors="ignore")

"""A fit's own series, run over their merged counts with the estimates frozen.

Whatever the counts determine is made again where they changed: the signals between series, the
laws by time and the weights of `auto`. So the result depends on the final counts, not on the steps
in which they came.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from rrc_models.counts.conversion import to_panel
from rrc_models.counts.panel import Panel
from rrc_models.counts.ranges import as_variables, with_stand_ins
from rrc_models.forecasting.covariate_range import warn_of_far_values
from rrc_models.forecasting.ensemble_weights import (
    UNFORESEEN,
    multistep_weights,
    weights_by_time,
    with_weight,
    without_fallbacks,
)
from rrc_models.forecasting.prediction import carrying, member_laws, variables_by_time
from rrc_models.models.closed_times import mask_closed
from rrc_models.models.exogenous import Exogenous
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.inputs import Inputs, gather, input_variables
from rrc_models.models.protocol import require_ranges
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series
from rrc_models.results.stacking import is_ensemble, stack_models, working_models
from rrc_models.results.variables import by_series, is_state
from rrc_models.support import Arrays, Floats, Ints, Mask
from rrc_models.support.along_time import spans

_SAME = 1e-9  # Signals that differ by less, relatively, were made of the same counts.


def _differs(old: Floats | None, new: Floats | None, n: int) -> Mask:
    """Return (1 or series,): whether anything differs in the first n times. None is all NaN."""
    if old is None or new is None:
        own = new if old is None else old
        return np.asarray([False] if own is None else ~np.isnan(own[:, :n]).all(axis=1))
    new = new[:, :n]
    return np.asarray(((old != new) & ~(np.isnan(old) & np.isnan(new))).any(axis=1))


def _is_revised(old: Fitted, new: Fitted) -> Mask:
    """Return which series have other counts or inputs at the known times."""
    ends = [(None, None) if x.inputs.ranges is None else x.inputs.ranges for x in (old, new)]
    pairs = [(old.values, new.values), *zip(*ends, strict=True)]
    pairs += zip(old.inputs.columns, new.inputs.columns, strict=True)
    revised = np.zeros(len(old.values), bool)
    for before, after in pairs:
        revised |= _differs(before, after, old.values.shape[1])
    return revised


def _signals(old: Fitted, new: Fitted, revised: bool) -> Arrays:
    """Return the signals at all times. Those that the fit's own series do not give were made with
    series that it no longer has, and stay."""
    model, n, signals = old.model, old.values.shape[1], dict(old.inputs.signals)
    known = new.until(n)
    known = replace(known, labels=old.labels, inputs=replace(known.inputs, signals=signals))
    if revised:
        before, after = model.signals_of(old), model.signals_of(known)
        alike = [np.isclose(before[x], signals[x], _SAME, 0.0, equal_nan=True) for x in after]
        for name in after:
            own = functools.reduce(np.logical_and, alike)
            own = own if len(after[name]) > 1 else np.asarray(own.all(axis=0))
            signals[name] = np.where(own, after[name], signals[name])
    later = new.values[:, n:]
    ahead = {} if np.isnan(later).all() else model.later_signals(known, later)
    inputs = Inputs(old.inputs.time, signals=signals)
    return dict(inputs.then(Inputs(new.inputs.time[n:], signals=ahead)).signals)


def _with_counts(old: Fitted, counts: Panel, exogenous: Exogenous) -> tuple[Fitted, Mask, Mask]:
    """Return the model with the merged counts, and the series in which their own past changed, or
    their signals' past."""
    n, time = old.values.shape[1], counts.labels.time
    values = with_stand_ins(counts.values, counts.ranges)
    if not set(old.inputs.covariates) <= set(exogenous["covariates"]):
        gather(old.model.spec, old.labels.at(time[n:]), exogenous)  # It names the times in need.
    inputs = gather(old.model.spec, old.labels.at(time), exogenous).bridged(values)
    values, inputs = mask_closed(values, inputs, old.labels.series)
    inputs = replace(inputs, ranges=counts.ranges)
    new = replace(old, values=values, inputs=inputs, labels=old.labels.at(time))
    if inputs.columns:
        start, stop = spans(~np.isnan(values)).T
        inputs.require(start, np.full_like(stop, len(time)) if old.labels.series is None else stop)
    revised, touched = _is_revised(old, new), np.zeros(len(values), bool)
    if old.model.signals:
        signals = _signals(old, new, bool(revised.any()))
        new = replace(new, inputs=replace(inputs, signals=signals))
        for name, x in signals.items():
            touched |= _differs(old.inputs.signals[name], x, n)
    return new, revised, touched


def _members(
    fits: list[xr.Dataset], counts: Panel, exogenous: Exogenous
) -> tuple[list[Fitted], Mask, Mask]:
    """Return `_with_counts` for all members, with one copy of the counts among them."""
    shared: dict[tuple[str, ...], Fitted] = {}
    models, (revised, touched) = [], np.zeros((2, len(counts.values)), bool)
    for old in map(read_fit, fits):
        if counts.ranges is not None:
            require_ranges(old.model)
        names = (*old.inputs.covariates, *old.inputs.signals)
        if names not in shared:
            shared[names], *changed = _with_counts(old, counts, exogenous)
            revised, touched = revised | changed[0], touched | changed[1]
        one = shared[names]
        models.append(replace(old, values=one.values, inputs=one.inputs, labels=one.labels))
    if (
        len({x.model.spec.signed for x in models}) > 1
    ):  # They were read for the one that allows more.
        to_panel(counts.values)
    return models, revised, touched


def _runs(
    fit: xr.Dataset, models: list[Fitted], counts: Panel, again: Mask, n_jobs: int | None
) -> Iterator[tuple[Ints, int, Arrays]]:
    """Yield rows, the position from which they were run, and the members' laws from there on, as
    "0 cond_mean" and so on, with the last `weight`. Series that are run `again` start at 0."""
    adapts, n = is_ensemble(fit) and "prior_weight" in fit, len(counts.labels.time)
    weights = fit[[x for x in ("weight", "prior_weight") if adapts]]
    carriers = multistep_weights(fit) if adapts and "later_weight" in fit else None
    cost = sum(n // 16 * (1 if x.draws is None else x.draws.shape[1]) for x in models)
    for first, chosen in ((0, again), (fit.sizes["time"], ~again)):
        rows = np.flatnonzero(chosen)
        if first == n or not len(rows) or (is_state(fit) and not adapts):
            continue

        def work(some: slice, rows: Ints = rows, first: int = first) -> Arrays:
            own = [x.take(rows[some]) for x in models]
            laws = [x.one_step(first) for x in own]
            found = {f"{m} {k}": x for m, law in enumerate(laws) for k, x in law.items()}
            found = {} if is_state(fit) else found
            if adapts:
                part = weights.isel(series=rows[some], missing_dims="ignore")
                start = by_series(part, "weight" if first else "prior_weight", "model")
                later = counts.take(rows[some], slice(first, None))
                shares = None if carriers is None else carriers[rows[some]]
                sample = member_laws(zip(own, laws, strict=True), later, shares)
                start, skip = start / start.sum(axis=1, keepdims=True), 0 if first else UNFORESEEN
                found["weight"] = weights_by_time(part, start, sample, skip)[:, -1]
            return found

        yield rows, first, map_series(work, len(rows), cost, "update", n_jobs)


def _known_laws(fit: xr.Dataset, model: Fitted) -> Arrays:
    """Return a member's laws by time, with room for the later ones."""
    laws, n = {}, model.values.shape[1]
    for name, x in model.take(slice(0, 0)).one_step(n - 1).items():
        known = by_series(fit, name, *("time", "component")[: x.ndim - 1])
        laws[name] = np.full((len(known), n, *known.shape[2:]), np.nan)
        laws[name][:, : known.shape[1]] = known
    return laws


def with_frozen_estimates(
    fit: xr.Dataset, counts: Panel, exogenous: Exogenous, n_jobs: int | None
) -> xr.Dataset:
    """Return the fit with `counts`, which are of its series and begin at its first time."""
    fits, n = working_models(fit) if "model" in fit.dims else {"": fit}, fit.sizes["time"]
    models, revised, touched = _members(list(fits.values()), counts, exogenous)
    if models[0].inputs.covariates or models[-1].inputs.covariates:
        for model, warns in zip(models, carrying(fit), strict=True):
            if warns and len(counts.labels.time) > n:
                warn_of_far_values(model, n)
    pairs = [] if is_state(fit) else zip(fits.values(), models, strict=True)
    laws = [_known_laws(*pair) for pair in pairs]
    for rows, first, found in _runs(fit, models, counts, revised | touched, n_jobs):
        for m, own in enumerate(laws):
            for name, x in own.items():
                x[rows, first:, ...] = found[f"{m} {name}"]
        if "weight" in found:
            weight = by_series(fit, "weight", "model").copy()
            weight[rows] = found["weight"]
            fit = with_weight(fit, weight)
    moved = revised | ~np.isnan(models[0].values[:, n:]).all(axis=1)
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

"""The fit of a structural model: one pass of its filter, and a report of what that learnt."""

import numpy as np

from rrc_models.estimation.criteria import one_step_criteria
from rrc_models.models.inputs import Inputs
from rrc_models.models.pooled.model import Pooled
from rrc_models.models.recursion import spans, used_terms
from rrc_models.models.structural.cycles import cycle_length
from rrc_models.models.structural.filtering import SPECIAL_FACTOR, Pass
from rrc_models.models.structural.model import Structural
from rrc_models.results.building import time_variables
from rrc_models.results.parallel import map_series
from rrc_models.results.status import Flag, Flags
from rrc_models.spec.structural import CYCLE, setting_labels
from rrc_models.support import Arrays, Floats
from rrc_models.timeline.clock import clock_of
from rrc_models.timeline.holiday_dates import days_by_name, steps_with

# For `auto` alone: whether a series has peaks, closures or a cycle, or is a running total.
BEYOND_RECURSIONS = "beyond_recursions"
_LEAST_GAIN = 8.0  # in log-likelihood: about what picking the best of all periods gains by luck


def _estimates(model: Structural, found: Pass, cycles: Floats) -> tuple[Floats, Floats]:
    """Return the estimates and their variances, averaged as for the next count.

    Only an effect has a variance: the filter's own, and that between the settings.
    """
    spec, weight = model.spec, found.weight[:, 0]
    estimates = {
        x: (weight * model.filter.bank.settings[x]).sum(axis=1) for x in setting_labels(spec)
    }
    estimates |= {"tau": found.tau, "sigma2": np.exp(found.log_sigma2[:, 0]), CYCLE: cycles}
    variances = dict.fromkeys(spec.labels, np.full(len(weight), np.nan))
    for j, (label,) in enumerate(term.labels for term in spec.terms):
        mean, variance = found.effects[:, 0, j], found.effects[:, 1, j]
        estimates[label] = (weight * mean).sum(axis=1)
        variances[label] = (weight * (variance + (mean - estimates[label][:, None]) ** 2)).sum(
            axis=1
        )
    for label, value in spec.fixed.items():
        estimates[label], variances[label] = np.full(len(weight), value), np.zeros(len(weight))
    return np.array([estimates[x] for x in spec.labels]).T, np.array(list(variances.values())).T


def _flags(
    model: Structural, values: Floats, inputs: Inputs, variances: Floats, level: Floats
) -> Flags:
    spec, flags, seen = model.spec, Flags(len(values)), ~np.isnan(values)
    alone = np.ones(len(values), dtype=bool)
    if isinstance(model, Pooled):
        alone = ~(model.is_young(values, inputs, seen) & (level > 0))
        alone |= seen.any(axis=1) & ~(values > 0).any(axis=1)
        flags.add(Flag.BORROWED, ~alone)
    flags.add(Flag.EMPTY, alone & ~seen.any(axis=1))
    flags.add(Flag.ZERO, alone & ~(values > 0).any(axis=1))
    flags.add(Flag.SHORT, alone & (used_terms(values, model.skip).sum(axis=1) < model.least_terms))
    effects = [spec.labels.index(term.labels[0]) for term in spec.terms]
    flags.add(Flag.UNIDENTIFIED, np.isnan(variances[:, effects]).any(axis=1))
    flags.add(
        Flag.SEASON_UNSEEN, alone & (np.diff(spans(seen))[:, 0] < max(spec.seasons, default=0))
    )
    if spec.holidays:
        clock = clock_of(inputs.time)
        last = np.datetime64(clock.dates[-1], "D") if clock.dates is not None else None
        for days in days_by_name(spec.holidays, clock).values():
            if days[-1] > last:
                flags.add(
                    Flag.HOLIDAY_UNSEEN,
                    alone & ~(seen & steps_with(days, clock, inputs.weeks)).any(axis=1),
                )
    return flags


def _report(
    model: Structural, values: Floats, inputs: Inputs, level: Floats, cycles: Floats
) -> Arrays:
    """Return the variables of a fit with these cycles."""
    sample, used = model.sample_of(values), used_terms(values, model.skip)
    found = model.run_filter(model.steps(values, sample), inputs, sample, level, cycles)
    estimate, variances = _estimates(model, found, cycles)
    flags, moments = (
        _flags(model, values, inputs, variances, level),
        model.moments(values, sample, found),
    )
    special = found.special > np.log(SPECIAL_FACTOR)
    diagonal = np.eye(variances.shape[1], dtype=bool)
    return {
        "estimate": estimate,
        "std_error": np.sqrt(variances),
        "covariance": np.where(diagonal, variances[:, None], np.nan),
        **time_variables(values, *moments),
        "nobs": used.sum(axis=1),
        "converged": flags.fitted,
        "status": flags.messages(),
        "ergodic": np.zeros(len(values), dtype=bool),
        **one_step_criteria(values, *moments, used),
        "initial_level": level.copy(),
        BEYOND_RECURSIONS: special | (cycles > 0) | model.totals(values, sample),
    }


def _fit_block(model: Structural, values: Floats, inputs: Inputs, level: Floats) -> Arrays:
    """Filter without a cycle. Where the errors show one, keep it if it forecasts clearly better."""
    inputs.require(*spans(~np.isnan(values)).T)
    spec = model.spec
    fit = _report(model, values, inputs, level, np.full(len(values), spec.fixed.get(CYCLE, 0.0)))
    if not spec.cycle or CYCLE in spec.fixed:
        return fit
    errors = np.where(np.logical_or.accumulate(values > 0, axis=1), fit["pearson_residual"], np.nan)
    position = clock_of(inputs.time).position
    steps = model.steps(values, model.sample_of(values))
    cycles = np.array([cycle_length(*x, position) for x in zip(errors, steps, strict=True)])
    rows = np.flatnonzero(cycles)
    if len(rows):
        other = _report(model, values[rows], inputs.take(rows), level[rows], cycles[rows])
        better = other["log_likelihood"] > fit["log_likelihood"][rows] + _LEAST_GAIN
        for name, x in other.items():
            fit[name][rows[better]] = x[better]
    return fit


def fit_arrays(
    model: Structural,
    values: Floats,
    inputs: Inputs,
    level: Floats,
    n_jobs: int | None,
    progress: bool,
) -> Arrays:
    """Return the variables of a fit of checked counts (series, time)."""

    def work(rows: slice) -> Arrays:
        return _fit_block(model, values[rows].copy(), inputs.take(rows), level[rows])

    return map_series(work, len(values), 2 * values.shape[1], "fit", n_jobs, progress)

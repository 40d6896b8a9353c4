"""The fit of a structural model: one pass of its filter, and a report of what that learnt."""

import numpy as np

from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import has_only_ranges
from rrc_models.estimation.fit_dataset import variables_of_fit
from rrc_models.models.inputs import Inputs
from rrc_models.models.registry import FitOptions, FitOutput
from rrc_models.results.parallel import map_series
from rrc_models.results.status import Flag, Flags
from rrc_models.support import Arrays, Floats
from rrc_models.support.along_time import first_level, launched, spans, used_terms
from rrc_models.timeline.holiday_dates import days_by_name, steps_with

from .cycles import cycle_lengths
from .filtering import SPECIAL_FACTOR, FilterResult
from .model import Structural
from .spec import CYCLE, setting_labels
from .state_layout import clock_at

# For `auto` alone: whether a series has peaks, closures or a cycle, or is a running total.
BEYOND_RECURSIONS = "beyond_recursions"
_LEAST_GAIN = 8.0  # in log-likelihood: about what picking the best of all periods gains by luck


def _estimates(model: Structural, found: FilterResult, cycles: Floats) -> tuple[Floats, Floats]:
    """Return the estimates and their variances, averaged as for the next count.

    Only an effect has a variance: the filter's own, and that between the settings.
    """
    spec, weight = model.spec, found.weight[:, 0]
    settings = model.filter.bank.settings
    estimates = {x: (weight * settings[x]).sum(axis=1) for x in setting_labels(spec)}
    estimates |= {"tau": found.tau, "sigma2": np.exp(found.log_sigma2[:, 0]), CYCLE: cycles}
    variances = dict.fromkeys(spec.labels, np.full(len(weight), np.nan))
    for j, (label,) in enumerate(term.labels for term in spec.terms):
        mean, variance = found.effects[:, 0, j], found.effects[:, 1, j]
        estimates[label] = (weight * mean).sum(axis=1)
        between = (mean - estimates[label][:, None]) ** 2
        variances[label] = (weight * (variance + between)).sum(axis=1)
    for label, value in spec.fixed.items():
        estimates[label], variances[label] = np.full(len(weight), value), np.zeros(len(weight))
    return np.array([estimates[x] for x in spec.labels]).T, np.array(list(variances.values())).T


def _flags(
    model: Structural, values: Floats, inputs: Inputs, variances: Floats, level: Floats
) -> Flags:
    spec, flags, seen = model.spec, Flags(len(values)), ~np.isnan(values)
    alone = ~model.borrowers(values, inputs, level)
    flags.add(Flag.BORROWED, ~alone)
    flags.add(Flag.EMPTY, alone & ~seen.any(axis=1))
    flags.add(Flag.ZERO, alone & ~(values > 0).any(axis=1))
    flags.add(Flag.SHORT, alone & (used_terms(values, model.skip).sum(axis=1) < model.least_terms))
    flags.add(Flag.ONLY_RANGES, has_only_ranges(values, inputs.ranges))
    effects = [spec.labels.index(term.labels[0]) for term in spec.terms]
    flags.add(Flag.UNIDENTIFIED, np.isnan(variances[:, effects]).any(axis=1))
    length = np.diff(spans(seen))[:, 0]
    flags.add(Flag.SEASON_UNSEEN, alone & (length < max(spec.seasons, default=0)))
    if spec.holidays:
        clock = clock_at(inputs)
        last = np.datetime64(clock.dates[-1], "D") if clock.dates is not None else None
        for days in days_by_name(spec.holidays, clock).values():
            if days[-1] > last:
                counted = (seen & steps_with(days, clock, inputs.weeks)).any(axis=1)
                flags.add(Flag.HOLIDAY_UNSEEN, alone & ~counted)
    return flags


def _report(
    model: Structural, values: Floats, inputs: Inputs, level: Floats, cycles: Floats, member: bool
) -> Arrays:
    """Return the variables of a fit with these cycles. A member of `auto` keeps its state."""
    counts = model.counts(values, inputs, model.sample_of(values), cycles)
    state: Arrays = {}
    if member and model.resumption:
        found, (mean, variance), state = model.resumption.with_state(counts)
    else:
        found = model.run_filter(counts.steps, counts.inputs, counts.sample, level, cycles)
        mean, variance = model.moments(values, counts.sample, found)
    estimates, special = _estimates(model, found, cycles), found.special > np.log(SPECIAL_FACTOR)
    flags = _flags(model, values, inputs, estimates[1], level)
    moments = np.ascontiguousarray(mean), np.ascontiguousarray(variance)
    arrays = variables_of_fit(model, values, moments, estimates, flags, ranges=inputs.ranges)
    beyond = special | (cycles > 0) | counts.totals
    return arrays | state | {"initial_level": level.copy(), BEYOND_RECURSIONS: beyond}


def _fit_series(
    model: Structural, values: Floats, inputs: Inputs, level: Floats, member: bool
) -> Arrays:
    """Filter without a cycle. Where the errors show one, keep it if it forecasts clearly better."""
    inputs.require(*spans(~np.isnan(values)).T)
    spec = model.spec
    cycles = np.full(len(values), spec.fixed.get(CYCLE, 0.0))
    fit = _report(model, values, inputs, level, cycles, member)
    if not spec.cycle or CYCLE in spec.fixed:
        return fit
    errors = np.where(np.isnan(launched(values)), np.nan, fit["pearson_residual"])
    position = clock_at(inputs).position
    steps = model.steps(values, model.sample_of(values))
    cycles = cycle_lengths(errors, steps, position)
    rows = np.flatnonzero(cycles)
    if len(rows):
        other = _report(model, values[rows], inputs.take(rows), level[rows], cycles[rows], member)
        better = other["log_likelihood"] > fit["log_likelihood"][rows] + _LEAST_GAIN
        for name, x in other.items():
            fit[name][rows[better]] = x[better]
    return fit


def fit_arrays(
    model: Structural, values: Floats, inputs: Inputs, level: Floats, options: FitOptions
) -> Arrays:
    """Return the variables of a fit of checked counts (series, time)."""

    def work(rows: slice) -> Arrays:
        return _fit_series(
            model, values[rows].copy(), inputs.take(rows), level[rows], options.member
        )

    cost = values.shape[1]
    found = map_series(work, len(values), cost, "fit", options.n_jobs, options.progress)
    return {name: x for name, x in found.items() if options.member or name != BEYOND_RECURSIONS}


def fit_structural(
    model: Structural, values: Floats, inputs: Inputs, labels: Labels, options: FitOptions
) -> FitOutput:
    """Filter each series alone. One pass needs no start."""
    return FitOutput(fit_arrays(model, values, inputs, first_level(values), options))

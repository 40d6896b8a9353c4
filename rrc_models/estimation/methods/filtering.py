"""The fit of a structural model: one pass of its filter, and a report of what that learnt."""

import numpy as np

from rrc_models.estimation.criteria import one_step_criteria
from rrc_models.models.inputs import Inputs
from rrc_models.models.pooled.model import Pooled
from rrc_models.models.recursion import spans, used_terms
from rrc_models.models.structural.filtering import Pass
from rrc_models.models.structural.model import Structural
from rrc_models.results.building import time_variables
from rrc_models.results.parallel import map_series
from rrc_models.results.status import Flag, Flags
from rrc_models.spec.structural import setting_labels
from rrc_models.support import Arrays, Floats
from rrc_models.timeline.clock import clock_of
from rrc_models.timeline.holiday_dates import days_by_name, steps_with


def _estimates(model: Structural, found: Pass) -> tuple[Floats, Floats]:
    """Return the estimates and their variances, averaged as for the next count.

    Only an effect has a variance: the filter's own, and that between the settings.
    """
    spec, weight = model.spec, found.weight[:, 0]
    estimates = {x: (weight * model.filter.settings[x]).sum(axis=1) for x in setting_labels(spec)}
    estimates |= {"tau": found.tau, "sigma2": np.exp(found.log_sigma2[:, 0])}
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


def _fit_block(model: Structural, values: Floats, inputs: Inputs, level: Floats) -> Arrays:
    inputs.require(*spans(~np.isnan(values)).T)
    found = model.run_filter(values, inputs, ~np.isnan(values), level, explain=False)
    estimate, variances = _estimates(model, found)
    flags, used = _flags(model, values, inputs, variances, level), used_terms(values, model.skip)
    diagonal = np.eye(variances.shape[1], dtype=bool)
    return {
        "estimate": estimate,
        "std_error": np.sqrt(variances),
        "covariance": np.where(diagonal, variances[:, None], np.nan),
        **time_variables(values, found.mean, found.variance),
        "nobs": used.sum(axis=1),
        "converged": flags.fitted,
        "status": flags.messages(),
        "ergodic": np.zeros(len(values), dtype=bool),
        **one_step_criteria(values, found.mean, found.variance, used),
        "initial_level": level.copy(),
    }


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

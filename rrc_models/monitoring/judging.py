"""The last steps of some series, each judged against the baseline of its own past."""

import enum
from dataclasses import dataclass

import numpy as np

from rrc_models.monitoring import outliers
from rrc_models.monitoring.alarm_limits import Recent, alarm_limits, law_of_step
from rrc_models.monitoring.baseline_design import Design, Spans, design_for
from rrc_models.monitoring.baseline_fit import Baseline, fit_baseline
from rrc_models.monitoring.yearly_peaks import recurring_excess
from rrc_models.support import Arrays, Floats, Ints, Mask
from rrc_models.timeline.clock import Clock

LEAST_COUNTS = 8  # in a baseline
_YOUNG_GUARD = 1 / 3  # The guard takes at most this share of a short series, unless it was given.
_LARGEST_LOG_VARIANCE = 1.0  # Beyond it a two-moment law moves its mass to 0, and the limit falls.
# A variance from d degrees of freedom gives Student's 99% quantile, as if it were 1 + 3.2 / d times
# as large: 3.2 is (1 + 2.33^2) / 2.
_STUDENT = 3.2
_FAR, _MOSTLY, _FEWEST_RECENT = 1.5, 0.75, 6  # The level has moved if most scores are this far out.
_FEW_SPIKES = 5
_LEAST_USUAL, _MOST_SPIKES = 0.75, 0.03  # of a baseline's counts
_LEAST_RISES = 20  # without a fall, for a running total


class Doubt(enum.Enum):
    """A status is "ok", or these messages joined by "; "."""

    SHORT = f"some steps are not judged: a baseline needs {LEAST_COUNTS} earlier counts"
    MISSING = "there is no count at any of the judged steps"
    SEASON_UNSEEN = "the baseline is shorter than a season, so a seasonal rise may alarm"
    FALLEN = "the counts have long been below the baseline, so the limit may be too high"
    RISEN = "the counts have long been above the baseline: a long outbreak, or a new level"
    IRREGULAR = "much of the history was set aside as outbreaks, so alarms may be frequent"
    RANGES = "some counts are only a range: the baseline takes its middle, and an alarm its low end"
    RUNNING_TOTAL = "the counts never fall: if they are running totals, monitor their differences"


@dataclass(frozen=True)
class Rule:
    """How steps are judged."""

    clock: Clock
    periods: Floats
    spans: Spans
    fixed_guard: bool
    level: float
    accumulate: int


def _autocorrelation(errors: Floats, usual: Floats, lags: int) -> Floats:
    """Return (series, lag) among the usual counts, from lag 0. Only a positive one is believed."""
    out, total = np.ones((len(errors), lags)), usual.sum(axis=1, keepdims=True) + 1e-9
    errors = errors - (usual * errors).sum(axis=1, keepdims=True) / total
    variance = (usual * errors**2).sum(axis=1) / total[:, 0] + 1e-9
    for lag in range(1, lags):
        both = usual[:, lag:] * usual[:, :-lag]
        products = (both * errors[:, lag:] * errors[:, :-lag]).sum(axis=1)
        pairs = both.sum(axis=1) + 1
        out[:, lag] = outliers.beyond_noise(products / pairs / variance, 1 / pairs)
    return out.clip(0, 1)


def _recent(values: Floats, fit: Baseline, design: Design, steps: Ints, lags: int) -> Recent:
    """Return what is known of some steps and those before them, series by series."""
    at = (steps[:, None] - np.arange(lags)).ravel()
    counts, at = np.where(at >= 0, values[:, at.clip(0)], np.nan), at.clip(0)
    mean, columns = fit.mean(design.columns[at]), design.columns[at]
    log_variance = ((columns @ fit.covariance) * columns).sum(axis=2)
    doubt = mean**2 * np.expm1(log_variance.clip(0, _LARGEST_LOG_VARIANCE))

    same = design.same_place(at, fit.usual.shape[1])
    peak, peak_variance = recurring_excess(fit.excess, fit.score, same)
    variance = (fit.variance(mean + peak) + peak_variance) * (1 + _STUDENT / fit.degrees[:, None])
    correlation = np.tile(_autocorrelation(np.nan_to_num(fit.score), fit.usual, lags), len(steps))
    parts = counts, mean + peak, variance, np.sqrt(doubt), correlation
    return Recent(*(x.reshape(-1, lags) for x in parts))


def _is_irregular(fit: Baseline) -> Mask:
    counts, high = np.isfinite(fit.score).sum(axis=1), fit.score > outliers.CUT
    spikes = (high[:, 1:] & ~high[:, :-1]).sum(axis=1)
    frequent = spikes > np.maximum(_MOST_SPIKES * counts, _FEW_SPIKES)
    return np.asarray(frequent | (fit.usual.sum(axis=1) < _LEAST_USUAL * counts))


def _doubts(values: Floats, fit: Baseline, design: Design, guard: slice) -> Arrays:
    mean = fit.mean(design.columns[guard])
    score = outliers.deviance_scores(values[:, guard], mean, fit.variance(mean))
    most = _MOSTLY * np.maximum((~np.isnan(score)).sum(axis=1), _FEWEST_RECENT)
    changes = np.diff(values[:, : guard.stop], axis=1)
    return {
        Doubt.FALLEN.name: (score < -_FAR).sum(axis=1) > most,
        Doubt.RISEN.name: (score > _FAR).sum(axis=1) > most,
        Doubt.IRREGULAR.name: _is_irregular(fit),
        Doubt.RUNNING_TOTAL.name: ((changes > 0).sum(axis=1) >= _LEAST_RISES)
        & ~(changes < 0).any(axis=1),
    }


def _in_baseline(seen: Mask, age: Floats, rule: Rule) -> Mask:
    """Return which counts are before the guard, given how many steps old each time is."""
    guard = np.full((len(seen), 1), rule.spans.guard)
    if not rule.fixed_guard:
        oldest = np.where(seen, age, 0).max(axis=1, keepdims=True)
        guard = np.minimum(guard, np.floor(_YOUNG_GUARD * oldest))
    return np.asarray(seen & (age > guard))


def _judge_from(values: Floats, origin: float, steps: Ints, rule: Rule) -> tuple[Ints, Arrays]:
    """Judge the steps that share the baseline of an origin, in the series that have one."""
    position, spans = rule.clock.position, rule.spans
    first = min(int(np.searchsorted(position, origin - spans.guard - spans.baseline)), steps[0])
    times, steps = slice(first, steps[-1] + 1), steps - first
    values, age = values[:, times], origin - position[times]
    used = _in_baseline(~np.isnan(values), age, rule)
    used &= ~outliers.before_launch(np.where(used, values, np.nan), spans.lasting)
    rows, past = np.flatnonzero(used.sum(axis=1) >= LEAST_COUNTS), int((age > 0).sum())
    if not len(rows):
        return rows, {}
    values, used = values[rows], used[rows]
    length = np.where(used, age, 0).max(axis=1) - np.where(used, age, np.inf).min(axis=1) + 1

    design = design_for(rule.clock, times, origin - spans.guard, rule.periods, spans)
    allowed = np.floor(design.period) <= length[:, None]
    fit = fit_baseline(np.where(used, values, np.nan)[:, :past], design, allowed, spans)
    recent = _recent(values, fit, design, steps, rule.accumulate)
    by_time = {
        "expected": recent.mean[:, 0],
        "limit": alarm_limits(recent, rule.level),
        "tail_probability": law_of_step(recent).tail(recent.counts[:, 0] - 1, upper=True),
    }
    found = {name: x.reshape(len(rows), -1) for name, x in by_time.items()}
    found |= _doubts(values, fit, design, slice(max(past - spans.ramp, 0), past))
    return rows, found | {Doubt.SEASON_UNSEEN.name: ~allowed.all(axis=1)}


def judge(values: Floats, last: int, rule: Rule) -> Arrays:
    """Return `expected`, `limit` and `tail_probability` at the last steps, and each `Doubt`."""
    count, n = values.shape
    names = ("expected", "limit", "tail_probability")
    out: Arrays = {name: np.full((count, last), np.nan) for name in names}
    out |= {doubt.name: np.zeros(count, dtype=bool) for doubt in Doubt}
    # Origins are fixed in the calendar, so a step is judged alike on whichever day one asks.
    origins = rule.clock.position[n - last :] // rule.spans.refit * rule.spans.refit
    for origin in np.unique(origins):
        at = np.flatnonzero(origins == origin)
        rows, found = _judge_from(values, origin, at + n - last, rule)
        for name, x in found.items():
            if name in names:
                out[name][rows[:, None], at] = x
            else:
                out[name][rows] |= x
    out[Doubt.SHORT.name][:] = np.isnan(out["limit"]).any(axis=1)
    out[Doubt.MISSING.name][:] = np.isnan(values[:, n - last :]).all(axis=1)
    return out

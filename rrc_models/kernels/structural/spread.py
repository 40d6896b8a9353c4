"""The variance at each lead, from the forecasts' own earlier errors at that lead.

The variance is base(mu) + sigma2 D(mu, tau), as in the paper. Here sigma2 depends on the lead and
follows the counts, and a few values of tau are averaged by their one-step likelihood.
"""

import math

import numpy as np

from rrc_models.kernels.jit import entry, hot, leaf
from rrc_models.kernels.law import log_probability
from rrc_models.kernels.structural.record import LEADS, place_of
from rrc_models.kernels.structural.run import GROWTH, UNIT
from rrc_models.kernels.variance import rounding_variance
from rrc_models.support import Floats

_LONG, _SHORT, _SHORT_SHARE = 0.993, 0.85, 0.35  # two memories, and the short one's say
_TAU_MEMORY = 0.995
_LEAST_EXCESS = 0.05  # over the base, so that no count is ever impossible
_WIDENING = 0.3  # of log sigma2 at twice the lead, until there are errors to go by
# The columns of `sums`: squared errors and D under each memory, then single numbers.
SQUARES, SIZES, SEEN, COUNT, SCORE, WEIGHT, LOG_SIGMA2, COLUMNS = 0, 2, 4, 5, 6, 7, 8, 9


@leaf
def _widest(mean: float, unit: float) -> float:
    """Return the largest variance that is of use. A wider law has nearly all its mass at zero."""
    return 4 * mean * (mean + 3 * unit)


@leaf
def _add(sums: Floats, mean: float, d: float, excess: float) -> None:
    weight = 1 / math.sqrt((d / mean + 1e-6) * (mean + 0.5))
    least = weight * _LEAST_EXCESS * mean / (1 + mean)
    sums[SEEN] += 1
    for m in range(2):  # The first errors are a beginner's, and fade faster.
        memory = (_SHORT if m else _LONG) * sums[SEEN] / (sums[SEEN] + 1)
        sums[SQUARES + m] = max(
            sums[SQUARES + m] * memory + weight * excess,
            least * 0.5 / (1 - memory),
        )
        sums[SIZES + m] = sums[SIZES + m] * memory + weight * d
    sums[COUNT] = sums[COUNT] * _LONG + 1


@leaf
def _set_sigma2(sums: Floats, leads: int, held: float) -> None:
    """Estimate log sigma2 at the first leads. Each leans on the one before while errors are few."""
    for j in range(sums.shape[1]):
        shift = 0.0
        for a in range(leads):
            own = sums[a, j]
            value = math.log((own[SQUARES] + 1e-300) / (own[SIZES] + 1e-300))
            recent = math.log((own[SQUARES + 1] + 1e-300) / (own[SIZES + 1] + 1e-300))
            value += _SHORT_SHARE * (recent - value) + math.log(1 + 2 / (sums[0, j, COUNT] + 1))
            if a:
                trust = own[COUNT] / (own[COUNT] + 6 * (1 << a))
                before = sums[a - 1, j, LOG_SIGMA2] + _WIDENING
                value = trust * (value + shift) + (1 - trust) * before
            elif held == held:
                shift = math.log(held + 1e-300) - value
                value += shift
            own[LOG_SIGMA2] = value


@leaf
def _weigh_taus(sums: Floats, y: float, mean: float, base: float, d: Floats) -> None:
    top, weights = -np.inf, 0.0
    for j in range(len(sums)):
        variance = base + math.exp(sums[j, LOG_SIGMA2]) * d[j]
        score = max(log_probability(y, mean, variance) + 0.5 * math.log(y + 1), -13.0)
        sums[j, SCORE] = sums[j, SCORE] * _TAU_MEMORY + 0.5 * score
        top = max(top, sums[j, SCORE])
    for j in range(len(sums)):
        sums[j, WEIGHT] = math.exp(sums[j, SCORE] - top + 0.5 * (j == 1))
        weights += sums[j, WEIGHT]
    for j in range(len(sums)):
        sums[j, WEIGHT] /= weights


@hot
def _note_error(
    sums: Floats, a: int, error: float, mean: float, base: float, d: Floats, unit: float
) -> None:
    """Add a squared error, damped as under Student's law so that one outlier is soon forgotten."""
    square, variance = error * error, base
    if sums[a, 0, COUNT] > 3:
        for j in range(len(d)):
            own = sums[a, j]
            product = own[SQUARES] / (own[SIZES] + 1e-300) * own[SQUARES + 1]
            variance += sums[0, j, WEIGHT] * d[j] * math.sqrt(product / (own[SIZES + 1] + 1e-300))
        variance = min(variance, _widest(mean, unit))
        reach = (math.sqrt(variance) + 0.3 * (variance / mean + 1) + 0.5 * (unit - 1)) ** 2
        # The first factor undoes the damping's effect on normal errors.
        square *= (reach + 0.6 * variance) / (reach + square / 4)
    for j in range(len(d)):
        _add(sums[a, j], mean, d[j], square - base)


@entry
def run_spread(
    y: Floats,
    first: int,
    cycle: int,
    means: Floats,
    notes: Floats,
    d: Floats,
    classical: bool,
    held: float,
    sums: Floats,
    variance: Floats,
) -> None:
    """Fill `variance` for the means[0] of `run_filter`; `held` is sigma2 at lead 1, or NaN.

    `cycle` is the length of the shortest season, or 0. d is (lead, time, tau).
    `sums` is (lead, tau, column), zero but for the taus' weights.
    """
    last, taus = first, d.shape[2]
    for t in range(len(y)):
        mean, lead = means[0, t], max(t - last, 1)
        base = mean if classical else rounding_variance(mean)
        if t <= first + 1:  # One made-up error, of a Poisson count's size, comes before the first.
            for j in range(taus):
                for column in range(COUNT + 1):
                    sums[0, j, column] = 0.0
                _add(sums[0, j], mean, d[0, t, j], mean)
        a, further = place_of(lead)
        _set_sigma2(sums, a + 2 if lead > 1 else 1, held)
        logs = 0.0
        for j in range(taus):
            value = sums[a, j, LOG_SIGMA2]
            if lead > 1:
                change = sums[a + 1, j, LOG_SIGMA2] - value
                beyond = max(math.log2(lead) - (LEADS - 1), 0.0)
                value += further * change + beyond * min(max(change, 0.0), math.log(2))
            logs += sums[0, j, WEIGHT] * (value + math.log(d[0, t, j] + 1e-300))
        variance[t] = base + (math.exp(logs) if d[0, t, 0] > 0 else 0.0)
        if lead > 1 and d[0, t, 0] > 0:  # Growth may stop or go on, however steady it has been.
            variance[t] = max(variance[t], (0.4 * lead / (lead + 8) * notes[GROWTH, t] * mean) ** 2)
        if held != held:
            variance[t] = min(variance[t], _widest(mean, notes[UNIT, last] if t > first else 1.0))
        for a in range(LEADS if cycle else 0):  # Errors from before a whole cycle was seen fade.
            if t - (1 << a) == first + cycle:
                for j in range(taus):
                    sums[a, j, SEEN] = 0.0
        if t <= first or not y[t] >= 0:
            continue
        last = t
        if taus > 1 and sums[0, 0, COUNT] > 3:
            _weigh_taus(sums[0], y[t], mean, base, d[0, t])
        for a in range(LEADS):
            if t - (1 << a) >= first:
                mean = means[a, t]
                base = mean if classical else rounding_variance(mean)
                _note_error(sums, a, y[t] - mean, mean, base, d[a, t], notes[UNIT, t])
    _set_sigma2(sums, LEADS, held)

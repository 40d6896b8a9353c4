"""The variance at each lead, from the forecasts' own earlier errors at that lead.

The variance is base(mu) + sigma2 D(mu, tau), as in the paper, plus the filter's own doubt. Here
sigma2 depends on the lead and follows the counts, and a few values of tau are averaged by their
one-step likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import entry, hot, leaf
from rrc_models.kernels.matched_law import log_probability
from rrc_models.kernels.range_law import LOG_MASS, Ranges, is_range, score_at
from rrc_models.kernels.variance import rounding_variance
from rrc_models.support import Floats

from . import range_counts
from .constants import SLIGHT, TINY, Constants
from .filter_loop import Output
from .setting_weights import HALF, LEADS, place_of

_LEAST_EXCESS = 0.025  # over the base, so that no count is ever impossible
_SILENT = 0.03  # A zero whose mean was below this says nothing about the spread.
_FEW = 3  # errors, which do not yet tell what is a large one
_WORST_SCORE = -13.0  # Two in a million: an outlier is improbable under every tau alike.
_WIDEST = 4.0  # times the squared mean. A wider law has nearly all its mass at zero.
# The columns of `sums`: squared errors and D under each memory, then single numbers.
SQUARES, SIZES, SEEN, COUNT, SCORE, WEIGHT, LOG_SIGMA2, COLUMNS = 0, 2, 4, 5, 6, 7, 8, 9


class Structure(NamedTuple):
    d: Floats  # (lead, time, tau): D at the filter's means
    classical: bool  # whether the base is Poisson's variance
    held: float  # sigma2 at lead 1, or NaN if it is free


@leaf
def _widest(mean: float, batch: float) -> float:
    return _WIDEST * mean * (mean + 3 * batch)


@leaf
def _add(
    constants: Constants, sums: Floats, mean: float, d: float, excess: float, blame: float
) -> None:
    weight = 1 / math.sqrt((d / mean + SLIGHT) * (mean + HALF))
    least = weight * _LEAST_EXCESS * mean / (1 + mean)
    sums[SEEN] += 1
    for m in range(2):  # The first errors are a beginner's, and fade faster.
        lost = constants.short_spread_forgetting if m else constants.long_spread_forgetting
        lost = 1 - (1 - lost) * sums[SEEN] / (sums[SEEN] + 1)
        squares = sums[SQUARES + m] + blame * (weight * excess - lost * sums[SQUARES + m])
        sums[SQUARES + m] = max(squares, blame * least / lost)
        sums[SIZES + m] += blame * (weight * d - lost * sums[SIZES + m])
    sums[COUNT] += blame * (1 - constants.long_spread_forgetting * sums[COUNT])


@leaf
def _set_sigma2(constants: Constants, sums: Floats, leads: int, held: float) -> None:
    """Estimate log sigma2 at the first leads. Each leans on the one before while errors are few."""
    caution = math.log(1 + constants.spread_caution / (sums[0, 0, COUNT] + 1))
    for j in range(sums.shape[1]):
        shift = 0.0
        for a in range(leads):
            own = sums[a, j]
            value = math.log((own[SQUARES] + TINY) / (own[SIZES] + TINY))
            recent = math.log((own[SQUARES + 1] + TINY) / (own[SIZES + 1] + TINY))
            value += constants.short_spread_share * (recent - value) + caution
            if a:
                trust = own[COUNT] / (own[COUNT] + constants.widening_weight * (1 << a))
                before = sums[a - 1, j, LOG_SIGMA2] + constants.widening
                value = trust * (value + shift) + (1 - trust) * before
            elif held == held:
                shift = math.log(held + TINY) - value
                value += shift
            own[LOG_SIGMA2] = value


@leaf
def _weigh_taus(
    constants: Constants,
    sums: Floats,
    y: float,
    ranges: Ranges,
    t: int,
    mean: float,
    base: float,
    d: Floats,
) -> None:
    top, weights = -np.inf, 0.0
    for j in range(len(sums)):
        variance = base + math.exp(sums[j, LOG_SIGMA2]) * d[j]
        if is_range(ranges, t):
            score_at(ranges, t, y, mean, variance)
            score = max(ranges.scores[LOG_MASS], _WORST_SCORE)
        else:
            score = max(log_probability(y, mean, variance) + 0.5 * math.log(y + 1), _WORST_SCORE)
        sums[j, SCORE] += score - constants.long_spread_forgetting * sums[j, SCORE]
        top = max(top, sums[j, SCORE])
    for j in range(len(sums)):
        sums[j, WEIGHT] = math.exp(constants.tau_sharpness * (sums[j, SCORE] - top))
        weights += sums[j, WEIGHT]
    for j in range(len(sums)):
        sums[j, WEIGHT] /= weights


@leaf
def _base(structure: Structure, found: Output, a: int, t: int) -> float:
    """Return the variance at sigma2 = 0. A structure that is held is followed to the letter."""
    mean = found.mean[a, t]
    base = mean if structure.classical else rounding_variance(mean)
    free = structure.held != structure.held and structure.d[a, t, 0] > 0
    return float(base + found.doubt[a, t] * mean * mean if free else base)


@hot
def _note_error(
    constants: Constants, structure: Structure, found: Output, sums: Floats, a: int, t: int
) -> None:
    """Add a squared error, damped as under Student's law so that one outlier is soon forgotten.

    For a range it is the one expected, from two counts that stand for the range.
    """
    mean, d, batch = found.mean[a, t], structure.d[a, t], found.batch[t]
    y, (low, high, share) = (
        found.counts[range_counts.COUNT, t],
        range_counts.two_points(found.counts, t),
    )
    below, above, base = (low - mean) ** 2, (high - mean) ** 2, _base(structure, found, a, t)
    if sums[a, 0, COUNT] > _FEW:
        variance = base
        for j in range(len(d)):
            own = sums[a, j]
            product = own[SQUARES] / (own[SIZES] + TINY) * own[SQUARES + 1]
            variance += sums[0, j, WEIGHT] * d[j] * math.sqrt(product / (own[SIZES + 1] + TINY))
        variance = min(variance, _widest(mean, batch))
        # A skewed law reaches further than its standard deviation, by a third of its skew.
        reach = (math.sqrt(variance) + (variance / mean + 1) / 3 + (batch - 1) / 2) ** 2
        most, freedom = reach + constants.spread_makeup * variance, constants.spread_freedom
        below, above = (
            below * most / (reach + below / freedom),
            above * most / (reach + above / freedom),
        )
    square = share * below + (1 - share) * above
    blame = found.blame[a, t] * (mean + y) / (mean + y + _SILENT)
    for j in range(len(d)):
        _add(constants, sums[a, j], mean, d[j], square - base, blame)


@hot
def _variance(
    structure: Structure, found: Output, sums: Floats, row: int, t: int, lead: int, batch: float
) -> float:
    """Return the variance of found.mean[row, t], which looks `lead` steps ahead."""
    a, further = place_of(lead)
    logs, d = 0.0, structure.d[row, t]
    for j in range(len(d)):
        value = sums[a, j, LOG_SIGMA2]
        if lead > 1:  # Past the last lead, the variance grows at most as a random walk's does.
            change = sums[a + 1, j, LOG_SIGMA2] - value
            beyond = max(math.log2(lead) - (LEADS - 1), 0.0)
            value += further * change + beyond * min(max(change, 0.0), math.log(2))
        logs += sums[0, j, WEIGHT] * (value + math.log(d[j] + TINY))
    variance = _base(structure, found, row, t) + (math.exp(logs) if d[0] > 0 else 0.0)
    if structure.held == structure.held:
        return variance
    return min(variance, _widest(found.mean[row, t], batch))


@entry
def run_spread(
    y: Floats,
    ranges: Ranges,
    first: int,
    cycle: int,
    constants: Constants,
    structure: Structure,
    found: Output,
    sums: Floats,
    variance: Floats,
) -> None:
    """Fill the rows of `variance`, which go with the first rows of the filter's means.

    `cycle` is the length of the shortest season, or 0. `sums` is (lead, tau, column), zero but for
    the taus' weights.
    """
    last, d, held = first, structure.d, structure.held
    for t in range(len(y)):
        mean, lead = found.mean[0, t], max(t - last, 1)
        if t <= first + 1:  # One made-up error, of a Poisson count's size, comes before the first.
            for j in range(d.shape[2]):
                for column in range(COUNT + 1):
                    sums[0, j, column] = 0.0
                _add(constants, sums[0, j], mean, d[0, t, j], mean, 1.0)
        far = LEADS if lead > 1 or len(variance) > 1 else 1
        _set_sigma2(constants, sums, far, held)
        batch = found.batch[last] if t > first else 1.0
        for a in range(len(variance)):
            due = t + (1 << a) - 1
            if due < len(y):
                variance[a, due] = _variance(structure, found, sums, a, due, lead + due - t, batch)
        for a in range(LEADS if cycle else 0):  # Errors from before a whole cycle was seen fade.
            if t - (1 << a) == first + cycle:
                for j in range(d.shape[2]):
                    sums[a, j, SEEN] = 0.0
        if t <= first or not y[t] >= 0:
            continue
        last = t
        if d.shape[2] > 1 and sums[0, 0, COUNT] > _FEW:
            base = _base(structure, found, 0, t)
            _weigh_taus(constants, sums[0], y[t], ranges, t, mean, base, d[0, t])
        for a in range(LEADS):
            if t - (1 << a) >= first:
                _note_error(constants, structure, found, sums, a, t)
    _set_sigma2(constants, sums, LEADS, held)

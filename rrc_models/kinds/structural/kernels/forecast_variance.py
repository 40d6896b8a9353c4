"""The variance at each lead, from the forecasts' own earlier errors at that lead.

The variance is base(mu) + sigma2 D(mu, tau), as in the paper, plus the filter's own doubt. Here
sigma2 depends on the lead and follows the counts, and a few values of tau are averaged by their
one-step likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import entry, hot, inline, leaf
from rrc_models.kernels.matched_law import log_probability
from rrc_models.kernels.range_law import LOG_MASS, Ranges, is_range, score_at
from rrc_models.kernels.variance import D, VarianceKernel, dispersion, rounding_variance
from rrc_models.support import Floats, Ints

from . import range_counts
from .constants import SLIGHT, TINY, Constants
from .setting_weights import HALF, LEADS, place_of

_LEAST_EXCESS = 0.025  # over the base, so that no count is ever impossible
_SILENT = 0.03  # A zero whose mean was below this says nothing about the spread.
_FEW = 3  # errors, which do not yet tell what is a large one
_WORST_SCORE = -13.0  # Two in a million: an outlier is improbable under every tau alike.
_WIDEST = 4.0  # times the squared mean. A wider law has nearly all its mass at zero.
# The columns of `sums`: squared errors and D under each memory, then single numbers.
SQUARES, SIZES, SEEN, COUNT, SCORE, WEIGHT, LOG_SIGMA2, COLUMNS = 0, 2, 4, 5, 6, 7, 8, 9


class Structure(NamedTuple):
    variance: VarianceKernel
    taus: Floats
    d: Floats  # (tau, 3, lead and time): room for `dispersion` at one series' means
    levels: Floats  # room for its corners
    classical: bool  # whether the base is Poisson's variance
    held: float  # sigma2 at lead 1, or NaN if it is free


class Errors(NamedTuple):
    """The counts, and the arrays of the filter's `Output` that go with them."""

    y: Floats
    mean: Floats
    doubt: Floats
    blame: Floats
    batch: Floats
    counts: Floats


class Before(NamedTuple):
    """By series: what a run needs of earlier times. Positions count from its own first time."""

    first: Ints  # that of the first count above zero
    last: Ints  # that of the last count, or `first` if that is later
    batch: Floats  # `Output.batch` at that count


@inline
def _widest(mean: float, batch: float) -> float:
    return _WIDEST * mean * (mean + 3 * batch)


@inline
def _d(structure: Structure, found: Errors, j: int, a: int, t: int) -> float:
    return float(structure.d[j, D, a * len(found.y) + t])


@inline
def _add(
    constants: Constants,
    structure: Structure,
    found: Errors,
    sums: Floats,
    a: int,
    t: int,
    excess: float,
    blame: float,
) -> None:
    """Add an excess over the base to the sums of all taus, which share their counts."""
    mean, seen, count = found.mean[a, t], sums[a, 0, SEEN] + 1, sums[a, 0, COUNT]
    kept = seen / (seen + 1)  # The first errors are a beginner's, and fade faster.
    long = 1 - (1 - constants.long_spread_forgetting) * kept
    short = 1 - (1 - constants.short_spread_forgetting) * kept
    least = blame * _LEAST_EXCESS * mean / (1 + mean)
    least_long, least_short, per_mean = least / long, least / short, 1 / mean
    for j in range(sums.shape[1]):
        d = _d(structure, found, j, a, t)
        weight = 1 / math.sqrt((d * per_mean + SLIGHT) * (mean + HALF))
        for m, lost, floor in ((0, long, least_long), (1, short, least_short)):
            squares = sums[a, j, SQUARES + m]
            squares += blame * (weight * excess - lost * squares)
            sums[a, j, SQUARES + m] = max(squares, weight * floor)
            sums[a, j, SIZES + m] += blame * (weight * d - lost * sums[a, j, SIZES + m])
        sums[a, j, SEEN] = seen
        sums[a, j, COUNT] = count + blame * (1 - constants.long_spread_forgetting * count)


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
    constants: Constants, structure: Structure, found: Errors, sums: Floats, ranges: Ranges, t: int
) -> None:
    y, mean, base = found.y[t], found.mean[0, t], _base(structure, found, 0, t)
    top, weights, scale = -np.inf, 0.0, 0.5 * math.log(y + 1)
    for j in range(len(sums)):
        variance = base + math.exp(sums[j, LOG_SIGMA2]) * _d(structure, found, j, 0, t)
        if is_range(ranges, t):
            score_at(ranges, t, y, mean, variance)
            score = max(ranges.scores[LOG_MASS], _WORST_SCORE)
        else:
            score = max(log_probability(y, mean, variance) + scale, _WORST_SCORE)
        sums[j, SCORE] += score - constants.long_spread_forgetting * sums[j, SCORE]
        top = max(top, sums[j, SCORE])
    for j in range(len(sums)):
        sums[j, WEIGHT] = math.exp(constants.tau_sharpness * (sums[j, SCORE] - top))
        weights += sums[j, WEIGHT]
    for j in range(len(sums)):
        sums[j, WEIGHT] /= weights


@inline
def _base(structure: Structure, found: Errors, a: int, t: int) -> float:
    """Return the variance at sigma2 = 0. A structure that is held is followed to the letter."""
    mean = found.mean[a, t]
    base = mean if structure.classical else rounding_variance(mean)
    free = structure.held != structure.held and _d(structure, found, 0, a, t) > 0
    return float(base + found.doubt[a, t] * mean * mean if free else base)


@inline
def _usual_variance(structure: Structure, found: Errors, sums: Floats, a: int, t: int) -> float:
    variance = _base(structure, found, a, t)
    for j in range(sums.shape[1]):
        long = sums[a, j, SQUARES] / (sums[a, j, SIZES] + TINY)
        short = sums[a, j, SQUARES + 1] / (sums[a, j, SIZES + 1] + TINY)
        variance += sums[0, j, WEIGHT] * _d(structure, found, j, a, t) * math.sqrt(long * short)
    return min(variance, _widest(found.mean[a, t], found.batch[t]))


@hot
def _note_errors(
    constants: Constants, structure: Structure, found: Errors, sums: Floats, t: int, age: int
) -> None:
    """Add each lead's squared error, damped as under Student's law so that one outlier is soon
    forgotten. For a range it is the one expected, from two counts that stand for the range."""
    y, batch, freedom = (
        found.counts[range_counts.COUNT, t],
        found.batch[t],
        constants.spread_freedom,
    )
    low, high, share = range_counts.two_points(found.counts, t)
    for a in range(LEADS):
        if age < 1 << a:
            break
        mean = found.mean[a, t]
        below, above = (low - mean) ** 2, (high - mean) ** 2
        if sums[a, 0, COUNT] > _FEW:
            variance = _usual_variance(structure, found, sums, a, t)
            # A skewed law reaches further than its standard deviation, by a third of its skew.
            reach = (math.sqrt(variance) + (variance / mean + 1) / 3 + (batch - 1) / 2) ** 2
            most = (reach + constants.spread_makeup * variance) * freedom
            below *= most / (reach * freedom + below)
            above = below if high == low else above * most / (reach * freedom + above)
        excess = share * below + (1 - share) * above - _base(structure, found, a, t)
        blame = found.blame[a, t] * (mean + y) / (mean + y + _SILENT)
        _add(constants, structure, found, sums, a, t, excess, blame)


@hot
def _variance(
    structure: Structure, found: Errors, sums: Floats, row: int, t: int, lead: int, batch: float
) -> float:
    """Return the variance of found.mean[row, t], which looks `lead` steps ahead."""
    a, further = place_of(lead) if lead > 1 else (0, 0.0)
    logs = 0.0
    for j in range(sums.shape[1]):
        value = sums[a, j, LOG_SIGMA2]
        if lead > 1:  # Past the last lead, the variance grows at most as a random walk's does.
            change = sums[a + 1, j, LOG_SIGMA2] - value
            beyond = max(math.log2(lead) - (LEADS - 1), 0.0)
            value += further * change + beyond * min(max(change, 0.0), math.log(2))
        logs += sums[0, j, WEIGHT] * (value + math.log(_d(structure, found, j, row, t) + TINY))
    variance = _base(structure, found, row, t)
    variance += math.exp(logs) if _d(structure, found, 0, row, t) > 0 else 0.0
    if structure.held == structure.held:
        return variance
    return min(variance, _widest(found.mean[row, t], batch))


@hot
def _run_spread(
    found: Errors,
    ranges: Ranges,
    before: Before,
    s: int,
    stop: int,
    cycle: int,
    constants: Constants,
    structure: Structure,
    sums: Floats,
    saved: Floats,
    variance: Floats,
) -> None:
    y, taus, held = found.y, sums.shape[1], structure.held
    first, last, batch = before.first[s], before.last[s], before.batch[s]
    current = 0  # the leads whose sigma2 follows from the sums as they stand
    for t in range(len(y)):
        for a in range(LEADS if t == stop else 0):
            for j in range(taus):
                for column in range(COLUMNS):
                    saved[a, j, column] = sums[a, j, column]
        lead = max(t - last, 1)
        if t <= first + 1:  # One made-up error, of a Poisson count's size, comes before the first.
            for j in range(taus):
                for column in range(COUNT + 1):
                    sums[0, j, column] = 0.0
            _add(constants, structure, found, sums, 0, t, found.mean[0, t], 1.0)
            current = 0
        needed = LEADS if lead > 1 or len(variance) > 1 else 1
        if current < needed:
            _set_sigma2(constants, sums, needed, held)
            current = needed
        for a in range(len(variance)):
            due = t + (1 << a) - 1
            if due < len(y):
                variance[a, due] = _variance(structure, found, sums, a, due, lead + due - t, batch)
        for a in range(LEADS if cycle else 0):  # Errors from before a whole cycle was seen fade.
            if t - (1 << a) == first + cycle:
                for j in range(taus):
                    sums[a, j, SEEN] = 0.0
        if t < first or not y[t] >= 0:
            continue
        last, batch = t, found.batch[t]
        if t > first:
            if taus > 1 and sums[0, 0, COUNT] > _FEW:
                _weigh_taus(constants, structure, found, sums[0], ranges, t)
            _note_errors(constants, structure, found, sums, t, t - first)
            current = 0
    _set_sigma2(constants, sums, LEADS, held)


@entry
def run_spread(
    found: Errors,
    ranges: Ranges,
    before: Before,
    stop: int,
    cycle: int,
    constants: Constants,
    structure: Structure,
    sums: Floats,
    saved: Floats,
    variance: Floats,
) -> None:
    """Fill each series' rows of `variance`, which go with the first rows of the filter's means.

    `cycle` is the length of the shortest season, or 0. `sums` is (series, lead, tau, column), at
    first zero but for the taus' weights, and `saved` gets them as they stand before time `stop`.
    """
    for s in range(len(sums)):
        means = found.mean[s].reshape(structure.d.shape[2])
        for j in range(len(structure.taus)):
            dispersion(
                structure.variance, means, structure.taus[j], structure.d[j], structure.levels
            )
        _run_spread(
            Errors(
                found.y[s],
                found.mean[s],
                found.doubt[s],
                found.blame[s],
                found.batch[s],
                found.counts[s],
            ),
            Ranges(ranges.bounds[s], ranges.address, ranges.given, ranges.scores),
            before,
            s,
            stop,
            cycle,
            constants,
            structure,
            sums[s],
            saved[s],
            variance[s],
        )

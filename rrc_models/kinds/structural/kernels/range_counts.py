"""What the filter takes a range for: the count expected within it, under a law fitted on the way.

That law has the filter's mean, and the variance mu + phi mu^(3/2). Each count or range moves log
phi by a Newton step of its likelihood. The forecasts' own variance would not do: it is cautious on
purpose, and a wider law expects more of a range, which would widen it again.
"""

import math
from typing import NamedTuple

from rrc_models.kernels.jit import leaf
from rrc_models.kernels.range_law import (
    BY_VARIANCE,
    EXPECTED,
    HIDDEN,
    THIRD,
    Ranges,
    is_range,
    score_at,
)
from rrc_models.support import Floats

from .constants import TINY

COUNT, VARIANCE, SKEW, MOMENTS = range(4)  # the rows of the moments within the ranges
_MEMORY = 0.995  # The dispersion rests on the last few hundred counts.
_LEAST_INFORMATION = 0.5  # what one exact count says of the log of a variance
_LARGEST_SCORE, _LONGEST_STEP = 4.0, 0.5  # so that an outlier moves it little
_LEAST_EXCESS, _MOST_PHI = (
    0.02,
    100.0,
)  # Nearer Poisson's variance, the score would vanish for good.


class Dispersion(NamedTuple):
    phi: float
    information: float


FIRST_DISPERSION = Dispersion(0.1, 0.0)  # near Poisson's law, where ranges tell little of it


@leaf
def note_moments(
    ranges: Ranges, own: Dispersion, seen: int, t: int, mean: float, doubt: float, moments: Floats
) -> Dispersion:
    """If time t has a range, write its moments over the count's. Return the dispersion after it.

    phi also holds the filter's own error, whose relative variance is `doubt`. A wider law expects
    less below a bound, and the filter damps the high counts that should make up for that. So a
    range with an upper end is judged without that error.
    """
    phi = max(own.phi, _LEAST_EXCESS / math.sqrt(mean))
    excess = phi * mean * math.sqrt(mean)
    score_at(ranges, t, moments[COUNT, t], mean, mean + excess)
    scores = ranges.scores
    score = min(scores[BY_VARIANCE] * excess, _LARGEST_SCORE) if seen else 0.0
    if is_range(ranges, t):
        if ranges.bounds[1, t] < math.inf:
            own_excess = max(excess - doubt * mean * mean, _LEAST_EXCESS * mean)
            score_at(ranges, t, moments[COUNT, t], mean, mean + own_excess)
        moments[COUNT, t], moments[VARIANCE, t] = scores[EXPECTED], scores[HIDDEN]
        moments[SKEW, t] = scores[THIRD] / (scores[HIDDEN] ** 1.5 + TINY)
    step = min(max(score / (own.information + _LEAST_INFORMATION), -_LONGEST_STEP), _LONGEST_STEP)
    information = own.information * min(seen / (seen + 1), _MEMORY) + score * score
    return Dispersion(min(phi * math.exp(step), _MOST_PHI), information)


@leaf
def two_points(moments: Floats, t: int) -> tuple[float, float, float]:
    """Return two counts, and the first one's probability, that have the moments of time t."""
    count, spread, skew = moments[COUNT, t], math.sqrt(moments[VARIANCE, t]), moments[SKEW, t]
    root = math.sqrt(1 + skew * skew / 4)
    return (
        count + spread * (skew / 2 - root),
        count + spread * (skew / 2 + root),
        0.5 + skew / (4 * root),
    )

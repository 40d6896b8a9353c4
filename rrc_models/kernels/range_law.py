"""The matched law within a range of counts: its mass, the slopes of that, and its moments.

By Fisher's identity a slope of the log mass is the average of the counts' own slopes. The sums run
outward from the count nearest to the mean. They go term by term unless the law is wide, where
three counts stand for a panel of them by Simpson's rule for sums.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from rrc_models.kernels.jit import call, entry, leaf
from rrc_models.kernels.matched_law import POISSON_BAND, scored
from rrc_models.support import Floats

COUNT, MEAN, VARIANCE, LOW, HIGH = range(5)  # the rows that `score_ranges` reads
LOG_MASS, BY_MEAN, BY_VARIANCE, EXPECTED, HIDDEN, THIRD, ROWS = range(7)  # and those that it fills
LEAST_MOMENT = 1e-60
_NEGLIGIBLE = 1e-13  # of the mass so far
_PANELS = 8  # half panels to a standard deviation: the error is then about a millionth
_LEAST_PANEL = 16  # A shorter half panel costs more than its terms by their recurrence.
_MOST_TERMS = 100_000


@leaf
def _within(low: float, high: float, mu: float, v: float) -> tuple[float, ...]:
    """Return what `scored` does for a range, and then the first three moments within it."""
    first = min(max(np.floor(mu + 0.5), low), high)
    top, by_mu, first_by_v = scored(first, mu, v)
    if not top > -np.inf:
        return top, 0.0, 0.0, first, 0.0, 0.0
    excess, width = (v - mu) / mu, max(math.sqrt(v), v / mu)
    mass, by_v, shift, square, cube = 1.0, first_by_v, 0.0, 0.0, 0.0
    for side in (1.0, -1.0):
        k, p, term, own_v, end = first, 1.0, 1.0, first_by_v, high if side > 0 else low
        for _ in range(_MOST_TERMS):
            if k == end or not term > _NEGLIGIBLE * mass:
                break
            h = np.floor(min(min(width, k / 2) / _PANELS, (abs(end - k) - 1) / 2))
            h = h if h >= _LEAST_PANEL else 0.0
            edge = (h + 1) * (2 * h + 1) / (6 * h) if h else 1.0
            for i in range(3 if h else 1):
                k += side * (h if i else 1.0)
                if h or excess < -POISSON_BAND:
                    log_p, own_mu, own_v = scored(k, mu, v)
                    p = math.exp(log_p - top)
                else:
                    lower = min(k, k - side)
                    rate = mu + lower * max(excess, 0.0)
                    ratio = mu * rate / (v * (lower + 1))
                    p, own_mu = p * ratio if side > 0 else p / ratio, (k - mu) / v
                    own_v += side * (lower - mu) / (rate * v)
                term = p * (2 * h + 1 - 2 * edge if i == 1 else edge)
                mass, by_mu, by_v = mass + term, by_mu + term * own_mu, by_v + term * own_v
                gap = k - first
                shift, square, cube = (
                    shift + term * gap,
                    square + term * gap**2,
                    cube + term * gap**3,
                )
    shift /= mass
    hidden = max(square / mass - shift * shift, 0.0)
    third, log_mass = (
        cube / mass - shift * (3 * hidden + shift * shift),
        min(top + math.log(mass), 0.0),
    )
    return log_mass, by_mu / mass, by_v / mass, first + shift, hidden, third


def score_ranges(n: int, stride: int, least: float, source: Any, out: Any) -> None:
    """For `call`: `score_rows`, but of the range LOW to HIGH wherever those are not NaN."""
    rows, scores = numba.carray(source, HIGH * stride + n), numba.carray(out, THIRD * stride + n)
    for t in range(n):
        y, low, high = rows[t], rows[LOW * stride + t], rows[HIGH * stride + t]
        mu, v = max(rows[MEAN * stride + t], least), max(rows[VARIANCE * stride + t], least)
        if y == y and low == low:
            for row, value in enumerate(_within(low, high, mu, v)):
                scores[row * stride + t] = value
        elif y == y:
            scores[t], scores[stride + t], scores[2 * stride + t] = scored(y, mu, v)


class Ranges(NamedTuple):
    """The ranges of one series, for a filter that meets them one by one."""

    bounds: Floats  # (2, time), NaN where there is none; it has no columns if there are none at all
    address: int  # of `score_ranges`
    given: Floats  # These two have ROWS values, for `score_at`.
    scores: Floats


NO_RANGES = Ranges(np.empty((2, 0)), 0, np.empty(ROWS), np.empty(ROWS))


@leaf
def is_range(ranges: Ranges, t: int) -> bool:
    return bool(ranges.bounds.shape[1] > 0 and ranges.bounds[0, t] >= 0)


@leaf
def score_at(ranges: Ranges, t: int, y: float, mu: float, variance: float) -> None:
    """Fill `ranges.scores` as `score_ranges` does, for the count y or the range at time t."""
    rows = ranges.given
    rows[COUNT], rows[MEAN], rows[VARIANCE] = y, mu, variance
    rows[LOW], rows[HIGH] = ranges.bounds[0, t], ranges.bounds[1, t]
    call(ranges.address, 1, 1, LEAST_MOMENT, rows, ranges.scores)


@entry
def score_all(address: int, rows: Floats, out: Floats) -> None:
    call(address, rows.shape[1], rows.shape[1], LEAST_MOMENT, rows, out)

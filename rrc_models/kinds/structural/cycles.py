"""A cycle that no season names, found as lines in the periodogram of the one-step errors.

Each ordinate is divided by the median of those around it, so that it is about exponential where
there is no line, however the errors are correlated. A cycle with sharp peaks has lines at the
multiples of its frequency too, so their sums are tested as well.
"""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rrc_models.support import Floats, Ints

_FALSE_LINES = 1e-3  # nominally, a series. A line is only tried, so a false one costs only time.
_LEAST_CYCLES = 5  # Fewer waves are too easily a few epidemics.
_LEAST_COUNTS = 40
_SPARSEST = 4  # steps a count. Where most are missing, the gaps make lines of their own.
_SHORTEST = 2.0  # steps
_FINENESS = 8  # frequencies between two that the counts can tell apart
_AROUND = 16  # ordinates on each side, for the median
_HARMONICS = 5
_CUT = 3.0  # No error counts for more standard deviations.
_SLIP = 0.03  # of a turn in all. A cycle that slips less against whole steps is of whole steps.


@functools.lru_cache(maxsize=1024)
def _quick_length(least: int) -> int:
    """Return the next length with no prime factor above 5. SciPy's is slow to import."""
    powers = range(least.bit_length() + 1)
    odd_parts = (3**i * 5**j for i in powers for j in powers)
    return int(min(odd << ((least - 1) // odd).bit_length() for odd in odd_parts))


def _periodogram(values: Floats, places: Ints, size: int, taper: bool = False) -> Floats:
    filled = np.bincount(places, values - values.mean())
    window = np.sin(np.pi * (np.arange(len(filled)) + 0.5) / len(filled)) if taper else 1.0
    return np.asarray(np.abs(np.fft.rfft(filled * window, size)) ** 2)


def _lines(power: Floats) -> Floats:
    """Return a periodogram over its background."""
    windows = sliding_window_view(np.pad(power[::_FINENESS], _AROUND, "reflect"), 2 * _AROUND + 1)
    around = np.sort(windows)[:, _AROUND] / np.log(2)
    return np.asarray(power / (np.repeat(around, _FINENESS)[: len(power)] + 1e-300))


def _clearest(lines: Floats, lowest: int, most_chance: float) -> tuple[int, int]:
    """Return the place of the frequency least likely by chance, and its harmonics; or 0 and 0."""
    best, found, sums = math.log(most_chance), (0, 0), np.zeros(len(lines))
    for count in range(1, _HARMONICS + 1):
        sums = sums[: len(lines[::count])] + lines[::count]
        if len(sums) <= lowest:
            break
        top = lowest + int(sums[lowest:].argmax())
        total = max(sums[top], count)  # The log of the gamma law's tail, for a large total:
        chance = (count - 1) * math.log(total) - total - math.lgamma(count) + math.log(count)
        if chance < best:
            best, found = chance, (top, count)
    return found


def _summit(power: Floats, top: int, harmonics: Ints) -> float:
    """Return where, near `top`, the sum over some harmonics is highest, between the places."""
    near = top + np.arange(-_FINENESS // 2 - 1, _FINENESS // 2 + 2)
    places = np.outer(near, harmonics)
    sums = power[np.minimum(places, 2 * (len(power) - 1) - places)].sum(axis=1)  # It is symmetric.
    best = 1 + int(sums[1:-1].argmax())
    below, peak, above = sums[best - 1 : best + 2]
    return float(near[best] + np.clip((above - below) / (4 * peak - 2 * (below + above)), -1, 1))


def cycle_length(errors: Floats, counts: Floats, position: Floats) -> float:
    """Return the length of the clearest cycle in the standardised errors of some counts, or 0.

    The counts themselves tell its length best: the errors lag by as much as the filter does.
    """
    seen = ~np.isnan(errors + counts)
    if seen.sum() < _LEAST_COUNTS:
        return 0.0
    places = (position[seen] - position[seen].min()).astype(np.int64)
    span = int(places.max()) + 1
    if span > _SPARSEST * len(places):
        return 0.0
    size = 2 * _FINENESS * _quick_length(-(-span // 2))
    lines = _lines(_periodogram(errors[seen].clip(-_CUT, _CUT), places, size))
    top, count = _clearest(lines, _LEAST_CYCLES * size // span, _FALSE_LINES / span)
    logs = np.log1p(counts[seen])
    if not top or not np.ptp(logs):
        return 0.0
    own = lines[top * np.arange(1, count + 1)]
    power = _periodogram(np.diff(logs, prepend=logs[0]), places, size, taper=True)
    length = max(size / _summit(power, top, 1 + np.flatnonzero(own >= own.mean())), _SHORTEST)
    slip = abs(length - round(length)) * span / length**2
    return float(round(length) if slip < _SLIP else length)

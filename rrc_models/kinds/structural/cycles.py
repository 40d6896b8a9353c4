"""A cycle that no season names, found as lines in the periodogram of the one-step errors.

Each ordinate is divided by the median of those around it, so that it is about exponential where
there is no line, however the errors are correlated. A cycle with sharp peaks has lines at the
multiples of its frequency too, so their sums are tested as well.
"""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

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


def _periodogram(filled: ArrayLike, size: int) -> Floats:
    waves = np.fft.rfft(filled, size)
    return np.asarray(waves.real**2 + waves.imag**2)


def _lines(power: Floats) -> Floats:
    """Return periodograms (series, frequency) over their backgrounds."""
    coarse = np.pad(power[:, ::_FINENESS], ((0, 0), (_AROUND, _AROUND)), "reflect")
    windows = sliding_window_view(coarse, 2 * _AROUND + 1, axis=1)
    around = np.sort(windows)[..., _AROUND] / np.log(2) + 1e-300
    return np.asarray(power / np.repeat(around, _FINENESS, axis=1)[:, : power.shape[1]])


def _clearest(lines: Floats, lowest: Ints, most_chance: Floats) -> tuple[Ints, Ints]:
    """Return for each series the place of the frequency least likely by chance, and its
    harmonics; or 0 and 0."""
    best, (tops, counts) = np.log(most_chance), np.zeros((2, len(lines)), np.int64)
    sums = np.where(np.arange(lines.shape[1]) < lowest[:, None], -np.inf, 0.0)
    for count in range(1, _HARMONICS + 1):
        sums = sums[:, : lines[:, ::count].shape[1]] + lines[:, ::count]
        top = sums.argmax(axis=1)
        total = np.maximum(sums[np.arange(len(sums)), top], count)
        # The log of the gamma law's tail, for a large total
        chance = (count - 1) * np.log(total) - total - math.lgamma(count) + math.log(count)
        better = (chance < best) & (top >= lowest)
        best[better], tops[better], counts[better] = chance[better], top[better], count
    return tops, counts


def _summit(power: Floats, top: int, harmonics: Ints) -> float:
    """Return where, near `top`, the sum over some harmonics is highest, between the places."""
    near = top + np.arange(-_FINENESS // 2 - 1, _FINENESS // 2 + 2)
    places = np.outer(near, harmonics)
    sums = power[np.minimum(places, 2 * (len(power) - 1) - places)].sum(axis=1)  # It is symmetric.
    best = 1 + int(sums[1:-1].argmax())
    below, peak, above = sums[best - 1 : best + 2]
    return float(near[best] + np.clip((above - below) / (4 * peak - 2 * (below + above)), -1, 1))


def _length(counts: Floats, places: Ints, lines: Floats, top: int, harmonics: int) -> float:
    """Return the length of the cycle near a line. The counts themselves tell it best: the errors
    lag by as much as the filter does."""
    logs, size, span = np.log1p(counts), 2 * (len(lines) - 1), int(places.max()) + 1
    if not np.ptp(logs):
        return 0.0
    own, moves = lines[top * np.arange(1, harmonics + 1)], np.diff(logs, prepend=logs[0])
    taper = np.sin(np.pi * (np.arange(span) + 0.5) / span)
    power = _periodogram(np.bincount(places, moves - moves.mean()) * taper, size)
    length = max(size / _summit(power, top, 1 + np.flatnonzero(own >= own.mean())), _SHORTEST)
    slip = abs(length - round(length)) * span / length**2
    return float(round(length) if slip < _SLIP else length)


def cycle_lengths(errors: Floats, counts: Floats, position: Floats) -> Floats:
    """Return the length of the clearest cycle in each series' standardised errors, or 0."""
    seen, out = ~np.isnan(errors + counts), np.zeros(len(errors))
    first = np.where(seen, position, position.max()).min(axis=1, keepdims=True)
    places, number = np.where(seen, position - first, 0).astype(np.int64), seen.sum(axis=1)
    spans = places.max(axis=1) + 1
    tried = np.flatnonzero((number >= _LEAST_COUNTS) & (spans <= _SPARSEST * number))
    halves = np.array([_quick_length(-(-x // 2)) for x in spans[tried].tolist()])
    errors = np.where(seen, errors.clip(-_CUT, _CUT), 0.0)
    errors -= seen * errors.sum(axis=1, keepdims=True) / np.maximum(number, 1)[:, None]
    for half in np.unique(halves).tolist():
        rows, size = tried[halves == half], 2 * _FINENESS * half
        cells = places[rows] + 2 * half * np.arange(len(rows))[:, None]
        filled = np.bincount(cells.ravel(), errors[rows].ravel(), 2 * half * len(rows))
        lines = _lines(_periodogram(filled.reshape(len(rows), -1), size))
        lowest, chance = _LEAST_CYCLES * size // spans[rows], _FALSE_LINES / spans[rows]
        tops, harmonics = _clearest(lines, lowest, chance)
        for i in np.flatnonzero(tops):
            own = rows[i], seen[rows[i]]
            out[rows[i]] = _length(counts[own], places[own], lines[i], tops[i], harmonics[i])
    return out

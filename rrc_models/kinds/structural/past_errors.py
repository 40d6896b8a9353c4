"""The shocks of paths: stretches of a series' own past one-step errors, as normal scores.

This is filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999). A stretch
keeps the runs of high or low counts that the filter did not foresee. Path i of every series takes
the same past times, so series err together as they have before, and none needs to know the others.
"""

import functools

import numpy as np

from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.support import Floats, Ints

_MOST_TIMES, _LEAST_TIMES = 400, 24  # A shorter past is filled up with independent shocks.
_STRETCHES = 8  # in the past. Fewer would make long sums too alike, as they share their errors.
# Of a second past time's errors. With one alone, a sum over series has a lump for each past time.
# This is the usual width of a kernel for a hundred of them. It changes no correlation.
_SECOND_SHARE = 0.45
# Of Student's law, which makes a path that is extreme at one step likelier to be so at others.
# This is the least whole number at which its squares still have a variance.
_FREEDOM = 5
_NARROWEST = 1e-12


@functools.lru_cache(maxsize=2)
def _shared(times: int, horizon: int, paths: int) -> Ints:
    """Return two past times for each (step, path), for all series alike."""
    rng, length = np.random.default_rng(0), times // _STRETCHES
    steps = np.arange(horizon)[:, None] + rng.integers(length, size=paths)
    starts = rng.integers(times, size=(horizon // length + 2, paths, 2)).transpose(2, 0, 1)
    return np.asarray((starts[:, steps // length, np.arange(paths)] + steps) % times)


def _evened(ends: Floats) -> Floats:
    """Return the ends (2, time) of each error's probability among all these errors. Only their
    order then matters, and a few wild ones do not drown what the others show."""
    below, upto = ends[0], np.maximum(ends[1], ends[0] + _NARROWEST)
    width = upto - below
    return np.array([((x[:, None] - below) / width).clip(0, 1).mean(axis=1) for x in (below, upto)])


def past_shocks(past: Floats, horizon: int, paths: int, rng: np.random.Generator) -> Floats:
    """Return (step, path) with variance 1, from the counts, means and variances (3, time).

    The first quarter's errors are a beginner's, and are left out.
    """
    from scipy import special

    counts, mean, variance = past[:, max(past.shape[1] // 4, past.shape[1] - _MOST_TIMES) :]
    ends = MATCHED.tail(counts - [[1], [0]], mean, variance, False)
    ends = np.pad(ends, ((0, 0), (max(_LEAST_TIMES - len(counts), 0), 0)), constant_values=np.nan)
    below, upto = _evened(np.where(np.isnan(ends), [[0.0], [1.0]], ends))
    times = _shared(len(below), horizon, paths)
    pit = below[times] + rng.random(times.shape) * (upto - below)[times]
    first, second = special.ndtri(pit.clip(_NARROWEST, 1 - _NARROWEST))
    shocks = np.sqrt(1 - _SECOND_SHARE**2) * first + _SECOND_SHARE * second
    # A scale that all series shared would raise all their skewed counts at once.
    return np.asarray(shocks * np.sqrt((_FREEDOM - 2) / rng.chisquare(_FREEDOM, paths)))

"""Peaks too sharp for a season's waves. One is an outbreak; one in most years is the calendar."""

import numpy as np

from rrc_models.support import Floats, Mask

_HIGH = 2.5  # a score that chance gives in 1 of 160 years
_MOST_YEARS = 2 / 3
_FEWEST_YEARS = 2


def recurring_excess(excess: Floats, score: Floats, same: Mask) -> tuple[Floats, Floats]:
    """Return the median and the variance of an excess that recurs at a step's place in its season,
    each (series, step), or 0.

    `excess` and `score` are (series, time) and NaN outside the baseline. `same` is (step, time).
    """
    median, variance = np.zeros((2, len(excess), len(same)))
    for step, times in enumerate(same):
        high, years = (x.sum(axis=1) for x in (score[:, times] > _HIGH, ~np.isnan(score[:, times])))
        rows = (high >= _FEWEST_YEARS) & (high >= _MOST_YEARS * years)
        if rows.any():
            own = excess[rows][:, times]
            median[rows, step] = np.nanmedian(own, axis=1)
            variance[rows, step] = np.nanvar(own, axis=1, ddof=1)
    return median, variance

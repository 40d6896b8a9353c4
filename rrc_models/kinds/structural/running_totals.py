"""Running totals, which the structural model describes by their steps."""

import numpy as np

from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats, Mask
from rrc_models.support.along_time import carried, lagged, last_places

from .kernels.setting_weights import HALF

_LEAST_RISES = 10  # Counts that merely grow seldom rise so often without a fall.
_TIES_A_RISE = 3  # A positive count that repeats exactly is a sign too, but a weaker one.
_RISES_A_FALL = 8  # A publisher corrects a total now and then,
_MOST_CORRECTED = 0.2  # and takes back at most this share of it.


def look_like_totals(values: Floats, sample: Mask) -> Mask:
    """Return which series have risen often in their sample, and all but never fallen."""
    values = np.where(sample, values, np.nan)
    change = values[:, 1:] - carried(values)[:, :-1]
    rises, falls = (change > 0).sum(axis=1), (change < 0).sum(axis=1)
    ties, change = ((change == 0) & (values[:, 1:] > 0)).sum(axis=1), np.nan_to_num(change)
    slight = -change.clip(max=0).sum(axis=1) <= _MOST_CORRECTED * change.clip(0).sum(axis=1)
    often = rises + ties / _TIES_A_RISE >= _LEAST_RISES + _RISES_A_FALL * falls
    return np.asarray(slight & often & (rises > 2 + 2 * falls))


def steps_of(values: Floats, totals: Mask) -> Floats:
    """Return the counts, with the steps in place of those series that are `totals`.

    A fall is a correction, and a step over a gap is several, so both are missing.
    """
    if not totals.any():
        return values
    steps = np.diff(values, axis=1, prepend=np.nan)
    return np.where(totals[:, None], np.where(steps >= 0, steps, np.nan), values)


def summed(values: Floats, totals: Mask, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the moments of the counts from those of `steps_of`. A first total is its own mean.

    Over a gap the steps' standard deviations are added, which is as wide as their sum can be.
    """
    if not totals.any():
        return mean, variance
    seen = ~np.isnan(values)
    last = lagged(last_places(seen), 1)

    def since_last(steps: Floats) -> Floats:
        sums = np.nan_to_num(steps, nan=HALF).cumsum(axis=1)
        return np.asarray(sums - np.take_along_axis(sums, last, axis=1))

    begun = seen.cumsum(axis=1) > seen
    total = np.where(begun, np.take_along_axis(values, last, axis=1) + since_last(mean), values)
    total = np.maximum(total, HALF * ~begun)
    spread = np.where(begun, since_last(np.sqrt(variance)) ** 2, total)
    spread = np.maximum(spread, rounding_variance(total) + 1e-6)
    return np.where(totals[:, None], total, mean), np.where(totals[:, None], spread, variance)


def added_up(paths: Floats, moments: Floats, last: float) -> tuple[Floats, Floats]:
    """Return a `Sampler`'s result for the totals, from that for their steps."""
    counts = last + paths[0].cumsum(axis=0)
    variance = np.append(moments[1, 0], counts[1:].var(axis=1))
    mean = last + moments[0].cumsum()
    variance = np.maximum(variance, rounding_variance(mean))
    return np.stack([counts, counts - paths[0] + paths[1], paths[2]]), np.stack([mean, variance])

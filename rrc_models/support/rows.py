"""Values along time, in arrays of the shape (series, time)."""

from typing import TypeVar

import numpy as np

from rrc_models.support.arrays import Floats, Ints, Mask

Rows = TypeVar("Rows", Floats, Ints)


def last_places(present: Mask) -> Ints:
    """Return at each time the latest position so far that is present, or 0."""
    return np.maximum.accumulate(np.where(present, np.arange(present.shape[1]), 0), axis=1)


def carried(values: Floats) -> Floats:
    """Return the values with the last one carried over each run of NaN."""
    return np.take_along_axis(values, last_places(~np.isnan(values)), axis=1)


def lagged(values: Rows, steps: int) -> Rows:
    """Return the values of some steps before. The first value stands for earlier ones."""
    return values[:, np.maximum(np.arange(values.shape[1]) - steps, 0)]


def discounted(values: Floats, memory: float) -> Floats:
    """Return the running sums in which a value is worth `memory` times less each step. NaN is 0."""
    from scipy.signal import lfilter

    values = np.nan_to_num(values)
    return np.asarray(lfilter([1.0], [1.0, -memory], values, axis=1)) if values.size else values


def recent_mean(values: Floats, memory: float) -> Floats:
    """Return the discounted running mean of the values that are there, or NaN before the first."""
    weight = discounted(1.0 * ~np.isnan(values), memory)
    return np.asarray(discounted(values, memory) / np.where(weight > 1e-250, weight, np.nan))

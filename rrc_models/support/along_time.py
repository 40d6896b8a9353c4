"""Values along time, in arrays of the shape (series, time)."""

from typing import TypeVar

import numpy as np

from rrc_models.support.arrays import Floats, Ints, Mask

Rows = TypeVar("Rows", Floats, Ints)
FIRST_FEW = 10  # the counts whose mean stands for the time before the sample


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


def spans(present: Mask) -> Ints:
    """Return each series' first observed position, and one past its last."""
    span = np.empty((len(present), 2), dtype=np.int64)
    span[:, 0] = present.argmax(axis=1)
    span[:, 1] = present.shape[1] - present[:, ::-1].argmax(axis=1)
    return span


def first_level(values: Floats) -> Floats:
    """Return the mean of each series' first few values.

    They are moved to the front first. Summed where they stand, their order of addition, and so the
    last bit, would depend on whether any other series of the block has a gap.
    """
    head = values[:, :FIRST_FEW]
    if np.isnan(head).any():
        order = np.argsort(np.isnan(values), axis=1, kind="stable")[:, :FIRST_FEW]
        head = np.take_along_axis(values, order, axis=1)
    present = ~np.isnan(head)
    total = np.ascontiguousarray(np.where(present, head, 0.0)).sum(axis=1)
    return np.asarray(total / np.maximum(present.sum(axis=1), 1))


def used_terms(values: Floats, skip: int) -> Mask:
    """Return which terms are in the sums: those observed, after the first `skip` steps."""
    used = ~np.isnan(values)
    if used[:, :1].all():
        used[:, :skip] = False
        return used
    later: Mask = np.arange(values.shape[1]) >= used.argmax(axis=1)[:, None] + skip
    return used & later


def fitted_terms(values: Floats, skip: int, nobs: Ints) -> Mask:
    """Return the `used_terms` that a fit rests on: its first `nobs`, before any `update`."""
    used = used_terms(values, skip)
    return np.asarray(used & (used.cumsum(axis=1) <= nobs[:, None]))


def launched(values: Floats) -> Floats:
    """Return the counts with NaN before each series' first one above zero."""
    return np.where(np.logical_or.accumulate(values > 0, axis=1), values, np.nan)

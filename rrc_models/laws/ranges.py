"""Laws met by counts of which some are only ranges: (2, ...) bounds, NaN where there is none."""

import numpy as np

from rrc_models.kernels import range_law
from rrc_models.kernels.jit import address_of
from rrc_models.kernels.range_law import EXPECTED, HIDDEN, LOG_MASS, NO_RANGES, ROWS, Ranges
from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.support import Floats


def for_kernels(bounds: Floats | None) -> Ranges:
    """Return one series' ranges as a filter's kernel takes them."""
    if bounds is None:
        return NO_RANGES
    address = address_of(range_law.score_ranges)
    return Ranges(np.array(bounds, order="C"), address, np.empty(ROWS), np.empty(ROWS))


def within(ranges: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return (3, ...): each range's log mass under the matched law, and the mean and the variance
    within it. They are NaN where there is no range, or no law."""
    low, high, mean, variance = np.broadcast_arrays(*ranges, mean, variance)
    out, where = np.full((3, *low.shape), np.nan), ~np.isnan(low + mean + variance)
    if where.any():
        rows = np.stack([x[where] for x in (low, mean, variance, low, high)])
        found = np.empty((ROWS, rows.shape[1]))
        range_law.score_all(address_of(range_law.score_ranges), rows, found)
        out[:, where] = found[[LOG_MASS, EXPECTED, HIDDEN]]
    return out


def log_mass(values: Floats, ranges: Floats | None, mean: Floats, variance: Floats) -> Floats:
    """Return the log probability of each count, or of its range, under the matched law."""
    logs = MATCHED.log_pmf(values, mean, variance)
    if ranges is None:
        return logs
    return np.where(np.isnan(ranges[0] + values), logs, within(ranges, mean, variance)[0])

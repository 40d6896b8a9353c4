"""The naive and the seasonal naive forecast, as laws."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rrc_models.support import Floats, Ints
from rrc_models.support.along_time import carried, lagged
from rrc_models.timeline.clock import clock_of, row_numbers, rows_in


def _last_alike(place: Ints, lead: int) -> Ints:
    """Return for each row the last one of its place that is at least `lead` earlier, or -1."""
    keys = place * len(place) + np.arange(len(place))
    order = np.argsort(keys)
    at = np.searchsorted(keys[order], keys - lead, side="right") - 1
    return np.where((at >= 0) & (place[order[at]] == place), order[at], -1)


def baseline(
    values: Floats, sizes: Sequence[int], windows: Ints, period: int, signed: bool, time: pd.Index
) -> dict[str, Floats]:
    """Return the moments and the components, as (series, origin and horizon), of a naive forecast.

    `windows` are (origin, horizon, 2): the steps after its origin that each target adds up. A
    step's mean is the last count of the same season, or the last count before a season has passed.
    A target's variance is its mean squared error so far. A mean of 0 would make every other count
    impossible, so the law's mean is then 1 / (2 (n + 1)). A season of business days is the week,
    whether it is given as 5 or 7, and whether or not holidays have rows.
    """
    period = round(rows_in(period, clock_of(time)))
    place = row_numbers(period, time) % period
    last, known = carried(values), np.array(sizes)
    mean, variance = np.zeros((2, len(values), *windows.shape[:2]))
    for start, stop in np.unique(windows.reshape(-1, 2), axis=0).tolist():
        origins, horizons = np.nonzero((windows == [start, stop]).all(axis=2))
        ends, errors = known[origins] - 1, np.zeros(values.shape)
        for h in range(start + 1, stop + 1):
            earlier = _last_alike(place, h)
            source = np.where(earlier[ends + h] >= 0, earlier[ends + h], ends)
            mean[:, origins, horizons] += np.nan_to_num(last[:, source])
            errors += lagged(np.where(earlier >= 0, values - last[:, earlier], np.nan), stop - h)
        count = (~np.isnan(errors)).cumsum(axis=1)[:, ends]
        total = np.nancumsum(errors**2, axis=1)[:, ends]
        # One more error, of a Poisson count's size, keeps the variance above zero.
        total += np.abs(mean[:, origins, horizons]) + 1
        variance[:, origins, horizons] = total / (count + 1)
    centre = mean if signed else np.maximum(mean, 0.5 / (known[:, None] + 1))
    shape = (len(values), windows.size // 2)
    return {
        "cond_mean": mean.reshape(shape),
        "cond_variance": variance.reshape(shape),
        "component_weight": np.ones((*shape, 1)),
        "component_mean": centre.reshape(*shape, 1),
        "component_variance": variance.reshape(*shape, 1),
    }

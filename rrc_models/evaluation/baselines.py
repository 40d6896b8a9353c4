"""The naive and the seasonal naive forecast, as laws."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rrc_models.support import Floats, Ints
from rrc_models.support.along_time import carried
from rrc_models.timeline.clock import clock_of, row_numbers, rows_in


def _last_alike(place: Ints, lead: int) -> Ints:
    """Return for each row the last one of its place that is at least `lead` earlier, or -1."""
    keys = place * len(place) + np.arange(len(place))
    order = np.argsort(keys)
    at = np.searchsorted(keys[order], keys - lead, side="right") - 1
    return np.where((at >= 0) & (place[order[at]] == place), order[at], -1)


def baseline(
    values: Floats,
    sizes: Sequence[int],
    horizons: list[int],
    period: int,
    signed: bool,
    time: pd.Index | None = None,
) -> dict[str, Floats]:
    """Return the moments and the components, as (series, origin and horizon), of a naive forecast.

    Its mean is the last count of the same season, or the last count before a season has passed. Its
    variance is its mean squared error so far. A mean of 0 would make every other count impossible,
    so the law's mean is then 1 / (2 (n + 1)). With `time`, a season of business days is the week,
    whether it is given as 5 or 7, and whether or not holidays have rows.
    """
    time = pd.RangeIndex(values.shape[1]) if time is None else time
    period = round(rows_in(period, clock_of(time)))
    place = row_numbers(period, time) % period
    last = carried(values)
    filled, known = np.nan_to_num(last), np.array(sizes)
    mean, variance = np.empty((2, len(values), len(known), len(horizons)))
    for j, h in enumerate(horizons):
        earlier = _last_alike(place, h)
        source = earlier[known - 1 + h]
        mean[:, :, j] = filled[:, np.where(source >= 0, source, known - 1)]
        errors = np.where(earlier >= 0, values - last[:, earlier], np.nan) ** 2
        count = (~np.isnan(errors)).cumsum(axis=1)[:, known - 1]
        total = np.nancumsum(errors, axis=1)[:, known - 1]
        # One more error, of a Poisson count's size, keeps the variance above zero.
        variance[:, :, j] = (total + np.abs(mean[:, :, j]) + 1) / (count + 1)
    centre = mean if signed else np.maximum(mean, 0.5 / (known[:, None] + 1))
    shape = (len(values), len(known) * len(horizons))
    return {
        "cond_mean": mean.reshape(shape),
        "cond_variance": variance.reshape(shape),
        "component_weight": np.ones((*shape, 1)),
        "component_mean": centre.reshape(*shape, 1),
        "component_variance": variance.reshape(*shape, 1),
    }

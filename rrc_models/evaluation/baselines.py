"""The naive and the seasonal naive forecast, as laws."""

import numpy as np

from rrc_models.support import Floats


def _carried_forward(values: Floats) -> Floats:
    places = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    return np.take_along_axis(values, np.maximum.accumulate(places, axis=1), axis=1)


def baseline(
    values: Floats, sizes: range, horizons: list[int], period: int, signed: bool
) -> dict[str, Floats]:
    """Return the moments and the components, as (series, origin and horizon), of a naive forecast.

    Its mean is the last count of the same season, or the last count before a season has passed. Its
    variance is its mean squared error so far. A mean of 0 would make every other count impossible,
    so the law's mean is then 1 / (2 (n + 1)).
    """
    carried = _carried_forward(values)
    filled, known = np.nan_to_num(carried), np.array(sizes)
    mean, variance = np.empty((2, len(values), len(known), len(horizons)))
    for j, h in enumerate(horizons):
        back = period * -(-h // period)
        source = known - 1 + h - back
        mean[:, :, j] = filled[:, np.where(source >= 0, source, known - 1)]
        errors = np.full_like(values, np.nan)
        errors[:, back:] = (values[:, back:] - carried[:, :-back]) ** 2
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

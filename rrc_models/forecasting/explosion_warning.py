"""The warning for forecasts that leave the range of their counts far behind."""

import numpy as np

from rrc_models.results.parallel import in_worker
from rrc_models.support import Floats, warn

_WARNING_RANGE = 1000.0  # times the largest count


def largest_count(values: Floats) -> Floats:
    """Return one more than each series' largest count."""
    high, low = (f.reduce(values, axis=1) for f in (np.fmax, np.fmin))  # `abs` would copy them all.
    return np.asarray(1 + np.maximum(high, -low))


def warn_of_explosions(counts: Floats, mean: Floats, variance: Floats) -> None:
    """Give one warning for all series whose forecast explodes. Each array is (series, time)."""
    reach = (np.abs(mean) + np.sqrt(variance)).max(axis=1)
    exploded = reach > _WARNING_RANGE * largest_count(counts)
    if exploded.any() and not in_worker.get():
        warn(
            f"The forecast's mean or spread explodes for {exploded.sum()} of {len(mean)} series: "
            "the fitted model is not stable that far ahead. Use a shorter horizon, rrc.auto, "
            "or space='absolute' with fixed={'tau': 0.5}."
        )

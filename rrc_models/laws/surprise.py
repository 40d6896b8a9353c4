"""A higher mean that leaves the median alone: a rare, large count."""

import numpy as np

from rrc_models.laws.mixture import pooled
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats

SURPRISE_CHANCE = 0.025
_SHAPE = 2.0  # A surprise's size varies as a gamma law of this shape does.


def with_surprise(laws: Floats, lack: Floats) -> Floats:
    """Return mixtures (3, series, time, component) with one more component, which adds `lack`."""
    chance, excess = np.where(lack > 0, SURPRISE_CHANCE, 0.0), lack / SURPRISE_CHANCE
    mean, variance = pooled(*laws)
    spread = np.maximum(variance + excess + excess**2 / _SHAPE, rounding_variance(mean + excess))
    ordinary = np.stack([laws[0] * (1 - chance[..., None]), *laws[1:]])
    return np.concatenate([ordinary, np.stack([chance, mean + excess, spread])[..., None]], axis=3)

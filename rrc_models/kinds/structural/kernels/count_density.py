"""How probable a count is under some mean, judged by its negative binomial deviance."""

import math
from typing import NamedTuple

from rrc_models.kernels.jit import hot, inline

from .constants import TINY_SINGLE
from .vector_lanes import Lanes, each, exp, if_below, larger, log, smaller, sqrt

_FARTHEST = 80.0  # a squared error; a smaller density would soon be a slow denormal number


class Count(NamedTuple):
    """A count, as a setting sees it whose variance is scale (mu + relative mu^2)."""

    y: float
    relative: Lanes
    scale: Lanes
    outlier: Lanes  # its probability of being one, before it is seen


@inline
def _log_ratio(ratio: Lanes, excess: Lanes) -> Lanes:
    """Return the log of ratio = 1 + excess. Taylor's series keeps the digits of a small excess."""
    series = excess * (1.0 - excess * (1 / 2 - excess * (1 / 3 - 0.25 * excess)))
    return if_below(excess * excess, 1e-3, series, log(ratio + TINY_SINGLE))


@inline
def scale_at(count: Count, mean: Lanes) -> Lanes:
    """Return the scale, but so large that the variance at this mean is at least Poisson's."""
    return larger(count.scale, 1.0 / (1.0 + count.relative * mean))


@hot
def ordinary(count: Count, mean: Lanes, wider: Lanes) -> tuple[Lanes, Lanes]:
    """Return the deviance from a mean, and the density of being no outlier and having its root.

    That root is taken as normal, with a variance that is `wider` times the usual one.
    """
    y, size = count.y, 1.0 / count.relative
    ratio, error = (y + size) / (mean + size), (y - mean) / (mean + size)
    deviance = each(0.0)
    if y > 0:
        inverse = 1.0 / (mean * ratio)
        deviance = y * _log_ratio(y * inverse, size * error * inverse)
    deviance = 2.0 * larger(deviance - size * _log_ratio(ratio, error), 0.0)
    variance = scale_at(count, mean) * wider
    density = exp(-0.5 * smaller(deviance / variance, _FARTHEST)) / sqrt(2 * math.pi * variance)
    return deviance, (1.0 - count.outlier) * density


@inline
def cauchy(deviance: Lanes, square: Lanes) -> Lanes:
    """Return the density of the deviance's root under Cauchy's law with this squared scale."""
    return sqrt(square) / (math.pi * (square + deviance))

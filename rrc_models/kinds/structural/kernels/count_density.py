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
    size: Lanes  # 1 / relative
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


@inline
def ordinary_inline(count: Count, mean: Lanes, precision: Lanes) -> tuple[Lanes, Lanes]:
    """`ordinary`, for the one loop that calls it most. Divisions are slow, so it shares them."""
    y, size = count.y, count.size
    per_total = 1.0 / (mean + size)
    ratio, error = (y + size) * per_total, (y - mean) * per_total
    deviance = each(0.0)
    if y > 0:
        inverse = 1.0 / (mean * ratio)
        deviance = y * _log_ratio(y * inverse, size * error * inverse)
    deviance = 2.0 * larger(deviance - size * _log_ratio(ratio, error), 0.0)
    precision /= larger(count.scale, size * per_total)  # `scale_at`
    density = exp(-0.5 * smaller(deviance * precision, _FARTHEST)) * sqrt(
        precision * (0.5 / math.pi)
    )
    return deviance, (1.0 - count.outlier) * density


@hot
def ordinary(count: Count, mean: Lanes, precision: float) -> tuple[Lanes, Lanes]:
    """Return the deviance from a mean, and the density of being no outlier and having its root.

    That root is taken as normal, with `precision` times the usual precision.
    """
    return ordinary_inline(count, mean, each(precision))


@inline
def cauchy(deviance: Lanes, square: Lanes) -> Lanes:
    """Return the density of the deviance's root under Cauchy's law with this squared scale."""
    return sqrt(square) / (math.pi * (square + deviance))

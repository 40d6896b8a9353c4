"""The transform that maps any point z onto parameters within their bounds, one parameter at a time.

The lags' coefficients share a budget, since their sum must stay below 1. So each one's interval
depends on those before it, and a sampler never meets the wall of a unit root.
"""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import entry, leaf
from rrc_models.support import Floats, Ints

LOW, HIGH, ROOM = range(3)
_INSIDE, _GAP = 0.05, 0.1  # A start is this share inside its interval, or so far from one bound.


class Transform(NamedTuple):
    order: Ints  # the free parameters in the order of z, with the lags' coefficients first
    bounds: Floats  # (parameter, 3); ROOM is what a coefficient and the earlier ones may sum to
    shear: Floats  # (parameter, parameter): the share of earlier parameters that is added to z
    absolute: bool  # whether the budget counts absolute values


@leaf
def _interval(transform: Transform, j: int, theta: Floats) -> tuple[float, float, float]:
    """Return the interval of coordinate j's parameter, and the shear's shift."""
    i = transform.order[j]
    room, shift = transform.bounds[i, ROOM], 0.0
    for earlier in transform.order[:j]:
        room -= abs(theta[earlier]) if transform.absolute else theta[earlier]
        shift += transform.shear[i, earlier] * theta[earlier]
    low = max(transform.bounds[i, LOW], -room) if transform.absolute else transform.bounds[i, LOW]
    return low, min(transform.bounds[i, HIGH], room), shift


@leaf
def constrain(transform: Transform, z: Floats, theta: Floats) -> float:
    """Write the free parameters into theta, and return the log of the Jacobian."""
    total = 0.0
    for j in range(len(z)):
        low, high, shift = _interval(transform, j, theta)
        value = w = z[j] + shift
        if low > -np.inf and high < np.inf:
            value = low + (high - low) / (1.0 + math.exp(-w))
            total += math.log(high - low) - abs(w) - 2.0 * math.log1p(math.exp(-abs(w)))
        elif low > -np.inf or high < np.inf:
            value = low + math.exp(w) if low > -np.inf else high - math.exp(w)
            total += w
        theta[transform.order[j]] = value
    return total


@leaf
def pull_back(transform: Transform, z: Floats, theta: Floats, slope: Floats, out: Floats) -> None:
    """Turn a `slope` in theta, which is used up, into one in z that includes the Jacobian's."""
    for j in range(len(z) - 1, -1, -1):
        i = transform.order[j]
        low, high, shift = _interval(transform, j, theta)
        by_w, by_low, by_high = slope[i], slope[i], slope[i]
        if low > -np.inf and high < np.inf:
            share, width = 1.0 / (1.0 + math.exp(-z[j] - shift)), high - low
            by_w = slope[i] * width * share * (1.0 - share) + 1.0 - 2.0 * share
            by_low, by_high = slope[i] * (1.0 - share) - 1.0 / width, slope[i] * share + 1.0 / width
        elif low > -np.inf or high < np.inf:
            by_w = slope[i] * (theta[i] - (low if low > -np.inf else high)) + 1.0
        by_room = by_high * (high < transform.bounds[i, HIGH])
        by_room -= by_low * (low > transform.bounds[i, LOW])
        for earlier in transform.order[:j]:
            sign = -1.0 if transform.absolute and theta[earlier] < 0 else 1.0
            slope[earlier] += by_w * transform.shear[i, earlier] - by_room * sign
        out[j] = by_w


@entry
def parameters_at(transform: Transform, z: Floats, theta: Floats) -> None:
    """Apply `constrain` to each row."""
    for row in range(len(z)):
        constrain(transform, z[row], theta[row])


@entry
def point_near(transform: Transform, theta: Floats, z: Floats) -> None:
    """Fill z with the point of theta, which is first moved well inside its bounds."""
    for j in range(len(z)):
        low, high, shift = _interval(transform, j, theta)
        w = theta[transform.order[j]]
        if low > -np.inf and high < np.inf:
            share = min(max((w - low) / (high - low), _INSIDE), 1.0 - _INSIDE)
            w = math.log(share / (1.0 - share))
        elif low > -np.inf or high < np.inf:
            gap = w - low if low > -np.inf else high - w
            w = math.log(gap if gap > 0 else _GAP)
        z[j] = w - shift
        constrain(transform, z[: j + 1], theta)

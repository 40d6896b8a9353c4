"""The paper's two random roundings, and the step kappa that the second of them rounds."""

import math

import numpy as np

from rrc_models.kernels.jit import entry, inline
from rrc_models.kernels.variance import power, rounding_variance
from rrc_models.support import Floats

_ONE = 1.0 + 1e-9  # up to rounding


@inline
def round_first(x: float, u: float) -> float:
    """Round x at random, keeping its mean (equation 2.1)."""
    below = np.floor(x)
    return float(below + (u >= 1.0 + below - x and x > below))


@inline
def round_second(x: float, u: float) -> float:
    """Round the root of x at random, keeping the mean of its square (equation 2.2)."""
    below = np.floor(math.sqrt(x))
    return float(below + (u >= ((below + 1.0) ** 2 - x) / (2.0 * below + 1.0) and x > below**2))


@entry
def round_values(second: bool, x: Floats, u: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = round_second(x[i], u[i]) if second else round_first(x[i], u[i])


@inline
def kappa(share: float, mu: float, tau: float, d: float, rounded: float) -> float:
    """Return kappa given the rounded mean, such that its expectation is D.

    For the paper's structures this is their kappa. A structure whose D exceeds V_tau scales the
    squared rounded mean instead, which keeps counts non-negative up to D = V_1.
    """
    if rounded == 0:
        return 0.0
    below = np.floor(mu)
    v = (1.0 + below - mu) * power(below, tau)[0] + (mu - below) * power(below + 1.0, tau)[0]
    if d - share * mu <= (1.0 - share) * v * _ONE:
        value = share * rounded + max(d - share * mu, 0.0) / v * power(rounded, tau)[0]
        return min(value, rounded * rounded)
    ratio = d / (mu * mu + rounding_variance(mu))
    return min(ratio, 1.0) * rounded * rounded if ratio <= _ONE else np.nan


@entry
def kappa_values(
    share: float, mu: Floats, tau: float, d: Floats, rounded: Floats, out: Floats
) -> None:
    for i in range(len(out)):
        out[i] = kappa(share, mu[i], tau, d[i], rounded[i])

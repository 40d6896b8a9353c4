"""The mean and variance of future counts, from simulated paths with control variates.

The control is the part of a path's mean that a linear model would give it: C = sum varpi_i e_{t-i}
over its past errors e. Its mean is 0 and its variance is sum varpi_i^2 E(v_{t-i}). Where the model
is linear the mean is C plus a constant, so its expectation and variance come out exact. The
expected one-step variance E(v) is corrected likewise, by its regression on the mean and its
square, which is exact for a variance that is quadratic in the mean.
"""

import numpy as np

from rrc_models.kernels.jit import entry, summing
from rrc_models.support import Floats

from .paths import COUNTS, FEEDS, MEANS, STATES, VARIANCES
from .recursion import MeanKernel, fill

_FADED, _COLLINEAR = 1e-20, 1e-9  # a squared weight; what is left of the square beside the mean


@summing
def _average(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] - x[0]
    return float(x[0] + total / len(x))


@summing
def _covariance(a: Floats, b: Floats) -> float:
    mean_a, mean_b, total = _average(a), _average(b), 0.0
    for i in range(len(a)):
        total += (a[i] - mean_a) * (b[i] - mean_b)
    return total / len(a)


@entry
def path_moments(mean: MeanKernel, theta: Floats, linear: bool, paths: Floats, out: Floats) -> None:
    """Fill out, (2, time), from the output of `walk`. Without `linear`, use plain averages."""
    lags, p1, pad = mean.lags, mean.p1, mean.pad
    steps, count = paths.shape[1], paths.shape[2]
    past = np.zeros((2, pad, count + 1))  # C + e and C; the last lane follows one unit error
    control, square = np.empty(count + 1), np.empty(count)
    weights, expected, reach = np.zeros(steps), np.empty(steps), 0
    for t in range(steps):
        y, mu, v, now = paths[COUNTS, t], paths[MEANS, t], paths[VARIANCES, t], t % pad
        fill(control, 0.0)
        for i in range(len(lags) if linear else 0):
            earlier = past[FEEDS if i < p1 else STATES, now - lags[i]]
            for s in range(count + 1):
                control[s] += theta[1 + i] * earlier[s]
        for s in range(count + 1):
            past[STATES, now, s] = control[s]
            past[FEEDS, now, s] = control[s] + (y[s] - mu[s] if s < count else 1.0 * (t == 0))
        weights[t] = control[count] ** 2
        reach = t if weights[t] > _FADED else reach
        level, spread = _average(mu), _covariance(mu, mu)
        true_level, true_spread, expected[t] = level, spread, _average(v)
        seen = _covariance(control[:count], control[:count])
        if seen > 0 and spread > 0:
            known = 0.0
            for i in range(1, reach + 1):
                known += weights[i] * expected[t - i]
            slope = _covariance(mu, control[:count]) / seen
            true_level -= slope * _average(control[:count])
            true_spread = max(spread - slope * slope * seen, 0.0) + slope * slope * known
            for s in range(count):
                square[s] = (mu[s] - level) ** 2
            skew = _covariance(square, mu) / spread
            rest = _covariance(square, square) - skew * skew * spread
            by_mu, by_square = _covariance(v, mu) / spread, 0.0
            if rest > _COLLINEAR * spread * spread:
                by_square = (_covariance(v, square) - by_mu * skew * spread) / rest
            shift = true_level - level
            excess = true_spread + shift**2 - spread
            change = (by_mu - by_square * skew) * shift + by_square * excess
            expected[t] = max(expected[t] + change, 0.5 * expected[t])
        out[0, t], out[1, t] = true_level, expected[t] + true_spread

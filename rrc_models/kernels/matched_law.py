"""The matched law: a law on the counts with a given mean and variance.

Above the Poisson variance it is negative binomial. Below, it mixes the Poisson law, which keeps
every count possible, with two neighbouring binomial laws of the same mean. The narrowest
"binomial" is the law on the two integers around the mean, whose variance is the floor R(mu).

Probabilities use Loader's saddle-point form, which keeps its accuracy for counts in the billions.
"""

import math
from typing import Any

import numba
import numpy as np

from rrc_models.kernels.jit import entry, inline, inner, leaf
from rrc_models.kernels.variance import rounding_variance
from rrc_models.support import Floats

LOG_2PI = math.log(2.0 * math.pi)
POISSON_BAND = 1e-13  # A variance this close to the mean, relatively, is the Poisson variance.
SMALL_SIZE = 1e-20  # Below it, a negative binomial mass above zero is proportional to the size.
_SERIES_FROM, _SLOPE_SERIES_FROM = 16, 10.0  # where Stirling's series has all digits
_FEW, _PLAIN_LEAST, _PLAIN_SIZE = 12, 1e-8, 1e3  # the range in which plain products are exact
NO_UNDERFLOW, _TAYLOR, _LARGEST_RATE = 1e-280, 1e-4, 1e18  # The last is NumPy's limit for Poisson.
_STIRLING = np.array(
    [0.0] + [math.lgamma(k + 1) - (k + 0.5) * math.log(k) + k - LOG_2PI / 2 for k in range(1, 16)]
)


@leaf
def _stirling_error(x: float) -> float:
    """log(x!) minus Stirling's formula."""
    if x >= _SERIES_FROM:
        z = 1.0 / (x * x)
        return (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188))))) / x
    if x == int(x):
        return float(_STIRLING[int(x)])
    return math.lgamma(x + 1.0) - (x + 0.5) * math.log(x) + x - LOG_2PI / 2


@leaf
def _stirling_slope(x: float) -> float:
    """The derivative of `_stirling_error`."""
    shifted, total = x, 0.0
    while shifted < _SLOPE_SERIES_FROM:
        total -= 1.0 / shifted
        shifted += 1.0
    if shifted > x:
        total += math.log(shifted / x) + 0.5 / x - 0.5 / shifted
    z = 1.0 / (shifted * shifted)
    return total - z * (1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z * (1 / 132)))))


@inline
def _log_ratio(expected: float, x: float, difference: float) -> float:
    """log(expected / x), given also expected - x without cancellation."""
    if abs(difference) < 0.5 * x:
        return math.log1p(difference / x)
    return math.log(expected / x) if expected > NO_UNDERFLOW else math.log(expected) - math.log(x)


@leaf
def _log_poisson(y: float, mu: float) -> float:
    if y == 0:
        return -mu
    deviance = y * _log_ratio(mu, y, mu - y) + (y - mu)
    return deviance - _stirling_error(y) - 0.5 * (LOG_2PI + math.log(y))


@leaf
def _log_negative_binomial(y: float, mu: float, size: float) -> float:
    if y == 0:
        return -size * math.log1p(mu / size)
    total = (y + size) / (mu + size)
    gap = size * (y - mu) / (size + mu)
    deviance = y * _log_ratio(mu * total, y, -gap) + size * _log_ratio(size * total, size, gap)
    stirling = _stirling_error(y + size) - _stirling_error(y) - _stirling_error(size)
    return deviance + stirling - 0.5 * (LOG_2PI + math.log(y * (1.0 + y / size)))


@leaf
def _log_small_size(y: float, mu: float, variance: float) -> float:
    """The negative binomial law below SMALL_SIZE, in logs, as the size itself may underflow."""
    log_size = 2.0 * math.log(mu) - math.log(variance - mu)
    if y == 0:
        return -math.exp(log_size) * (math.log(variance) - math.log(mu))
    return log_size - math.log(y) + y * _log_ratio(variance - mu, variance, -mu)


@leaf
def _binomial(y: float, mu: float, trials: float) -> tuple[float, float]:
    """Return the log probability and its slope in mu. With trials <= mu it is the floor law."""
    if trials <= mu:
        fraction = mu - trials
        if y == trials:
            return math.log1p(-fraction), -1.0 / (1.0 - fraction)
        if y == trials + 1 and fraction > 0:
            return math.log(fraction), 1.0 / fraction
        return -np.inf, 0.0
    if y > trials:
        return -np.inf, 0.0
    rest = trials - y
    value = y * _log_ratio(mu, y, mu - y) if y > 0 else 0.0
    value += rest * _log_ratio(trials - mu, rest, y - mu) if rest > 0 else 0.0
    if y > 0 and rest > 0:
        value += _stirling_error(trials) - _stirling_error(y) - _stirling_error(rest)
        value -= 0.5 * (LOG_2PI + math.log(y * rest / trials))
    return value, y / mu - rest / (trials - mu)


@leaf
def narrow_parts(mu: float, variance: float) -> tuple[float, float, float]:
    """Return (rho, N, a) for a variance below the mean.

    rho is the variance's place between the floor (0) and the mean (1). The Poisson law has weight
    rho^3; of the rest, Binomial(N) has the share a and Binomial(N + 1) the share 1 - a.
    """
    floor = rounding_variance(mu)
    room = np.floor(mu) + (mu - np.floor(mu)) ** 2  # mu - R(mu)
    rho = min(max((variance - floor) / room, 0.0), 1.0)
    spread = 1.0 + rho + rho * rho
    if mu < 1:
        trials = np.floor(spread)
        return rho, trials, trials * ((trials + 1.0) / spread - 1.0)
    wanted = floor + room * rho * (1.0 + rho) / spread
    trials = max(np.floor(mu * (mu / room) * spread), np.floor(mu))
    low = floor if trials <= mu else mu * (trials - mu) / trials
    high = mu * (trials + 1.0 - mu) / (trials + 1.0)
    share = (high - wanted) / (high - low) if high > low else 1.0
    return rho, trials, min(max(share, 0.0), 1.0)


@leaf
def _narrow(y: float, mu: float, variance: float) -> tuple[float, float, float]:
    """Return log p and its slopes in the mean and the variance, below the Poisson variance."""
    rho, trials, a = narrow_parts(mu, variance)
    log_p = _log_poisson(y, mu)
    log_l, l_mu = _binomial(y, mu, trials)
    log_u, u_mu = _binomial(y, mu, trials + 1.0)
    top = max(log_p, log_l, log_u)
    p, low, up = math.exp(log_p - top), math.exp(log_l - top), math.exp(log_u - top)
    w = rho**3
    rest = a * low + (1.0 - a) * up
    total = w * p + (1.0 - w) * rest
    if not total > 0:
        return -np.inf, 0.0, 0.0
    # In terms of deficits, mu minus a variance: a = (wanted - upper) / (lower - upper).
    fraction = mu - np.floor(mu)
    room, room_mu = np.floor(mu) + fraction * fraction, 2.0 * fraction
    spread = 1.0 + rho + rho * rho
    lower, lower_mu = (room, room_mu) if trials <= mu else (mu * mu / trials, 2.0 * mu / trials)
    upper, upper_mu = mu * mu / (trials + 1.0), 2.0 * mu / (trials + 1.0)
    by_a = (1.0 - w) * (low - up) / (lower - upper) if lower > upper else 0.0
    by_rho = 3.0 * rho * rho * (p - rest) - by_a * room * (1.0 + 2.0 * rho) / spread**2
    by_mu = w * p * (y / mu - 1.0) + (1.0 - w) * (a * low * l_mu + (1.0 - a) * up * u_mu)
    by_mu += by_a * (room_mu / spread - upper_mu - a * (lower_mu - upper_mu))
    by_mu += by_rho * ((1.0 - rho) * room_mu - 1.0) / room
    return top + math.log(total), by_mu / total, by_rho / room / total


@leaf
def log_probability(y: float, mu: float, variance: float) -> float:
    """log P(X = y) under the matched law."""
    if mu != mu or variance != variance or y != y:
        return np.nan
    if y < 0 or y != np.floor(y) or y == np.inf or mu <= 0:
        return 0.0 if y == 0 else -np.inf
    excess = (variance - mu) / mu
    if excess > POISSON_BAND:
        if mu / excess < SMALL_SIZE:
            return _log_small_size(y, mu, variance)
        return _log_negative_binomial(y, mu, mu / excess)
    if excess >= -POISSON_BAND or mu < POISSON_BAND:  # So small a mean has its floor in the band.
        return _log_poisson(y, mu)
    return _narrow(y, mu, variance)[0]


@leaf
def scored(y: float, mu: float, variance: float) -> tuple[float, float, float]:
    """Return log p, its slope in mu at a constant shape, and its slope in the variance.

    The shape is (variance - mu) / mu^2. Holding it keeps the two slopes uncorrelated.
    """
    excess = (variance - mu) / mu
    if excess < -POISSON_BAND:
        value, by_mu, by_variance = _narrow(y, mu, variance)
        return value, by_mu + by_variance * (2.0 * variance / mu - 1.0), by_variance
    if excess <= POISSON_BAND:
        return _log_poisson(y, mu), y / mu - 1.0, ((y - mu) ** 2 - y) / (2.0 * mu * mu)
    size = mu / excess
    if y <= _FEW and _PLAIN_LEAST < size < _PLAIN_SIZE and mu > _PLAIN_LEAST:  # It is quicker.
        shrink, product, by_size = math.log1p(excess), 1.0, (mu - y) / (size + mu)
        for k in range(int(y)):
            product *= (size + k) * mu / ((k + 1) * (size + mu))
            by_size += 1.0 / (size + k)
        value = (math.log(product) if y else 0.0) - size * shrink
        return value, (y - mu) / variance, (shrink - by_size) / (excess * excess)
    z = (y - mu) / (size + mu)
    if abs(z) < _TAYLOR:
        by_size = -z * z * (0.5 - z * (1 / 3 - z / 4))
    else:
        by_size = math.log((size + y) / (size + mu)) - z
    if y > 0:
        by_size += _stirling_slope(y + size) - _stirling_slope(size) + y / (2 * size * (y + size))
    return _log_negative_binomial(y, mu, size), (y - mu) / variance, -by_size / (excess * excess)


def score_rows(n: int, stride: int, least: float, source: Any, out: Any) -> None:
    """For `call`: turn rows of counts, means and variances into rows of the values of `scored`."""
    rows, scores = numba.carray(source, 2 * stride + n), numba.carray(out, 2 * stride + n)
    for t in range(n):
        if rows[t] == rows[t]:
            mu, variance = max(rows[stride + t], least), max(rows[2 * stride + t], least)
            scores[t], scores[stride + t], scores[2 * stride + t] = scored(rows[t], mu, variance)


@inner
def draw(rng: np.random.Generator, mu: float, variance: float) -> float:
    """Draw one count from the matched law."""
    if not mu > 0:
        return 0.0
    excess = (variance - mu) / mu
    if excess > POISSON_BAND:
        mu = rng.standard_gamma(mu / excess) * excess if excess < np.inf else 0.0
    elif excess < -POISSON_BAND:
        rho, trials, a = narrow_parts(mu, variance)
        if rng.random() >= rho**3:
            trials += rng.random() >= a
            if trials <= mu:
                return float(trials + (rng.random() < mu - trials))
            return float(rng.binomial(int(trials), mu / trials))
    return float(rng.poisson(min(mu, _LARGEST_RATE)))


@entry
def log_probabilities(y: Floats, mu: Floats, variance: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = log_probability(y[i], mu[i], variance[i])


@entry
def narrow_parts_of(mu: Floats, variance: Floats, out: Floats) -> None:
    for i in range(len(mu)):
        out[0, i], out[1, i], out[2, i] = narrow_parts(mu[i], variance[i])


@entry
def draws(rng: np.random.Generator, mu: Floats, variance: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = draw(rng, mu[i], variance[i])

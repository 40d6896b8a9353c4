"""The variance structures, var = base(mu) + sigma2 D(mu, tau), and the profile estimator.

The base is the rounding variance R(mu) in the paper's structures (Remark 2.9), and mu in the
Poisson and negative binomial ones.
"""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import call, entry, hot, inline, inner, leaf, summing
from rrc_models.support import Floats

SCALED, ROUNDING, TAU_SCALED, MIXTURE, CALLBACK, POISSON, QUADRATIC = range(7)
LEAST_TAU = 1e-4
TAU, SIGMA2 = -2, -1  # Parameters end in these two.
D, D_MU, D_TAU = range(3)  # the rows of `dispersion`: D, and its slopes
LEVELS = 1024  # the corners of V_tau that are kept, each with its slope in tau
_SMOOTH = 1e7  # Above this mean, a difference of neighbouring corners has too few digits.
_TIE, _TAU_TOLERANCE, _MOST_ROUNDS = 1e-12, 1e-8, 40  # of the profile over tau


class VarianceKernel(NamedTuple):
    kind: int
    option: float  # nu under SCALED; the share of mu itself in D under MIXTURE
    address: int


@inline
def rounding_variance(mu: float) -> float:
    """R(mu): the least variance that an integer with mean mu can have."""
    fraction = mu - np.floor(mu)
    return float(fraction * (1.0 - fraction))


@inline
def base_variance(variance: VarianceKernel, mu: float) -> tuple[float, float]:
    """Return the variance at sigma2 = 0, and its slope in mu."""
    if variance.kind >= POISSON:
        return mu, 1.0
    return rounding_variance(mu), 1.0 - 2.0 * (mu - np.floor(mu))


@inline
def power(x: float, tau: float) -> tuple[float, float]:
    """Return x^(2 tau) and its slope in tau."""
    if x <= 0:
        return 0.0, 0.0
    twice_log = 2.0 * math.log(x)
    value = math.exp(tau * twice_log)
    return value, twice_log * value


@hot
def _interpolated_power(mu: Floats, tau: float, out: Floats, levels: Floats) -> None:
    """V_tau(mu), the broken line through k^(2 tau), whose corners are computed once."""
    known = 0
    for t in range(len(mu)):
        below = np.floor(mu[t])
        if 0 <= below < LEVELS - 1 and below < 2 * len(mu):
            k = int(below)
            while known < k + 2:
                levels[known, 0], levels[known, 1] = power(float(known), tau)
                known += 1
            low, low_tau = levels[k, 0], levels[k, 1]
            high, high_tau = levels[k + 1, 0], levels[k + 1, 1]
        else:
            low, low_tau = power(below, tau)
            high, high_tau = power(below + 1.0, tau)
        out[D, t] = low + (mu[t] - below) * (high - low)
        out[D_MU, t] = high - low if below < _SMOOTH else 2.0 * tau * low / below
        out[D_TAU, t] = low_tau + (mu[t] - below) * (high_tau - low_tau)


@leaf
def dispersion(
    variance: VarianceKernel, mu: Floats, tau: float, out: Floats, levels: Floats
) -> None:
    """Fill the rows D, D_MU and D_TAU of `out`."""
    kind, option = variance.kind, variance.option
    if kind == CALLBACK:
        call(variance.address, len(mu), out.shape[1], tau, mu, out)
    elif kind >= POISSON:
        scale = 1.0 if kind == QUADRATIC else 0.0
        for t in range(len(mu)):
            out[D, t], out[D_MU, t], out[D_TAU, t] = scale * mu[t] * mu[t], scale * 2.0 * mu[t], 0.0
    elif kind == MIXTURE and tau > 0.5:  # x^(2 tau) is convex, so it lies below V_tau.
        for t in range(len(mu)):
            value, out[D_TAU, t] = power(mu[t], tau)
            out[D, t], out[D_MU, t] = value, 2.0 * tau * value / mu[t] if mu[t] > 0 else 0.0
    else:
        _interpolated_power(mu, tau, out, levels)
    if kind >= CALLBACK or (kind == SCALED and option == 1.0):
        return
    for t in range(len(mu)):
        nu, nu_mu, nu_tau, share = option, 0.0, 0.0, 0.0
        if kind == ROUNDING:
            nu, nu_mu = base_variance(variance, mu[t])
        elif kind == TAU_SCALED:
            nu, nu_tau = tau, 1.0
        elif kind == MIXTURE:
            nu, share = 1.0 - option, option
        value = out[D, t]
        out[D, t] = nu * value + share * mu[t]
        out[D_MU, t] = nu * out[D_MU, t] + nu_mu * value + share
        out[D_TAU, t] = nu * out[D_TAU, t] + nu_tau * value


@entry
def dispersion_values(variance: VarianceKernel, mu: Floats, tau: Floats, out: Floats) -> None:
    """Fill out[s] with the three rows of `dispersion` for the means mu[s]."""
    levels = np.empty((LEVELS, 2))
    for s in range(len(mu)):
        dispersion(variance, mu[s], tau[s], out[s], levels)


@summing
def _fit_at(excess: Floats, d: Floats, held: float) -> tuple[float, float, float]:
    """Return the profile objective, its slope in tau and sigma2. `held` is NaN or sigma2."""
    ud = dd = ug = dg = 0.0
    for t in range(len(excess)):
        ud += excess[t] * d[D, t]
        dd += d[D, t] * d[D, t]
        ug += excess[t] * d[D_TAU, t]
        dg += d[D, t] * d[D_TAU, t]
    if held == held:
        return held * (held * dd - 2.0 * ud), held * dg - ug, held
    if not dd > 0:
        return 0.0, 0.0, 0.0
    return -ud / math.sqrt(dd), (ud / dd * dg - ug) / math.sqrt(dd), ud / dd


# Power and Mixture have a corner at tau = 1/2, so both of its sides are tried.
_TAUS = np.array([0.5, 0.35, 0.18, LEAST_TAU, 0.5 + 1e-9, 0.65, 0.82, 1.0])
_BRACKETS = np.array([[3, 2], [2, 1], [1, 0], [4, 5], [5, 6], [6, 7]])


@inner
def _profile(
    variance: VarianceKernel, mu: Floats, excess: Floats, held: Floats, d: Floats, levels: Floats
) -> tuple[float, float]:
    slopes = np.empty(len(_TAUS))
    best, best_tau, best_sigma2 = np.inf, 0.5, 0.0
    for i in range(1 if held[TAU] == held[TAU] else len(_TAUS)):
        tau = held[TAU] if held[TAU] == held[TAU] else _TAUS[i]
        dispersion(variance, mu, tau, d, levels)
        value, slopes[i], sigma2 = _fit_at(excess, d, held[SIGMA2])
        if i == 0 or value < best - _TIE * abs(best):
            best, best_tau, best_sigma2 = value, tau, sigma2
    for i in range(0 if held[TAU] == held[TAU] else len(_BRACKETS)):
        a, b = _TAUS[_BRACKETS[i, 0]], _TAUS[_BRACKETS[i, 1]]
        slope_a, slope_b = slopes[_BRACKETS[i, 0]], slopes[_BRACKETS[i, 1]]
        if not slope_a < 0 < slope_b:
            continue
        for _ in range(_MOST_ROUNDS):  # The Illinois method, for the zero of the slope.
            tau = b - slope_b * (b - a) / (slope_b - slope_a)
            dispersion(variance, mu, tau, d, levels)
            value, slope, sigma2 = _fit_at(excess, d, held[SIGMA2])
            if abs(tau - b) < _TAU_TOLERANCE or slope == 0:
                break
            if slope * slope_b < 0:
                a, slope_a = b, slope_b
            else:
                slope_a *= 0.5
            b, slope_b = tau, slope
        if value < best - _TIE * abs(best):
            best, best_tau, best_sigma2 = value, tau, sigma2
    if best_sigma2 <= 0:
        return (held[TAU] if held[TAU] == held[TAU] else 0.5), 0.0
    return best_tau, best_sigma2


@entry
def profile_variance(
    variance: VarianceKernel,
    mu: Floats,
    residual: Floats,
    used: Floats,
    held: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Fill out[s] with the least-squares (tau, sigma2) of equation 4.7; `held` is NaN if free.

    `work` is (5, time).
    """
    means, excess, d, levels = work[0], work[1], work[2:], np.empty((LEVELS, 2))
    for s in range(len(mu)):
        n = 0
        for t in range(mu.shape[1]):
            if used[s, t] > 0:
                means[n] = mu[s, t]
                excess[n] = residual[s, t] * residual[s, t] - base_variance(variance, mu[s, t])[0]
                n += 1
        out[s, TAU], out[s, SIGMA2] = _profile(variance, means[:n], excess[:n], held, d, levels)

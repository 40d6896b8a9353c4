"""Paths of the process: the literal one of equation 2.5, or one drawn from the matched law."""

import math

import numpy as np

from rrc_models.kernels.jit import entry, inner
from rrc_models.kernels.links import LOG, apply_link, exponential
from rrc_models.kernels.matched_law import draw
from rrc_models.kernels.rounding import kappa, round_first, round_second
from rrc_models.kernels.variance import (
    LEVELS,
    MIXTURE,
    VarianceKernel,
    base_variance,
    dispersion,
    rounding_variance,
)
from rrc_models.kinds.recursion.kernels.recursion import MeanKernel, copy
from rrc_models.support import Floats

LARGEST_MEAN = 1e15


@inner
def _literal(
    rng: np.random.Generator, variance: VarianceKernel, mu: float, tau: float, d: float, zeta: float
) -> float:
    rounded = round_first(mu, rng.random())
    share = variance.option if variance.kind == MIXTURE else 0.0
    return rounded + round_second(kappa(share, mu, tau, d, rounded), rng.random()) * (zeta - 1.0)


@entry
def walk(
    rng: np.random.Generator,
    mean: MeanKernel,
    variance: VarianceKernel,
    theta: Floats,
    history: Floats,
    inputs: Floats,
    zeta: Floats,
    out: Floats,
) -> None:
    """Fill `out`, (3, time, path), with counts, means and variances.

    `theta` holds the model's own c. `history` is (2, pad): the last feeds and states. `inputs` is
    (2, time): the sum of the terms, and the offset. `zeta` is (time, path) for the literal
    process, and empty for the matched law.
    """
    lags, p1, pad, paths = mean.lags, mean.p1, mean.pad, out.shape[2]
    tau, sigma2 = theta[len(theta) - 2], theta[len(theta) - 1]
    past, d, levels = np.empty((2, pad, paths)), np.empty((3, paths)), np.empty((LEVELS, 2))
    for row in range(2):
        for slot in range(pad):
            for s in range(paths):
                past[row, slot, s] = history[row, slot]
    for t in range(out.shape[1]):
        now, mu = t % pad, out[1, t]
        outside = inputs[1, t] if mean.rates else 0.0
        for s in range(paths):
            u = theta[0] + inputs[0, t] + inputs[1, t] - outside
            for i in range(len(lags)):
                u += theta[1 + i] * past[0 if i < p1 else 1, now - lags[i], s]
            state = min(apply_link(mean.link, u)[0], LARGEST_MEAN)
            past[1, now, s] = state
            mu[s] = (
                min(exponential(state + outside), LARGEST_MEAN) if mean.link.kind == LOG else state
            )
        dispersion(variance, mu, tau, d, levels)
        for s in range(paths):
            v = base_variance(variance, mu[s])[0] + sigma2 * d[0, s]
            if len(zeta):
                y = _literal(rng, variance, mu[s], tau, d[0, s], zeta[t, s])
            else:
                y = draw(rng, mu[s], v)
            out[0, t, s], out[2, t, s] = y, v
            past[0, now, s] = math.log1p(y) - outside if mean.link.kind == LOG else y


@entry
def walk_signed(
    rng: np.random.Generator,
    mean: MeanKernel,
    garch: MeanKernel,
    theta: Floats,
    history: Floats,
    drift: Floats,
    shocks: Floats,
    out: Floats,
) -> None:
    """Fill `out` as `walk` does, for RRIN-GARCH (equation 2.3).

    `history` is (4, pad): the last values, means, squared residuals and h. Without `shocks`, the
    error around the rounded mean is a difference of two Poisson counts with variance h.
    """
    pad, k = history.shape[1], 1 + len(mean.lags) + mean.terms
    past = np.empty((4, pad))
    for s in range(out.shape[2]):
        for row in range(4):
            copy(history[row], past[row])
        for t in range(out.shape[1]):
            now, mu, h = t % pad, theta[0] + drift[t], theta[k]
            for i in range(len(mean.lags)):
                mu += theta[1 + i] * past[0 if i < mean.p1 else 1, now - mean.lags[i]]
            for i in range(len(garch.lags)):
                h += theta[k + 1 + i] * past[2 if i < garch.p1 else 3, now - garch.lags[i]]
            mu, h = max(min(mu, LARGEST_MEAN), -LARGEST_MEAN), min(h, LARGEST_MEAN * 1e3)
            y = round_first(mu, rng.random())
            if len(shocks):
                y += round_second(h, rng.random()) * shocks[t, s]
            else:
                y += rng.poisson(h / 2) - rng.poisson(h / 2)
            out[0, t, s], out[1, t, s], out[2, t, s] = y, mu, rounding_variance(mu) + h
            past[0, now], past[1, now], past[2, now], past[3, now] = y, mu, (y - mu) ** 2, h

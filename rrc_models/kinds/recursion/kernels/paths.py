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
    SIGMA2,
    TAU,
    D,
    VarianceKernel,
    base_variance,
    dispersion,
    rounding_variance,
)
from rrc_models.support import Floats

from .recursion import MeanKernel, copy

LARGEST_MEAN, _LARGEST_H = 1e15, 1e18  # Counts stay whole, and NumPy can draw them.
COUNTS, MEANS, VARIANCES = range(3)  # the rows of paths
FEEDS, STATES, SQUARES, H = range(4)  # those of a history
DRIFT, OFFSET = range(2)  # those of the inputs: the sum of the terms, and the offset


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

    `theta` holds the model's own c. `history` is (2, pad), and `inputs` (2, time). `zeta` is
    (time, path) for the literal process, and empty for the matched law.
    """
    lags, p1, pad, paths = mean.lags, mean.p1, mean.pad, out.shape[2]
    tau, sigma2 = theta[TAU], theta[SIGMA2]
    past, d, levels = np.empty((2, pad, paths)), np.empty((3, paths)), np.empty((LEVELS, 2))
    for row in range(2):
        for slot in range(pad):
            for s in range(paths):
                past[row, slot, s] = history[row, slot]
    for t in range(out.shape[1]):
        now, mu = t % pad, out[MEANS, t]
        outside = inputs[OFFSET, t] if mean.rates else 0.0
        for s in range(paths):
            u = theta[0] + inputs[DRIFT, t] + inputs[OFFSET, t] - outside
            for i in range(len(lags)):
                u += theta[1 + i] * past[FEEDS if i < p1 else STATES, now - lags[i], s]
            state = min(apply_link(mean.link, u)[0], LARGEST_MEAN)
            past[STATES, now, s] = state
            level = exponential(state + outside) if mean.link.kind == LOG else state
            mu[s] = min(level, LARGEST_MEAN)
        dispersion(variance, mu, tau, d, levels)
        for s in range(paths):
            v = base_variance(variance, mu[s])[0] + sigma2 * d[D, s]
            if len(zeta):
                y = _literal(rng, variance, mu[s], tau, d[D, s], zeta[t, s])
            else:
                y = draw(rng, mu[s], v)
            out[COUNTS, t, s], out[VARIANCES, t, s] = y, v
            past[FEEDS, now, s] = math.log1p(y) - outside if mean.link.kind == LOG else y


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
                mu += theta[1 + i] * past[FEEDS if i < mean.p1 else STATES, now - mean.lags[i]]
            for i in range(len(garch.lags)):
                h += theta[k + 1 + i] * past[SQUARES if i < garch.p1 else H, now - garch.lags[i]]
            mu, h = max(min(mu, LARGEST_MEAN), -LARGEST_MEAN), min(h, _LARGEST_H)
            y = round_first(mu, rng.random())
            if len(shocks):
                y += round_second(h, rng.random()) * shocks[t, s]
            else:
                y += rng.poisson(h / 2) - rng.poisson(h / 2)
            out[COUNTS, t, s], out[MEANS, t, s] = y, mu
            out[VARIANCES, t, s] = rounding_variance(mu) + h
            past[FEEDS, now], past[STATES, now] = y, mu
            past[SQUARES, now], past[H, now] = (y - mu) ** 2, h

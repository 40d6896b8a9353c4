"""The log posterior for a sampler, and the likelihood term by term for other libraries."""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import entry, leaf
from rrc_models.kinds.recursion.kernels.constraints import MARGIN, Space, contains
from rrc_models.kinds.recursion.kernels.losses import (
    LOG_P,
    Loss,
    Work,
    derivatives,
    evaluate,
    term_gradient,
)
from rrc_models.kinds.recursion.kernels.recursion import START, Batch, MeanKernel, copy, load
from rrc_models.support import Floats

from .transform import Transform, constrain, pull_back

REACH, KNOTS = 16.0, 3200
STEP = 2 * REACH / (KNOTS - 1)


class PriorTables(NamedTuple):
    """Log densities as cubic pieces, so that any law is as quick as any other.

    The knots are evenly spaced in u = asinh((v - middle) / spread), where
    v = log(x - low) - log(high - x) without the logs of infinite ends, or v = x if both are.
    """

    frames: Floats  # (coordinate, 4): low, high, middle and spread
    pieces: Floats  # (coordinate, KNOTS - 1, 4), the highest power first


@leaf
def _log_prior(tables: PriorTables, j: int, x: float) -> tuple[float, float]:
    """Return the log density of coordinate j's parameter at x, and its slope."""
    low, high, middle, spread = tables.frames[j]
    if not low < x < high:
        return -np.inf, 0.0
    v, by_x = (x, 1.0) if low == -np.inf and high == np.inf else (0.0, 0.0)
    if low > -np.inf:
        v, by_x = math.log(x - low), 1.0 / (x - low)
    if high < np.inf:
        v, by_x = v - math.log(high - x), by_x + 1.0 / (high - x)
    v = (v - middle) / spread
    u = math.asinh(v) + REACH
    at = int(min(max(u / STEP, 0.0), KNOTS - 2.0))
    a, d = tables.pieces[j, at], u - at * STEP
    slope = ((3.0 * a[0] * d + 2.0 * a[1]) * d + a[2]) * by_x / (spread * math.hypot(1.0, v))
    return ((a[0] * d + a[1]) * d + a[2]) * d + a[3], slope


@leaf
def _log_likelihood(
    mean: MeanKernel, loss: Loss, scorer: int, work: Work, n: int, theta: Floats, scratch: Floats
) -> float:
    """Return it at the model's own parameters. scratch[0] gets minus its slope, by log sigma2."""
    x, last = scratch[1], len(theta) - 1
    copy(theta, x)
    x[last] = math.log(theta[last]) if theta[last] > 0 else -np.inf
    value = evaluate(mean, loss, scorer, x, 0.0, work, n)
    derivatives(mean, x, 0.0, work, n, scratch[0], scratch[2:])
    return -value


@entry
def log_posterior(
    mean: MeanKernel,
    loss: Loss,
    scorer: int,
    space: Space,
    transform: Transform,
    tables: PriorTables,
    batch: Batch,
    work: Work,
    theta: Floats,
    z: Floats,
    gradient: Floats,
) -> float:
    """Return the log density of z for the batch's first series, and fill its gradient.

    `theta` has the fixed parameters, and gets the others.
    """
    scratch = np.empty((2 + len(theta), len(theta)))
    value, slope = constrain(transform, z, theta), scratch[0]
    if not (value > -np.inf and contains(space, 0.0, theta, slope, MARGIN)):
        return -np.inf
    n = load(mean, batch, 0, work.rows)
    value += _log_likelihood(mean, loss, scorer, work, n, theta, scratch)
    for j in range(len(z)):
        i = transform.order[j]
        log_prior, by_prior = _log_prior(tables, j, theta[i])
        value += log_prior
        slope[i] = by_prior - slope[i] / (theta[i] if i == len(theta) - 1 else 1.0)
    pull_back(transform, z, theta, slope, gradient)
    for j in range(len(z)):
        value += 0.0 * gradient[j]
    return value if abs(value) < np.inf else -np.inf


@entry
def likelihood_terms(
    mean: MeanKernel,
    loss: Loss,
    scorer: int,
    batch: Batch,
    work: Work,
    theta: Floats,
    terms: Floats,
    slopes: Floats,
) -> None:
    """Fill terms[s, t] and slopes[s, t] within each span. The last slope is by log sigma2."""
    scratch = np.empty((2 + theta.shape[1], theta.shape[1]))
    for s in range(len(theta)):
        n, start = load(mean, batch, s, work.rows), batch.span[s, START]
        _log_likelihood(mean, loss, scorer, work, n, theta[s], scratch)
        for t in range(n):
            terms[s, start + t] = work.terms[LOG_P, t]
            term_gradient(work, mean.pad, t, slopes[s, start + t])

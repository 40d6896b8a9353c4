"""What the solver minimises, with its gradient and a curvature that is never negative."""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import call, leaf, pruned, summing
from rrc_models.kernels.links import LOG, apply_link
from rrc_models.kernels.variance import SIGMA2, TAU, VarianceKernel, base_variance, dispersion
from rrc_models.support import Floats

from .recursion import (
    FEED,
    MEAN,
    STATE,
    TARGET,
    VARIANCE,
    WEIGHT,
    MeanKernel,
    advance,
    copy,
    differentiate,
    is_first_order,
)

SQUARES, POISSON_DEVIANCE, LIKELIHOOD = range(3)
LEAST_MEAN = 1e-60
TOLERANCE = 1e-12  # A descent ends when a step would gain less, relatively.
# Expected information vanishes where a count is far above a tiny mean, and steps would overshoot.
# This share of the observed information is added to it.
SURPRISE = 0.02
_NEAR = 1e-2  # Nearer to its count than this, relatively, a mean's log needs log1p.
_LEAST_SPREAD = 1e-3  # of the mean: a smaller variance would make the curvature stall a step

# Rows of `Work.terms`. The first three are those of `dispersion`, and the scorer fills the rest.
D, D_MU, D_TAU, LOG_P, SCORE, SCORE_V, CURVATURE, CROSS, CURVATURE_V, ROWS = range(10)


class Loss(NamedTuple):
    kind: int
    variance: VarianceKernel
    tolerance: float = TOLERANCE
    negligible: float = 1e-30  # a gain that ends a descent however small the loss is


class Work(NamedTuple):
    rows: Floats
    jacobian: Floats
    terms: Floats
    levels: Floats
    sums: Floats  # the gradient and the matrix from `_first_order_squares`; NaN if it did not run


@summing
def _squares(y: Floats, mu: Floats, w: Floats, score: Floats, curvature: Floats) -> float:
    total = 0.0
    for t in range(len(y)):
        residual = y[t] - mu[t] if w[t] > 0 else 0.0
        score[t], curvature[t] = w[t] * residual, w[t]
        total += w[t] * residual * residual
    return 0.5 * total


@summing
def _first_order_squares(mean: MeanKernel, x: Floats, centre: float, work: Work, n: int) -> float:
    """The sum of squares of the plain (1, 1) model and its derivatives, in one pass of scalars.

    A missing count makes it NaN.
    """
    phi, psi, rows = x[1], x[2], work.rows
    y, feed, weight = rows[TARGET, 1:], rows[FEED], rows[WEIGHT, 1:]
    mu, a, b, c = rows[STATE, 0], 0.0, 0.0, 0.0
    total = ga = gb = gc = aa = ab = bb = ac = bc = cc = 0.0
    for t in range(n):
        past, gap = feed[t] - centre, mu - centre
        mu, slope = apply_link(mean.link, x[0] + phi * past + psi * gap)
        a, b, c = slope * (1.0 + psi * a), slope * (past + psi * b), slope * (gap + psi * c)
        w, e = weight[t], y[t] - mu
        wa, wb, wc = w * a, w * b, w * c
        total, ga, gb, gc = total + w * e * e, ga + wa * e, gb + wb * e, gc + wc * e
        aa, ab, bb = aa + wa * a, ab + wa * b, bb + wb * b
        ac, bc, cc = ac + wa * c, bc + wb * c, cc + wc * c
    sums = work.sums
    for i, value in enumerate((-ga, -gb, -gc, aa, ab, ac, ab, bb, bc, ac, bc, cc)):
        sums[i // 3, i % 3] = value
    return 0.5 * total


@leaf
def _deviance(y: Floats, mu: Floats, w: Floats, score: Floats, curvature: Floats) -> float:
    total = 0.0
    for t in range(len(y)):
        score[t] = curvature[t] = 0.0
        if w[t] > 0:
            mean = max(mu[t], LEAST_MEAN)
            score[t] = w[t] * (y[t] / mean - 1.0)
            curvature[t] = w[t] * (1.0 + SURPRISE * y[t] / mean) / mean
            excess = mean - y[t]
            if y[t] > 0:
                near = abs(excess) < _NEAR * y[t]
                excess -= y[t] * (math.log1p(excess / y[t]) if near else math.log(mean / y[t]))
            total += w[t] * excess
    return total


@leaf
def _likelihood(
    loss: Loss, scorer: int, tau: float, sigma2: float, work: Work, pad: int, n: int
) -> float:
    """Return minus the log-likelihood.

    The curvature is an information matrix in which the mean and the law's shape are orthogonal.
    Its entry for the variance averages a moment formula and the squared score.
    """
    rows, terms = work.rows, work.terms
    mu, variance = rows[MEAN, pad : pad + n], rows[VARIANCE, pad:]
    dispersion(loss.variance, mu, tau, terms, work.levels)
    for t in range(n):
        variance[t] = base_variance(loss.variance, mu[t])[0] + sigma2 * terms[D, t]
    call(scorer, n, rows.shape[1], LEAST_MEAN, rows[TARGET, pad:], terms[LOG_P])
    total = 0.0
    for t in range(n):
        w = rows[WEIGHT, pad + t]
        if not w > 0:
            for row in range(ROWS):
                terms[row, t] = 0.0
            continue
        total -= w * terms[LOG_P, t]
        m, v, by_v = max(mu[t], LEAST_MEAN), max(variance[t], LEAST_MEAN), terms[SCORE_V, t]
        shape = base_variance(loss.variance, m)[1] + sigma2 * terms[D_MU, t] - (2.0 * v / m - 1.0)
        information = w * (0.25 / (v * v * (1.0 + max(v - m, 0.0) / (m * m))) + 0.5 * by_v * by_v)
        by_mu = terms[SCORE, t]
        terms[SCORE, t], terms[SCORE_V, t] = w * (by_mu + shape * by_v), w * by_v
        in_mean = 1.0 / max(v, _LEAST_SPREAD * min(m, 1.0)) + SURPRISE * by_mu**2
        terms[CURVATURE, t] = w * in_mean + information * shape * shape
        terms[CROSS, t], terms[CURVATURE_V, t] = information * shape, information
        terms[D, t] *= sigma2  # These rows now hold the variance's slopes in log sigma2 and tau.
        terms[D_TAU, t] *= sigma2
    return total


@pruned
def evaluate(
    mean: MeanKernel, loss: Loss, scorer: int | None, x: Floats, centre: float, work: Work, n: int
) -> float:
    """Return the loss at x. Under LIKELIHOOD, x ends in tau and the log of sigma2.

    `scorer` is from `scorer_for`. It is None for the sum of squares, so that numba
    leaves the other losses out of the first compile.
    """
    rows, pad = work.rows, mean.pad
    work.sums[0, 0] = np.nan
    if scorer is None and is_first_order(mean):
        value = _first_order_squares(mean, x, centre, work, n)
        if work.sums[0, 0] == work.sums[0, 0]:
            return value
    advance(mean, x, centre, rows, n)
    y, mu, w = rows[TARGET, pad : pad + n], rows[MEAN, pad:], rows[WEIGHT, pad:]
    if scorer is None:
        value = _squares(y, mu, w, work.terms[SCORE], work.terms[CURVATURE])
    elif loss.kind == POISSON_DEVIANCE:
        value = _deviance(y, mu, w, work.terms[SCORE], work.terms[CURVATURE])
    else:
        value = _likelihood(loss, scorer, x[TAU], math.exp(x[SIGMA2]), work, pad, n)
    return value if value < np.inf else np.inf


@summing
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@summing
def _weighted_dot(a: Floats, b: Floats, w: Floats) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t] * w[t]
    return total


@leaf
def _chain_rule(work: Work, pad: int, n: int, size: int, matrix: Floats) -> None:
    """Sum the terms' curvatures in the mean and the variance to a matrix in the parameters."""
    jacobian, terms, k = work.jacobian, work.terms, len(work.jacobian)
    for i in range(size):
        a = jacobian[i, pad : pad + n] if i < k else terms[D_TAU if i == k else D, :n]
        for j in range(i + 1):
            b = jacobian[j, pad:] if j < k else terms[D_TAU if j == k else D]
            weight = terms[CURVATURE if i < k else CROSS if j < k else CURVATURE_V]
            matrix[i, j] = matrix[j, i] = _weighted_dot(a, b, weight)


@leaf
def derivatives(
    mean: MeanKernel, x: Floats, centre: float, work: Work, n: int, gradient: Floats, matrix: Floats
) -> None:
    """After `evaluate` at x, fill the gradient and the curvature matrix."""
    jacobian, terms, pad = work.jacobian, work.terms, mean.pad
    if work.sums[0, 0] == work.sums[0, 0]:
        copy(work.sums[0], gradient)
        for i in range(3):
            copy(work.sums[1 + i], matrix[i])
        return
    differentiate(mean, x, centre, work.rows, n, jacobian)
    k = len(jacobian)
    if mean.link.kind == LOG:
        for i in range(k):
            row, mu = jacobian[i, pad:], work.rows[MEAN, pad:]
            for t in range(n):
                row[t] *= mu[t]
    for i in range(len(x)):
        a = jacobian[i, pad : pad + n] if i < k else terms[D_TAU if i == k else D, :n]
        gradient[i] = -_dot(a, terms[SCORE if i < k else SCORE_V])
    _chain_rule(work, pad, n, len(x), matrix)


@leaf
def score_products(work: Work, pad: int, n: int, matrix: Floats) -> None:
    """After `derivatives` under LIKELIHOOD, sum the outer products of the terms' scores."""
    terms = work.terms
    for t in range(n):
        by_mu, by_v = terms[SCORE, t], terms[SCORE_V, t]
        terms[CURVATURE, t], terms[CROSS, t] = by_mu * by_mu, by_mu * by_v
        terms[CURVATURE_V, t] = by_v * by_v
    _chain_rule(work, pad, n, len(matrix), matrix)


@leaf
def term_gradient(work: Work, pad: int, t: int, out: Floats) -> None:
    """After `derivatives` under LIKELIHOOD, fill `out` with the score of term t alone."""
    k, terms = len(work.jacobian), work.terms
    for i in range(k):
        out[i] = terms[SCORE, t] * work.jacobian[i, pad + t]
    out[k], out[k + 1] = terms[SCORE_V, t] * terms[D_TAU, t], terms[SCORE_V, t] * terms[D, t]

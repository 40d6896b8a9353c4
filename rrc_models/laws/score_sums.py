"""The infinite sums of the scoring rules, without a fixed cut-off.

The integers around a law are cut into panels whose lengths are powers of two. A short panel is
summed term by term. A long one is summed by a rule on a few of its integers that is exact for
polynomials. The rule is trusted only if it gives the panel's exact mass, and the same sums as a
second rule; otherwise the panel is halved. The cost grows with the log of the law's width.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev

from rrc_models.laws.mixture import Laws
from rrc_models.support import Floats

_DIRECT = 128
_NODES = 25
_LAWS_AT_ONCE = 2048


@functools.cache
def _rules(length: int) -> tuple[Floats, Floats]:
    """Return integer nodes in [0, length), and (node, 2) weights: on all, and on half of them."""
    nodes = np.round((1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2 * (length - 1))
    # Gauss's rule for the uniform law on the integers gives the exact sums of polynomials.
    k = np.arange(1, _NODES)
    links = np.sqrt(k**2 * (1 - (k / length) ** 2) / (4 * k**2 - 1))
    points, vectors = np.linalg.eigh(np.diag(links, 1) + np.diag(links, -1))
    sums = length * vectors[0] ** 2 @ chebyshev.chebvander(points, _NODES - 1)
    scaled = (2 * nodes + 1) / length - 1
    weights = np.zeros((_NODES, 2))
    for column, step in enumerate((1, 2)):
        chosen = scaled[::step]
        basis = chebyshev.chebvander(chosen, len(chosen) - 1)
        weights[::step, column] = np.linalg.solve(basis.T, sums[: len(chosen)])
    return nodes, weights


def _edge(laws: Laws, y: Floats, upper: bool) -> Floats:
    """Return an integer beyond y past which the law adds less than 1e-12 to any sum."""
    mean, variance = laws.moments()
    reach = np.sqrt(variance) + 1
    while True:
        lower = np.maximum(np.floor(mean - reach), laws.family.lowest)
        edge = np.ceil(mean + reach) if upper else lower
        beyond = laws.tail(edge if upper else edge - 1, upper)
        # The sum of the tail's squares is at most its mass times its mean excess; where y lies
        # beyond the edge, the mass enters twice for each integer up to it.
        wide = (beyond * np.sqrt(beyond * variance) > 1e-12) | (beyond > 1e-7)
        wide &= reach < 2.0**52
        if not wide.any():
            return np.asarray(np.maximum(edge, y) if upper else np.minimum(edge, y))
        reach[wide] *= 2


def _sums(laws: Laws, y: Floats) -> Floats:
    totals = np.zeros((2, len(y)))
    low = _edge(laws, y, False)
    sizes = 2.0 ** np.ceil(np.log2(np.maximum(_edge(laws, y, True) - low + 1, 4)))
    rows, start, length = np.empty(0, dtype=int), np.empty(0), sizes.max()
    while length >= 4:
        joining = np.flatnonzero(sizes == length)
        rows, start = np.append(rows, joining), np.append(start, low[joining])
        own, target = laws.take(rows), y[rows, None]
        if length <= _DIRECT:
            k = start[:, None] + np.arange(length)
            p = np.exp(own.log_pmf(k))
            cdf = own.tail(start - 1)[:, None] + p.cumsum(axis=1)
            parts = np.stack([((cdf - (target <= k)) ** 2).sum(axis=1), (p * p).sum(axis=1)])
            done = np.ones(len(rows), dtype=bool)
        else:
            nodes, weights = _rules(int(length))
            k = start[:, None] + nodes
            p, cdf = np.exp(own.log_pmf(k)), own.tail(k)
            sums = np.stack([(cdf - (target <= k)) ** 2, p * p, p]) @ weights
            parts = sums[:2, :, 0]
            mass = cdf[:, -1] - cdf[:, 0] + p[:, 0]
            agree = np.abs(sums[:2, :, 0] - sums[:2, :, 1]) <= 1e-10 * np.abs(parts) + 1e-11
            split = (start < y[rows]) & (y[rows] < start + length)
            done = agree.all(axis=0) & (np.abs(sums[2, :, 0] - mass) <= 1e-9) & ~split
            done |= np.bincount(rows)[rows] > 4096  # Only rounding noise splits a law this finely.
        for total, part in zip(totals, parts, strict=True):
            total += np.bincount(rows[done], part[done], len(y))
        length /= 2
        rows, start = np.repeat(rows[~done], 2), (start[~done, None] + [0, length]).ravel()
    return totals


def score_sums(laws: Laws, y: Floats) -> Floats:
    """Return (2, law): the sums over k of (F(k) - 1[y <= k])^2 and of p(k)^2; NaN where y is."""
    out = np.full((2, len(y)), np.nan)
    known = np.flatnonzero(np.isfinite(y + sum(laws.moments())))
    for first in range(0, len(known), _LAWS_AT_ONCE):
        rows = known[first : first + _LAWS_AT_ONCE]
        out[:, rows] = _sums(laws.take(rows), y[rows])
    return out

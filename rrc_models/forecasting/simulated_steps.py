"""The steps of a forecast as paths show them, each member drawing its weight's share."""

import functools
from dataclasses import dataclass

import numpy as np

from rrc_models.laws.mixture import COMPONENTS, Laws, pooled
from rrc_models.models.closed_times import with_zeros
from rrc_models.models.protocol import Sampler, Shocks
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Arrays, Floats, Ints, Mask
from rrc_models.support.seeds import series_generator

_LEAST_PATHS = 200  # for a member's moments, however small its weight
# Paths are sorted by their mean and cut at these shares; each group is one component of the law.
GROUPS = np.array([0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99, 0.997])
# The correlation between a path's normal score and that by which it joins overlapping groups. A
# group's sd is then 0.3 of the whole law's: over half the widest gap, so the mixture has no ripple.
_OVERLAP = 0.95
_TAILS = 0.01  # of the variance, added to each count above 0 so that every group has tails


@dataclass(frozen=True)
class ForecastRequest:
    """The checked options of `forecast`."""

    horizon: int
    levels: Floats
    draws: int
    root: int
    cumulative: bool
    paths: bool
    law: str
    n_jobs: int | None
    progress: bool
    joint: bool = False  # whether the order of the paths ties the series together


def _shares(weight: Floats, draws: int) -> Ints:
    return np.asarray(np.diff(np.round(np.append(0, weight.cumsum()) * draws).astype(np.int64)))


def _grouped(mean: Floats, variance: Floats) -> Floats:
    """Return (3, step, group): the weights, means and variances of groups of paths."""
    order = mean.argsort(axis=1)
    mean, variance = np.take_along_axis(mean, order, 1), np.take_along_axis(variance, order, 1)
    first = np.unique((GROUPS * mean.shape[1]).astype(int))
    sizes = np.diff(first, append=mean.shape[1])
    centre = np.add.reduceat(mean, first, axis=1) / sizes
    spread = np.add.reduceat(variance + (mean - centre.repeat(sizes, axis=1)) ** 2, first, axis=1)
    return np.stack([np.broadcast_to(sizes / sizes.sum(), centre.shape), centre, spread / sizes])


@functools.lru_cache(maxsize=4)
def _memberships(paths: int) -> Floats:
    """Return (rank, group): the share of each path in each group."""
    from scipy import special

    scores = special.ndtri((np.arange(paths) + 0.5) / paths)[:, None]
    below = special.ndtr((special.ndtri(GROUPS) - _OVERLAP * scores) / np.sqrt(1 - _OVERLAP**2))
    return np.asarray(np.diff(below, axis=1, append=1.0))


def _overlapping(ordered: Floats) -> Floats:
    """Return what `_grouped` does for sorted counts alone. Groups that did not overlap would each
    be a narrow spike."""
    shares, mean = _memberships(ordered.shape[1]), ordered.mean(axis=1, keepdims=True)
    sizes, gaps = shares.sum(axis=0), ordered - mean
    squares = gaps**2 + _TAILS * ordered.var(axis=1, keepdims=True) * (ordered != 0)
    # Unlike a matrix product, these sums do not depend on the number of rows.
    sums = (np.einsum("rp,pg->rg", x, shares) for x in (ordered, gaps, squares))
    centre, shift, square = (x / sizes for x in sums)
    spread = np.maximum(square - shift**2, rounding_variance(centre))
    return np.stack([np.broadcast_to(sizes / sizes.sum(), centre.shape), centre, spread])


def blank(count: int, width: int, request: ForecastRequest) -> Arrays:
    """Return a forecast's variables as zeros, with room for laws of `width` components."""
    h, width = request.horizon, max(width, len(GROUPS))
    shapes = {"cond_mean": [h], "cond_variance": [h], "quantiles": [h, len(request.levels)]}
    shapes |= {name: [h, width] for name in COMPONENTS}
    shapes |= {"paths": [request.draws, h]} if request.paths else {}
    whole = ("quantiles", "paths")
    return {k: np.zeros((count, *x), np.int64 if k in whole else float) for k, x in shapes.items()}


def law_of_paths(counts: Floats, means: Floats, variances: Floats, levels: Floats) -> Arrays:
    """Return a law for each row of (row, path): counts, and their moments given the path so far.

    A row whose variances are all 0 has only its counts to go by.
    """
    ordered, groups = np.sort(counts, axis=1), _grouped(means, variances)
    bare = ~variances.any(axis=1) & (ordered[:, 0] < ordered[:, -1])
    if bare.any():
        groups = np.pad(groups, ((0, 0), (0, 0), (0, len(GROUPS) - groups.shape[2])))
        groups[:, bare] = _overlapping(ordered[bare])
    ranks = np.ceil(levels * counts.shape[1] - 1e-9).astype(int).clip(1) - 1
    return {
        "cond_mean": means.mean(axis=1),
        "cond_variance": means.var(axis=1) + variances.mean(axis=1),
        "quantiles": ordered[:, ranks],
        **dict(zip(COMPONENTS, groups, strict=True)),
    }


def simulated_steps(
    samplers: list[Sampler],
    s: int,
    weight: Floats,
    key: str,
    request: ForecastRequest,
    shocks: Shocks | None,
    exact: tuple[Ints, Laws],
    closed: Mask | None,
    only_paths: bool,
) -> Arrays:
    """Return the variables of series s's forecast.

    `exact` has the steps at which the drawing members' mixture is not the law, and those laws.
    Their counts are replaced, rank for rank.
    """
    rng = series_generator(request.root, key)
    pool, moments = [], np.zeros((2, request.horizon, len(samplers)))
    for m, share in enumerate(_shares(weight, request.draws)):
        if weight[m] > 0:
            paths, moments[:, :, m] = samplers[m](s, rng, max(share, _LEAST_PATHS), shocks)
            pool.append(paths[:, :, :share])
    counts, means, variances = np.concatenate(pool, axis=2)
    mean, variance = pooled(weight, *moments)
    if len(at := exact[0]):
        counts[at] = means[at] = exact[1].ranked_like(rng, counts[at])
        variances[at], (mean[at], variance[at]) = 0.0, exact[1].moments()
    if closed is not None:
        arrays = counts, means, variances, mean, variance
        counts, means, variances, mean, variance = (with_zeros(x.T, closed).T for x in arrays)
    if request.cumulative:
        totals = counts.cumsum(axis=0)
        counts, means = totals, totals - counts + means
        later = (means.var(axis=1) + variances.mean(axis=1))[1:]
        mean, variance = mean.cumsum(), np.append(variance[0], later)
    steps = {} if only_paths else law_of_paths(counts, means, variances, request.levels)
    if request.paths:
        steps["paths"] = counts.T if request.joint else counts.T[rng.permutation(request.draws)]
    return steps | {"cond_mean": mean, "cond_variance": variance}

"""The search for the lowest loss of each series, from all starts."""

from dataclasses import dataclass

import numpy as np

from rrc_models.kernels.links import IDENTITY
from rrc_models.kernels.variance import POISSON, VarianceKernel
from rrc_models.support import Floats, Mask

from ..kernels import solver
from ..kernels.constraints import Space
from ..kernels.losses import LIKELIHOOD, POISSON_DEVIANCE, SQUARES, Loss
from ..kernels.recursion import Batch
from ..mean_recursion import Sample, scorer_for
from ..parameter_space import ParameterSpace
from . import starts as start_points

_NO_VARIANCE = VarianceKernel(POISSON, 0.0, 0)
LEAST_SQUARES = Loss(SQUARES, _NO_VARIANCE)
QUASI_LIKELIHOOD = Loss(POISSON_DEVIANCE, _NO_VARIANCE)
# For a mere start: within a thousandth of the deviance, or a third of a standard error.
_ROUGHLY = QUASI_LIKELIHOOD._replace(tolerance=1e-3, negligible=0.05)

# Sums of phi and of psi. The scan sees only the link's tangent, so these cover its bend.
_BENT = np.array([[0.3, 0.4], [0.05, 0.9], [0.9, 0.0], [0.3, -0.9], [-0.5, 0.9], [-1.0, -0.5]])
_SPIKY, _HOPS = 20.0, 300


@dataclass(frozen=True)
class Optimum:
    """The best centred parameters of each series, and the ends of all its descents."""

    theta: Floats
    value: Floats
    converged: Mask
    passes: Floats
    ends: Floats


def descend(
    region: ParameterSpace, space: Space, loss: Loss, batch: Batch, starts: Floats
) -> Optimum:
    """Descend from (series, start, parameter); a series with no finite loss gets value infinity."""
    starts = np.array(starts, order="C")
    best, report = np.zeros((len(starts), starts.shape[2])), np.empty((len(starts), 3))
    mean, scorer = region.recursion.kernel, None if loss.kind == SQUARES else 0
    if loss.kind == LIKELIHOOD:
        scorer = scorer_for(batch)
    work = solver.workspace(mean, batch)
    solver.minimise(mean, loss, scorer, space, batch, work, starts, best, report)
    converged = report[:, solver.CONVERGED] > 0
    return Optimum(best, report[:, solver.VALUE], converged, report[:, solver.PASSES], starts)


def _tangent(region: ParameterSpace, sample: Sample) -> Floats:
    """Return the link's argument and slope at the level of each series."""
    recursion, batch = region.recursion, sample.batch
    level = sample.average(batch.target)
    if recursion.is_log:
        level = np.log(np.maximum(level, 1e-9))
        if batch.offset.size:
            level -= sample.average(batch.offset)
    return recursion.curve.tangent(level)


def _linear_guide(
    region: ParameterSpace, loss: Loss, sample: Sample, batch: Batch, tangent: Floats
) -> tuple[Batch, Floats]:
    """Return the least-squares problem that the scan solves in place of the loss, and its line."""
    recursion, count = region.recursion, len(tangent)
    if recursion.is_log:  # The scan fits log(X + 1), around its own centre.
        return batch, np.stack([sample.centre, np.ones(count)], axis=1)
    if loss.kind == POISSON_DEVIANCE:
        level = sample.average(batch.target)[:, None]
        recent = np.nan_to_num(np.roll(batch.target, 1, axis=1))
        batch = batch._replace(weight=batch.weight / (recent + 0.1 * level + 0.5))
    if recursion.free[0]:
        return batch, tangent
    # A fixed c is not centred, so the line is the link's straight part, continued to zero.
    return batch, recursion.curve.tangent(np.full(count, 1e3)) - [1e3, 0]


def search(
    region: ParameterSpace,
    loss: Loss,
    sample: Sample,
    active: Mask,
    weight: Floats | None = None,
    known: Floats | None = None,
    explore: bool = True,
) -> Optimum:
    """Minimise a loss of the mean for the active series.

    `known` holds good starts, (series, start, parameter). Without `explore` they are the only ones.
    """
    recursion = region.recursion
    batch = sample.batch if weight is None else sample.batch._replace(weight=weight)
    groups = [] if known is None else [known]
    if explore or known is None:
        tangent = _tangent(region, sample)
        if recursion.psi_lags:
            guide, at = _linear_guide(region, loss, sample, batch, tangent)
            fine = known is None
            groups.append(start_points.scanned(region, guide, at, np.flatnonzero(active), fine))
        bent = start_points.plain(region, tangent, _BENT)
        if not recursion.is_log:
            low = np.where(sample.used, batch.target, np.inf).min(axis=1)
            link = recursion.curve.kernel
            straight = (low > 2 * link.sigma) | (link.kind == IDENTITY)
            bent[straight, 1:] = np.nan
        groups.append(bent)
    starts = np.concatenate(groups, axis=1)
    starts[~active] = np.nan
    found = descend(region, region.kernel(), loss, batch, starts)
    if known is None and len(recursion.psi_lags) > 1 and loss.kind == SQUARES:
        level, top = sample.average(batch.target), np.fmax.reduce(batch.target, axis=1)
        bends = not recursion.is_log and recursion.curve.kernel.kind != IDENTITY
        spiky = active & (top > _SPIKY * (level + 2)) & bends
        if spiky.any():
            return _hop(region, loss, batch, found, spiky, level)
    return found


def rough_search(region: ParameterSpace, sample: Sample, active: Mask) -> Optimum:
    """Come near the quasi-likelihood's optimum, from the scan's best point and one plain start."""
    loss, tangent = _ROUGHLY, _tangent(region, sample)
    guide, at = _linear_guide(region, loss, sample, sample.batch, tangent)
    scanned = start_points.scanned(region, guide, at, np.flatnonzero(active), fine=False)
    starts = np.hstack([scanned[:, :1], start_points.plain(region, tangent, _BENT[:1])])
    starts[~active] = np.nan
    return descend(region, region.kernel(), loss, sample.batch, starts)


def _hop(
    region: ParameterSpace, loss: Loss, batch: Batch, found: Optimum, spiky: Mask, level: Floats
) -> Optimum:
    """Search on from many scattered points, then from ever closer around the best.

    After an outbreak a ringing recursion hits the link's floor again and again, and each pattern
    of hits has a minimum of its own. The scan, which sees only the link's tangent, misses them.
    """
    recursion, rng = region.recursion, np.random.default_rng(0)
    starts = np.zeros((len(level), _HOPS, recursion.size))
    starts[:, :, recursion.lagged] = start_points.scattered(region, _HOPS)
    starts[:, :, 0] = level[:, None] * rng.uniform(-3, 2, _HOPS)
    best = found
    for reach in (0.0, 0.2, 0.2, 0.1, 0.05, 0.05):
        if reach:
            moves = reach * rng.standard_normal((_HOPS // 3, recursion.lagged.stop))
            starts = np.repeat(best.theta[:, None], len(moves), axis=1)
            starts[:, :, 0] += 3 * level[:, None] * moves[:, 0]
            starts[:, :, recursion.lagged] += moves[:, 1:]
        starts = np.where(recursion.free, starts, recursion.held)
        starts = np.concatenate([starts, best.theta[:, None]], axis=1)
        starts[~spiky] = np.nan
        best = descend(region, region.kernel(), loss, batch, starts)
    better = spiky & (best.value < found.value)
    for name in ("theta", "value", "converged"):
        getattr(found, name)[better] = getattr(best, name)[better]
    return found

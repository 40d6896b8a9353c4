"""Maximum likelihood under the matched law, for the mean and the variance jointly."""

import numpy as np

from rrc_models.estimation.covariance import matrix_power, products, uncentred
from rrc_models.estimation.job import Estimates, Job
from rrc_models.estimation.methods.least_squares import first_step, free_variance
from rrc_models.estimation.search import QUASI_LIKELIHOOD, descend, rough_search
from rrc_models.kernels import law, solver
from rrc_models.kernels.losses import LIKELIHOOD, Loss
from rrc_models.kernels.variance import LEAST_TAU, ROUNDING
from rrc_models.models.plan import Plan
from rrc_models.results.status import Flag
from rrc_models.spec.variance_kernels import (
    base_variance,
    dispersion_rows,
    is_classical,
    variance_kernel,
)
from rrc_models.support import Floats, Mask

SCORES_ONLY = "scores"  # a covariance that needs no Hessian, for fits that are steps of another
_START_TAUS = (0.75, 0.4)
_QUICK_TOLERANCE = 1e-6
_LEAST_SIGMA2 = 1e-30


def _mean(plan: Plan, job: Job, theta: Floats) -> Floats:
    return np.nan_to_num(plan.mean.run(job.sample.batch, theta[:, : plan.mean.size])[:, 0])


def _moment_start(plan: Plan, job: Job, mu: Floats, tau: float) -> Floats:
    """Return (tau, log sigma2) at which the squared Pearson residuals average about 1."""
    sample = job.sample
    pairs = np.tile(np.where(np.isnan(plan.variance_held), tau, plan.variance_held), (len(mu), 1))
    if plan.free[-1]:
        base = base_variance(plan.mvs, mu)
        d = dispersion_rows(plan.mvs, mu, pairs[:, 0])[:, 0]
        scale = d + base + 0.1
        excess = sample.average((sample.residual(mu) ** 2 - base) / scale)
        least = 0.05 * sample.average(base / scale) + 1e-25
        pairs[:, 1] = np.maximum(excess, least) / np.maximum(sample.average(d / scale), 1e-9)
    pairs[:, 1] = np.log(np.maximum(pairs[:, 1], _LEAST_SIGMA2))
    return pairs


def _starts(plan: Plan, job: Job) -> Floats:
    """The local optima of the quasi-likelihood, each with a variance that suits the best."""
    if job.start is not None:
        start = plan.mean.centred(job.start, job.sample.centre)
        moments = _moment_start(plan, job, _mean(plan, job, start), _START_TAUS[0])
        earlier = np.log(np.maximum(start[:, -1], _LEAST_SIGMA2))
        start[:, -1] = np.where(earlier < moments[:, 1] - 8, moments[:, 1], earlier)
        return start[:, None]
    if job.quick:
        theta = np.tile(plan.mean.held, (len(job.sample.used), 1))
        if plan.mean.free.any():
            theta = rough_search(plan.region, job.sample, job.flags.fitted).theta
        pair = _moment_start(plan, job, _mean(plan, job, theta), _START_TAUS[0])
        return np.hstack([theta, pair])[:, None]
    found = first_step(plan, job, QUASI_LIKELIHOOD)
    mu = _mean(plan, job, found.theta)
    pairs = [_moment_start(plan, job, mu, tau) for tau in _START_TAUS[: 1 + int(plan.free[-2])]]
    others = np.where(
        (found.ends == found.theta[:, None]).all(axis=2)[..., None], np.nan, found.ends
    )
    starts = [np.hstack([found.theta, pair]) for pair in pairs]
    starts += [np.hstack([others[:, i], pairs[0]]) for i in range(others.shape[1])]
    return np.stack(starts, axis=1)


def _information(
    plan: Plan, job: Job, loss: Loss, theta: Floats, free: Mask
) -> tuple[Floats, Floats]:
    """Return the Hessian of minus the log-likelihood, and the sum of the scores' outer products.

    The likelihood has a corner wherever a mean is whole. So the Hessian is a difference of
    gradients over 1.5 standard errors (0.1 without corners), along the scores' principal axes.
    """
    count, size = theta.shape
    work = solver.workspace(plan.mean.kernel, job.sample.batch)

    def gradients(points: Floats) -> tuple[Floats, Floats]:
        out, outer = np.empty_like(points), np.zeros((count, size, size))
        solver.gradients(
            plan.mean.kernel, loss, law.scorer().address, job.sample.batch, work, points, out, outer
        )
        return out, outer

    outer = gradients(np.ascontiguousarray(theta[:, None]))[1]
    if plan.covariance == SCORES_ONLY:
        return outer, outer
    root = np.sqrt(np.einsum("sii->si", outer))
    axes = (0.1 if is_classical(plan.mvs) else 1.5) * (
        matrix_power(outer, free, -0.5)[0] * root[:, :, None]
    )
    # A step must stay where the model is defined: psi invertible over the sample, tau in range.
    reach = (
        np.abs(axes[:, :, plan.mean.psi]).sum(axis=2)
        / np.maximum(0.01, 0.2 * (1 - np.abs(theta[:, plan.mean.psi]).sum(axis=1)))[:, None]
        + np.abs(axes[:, :, -2:]).max(axis=2) / 0.05
    )
    axes /= np.maximum(reach, 1.0)[..., None]
    points = theta[:, None] + np.concatenate([axes, -axes], axis=1)
    points[:, :, -2] = np.clip(points[:, :, -2], LEAST_TAU, 1.0)
    slopes, moved = np.zeros_like(points), np.tile(free.any(axis=0), 2)
    slopes[:, moved] = gradients(np.ascontiguousarray(points[:, moved]))[0]
    units = np.where(free & (root > 0), root, np.inf)[:, None]
    moves = (points[:, :size] - points[:, size:]) * np.where(np.isfinite(units), units, 0.0)
    changes = (slopes[:, :size] - slopes[:, size:]) / units
    scaled = np.linalg.pinv(np.nan_to_num(moves)) @ changes
    hessian = scaled * root[:, :, None] * root[:, None, :]
    return (hessian + hessian.swapaxes(1, 2)) / 2, outer


def is_rough(plan: Plan, mu: Floats) -> Mask:
    """Whether the variance falls to zero at whole means, which cuts the likelihood into cells."""
    with variance_kernel(plan.mvs) as kernel:
        return np.asarray((kernel.kind == ROUNDING) & (mu > 1).any(axis=1))


def estimate(plan: Plan, job: Job) -> Estimates:
    """Fit by `"ml"`."""
    sample, recursion, mvs, flags = job.sample, plan.mean, plan.mvs, job.flags
    starts = _starts(plan, job)
    starts[~flags.fitted] = np.nan
    with variance_kernel(mvs) as kernel:
        loss = Loss(LIKELIHOOD, kernel, _QUICK_TOLERANCE) if job.quick else Loss(LIKELIHOOD, kernel)
        found = descend(
            plan.region, plan.region.kernel(plan.variance_held), loss, sample.batch, starts
        )
        flags.add(Flag.FAILED, ~np.isfinite(found.value))
        point = found.theta
        point[~flags.fitted, -2] = 0.5
        mu = _mean(plan, job, point)
        flags.add(Flag.ROUGH, is_rough(plan, mu))
        pairs = np.stack([point[:, -2], np.exp(point[:, -1])], axis=1)
        base, d = base_variance(mvs, mu), dispersion_rows(mvs, mu, pairs[:, 0])
        vanished = plan.free[-1] & (
            pairs[:, 1] * sample.average(d[:, 0]) < 1e-6 * sample.average(base)
        )
        flags.add(Flag.VARIANCE_EDGE, vanished)
        slopes = d[:, ::-2] * sample.batch.weight[:, None]
        varies, lost = free_variance(plan, job, slopes, np.where(vanished, 0.0, pairs[:, 1]))
        varies[:, 1] &= ~vanished
        free = np.hstack([np.tile(recursion.free, (len(mu), 1)), varies])
        hessian, outer = _information(plan, job, loss, point, free)

    inverse, singular = matrix_power(hessian, free)
    # At an edge the Hessian need not be positive. The scores' own products stand in for it.
    fallback, still_singular = matrix_power(outer, free)
    inverse = np.where(singular[..., None].any(axis=1, keepdims=True), fallback, inverse)
    singular = still_singular
    flags.add(Flag.UNIDENTIFIED, singular.any(axis=1))
    covariance = inverse if plan.covariance == "model" else products(inverse @ outer, inverse)
    covariance[:, -1] *= pairs[:, 1:]
    covariance[:, :, -1] *= pairs[:, 1:]
    singular[:, -2:] |= np.stack([lost, vanished], axis=1)
    return Estimates(
        np.hstack([recursion.centred(point[:, :-2], -sample.centre), pairs]),
        uncentred(covariance, recursion.lagged, sample.centre),
        singular,
        mu,
        base + pairs[:, 1:] * d[:, 0],
        found.converged,
        2 * found.value,
    )

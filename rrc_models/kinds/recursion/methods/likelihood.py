"""Maximum likelihood under the matched law, for the mean and the variance jointly."""

import numpy as np

from rrc_models.kernels.variance import LEAST_TAU, ROUNDING, SIGMA2, TAU
from rrc_models.laws.ranges import log_mass
from rrc_models.results.status import Flag
from rrc_models.spec.variance_kernels import (
    base_variance,
    dispersion_rows,
    is_classical,
    variance_kernel,
)
from rrc_models.support import Floats, Mask
from rrc_models.support.matrices import matrix_power, products

from ..fitting.problem import Estimates, Problem
from ..fitting.sandwich import uncentred
from ..fitting.search import QUASI_LIKELIHOOD, Optimum, descend, rough_search
from ..kernels import solver
from ..kernels.losses import LIKELIHOOD, Loss
from ..mean_recursion import Sample, scorer_for
from ..model import RecursiveModel
from .least_squares import first_step, free_variance
from .method import Method

SCORES_ONLY = "scores"  # a covariance that needs no Hessian, for fits that are steps of another
_START_TAUS = (0.75, 0.4)
# A quick descent ends at a gain of this share of the loss, plus so many nats. A hundredth of a nat
# is left at a seventh of a standard error from the optimum.
_QUICK_TOLERANCES = (1e-6, 0.01)
_SETTLED, _QUICKLY_SETTLED, _MOST_ROUNDS = 1e-4, 1e-2, 40  # Those are relative changes of a feed.
_LEAST_SIGMA2 = 1e-30


def _mean(model: RecursiveModel, problem: Problem, theta: Floats) -> Floats:
    return np.nan_to_num(model.mean.run(problem.sample.batch, theta[:, : model.mean.size])[:, 0])


def _moment_start(model: RecursiveModel, problem: Problem, mu: Floats, tau: float) -> Floats:
    """Return (tau, log sigma2) at which the squared Pearson residuals average about 1."""
    sample = problem.sample
    pairs = np.tile(np.where(np.isnan(model.variance_held), tau, model.variance_held), (len(mu), 1))
    if model.free[SIGMA2]:
        base = base_variance(model.mvs, mu)
        d = dispersion_rows(model.mvs, mu, pairs[:, 0])[:, 0]
        scale = d + base + 0.1
        excess = sample.average((sample.residual(mu) ** 2 - base) / scale)
        least = 0.05 * sample.average(base / scale) + 1e-25
        pairs[:, 1] = np.maximum(excess, least) / np.maximum(sample.average(d / scale), 1e-9)
    pairs[:, 1] = np.log(np.maximum(pairs[:, 1], _LEAST_SIGMA2))
    return pairs


def _starts(model: RecursiveModel, problem: Problem) -> Floats:
    """The local optima of the quasi-likelihood, each with a variance that suits the best."""
    if problem.start is not None:
        start = model.mean.centred(problem.start, problem.sample.centre)
        moments = _moment_start(model, problem, _mean(model, problem, start), _START_TAUS[0])
        earlier = np.log(np.maximum(start[:, SIGMA2], _LEAST_SIGMA2))
        start[:, SIGMA2] = np.where(earlier < moments[:, 1] - 8, moments[:, 1], earlier)
        return start[:, None]
    if problem.quick:
        theta = np.tile(model.mean.held, (len(problem.sample.used), 1))
        if model.mean.free.any():
            theta = rough_search(model.region, problem.sample, problem.flags.fitted).theta
        pair = _moment_start(model, problem, _mean(model, problem, theta), _START_TAUS[0])
        return np.hstack([theta, pair])[:, None]
    found = first_step(model, problem, QUASI_LIKELIHOOD)
    mu = _mean(model, problem, found.theta)
    taus = _START_TAUS[: 1 + int(model.free[TAU])]
    pairs = [_moment_start(model, problem, mu, tau) for tau in taus]
    is_best = (found.ends == found.theta[:, None]).all(axis=2, keepdims=True)
    others = np.where(is_best, np.nan, found.ends)
    starts = [np.hstack([found.theta, pair]) for pair in pairs]
    starts += [np.hstack([others[:, i], pairs[0]]) for i in range(others.shape[1])]
    return np.stack(starts, axis=1)


def _settle_ranges(model: RecursiveModel, problem: Problem, loss: Loss, found: Optimum) -> None:
    """Feed the counts expected in the ranges and descend again, until they stay as they are.

    With those held, each term's score has the mean zero at the true parameters, so the estimates
    are consistent.
    """
    sample, feed, space = (
        problem.sample,
        problem.sample.batch.feed,
        model.region.kernel(model.variance_held),
    )
    moving = problem.flags.fitted & np.isfinite(found.value)
    for _ in range(_MOST_ROUNDS):
        theta, before = model.mean.centred(found.theta, -sample.centre), feed.copy()
        theta[:, SIGMA2] = np.exp(theta[:, SIGMA2])
        model.feed_ranges(sample, np.where(moving[:, None], theta, np.nan))
        change = np.nan_to_num(np.abs(feed - before) / (1 + np.abs(feed))).max(axis=1)
        moving &= change > (_QUICKLY_SETTLED if problem.quick else _SETTLED)
        if not moving.any():
            return
        starts = np.where(moving[:, None], found.theta, np.nan)[:, None]
        again = descend(model.region, space, loss, sample.batch, starts)
        for name in ("theta", "value", "converged"):
            getattr(found, name)[moving] = getattr(again, name)[moving]
    found.converged[moving] = False


def _information(
    model: RecursiveModel, problem: Problem, loss: Loss, theta: Floats, free: Mask
) -> tuple[Floats, Floats]:
    """Return the Hessian of minus the log-likelihood, and the sum of the scores' outer products.

    The likelihood has a corner wherever a mean is whole. So the Hessian is a difference of
    gradients over 1.5 standard errors (0.1 without corners), along the scores' principal axes.
    A quick fit takes the descent's own curvature, as those differences cost more than its search.
    """
    count, size = theta.shape
    work = solver.workspace(model.mean.kernel, problem.sample.batch)

    def gradients(points: Floats) -> tuple[Floats, Floats, Floats]:
        out, (curvature, outer) = np.empty_like(points), np.zeros((2, count, size, size))
        scorer, batch = scorer_for(problem.sample.batch), problem.sample.batch
        solver.gradients(
            model.mean.kernel, loss, scorer, batch, work, points, out, curvature, outer
        )
        return out, curvature, outer

    _, curvature, outer = gradients(np.ascontiguousarray(theta[:, None]))
    if model.covariance == SCORES_ONLY:
        return outer, outer
    if problem.quick:
        return curvature, outer
    root = np.sqrt(np.einsum("sii->si", outer))
    axes = matrix_power(outer, free, -0.5)[0] * root[:, :, None]
    axes *= 0.1 if is_classical(model.mvs) else 1.5
    # A step must stay where the model is defined: psi invertible over the sample, tau in range.
    room = np.maximum(0.01, 0.2 * (1 - np.abs(theta[:, model.mean.psi]).sum(axis=1)))
    reach = np.abs(axes[:, :, model.mean.psi]).sum(axis=2) / room[:, None]
    reach += np.abs(axes[:, :, -2:]).max(axis=2) / 0.05
    axes /= np.maximum(reach, 1.0)[..., None]
    points = theta[:, None] + np.concatenate([axes, -axes], axis=1)
    points[:, :, TAU] = np.clip(points[:, :, TAU], LEAST_TAU, 1.0)
    slopes, moved = np.zeros_like(points), np.tile(free.any(axis=0), 2)
    slopes[:, moved] = gradients(np.ascontiguousarray(points[:, moved]))[0]
    units = np.where(free & (root > 0), root, np.inf)[:, None]
    moves = (points[:, :size] - points[:, size:]) * np.where(np.isfinite(units), units, 0.0)
    changes = (slopes[:, :size] - slopes[:, size:]) / units
    scaled = np.linalg.pinv(np.nan_to_num(moves)) @ changes
    hessian = scaled * root[:, :, None] * root[:, None, :]
    return (hessian + hessian.swapaxes(1, 2)) / 2, outer


def is_rough(model: RecursiveModel, mu: Floats) -> Mask:
    """Whether the variance falls to zero at whole means, which cuts the likelihood into cells."""
    with variance_kernel(model.mvs) as kernel:
        return np.asarray((kernel.kind == ROUNDING) & (mu > 1).any(axis=1))


def matched_deviance(sample: Sample, mu: Floats, variance: Floats) -> Floats:
    """Return -2 times the log-likelihood under the matched law."""
    return (
        -2
        * sample.average(log_mass(sample.batch.target, sample.ranges, mu, variance))
        * sample.nobs
    )


class MaximumLikelihood(Method):
    """The method `"ml"`."""

    full_likelihood = True

    def deviance(
        self, model: RecursiveModel, sample: Sample, mu: Floats, variance: Floats
    ) -> Floats:
        return matched_deviance(sample, mu, variance)

    def basis(self, model: RecursiveModel) -> str:
        return "likelihood fits"

    def estimate(self, model: RecursiveModel, problem: Problem) -> Estimates:
        sample, recursion, mvs, flags = problem.sample, model.mean, model.mvs, problem.flags
        starts = _starts(model, problem)
        starts[~flags.fitted] = np.nan
        with variance_kernel(mvs) as kernel:
            loss = Loss(LIKELIHOOD, kernel, *(_QUICK_TOLERANCES if problem.quick else ()))
            space = model.region.kernel(model.variance_held)
            found = descend(model.region, space, loss, sample.batch, starts)
            if sample.ranges is not None:
                _settle_ranges(model, problem, loss, found)
            flags.add(Flag.FAILED, ~np.isfinite(found.value))
            point = found.theta
            point[~flags.fitted, TAU] = 0.5
            mu = _mean(model, problem, point)
            flags.add(Flag.ROUGH, is_rough(model, mu))
            pairs = np.stack([point[:, TAU], np.exp(point[:, SIGMA2])], axis=1)
            base, d = base_variance(mvs, mu), dispersion_rows(mvs, mu, pairs[:, 0])
            excess = pairs[:, 1] * sample.average(d[:, 0])
            vanished = model.free[SIGMA2] & (excess < 1e-6 * sample.average(base))
            flags.add(Flag.VARIANCE_EDGE, vanished)
            slopes = d[:, ::-2] * sample.batch.weight[:, None]
            sigma2 = np.where(vanished, 0.0, pairs[:, 1])
            varies, lost = free_variance(model, problem, slopes, sigma2)
            varies[:, 1] &= ~vanished
            free = np.hstack([np.tile(recursion.free, (len(mu), 1)), varies])
            hessian, outer = _information(model, problem, loss, point, free)

        inverse, singular = matrix_power(hessian, free)
        # At an edge the Hessian need not be positive. The scores' own products stand in for it.
        fallback, still_singular = matrix_power(outer, free)
        inverse = np.where(singular[..., None].any(axis=1, keepdims=True), fallback, inverse)
        singular = still_singular
        flags.add(Flag.UNIDENTIFIED, singular.any(axis=1))
        covariance = inverse if model.covariance == "model" else products(inverse @ outer, inverse)
        covariance[:, SIGMA2] *= pairs[:, 1:]
        covariance[:, :, SIGMA2] *= pairs[:, 1:]
        singular[:, -2:] |= np.stack([lost, vanished], axis=1)
        theta = np.hstack([recursion.centred(point[:, :-2], -sample.centre), pairs])
        covariance = uncentred(covariance, recursion.lagged, sample.centre)
        variance = base + pairs[:, 1:] * d[:, 0]
        return Estimates(
            theta, covariance, singular, mu, variance, found.converged, 2 * found.value
        )

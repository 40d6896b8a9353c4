"""The paper's estimators (section 4).

The mean is fitted first. Its squared residuals give (tau, sigma2) by least squares. OWLS then fits
the mean again with the inverse variances as weights, and WLS with the user's.
"""

import numpy as np

from rrc_models.kernels.variance import ROUNDING, TAU, profile_variance
from rrc_models.results.status import Flag
from rrc_models.spec.variance_kernels import (
    base_variance,
    conditional_variance,
    dispersion_rows,
    is_classical,
    variance_kernel,
)
from rrc_models.support import Floats, Mask
from rrc_models.support.matrices import products

from ..fitting.problem import Estimates, Problem, floored
from ..fitting.sandwich import Step, two_step, uncentred, with_model_block
from ..fitting.search import LEAST_SQUARES, Optimum, search
from ..kernels.losses import Loss
from ..model import RecursiveModel
from .method import Method


def first_step(model: RecursiveModel, problem: Problem, loss: Loss) -> Optimum:
    """Fit the mean without weights."""
    sample, known = problem.sample, None
    if problem.start is not None:
        known = model.mean.centred(problem.start[:, : model.mean.size], sample.centre)[:, None]
    found = search(model.region, loss, sample, problem.flags.fitted, None, known, known is None)
    problem.flags.add(Flag.FAILED, ~np.isfinite(found.value))
    return found


def second_step(model: RecursiveModel, problem: Problem, first: Optimum, weight: Floats) -> Optimum:
    """Fit the mean again, with weights."""
    known, explore = first.theta[:, None], problem.start is None
    if len(model.mean.psi_lags) > 1:  # The first step's other minima spare a second fine scan.
        known = np.concatenate([known, first.ends], axis=1)
    active = problem.flags.fitted
    found = search(model.region, LEAST_SQUARES, problem.sample, active, weight, known, explore)
    problem.flags.add(Flag.FAILED, ~np.isfinite(found.value))
    return found


def free_variance(
    model: RecursiveModel, problem: Problem, rows: Floats, sigma2: Floats
) -> tuple[Mask, Mask]:
    """Return which of (tau, sigma2) vary, and where tau is free but the data cannot identify it.

    That is so when the variance's slope in tau is zero, or is a multiple of its slope in sigma2.
    `rows` holds D's slope in tau, and D, and is zero outside the sums.
    """
    free = np.tile(np.isnan(model.variance_held), (len(rows), 1))
    gram = products(rows, rows)
    with np.errstate(all="ignore"):
        unexplained = gram[:, 0, 0] - free[:, 1] * gram[:, 0, 1] ** 2 / gram[:, 1, 1]
    lost = free[:, 0] & ~((unexplained > 1e-11 * (gram[:, 0, 0] + gram[:, 1, 1])) & (sigma2 > 0))
    problem.flags.add(Flag.TAU_UNIDENTIFIED, lost)
    free[:, 0] &= ~lost
    return free, lost


def _blurred(model: RecursiveModel, mu: Floats, rows: Floats, first: Step, pairs: Floats) -> Floats:
    """Return the variance averaged over the sampling error of the first step's mean.

    With nu = R(mu) the variance is zero at every whole mean. A mean that is nearly whole only by
    its own error would get a huge weight, and make OWLS several times worse than OLS.
    """
    covariance = first.inverse @ products(first.scores, first.scores) @ first.inverse
    error = np.sqrt(np.maximum(((covariance @ rows) * rows).sum(axis=1), 0.0))
    shifted = (np.abs(mu + z * error) for z in (-1.5, -0.5, 0.5, 1.5))
    return np.asarray(sum(conditional_variance(model.mvs, x, pairs) for x in shifted) / 4)


def linearised(model: RecursiveModel, problem: Problem, theta: Floats) -> tuple[Floats, Floats]:
    """Return the mean and its derivatives, with zeros where an input is missing after the end."""
    mu, rows = model.mean.linearise(problem.sample.batch, theta)
    mu = np.ascontiguousarray(mu)
    if model.spec.terms or problem.sample.batch.offset.size:
        return np.nan_to_num(mu), np.nan_to_num(rows, copy=False)
    return mu, rows


class LeastSquares(Method):
    """The method `"ols"`, which is WLS if the user gives weights."""

    takes_weights, reweights, loss = True, False, LEAST_SQUARES

    def first_weight(self, used: Floats, mu: Floats) -> Floats:
        """Return each residual's weight in the first step."""
        return used

    def estimate(self, model: RecursiveModel, problem: Problem) -> Estimates:
        sample, recursion, mvs = problem.sample, model.mean, model.mvs
        batch = sample.batch
        found = first_step(model, problem, self.loss)
        mu, rows = linearised(model, problem, found.theta)
        residual = sample.residual(mu)
        weight = self.first_weight(batch.weight, mu)
        first = reported = Step.at(rows, weight, residual, recursion.free)

        pairs = np.empty((len(mu), 2))
        with variance_kernel(mvs) as kernel:
            work = np.empty((5, mu.shape[1]))
            profile_variance(kernel, mu, residual, batch.weight, model.variance_held, work, pairs)
        sigma2 = pairs[:, 1:]
        d = dispersion_rows(mvs, mu, pairs[:, 0])
        variance = first_variance = base_variance(mvs, mu) + sigma2 * d[:, 0]
        slopes = d[:, ::-2] * batch.weight[:, None]
        free, lost = free_variance(model, problem, slopes, pairs[:, 1])
        slopes[:, 0] *= sigma2
        profile = Step.at(slopes, batch.weight, residual**2 - variance, free)
        base_slope = 1.0 if is_classical(mvs) else 1 - 2 * (mu - np.floor(mu))
        excess_slope = -2 * residual - base_slope - sigma2 * d[:, 1]
        sensitivity = products(slopes * excess_slope[:, None], rows)

        converged = found.converged
        if self.reweights or problem.weights is not None:
            if kernel.kind == ROUNDING:
                variance = _blurred(model, mu, rows, first, pairs)
            own = 1 / floored(variance, sample) if problem.weights is None else problem.weights
            weight = batch.weight * own
            found = second_step(model, problem, found, weight)
            converged = converged & found.converged
            mu, rows = linearised(model, problem, found.theta)
            reported = Step.at(rows, weight, sample.residual(mu), recursion.free)
            variance = conditional_variance(mvs, mu, pairs)

        covariance = two_step(reported, first, profile, sensitivity)
        if model.covariance == "model":
            covariance = with_model_block(covariance, reported, rows, weight**2 * first_variance)
        singular = np.hstack([reported.singular, profile.singular])
        problem.flags.add(Flag.UNIDENTIFIED, singular.any(axis=1))
        problem.flags.add(Flag.VARIANCE_EDGE, free[:, 1] & (pairs[:, 1] == 0))
        singular[:, TAU] |= lost
        theta = np.hstack([recursion.centred(found.theta, -sample.centre), pairs])
        covariance = uncentred(covariance, recursion.lagged, sample.centre)
        deviance = self.deviance(model, sample, mu, first_variance)
        return Estimates(theta, covariance, singular, mu, variance, converged, deviance)


class OptimallyWeighted(LeastSquares):
    """The method `"owls"`."""

    takes_weights, reweights = False, True

    def weight(self, mu: Floats, variance: Floats) -> Floats:
        return 1 / variance

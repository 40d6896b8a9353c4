"""The paper's estimators (section 4), and the Poisson quasi-likelihood.

The mean is fitted first. Its squared residuals give (tau, sigma2) by least squares. OWLS then fits
the mean again with the inverse variances as weights, and WLS with the user's.
"""

import numpy as np

from rrc_models.estimation.covariance import Step, products, two_step, uncentred, with_model_block
from rrc_models.estimation.criteria import deviance
from rrc_models.estimation.job import Estimates, Job, floored
from rrc_models.estimation.search import LEAST_SQUARES, QUASI_LIKELIHOOD, Optimum, search
from rrc_models.kernels.losses import Loss
from rrc_models.kernels.variance import ROUNDING, profile_variance
from rrc_models.models.plan import Plan
from rrc_models.results.status import Flag
from rrc_models.spec.variance_kernels import (
    base_variance,
    conditional_variance,
    dispersion_rows,
    is_classical,
    variance_kernel,
)
from rrc_models.support import Floats, Mask


def first_step(plan: Plan, job: Job, loss: Loss) -> Optimum:
    """Fit the mean without weights."""
    sample, known = job.sample, None
    if job.start is not None:
        known = plan.mean.centred(job.start[:, : plan.mean.size], sample.centre)[:, None]
    found = search(plan.region, loss, sample, job.flags.fitted, known=known, explore=known is None)
    job.flags.add(Flag.FAILED, ~np.isfinite(found.value))
    return found


def second_step(plan: Plan, job: Job, first: Optimum, weight: Floats) -> Optimum:
    """Fit the mean again, with weights."""
    known, explore = first.theta[:, None], job.start is None
    if len(plan.mean.psi_lags) > 1:  # The first step's other minima spare a second fine scan.
        known = np.concatenate([known, first.ends], axis=1)
    found = search(plan.region, LEAST_SQUARES, job.sample, job.flags.fitted, weight, known, explore)
    job.flags.add(Flag.FAILED, ~np.isfinite(found.value))
    return found


def free_variance(plan: Plan, job: Job, rows: Floats, sigma2: Floats) -> tuple[Mask, Mask]:
    """Return which of (tau, sigma2) vary, and where tau is free but the data cannot identify it.

    That is so when the variance's slope in tau is zero, or is a multiple of its slope in sigma2.
    `rows` holds D's slope in tau, and D, and is zero outside the sums.
    """
    free = np.tile(np.isnan(plan.variance_held), (len(rows), 1))
    gram = products(rows, rows)
    with np.errstate(all="ignore"):
        unexplained = gram[:, 0, 0] - free[:, 1] * gram[:, 0, 1] ** 2 / gram[:, 1, 1]
    lost = free[:, 0] & ~((unexplained > 1e-11 * (gram[:, 0, 0] + gram[:, 1, 1])) & (sigma2 > 0))
    job.flags.add(Flag.TAU_UNIDENTIFIED, lost)
    free[:, 0] &= ~lost
    return free, lost


def _blurred(plan: Plan, mu: Floats, rows: Floats, first: Step, pairs: Floats) -> Floats:
    """Return the variance averaged over the sampling error of the first step's mean.

    With nu = R(mu) the variance is zero at every whole mean. A mean that is nearly whole only by
    its own error would get a huge weight, and make OWLS several times worse than OLS.
    """
    covariance = first.inverse @ products(first.scores, first.scores) @ first.inverse
    error = np.sqrt(np.maximum(((covariance @ rows) * rows).sum(axis=1), 0.0))
    shifted = (np.abs(mu + z * error) for z in (-1.5, -0.5, 0.5, 1.5))
    return np.asarray(sum(conditional_variance(plan.mvs, x, pairs) for x in shifted) / 4)


def estimate(plan: Plan, job: Job) -> Estimates:
    """Fit by `"ols"`, `"owls"` or `"poisson"`."""
    sample, recursion, mvs = job.sample, plan.mean, plan.mvs
    batch, poisson = sample.batch, plan.method == "poisson"
    found = first_step(plan, job, QUASI_LIKELIHOOD if poisson else LEAST_SQUARES)
    mu, rows = linearised(plan, job, found.theta)
    residual = sample.residual(mu)
    weight = batch.weight / np.maximum(mu, 1e-60) if poisson else batch.weight
    first = reported = Step.at(rows, weight, residual, recursion.free)

    pairs = np.empty((len(mu), 2))
    with variance_kernel(mvs) as kernel:
        profile_variance(
            kernel,
            mu,
            residual,
            batch.weight,
            plan.variance_held,
            np.empty((5, mu.shape[1])),
            pairs,
        )
    sigma2 = pairs[:, 1:]
    d = dispersion_rows(mvs, mu, pairs[:, 0])
    variance = first_variance = base_variance(mvs, mu) + sigma2 * d[:, 0]
    slopes = d[:, ::-2] * batch.weight[:, None]
    free, lost = free_variance(plan, job, slopes, pairs[:, 1])
    slopes[:, 0] *= sigma2
    profile = Step.at(slopes, batch.weight, residual**2 - variance, free)
    base_slope = 1.0 if is_classical(mvs) else 1 - 2 * (mu - np.floor(mu))
    excess_slope = -2 * residual - base_slope - sigma2 * d[:, 1]
    sensitivity = products(slopes * excess_slope[:, None], rows)

    converged = found.converged
    if plan.method == "owls" or job.weights is not None:
        if kernel.kind == ROUNDING:
            variance = _blurred(plan, mu, rows, first, pairs)
        weight = batch.weight * (
            1 / floored(variance, sample) if job.weights is None else job.weights
        )
        found = second_step(plan, job, found, weight)
        converged = converged & found.converged
        mu, rows = linearised(plan, job, found.theta)
        reported = Step.at(rows, weight, sample.residual(mu), recursion.free)
        variance = conditional_variance(mvs, mu, pairs)

    covariance = two_step(reported, first, profile, sensitivity)
    if plan.covariance == "model":
        covariance = with_model_block(covariance, reported, rows, weight**2 * first_variance)
    singular = np.hstack([reported.singular, profile.singular])
    job.flags.add(Flag.UNIDENTIFIED, singular.any(axis=1))
    job.flags.add(Flag.VARIANCE_EDGE, free[:, 1] & (pairs[:, 1] == 0))
    singular[:, -2] |= lost
    return Estimates(
        np.hstack([recursion.centred(found.theta, -sample.centre), pairs]),
        uncentred(covariance, recursion.lagged, sample.centre),
        singular,
        mu,
        variance,
        converged,
        deviance(plan, sample, mu, first_variance),
    )


def linearised(plan: Plan, job: Job, theta: Floats) -> tuple[Floats, Floats]:
    """Return the mean and its derivatives, with zeros where an input is missing after the end."""
    mu, rows = plan.mean.linearise(job.sample.batch, theta)
    mu = np.ascontiguousarray(mu)
    if plan.spec.terms or job.sample.batch.offset.size:
        return np.nan_to_num(mu), np.nan_to_num(rows, copy=False)
    return mu, rows

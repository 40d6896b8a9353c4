"""The fit of one block of series: a method's estimates, then all that a result says about them."""

import numpy as np

from rrc_models.estimation.criteria import criteria, deviance
from rrc_models.estimation.fallback import fallback_parameters, screen
from rrc_models.estimation.identification import weak_beta, weak_tau
from rrc_models.estimation.job import Estimates, Job
from rrc_models.estimation.methods import least_squares, likelihood, rrin_least_squares
from rrc_models.kernels.variance import LEAST_TAU
from rrc_models.models.inputs import Inputs
from rrc_models.models.plan import Plan
from rrc_models.models.recursion import lay_out
from rrc_models.models.rrc_garch import RrcGarch
from rrc_models.models.rrin_garch import RrinGarch
from rrc_models.results.building import time_variables
from rrc_models.results.status import Flag, Flags
from rrc_models.support import Arrays, Floats
from rrc_models.support.limits import LEAST_VARIANCE


def _estimate(plan: Plan, job: Job) -> Estimates:
    if isinstance(plan, RrinGarch):
        return rrin_least_squares.estimate(plan, job)
    return (likelihood.estimate if plan.method == "ml" else least_squares.estimate)(plan, job)


def _fall_back(plan: Plan, job: Job, found: Estimates) -> None:
    sample, lost = job.sample, ~job.flags.fitted
    found.theta[lost] = fallback_parameters(plan, sample)[lost]
    mean, variance = plan.moments(sample, found.theta)
    found.mean[lost], found.variance[lost] = mean[lost], variance[lost]
    found.singular[lost], found.converged[lost] = True, False
    found.deviance[lost] = deviance(plan, sample, mean, variance)[lost]


def _note_doubts(plan: Plan, job: Job, found: Estimates) -> None:
    sample, flags, theta = job.sample, job.flags, found.theta
    flags.add(Flag.UNCONVERGED, ~found.converged)
    flags.add(Flag.EDGE, plan.region.on_edge(theta))
    if isinstance(plan, RrcGarch) and plan.free[-2]:
        bound = (theta[:, -2] >= 1 - 1e-9) | (theta[:, -2] <= LEAST_TAU + 1e-9)
        flags.add(Flag.TAU_EDGE, bound & ~found.singular[:, -2])
    with np.errstate(all="ignore"):  # The covariance of a series that fell back may be anything.
        flags.add(Flag.WEAK_TAU, weak_tau(plan, found))
        flags.add(Flag.WEAK_BETA, weak_beta(plan, found))
    squares = sample.residual(found.mean) ** 2
    flags.add(Flag.NO_VARIANCE, ((found.variance < LEAST_VARIANCE) & (squares > 1e-6)).any(axis=1))
    for x in (squares, sample.residual(sample.average(sample.batch.target)[:, None]) ** 2):
        flags.add(Flag.SPIKE, (x.max(axis=1) > 0.8 * x.sum(axis=1)) & (sample.nobs >= 20))


def fit_block(
    plan: Plan,
    values: Floats,
    inputs: Inputs,
    weights: Floats | None,
    start: Floats | None,
    quick: bool,
) -> Arrays:
    """Return the variables of a fit for counts (series, time)."""
    sample = lay_out(plan.spec, plan.mean, values, inputs, plan.skip)
    if weights is not None:
        weights = np.where(sample.used, weights, 0.0)
    job = Job(sample, screen(plan, sample), weights, start, quick)
    with np.errstate(all="ignore"):  # A series that overflows is caught by the test below.
        found = _estimate(plan, job)
        total = found.theta.sum(axis=1) + found.deviance + sample.average(found.variance)
        job.flags.add(Flag.FAILED, ~np.isfinite(total))
        found.theta[:] = np.where(plan.free, found.theta, plan.held)
        if not job.flags.fitted.all():
            _fall_back(plan, job, found)
        if inputs.covariates or inputs.exposure is not None:  # NaN where they end too soon
            found.mean, found.variance = plan.moments(sample, found.theta)
    _note_doubts(plan, job, found)
    return fit_variables(plan, job, found)


def evaluate_block(plan: Plan, values: Floats, inputs: Inputs, theta: Floats) -> Arrays:
    """Return the variables of a fit at given inner parameters, which have no standard errors."""
    sample = lay_out(plan.spec, plan.mean, values, inputs, plan.skip)
    mean, variance = plan.moments(sample, theta)
    job, everywhere = Job(sample, Flags(len(values))), np.ones(len(values), dtype=bool)
    job.flags.add(Flag.BY_RULE, everywhere)
    covariance, unknown = np.zeros((*theta.shape, theta.shape[1])), np.ones(theta.shape, dtype=bool)
    misfit = deviance(plan, sample, mean, variance)
    found = Estimates(theta, covariance, unknown, mean, variance, everywhere, misfit)
    return fit_variables(plan, job, found)


def fit_variables(plan: Plan, job: Job, found: Estimates) -> Arrays:
    """Return what every fit of a recursion has."""
    sample, values = job.sample, job.sample.batch.target
    shown = plan.shown
    unknown = found.singular[:, shown]
    covariance = found.covariance[:, shown[:, None], shown]
    covariance = (covariance + covariance.swapaxes(1, 2)) / 2
    covariance[unknown[:, :, None] | unknown[:, None, :]] = np.nan
    mean, variance = map(sample.blank_before_start, (found.mean, found.variance))
    series = time_variables(values, mean, variance)
    return {
        "estimate": found.theta[:, shown],
        "std_error": np.sqrt(np.maximum(np.einsum("sii->si", covariance), 0.0)),
        "covariance": covariance,
        **series,
        "nobs": sample.nobs,
        "converged": found.converged,
        "status": job.flags.messages(),
        "ergodic": plan.is_ergodic(found.theta),
        **criteria(plan, sample, found.deviance, variance, series["pearson_residual"]),
        "initial_level": sample.initial_level,
        **({"log_likelihood": -found.deviance / 2} if plan.method == "ml" else {}),
    }

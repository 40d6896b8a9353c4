"""The fit of some series: a method's estimates, then all that a result says about them."""

import numpy as np

from rrc_models.estimation.fit_dataset import criteria
from rrc_models.kernels.variance import LEAST_TAU, TAU
from rrc_models.models.exogenous import covariate_names
from rrc_models.models.inputs import Inputs
from rrc_models.results.building import time_variables
from rrc_models.results.status import Flag, Flags
from rrc_models.support import Arrays, Floats
from rrc_models.support.limits import LEAST_VARIANCE

from ..mean_recursion import lay_out
from ..methods.method import Method
from ..methods.table import method_of
from ..model import RecursiveModel
from .fallback import fallback_parameters
from .identification import weak_beta, weak_tau
from .problem import Estimates, Problem, log_variance_sum


def _fall_back(model: RecursiveModel, method: Method, problem: Problem, found: Estimates) -> None:
    sample, lost = problem.sample, ~problem.flags.fitted
    found.theta[lost] = fallback_parameters(model, sample)[lost]
    mean, variance = model.moments(sample, found.theta)
    found.mean[lost], found.variance[lost] = mean[lost], variance[lost]
    found.singular[lost], found.converged[lost] = True, False
    found.deviance[lost] = method.deviance(model, sample, mean, variance)[lost]


def _note_doubts(model: RecursiveModel, problem: Problem, found: Estimates) -> None:
    sample, flags, theta = problem.sample, problem.flags, found.theta
    flags.add(Flag.UNCONVERGED, ~found.converged)
    flags.add(Flag.EDGE, model.region.on_edge(theta))
    if not model.spec.signed and model.free[TAU]:
        bound = (theta[:, TAU] >= 1 - 1e-9) | (theta[:, TAU] <= LEAST_TAU + 1e-9)
        flags.add(Flag.TAU_EDGE, bound & ~found.singular[:, TAU])
    with np.errstate(all="ignore"):  # The covariance of a series that fell back may be anything.
        flags.add(Flag.WEAK_TAU, weak_tau(model, found))
        flags.add(Flag.WEAK_BETA, weak_beta(model, found))
    squares = sample.residual(found.mean) ** 2
    flags.add(Flag.NO_VARIANCE, ((found.variance < LEAST_VARIANCE) & (squares > 1e-6)).any(axis=1))
    for x in (squares, sample.residual(sample.average(sample.batch.target)[:, None]) ** 2):
        flags.add(Flag.SPIKE, (x.max(axis=1) > 0.8 * x.sum(axis=1)) & (sample.nobs >= 20))


def fit_series(model: RecursiveModel, problem: Problem) -> Arrays:
    """Return the variables of a fit of some series."""
    method, sample = method_of(model), problem.sample
    with np.errstate(all="ignore"):  # A series that overflows is caught by the test below.
        found = method.estimate(model, problem)
        total = found.theta.sum(axis=1) + found.deviance + sample.average(found.variance)
        problem.flags.add(Flag.FAILED, ~np.isfinite(total))
        found.theta[:] = np.where(model.free, found.theta, model.held)
        if not problem.flags.fitted.all():
            _fall_back(model, method, problem, found)
        # The means are NaN where inputs end too soon, and follow the last estimates in ranges.
        if covariate_names(model.spec) or sample.batch.offset.size or sample.ranges is not None:
            found.mean, found.variance = model.moments(sample, found.theta)
    _note_doubts(model, problem, found)
    return fit_variables(model, method, problem, found)


def variables_at(model: RecursiveModel, values: Floats, inputs: Inputs, theta: Floats) -> Arrays:
    """Return the variables of a fit at given inner parameters, which have no standard errors."""
    sample = lay_out(model.spec, model.mean, values, inputs, model.skip)
    method, (mean, variance) = method_of(model), model.moments(sample, theta)
    problem, everywhere = Problem(sample, Flags(len(values))), np.ones(len(values), dtype=bool)
    problem.flags.add(Flag.BY_RULE, everywhere)
    covariance, unknown = np.zeros((*theta.shape, theta.shape[1])), np.ones(theta.shape, dtype=bool)
    misfit = method.deviance(model, sample, mean, variance)
    found = Estimates(theta, covariance, unknown, mean, variance, everywhere, misfit)
    return fit_variables(model, method, problem, found)


def fit_variables(
    model: RecursiveModel, method: Method, problem: Problem, found: Estimates
) -> Arrays:
    """Return what every fit of a recursion has."""
    sample, values = problem.sample, problem.sample.batch.target
    shown, free = model.shown, int(model.free.sum())
    unknown = found.singular[:, shown]
    covariance = found.covariance[:, shown[:, None], shown]
    covariance = (covariance + covariance.swapaxes(1, 2)) / 2
    covariance[unknown[:, :, None] | unknown[:, None, :]] = np.nan
    mean, variance = map(sample.blank_before_start, (found.mean, found.variance))
    series = time_variables(values, mean, variance)
    squares = sample.average(series["pearson_residual"] ** 2) + np.log(2 * np.pi)
    gaussian = log_variance_sum(variance, sample) + sample.nobs * squares
    return {
        "estimate": found.theta[:, shown],
        "std_error": np.sqrt(np.maximum(np.einsum("sii->si", covariance), 0.0)),
        "covariance": covariance,
        **series,
        "nobs": sample.nobs,
        "converged": found.converged,
        "status": problem.flags.messages(),
        "ergodic": model.is_ergodic(found.theta),
        **criteria(found.deviance, gaussian, sample.nobs, method.penalised(model), free),
        "initial_level": sample.initial_level,
        **({"log_likelihood": -found.deviance / 2} if method.full_likelihood else {}),
    }

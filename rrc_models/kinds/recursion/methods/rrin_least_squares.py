"""RRIN-GARCH by least squares: first the mean, and then h on the squared residuals."""

from typing import Any

import numpy as np

from rrc_models.results.status import Flag
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats
from rrc_models.support.matrices import products

from ..fitting.problem import Estimates, Problem, floored
from ..fitting.sandwich import Step, two_step, uncentred, with_model_block
from ..fitting.search import LEAST_SQUARES, Optimum, search
from ..mean_recursion import Sample
from ..rrin_garch import RrinGarch
from .least_squares import first_step, linearised, second_step
from .method import Method

_ROUNDS = 8


def _h_slopes(
    model: RrinGarch, sample: Sample, mu: Floats, rows: Floats, parameters: Floats
) -> Floats:
    """Return h's derivatives in the mean's parameters.

    h is quadratic in the means, so a central difference along each row is exact.
    """
    slopes = np.empty_like(rows)
    for k in range(rows.shape[1]):
        step = 1 / np.maximum(np.abs(rows[:, k]).max(axis=1, keepdims=True, initial=0), 1e-300)
        means = (mu + x * rows[:, k] for x in (step, -step))
        up, down = (model.garch_rows(sample, x, parameters) for x in means)
        slopes[:, k] = (up - down)[:, 0] / (2 * step)
    return slopes


def _reweighted(
    model: RrinGarch, problem: Problem, squared: Sample, floor: Floats, found: Optimum
) -> tuple[Optimum, Floats]:
    """Fit h again with weights 1 / variance^2, which tends to the Gaussian quasi-likelihood.

    Unweighted squared residuals need eight finite moments, and these only four. The weights move
    halfway each round, because with heavy tails they would swing.
    """
    level = 0.01 * squared.average(squared.batch.feed)[:, None] + 1e-6
    guide = found.theta
    for _ in range(_ROUNDS):
        h = model.garch.run(squared.batch, guide)[:, 0]
        weight = squared.batch.weight / (h + floor + level) ** 2
        options: dict[str, Any] = {"known": guide[:, None], "explore": False}
        active = problem.flags.fitted
        found = search(model.garch_region, LEAST_SQUARES, squared, active, weight, **options)
        guide = (guide + found.theta) / 2
    return found, weight


class RrinLeastSquares(Method):
    """The methods `"ols"` and, if it `reweights`, `"owls"` for an `RRINSpec`."""

    def __init__(self, reweights: bool) -> None:
        self.reweights, self.takes_weights = reweights, not reweights

    def estimate(self, model: RrinGarch, problem: Problem) -> Estimates:
        sample, recursion, garch, flags = problem.sample, model.mean, model.garch, problem.flags
        weight = sample.batch.weight
        found = first_step(model, problem, LEAST_SQUARES)
        mu, rows = linearised(model, problem, found.theta)
        residual = sample.residual(mu)
        first = reported = Step.at(rows, weight, residual, recursion.free)

        squared = model.squared_sample(sample, mu)
        spread = search(model.garch_region, LEAST_SQUARES, squared, flags.fitted)
        h_weight = weight
        if self.reweights:
            spread, h_weight = _reweighted(model, problem, squared, rounding_variance(mu), spread)
        flags.add(Flag.FAILED, ~np.isfinite(spread.value))
        parameters = garch.centred(spread.theta, -squared.centre)
        flags.add(Flag.VARIANCE_EDGE, model.garch_region.on_edge(parameters))
        h, h_rows = garch.linearise(squared.batch, spread.theta)
        variance = first_variance = rounding_variance(mu) + h
        profile = Step.at(h_rows, h_weight, squared.residual(h), garch.free)
        own_slope = -2 * residual - 1 + 2 * (mu - np.floor(mu))
        excess_rows = own_slope[:, None] * rows - _h_slopes(model, sample, mu, rows, parameters)
        sensitivity = products(h_rows * h_weight[:, None], excess_rows)

        converged = found.converged & spread.converged
        if self.reweights or problem.weights is not None:
            own = 1 / floored(variance, sample) if problem.weights is None else problem.weights
            weight = weight * own
            found = second_step(model, problem, found, weight)
            converged &= found.converged
            mu, rows = linearised(model, problem, found.theta)
            reported = Step.at(rows, weight, sample.residual(mu), recursion.free)
            variance = rounding_variance(mu) + model.garch_rows(sample, mu, parameters)[:, 0]

        covariance = two_step(reported, first, profile, sensitivity)
        if model.covariance == "model":
            covariance = with_model_block(covariance, reported, rows, weight**2 * first_variance)
        covariance = uncentred(covariance, recursion.lagged, sample.centre)
        k = recursion.size
        singular = np.hstack([reported.singular, profile.singular])
        flags.add(Flag.UNIDENTIFIED, singular.any(axis=1))
        theta = np.hstack([recursion.centred(found.theta, -sample.centre), parameters])
        covariance = uncentred(covariance, slice(k + 1, None), squared.centre, at=k)
        deviance = self.deviance(model, sample, mu, first_variance)
        return Estimates(theta, covariance, singular, mu, variance, converged, deviance)

"""The conditional mean and variance of series under given parameters."""

import numpy as np

from rrc_models.estimation.job import LEAST_VARIANCE, Plan
from rrc_models.estimation.methods.rrin_least_squares import garch_rows
from rrc_models.kernels.jit import Floats
from rrc_models.models.recursion import Sample
from rrc_models.spec import variance_kernels as bridge


def conditional_moments(plan: Plan, sample: Sample, theta: Floats) -> tuple[Floats, Floats]:
    """Return the means and variances, given the model's own inner parameters."""
    k = plan.mean.size
    mu = plan.mean.run_own(sample, theta)[:, 0]
    if plan.spec.signed:
        return mu, bridge.rounding_variance(mu) + garch_rows(plan, sample, mu, theta[:, k:])[:, 0]
    return mu, bridge.conditional_variance(plan.mvs, mu, theta[:, k:])


def time_variables(observed: Floats, mean: Floats, variance: Floats) -> dict[str, Floats]:
    """Return the five variables that a fit and a prediction have by time."""
    residual = observed - mean
    return {
        "observed": observed,
        "cond_mean": mean,
        "cond_variance": variance,
        "residual": residual,
        "pearson_residual": residual / np.sqrt(np.maximum(variance, LEAST_VARIANCE)),
    }

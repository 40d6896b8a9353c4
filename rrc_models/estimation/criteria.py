"""The information criteria, and which of them can be compared."""

import numpy as np

from rrc_models.estimation.job import log_variance_sum
from rrc_models.kernels import law
from rrc_models.kernels.losses import LEAST_MEAN
from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.models.plan import Plan
from rrc_models.models.recursion import Sample
from rrc_models.spec.base import Spec
from rrc_models.spec.model import ModelSpec
from rrc_models.spec.structural import StructuralSpec
from rrc_models.spec.variance_kernels import is_classical
from rrc_models.support import Arrays, Floats, Mask
from rrc_models.support.limits import LEAST_VARIANCE


def _of_mean_alone(spec: Spec, method: str) -> bool:
    """Whether the likelihood is the Poisson's although the model has a variance of its own."""
    return method == "poisson" and isinstance(spec, ModelSpec) and not is_classical(spec.mvs)


def criterion_basis(spec: Spec, method: str) -> str:
    """Name what `aic` and `bic` rest on. They compare only fits with the same name."""
    method = "ml" if isinstance(spec, StructuralSpec) else method
    if isinstance(spec, ModelSpec) and _of_mean_alone(spec, method):
        return f"quasi-likelihood fits under {spec.mvs!r}"
    if method == "bayes":
        return "posteriors"
    return "likelihood fits" if method in ("ml", "poisson") else "least-squares fits"


def deviance(plan: Plan, sample: Sample, mean: Floats, variance: Floats) -> Floats:
    """Return what `aic` and `bic` add their penalty to."""
    if plan.method not in ("ml", "poisson", "bayes"):
        return log_variance_sum(variance, sample)
    if plan.method == "poisson":
        mean = np.maximum(mean, LEAST_MEAN)
        variance = np.maximum(variance, mean) if is_classical(plan.mvs) else mean
    logs, y = np.empty(mean.shape), sample.batch.target.flatten()
    law.log_probabilities(y, mean.flatten(), variance.flatten(), logs.ravel())
    return -2 * sample.average(logs) * sample.nobs


def criteria(
    plan: Plan, sample: Sample, misfit: Floats, variance: Floats, pearson: Floats
) -> dict[str, Floats]:
    """Return a fit's four criteria, given its `deviance`."""
    k, log_n = int(plan.free.sum()), np.log(np.maximum(sample.nobs, 1))
    counted = int(plan.mean.free.sum()) if _of_mean_alone(plan.spec, plan.method) else k
    squares = sample.average(pearson**2) + np.log(2 * np.pi)
    gaussian = log_variance_sum(variance, sample) + sample.nobs * squares
    return {
        "aic": misfit + 2 * counted,
        "bic": misfit + counted * log_n,
        "gaussian_aic": gaussian + 2 * k,
        "gaussian_bic": gaussian + k * log_n,
    }


def one_step_criteria(values: Floats, mean: Floats, variance: Floats, used: Mask) -> Arrays:
    """Return the criteria of laws that were each made before their count. They need no penalty."""
    variance = np.maximum(variance, LEAST_VARIANCE)
    likelihood = np.where(used, MATCHED.log_pmf(values, mean, variance), 0.0).sum(axis=1)
    terms = np.log(2 * np.pi * variance) + (values - mean) ** 2 / variance
    gaussian = np.where(used, terms, 0.0).sum(axis=1)
    return {
        "aic": -2 * likelihood,
        "bic": -2 * likelihood,
        "gaussian_aic": gaussian,
        "gaussian_bic": gaussian.copy(),
        "log_likelihood": likelihood,
    }

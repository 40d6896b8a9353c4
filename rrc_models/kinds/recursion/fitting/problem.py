"""What each method of estimation is given, and what it returns."""

from dataclasses import dataclass

import numpy as np

from rrc_models.results.status import Flags
from rrc_models.support import Floats, Mask, limits

from ..mean_recursion import Sample


@dataclass(frozen=True)
class Problem:
    """Some series to fit. `start` has the model's own parameters of an earlier fit.

    A `quick` likelihood fit descends from one start only, and stops sooner.
    """

    sample: Sample
    flags: Flags
    weights: Floats | None = None
    start: Floats | None = None
    quick: bool = False


@dataclass
class Estimates:
    """What a method found. `theta` and `covariance` are in the model's own parameters."""

    theta: Floats
    covariance: Floats
    singular: Mask
    mean: Floats
    variance: Floats
    converged: Mask
    deviance: Floats  # what `aic` and `bic` add their penalty to


def floored(variance: Floats, sample: Sample) -> Floats:
    """Return variances that can be divided by: at least 1e-8 of their average."""
    least = np.maximum(1e-8 * sample.average(variance), limits.LEAST_VARIANCE)
    return np.maximum(variance, least[:, None])


def log_variance_sum(variance: Floats, sample: Sample) -> Floats:
    """Return the sum of the log variances: the paper's criteria without their penalty."""
    logs = np.log(np.where(sample.used, np.maximum(variance, limits.LEAST_VARIANCE), 1.0))
    return np.asarray(logs.sum(axis=1))

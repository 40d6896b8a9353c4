"""What an estimator works out once, and what each of its methods returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rrc_models.kernels.jit import Floats
from rrc_models.models.recursion import Recursion, Sample
from rrc_models.models.spaces import Region
from rrc_models.results.status import Flags
from rrc_models.spec.links import ReLU
from rrc_models.spec.model import ModelSpec, RRINSpec, Spec

LEAST_VARIANCE = 1e-12


class Plan:
    """A spec with its options. Inside, an RRC model that lacks tau or sigma2 holds them fixed."""

    def __init__(self, spec: Spec, method: str, covariance: str, space: str, skip: int | None):
        self.spec, self.method, self.covariance = spec, method, covariance
        self.skip = spec.max_lag + 1 if skip is None else skip
        self.labels, self.mean = spec.labels, Recursion.of(spec)
        self.region = Region(self.mean, space)
        labels = spec._variance_labels
        inner = labels if spec.signed else ("tau", "sigma2")
        absent = {"tau": 0.5, "sigma2": 0.0}
        held = [spec.fixed.get(x, np.nan) if x in labels else absent[x] for x in inner]
        self.variance_held = np.array(held)
        self.held = np.concatenate([self.mean.held, held])
        self.free = np.isnan(self.held)
        self.shown = np.array([(spec._mean_labels + inner).index(x) for x in spec.labels])
        # Least squares in n terms needs more terms than parameters.
        self.least_terms = int(self.free.sum()) + 1
        if isinstance(spec, RRINSpec):
            self.garch = Recursion(ReLU(), spec.variance_order, self.variance_held)
            self.garch_region = Region(self.garch, "nonnegative")

    @property
    def mvs(self) -> Any:
        assert isinstance(self.spec, ModelSpec)
        return self.spec.mvs

    def inner(self, estimate: Floats) -> Floats:
        """Return the inner parameters from those labelled in a result."""
        theta = np.tile(self.held, (len(estimate), 1))
        theta[:, self.shown] = estimate
        return theta


@dataclass(frozen=True)
class Job:
    """Some series to fit. `start` has the model's own parameters of an earlier fit."""

    sample: Sample
    flags: Flags
    weights: Floats | None = None
    start: Floats | None = None


@dataclass
class Estimates:
    """What a method found. `theta` and `covariance` are in the model's own parameters."""

    theta: Floats
    covariance: Floats
    singular: NDArray[np.bool_]
    mean: Floats
    variance: Floats
    converged: NDArray[np.bool_]
    deviance: Floats  # what `aic` and `bic` add their penalty to


def floored(variance: Floats, sample: Sample) -> Floats:
    """Return variances that can be divided by: at least 1e-8 of their average."""
    return np.maximum(
        variance, np.maximum(1e-8 * sample.average(variance), LEAST_VARIANCE)[:, None]
    )


def log_variance_sum(variance: Floats, sample: Sample) -> Floats:
    """Return the sum of the log variances: the paper's criteria without their penalty."""
    logs = np.log(np.where(sample.used, np.maximum(variance, LEAST_VARIANCE), 1.0))
    return np.asarray(logs.sum(axis=1))

"""RRC-GARCH and INGARCH: models of counts whose variance follows from the mean."""

from typing import ClassVar

import numpy as np

from rrc_models.kernels.variance import SIGMA2, TAU
from rrc_models.models.fitted_data import FittedData
from rrc_models.spec.structures import NegativeBinomial
from rrc_models.spec.variance_kernels import conditional_variance, variance_kernel
from rrc_models.support import Floats, InputError, Mask

from .ergodicity import feedback, unconstrained
from .kernels import paths as kernels
from .mean_recursion import Sample
from .model import RecursiveModel
from .paths import Origin


class RrcGarch(RecursiveModel):
    """The model of a `ModelSpec`. Its last two inner parameters are always tau and sigma2."""

    absent: ClassVar[dict[str, float]] = {"tau": 0.5, "sigma2": 0.0}

    def variance(self, sample: Sample, mu: Floats, theta: Floats) -> Floats:
        return conditional_variance(self.mvs, mu, theta[:, -2:])

    def run_from(self, fitted: FittedData, first: int) -> tuple[Floats, Floats]:
        """The variances need only the means at their own times."""
        sample = self.sample(fitted)
        mean = self.run_mean(sample, fitted.theta)[:, 0, first:].copy()
        moments = np.stack([mean, self.variance(sample, mean, fitted.theta)])
        moments[:, first + np.arange(mean.shape[1]) < sample.batch.span[:, :1]] = np.nan
        return moments[0], moments[1]

    def is_ergodic(self, theta: Floats) -> Mask:
        """Condition 3 is checked as printed. Condition 4, tau < 1, keeps the variance finite.

        At tau = 1, which the paper leaves open, that holds if sigma2 times the `feedback` of
        the coefficients' positive parts is below 1.
        """
        recursion = self.mean
        if not self.judges_ergodicity:
            return np.zeros(len(theta), dtype=bool)
        holds = unconstrained(recursion, "positive part").contains(theta)
        is_quadratic = (theta[:, TAU] >= 1) | isinstance(self.mvs, NegativeBinomial)
        quadratic = np.flatnonzero(holds & is_quadratic)
        step = max(2**22 // recursion.kernel.pad**2, 1)
        for first in range(0, len(quadratic), step):
            rows = quadratic[first : first + step]
            positive = np.maximum(theta[rows, recursion.lagged], 0.0)
            holds[rows] = theta[rows, SIGMA2] * feedback(recursion, positive) < 1
        return holds

    def allows(self, theta: Floats) -> Mask:
        fine = (theta[:, TAU] > 0) & (theta[:, TAU] <= 1) & (theta[:, SIGMA2] >= 0)
        return np.asarray(self.region.contains(theta) & fine)

    def fill_paths(
        self, rng: np.random.Generator, origin: Origin, shocks: Floats, out: Floats
    ) -> None:
        with variance_kernel(self.mvs) as variance:
            kernels.walk(rng, self.mean.kernel, variance, *origin, shocks, out)
        if shocks.size and np.isnan(out[0]).any():
            mu = out[1][np.isnan(out[0])][0]
            raise InputError(
                f"{self.mvs!r} has no literal process: at mu = {mu:g} its dispersion is above "
                "mu^2 + R(mu), so counts could turn negative. Simulate with law='matched'."
            )

    def at_rest(self, theta: Floats, level: float) -> list[float]:
        return [level if self.mean.is_log else max(level, 0.0)] * 2

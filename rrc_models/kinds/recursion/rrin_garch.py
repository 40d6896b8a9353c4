"""RRIN-GARCH, for signed integers. The recursion for h is the mean's, run on squared residuals."""

import numpy as np

from rrc_models.laws.two_moment_laws import SIGNED
from rrc_models.models.protocol import Options
from rrc_models.spec.links import ReLU
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats, Mask
from rrc_models.support.along_time import first_level

from .ergodicity import unconstrained
from .kernels import paths as kernels
from .kernels.recursion import Batch
from .mean_recursion import NO_OFFSET, Recursion, Sample
from .model import RecursiveModel
from .parameter_space import ParameterSpace
from .paths import Origin
from .spec import RRINSpec


class RrinGarch(RecursiveModel):
    """The model of an `RRINSpec`."""

    family = SIGNED

    def __init__(self, spec: RRINSpec, options: Options) -> None:
        super().__init__(spec, options)
        self.garch = Recursion(ReLU(), spec.variance_order, self.variance_held)
        self.garch_region = ParameterSpace(self.garch, "nonnegative")
        self.recursions["alpha", "beta"] = self.garch

    def squared_sample(self, sample: Sample, mu: Floats) -> Sample:
        """Lay out h's recursion: it is fed squared residuals, and predicts them less R(mu)."""
        batch = sample.batch
        squares = (batch.target - mu) ** 2
        levels = np.zeros_like(batch.levels)
        if self.spec.initial == "level":
            levels[:, :2] = first_level(squares)[:, None]
        if self.garch.free[0]:
            levels[:, 2] = sample.average(squares)
        target, no_terms = squares - rounding_variance(mu), np.empty((1, 0, mu.shape[1]))
        squared = Batch(target, squares, batch.weight, no_terms, NO_OFFSET, batch.span, levels)
        return Sample(squared, sample.used, levels[:, 0])

    def garch_rows(self, sample: Sample, mu: Floats, parameters: Floats, rows: int = 1) -> Floats:
        """Return `Recursion.run` of h, given the means and the model's own variance parameters."""
        return self.garch.run_own(self.squared_sample(sample, mu), parameters, rows)

    def variance(self, sample: Sample, mu: Floats, theta: Floats) -> Floats:
        return rounding_variance(mu) + self.garch_rows(sample, mu, theta[:, self.mean.size :])[:, 0]

    def is_ergodic(self, theta: Floats) -> Mask:
        stable = unconstrained(self.mean, "arma").contains(theta)
        return np.asarray(stable & (theta[:, self.mean.size + 1 :].sum(axis=1) < 1))

    def allows(self, theta: Floats) -> Mask:
        return self.region.contains(theta) & self.garch_region.contains(theta[:, self.mean.size :])

    def fill_paths(
        self, rng: np.random.Generator, origin: Origin, shocks: Floats, out: Floats
    ) -> None:
        (theta, history, inputs), garch = origin, self.garch.kernel
        kernels.walk_signed(rng, self.mean.kernel, garch, theta, history, inputs[0], shocks, out)

    def at_rest(self, theta: Floats, level: float) -> list[float]:
        omega, *lagged = theta[self.mean.size :]
        return [level] * 2 + [omega / max(1 - sum(lagged), 0.01)] * 2

    def history_rows(self, sample: Sample, run: Floats, theta: Floats) -> tuple[Floats, Floats]:
        squared = self.squared_sample(sample, run[:, 0])
        h = self.garch.run_own(squared, theta[:, self.mean.size :], 3)
        before = np.hstack([x.batch.levels[:, :2] for x in (sample, squared)])
        return np.concatenate([run[:, 1:], h[:, 1:]], axis=1), before

"""What a method of estimation is. A new one is a subclass, with an entry in `table.py`."""

import abc
from typing import Any

import numpy as np

from rrc_models.support import Floats

from ..fitting.problem import Estimates, Problem, log_variance_sum
from ..mean_recursion import Sample
from ..model import RecursiveModel


class Method(abc.ABC):
    """The defaults are those of least squares."""

    takes_weights = False  # the user's
    full_likelihood = False  # whether it maximises one over the mean and the variance together

    @abc.abstractmethod
    def estimate(self, model: Any, problem: Problem) -> Estimates:
        """Fit the series that `problem.flags` has not set aside, and add its doubts to those."""

    def deviance(
        self, model: RecursiveModel, sample: Sample, mu: Floats, variance: Floats
    ) -> Floats:
        """Return what `aic` and `bic` add their penalty to."""
        return log_variance_sum(variance, sample)

    def penalised(self, model: RecursiveModel) -> int:
        """Return the number of parameters in that penalty."""
        return int(model.free.sum())

    def basis(self, model: RecursiveModel) -> str:
        """Name what the deviance rests on. Only fits with the same name can be ranked by it."""
        return "least-squares fits"

    def weight(self, mu: Floats, variance: Floats) -> Floats:
        """Return each residual's weight in the equations that the mean's estimates solve."""
        return np.ones_like(mu)

    def losses(self, y: Floats, mu: Floats, variance: Floats) -> tuple[Floats, Floats | float]:
        """Return each term's loss, and its weight, which is held while two points are compared."""
        return (y - mu) ** 2, self.weight(mu, variance)

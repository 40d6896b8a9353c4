"""The Poisson quasi-likelihood for the mean, and then least squares for the variance."""

import numpy as np

from rrc_models.spec.variance_kernels import is_classical
from rrc_models.support import Floats

from ..fitting.search import QUASI_LIKELIHOOD
from ..kernels.losses import LEAST_MEAN
from ..mean_recursion import Sample
from ..model import RecursiveModel
from .least_squares import LeastSquares
from .likelihood import matched_deviance


class PoissonQuasiLikelihood(LeastSquares):
    """The method `"poisson"`. Under the paper's structures its likelihood is of the mean alone."""

    takes_weights, loss = False, QUASI_LIKELIHOOD

    def first_weight(self, used: Floats, mu: Floats) -> Floats:
        return used / np.maximum(mu, LEAST_MEAN)

    def deviance(
        self, model: RecursiveModel, sample: Sample, mu: Floats, variance: Floats
    ) -> Floats:
        mu = np.maximum(mu, LEAST_MEAN)
        variance = np.maximum(variance, mu) if is_classical(model.mvs) else mu
        return matched_deviance(sample, mu, variance)

    def penalised(self, model: RecursiveModel) -> int:
        return int((model.free if is_classical(model.mvs) else model.mean.free).sum())

    def basis(self, model: RecursiveModel) -> str:
        own = f"quasi-likelihood fits under {model.mvs!r}"
        return "likelihood fits" if is_classical(model.mvs) else own

    def weight(self, mu: Floats, variance: Floats) -> Floats:
        return 1 / mu

    def losses(self, y: Floats, mu: Floats, variance: Floats) -> tuple[Floats, Floats | float]:
        return mu - y * np.log(mu), 1.0

"""The methods of estimation by name."""

from ..model import RecursiveModel
from .least_squares import LeastSquares, OptimallyWeighted
from .likelihood import MaximumLikelihood
from .method import Method
from .quasi_likelihood import PoissonQuasiLikelihood
from .rrin_least_squares import RrinLeastSquares

FOR_COUNTS: dict[str, Method] = {
    "owls": OptimallyWeighted(),
    "ols": LeastSquares(),
    "poisson": PoissonQuasiLikelihood(),
    "ml": MaximumLikelihood(),
}
FOR_SIGNED: dict[str, Method] = {"owls": RrinLeastSquares(True), "ols": RrinLeastSquares(False)}


def method_of(model: RecursiveModel) -> Method:
    """Return the method that a model was compiled with."""
    return (FOR_SIGNED if model.spec.signed else FOR_COUNTS)[model.method]

"""The methods of estimation by name."""

from rrc_models.kinds.recursion.methods.least_squares import LeastSquares, OptimallyWeighted
from rrc_models.kinds.recursion.methods.likelihood import MaximumLikelihood
from rrc_models.kinds.recursion.methods.method import Method
from rrc_models.kinds.recursion.methods.quasi_likelihood import PoissonQuasiLikelihood
from rrc_models.kinds.recursion.methods.rrin_least_squares import RrinLeastSquares
from rrc_models.kinds.recursion.model import RecursiveModel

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

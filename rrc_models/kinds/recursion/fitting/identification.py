"""When a variance parameter is so weakly identified that its Wald interval cannot be trusted."""

import numpy as np

from rrc_models.kernels.variance import TAU
from rrc_models.spec.structures import Extended
from rrc_models.support import Mask

from ..model import RecursiveModel
from ..rrin_garch import RrinGarch
from .problem import Estimates

# Both are in standard errors from zero. docs/estimation.md has the simulations behind them.
_LEAST_ALPHA, _LEAST_SIGMA2 = 5.5, 2.0
_WIDEST_TAU = 0.5  # One such standard error to each side spans all of tau's range.


def _near_zero(found: Estimates, columns: slice, errors: float) -> Mask:
    """Whether the sum of these parameters is less than so many standard errors above zero."""
    variance = found.covariance[:, columns, columns].sum(axis=(1, 2))
    return np.asarray(found.theta[:, columns].sum(axis=1) ** 2 < errors**2 * variance)


def weak_beta(model: RecursiveModel, found: Estimates) -> Mask:
    """In RRIN-GARCH, h is constant at alpha = 0, and only omega / (1 - beta) can be known."""
    if not isinstance(model, RrinGarch) or not model.garch.free[model.garch.psi].any():
        return np.zeros(len(found.theta), dtype=bool)
    first = model.mean.size + 1
    alphas = slice(first, first + len(model.garch.phi_lags))
    return _near_zero(found, alphas, _LEAST_ALPHA) & ~found.singular[:, first:].any(axis=1)


def weak_tau(model: RecursiveModel, found: Estimates) -> Mask:
    """Under `Extended`, tau leaves the model at sigma2 = 0, and trades off with it near there."""
    if not isinstance(getattr(model.spec, "mvs", None), Extended) or not model.free[TAU]:
        return np.zeros(len(found.theta), dtype=bool)
    vague = found.covariance[:, TAU, TAU] > _WIDEST_TAU**2
    vague |= _near_zero(found, slice(-1, None), _LEAST_SIGMA2)
    return np.asarray(vague & ~found.singular[:, -2:].any(axis=1))

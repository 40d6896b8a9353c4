"""The conditions of Proposition 3.1."""

import functools

import numpy as np
from numpy.typing import NDArray

from rrc_models.estimation.job import Plan
from rrc_models.kernels.jit import Floats
from rrc_models.models.recursion import Recursion
from rrc_models.models.spaces import Region
from rrc_models.spec.structures import NegativeBinomial


@functools.lru_cache(maxsize=128)
def unconstrained(recursion: Recursion, name: str) -> Region:
    """Return a space without regard to the fixed parameters."""
    return Region(recursion, name, np.full(recursion.size, np.nan))


def autoregression_covariances(recursion: Recursion, coefficients: Floats) -> Floats:
    """Return the autocovariances, to the longest lag, of the autoregression 1 - phi(z) - psi(z).

    `coefficients` is (series, lag), and the errors have variance 1. These are the Yule-Walker
    equations.
    """
    rows = np.arange(recursion.kernel.pad + 1)
    system = np.tile(np.eye(len(rows)), (len(coefficients), 1, 1))
    for i, lag in enumerate(recursion.kernel.lags):
        system[:, rows, np.abs(rows - lag)] -= coefficients[:, i, None]
    return np.linalg.solve(system, np.eye(len(rows))[None, :, :1])[..., 0].astype(np.float64)


def feedback(recursion: Recursion, coefficients: Floats) -> Floats:
    """Return the variance of the mean per unit of the errors': the sum of varpi_i^2, i >= 1."""
    lags = recursion.kernel.lags[: recursion.kernel.p1]
    pairs = autoregression_covariances(recursion, coefficients)[:, np.abs(lags[:, None] - lags)]
    phi = coefficients[:, : len(lags)]
    return np.asarray(np.einsum("si,sij,sj->s", phi, pairs, phi))


def is_ergodic(plan: Plan, theta: Floats) -> NDArray[np.bool_]:
    """Return whether each row of inner parameters meets the conditions of Proposition 3.1.

    Condition 3 is checked as printed. Condition 4, tau < 1, keeps the variance of X finite. At
    tau = 1, which the paper leaves open, that holds if sigma2 times the `feedback` of the
    coefficients' positive parts is below 1.
    """
    recursion = plan.mean
    if plan.spec.signed:
        stable = unconstrained(recursion, "arma").contains(theta)
        return np.asarray(stable & (theta[:, recursion.size + 1 :].sum(axis=1) < 1))
    if recursion.is_log:
        return np.zeros(len(theta), dtype=bool)
    holds = unconstrained(recursion, "positive part").contains(theta)
    quadratic = np.flatnonzero(
        holds & ((theta[:, -2] >= 1) | isinstance(plan.mvs, NegativeBinomial))
    )
    step = max(2**22 // recursion.kernel.pad**2, 1)
    for first in range(0, len(quadratic), step):
        rows = quadratic[first : first + step]
        positive = np.maximum(theta[rows, recursion.lagged], 0.0)
        holds[rows] = theta[rows, -1] * feedback(recursion, positive) < 1
    return holds

"""The parts of the conditions of Proposition 3.1."""

import functools

import numpy as np

from rrc_models.support import Floats

from .mean_recursion import Recursion
from .parameter_space import ParameterSpace


@functools.lru_cache(maxsize=128)
def unconstrained(recursion: Recursion, name: str) -> ParameterSpace:
    """Return a space without regard to the fixed parameters."""
    return ParameterSpace(recursion, name, np.full(recursion.size, np.nan))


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

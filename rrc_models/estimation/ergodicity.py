"""The conditions of Proposition 3.1, and the weights of the linear process."""

import functools

import numpy as np
from numpy.typing import NDArray

from rrc_models.estimation.plan import Plan
from rrc_models.estimation.recursion import Recursion
from rrc_models.estimation.spaces import Region
from rrc_models.kernels.jit import Floats
from rrc_models.spec.structures import NegativeBinomial


def impulse_response(recursion: Recursion, theta: Floats, count: int) -> Floats:
    """Return (series, count): the weights varpi of past errors in X, where the link is linear."""
    lags, p1 = recursion.kernel.lags, recursion.kernel.p1
    pad = recursion.kernel.pad
    counts, means = np.zeros((2, len(theta), pad + count))
    counts[:, pad] = 1.0
    for t in range(pad + 1, pad + count):
        past = np.hstack([counts[:, t - lags[:p1]], means[:, t - lags[p1:]]])
        counts[:, t] = means[:, t] = (theta[:, recursion.lagged] * past).sum(axis=1)
    return counts[:, pad:]


@functools.lru_cache(maxsize=128)
def unconstrained(recursion: Recursion, name: str) -> Region:
    """Return a space without regard to the fixed parameters."""
    return Region(recursion, name, np.full(recursion.size, np.nan))


def _feedback(recursion: Recursion, theta: Floats) -> Floats:
    """Return the sum of the squared weights varpi_i, i >= 1, of the coefficients' positive parts.

    It follows from the Yule-Walker equations of the autoregression 1 - phi(z) - psi(z).
    """
    lags, p1, p = recursion.kernel.lags, recursion.kernel.p1, recursion.kernel.pad
    positive = np.maximum(theta[:, recursion.lagged], 0.0)
    rows = np.arange(p + 1)
    system = np.tile(np.eye(p + 1), (len(theta), 1, 1))
    for i, lag in enumerate(lags):
        system[:, rows, np.abs(rows - lag)] -= positive[:, i, None]
    gamma = np.linalg.solve(system, np.eye(p + 1)[None, :, :1])[..., 0]
    pairs = gamma[:, np.abs(lags[:p1, None] - lags[:p1])]
    return np.asarray(np.einsum("si,sij,sj->s", positive[:, :p1], pairs, positive[:, :p1]))


def is_ergodic(plan: Plan, theta: Floats) -> NDArray[np.bool_]:
    """Return whether each row of inner parameters meets the conditions of Proposition 3.1.

    Condition 3 is checked as printed. Condition 4, tau < 1, keeps the variance of X finite. At
    tau = 1, which the paper leaves open, that holds if sigma2 times `_feedback` is below 1.
    """
    recursion = plan.mean
    if plan.spec.signed:
        stable = unconstrained(recursion, "arma").contains(theta)
        return stable & (theta[:, recursion.size + 1 :].sum(axis=1) < 1)
    if recursion.is_log:
        return np.zeros(len(theta), dtype=bool)
    holds = unconstrained(recursion, "positive part").contains(theta)
    quadratic = np.flatnonzero(holds & ((theta[:, -2] >= 1) | isinstance(plan.mvs, NegativeBinomial)))
    step = max(2**22 // recursion.kernel.pad**2, 1)
    for first in range(0, len(quadratic), step):
        rows = quadratic[first : first + step]
        holds[rows] = theta[rows, -1] * _feedback(recursion, theta[rows]) < 1
    return holds

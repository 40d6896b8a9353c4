"""Quantiles of mixtures of matched laws, by summing the probabilities upward."""

import math

import numpy as np

from rrc_models.kernels.jit import entry
from rrc_models.kernels.matched_law import NO_UNDERFLOW, POISSON_BAND, log_probability
from rrc_models.support import Floats

_MOST_STEPS, _NEARLY = 20_000, 1 - 1e-14  # A level is reached when only rounding is lacking.
_REACH = 9.0  # standard deviations below a mean, past which less than 1e-17 lies


@entry
def summed_quantiles(
    weight: Floats, mean: Floats, variance: Floats, levels: Floats, work: Floats, out: Floats
) -> None:
    """Fill out[i, j] with law i's quantile at the rising levels[j], unless the sum is too long.

    `work` is (2, component).
    """
    first, mass = work[0], work[1]
    for i in range(len(out)):
        k, spread, below, j = np.inf, 0.0, 0.0, 0
        for c in range(len(first)):
            first[c] = np.inf
            if weight[i, c] > 0:
                reach = _REACH * math.sqrt(max(variance[i, c], mean[i, c]))
                first[c] = max(np.floor(mean[i, c] - reach), 0.0)
                k, spread = min(k, first[c]), spread + weight[i, c] * (mean[i, c] + reach / 3)
        for _ in range(_MOST_STEPS if spread - k < _MOST_STEPS else 0):
            for c in range(len(first)):
                if k >= first[c]:
                    mu, v = mean[i, c], variance[i, c]
                    if k > first[c] and mass[c] > NO_UNDERFLOW and v >= mu * (1 - POISSON_BAND):
                        mass[c] *= (mu * mu + (k - 1) * (v - mu)) / (v * k)
                    else:
                        mass[c] = math.exp(log_probability(k, mu, v))
                    below += weight[i, c] * mass[c]
            while j < len(levels) and below >= levels[j] * _NEARLY:
                out[i, j], j = k, j + 1
            if j == len(levels):
                break
            k += 1

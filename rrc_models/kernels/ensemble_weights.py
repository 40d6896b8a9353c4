"""Ensemble weights that follow the members' recent scores: Herbster and Warmuth's fixed share."""

import math

from rrc_models.kernels.jit import entry
from rrc_models.support import Floats


@entry
def adapt(log_p: Floats, prior: Floats, rate: float, share: float, weight: Floats) -> None:
    """Fill weight[s, t + 1] from weight[s, t] and each member's log_p[s, t] of the count.

    Weights are multiplied by p^rate and scaled, and `share` of the total goes back to the prior.
    A missing count, or one that every member calls impossible, changes nothing.
    """
    for s in range(log_p.shape[0]):
        for t in range(log_p.shape[1]):
            top, total = -math.inf, 0.0
            for m in range(log_p.shape[2]):
                if weight[s, t, m] > 0 and log_p[s, t, m] > top:
                    top = log_p[s, t, m]
            for m in range(log_p.shape[2]):
                gain = rate * (log_p[s, t, m] - top)
                weight[s, t + 1, m] = weight[s, t, m] * math.exp(gain) if gain <= 0 else 0.0
                total += weight[s, t + 1, m]
            for m in range(log_p.shape[2]):
                moved = (1 - share) * (weight[s, t + 1, m] / total) + share * prior[s, m]
                weight[s, t + 1, m] = moved if total > 0 else weight[s, t, m]

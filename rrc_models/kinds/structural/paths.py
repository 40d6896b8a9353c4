"""Paths of a structural model. The law of each step is exact, and their dependence approximate.

A path's errors move its later means as they would move the filter. Its counts at a step are then
replaced, rank for rank, by draws from that step's law.
"""

import numpy as np

from rrc_models.laws.mixture import Laws
from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats

from .filtering import FilterResult
from .kernels.setting_weights import LEADS

_REACH = 2 ** (LEADS - 1)  # An error's effect stays what it is after so many steps.


def _impulse(found: FilterResult, responses: Floats, s: int) -> Floats:
    """Return how a relative error moves the mean, relatively, 1 to _REACH steps later."""
    level, swing, slope = found.gain[s]
    moves = level + swing * responses[1 : _REACH + 1, 0] + slope * responses[1 : _REACH + 1, 1]
    leads = np.log2(np.arange(1, _REACH + 1))
    shares = np.maximum(1 - np.abs(leads[:, None] - np.arange(LEADS)), 0)
    return np.asarray((shares @ found.weight[s] * moves).sum(axis=1).clip(0))


def draw_paths(
    found: FilterResult,
    responses: Floats,
    s: int,
    horizon: int,
    rng: np.random.Generator,
    count: int,
) -> Floats:
    """Return (3, step, path) for series s, as a `Sampler` does."""
    mean, variance = found.mean[s, -horizon:], found.variance[s, -horizon:]
    impulse, excess = _impulse(found, responses, s), variance - rounding_variance(mean)
    # What the variance has grown since the first step is doubt about the level, which lasts.
    growth = np.interp(np.log2(np.arange(horizon) + 1), np.arange(LEADS), found.log_sigma2[s])
    lasting = excess * -np.expm1(np.minimum(growth[0] - growth, 0.0))
    out, errors = np.empty((3, horizon, count)), np.zeros((horizon, count))
    faded, information = np.zeros(count), (mean**2 / np.maximum(variance - lasting, 1e-12))
    information /= information[:_REACH].mean()
    for t, mu in enumerate(mean):
        near = min(t, _REACH)
        faded += errors[t - _REACH - 1] if t > _REACH else 0.0
        shift = impulse[:near][::-1] @ errors[t - near : t] + impulse[-1] * faded
        own = mu**2 * shift.var()
        if own > 0:
            shift *= np.sqrt(min(max(own, lasting[t]), 0.98 * excess[t]) / own)
        ratio = np.maximum(1 + shift, 0.02)
        ratio /= ratio.mean()
        rest = max(excess[t] - mu**2 * ratio.var(), 0.02 * excess[t])
        means = mu * ratio
        variances = rounding_variance(means) + rest * ratio
        counts = MATCHED.sample(rng, means, variances)
        counts = Laws.plain(mean[t], variance[t]).ranked_like(rng, counts)
        out[:, t] = counts, means, variances
        errors[t] = (counts - means) / mu * min(information[t], 3)
    return out

"""Paths of a structural model. The law of each step is exact, and their dependence approximate.

Each step's counts are drawn from its law, and then dealt to the paths by rank. A path's rank comes
from a new shock, and from how far its earlier errors would have moved the filter.
"""

import numpy as np

from rrc_models.laws.mixture import Laws
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats

from .filtering import FilterResult
from .kernels.setting_weights import LEADS
from .past_errors import past_shocks
from .persistence import steady_chance

_REACH = 2 ** (LEADS - 1)  # An error's effect stays what it is after so many steps.
_MOST_FORESEEN = 0.98  # of a count's variance, by the path so far
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, so any first few paths are a fair sample.
_MOST_INFORMATION = 3  # in one count, as a multiple of the usual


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
    laws: Laws,
    rng: np.random.Generator,
    count: int,
) -> Floats:
    """Return (3, step, path) for series s, whose steps have these laws, as a `Sampler` does."""
    from scipy import special

    horizon = len(laws)
    mean, variance = found.mean[s, -horizon:], found.variance[s, -horizon:]
    impulse, excess = _impulse(found, responses, s), variance - rounding_variance(mean)
    # What the variance has grown since the first step is doubt about the level, which lasts.
    growth = np.interp(np.log2(np.arange(horizon) + 1), np.arange(LEADS), found.log_sigma2[s])
    lasting = excess * -np.expm1(np.minimum(growth[0] - growth, 0.0))
    information = mean**2 / np.maximum(variance - lasting, 1e-12)
    information = np.minimum(information / information[:_REACH].mean(), _MOST_INFORMATION)
    past = np.stack([x[s, :-horizon] for x in (found.counts, found.mean, found.variance)])
    shocks = past_shocks(past, horizon, count, rng)
    ordered = laws.ordered_draws(rng, count)
    # So much of a count's variance follows its normal score. For sparse counts that is little.
    linear = (ordered * special.ndtri((np.arange(count) + 0.5) / count)).mean(axis=1) ** 2
    (counts, scores, errors), faded = np.zeros((3, horizon, count)), np.zeros(count)
    for t, mu in enumerate(mean):
        near = min(t, _REACH)
        faded += errors[t - _REACH - 1] if t > _REACH else 0.0
        shift = impulse[:near][::-1] @ errors[t - near : t] + impulse[-1] * faded
        score, expected = shocks[t], ordered[t].mean()
        if (spread := shift.std()) > 0 and linear[t] > 0:
            shift = (shift - shift.mean()) / spread
            foreseen = max(min(max((mu * spread) ** 2, lasting[t]), _MOST_FORESEEN * excess[t]), 0)
            share = min(foreseen / linear[t], _MOST_FORESEEN)
            score = np.sqrt(share) * shift + np.sqrt(1 - share) * score
            expected = expected + np.sqrt(foreseen) * shift
        counts[t, score.argsort()], scores[t] = ordered[t], score
        errors[t] = (counts[t] - expected) / mu * information[t]
    chance = steady_chance(counts, past[0], found.by_lead[s, :, :-horizon], past[2])
    if steady := round(chance * count):
        # These paths borrow each step's shock from another path, the same one in all series.
        places = (np.arange(count) * _GOLDEN % 1).argsort()[:steady]
        steps = np.arange(horizon)[:, None]
        scores[:, places] = shocks[steps, (places + steps) % count]
        np.put_along_axis(counts, scores.argsort(axis=1), ordered, axis=1)
    return np.stack([counts, counts, np.zeros_like(counts)])

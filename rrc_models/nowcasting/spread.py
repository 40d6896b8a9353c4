"""The law of a nowcast, with the spread that the errors of the past nowcasts call for.

Delays are never quite as they were learnt. That adds c times the expected movement to the power 1.5
to the variance: between the 1 of reports that come in batches, and the 2 of a share that is wrong.
From error to error c is log-normal, which gives heavy tails. Its median is learnt on a grid, for
each series and lag, with a prior from the whole panel.
"""

import numpy as np

from rrc_models.laws.floored import FlooredLaws
from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.nowcasting.delays import nearness
from rrc_models.nowcasting.replay import Expected, Replay
from rrc_models.nowcasting.settings import Settings
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats

_POWER = 1.5
_LOG_C = np.arange(-6.0, 5.0)  # from next to nothing, to reports that come by the hundred
_USUAL_LOG_C, _DOUBT_LOG_C = -1.0, 2.5  # before any error has been seen
_LAG_WIDTH = 0.5  # in the logarithm of the lag
_FALL = 5.0  # standard deviations of the withdrawals, by which a count may fall
_OUTLIER = 1e-4  # An error that no law explains says nothing about c.
_SERIES_WIDTH = 1.0  # how far log c differs between series


def _variances(expected: Expected) -> Floats:
    """Return (..., c): the variance of the change for each c of the grid."""
    movement = (expected.added + expected.withdrawn)[..., None]
    least = rounding_variance(expected.added - expected.withdrawn)
    return np.asarray(
        np.maximum(expected.variance, least)[..., None] + np.exp(_LOG_C) * movement**_POWER
    )


def _fall(expected: Expected, variance: Floats) -> Floats:
    """Return the most by which a count may fall. It is 0 unless reports get withdrawn."""
    part = expected.withdrawn / np.maximum(expected.added + expected.withdrawn, 1e-300)
    most = np.ceil(expected.withdrawn + _FALL * np.sqrt(part * variance))
    return np.asarray(np.minimum(most, expected.reported))


def _blur(width: float) -> Floats:
    """Return (from, to): a normal step on the grid."""
    kernel = np.exp(-0.5 * ((_LOG_C[:, None] - _LOG_C) / width) ** 2)
    return np.asarray(kernel / kernel.sum(axis=1, keepdims=True))


def _normalised(logs: Floats) -> Floats:
    weight = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(weight / weight.sum(axis=-1, keepdims=True))


def _evidence(found: Replay, s: int, settings: Settings) -> Floats:
    """Return (lag, c): the log-likelihood of each median of c, by the errors of series s."""
    change = found.change[:, s]
    ages = np.arange(len(change))[::-1, None]
    weight = 0.5 ** (ages / settings.error_half_life) * found.seen[:, s] / settings.error_overlap
    used = np.isfinite(change) & (weight > 0)
    past = Expected(*(x[:, s][used] for x in found.past))
    variance = _variances(past)
    fall = _fall(Expected(*(x[:, None] for x in past)), variance)
    mean = (past.added - past.withdrawn)[:, None] + fall
    mass = np.exp(MATCHED.log_pmf(change[used, None] + fall, mean, variance))
    mass = mass @ _blur(settings.tail_width).T + _OUTLIER / (1 + np.sqrt(variance[:, -1:]))
    logs = np.zeros((*used.shape, len(_LOG_C)))
    logs[used] = weight[used, None] * np.log(mass)
    near = nearness(used.shape[1], _LAG_WIDTH)
    return np.asarray(near / near.sum(axis=1, keepdims=True) @ logs.sum(axis=0))


def _weights(evidence: Floats, settings: Settings) -> Floats:
    """Return (series, lag, c): the chance of each c for the next error."""
    prior = -0.5 * ((_LOG_C - _USUAL_LOG_C) / _DOUBT_LOG_C) ** 2
    if len(evidence) > 1:  # Series err together, so n of them count as the root of n.
        others = (evidence.sum(axis=0) - evidence) / np.sqrt(len(evidence) - 1)
        prior = np.log(_normalised(prior + others) @ _blur(_SERIES_WIDTH))
    return np.asarray(_normalised(prior + evidence) @ _blur(settings.tail_width))


def laws_after(found: Replay, settings: Settings) -> FlooredLaws:
    """Return the law of each series at each time, flattened, the oldest time first."""
    evidence = np.stack([_evidence(found, s, settings) for s in range(found.change.shape[1])])
    weight = _weights(evidence, settings)[:, ::-1].reshape(-1, len(_LOG_C))
    now = Expected(*(x[:, ::-1].ravel() for x in found.present))
    variance = _variances(now)
    floor = now.reported - _fall(now, (weight * variance).sum(axis=1))
    mean = np.maximum(now.reported + now.added - now.withdrawn, floor)
    return FlooredLaws(weight, np.repeat(mean[:, None], len(_LOG_C), axis=1), variance, floor=floor)

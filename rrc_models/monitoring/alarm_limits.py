"""The count above which a step alarms: alone, or together with the steps just before it."""

import functools
from typing import NamedTuple

import numpy as np

from rrc_models.laws.mixture import Laws
from rrc_models.support import Floats

_CELL, _REACH = 0.02, 8.0  # in standard deviations


class Recent(NamedTuple):
    """Judged steps and those before them, as (judged, lag). Lag 0 is the judged step itself."""

    counts: Floats
    mean: Floats
    variance: Floats  # of a count around the true baseline
    error: Floats  # the baseline's own standard error, which neighbouring steps share
    autocorrelation: Floats


def _chance_of_alarm(bound: float, steps: int) -> float:
    """Return the chance that `alarm_limits` alarms on standard normal counts, where each sum may
    reach `bound` standard deviations. The sums' law is followed on a grid."""
    from scipy import special

    def cells(reach: float) -> Floats:
        return np.arange(-round(reach / _CELL), round(reach / _CELL) + 1, dtype=np.float64) * _CELL

    def mass_below_bound(centres: Floats, lowest: float) -> Floats:
        low, high = ((centres + x * _CELL).clip(lowest, bound) for x in (-0.5, 0.5))
        return np.asarray(special.ndtr(high) - special.ndtr(low))

    sums, one = cells(_REACH * np.sqrt(steps)), cells(_REACH)
    chance, mass = special.ndtr(-bound), mass_below_bound(sums, 0.0)
    capped = mass_below_bound(one, -np.inf)
    capped += chance * np.maximum(1 - np.abs(one - bound) / _CELL, 0)
    for step in range(2, steps + 1):
        mass = np.convolve(mass, capped, "same")
        beyond = ((sums - bound * np.sqrt(step)) / _CELL + 0.5).clip(0, 1)
        chance, mass = chance + mass @ beyond, mass * (1 - beyond)
    return float(chance)


@functools.cache
def level_of_each(level: float, steps: int) -> float:
    """Return the level at which to test the sums of 1 to `steps` counts, so that the chance of
    any alarm is 1 - `level`. This is Pocock's boundary for repeated tests."""
    from scipy import optimize, special

    if steps == 1:
        return level
    low, high = special.ndtri([level, 1 - (1 - level) / steps])
    bound = optimize.brentq(
        lambda x: _chance_of_alarm(x, steps) - (1 - level), low - 0.1, high + 0.1
    )
    return float(special.ndtr(bound))


def law_of_step(recent: Recent, lag: int = 0) -> Laws:
    """Return the laws of single counts without an outbreak."""
    return Laws.plain(recent.mean[:, lag], (recent.variance + recent.error**2)[:, lag])


def _limit(laws: Laws, level: float) -> Floats:
    """Return the largest count whose mid-p value, P(X > k) + P(X = k) / 2, is at least 1 - level.

    The quantile itself would give small counts far fewer alarms than the level allows.
    """
    k = laws.quantiles(np.array([level]))[:, 0]
    mid_p = (laws.tail(k, upper=True) + laws.tail(k - 1, upper=True)) / 2
    return np.asarray(k - (mid_p < 1 - level))


def alarm_limits(recent: Recent, level: float) -> Floats:
    """Return the largest count at each judged step with which no sum that ends there is too high.

    An earlier count enters with at most its own limit, and no count alarms unless it is above its
    mean. So one spike does not make the steps after it alarm. A missing count is left out.
    """
    steps = recent.counts.shape[1]
    each = level_of_each(level, steps)
    alone = _limit(law_of_step(recent), each)
    used = ~np.isnan(recent.counts) | (np.arange(steps) == 0)
    mean, sd, error = (used * x for x in (recent.mean, np.sqrt(recent.variance), recent.error))
    limit, earlier, variance = alone, np.zeros(len(alone)), recent.variance[:, 0]
    for lag in range(1, steps):
        capped = np.minimum(recent.counts[:, lag], _limit(law_of_step(recent, lag), each))
        earlier = earlier + np.nan_to_num(capped)
        shared = (sd[:, :lag] * recent.autocorrelation[:, lag:0:-1]).sum(axis=1)
        variance = variance + sd[:, lag] * (sd[:, lag] + 2 * shared)
        doubt = error[:, : lag + 1].sum(axis=1) ** 2
        total = Laws.plain(mean[:, : lag + 1].sum(axis=1), variance + doubt)
        limit = np.minimum(limit, _limit(total, each) - earlier)
    return np.asarray(np.maximum(limit, np.minimum(np.ceil(recent.mean[:, 0]), alone)))

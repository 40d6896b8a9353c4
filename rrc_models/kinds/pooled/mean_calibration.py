"""Means that add up: what the panel's past forecasts have missed, by lead and by age.

The filter cuts surprises and the regression works on roots, so both aim below the mean of skewed
counts. And a series begins with a count above zero, so its first means are too high. Both errors
grow with the series' noise, so the mean m becomes m (1 + c r), where r is the next count's
coefficient of variation, up to 1. The panel gives one *shortfall* c for each lead and age.
"""

import numpy as np

from rrc_models.kinds.structural.filtering import FilterResult
from rrc_models.kinds.structural.kernels.setting_weights import LEADS
from rrc_models.laws.surprise import with_surprise
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats, Ints
from rrc_models.support.along_time import lagged, last_places, launched

from .error_regression import lead_shares
from .group_signals import capped

AGES = (2, 8, 32)  # in counts since the launch; others interpolate in the log
SUMS = _ERROR, _NOISE, _VARIANCE = range(3)
_LEAST_HALF_LIFE = 12  # steps; it is the longest season, so that no part of a year stands alone
# Prior standard deviations: of the oldest series' shortfall at lead 1, and of its change from one
# recorded lead to the next. A younger age may differ from the one above it by so many times more.
_FIRST_DOUBT, _LEAD_DOUBT, _YOUTH = 0.2, 0.06, 3.0
_BOUNDS = (-0.9, 2.0)  # of a shortfall: the mean stays positive, and at most triples
_NOTHING = 1e-9  # counts


def _ages(values: Floats) -> Ints:
    """Return the number of counts since the launch, after each time."""
    return np.asarray((~np.isnan(launched(values))).cumsum(axis=1).clip(max=AGES[-1]))


def _age_shares() -> Floats:
    """Return (age, `AGES`): the weights that interpolate. Before its launch a series has none."""
    ages = np.arange(AGES[-1] + 1)
    shares = [np.interp(np.log(ages.clip(1)), np.log(AGES), x) for x in np.eye(len(AGES))]
    return np.asarray(np.transpose(shares) * (ages > 0)[:, None])


def _variation(found: FilterResult) -> Floats:
    return np.asarray(np.nan_to_num(np.sqrt(found.variance) / found.mean.clip(1e-12)).clip(max=1))


def error_sums(found: FilterResult, cap: float) -> Floats:
    """Return (`SUMS`, lead, age, time) over some series: of y - m, of m r, and of its square, a
    floor for the variance. A mean above the `cap` weighs as one at it. An absurd count is cut."""
    out = np.zeros((len(SUMS), LEADS, len(AGES), found.mean.shape[1]))
    ages, variation = _ages(found.counts), _variation(found)
    for a in range(LEADS):
        mean = found.by_lead[:, a] if a else found.mean
        error = capped(found.counts, mean + np.sqrt(found.variance)) - mean
        known = ~np.isnan(error) & (np.arange(ages.shape[1]) > 2**a)
        size = np.where(known, cap / np.maximum(mean, cap), 0.0)
        weight = _age_shares()[lagged(ages, 2**a)] * size[..., None]
        noise = mean * lagged(variation, 2**a - 1)
        for j, term, power in ((_ERROR, error, 1), (_NOISE, noise, 1), (_VARIANCE, noise**2, 2)):
            out[j, a] = np.einsum("sta,st->at", weight**power, np.nan_to_num(term))
    return out


def _estimate(sums: Floats, recency: Floats, lead: int) -> tuple[float, float]:
    """Return the ratio estimate of a shortfall from (`SUMS`, time), and its variance.

    Series err together, and so do forecasts that overlap, so the units are spans of twice the lead.
    Errors that are all old tell less of today.
    """
    weighted = (sums * np.stack([recency, recency, recency**2]))[:, ::-1]
    error, noise, least = np.add.reduceat(weighted, range(0, len(recency), 2 * lead), axis=1)
    total = noise.sum()
    if not total > _NOTHING or (spans := 1 / ((noise / total) ** 2).sum()) < 2:
        return 0.0, np.inf
    shortfall, freshness = error.sum() / total, sums[_NOISE] @ recency**2 / total
    scatter = ((error - shortfall * noise) ** 2).sum() * spans / (spans - 1)
    return float(shortfall), float(max(scatter, least.sum()) / total**2 / freshness)


def shortfalls(sums: Floats, season: float) -> Floats:
    """Return (lead, age) from the summed `error_sums`. Each estimate is shrunk by its variance
    toward what the shorter lead and the older age suggest."""
    recency = 0.5 ** (np.arange(sums.shape[-1])[::-1] / max(season, _LEAST_HALF_LIFE))
    recency[: round(season)] = 0.0  # Errors in a season that nobody had seen will not recur.
    table = np.zeros((LEADS + 1, len(AGES) + 1))  # with zeros before lead 1 and after the last age
    for a in range(LEADS):
        for j in reversed(range(len(AGES))):
            prior = table[a + 1, j + 1] + table[a, j] - table[a, j + 1]
            doubt = (_LEAD_DOUBT if a else _FIRST_DOUBT) * (_YOUTH if AGES[j] < AGES[-1] else 1)
            found, variance = _estimate(sums[:, a, j], recency, 2**a)
            # A difference within its own standard error is none, as in James and Stein's rule.
            signal = np.clip((found - prior) ** 2 - variance, 0, doubt**2)
            table[a + 1, j] = prior + (found - prior) * signal / (signal + variance)
    return np.asarray(table[1:, :-1].clip(*_BOUNDS))


def _leads(values: Floats) -> tuple[Ints, Ints]:
    """Return at each time the position of the last count before it, and the steps since."""
    last = lagged(last_places(~np.isnan(values)), 1)
    return last, np.maximum(np.arange(values.shape[1]) - last, 1)


def mean_factors(found: FilterResult, table: Floats) -> Floats:
    """Return (series, time): 1 + c r."""
    (last, lead), longest = _leads(found.counts), 2 ** (LEADS - 1)
    by_step = lead_shares(np.arange(longest + 1)) @ table @ _age_shares().T
    ages = np.take_along_axis(_ages(found.counts), last, axis=1)
    ages[:, :1] = 0
    following = np.minimum(last + 1, last.shape[1] - 1)
    variation = np.take_along_axis(_variation(found), following, axis=1)
    return np.asarray(1 + by_step[lead.clip(max=longest), ages] * variation)


def lead_factors(found: FilterResult, table: Floats) -> Floats:
    """Return (series, lead, time): 1 + c r as it stood each recorded lead before."""
    by_age, ages, variation = table @ _age_shares().T, _ages(found.counts), _variation(found)
    rows = (by_age[a][lagged(ages, 2**a)] * lagged(variation, 2**a - 1) for a in range(LEADS))
    return np.asarray(1 + np.stack(list(rows), axis=1))


def calibrated_laws(found: FilterResult, table: Floats, times: slice = slice(None)) -> Floats:
    """Return (3, series, time, 2): the mixtures of an ordinary count and a surprise.

    What a mean lacks came in surprises, so it goes to the upper tail, and the median hardly moves.
    A mean that is too high is scaled instead. So is the next count's, whose law has two moments.
    """
    factor, mean = mean_factors(found, table)[:, times], found.mean[:, times]
    scaled = np.where(_leads(found.counts)[1][:, times] > 1, np.minimum(factor, 1.0), factor)
    lack, mean = (factor - scaled) * mean, scaled * mean
    variance = np.maximum(scaled * found.variance[:, times], rounding_variance(mean))
    return with_surprise(np.stack([np.ones_like(mean), mean, variance])[..., None], lack)

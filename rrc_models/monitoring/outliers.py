"""Which counts of a baseline are usual, and which belong to an outbreak or a lapse in reporting.

A usual count has a standard normal score z, and the score of any other is spread evenly and thinly.
The odds that a count is usual are then exp((cut^2 - z^2) / 2), where `cut` is the score at which
the two are equally likely. The same holds for the score of a run of counts.
"""

import numpy as np

from rrc_models.support import Floats, Mask

CUT = 3.3  # The normal density there equals that of 2% of the counts, spread over 12 units.
VARIANCE_KEPT = 0.968  # of a standard normal, when it is weighted by its chance of being usual
_RUN = 5  # steps
_LASTING = 0.75  # If this share of a long stretch is unusual, the level has changed.


def deviance_scores(counts: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return the negative binomial's deviance residuals, which are close to standard normal."""
    size = mean / np.maximum(variance / mean - 1, 1e-6)
    half = counts * np.log(np.maximum(counts, 1) / mean)
    half -= (counts + size) * np.log1p((counts - mean) / (mean + size))
    return np.asarray(np.sign(counts - mean) * np.sqrt(2 * np.maximum(half, 0)))


def usual_share(score: Floats, cut: float) -> Floats:
    """Return the probability that a score is not an unusually high one."""
    odds_against = np.exp((np.minimum(np.maximum(score, 0), 20) ** 2 - cut**2) / 2)
    return np.asarray(1 / (1 + odds_against))


def beyond_noise(estimate: Floats, variance: Floats) -> Floats:
    """Return 0 for an estimate within two standard errors of it, and nearly all of one far beyond
    (Breiman's garrote)."""
    return np.asarray(estimate * np.maximum(1 - 4 * variance / (estimate**2 + 1e-100), 0))


def _moving_sum(values: Floats, width: int) -> Floats:
    """Return the sum over the `width` steps around each, or over the nearest such stretch."""
    n = values.shape[1]
    sums = np.zeros((len(values), n + 1))
    np.cumsum(values, axis=1, out=sums[:, 1:])
    stop = np.minimum(np.maximum(np.arange(n) - width // 2, 0) + width, n)
    return np.asarray(sums[:, stop] - sums[:, np.maximum(stop - width, 0)])


def run_scores(score: Floats, seen: Mask, usual: Floats) -> tuple[Floats, Floats]:
    """Return the highest score of the runs at each step, and (series, 1): the factor by which
    autocorrelation among the `usual` counts raises the variance of a long sum."""
    total = usual.sum(axis=1, keepdims=True) + 1e-9

    def average(values: Floats) -> Floats:
        return np.asarray((usual * values).sum(axis=1, keepdims=True) / total)

    centred = seen * (score.clip(-CUT, CUT) - average(score))
    pair, run = (_moving_sum(centred, width) / np.sqrt(width) for width in (2, _RUN))
    # A run of five shows about half of the excess of a long sum, at a correlation of 0.7.
    inflation = (2 * average(run**2) / (average(centred**2) + 1e-9) - 1).clip(1, 2 * _RUN - 1)
    pair, run = (x / np.sqrt(np.maximum(average(x**2), 1.0)) for x in (pair, run))
    pair[:, :-1] = np.maximum(pair[:, :-1], pair[:, 1:])  # A count is in two pairs.
    return np.maximum(pair, run), inflation


def unless_lasting(usual: Floats, seen: Mask, width: int) -> Floats:
    """Return `usual`, but 1 where nearly all of a stretch of `width` counts are unusual."""
    if width < 2:
        return usual
    order = np.argsort(~seen, axis=1, kind="stable")  # The counts come first, without their gaps.
    unusual = np.take_along_axis(seen * (1 - usual), order, axis=1)
    lasting = _moving_sum(unusual, width) > _LASTING * width
    changed = np.empty_like(seen)
    np.put_along_axis(changed, order, _moving_sum(lasting.astype(float), width) > 0, axis=1)
    return np.where(changed, 1.0, usual)


def before_launch(values: Floats, width: int) -> Mask:
    """Return the times before the first case, if nearly all of `width` counts since had cases."""
    begun = np.logical_or.accumulate(values > 0, axis=1)
    cases, since = (x.sum(axis=1, keepdims=True) for x in (values > 0, begun & ~np.isnan(values)))
    return np.asarray(~begun & (cases > _LASTING * np.maximum(since, width)))

"""The baseline: a quasi-Poisson regression that sets old outbreaks aside.

As in Farrington's method (Noufaily et al., 2013), it is reweighted until outbreaks have no say.
Where that method tests whether to keep a trend, here each group of coefficients has a normal prior
whose variance is learnt from the series (MacKay's updates), so what the counts do not show is
shrunk away. The variance of a count is mean * (a + b * mean), with a >= 1 and b >= 0.
"""

from typing import NamedTuple

import numpy as np

from rrc_models.monitoring import outliers
from rrc_models.monitoring.baseline_design import DRIFT, INTERCEPT, Design, Spans
from rrc_models.support import Floats, Mask, limits

# The first rounds set much aside, or a large outbreak would hide in the variance that it makes.
_CUTS = (2.0, 2.0, 2.5, 3.0, *[outliers.CUT] * 8)
_PRIOR_WEIGHT = 0.5  # coefficients' worth of the design's prior variance in each learnt one
_DRIFT_DEGREES = 3  # of the Student law of the drift's steps, so that one may be a jump
_HALF_CASE = 0.5  # Jeffreys' prior, which keeps the mean of a series of zeros above 0
_LARGEST_ERROR = 20.0  # in standard deviations, so that no count has a boundless pull
_LARGEST_RISE = 1.0  # of a log mean in a round, as scoring overshoots from below
_MOST_GROWTH = 2.0  # of a trend, beyond the highest mean that the baseline has seen
_SOONER_DOWN = 6  # A fall is no outbreak, so it is believed in this part of the time.
_FIRST_WAVE_SD = _FIRST_LOG_SD = 0.3  # of every wave and of the log counts, before any is learnt
_LEFT_OUT, _TINY = 1e-12, 1e-100
_MAD_TO_SD = 1.4826
_LOG_MEANS = (-20.0, np.log(limits.MAX_COUNT))


class Baseline(NamedTuple):
    """The fits of some series, which are the first axis."""

    coefficients: Floats
    covariance: Floats
    dispersion: Floats  # (2,): a and b
    usual: Floats  # (time,): the probability that a count is usual, or 0 if there is none
    degrees: Floats  # of freedom that are left for the dispersion
    excess: Floats  # (time,): each count less its mean
    score: Floats  # (time,): its deviance residual
    ceiling: Floats  # (1,): the largest mean to which a trend is followed

    def mean(self, columns: Floats) -> Floats:
        return np.minimum(_exp(_times(columns, self.coefficients)), self.ceiling)

    def variance(self, mean: Floats) -> Floats:
        return _variance(mean, self.dispersion)


def _times(matrix: Floats, vectors: Floats) -> Floats:
    """One product a series, so that no result depends on the series beside it."""
    return np.asarray((matrix @ vectors[..., None])[..., 0])


def _exp(log_mean: Floats) -> Floats:
    return np.asarray(np.exp(log_mean.clip(*_LOG_MEANS)))


def _variance(mean: Floats, dispersion: Floats) -> Floats:
    return np.asarray(mean * (dispersion[:, :1] + dispersion[:, 1:] * mean))


def _ridge(x: Floats, target: Floats, weight: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and covariance of weighted least squares with prior variances."""
    weighted = x.T * weight[:, None]
    precision, diagonal = weighted @ x, np.arange(x.shape[1])
    precision[:, diagonal, diagonal] *= 1 + 1e-10  # Huge counts would drown the prior in rounding.
    precision[:, diagonal, diagonal] += 1 / prior
    covariance = np.asarray(np.linalg.inv(precision), float)
    return _times(covariance, _times(weighted, target)), covariance


def _start(counts: Floats, seen: Mask, x: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """Return coefficients and dispersions from least squares on the logs of the counts."""
    offset = np.minimum((np.minimum(counts, 1).sum(axis=1) + _HALF_CASE) / seen.sum(axis=1), 0.5)
    logs = np.log(counts + offset[:, None])
    coefficients = _ridge(x, logs, seen / _FIRST_LOG_SD**2, prior)[0]
    fitted = _times(x, coefficients)
    spread = _MAD_TO_SD * np.nanmedian(np.where(seen, np.abs(logs - fitted), np.nan), axis=1)
    return coefficients, np.stack([np.ones(len(counts)), spread**2], axis=1)


def _dispersion(ratio: Floats, mean: Floats, weight: Floats) -> Floats:
    """Return a and b: the line a + b * mean through the squared errors over their means.

    Its height fixes the overdispersion, which is a's unless the slope shows otherwise.
    """
    total = weight.sum(axis=1) + _TINY

    def average(values: Floats) -> Floats:
        return np.asarray((weight * values).sum(axis=1) / total)

    centre, height = average(mean) + _TINY, average(ratio)
    over, apart = np.maximum(height - 1, 0), mean / centre[:, None] - 1
    spread = average(apart**2) + _TINY
    noise = average(weight * (apart * (ratio - height[:, None])) ** 2) / total / spread**2
    of_b = outliers.beyond_noise(average(apart * ratio) / spread, noise).clip(0, over)
    return np.stack([1 + over - of_b, of_b / centre], axis=1)


def _learnt_prior(design: Design, coefficients: Floats, informed: Floats) -> Floats:
    """Return each column's prior variance. `informed` is the share of it that the counts fix."""
    same, stated = 1.0 * (design.group[:, None] == design.group), design.prior_sd**2
    squares = coefficients**2
    prior = (_times(same, squares) + _PRIOR_WEIGHT * stated) / (
        _times(same, informed) + _PRIOR_WEIGHT
    )
    own = (_DRIFT_DEGREES * prior + squares) / (_DRIFT_DEGREES + informed)
    prior = np.where(design.group == DRIFT, own, prior)
    return np.where(design.group == INTERCEPT, stated, prior)


def _weights(score: Floats, seen: Mask, usual: Floats, cut: float, lasting: int) -> Floats:
    """Return (2, series, time): the probability that each count is usual, and its weight in the
    regression. A lasting change keeps its weight, so that the level follows it."""
    not_high = outliers.usual_share(score, cut)
    run, inflation = outliers.run_scores(score, seen, usual * not_high)
    not_high = np.minimum(not_high, outliers.usual_share(run, outliers.CUT))
    # While outbreaks may still raise the mean, usual counts look low.
    not_low = outliers.usual_share(-score, cut) if cut == outliers.CUT else np.ones_like(score)
    weight = outliers.unless_lasting(not_high, seen, lasting)
    weight = np.minimum(weight, outliers.CUT / np.maximum(score, outliers.CUT))  # Huber's
    weight = weight * outliers.unless_lasting(not_low, seen, lasting // _SOONER_DOWN)
    return np.stack([seen * not_high * not_low, seen * weight / inflation])


def fit_baseline(values: Floats, design: Design, allowed: Mask, spans: Spans) -> Baseline:
    """Fit counts (series, time), each with a few at least, on its `allowed` columns."""
    seen, counts, x = ~np.isnan(values), np.nan_to_num(values), design.columns[: values.shape[1]]
    prior = np.where(design.period > 0, _FIRST_WAVE_SD, design.prior_sd) ** 2
    prior = np.where(allowed, prior, _LEFT_OUT)
    half_case = _HALF_CASE / seen.sum(axis=1, keepdims=True)
    coefficients, dispersion = _start(counts, seen, x, prior)
    usual, mean = 1.0 * seen, _exp(_times(x, coefficients))
    for cut in _CUTS:
        variance = _variance(mean, dispersion)
        score = outliers.deviance_scores(counts, mean, variance)
        usual, weight = _weights(score, seen, usual, cut, spans.lasting)

        error = np.minimum(counts + half_case - mean, _LARGEST_ERROR * np.sqrt(variance + 1))
        target = np.log(mean) + error / mean
        proposed, covariance = _ridge(x, target, weight * mean**2 / variance, prior)
        rise = (seen * _times(x, proposed - coefficients)).max(axis=1, keepdims=True)
        coefficients += (proposed - coefficients) / np.maximum(rise / _LARGEST_RISE, 1)
        informed = (1 - np.diagonal(covariance, axis1=1, axis2=2) / prior).clip(0, 1)
        prior = np.where(allowed, _learnt_prior(design, coefficients, informed), prior)
        mean = _exp(_times(x, coefficients))

        degrees = np.maximum(usual.sum(axis=1) - informed.sum(axis=1), 1)
        unbiased = usual.sum(axis=1) / degrees / outliers.VARIANCE_KEPT
        ratio = (counts - mean) ** 2 / mean * unbiased[:, None]
        found = _dispersion(ratio, mean, usual * (mean / _variance(mean, dispersion)) ** 2)
        dispersion = found if cut < outliers.CUT else (found + dispersion) / 2  # or it may swing
    score = outliers.deviance_scores(values, mean, _variance(mean, dispersion))
    ceiling = _MOST_GROWTH * (seen * mean).max(axis=1, keepdims=True)
    return Baseline(
        coefficients, covariance, dispersion, usual, degrees, values - mean, score, ceiling
    )

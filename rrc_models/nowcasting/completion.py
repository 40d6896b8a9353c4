"""What each recent count is expected to become: its reports so far, weighed against its forecast.

The count N has the forecast's mean m and variance V. A share F of it is in, so that the reports C
have the mean F N and the variance F (1 - F) W, where W = m + rho m^2 allows for a pace of reporting
that varies. The best linear estimate of what is to come is then (1 - F) times the rate

    m + (V - W) / (F V + (1 - F) W) * (C - F m).

With V far above W that is the chain ladder's C / F; with nothing in yet, it is the forecast.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rrc_models.counts.panel import Labels, Panel
from rrc_models.estimation.fit_warnings import quietly
from rrc_models.kinds.structural.spec import StructuralSpec
from rrc_models.nowcasting.settings import Settings
from rrc_models.nowcasting.triangle import Triangle
from rrc_models.results.variables import by_series
from rrc_models.support import Floats

_LEAST_SHARE = 0.5  # of a count that must be in before the forecast learns from it
_SURPRISE = 2.0  # standard deviations, beyond which the reports show that the forecast is too low


class Prior(NamedTuple):
    """(series, time): forecasts of each count from the `counts` before it, which may be NaN."""

    mean: Floats
    variance: Floats
    counts: Floats


def forecast_prior(triangle: Triangle, share: Floats) -> Prior:
    """Run the structural model over the counts, of which the last ones are `share` complete."""
    counts, recent = triangle.latest.copy(), slice(-share.shape[1], None)
    counts[:, recent] = (counts[:, recent] / np.where(share >= _LEAST_SHARE, share, np.nan)).round()
    labels = Labels(triangle.time, pd.RangeIndex(len(counts)))
    estimator = StructuralSpec("damped", triangle.seasons).compile()
    with quietly():
        fit = estimator.fit(Panel(counts, labels).array(), progress=False)
    mean, variance = (by_series(fit, x, "time") for x in ("cond_mean", "cond_variance"))
    kept = slice(-triangle.by_delay.shape[1], None)
    return Prior(mean[:, kept], variance[:, kept], counts[:, kept])


def pace_variance(reported: Floats, share: Floats, later: Floats, later_share: Floats) -> Floats:
    """Return each series' rho, by moments, from (series, origin, age): counts as they were
    `reported` at past origins, and as they stand `later`, with the shares taken to be in."""
    part = np.minimum(share / later_share, 1.0)
    binomial = np.where(np.isnan(reported), 0.0, part * (1 - part) * later)
    weight = 1 / (1 + later)  # so that the peak of a wave does not decide alone
    excess = np.nansum(weight * ((reported - part * later) ** 2 * (part < 1) - binomial), (1, 2))
    scale = (weight * binomial * (later - 1)).sum(axis=(1, 2))
    return np.asarray((excess / np.maximum(scale, 1.0)).clip(0, 1))


def _weighed(
    reported: Floats, share: Floats, mean: Floats, relative: Floats, pace: Floats
) -> tuple[Floats, Floats]:
    """Return the rate of the module's equation, and its variance."""
    inside = np.minimum(share, 1.0)
    gap, noise = reported / share - mean, mean + pace * mean**2
    doubt = np.maximum(relative - pace, 0.0) * mean**2  # V - W
    usual = doubt + noise / inside
    # Counts are skewed, so the limit is set on the scale of their roots.
    limit = _SURPRISE * np.sqrt(usual) + _SURPRISE**2 * usual / (4 * mean)
    doubt = doubt + (np.maximum(gap, limit) ** 2 - limit**2) * inside
    credibility = doubt / (doubt + noise / inside)
    return mean + credibility * gap, (1 - credibility) * doubt


def rates(
    reported: Floats, share: Floats, prior: Prior, pace: Floats, settings: Settings
) -> Floats:
    """Return the rates and their variances, for arrays whose last axis is the time, oldest first.

    The forecasts were made from the prior's counts. Where those differ from the counts that are
    expected here, the later forecasts move with them, as the filter's level would.
    """
    out, means = np.empty((2, *reported.shape)), np.maximum(prior.mean, 1e-9)
    relative = (prior.variance - means) / means**2
    fed = np.where(np.isnan(prior.counts), means, prior.counts)
    level = filters_level = means[..., 0] / settings.level_gain
    for t in range(reported.shape[-1]):
        mean, own = means[..., t] * (level + 1) / (filters_level + 1), share[..., t]
        seen = np.where(np.isnan(reported[..., t]), mean * own, reported[..., t])
        out[..., t] = _weighed(seen, own, mean, relative[..., t], pace[:, None])
        expected = np.maximum(seen + out[0, ..., t] * (1 - own), 0.0)
        level = (1 - settings.level_gain) * level + expected
        filters_level = (1 - settings.level_gain) * filters_level + fed[..., t]
    return out

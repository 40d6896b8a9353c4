"""The weighted interval score of the forecast hubs (Bracher, Ray, Gneiting and Reich, 2021)."""

import numpy as np
import xarray as xr

from rrc_models.laws.mixture import Laws
from rrc_models.results.variables import by_series
from rrc_models.support import Floats

HUB_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])


def weighted_interval_score(laws: Laws, result: xr.Dataset, y: Floats) -> Floats:
    """Return twice the mean pinball loss of the result's own quantiles, or else of the hubs' 23.

    For a median and central intervals that is the hubs' weighted sum of interval scores.
    """
    if "quantiles" in result and result.sizes.get("quantile"):
        levels = result["quantile"].to_numpy()
        quantiles = by_series(result, "quantiles", "time", "quantile").reshape(-1, len(levels))
    else:
        levels, known = HUB_LEVELS, np.isfinite(y + sum(laws.moments()))
        quantiles = np.full((len(y), len(levels)), np.nan)
        quantiles[known] = laws.take(known).quantiles(levels)
    error = quantiles - y[:, None]
    return np.asarray(2 * (((error > 0) - levels) * error).mean(axis=1))

"""The factors that a fit keeps so that its forecasts add up to those of its sums."""

import numpy as np
import xarray as xr

from rrc_models.laws.surprise import with_surprise
from rrc_models.results.variables import by_series
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats

FACTOR, STEP = "reconciling_factor", "reconciled_step"  # The steps count from the first time.
STEPS = 64  # the longest lead at which a filter learns from its errors
_LAST_STEPS = 28  # whose mean factor holds after those: whole weeks, if they are days
# The most by which all series are taken to rise alike, in logs. `make planning` scores others.
COMMON_RISE = 0.15


def factors_ahead(fit: xr.Dataset, horizon: int) -> Floats | None:
    """Return (series, step), or None if the fit has no factors for the steps after its end."""
    if FACTOR not in fit or fit[STEP].values[0] != fit.sizes["time"]:
        return None
    known = np.nan_to_num(by_series(fit, FACTOR, STEP).astype(float), nan=1.0)
    beyond = known[:, -_LAST_STEPS:].mean(axis=1, keepdims=True)
    return np.hstack([known[:, :horizon], beyond.repeat(max(horizon - known.shape[1], 0), axis=1)])


def scaled(laws: Floats, factor: Floats) -> Floats:
    """Return laws (3, series, step, component) with so many times the mean, and one more component.

    A sum can fall far only if all its parts do, but it can rise far through a few of them. So a
    large rise goes to the upper tail: any series may be one of the few.
    """
    logs = np.log(factor)
    common = np.exp(np.minimum(logs, COMMON_RISE * np.tanh(logs / COMMON_RISE)))[..., None]
    weight, mean, variance = laws
    # The noise of counting grows with the factor, and any further variance with its square.
    wider = common * (variance + (common - 1) * np.maximum(variance - mean, 0.0))
    wider = np.where(common == 1, variance, np.maximum(wider, rounding_variance(common * mean)))
    lack = (factor - common[..., 0]) * (factor > 1) * (weight * mean).sum(axis=2)
    return with_surprise(np.stack([weight, common * mean, wider]), lack.clip(0))

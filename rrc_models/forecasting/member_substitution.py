"""Where the member of `auto` that carries the later steps stands in for its recursions.

Their parameters are frozen and not shrunk. So one that fell back to a constant never moves, and one
whose covariate has left its range may go anywhere.
"""

import numpy as np
import xarray as xr

from rrc_models.forecasting.covariate_range import has_left_range
from rrc_models.laws.mixture import pooled
from rrc_models.models.fitted import Fitted
from rrc_models.models.registry import model_in
from rrc_models.results.stacking import working_models
from rrc_models.results.status import is_fallback
from rrc_models.results.variables import by_series
from rrc_models.support import Floats, Mask

# In standard deviations of the carrier's law. A mean further off lies outside its 95% interval.
_MOST_STRAY = 2.0


def weights_after_fallback(ensemble: xr.Dataset) -> Floats | None:
    """Return (series, member): the weights that hold once a later count has come, in the series
    whose first recursion fell back. Other rows are NaN. None stands for no such series."""
    if "prior_weight" not in ensemble or "later_weight" not in ensemble:
        return None
    fits = list(working_models(ensemble[["status"]]).values())
    fallen = is_fallback(by_series(fits[0], "status"))
    if len(fits) < 2 or not fallen.any():
        return None
    filters = np.array([model_in(fit).adaptive for fit in fits])
    return np.where(fallen[:, None], filters / filters.sum(), np.nan) if filters.any() else None


def extrapolating(fitted: Fitted) -> Mask:
    """Return (series, time): from where a member's covariates may take its mean anywhere."""
    if fitted.model.adaptive or not fitted.inputs.covariates:
        return np.zeros(fitted.values.shape, dtype=bool)
    covariates = fitted.inputs.covariates.values()
    return has_left_range(covariates, fitted.values, fitted.model.skip, fitted.nobs)


def extrapolating_in(fit: xr.Dataset) -> Mask:
    """Return `extrapolating` from a member's dataset, whose first times may have been cut off."""
    model, counted = model_in(fit), by_series(fit, "pearson_residual", "time")
    if model.adaptive:
        return np.zeros(counted.shape, dtype=bool)
    covariates = np.moveaxis(by_series(fit, "covariates", "time", "covariate"), 2, 0)
    own = covariates[np.isin(fit["covariate"].values, model.spec.labels)]
    return has_left_range(own, counted, model.skip, by_series(fit, "nobs"))


def with_strays_replaced(moments: Floats, loose: Mask, carriers: Floats) -> Floats:
    """Return means and variances (2, series, time, member) with the carriers' law in place of each
    `loose` one that strays from it. `carriers` are weights, as (series, member)."""
    if not loose.any():
        return moments
    weight = carriers[:, None]
    mean, variance = (x[..., None] for x in pooled(weight, *np.where(weight > 0, moments, 0.0)))
    astray = loose & (weight == 0) & ~(np.abs(moments[0] - mean) <= _MOST_STRAY * np.sqrt(variance))
    return np.where(astray, np.stack([mean, variance]), moments)

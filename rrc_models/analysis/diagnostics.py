"""Diagnostics of the Pearson residuals (section 5.2)."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models._limits import MAX_LAG, whole_number
from rrc_models.data.panel import Labels
from rrc_models.estimation import lazy
from rrc_models.estimation.fitted import by_series, each_model, plan_in, require, working_models
from rrc_models.estimation.recursion import used_terms
from rrc_models.estimation.results import build
from rrc_models.forecasting.members import blend, is_comparison, is_ensemble
from rrc_models.kernels.jit import Floats


def _average(values: Floats, lost: int = 0) -> Floats:
    count = (~np.isnan(values)).sum(axis=1) - lost
    return np.asarray(np.nansum(values, axis=1) / np.where(count > 0, count, np.nan))


def autocorrelation(values: Floats, lags: int) -> Floats:
    """Return the sample ACF at lags 1 to `lags` of (series, time). A constant series has zeros."""
    centred = np.nan_to_num(values - _average(values)[:, None])
    sums = np.stack(
        [
            np.einsum("st,st->s", centred[:, k:], centred[:, : max(values.shape[1] - k, 0)])
            for k in range(lags + 1)
        ],
        axis=1,
    )
    scale = sums[:, :1]
    return np.asarray(
        sums[:, 1:] / np.where(scale > 1e-22 * np.nansum(values**2, axis=1)[:, None], scale, np.inf)
    )


def _ljung_box(acf: Floats, n: Floats, fitted: int) -> tuple[Floats, Floats]:
    from scipy import special

    pairs = n[:, None] - np.arange(1, acf.shape[1] + 1)
    statistic = n * (n + 2) * (acf**2 / np.where(pairs > 0, pairs, np.inf)).sum(axis=1)
    return statistic, special.chdtrc(max(acf.shape[1] - fitted, 1), statistic)


def in_sums(result: xr.Dataset) -> xr.Dataset:
    """Return the time variables, with NaN at the leading terms that a fit leaves out."""
    require(result, "a fit or a prediction", "observed", "cond_mean", "cond_variance")
    skip = 0
    if "estimate" in result:
        fits = working_models(result).values() if is_ensemble(result) else [result]
        skip = max(plan_in(fit).skip for fit in fits)
    result = blend(result)
    used = used_terms(by_series(result, "observed", "time").astype(float), skip)
    mask = (
        xr.DataArray(used, dims=("series", "time"))
        if "series" in result.dims
        else xr.DataArray(used[0], dims="time")
    )
    names = [x for x in ("observed", "residual", "pearson_residual") if x in result]
    return result.assign({name: result[name].where(mask) for name in names})


def diagnose(result: xr.Dataset, lags: int | None = None) -> xr.Dataset:
    """Check that the Pearson residuals have mean 0 and variance 1, and are uncorrelated.

    Parameters
    ----------
    result
        A fit, a comparison, an ensemble or a prediction. Of a fit, only the summed terms count.
    lags
        The last lag of the ACF and of the tests. By default 20, or 10 log10(n) if that is less.

    Returns
    -------
    xarray.Dataset
        `residual_mean`, `residual_sd`, `acf` (lag) and `max_abs_acf` of the Pearson residuals;
        `mspr`, their mean square; `mar`, the mean absolute raw residual; `ljung_box` and
        `ljung_box_squared` (of the squares), each with its `_p_value`; and `nobs`.
    """
    require(result, "a fit or a prediction", "residual", "pearson_residual")
    again = functools.partial(diagnose, lags=lags)
    if lazy.is_lazy(result):
        return lazy.map_chunks(again, result)
    if is_comparison(result):
        return each_model(again, result)
    fitted = 0
    if "estimate" in result and not is_ensemble(result):
        mean = plan_in(result).mean
        fitted = int(mean.free[mean.lagged].sum())
    result = in_sums(result)
    pearson, length = by_series(result, "pearson_residual", "time"), result.sizes["time"]
    if lags is None:
        lags = max(min(20, int(10 * np.log10(length)), length - 1), 1)
    lags = whole_number("lags", lags, 1, min(MAX_LAG, max(length - 1, 1)))
    n, centre, acf = (
        (~np.isnan(pearson)).sum(axis=1),
        _average(pearson),
        autocorrelation(pearson, lags),
    )
    arrays = {
        "residual_mean": centre,
        "residual_sd": np.sqrt(_average((pearson - centre[:, None]) ** 2, lost=1)),
        "max_abs_acf": np.abs(acf).max(axis=1),
        "mar": _average(np.abs(by_series(result, "residual", "time"))),
        "mspr": _average(pearson**2),
        "acf": acf,
        "nobs": n,
    }
    arrays["ljung_box"], arrays["ljung_box_p_value"] = _ljung_box(acf, n, fitted)
    squared = _ljung_box(autocorrelation(pearson**2, lags), n, 0)
    arrays["ljung_box_squared"], arrays["ljung_box_squared_p_value"] = squared
    return build(arrays, Labels.of(result), {"lag": pd.RangeIndex(1, lags + 1)})

"""Diagnostics of the Pearson residuals (section 5.2)."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.forecasting.ensemble_weights import blend
from rrc_models.models.registry import model_in
from rrc_models.results import lazy
from rrc_models.results.building import build
from rrc_models.results.stacking import each_model, is_comparison, is_ensemble, working_models
from rrc_models.results.variables import by_series, like_series, require
from rrc_models.support import Floats, Ints, limits, whole_number
from rrc_models.support.along_time import spans, used_terms


def _average(values: Floats, lost: int = 0) -> Floats:
    count = (~np.isnan(values)).sum(axis=1) - lost
    return np.asarray(np.nansum(values, axis=1) / np.where(count > 0, count, np.nan))


def _lagged_sums(values: Floats, lags: int) -> Floats:
    """Return (series, lag from 0): the sums of the products of values that far apart."""
    n = values.shape[1]
    sums = [
        np.einsum("st,st->s", values[:, k:], values[:, : max(n - k, 0)]) for k in range(lags + 1)
    ]
    return np.stack(sums, axis=1)


def _serial_dependence(values: Floats, lags: Ints, width: int, fitted: int) -> tuple[Floats, ...]:
    """Return the ACF (series, width) up to each series' `lags`, the Ljung-Box statistic and its p.

    Each lag counts the pairs that are there, n - k of them if no value is missing: the ACF as R's
    `acf(na.action = na.pass)`, and the test as Stoffer and Toloi's. A lag without a pair is NaN,
    and no degree of freedom. A constant series has an ACF of zeros.
    """
    from scipy import special

    sums = _lagged_sums(np.nan_to_num(values - _average(values)[:, None]), width)
    varies = sums[:, :1] > 1e-22 * np.nansum(values**2, axis=1)[:, None]
    ratio = sums[:, 1:] / np.where(varies, sums[:, :1], np.inf)
    n, pairs = np.split(_lagged_sums(1.0 * ~np.isnan(values), width), [1], axis=1)
    lag = np.arange(1, width + 1)
    tested = (pairs > 0) & (lag <= lags[:, None])
    pairs, count = np.where(tested, pairs, np.nan), tested.sum(axis=1)
    statistic = np.where(count > 0, np.nansum(n * (n + 2) * ratio**2 / pairs, axis=1), np.nan)
    acf = np.clip(ratio * n / (pairs + lag), -1.0, 1.0)
    return acf, statistic, special.chdtrc(np.maximum(count - fitted, 1), statistic)


def autocorrelation(values: Floats, lags: int) -> Floats:
    """Return the sample ACF at lags 1 to `lags` of (series, time)."""
    return _serial_dependence(values, np.array([lags]), lags, 0)[0]


def _usual_lags(length: Ints) -> Ints:
    by_length = (10 * np.log10(np.maximum(length, 1))).astype(np.int64)
    return np.asarray(np.minimum(by_length, length - 1).clip(1, 20))


def in_sums(result: xr.Dataset) -> xr.Dataset:
    """Return the time variables, with NaN at the leading terms that a fit leaves out."""
    require(result, "a fit or a prediction", "observed", "cond_mean", "cond_variance")
    skip = 0
    if "estimate" in result:
        fits = working_models(result).values() if is_ensemble(result) else [result]
        skip = max(model_in(fit).skip for fit in fits)
    result = blend(result)
    counted = "pearson_residual" if "pearson_residual" in result else "observed"  # NaN if closed
    used = used_terms(by_series(result, counted, "time").astype(float), skip)
    mask = like_series(result, used, "time")
    names = [x for x in ("observed", "residual", "pearson_residual") if x in result]
    return result.assign({name: result[name].where(mask) for name in names})


def diagnose(result: xr.Dataset, lags: int | None = None) -> xr.Dataset:
    """Check that the Pearson residuals have mean 0 and variance 1, and are uncorrelated.

    Parameters
    ----------
    result
        A fit, a comparison, an ensemble or a prediction. Of a fit, only the summed terms count.
    lags
        The last lag of the ACF and of the tests. By default 20, or 10 log10(n) if that is less,
        where n is the length of each series from its first count to its last.

    Returns
    -------
    xarray.Dataset
        `residual_mean`, `residual_sd`, `acf` (lag) and `max_abs_acf` of the Pearson residuals;
        `mspr`, their mean square; `mar`, the mean absolute raw residual; `ljung_box` and
        `ljung_box_squared` (of the squares), each with its `_p_value`; and `nobs`.
        With missing counts, each lag rests on the pairs that are there; it is NaN without any.
    """
    require(result, "a fit or a prediction", "residual", "pearson_residual")
    again = functools.partial(diagnose, lags=lags)
    if lazy.is_lazy(result):
        return lazy.map_chunks(again, result)
    if is_comparison(result):
        return each_model(again, result)
    fitted = model_in(result).free_lags if "estimate" in result and not is_ensemble(result) else 0
    whole, result = result, in_sums(result)
    pearson, length = by_series(result, "pearson_residual", "time"), result.sizes["time"]
    if lags is None:
        counts = whole.isel(model=0, missing_dims="ignore")
        span = spans(~np.isnan(by_series(counts, "observed", "time")))
        width, own = int(_usual_lags(np.array(length))), _usual_lags(span[:, 1] - span[:, 0])
    else:
        width = whole_number("lags", lags, 1, min(limits.MAX_LAG, max(length - 1, 1)))
        own = np.array([width])
    centre, (acf, *plain) = _average(pearson), _serial_dependence(pearson, own, width, fitted)
    arrays = {
        "residual_mean": centre,
        "residual_sd": np.sqrt(_average((pearson - centre[:, None]) ** 2, lost=1)),
        "max_abs_acf": np.fmax.reduce(np.abs(acf), axis=1),
        "mar": _average(np.abs(by_series(result, "residual", "time"))),
        "mspr": _average(pearson**2),
        "acf": acf,
        "nobs": (~np.isnan(pearson)).sum(axis=1),
    }
    arrays["ljung_box"], arrays["ljung_box_p_value"] = plain
    squared = _serial_dependence(pearson**2, own, width, 0)[1:]
    arrays["ljung_box_squared"], arrays["ljung_box_squared_p_value"] = squared
    return build(arrays, Labels.of(result), {"lag": pd.RangeIndex(1, width + 1)})

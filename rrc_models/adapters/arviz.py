"""Fits as groups of draws for ArviZ."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.models.exogenous import exogenous_after
from rrc_models.models.fitted_from_dataset import read_estimated
from rrc_models.models.registry import kind_of
from rrc_models.results.arviz_data import SAMPLE, DrawRequest, for_installed_arviz
from rrc_models.results.stacking import working_models
from rrc_models.results.variables import require
from rrc_models.support import InputError, one_of, whole_number
from rrc_models.support.along_time import fitted_terms
from rrc_models.support.limits import MAX_DRAWS, MAX_HORIZON, check_size
from rrc_models.support.seeds import Seed, root_seed, series_generator
from rrc_models.timeline.stepping import extend

_NOTE = (
    "These are independent draws from the estimator's sampling distribution, not MCMC and not a "
    "posterior. R-hat, ESS and LOO mean nothing here."
)


def _plain_times(time: pd.Index) -> pd.Index:
    """ArviZ knows neither periods nor zones. The local clock serves, unless it goes back."""
    if isinstance(time, pd.PeriodIndex):
        return time.to_timestamp()
    if not isinstance(time, pd.DatetimeIndex) or time.tz is None:
        return time
    local = time.tz_localize(None)
    return local if local.is_unique and local.is_monotonic_increasing else time.tz_convert(None)


def to_arviz(
    fit: xr.Dataset,
    *,
    draws: int = 500,
    chains: int = 2,
    draws_from: Literal["normal", "bootstrap"] = "normal",
    horizon: int | None = None,
    seed: Seed = 0,
    covariates: Any = None,
    exposure: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Any:
    """Convert a fit for ArviZ's summaries and plots.

    A fit by `"bayes"` gives its own draws. For other methods the draws are from the estimator's
    sampling distribution: they are not MCMC, so R-hat, ESS and LOO mean nothing on them.

    Parameters
    ----------
    fit
        A fit of one series. A comparison gives a dict by model, for ArviZ's forest plot.
    draws, chains
        The draws are independent, and are split into chains only because ArviZ expects some.
        A posterior keeps its own numbers.
    draws_from
        `"normal"` is the estimates' normal approximation, cut to the parameter space.
        `"bootstrap"` simulates series from the fit and fits each again. A structural fit draws its
        settings by their weights in either case.
    horizon
        If given, `predictions` holds one path of so many steps for each draw.
    seed
        For all draws.
    covariates, exposure
        Their future values, with `horizon`.
    n_jobs, progress
        As in `Estimator.fit`, for the bootstrap.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        `posterior` has `c`, `phi` (phi_lag), `psi` (psi_lag), `effect` (term), `tau` and `sigma2`.
        `posterior_predictive` (one step ahead), `observed_data` and `predictions` have `observed`.
        A fit by `"bayes"` adds `sample_stats`, `log_likelihood`, `prior` and `prior_predictive`
        (whole paths), and its groups have only the times in its likelihood.
        Times with a missing count are left out, and only `log_likelihood` has those with a range.
        Times with a zone are local, or all in UTC if the local clock would go back among them.
    """
    options = {name: value for name, value in locals().items() if name != "fit"}
    require(fit, "a fit", "estimate", "covariance", "spec")
    if "model" in fit.dims:
        return {name: to_arviz(one, **options) for name, one in working_models(fit).items()}
    one_of("draws_from", draws_from, ("normal", "bootstrap"))
    shape = (whole_number("chains", chains, 1, 1000), whole_number("draws", draws, 1, MAX_DRAWS))
    steps = 0 if horizon is None else whole_number("horizon", horizon, 1, MAX_HORIZON)
    fitted = read_estimated(fit)
    if fitted.draws is not None:
        own = fit["posterior"].notnull().any("parameter")  # A comparison pads shorter runs.
        fit = fit.isel(chain=own.any("draw"), draw=own.any("chain"))
        shape = fit.sizes["chain"], fit.sizes["draw"]
    size = 8 * shape[0] * shape[1] * (fitted.values.shape[1] + steps)
    check_size("The draws", size, "Use fewer draws.")
    if (groups_of := kind_of(fitted.model).arviz_groups) is None:
        raise InputError(f"{fitted.model.spec!r} has no draws for ArviZ.")
    seen, time = ~np.isnan(fitted.values[0]), fitted.labels.time
    attrs = {"inference_library": "rrc_models", "draws_from": draws_from, "note": _NOTE}
    if fitted.draws is not None:
        seen = fitted_terms(fitted.values, fitted.model.skip, fitted.nobs)[0]
        attrs = {"inference_library": "rrc_models", "draws_from": "posterior"}
    terms, ranges = seen, fitted.inputs.ranges
    seen = seen if ranges is None else seen & np.isnan(ranges[0, 0])
    attrs |= {"spec": str(fit["spec"].item()), "status": str(fit["status"].item())}
    exogenous = exogenous_after(fit, covariates, exposure) if steps else None
    rng = series_generator(root_seed(seed), fitted.labels.keys(1)[0])
    how = draws_from == "bootstrap", rng, n_jobs, progress
    groups = groups_of(fitted, fit, DrawRequest(shape, seen, steps, exogenous, *how))

    times = _plain_times(time.append(extend(time, steps)) if steps else time).to_numpy()
    past, future = times[: len(seen)][seen], times[len(seen) :]
    special = {"predictions": future, "log_likelihood": times[: len(seen)][terms]}
    coords = {dim: np.arange(size) for dim, size in zip(SAMPLE, shape, strict=True)}
    for name, x in groups.items():
        when = {"time": special.get(name, past)} if "time" in x.dims else {}
        groups[name] = x.assign_coords(when | coords).assign_attrs(attrs)
    observed = fitted.values[0, seen].astype(np.int64)
    groups["observed_data"] = xr.Dataset({"observed": ("time", observed)}, {"time": past})
    return for_installed_arviz(groups, attrs)

"""Fits as groups of draws for ArviZ."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.estimation.posterior.bounds import bounds_of
from rrc_models.estimation.posterior.loo import fitted_terms, pointwise
from rrc_models.estimation.posterior.prior_laws import laws_of_free, prior_draws
from rrc_models.models.closures import with_zeros
from rrc_models.models.fitted import Fitted
from rrc_models.models.from_fit import given_after
from rrc_models.models.given import Given
from rrc_models.models.posterior import Posterior
from rrc_models.models.structural.model import Structural
from rrc_models.results.arviz_data import for_installed_arviz
from rrc_models.results.stacking import working_models
from rrc_models.results.variables import require
from rrc_models.simulation import parameter_draws as sampling
from rrc_models.simulation.bootstrap import refits, single
from rrc_models.simulation.setting_draws import setting_draws
from rrc_models.support import FitWarning, Floats, one_of, whole_number
from rrc_models.support.limits import MAX_DRAWS, MAX_HORIZON, check_size
from rrc_models.support.seeds import Seed, root_seed, series_generator
from rrc_models.timeline.stepping import extend

_NOTE = (
    "These are independent draws from the estimator's sampling distribution, not MCMC and not a "
    "posterior. R-hat, ESS and LOO mean nothing here."
)
_SAMPLE = ("chain", "draw")


def _parameters(fitted: Fitted, theta: Floats) -> xr.Dataset:
    """Return a variable for each kind of parameter. `theta` is (chain, draw, inner parameter)."""
    plan, mean = fitted.plan, fitted.plan.mean
    values = dict(zip(plan.labels, np.moveaxis(theta[..., plan.shown], 2, 0), strict=True))
    terms = list(plan.labels[mean.lagged.stop : mean.size])
    lags = {
        name: own
        for names, x in plan.recursions.items()
        for name, own in zip(names, (x.phi_lags, x.psi_lags), strict=True)
    }
    variables: dict[str, Any] = {"c": (_SAMPLE, values.pop("c"))}
    groups = [(x, f"{x}_lag", list(own), [f"{x}_{k}" for k in own]) for x, own in lags.items()]
    coords = {}
    for name, dim, index, labels in [*groups, ("effect", "term", terms, terms)]:
        if labels:
            variables[name] = ((*_SAMPLE, dim), np.stack([values.pop(x) for x in labels], axis=2))
            coords[dim] = index
    return xr.Dataset(variables | {name: (_SAMPLE, x) for name, x in values.items()}, coords)


def _of_structural(
    model: Structural,
    fitted: Fitted,
    shape: tuple[int, int],
    steps: int,
    given: Given | None,
    rng: np.random.Generator,
) -> tuple[xr.Dataset, Floats, Floats]:
    """Return the parameters, and as (draw, time) the one-step counts and the paths."""
    count, terms = shape[0] * shape[1], [term.labels[0] for term in model.spec.terms]
    draws = {name: x.reshape(shape) for name, x in setting_draws(model, fitted, count, rng).items()}
    posterior = xr.Dataset({name: (_SAMPLE, x) for name, x in draws.items() if name not in terms})
    if terms:
        effects = np.stack([draws[name] for name in terms], axis=2)
        posterior["effect"] = xr.DataArray(effects, {"term": terms}, (*_SAMPLE, "term"))
    mean, variance = map(np.nan_to_num, fitted.moments())
    replicas = model.family.sample(rng, mean.repeat(count, axis=0), variance)
    if given is None:
        return posterior, replicas, replicas[:, :0]
    longer = fitted.reaching(extend(fitted.labels.time, steps), given)
    paths = model.sampler(longer, steps)(0, rng, count, None)[0][0].T
    return posterior, replicas, with_zeros(paths, longer.inputs.closed)


def _plain_times(time: pd.Index) -> pd.Index:
    """ArviZ knows neither periods nor zones. The local clock serves, unless it goes back."""
    if isinstance(time, pd.PeriodIndex):
        return time.to_timestamp()
    if not isinstance(time, pd.DatetimeIndex) or time.tz is None:
        return time
    local = time.tz_localize(None)
    return local if local.is_unique and local.is_monotonic_increasing else time.tz_convert(None)


def _by_time(values: Floats, time: pd.Index, *dims: str) -> xr.Dataset:
    counts = np.minimum(values, 2.0**62).astype(np.int64)
    return xr.Dataset({"observed": ((*dims, "time"), counts)}, {"time": time.to_numpy()})


def _beside_posterior(
    fit: xr.Dataset, fitted: Fitted, time: pd.Index, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return the groups that only a true posterior has. `fit` holds its own draws alone."""
    plan, shape = fitted.plan, (fit.sizes["chain"], fit.sizes["draw"])
    assert isinstance(plan, Posterior)
    statistics = fit["sample_stats"].reset_coords(drop=True).to_dataset("sample_stat")
    kinds = {"diverging": bool, "tree_depth": np.int64, "n_steps": np.int64}
    logs = pointwise(fitted, 0).reshape(*shape, -1)
    groups = {
        "sample_stats": statistics.assign({x: statistics[x].astype(y) for x, y in kinds.items()}),
        "log_likelihood": xr.Dataset(
            {"observed": ((*_SAMPLE, "time"), logs)}, {"time": time.to_numpy()}
        ),
    }
    scales = fit["prior_scale"].sel(parameter=list(plan.labels)).to_numpy()
    laws, count = laws_of_free(plan, plan.inner(scales[None])[0]), shape[0] * shape[1]
    theta = prior_draws(plan, laws, bounds_of(plan, {}), count, rng)
    if len(theta) < count:
        message = "The priors have so little mass in the space that their groups are left out."
        warnings.warn(message, FitWarning, stacklevel=3)
        return groups
    used = fitted_terms(fitted, 0)
    paths = sampling.paths_from(fitted.under(theta), int(used.argmax()), rng)
    return groups | {
        "prior": _parameters(fitted, theta.reshape(*shape, -1)),
        "prior_predictive": _by_time(
            paths[:, used[used.argmax() :]].reshape(*shape, -1), time, *_SAMPLE
        ),
    }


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
        Times with a missing count are left out. Times with a zone are those of the local clock,
        or all in UTC if that clock would go back among them.
    """
    options = {name: value for name, value in locals().items() if name != "fit"}
    require(fit, "a fit", "estimate", "covariance", "spec")
    if "model" in fit.dims:
        return {name: to_arviz(one, **options) for name, one in working_models(fit).items()}
    one_of("draws_from", draws_from, ("normal", "bootstrap"))
    shape = (whole_number("chains", chains, 1, 1000), whole_number("draws", draws, 1, MAX_DRAWS))
    steps = 0 if horizon is None else whole_number("horizon", horizon, 1, MAX_HORIZON)
    fitted = single(fit)
    if fitted.draws is not None:
        own = fit["posterior"].notnull().any("parameter")  # A comparison pads shorter runs.
        fit = fit.isel(chain=own.any("draw"), draw=own.any("chain"))
        shape = fit.sizes["chain"], fit.sizes["draw"]
    count = shape[0] * shape[1]
    check_size("The draws", 8 * count * (fitted.values.shape[1] + steps), "Use fewer draws.")
    rng = series_generator(root_seed(seed), fitted.labels.keys(1)[0])
    status = str(fit["status"].item())
    seen, whole = ~np.isnan(fitted.values[0]), fitted.labels.time
    given = given_after(fit, covariates, exposure) if steps else None
    if isinstance(fitted.model, Structural):
        posterior, replicas, paths = _of_structural(fitted.model, fitted, shape, steps, given, rng)
    else:
        if draws_from == "bootstrap":
            theta = refits(fitted, count, rng, n_jobs, progress).theta
        elif fitted.draws is not None:
            theta, seen = fitted.draws[0], fitted_terms(fitted, 0)
        else:
            theta = sampling.normal_draws(fitted, fit, count, rng)
            if "not identified" in status:
                message = "A parameter that is not identified stays at its estimate in every draw."
                warnings.warn(message, FitWarning, stacklevel=2)
        many = fitted.under(theta)
        posterior, replicas = (
            _parameters(fitted, theta.reshape(*shape, -1)),
            sampling.one_step_counts(many, rng),
        )
        paths = sampling.future_counts(many, steps, given, rng) if given else replicas[:, :0]
    whole = whole.append(extend(whole, steps)) if steps else whole
    whole = _plain_times(whole)
    time, future = whole[: len(seen)][seen], whole[len(seen) :]
    groups = {
        "posterior": posterior,
        "posterior_predictive": _by_time(replicas[:, seen].reshape(*shape, -1), time, *_SAMPLE),
    }
    if steps:
        groups["predictions"] = _by_time(paths.reshape(*shape, -1), future, *_SAMPLE)
    attrs = {"inference_library": "rrc_models", "draws_from": draws_from, "note": _NOTE}
    if fitted.draws is not None:
        groups |= _beside_posterior(fit, fitted, time, rng)
        attrs = {"inference_library": "rrc_models", "draws_from": "posterior"}
    attrs |= {"spec": str(fit["spec"].item()), "status": status}
    coords = {dim: np.arange(size) for dim, size in zip(_SAMPLE, shape, strict=True)}
    groups = {name: x.assign_coords(coords).assign_attrs(attrs) for name, x in groups.items()}
    groups["observed_data"] = _by_time(fitted.values[0, seen], time)
    return for_installed_arviz(groups, attrs)

"""One call, no tuning: an ensemble of likelihood fits whose weights follow their recent scores.

Picking one model by a criterion forecasts worse than mixing them, and a fixed mixture worse than
one that adapts. docs/forecasting.md has the members, the reasons and the measurements.
"""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.door import to_panel
from rrc_models.counts.panel import Panel
from rrc_models.ensembles.tameness import stays_in_range
from rrc_models.estimation.block import evaluate_block
from rrc_models.estimation.estimator import Estimator, compiled, fit_dataset, fit_panel
from rrc_models.estimation.fallback import warn_of_fallbacks
from rrc_models.forecasting.mixing import moved_on
from rrc_models.models.from_fit import read_fit
from rrc_models.models.given import Given, covariate_names, read_given, with_future
from rrc_models.models.plan import as_plan
from rrc_models.models.recursion import spans
from rrc_models.results import lazy
from rrc_models.results.parallel import map_series, progress_bar
from rrc_models.results.stacking import stack_models
from rrc_models.results.status import is_fallback
from rrc_models.results.variables import by_series, require
from rrc_models.spec.links import Laplace, Log
from rrc_models.spec.model import ModelSpec, SpaceName
from rrc_models.spec.structures import NegativeBinomial, Power
from rrc_models.spec.terms import Seasonal, Term
from rrc_models.support import Floats, real

_ADAPTATION = {"learning_rate": 0.4, "prior_share": 0.025}
_SKIP = 3
_SMOOTHING = (0.1, 0.3, 0.7)
_WIDE, _WIDE_FACTOR, _WIDE_PRIOR = "wide", 8.0, 0.03
_TERMS_A_PARAMETER = 5
_LEAST_SEASONS = 1.5


def _specs(period: float | None, terms: Iterable[Term]) -> dict[str, ModelSpec]:
    plain = ModelSpec((1, 1), Laplace(), Power(), terms)
    specs = {
        "laplace": plain,
        "laplace_2": plain.replace(order=(2, 1)),
        "log": plain.replace(link=Log(), mvs=NegativeBinomial()),
    }
    if period is not None and real("period", period, 1) >= 2:
        for harmonics in sorted({1, min(3, int(period // 2))}):
            seasonal = plain.replace(terms=(Seasonal(period, harmonics), *plain.terms))
            specs[f"laplace_season_{harmonics}"] = seasonal
            specs[f"log_season_{harmonics}"] = seasonal.replace(link=Log())
    for phi in _SMOOTHING:  # This c cancels the link's shift, so the level does not drift.
        fixed = {"c": -0.1 * math.log(2), "phi_1": phi, "psi_1": round(0.999 - phi, 3), "tau": 0.5}
        specs[f"smooth_{phi}"] = ModelSpec((1, 1), Laplace(0.1), Power(), fixed=fixed)
    return specs


def _widened(fit: xr.Dataset, spec: ModelSpec, n_jobs: int | None) -> xr.Dataset:
    """Return a fit's mean with a much larger variance, as insurance against outbreaks.

    That variance is proportional to the mean, so it stays finite at every horizon.
    """
    fitted = read_fit(fit)
    estimator = Estimator(spec.replace(fixed={"tau": 0.5}), "ml", skip=_SKIP)
    plan = as_plan(compiled(estimator))
    seen = ~np.isnan(fitted.values)
    mean, variance = (
        np.where(seen, by_series(fit, name, "time"), 0.0).sum(axis=1)
        for name in ("cond_mean", "cond_variance")
    )
    theta = fitted.theta.copy()
    theta[:, -2] = 0.5
    theta[:, -1] = _WIDE_FACTOR * np.maximum(variance / np.maximum(mean, 1e-9), 1.0)

    def work(rows: slice) -> dict[str, Any]:
        own = fitted.take(rows)
        return evaluate_block(plan, own.values.copy(), own.inputs, theta[rows])

    arrays = map_series(work, len(theta), fitted.values.shape[1], _WIDE, n_jobs, progress=False)
    return fit_dataset(estimator, arrays, fitted.inputs, fitted.labels)


def _prior(specs: dict[str, ModelSpec], fits: dict[str, xr.Dataset], values: Floats) -> Floats:
    """Return (series, member): equal weights for the members that suit each series."""
    length = np.diff(spans(~np.isnan(values)), axis=1)[:, 0]
    fitted, enough = np.empty((2, len(values), len(specs)), dtype=bool)
    for m, (name, spec) in enumerate(specs.items()):
        period = max((term.period for term in spec.terms if isinstance(term, Seasonal)), default=0)
        needed = _TERMS_A_PARAMETER * (len(spec.labels) - len(spec.fixed))
        fitted[:, m] = ~is_fallback(by_series(fits[name], "status"))
        enough[:, m] = by_series(fits[name], "nobs") >= needed
        enough[:, m] &= length >= _LEAST_SEASONS * period
        enough[:, m] |= bool(spec.fixed)  # The smoothers serve the shortest series.
        enough[:, m] &= stays_in_range(fits[name])
    chosen = fitted & enough & fitted[:, :1]  # Where the first fell back, it stands alone.
    chosen[~chosen.any(axis=1), 0] = True
    equal = (1 - _WIDE_PRIOR) * chosen / chosen.sum(axis=1, keepdims=True)
    return np.hstack([equal, np.full((len(values), 1), _WIDE_PRIOR)])


def _ensemble(
    specs: dict[str, ModelSpec],
    panel: Panel,
    given: Given,
    start: Any,
    n_jobs: int | None,
    progress: bool,
) -> xr.Dataset:
    fits = {}
    for name, spec in progress_bar(specs.items(), len(specs), "auto", progress):
        earlier = None if start is None else start.sel(model=name)
        # These spaces bound the expected future mean by the recursion run without new counts.
        space: SpaceName = "nonnegative" if isinstance(spec.link, Log) else "absolute"
        estimator = Estimator(spec, "ml", space=space, skip=_SKIP)
        fits[name] = fit_panel(
            estimator, panel, given, n_jobs, progress, start=earlier, lenient=True
        )
    prior = _prior(specs, fits, panel.values).T
    fits[_WIDE] = _widened(fits["laplace"], specs["laplace"], n_jobs)
    table = stack_models(fits, criterion="bic", **_ADAPTATION)
    weight = ("model", prior[:, 0]) if panel.labels.series is None else (("model", "series"), prior)
    table = table.assign(prior_weight=weight, weight=weight)
    return moved_on(table, 0)


def auto(
    counts: Any,
    period: float | None = None,
    *,
    terms: Iterable[Term] = (),
    covariates: Any = None,
    start: xr.Dataset | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Fit an ensemble of models for forecasting, with nothing to tune.

    The members are likelihood fits with the Laplace and the log link, with and without seasons;
    three exponential smoothers, which follow shifts of the level; and one member with a wide law.
    Each new count moves weight toward the members that predicted it best.

    Parameters
    ----------
    counts
        Anything that `as_counts` takes.
    period
        The length of the season in time steps, such as 52.18 for weeks. None means no season.
    terms, covariates
        Further terms, such as `Covariate("price")`, for every member but the smoothers.
    start
        An earlier result of the same call, from whose estimates the search starts.
    n_jobs, progress
        As in `Estimator.fit`.

    Returns
    -------
    xarray.Dataset
        A comparison with `weight`, for the next count, and `prior_weight`. `predict`, `forecast`,
        `score`, `update`, `summary`, the plots and `save` take it.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> ensemble = rrc.auto(rrc.datasets.wildlife_strikes(), period=52.18)
    >>> rrc.forecast(ensemble, horizon=8).cond_mean.shape
    (8,)
    """
    specs = _specs(period, terms)
    if start is not None:
        require(start, "an earlier result of auto", "prior_weight")
    names = covariate_names(*specs.values())
    panel = to_panel(counts, inputs=names, lazy=True)
    given = read_given(names, covariates, None, panel.labels, panel.table)
    if panel.is_lazy:
        own = specs["laplace"].terms
        again = functools.partial(
            auto,
            period=period,
            terms=own,
            covariates=given["covariates"],
            start=start,
            n_jobs=n_jobs,
        )
        return lazy.map_chunks(again, panel.array())
    ensemble = _ensemble(specs, panel, given, start, n_jobs, progress)
    warn_of_fallbacks(np.atleast_1d(ensemble["status"].sel(model="laplace").to_numpy()))
    return with_future(ensemble, given, panel.table)

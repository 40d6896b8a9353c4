"""The recursions among the members of `auto`: likelihood fits that forecast the next count."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Panel
from rrc_models.estimation.estimator import compiled
from rrc_models.estimation.fit_panel import fit_dataset, fit_panel
from rrc_models.kernels.variance import SIGMA2, TAU
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.registry import FitOptions, FitOutput, model_in
from rrc_models.results.parallel import map_series, progress_bar
from rrc_models.results.status import is_fallback
from rrc_models.results.variables import by_series
from rrc_models.spec.base import SpaceName
from rrc_models.spec.links import Laplace, Log
from rrc_models.spec.structures import NegativeBinomial, Power
from rrc_models.spec.terms import Seasonal, Term
from rrc_models.support import Floats
from rrc_models.support.along_time import spans

from .fitting.variables import variables_at
from .forecast_stability import stays_in_range
from .model import as_recursive
from .spec import ModelSpec

SKIP = 3
_SMOOTHING = (0.1, 0.3, 0.7)
_WIDE, _WIDE_FACTOR, _WIDE_PRIOR = "wide", 8.0, 0.03
_TERMS_A_PARAMETER = 5
_LEAST_SEASONS = 1.5


def _specs(period: float | None, terms: Iterable[Term], exposure: bool) -> dict[str, ModelSpec]:
    plain = ModelSpec((1, 1), Laplace(), Power(), terms)
    specs = {
        "laplace": plain,
        "laplace_2": plain.replace(order=(2, 1)),
        "log": plain.replace(link=Log(), mvs=NegativeBinomial()),
    }
    if period is not None:
        for harmonics in sorted({1, min(3, int(period // 2))}):
            seasonal = plain.replace(terms=(Seasonal(period, harmonics), *plain.terms))
            specs[f"laplace_season_{harmonics}"] = seasonal
            specs[f"log_season_{harmonics}"] = seasonal.replace(link=Log())
    for phi in _SMOOTHING:  # This c cancels the link's shift, so the level does not drift.
        fixed = {"c": -0.1 * math.log(2), "phi_1": phi, "psi_1": round(0.999 - phi, 3), "tau": 0.5}
        specs[f"smooth_{phi}"] = ModelSpec((1, 1), Laplace(0.1), Power(), fixed=fixed)
    if exposure:  # Only the log link takes one.
        rates = Log(feedback="rates")
        return {name: x.replace(link=rates) for name, x in specs.items() if isinstance(x.link, Log)}
    return specs


def _widened(fit: xr.Dataset, spec: ModelSpec, n_jobs: int | None) -> xr.Dataset:
    """Return a fit's mean with a much larger variance, as insurance against outbreaks.

    That variance is proportional to the mean, so it stays finite at every horizon.
    """
    fitted = read_fit(fit)
    wide = spec.replace(mvs=Power(), fixed={"tau": 0.5})
    model = as_recursive(compiled(wide.compile("ml", skip=SKIP)))
    seen = ~np.isnan(fitted.values)
    moments = (by_series(fit, name, "time") for name in ("cond_mean", "cond_variance"))
    mean, variance = (np.where(seen, x, 0.0).sum(axis=1) for x in moments)
    theta = fitted.theta.copy()
    theta[:, TAU] = 0.5
    theta[:, SIGMA2] = _WIDE_FACTOR * np.maximum(variance / np.maximum(mean, 1e-9), 1.0)

    def work(rows: slice) -> dict[str, Any]:
        own = fitted.take(rows)
        return variables_at(model, own.values.copy(), own.inputs, theta[rows])

    arrays = map_series(work, len(theta), fitted.values.shape[1], _WIDE, n_jobs, progress=False)
    counts = by_series(fit, "observed", "time")
    return fit_dataset(model, FitOutput(arrays), counts, fitted.inputs, fitted.labels)


def _prior(specs: dict[str, ModelSpec], fits: dict[str, xr.Dataset]) -> Floats:
    """Return (series, member): equal weights for the members that suit each series."""
    values = by_series(next(iter(fits.values())), "pearson_residual", "time")  # NaN if closed too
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


def fit_recursions(
    period: float | None, terms: Iterable[Term], panel: Panel, options: FitOptions
) -> tuple[dict[str, xr.Dataset], Floats]:
    """Return the fits by label, and their prior weights as (series, member)."""
    specs, fits = _specs(period, terms, options.exogenous["exposure"] is not None), {}
    start, progress = options.start, options.progress
    for name, spec in progress_bar(specs.items(), len(specs), "auto", progress):
        earlier = None if start is None or name not in start["model"] else start.sel(model=name)
        if earlier is not None and model_in(earlier).spec.labels != spec.labels:
            earlier = None
        # These spaces bound the expected future mean by the recursion run without new counts.
        space: SpaceName = "nonnegative" if isinstance(spec.link, Log) else "absolute"
        model = compiled(spec.compile("ml", space=space, skip=SKIP))
        fits[name] = fit_panel(model, panel, options._replace(start=earlier))
    prior, first = _prior(specs, fits), next(iter(specs))
    return fits | {_WIDE: _widened(fits[first], specs[first], options.n_jobs)}, prior

"""The recursions among the members of `auto`: likelihood fits that forecast the next count."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Panel
from rrc_models.estimation.estimator import compiled
from rrc_models.estimation.fit_panel import fit_dataset, fit_panel
from rrc_models.forecasting.explosion_warning import largest_count
from rrc_models.kernels.variance import SIGMA2, TAU
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.registry import FitOptions, FitOutput, model_in
from rrc_models.results.parallel import progress_bar
from rrc_models.results.status import is_fallback
from rrc_models.results.variables import by_series
from rrc_models.spec.base import SpaceName
from rrc_models.spec.links import Laplace, Log
from rrc_models.spec.structures import NegativeBinomial, Power
from rrc_models.spec.terms import Seasonal, Term
from rrc_models.support import Floats, Ints, Mask
from rrc_models.support.along_time import spans

from .fit import arrays_by_rule
from .forecast_stability import continued, spreads_slowly, stays_near
from .model import as_recursive
from .spec import ModelSpec

SKIP = 3
_SMOOTHING = (0.1, 0.3, 0.7)
_WIDE, _WIDE_FACTOR, _WIDE_PRIOR = "wide", 8.0, 0.03
_TERMS_A_PARAMETER = 5
_LEAST_SEASONS = 1.5
_LINEAR = 0.5  # the tau at which the variance grows in proportion to the mean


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
        fixed = {
            "c": -0.1 * math.log(2),
            "phi_1": phi,
            "psi_1": round(0.999 - phi, 3),
            "tau": _LINEAR,
        }
        specs[f"smooth_{phi}"] = ModelSpec((1, 1), Laplace(0.1), Power(), fixed=fixed)
    if exposure:  # Only the log link takes one.
        rates = Log(feedback="rates")
        return {name: x.replace(link=rates) for name, x in specs.items() if isinstance(x.link, Log)}
    return specs


def _simpler(name: str, specs: dict[str, ModelSpec]) -> str | None:
    """Return the last member before this one that is a special case of it."""
    own, earlier = specs[name], list(specs)[: list(specs).index(name)]
    nested = (x for x in earlier[::-1] if set(specs[x].labels) < set(own.labels))
    return next((x for x in nested if (specs[x].link, specs[x].mvs) == (own.link, own.mvs)), None)


def _inherited(spec: ModelSpec, simpler: xr.Dataset) -> Floats:
    """Return (series, parameter): a simpler member's estimates, and 0 for what that one lacks."""
    columns = simpler.get_index("parameter").get_indexer(pd.Index(spec.labels))
    return np.where(columns >= 0, by_series(simpler, "estimate", "parameter")[:, columns], 0.0)


def _widened(first: xr.Dataset, fitted: Fitted, spec: ModelSpec, n_jobs: int | None) -> xr.Dataset:
    """Return a fit's mean with a much larger variance, as insurance against outbreaks.

    That variance is proportional to the mean, so it stays finite at every horizon.
    """
    wide = spec.replace(mvs=Power(), fixed={"tau": _LINEAR})
    model = as_recursive(compiled(wide.compile("ml", skip=SKIP)))
    seen = ~np.isnan(fitted.values)
    moments = (by_series(first, name, "time") for name in ("cond_mean", "cond_variance"))
    mean, variance = (np.where(seen, x, 0.0).sum(axis=1) for x in moments)
    theta = fitted.theta.copy()
    theta[:, TAU] = _LINEAR
    theta[:, SIGMA2] = _WIDE_FACTOR * np.maximum(variance / np.maximum(mean, 1e-9), 1.0)
    arrays = arrays_by_rule(model, fitted.values, fitted.inputs, theta, n_jobs)
    counts = by_series(first, "observed", "time")
    return fit_dataset(model, FitOutput(arrays), counts, fitted.inputs, fitted.labels)


def _has_enough(spec: ModelSpec, nobs: Ints, length: Ints) -> Mask:
    """Return for which series a member has enough counts. The smoothers serve the shortest."""
    period = max((term.period for term in spec.terms if isinstance(term, Seasonal)), default=0)
    enough = (nobs >= _TERMS_A_PARAMETER * len(spec.labels)) & (length >= _LEAST_SEASONS * period)
    return np.asarray(enough | bool(spec.fixed))


def _earlier(start: xr.Dataset | None, name: str, spec: ModelSpec) -> xr.Dataset | None:
    earlier = None if start is None or name not in start["model"] else start.sel(model=name)
    return earlier if earlier is not None and model_in(earlier).spec.labels == spec.labels else None


def _fit(spec: ModelSpec, panel: Panel, options: FitOptions) -> xr.Dataset:
    # These spaces bound the expected future mean by the recursion run without new counts.
    space: SpaceName = "nonnegative" if isinstance(spec.link, Log) else "absolute"
    return fit_panel(compiled(spec.compile("ml", space=space, skip=SKIP)), panel, options)


def _prior(
    fits: dict[str, xr.Dataset], enough: dict[str, Mask], first: Fitted, n_jobs: int | None
) -> Floats:
    """Return (series, member): equal weights for the members that suit each series."""
    longer, largest = continued(first), largest_count(first.values)
    chosen = np.empty((len(largest), len(fits)), dtype=bool)
    for m, (name, fit) in enumerate(fits.items()):
        model = as_recursive(model_in(fit))
        theta = model.inner(by_series(fit, "estimate", "parameter"))
        chosen[:, m] = enough[name] & ~is_fallback(by_series(fit, "status"))
        chosen[:, m] &= spreads_slowly(model, theta, largest)
        rows = np.flatnonzero(chosen[:, m])
        if longer is not None and len(rows) and not model.spec.fixed:  # A smoother cannot drift.
            own = replace(longer, theta=theta).take(rows)
            chosen[rows, m] = stays_near(model, own, largest[rows], n_jobs)
    chosen[~chosen.any(axis=1), 0] = True
    equal = (1 - _WIDE_PRIOR) * chosen / chosen.sum(axis=1, keepdims=True)
    return np.hstack([equal, np.full((len(chosen), 1), _WIDE_PRIOR)])


def fit_recursions(
    period: float | None, terms: Iterable[Term], panel: Panel, options: FitOptions, unused: Mask
) -> tuple[dict[str, xr.Dataset], Floats]:
    """Return the fits by label, and their prior weights as (series, member).

    A member that extends a simpler one starts from that one's estimates. It just keeps them where
    it would get no weight, as in the `unused` series.
    """
    specs = _specs(period, terms, options.exogenous["exposure"] is not None)
    (label, plain), *others = specs.items()
    first = _fit(plain, panel, options._replace(start=_earlier(options.start, label, plain)))
    counted = ~np.isnan(by_series(first, "pearson_residual", "time"))  # nor closed
    nobs, length = by_series(first, "nobs"), np.diff(spans(counted), axis=1)[:, 0]
    sound = ~is_fallback(by_series(first, "status"))  # Where the first fell back, it stands alone.
    enough = {name: sound & _has_enough(spec, nobs, length) for name, spec in specs.items()}
    fits = {label: first}
    for name, spec in progress_bar(others, len(others), "auto", options.progress):
        own = options._replace(start=_earlier(options.start, name, spec))
        if (simpler := _simpler(name, specs)) is not None:
            start = _inherited(spec, fits[simpler]) if own.start is None else own.start
            own = own._replace(start=start, by_rule=sound & (unused | ~enough[name]))
        fits[name] = _fit(spec, panel, own)
    fitted = read_fit(first)
    prior = _prior(fits, enough, fitted, options.n_jobs)
    return fits | {_WIDE: _widened(first, fitted, plain, options.n_jobs)}, prior

"""A fit's dataset, read back as a model with its parameters and its counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import ranges_in, with_stand_ins
from rrc_models.models.closed_times import mask_closed
from rrc_models.models.exogenous import covariate_names
from rrc_models.models.fitted import Fitted
from rrc_models.models.inputs import Inputs
from rrc_models.models.protocol import Model
from rrc_models.models.registry import kind_of, model_of
from rrc_models.results.neighbour_graph import graph_in
from rrc_models.results.status import is_fallback
from rrc_models.results.variables import ADDED, FILTER_STATE, by_series, is_state, require
from rrc_models.support import Floats, InputError, Ints


def read_fit(fit: object) -> Fitted:
    """Read a fit of one model."""
    fit = require(fit, "a fit", "estimate", "spec", "observed", "initial_level")
    if "model" in fit.dims:
        raise InputError("This takes one model. Select it first, as in `.sel(model=...)`.")
    texts = set(map(str, fit.variables["spec"].to_numpy().flat))
    if len(texts) != 1:
        raise InputError("The series of this fit have different specs. Select one kind first.")
    model, labels = model_of(texts.pop()), Labels.of(fit)
    columns = fit.get_index("parameter").get_indexer(pd.Index(model.spec.labels))
    estimate = by_series(fit, "estimate", "parameter")[:, columns]
    if (columns < 0).any() or not np.isfinite(estimate).all():
        cause = f" Its status: {fit['status'].values.flat[0]}" if "status" in fit else ""
        raise InputError(f"This fit lacks some of its estimates.{cause}")
    covariates = {}
    for name in covariate_names(model.spec):
        column = fit.get_index("covariate").get_loc(name)
        covariates[name] = by_series(fit, "covariates", "time", "covariate")[:, :, column]
    exposure = by_series(fit, "exposure", "time") if "exposure" in fit else None
    values = by_series(fit, "observed", "time").astype(float, copy=False)
    own = frozenset(x for x in ("covariates", "exposure") if x in fit and "series" in fit[x].dims)
    signals = {name: by_series(fit, name, "time") for name in model.signals}
    weeks = labels.time_attrs.get("weeks", "iso")
    inputs = Inputs(labels.time, covariates, exposure, own, weeks, signals)
    ranges = ranges_in(fit)
    values, inputs = mask_closed(with_stand_ins(values, ranges), inputs, labels.series)
    inputs = replace(inputs, ranges=ranges)
    level = by_series(fit, "initial_level")
    nobs = by_series(fit, "nobs") if "nobs" in fit else np.full(len(values), values.shape[1])
    theta, graph = model.inner(estimate), graph_in(fit) if signals else ()
    fitted = Fitted(theta, values, inputs, level, labels, nobs, *graph, model=model)
    if ADDED in fit:
        fitted = replace(fitted, added=by_series(fit, ADDED))
    if model.resumption and all(name in fit for name in FILTER_STATE):
        fitted = replace(fitted, state={x: by_series(fit, x, f"{x}_item") for x in FILTER_STATE})
    if model.has_draws:
        fitted = replace(fitted, draws=_draws(fit, model, columns))
    if not (model.adaptive or is_state(fit)):  # A filter starts afresh from any part of the counts.
        _check_whole(fitted, by_series(fit, "cond_mean", "time"))
    return fitted


def _draws(fit: xr.Dataset, model: Model, columns: Ints) -> Floats:
    """A comparison pads the models that have fewer draws."""
    require(fit, "a fit with its draws", "posterior")
    draws = by_series(fit, "posterior", "chain", "draw", "parameter")[..., columns]
    draws = draws[:, np.isfinite(draws).all(axis=(0, 3))]
    theta = model.inner(draws.reshape(-1, len(columns)))
    return theta.reshape(*draws.shape[:2], theta.shape[1])


def read_one_series(fit: object, caller: str = "This") -> Fitted:
    """Read a fit of one model to one series."""
    fitted = read_fit(fit)
    if kind_of(fitted.model).coupled_forecast:
        raise InputError(f"{caller} takes a model of one series, not one coupled to neighbours.")
    if fitted.labels.series is not None:
        raise InputError(f"{caller} takes the fit of one series. Select it with .sel(series=...).")
    return fitted


def require_point_estimates(fitted: Fitted, user: str) -> None:
    """Refuse a posterior, and a fit of which some counts are only ranges."""
    if fitted.inputs.ranges is not None:
        raise InputError(f"{user} needs exact counts, but some of this fit's are only a range.")
    if fitted.draws is not None:
        raise InputError(f"{user} starts from point estimates, not from a posterior. Fit by 'ml'.")


def _check_whole(fitted: Fitted, stored: Floats) -> None:
    """Refuse a fit whose beginning was cut off: its seasons and its start would be wrong."""
    head = fitted.take(slice(0, 1))
    if head.draws is not None:  # All the draws at all times would take long.
        head = head.until(int(np.isnan(head.values).argmin(axis=1).sum()) + 20)
    mean, size = head.moments()[0], np.nansum(np.abs(head.values)) / head.values.shape[1]
    scale = 1e-6 * (1 + size + np.abs(mean))
    if (np.abs(mean - stored[:1, : mean.shape[1]]) > scale).any():
        raise InputError(
            "This fit's means no longer follow from its counts and estimates: it was edited, "
            "or its first times were cut off. Use the whole fit; to try other values, give "
            "them as ModelSpec(fixed=...)."
        )


def needs_panel(fit: xr.Dataset) -> bool:
    """Whether later counts of one series move the others, so that a chunk cannot go on alone."""
    return any(model_of(str(text)).signals for text in fit["spec"].to_numpy().flat)


def read_estimated(fit: xr.Dataset) -> Fitted:
    """Read a fit of one model to one series that has estimates."""
    fitted = read_one_series(fit)
    if is_fallback(fit["status"].to_numpy()):
        raise InputError(f"This fit has no estimates to work from ({fit['status'].item()}).")
    return fitted

"""One step ahead over later counts, with the parameters frozen."""

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from rrc_models.counts.conversion import in_memory, to_panel
from rrc_models.counts.matching import in_order_of, join, ranges_in_order_of
from rrc_models.counts.panel import Labels, Panel
from rrc_models.counts.ranges import as_variables, censored_in
from rrc_models.forecasting.covariate_range import in_one_warning, warn_of_far_values
from rrc_models.forecasting.ensemble_weights import (
    Predictions,
    later_weights,
    members,
    mixed_labels,
    mixture_variables,
    multistep_weights,
    reweighted,
    with_weight,
    without_fallbacks,
)
from rrc_models.forecasting.member_substitution import extrapolating, with_strays_replaced
from rrc_models.forecasting.native_law import native_law_in
from rrc_models.forecasting.revised_counts import warn_of_stale_counts
from rrc_models.models.closed_times import with_closed_times
from rrc_models.models.exogenous import (
    Exogenous,
    covariates_in,
    exogenous_after,
    input_columns,
    with_future,
)
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import needs_panel, read_fit
from rrc_models.models.inputs import input_variables
from rrc_models.models.registry import model_of
from rrc_models.models.reported_ranges import with_ranges
from rrc_models.results import lazy
from rrc_models.results.building import build, time_variables
from rrc_models.results.parallel import map_series
from rrc_models.results.stacking import (
    each_model,
    is_comparison,
    is_ensemble,
    stack_models,
    working_models,
)
from rrc_models.results.variables import by_series, is_state, require
from rrc_models.support import Arrays, Floats, InputError
from rrc_models.support.along_time import spans

LawName = Literal["matched", "native"]


def _later(
    fit: xr.Dataset, counts: Any, covariates: Any, exposure: Any, censored: Any
) -> tuple[xr.Dataset, Panel, Exogenous]:
    """Return the fit, later counts under its series and at the times after it, and inputs."""
    require(fit, "a fit", "estimate", "spec")
    warn_of_stale_counts(fit)
    labels, columns = Labels.of(fit), input_columns(covariates_in(fit), exposure)
    signed = any(model_of(str(text)).spec.signed for text in fit["spec"].to_numpy().flat)
    panel = to_panel(
        counts,
        signed=signed,
        inputs=columns,
        like=labels,
        lazy="series" in fit.dims,
        censored=censored_in(fit, counts, censored),
    )
    values = in_order_of(labels, panel, "The later counts")
    ranges = ranges_in_order_of(labels, panel, "The later counts")
    later = Panel(values, labels.at(join(labels.time, panel)), table=panel.table, ranges=ranges)
    if needs_panel(fit):
        fit, later = fit.compute(), in_memory(later)
    return fit, later, exogenous_after(fit, covariates, exposure, panel.table)


def _extended(
    fitted: Fitted, later: Panel, exogenous: Exogenous, warns: bool = True
) -> tuple[Fitted, Arrays]:
    """Return the fit with the later counts, and its `one_step` laws at their times."""
    values, time = later.values, later.labels.time
    to_panel(values, signed=fitted.model.spec.signed)  # Another model may allow more.
    longer, n = (
        fitted.followed_by(values, time, exogenous, True, later.ranges),
        len(fitted.labels.time),
    )
    if longer.inputs.columns:
        start, stop = spans(~np.isnan(longer.values)).T
        alone = fitted.labels.series is None
        longer.inputs.require(start, np.full_like(stop, n + len(time)) if alone else stop)
    if warns:
        warn_of_far_values(longer, n)

    cost = longer.values.shape[1] // 4 * (1 if longer.draws is None else longer.draws.shape[1])
    return longer, map_series(lambda x: longer.take(x).one_step(n), len(values), cost, "predict")


def _with_counts(values: Floats, laws: Arrays, longer: Fitted) -> Arrays:
    arrays = time_variables(values, laws["cond_mean"], laws["cond_variance"]) | laws
    arrays = with_closed_times(arrays, values, longer.inputs.closed)
    return with_ranges(arrays, longer.inputs.ranges)


def _all_counts(fit: xr.Dataset, later: Panel) -> Floats:
    return np.hstack([by_series(fit, "observed", "time"), later.values])


def _carrying(fit: xr.Dataset) -> list[bool]:
    """Return which models answer for the effect of a covariate: not those that are reined in."""
    if is_ensemble(fit):
        return [bool(share.any()) for share in multistep_weights(fit).T]
    return [True] * (len(working_models(fit)) if "model" in fit.dims else 1)


def _of_members(ensemble: xr.Dataset, later: Panel, exogenous: Exogenous) -> Predictions:
    """Return the members' laws for the later counts."""
    moments, loose, n = [], [], later.values.shape[1]
    closed = np.zeros(later.values.shape, dtype=bool)
    for one, warns in zip(members(ensemble)[0], _carrying(ensemble), strict=True):
        longer, laws = _extended(read_fit(one), later, exogenous, warns)
        moments.append((laws["cond_mean"], laws["cond_variance"]))
        loose.append(extrapolating(longer)[:, -n:])
        if longer.inputs.closed is not None:
            closed |= longer.inputs.closed[:, -n:]
    found = np.stack(moments, axis=3)
    if "later_weight" in ensemble:
        found = with_strays_replaced(found, np.stack(loose, axis=2), multistep_weights(ensemble))
    mean, variance = np.where(closed[..., None], 0.0, found)
    return Predictions(later.values.copy(), mean, variance, later.ranges)


def predict(
    fit: xr.Dataset,
    later_counts: Any,
    *,
    covariates: Any = None,
    exposure: Any = None,
    law: LawName = "matched",
    censored: Any = None,
) -> xr.Dataset:
    """Predict each later count one step ahead, from all counts before it.

    Parameters
    ----------
    fit
        A fit, a comparison or an ensemble. Its parameters stay frozen. The weights of `auto`
        follow the counts, each time from the earlier ones alone.
    later_counts
        The counts that follow the fit's last time.
    covariates, exposure
        Their values at the later times, if the model has any.
    law
        `"native"` uses the law of zeta from `fit_innovation` in place of the matched law.
    censored
        As in `Estimator.fit`. By default the column that the fit was given, if the table has it.

    Returns
    -------
    xarray.Dataset
        `observed`, `cond_mean`, `cond_variance`, `residual` and `pearson_residual` over the later
        times. `score`, `diagnose` and `alarms` take it.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> strikes = rrc.datasets.wildlife_strikes()
    >>> fit = rrc.ModelSpec().compile().fit(strikes[:600])
    >>> rrc.predict(fit, strikes[600:]).sizes["time"]
    54
    """
    fit, later, exogenous = _later(fit, later_counts, covariates, exposure, censored)
    if lazy.is_lazy(fit) or later.is_lazy:
        return lazy.map_chunks(functools.partial(predict, law=law, **exogenous), fit, later.array())
    with in_one_warning():
        return _predict(later, exogenous, law, fit)


def _predict(later: Panel, exogenous: Exogenous, law: LawName, fit: xr.Dataset) -> xr.Dataset:
    if is_comparison(fit):
        return each_model(functools.partial(_predict, later, exogenous, law), fit)
    native = native_law_in(fit, law)
    values, time = later.values.copy(), later.labels.time
    labels = mixed_labels(fit).at(time)
    if is_ensemble(fit):
        laws_of_members = _of_members(fit, later, exogenous)
        return build(
            mixture_variables(fit, later_weights(fit, laws_of_members), laws_of_members), labels
        )
    longer, laws = _extended(read_fit(fit), later, exogenous)
    if native is not None and later.ranges is not None:
        raise InputError("The law of zeta is for exact counts, but some are only a range.")
    if native is None:
        return build(_with_counts(values, laws, longer), labels)
    mean, variance = laws["cond_mean"], laws["cond_variance"]
    variance = native.variance(mean) if law == "native" else variance
    arrays = _with_counts(values, {"cond_mean": mean, "cond_variance": variance}, longer)
    arrays |= {"innovation_pmf": native.pmf, "tau": native.tau}
    return build(arrays, labels, law=law)


def update(
    fit: xr.Dataset,
    later_counts: Any,
    *,
    covariates: Any = None,
    exposure: Any = None,
    censored: Any = None,
) -> xr.Dataset:
    """Move a fit's origin on past later counts, without estimating again.

    The arguments are those of `predict`. The time variables grow; the estimates, `nobs` and the
    criteria stay those of the first sample, and the weights of `auto` follow the new counts. To
    estimate again quickly, use `fit(..., start=fit)`.
    """
    fit, later, exogenous = _later(fit, later_counts, covariates, exposure, censored)
    if lazy.is_lazy(fit) or later.is_lazy:
        return lazy.map_chunks(functools.partial(update, **exogenous), fit, later.array())
    with in_one_warning():
        move = _moved_state if is_state(fit) else _moved
        return with_future(move(fit, later, exogenous), exogenous)


def _moved(fit: xr.Dataset, later: Panel, exogenous: Exogenous) -> xr.Dataset:
    if "model" not in fit.dims:
        return fit.drop_dims("time").assign(_time_part(fit, later, exogenous, True).data_vars)
    models, n = zip(working_models(fit).items(), _carrying(fit), strict=True), fit.sizes["time"]
    grown = {x: _time_part(one, later, exogenous, warns) for (x, one), warns in models}
    timed = stack_models(grown).reindex(model=fit.get_index("model")).drop_vars("spec")
    moved = reweighted(fit.drop_dims("time").assign(timed.data_vars), n)
    # A time without a Pearson residual is missing or closed.
    first = next(iter(grown.values()))
    return without_fallbacks(moved, by_series(first, "pearson_residual", "time")[:, n:])


def _time_part(fit: xr.Dataset, later: Panel, exogenous: Exogenous, warns: bool) -> xr.Dataset:
    longer, laws = _extended(read_fit(fit), later, exogenous, warns)
    for name, x in laws.items():
        earlier = by_series(fit, name, *("time", "component")[: x.ndim - 1])
        laws[name] = np.hstack([earlier, x])
    shared, indexes = input_variables(longer.inputs, longer.labels)
    arrays = _with_counts(_all_counts(fit, later), laws, longer)
    return build(arrays, longer.labels, indexes, shared)


def _moved_state(fit: xr.Dataset, later: Panel, exogenous: Exogenous) -> xr.Dataset:
    fits = list(working_models(fit).values()) if "model" in fit.dims else [fit]
    models = map(read_fit, fits)
    widest = max(models, key=lambda x: (len(x.inputs.signals), len(x.inputs.covariates)))
    adapts = is_ensemble(fit) and "prior_weight" in fit
    longer = _extended(widest, later, exogenous, warns=not adapts)[0]
    if adapts:
        weight = later_weights(fit, _of_members(fit, later, exogenous))
        counted = longer.values[:, fit.sizes["time"] :]
        fit = without_fallbacks(with_weight(fit, weight[:, -1]), counted)
    shared, indexes = input_variables(longer.inputs, longer.labels)
    counts = {"observed": _all_counts(fits[0], later), **as_variables(longer.inputs.ranges)}
    timed = build(counts, longer.labels, indexes, shared)
    timed = timed.drop_vars(["model", "spec"], errors="ignore")
    return fit.drop_dims("time").assign(timed.data_vars)

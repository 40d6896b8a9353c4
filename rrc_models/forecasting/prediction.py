"""One step ahead over later counts, with the parameters frozen."""

import functools
import importlib
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr

from rrc_models.counts.conversion import in_memory, to_panel
from rrc_models.counts.matching import in_order_of, join, ranges_in_order_of
from rrc_models.counts.panel import Labels, Panel
from rrc_models.counts.ranges import censored_in
from rrc_models.forecasting.covariate_range import in_one_warning, warn_of_far_values
from rrc_models.forecasting.ensemble_weights import (
    Predictions,
    later_weights,
    members,
    mixed_labels,
    mixture_variables,
    multistep_weights,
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
)
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import needs_panel, read_fit
from rrc_models.models.registry import model_of
from rrc_models.models.reported_ranges import with_ranges
from rrc_models.results import lazy
from rrc_models.results.building import build, time_variables
from rrc_models.results.parallel import map_series
from rrc_models.results.stacking import (
    each_model,
    is_comparison,
    is_ensemble,
    working_models,
)
from rrc_models.results.variables import require
from rrc_models.support import Arrays, Floats, InputError
from rrc_models.support.along_time import spans

LawName = Literal["matched", "native"]


def _later(
    fit: xr.Dataset, counts: Any, covariates: Any, exposure: Any, censored: Any
) -> tuple[xr.Dataset, Panel, Exogenous]:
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
    return as_later(fit, panel, covariates, exposure)


def as_later(
    fit: xr.Dataset, panel: Panel, covariates: Any, exposure: Any
) -> tuple[xr.Dataset, Panel, Exogenous]:
    """Return the fit, later counts under its series and at the times after it, and inputs."""
    labels = Labels.of(fit)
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


def variables_by_time(values: Floats, laws: Arrays, longer: Fitted) -> Arrays:
    """Return a result's variables for the last counts of a fit, given their `one_step` laws."""
    arrays = time_variables(values, laws["cond_mean"], laws["cond_variance"]) | laws
    arrays = with_closed_times(arrays, values, longer.inputs.closed)
    return with_ranges(arrays, longer.inputs.ranges)


def carrying(fit: xr.Dataset) -> list[bool]:
    """Return which models answer for the effect of a covariate: not those that are reined in."""
    if is_ensemble(fit):
        return [bool(share.any()) for share in multistep_weights(fit).T]
    return [True] * (len(working_models(fit)) if "model" in fit.dims else 1)


def member_laws(
    runs: Iterable[tuple[Fitted, Arrays]], later: Panel, carriers: Floats | None
) -> Predictions:
    """Return the members' `one_step` laws for their last counts, as an ensemble weighs them.

    `carriers` are its `multistep_weights`, if it has such.
    """
    moments, loose, n = [], [], later.values.shape[1]
    closed = np.zeros(later.values.shape, dtype=bool)
    for longer, own in runs:
        moments.append((own["cond_mean"], own["cond_variance"]))
        loose.append(extrapolating(longer)[:, -n:])
        if longer.inputs.closed is not None:
            closed |= longer.inputs.closed[:, -n:]
    found = np.stack(moments, axis=3)
    if carriers is not None:
        found = with_strays_replaced(found, np.stack(loose, axis=2), carriers)
    mean, variance = np.where(closed[..., None], 0.0, found)
    return Predictions(later.values.copy(), mean, variance, later.ranges)


def _of_members(ensemble: xr.Dataset, later: Panel, exogenous: Exogenous) -> Predictions:
    """Return the members' laws for the later counts. One member at a time holds all counts."""
    pairs = zip(members(ensemble)[0], carrying(ensemble), strict=True)
    runs = (_extended(read_fit(one), later, exogenous, warns) for one, warns in pairs)
    carriers = multistep_weights(ensemble) if "later_weight" in ensemble else None
    return member_laws(runs, later, carriers)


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
        return build(variables_by_time(values, laws, longer), labels)
    mean, variance = laws["cond_mean"], laws["cond_variance"]
    variance = native.variance(mean) if law == "native" else variance
    arrays = variables_by_time(values, {"cond_mean": mean, "cond_variance": variance}, longer)
    arrays |= {"innovation_pmf": native.pmf, "tau": native.tau}
    return build(arrays, labels, law=law)


def __getattr__(name: str) -> Any:
    """A release's pickles look for `update` here. Its own module imports this one."""
    if name != "update":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("rrc_models").update

"""One step ahead over later counts, with the parameters frozen."""

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from rrc_models._errors import InputError
from rrc_models.data.counts import as_counts, to_panel
from rrc_models.data.timeline import join
from rrc_models.estimation import lazy
from rrc_models.estimation.estimator import input_variables
from rrc_models.estimation.fitted import (
    Fitted,
    by_series,
    each_model,
    plan_in,
    require,
    stack_models,
    working_models,
)
from rrc_models.estimation.moments import time_variables
from rrc_models.estimation.parallel import map_series
from rrc_models.estimation.recursion import spans
from rrc_models.estimation.results import build
from rrc_models.forecasting.members import (
    is_comparison,
    is_ensemble,
    members,
    mixed_labels,
    mixture_variables,
    moved_on,
)
from rrc_models.forecasting.native import native_parts
from rrc_models.kernels.jit import Floats

LawName = Literal["matched", "native"]


def _later_values(fitted: Fitted, later: Any) -> tuple[Floats, Any]:
    """Return later counts in the order of the fit's series, and their times."""
    panel, series = to_panel(later, signed=fitted.plan.spec.signed), fitted.labels.series
    values = panel.values
    if series is None and len(values) != 1:
        raise InputError(f"The fit is of one series, but the later counts have {len(values)}.")
    if series is not None:
        given = panel.series
        if isinstance(later, np.ndarray | list) and len(values) == len(series):
            given = series
        if given is None or len(given.difference(series)):
            found = (
                "one unnamed series"
                if given is None
                else f"the series {given.difference(series)[0]!r}"
            )
            raise InputError(f"The later counts have {found}, which is not among the fit's series.")
        places = given.get_indexer(series)
        values = np.where(places[:, None] >= 0, values[places], np.nan)
    return values, join(fitted.labels.time, panel)


def _extended(
    fitted: Fitted, values: Floats, time: Any, covariates: Any, exposure: Any
) -> tuple[Fitted, Floats, Floats]:
    """Return the fit with the later counts, and its moments at their times."""
    longer, n = fitted.followed_by(values, time, covariates, exposure), len(fitted.labels.time)
    if longer.inputs.covariates or longer.inputs.exposure is not None:
        start, stop = spans(~np.isnan(longer.values)).T
        longer.inputs.require(
            start, stop if fitted.labels.series is not None else stop * 0 + n + len(time)
        )

    def work(rows: slice) -> dict[str, Floats]:
        mean, variance = longer.take(rows).moments()
        return {"mean": mean[:, n:].copy(), "variance": variance[:, n:].copy()}

    moments = map_series(work, len(values), longer.values.shape[1] // 4, "predict")
    return longer, moments["mean"], moments["variance"]


def _lazily(function: Any, fit: xr.Dataset, later: Any, **options: Any) -> xr.Dataset:
    counts = as_counts(later, signed=plan_in(fit).spec.signed).reindex(
        series=fit.get_index("series")
    )
    return lazy.map_chunks(functools.partial(function, **options), fit, counts)


def predict(
    fit: xr.Dataset,
    later_counts: Any,
    *,
    covariates: Any = None,
    exposure: Any = None,
    law: LawName = "matched",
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
    require(fit, "a fit", "estimate", "spec")
    options: dict[str, Any] = {"covariates": covariates, "exposure": exposure, "law": law}
    if lazy.is_lazy(fit) or lazy.is_lazy(later_counts):
        return _lazily(predict, fit, later_counts, **options)
    if is_comparison(fit):
        return each_model(lambda one: predict(one, later_counts, **options), fit)
    native = native_parts(fit, law)
    fits, weight = members(fit)
    fitted = [Fitted.of(one) for one in fits]
    values, time = _later_values(fitted[0], later_counts)
    results = [_extended(one, values, time, covariates, exposure) for one in fitted]
    means, variances = [x[1] for x in results], [x[2] for x in results]
    labels = mixed_labels(fit).at(time)
    if is_ensemble(fit):
        moments = np.stack(means, axis=2), np.stack(variances, axis=2)
        return build(mixture_variables(fit, weight, values, *moments), labels)
    if native is None:
        return build(time_variables(values, means[0], variances[0]), labels)
    variance = native.variance(means[0]) if law == "native" else variances[0]
    arrays = time_variables(values, means[0], variance) | {
        "innovation_pmf": native.pmf,
        "tau": native.tau,
    }
    return build(arrays, labels, law=law)


def update(
    fit: xr.Dataset, later_counts: Any, *, covariates: Any = None, exposure: Any = None
) -> xr.Dataset:
    """Move a fit's origin on past later counts, without estimating again.

    The arguments are those of `predict`. The time variables grow; the estimates, `nobs` and the
    criteria stay those of the first sample, and the weights of `auto` follow the new counts. To
    estimate again quickly, use `fit(..., start=fit)`.
    """
    require(fit, "a fit", "estimate", "spec")
    options: dict[str, Any] = {"covariates": covariates, "exposure": exposure}
    if lazy.is_lazy(fit) or lazy.is_lazy(later_counts):
        return _lazily(update, fit, later_counts, **options)
    if "model" in fit.dims:
        grown = {
            x: _time_part(one, later_counts, **options) for x, one in working_models(fit).items()
        }
        timed = stack_models(grown).reindex(model=fit.get_index("model")).drop_vars("spec")
    else:
        timed = _time_part(fit, later_counts, **options)
    return moved_on(fit.drop_dims("time").assign(timed.data_vars), fit.sizes["time"])


def _time_part(fit: xr.Dataset, later: Any, covariates: Any, exposure: Any) -> xr.Dataset:
    fitted = Fitted.of(fit)
    longer, *moments = _extended(fitted, *_later_values(fitted, later), covariates, exposure)
    earlier = (by_series(fit, name, "time") for name in ("cond_mean", "cond_variance"))
    mean, variance = (np.hstack(pair) for pair in zip(earlier, moments, strict=True))
    shared, indexes = input_variables(longer.inputs, longer.labels)
    return build(time_variables(longer.values, mean, variance), longer.labels, indexes, shared)

"""The covariates and the exposure of a call, found wherever the user keeps them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import to_panel
from rrc_models.counts.covariates import align, read_columns, read_input
from rrc_models.counts.panel import Labels, Panel, Source
from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.spec.base import Spec
from rrc_models.spec.terms import Covariate, Term
from rrc_models.support import InputError, show_some, warn
from rrc_models.timeline.matching import comparable
from rrc_models.timeline.stepping import extend


class Exogenous(TypedDict):
    """Labelled values, as the keyword arguments of any function that takes them."""

    covariates: dict[str, Source]
    exposure: Source | None


def terms_in(*declared: Spec | Term) -> list[Term]:
    """Return the terms of some specs, with those that stand alone."""
    return [term for x in declared for term in (x.terms if isinstance(x, Spec) else [x])]


def covariate_names(*declared: Spec | Term) -> list[str]:
    """Return the names of the covariates that specs and terms use, each once."""
    return list(dict.fromkeys(x.name for x in terms_in(*declared) if isinstance(x, Covariate)))


def input_columns(names: Sequence[str], exposure: Any) -> list[str]:
    """Return the columns of the counts' table that are no counts."""
    return [*names, exposure] if isinstance(exposure, str) else list(names)


def _look_up(holder: Any, names: Sequence[str], labels: Labels) -> dict[str, Source]:
    """Return those of the named values that a table, a dataset or a dict holds."""
    if isinstance(holder, pd.DataFrame):
        present = [name for name in names if name in holder.columns.to_list()]
        return read_columns(holder, present, labels) if present else {}
    if isinstance(holder, xr.DataArray):
        holder = holder.to_dataset("covariate") if "covariate" in holder.dims else holder.coords
    # A column that was constant so far is no promise about the future, so it must be asked for.
    unasked = () if isinstance(holder, xr.Dataset | dict) else labels.about
    asked = [x for x in names if holder is not None and x in holder and x not in unasked]
    return {name: read_input(f"The covariate {name!r}", holder[name], labels) for name in asked}


def _as_holder(covariates: Any, names: Sequence[str], labels: Labels) -> Any:
    """Return the argument `covariates` as something that gives its values by name."""
    covariates = to_pandas(covariates)
    if isinstance(covariates, pd.DataFrame):
        by_series = labels.series is not None and labels.series.isin(covariates.columns).any()
        lone = len(names) == 1 and names[0] not in covariates.columns.to_list()
        return {names[0]: covariates} if lone and by_series else covariates
    if covariates is None or isinstance(covariates, xr.Dataset):
        return covariates
    if isinstance(covariates, Mapping):
        return dict(covariates)
    if "covariate" in getattr(covariates, "dims", ()):
        return covariates.to_dataset("covariate")
    name = getattr(covariates, "name", None) or (names[0] if len(names) == 1 else None)
    if name is None:
        raise InputError(f"covariates must be a table or a dict with the columns {list(names)}.")
    return {name: covariates}


def warn_of_unused(covariates: Any, wanted: Sequence[str]) -> None:
    """Warn of covariates that no term names. A table may have other columns beside a wanted one."""
    if covariates is None:
        return
    if isinstance(covariates, Mapping) and not isinstance(covariates, xr.Dataset):
        # A `Source` was checked by the call that read it, for all of its models.
        unused = [k for k, x in covariates.items() if k not in wanted and not isinstance(x, Source)]
        if not unused:
            return
        what, name = f"The covariates {show_some(unused)} are", unused[0]
    elif wanted:
        return
    else:
        what, name = "covariates= is", "name"
    warn(
        f"{what} not used: only a term brings a covariate into a model. Fit with "
        f"terms=[rrc.Covariate({name!r})]."
    )


def read_exogenous(
    names: Sequence[str],
    covariates: Any,
    exposure: Any,
    labels: Labels,
    table: Any = None,
    fit: xr.Dataset | None = None,
) -> Exogenous:
    """Return the named covariates and the exposure, as far as they can be found.

    They are looked for in the arguments, then in the counts' own `table`, and then among the
    future values that a `fit` kept. `exposure` may be the name of a column.
    """
    wanted = input_columns(names, exposure)
    kept = {} if fit is None else _kept(fit)
    found: dict[str, Source] = {}
    for holder in (_as_holder(covariates, names, labels) if wanted else None, table, kept):
        found |= _look_up(holder, [name for name in wanted if name not in found], labels)
    if isinstance(exposure, str):
        if exposure in found:
            exposure = found[exposure]
        elif exposure in labels.about:
            exposure = xr.DataArray(labels.about[exposure])
            exposure = exposure.assign_coords(series=labels.series) if exposure.ndim else exposure
        elif None not in kept:
            raise InputError(
                f"exposure={exposure!r} names a column, but neither the counts' table nor "
                "covariates= has it. Pass the values themselves."
            )
    if exposure is None or isinstance(exposure, str):
        exposure = kept.get(None)
    exposure = None if exposure is None else read_input("exposure", exposure, labels)
    return {"covariates": {x: found[x] for x in names if x in found}, "exposure": exposure}


def fully_labelled(exogenous: Exogenous, labels: Labels) -> Exogenous:
    """Label the values by time and series, so that any part of the counts finds its own."""

    def pin(what: str, source: Source) -> Source:
        series = None if source.single else labels.known_series
        return source._replace(values=align(what, source, labels), time=labels.time, series=series)

    covariates = {x: pin(f"The covariate {x!r}", own) for x, own in exogenous["covariates"].items()}
    exposure = exogenous["exposure"] and pin("exposure", exogenous["exposure"])
    return {"covariates": covariates, "exposure": exposure}


def _kept(fit: xr.Dataset) -> dict[str | None, xr.DataArray]:
    """The future values in a fit, by the covariate's name; None is the exposure."""
    kept: dict[str | None, xr.DataArray] = {}
    if "future_covariates" in fit:
        future = fit["future_covariates"]
        kept |= {name: future.sel(covariate=name) for name in fit.get_index("covariate")}
    if "future_exposure" in fit:
        kept[None] = fit["future_exposure"]
    return {name: x.rename(future_time="time") for name, x in kept.items()}


def steps_ahead(labels: Labels, exogenous: Exogenous) -> int:
    """Return how many times after the labels' last one have values."""
    steps = 0
    for source in filter(None, [*exogenous["covariates"].values(), exogenous["exposure"]]):
        pair = None if source.time is None else comparable(labels.time, source.time)
        if pair is not None and source.time is not None and source.time.dtype != object:
            steps = max(steps, int((pair[1] > pair[0][-1]).sum()))
    return steps


def require_exposure(fitted: bool, given: bool, time: pd.Index) -> None:
    """Refuse later times without the exposure that a fit had, or with one that it had not."""
    if fitted and not given:
        raise InputError(
            f"The fit has an exposure, so pass exposure= from time {time[0]} to {time[-1]}."
        )
    if given and not fitted:
        raise InputError("The model was fitted without exposure=, so it takes none now.")


def with_future(fit: xr.Dataset, exogenous: Exogenous) -> xr.Dataset:
    """Keep in a fit the values that are given for later times, for its forecasts."""
    if not (exogenous["covariates"] or exogenous["exposure"]):
        return fit
    labels = Labels.of(fit)
    steps = steps_ahead(labels, exogenous)
    if not steps:
        return fit
    ahead = labels.at(extend(labels.time, steps))

    def values(source: Source) -> xr.Variable:
        unknown = xr.Variable("future_time", np.full(steps, np.nan))
        if source.time is None and source.values.ndim > 1:
            return unknown
        try:
            rows = align("", source, ahead)
        except InputError:  # The fit does not need them, and a forecast will ask.
            return unknown
        if source.single or labels.series is None:
            return xr.Variable("future_time", rows[0])
        return xr.Variable(("series", "future_time"), rows)

    future = {}
    if "covariate" in fit.dims:
        columns = [values(exogenous["covariates"][name]) for name in fit.get_index("covariate")]
        columns = [x.variable for x in xr.broadcast(*map(xr.DataArray, columns))]
        future["future_covariates"] = xr.Variable.concat(columns, "covariate")
    if exogenous["exposure"] is not None:
        future["future_exposure"] = values(exogenous["exposure"])
    fit = fit.drop_dims("future_time", errors="ignore")
    return fit.assign(future).assign_coords(future_time=ahead.time.rename("future_time"))


def exogenous_after(
    fit: xr.Dataset, covariates: Any, exposure: Any, table: Any = None
) -> Exogenous:
    """Return the covariates and the exposure for the times after a fit of any number of models."""
    if not input_columns(covariates_in(fit), exposure) and "exposure" not in fit:
        warn_of_unused(covariates, ())
    return read_exogenous(covariates_in(fit), covariates, exposure, Labels.of(fit), table, fit)


def covariates_in(fit: xr.Dataset) -> list[str]:
    """Return the names of the covariates that a fit's models use."""
    return list(fit.get_index("covariate")) if "covariate" in fit.dims else []


def read_arguments(
    declared: Sequence[Spec | Term],
    counts: Any,
    covariates: Any,
    exposure: Any,
    censored: Any = None,
    used: Any = None,
) -> tuple[Panel, Exogenous]:
    """Return the counts, and what is declared to go with them, of which some may not be `used`."""
    names, signed = covariate_names(*declared), any(getattr(x, "signed", 0) for x in declared)
    panel = to_panel(
        counts, signed=signed, inputs=input_columns(names, exposure), lazy=True, censored=censored
    )
    warn_of_unused(covariates, input_columns(covariate_names(*used or declared), exposure))
    return panel, read_exogenous(names, covariates, exposure, panel.labels, panel.table)

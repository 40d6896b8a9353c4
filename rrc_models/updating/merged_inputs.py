"""A fit's covariates and exposure with those of today's call written over them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.covariates import align
from rrc_models.counts.matching import find_series
from rrc_models.counts.panel import Labels, Panel, Source
from rrc_models.models.exogenous import (
    Exogenous,
    covariates_in,
    exogenous_after,
    read_exogenous,
    require_exposure,
    steps_ahead,
)
from rrc_models.support import Floats, InputError
from rrc_models.timeline.matching import comparable, find_times
from rrc_models.timeline.stepping import extend

from .placing import Placement


def merged_inputs(
    fit: xr.Dataset, table: Panel, placement: Placement, covariates: Any, exposure: Any
) -> Exogenous:
    """Return the inputs of all series at all times, those ahead included.

    An input that later times need but nothing gives is left out, for the model to ask for.
    """
    if not covariates_in(fit) and "exposure" not in fit and exposure is None:
        return exogenous_after(fit, covariates, None)
    given, kept = (
        _read(fit, table, placement, covariates, exposure),
        exogenous_after(fit, None, None),
    )
    labels, n = placement.labels, fit.sizes["time"]
    if len(labels.time) > n or given["exposure"] is not None:
        require_exposure("exposure" in fit, given["exposure"] is not None, labels.time[n:])
    steps = max(steps_ahead(labels, x) for x in (given, kept))
    labels = labels.at(labels.time.append(extend(labels.time, steps)))

    def merged(
        what: str, known: xr.DataArray, planned: Source | None, new: Source | None
    ) -> Source:
        values = _stored(known)
        shared = "series" not in known.dims and all(x is None or x.single for x in (planned, new))
        series = None if shared else labels.series
        out = np.full((1 if series is None else len(series), len(labels.time)), np.nan)
        out[: len(values) if "series" in known.dims else None, :n] = values
        for source in filter(None, [planned, new]):
            _write(out[:, n:], _by_label(what, source, labels.at(labels.time[n:])))
        if new is not None:
            _write_at_table(out, what, new, table, placement, fit)
        return Source(out, labels.time, series, single=series is None)

    found = {}
    for name in covariates_in(fit):
        planned, new = (x["covariates"].get(name) for x in (kept, given))
        if new is not None or len(placement.labels.time) == n:
            known = fit["covariates"].sel(covariate=name)
            found[name] = merged(f"The covariate {name!r}", known, planned, new)
    if "exposure" not in fit:
        return {"covariates": found, "exposure": None}
    sources = kept["exposure"], given["exposure"]
    return {"covariates": found, "exposure": merged("exposure", fit["exposure"], *sources)}


def _read(
    fit: xr.Dataset, table: Panel, placement: Placement, covariates: Any, exposure: Any
) -> Exogenous:
    """Series that are absent from the table need no values. Those without labels are for all."""
    labels, rows = placement.labels, np.sort(placement.rows[placement.rows >= 0])
    labels = labels.at(labels.time[: fit.sizes["time"]])
    names = covariates_in(fit)
    if labels.series is not None and len(rows) < len(labels.series):
        try:
            return read_exogenous(names, covariates, exposure, labels.take(rows), table.table, fit)
        except InputError as error:
            try:
                return read_exogenous(names, covariates, exposure, labels, table.table, fit)
            except InputError:
                raise error from None
    return read_exogenous(names, covariates, exposure, labels, table.table, fit)


def _stored(known: xr.DataArray) -> Floats:
    """Return (1 or series, time). Of several models, only some may have this input."""
    values = known.variable.transpose(..., "time")
    if "model" in values.dims:
        values = values.reduce(np.fmax.reduce, "model")
    return np.atleast_2d(values.to_numpy())


def _write(out: Floats, values: Floats) -> None:
    np.copyto(out, values, where=~np.isnan(values))


def _aligned(what: str, source: Source, labels: Labels) -> Floats:
    """Return `align`, with NaN for the series that the source lacks."""
    if source.series is None or labels.series is None:
        return align(what, source, labels)
    rows = np.flatnonzero(find_series(labels.series, source.series) >= 0)
    out = np.full((len(labels.series), len(labels.time)), np.nan)
    out[rows] = align(what, source, labels.take(rows))
    return out


def _by_label(what: str, source: Source, labels: Labels) -> Floats:
    """Return the values that hold at all times, or that are labelled with these."""
    time: pd.Index | None = source.time
    if source.values.ndim > 1:
        if time is None or comparable(labels.time, time) is None:
            return np.full((1, len(labels.time)), np.nan)
        places = find_times(labels.time, time)
        values = np.where(places >= 0, np.asarray(source.values[:, places], float), np.nan)
        source = source._replace(values=values, time=None)
    return _aligned(what, source, labels)


def _write_at_table(
    out: Floats, what: str, source: Source, table: Panel, placement: Placement, fit: xr.Dataset
) -> None:
    """At known times, only the table's own rows revise an input, and a constant one never does."""
    labels, rows, columns = placement
    count, n = fit.sizes.get("series", 1), fit.sizes["time"]
    inside = columns >= 0
    time = labels.time[columns] if inside.all() else table.labels.time
    if source.time is None and source.values.shape[1:] == (len(labels.time) - n,) != time.shape:
        _write(out[:, n : len(labels.time)], _aligned(what, source, labels.at(labels.time[n:])))
        return
    values = _aligned(what, source, replace(labels, time=time))[:, inside]
    taken = np.repeat([columns[inside] >= n], len(out), axis=0)
    if source.values.ndim > 1 and len(out) == 1:
        taken[:] = True
    elif source.values.ndim > 1:
        present = True if table.absent is None else ~table.absent[rows >= 0][:, inside]
        taken[rows[rows >= 0]] |= present
    out[:, columns[inside]] = np.where(taken & ~np.isnan(values), values, out[:, columns[inside]])
    if len(out) > max(count, 1):
        own = labels.take(np.arange(count, len(out)))
        _write(out[count:, : len(labels.time)], _by_label(what, source, own))

"""A fit brought up to date with today's table."""

import functools
import os
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.conversion import in_memory, stated_panel
from rrc_models.counts.panel import Labels, Panel, Reading
from rrc_models.counts.ranges import censored_in, ranges_in
from rrc_models.files.reading import CountsFile
from rrc_models.forecasting.covariate_range import in_one_warning
from rrc_models.forecasting.prediction import as_later
from rrc_models.forecasting.reconciling_factors import STEP
from rrc_models.forecasting.revised_counts import warn_of_stale_counts
from rrc_models.models.exogenous import covariates_in, input_columns, with_future
from rrc_models.models.fitted_from_dataset import needs_panel
from rrc_models.models.registry import finished, model_of
from rrc_models.results import lazy
from rrc_models.results.stacking import working_models
from rrc_models.results.variables import ADDED, by_series, require
from rrc_models.support import InputError, one_of

from .frozen import with_frozen_estimates
from .joining import with_series
from .merged_inputs import merged_inputs
from .merging import merged_counts
from .new_series import fitted_alike, require_own_fits, to_fit
from .placing import place


def update(
    fit: xr.Dataset,
    later_counts: Any,
    *,
    covariates: Any = None,
    exposure: Any = None,
    censored: Any = None,
    gaps: str | None = None,
    erase: bool | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Bring a fit up to date with later counts, revised counts and new series.

    The fit's series keep their estimates, `nobs` and criteria. Their laws by time and the weights
    of `auto` follow the counts. To estimate again quickly, use `fit(..., start=fit)`.

    Parameters
    ----------
    fit
        A fit, a comparison or an ensemble.
    later_counts
        The whole table again or any part of it, as anything that `as_counts` takes, or a file. A
        count at a known time replaces the earlier one. A series that the fit lacks is added and
        fitted, and is fitted again at each update until it has 100 counts.
    covariates, exposure
        Their values at the later times and ahead, if the model has any. At the table's known
        times they replace the earlier values.
    censored
        As in `Estimator.fit`. By default the column that the fit was given, if the table has it.
    gaps : {"missing", "zero"}, optional
        What an absent row means at a new time. By default it is a zero if the counts were read from
        a log or with `gaps="zero"`, and else an unknown count.
    erase
        Whether a blank or an absent row at a known time removes the known count. By default the
        count is kept, with a warning.
    n_jobs, progress
        As in `Estimator.fit`.

    Returns
    -------
    xarray.Dataset
        The fit with all the counts. New series come last, and are marked by `added_later`.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> strikes = rrc.datasets.wildlife_strikes()
    >>> fit = rrc.ModelSpec().compile().fit(strikes[:600])
    >>> rrc.update(fit, strikes).sizes["time"]
    654
    """
    require(fit, "a fit", "estimate", "spec", "observed")
    if gaps is not None:
        one_of("gaps", gaps, ("missing", "zero"))
    if not (erase is None or isinstance(erase, bool | np.bool_)):
        raise InputError(f"erase is True, False or None, not {erase!r}.")
    warn_of_stale_counts(fit)
    table = _read(fit, later_counts, exposure, censored)
    if (lazy.is_lazy(fit) or table.is_lazy) and _only_appends(fit, table, gaps):
        fit, later, exogenous = as_later(fit, table, covariates, exposure)
        on_chunk = functools.partial(update, n_jobs=n_jobs, **exogenous)
        return lazy.map_chunks(on_chunk, fit, later.array())
    fit, table = fit.compute() if lazy.is_lazy(fit) else fit, in_memory(table)
    known = _counts_in(fit)
    placement = place(known.labels, table, known.values, gaps)
    counts = merged_counts(known, table, placement, gaps, erase)
    exogenous = merged_inputs(fit, table, placement, covariates, exposure)
    if len(rows := to_fit(fit, known, counts)):
        require_own_fits(fit, counts, rows)
    fit = fit.drop_dims(STEP, errors="ignore")
    with in_one_warning():
        fit = with_frozen_estimates(
            fit, counts.take(slice(len(known.values))), exogenous, n_jobs, progress
        )
    fit = fit.drop_dims("future_time", errors="ignore")
    if len(rows):
        part = fitted_alike(fit, counts.take(rows), exogenous, n_jobs)
        fit = with_series(fit, part, rows, counts.labels)
    return finished(with_future(fit, exogenous), n_jobs)


def _read(fit: xr.Dataset, counts: Any, exposure: Any, censored: Any) -> Panel:
    signed = any(model_of(str(text)).spec.signed for text in fit["spec"].to_numpy().flat)
    columns = tuple(input_columns(covariates_in(fit), exposure))
    reading = Reading.after(Labels.of(fit), signed=signed, inputs=columns, censored=censored)
    counts = CountsFile(counts) if isinstance(counts, str | os.PathLike) else counts
    if isinstance(counts, CountsFile):
        return counts.read(reading, functools.partial(censored_in, fit))
    reading = replace(reading, censored=censored_in(fit, counts, censored))
    return stated_panel(counts, reading, lazy="series" in fit.dims)


def _counts_in(fit: xr.Dataset) -> Panel:
    one = fit
    if "model" in fit["observed"].dims:
        one = next(iter(working_models(fit).values()))
    values = by_series(one, "observed", "time").astype(float, copy=False)
    return Panel(values, Labels.of(fit), ranges=ranges_in(one))


def _only_appends(fit: xr.Dataset, table: Panel, gaps: str | None) -> bool:
    """Whether each chunk of series can go on alone, with later counts of them all."""
    if needs_panel(fit) or ADDED in fit or gaps:
        return False
    if not table.labelled and len(table.labels.time) >= fit.sizes["time"]:
        return False  # Only their values tell whether they are the whole table again.
    labels, rows, columns = place(Labels.of(fit), table, None, gaps)
    same = len(rows) == fit.sizes["series"] == len(labels.keys(1))
    zeros = table.absent is not None and labels.time_attrs.get("absent") == "zero"
    later = np.arange(fit.sizes["time"], len(labels.time))
    return bool(same and not zeros and np.array_equal(columns, later))

"""Times at which nothing can be counted: the exposure is 0, or an item is not on sale yet.

No model knows of them. A model gets a missing count there, with the inputs of the last open time,
and whatever it says of that time is replaced by a certain 0.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from rrc_models.laws.mixture import COMPONENTS
from rrc_models.models.inputs import Inputs
from rrc_models.support import Arrays, Floats, InputError, Mask, show
from rrc_models.support.along_time import carried, last_places


def _before_sale(counts: Floats, inputs: Inputs) -> Mask:
    """Return the zeros before the first sale that lack an input, and times without a count that
    lack one after such a zero."""
    lacking = np.zeros(counts.shape, dtype=bool)
    for values in inputs.columns:
        lacking |= np.isnan(values)
    if not lacking.any():
        return lacking
    lacking &= ~np.logical_or.accumulate(counts > 0, axis=1)
    lacking &= ~np.logical_or.accumulate(counts < 0, axis=1)
    latest = np.take_along_axis(lacking & (counts == 0), last_places(~np.isnan(counts)), axis=1)
    return np.asarray(lacking & latest)


def _without_exposure(counts: Floats, inputs: Inputs, series: pd.Index | None) -> Mask:
    closed = np.broadcast_to(inputs.exposure is not None and inputs.exposure == 0, counts.shape)
    if closed.any() and (wrong := closed & (counts > 0)).any():
        s, t = np.argwhere(wrong)[0]
        whose = "" if series is None else f" of series {show(series[s])}"
        raise InputError(
            f"The count{whose} at time {show(inputs.time[t])} is {counts[s, t]:g}, but its "
            "exposure is 0, which means closed. Correct one of them, or make the count NaN."
        )
    return closed


def mask_closed(
    counts: Floats, inputs: Inputs, series: pd.Index | None = None, before_sale: bool = True
) -> tuple[Floats, Inputs]:
    """Return counts (series, time) and their inputs as a model gets them.

    Without `before_sale`, only an exposure of 0 closes a time.
    """
    if not inputs.columns:
        return counts, inputs
    closed = _without_exposure(counts, inputs, series)
    closed = closed | _before_sale(counts, inputs) if before_sale else closed
    if not closed.any():
        return counts, inputs
    counts = np.where(closed, np.nan, counts)
    # A recursion runs from the first time if a series has no count, so it needs inputs there too.
    unbegun = ~np.logical_or.accumulate(~np.isnan(counts), axis=1)
    unused = closed | (unbegun & np.logical_or.accumulate(closed[:, ::-1], axis=1)[:, ::-1])

    def filled(values: Floats, usable: Mask, neutral: float) -> Floats:
        gaps = unused & ~usable
        if not gaps.any():
            return values
        last = np.nan_to_num(carried(np.where(usable, values, np.nan)), nan=neutral)
        alike = len(values) == 1 and (gaps == gaps[0]).all()
        return np.where(gaps[:1] if alike else gaps, last, values)

    covariates = {name: filled(x, ~np.isnan(x), 0.0) for name, x in inputs.covariates.items()}
    exposure = inputs.exposure
    if exposure is not None:
        exposure = filled(exposure, ~np.isnan(exposure) & (exposure != 0), 1.0)
    usable = replace(inputs, covariates=covariates, exposure=exposure)
    return counts, replace(usable, closed=closed, stated=inputs)


def with_zeros(values: Floats, closed: Mask | None) -> Floats:
    """Return values (..., series, time) with 0 at closed times. They end where `closed` ends."""
    if closed is None:
        return values
    return np.where(closed[..., closed.shape[-1] - values.shape[-1] :], 0.0, values)


def certain_zeros(laws: Floats, closed: Mask | None) -> Floats:
    """Return laws (3, series, time, component), which end where `closed` ends, as 0 there."""
    if closed is None:
        return laws
    laws, closed = laws.copy(), closed[:, closed.shape[1] - laws.shape[2] :]
    laws[1:, closed] = 0.0
    laws[0, closed & np.isnan(laws[0]).any(axis=2)] = 1 / laws.shape[3]
    return laws


def with_closed_times(arrays: Arrays, counts: Floats, closed: Mask | None) -> Arrays:
    """Return a result's variables with its `counts` as they were given, and 0 foreseen at closed
    times. These have no Pearson residual, so checks pass over them."""
    if closed is None:
        return arrays
    closed = closed[:, closed.shape[1] - counts.shape[1] :]
    own = {name: with_zeros(arrays[name], closed) for name in ("cond_mean", "cond_variance")}
    own |= {"observed": counts.copy(), "residual": counts - own["cond_mean"]}
    own["pearson_residual"] = np.where(closed, np.nan, arrays["pearson_residual"])
    if COMPONENTS[0] in arrays:
        laws = certain_zeros(np.stack([arrays[name] for name in COMPONENTS]), closed)
        own |= dict(zip(COMPONENTS, laws, strict=True))
    return arrays | own

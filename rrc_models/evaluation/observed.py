"""The counts that came, laid beside the forecast of their series and times."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import to_panel
from rrc_models.counts.matching import find_observed, in_order_of, ranges_in_order_of
from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import as_variables, censored_in, ends_of, from_ends
from rrc_models.results.rolling_sums import summed_like
from rrc_models.results.variables import PARTIAL, like_series
from rrc_models.support import InputError
from rrc_models.timeline.matching import find_times
from rrc_models.timeline.stepping import extend, locate


def by_time(result: xr.Dataset) -> xr.Dataset:
    """Give back its time dimension to a result of which one time was selected."""
    timed = [name for name, x in result.items() if not {"history_time", "zeta"} & set(x.dims)]
    grown = result[[name for name in timed if name != "tau"]].expand_dims("time")
    return result.drop_vars([*grown.data_vars, "time"]).merge(grown, compat="override")


def _steps(result: xr.Dataset) -> tuple[pd.Index, pd.Index | None]:
    """Return the last times before a forecast, and all its steps up to the last one selected.

    The steps are None if they cannot be told any more.
    """
    time = result.get_index("time")
    past = result.get_index("history_time") if "history_time" in result.dims else time[:0]
    if result.attrs.get("steps") == len(time) and time.is_monotonic_increasing:
        return past, time
    if len(past) and past.dtype == time.dtype and past.dtype != object:
        steps = extend(past, max(locate(past, time.max()) + 1 - len(past), 0))
        if (find_times(time, steps) >= 0).all():
            return past, steps
    return time[:0], None


def with_observed(result: xr.Dataset, observed: Any, censored: Any = None) -> xr.Dataset:
    """Return a forecast with the counts that came, matched by their labels if they have any."""
    if "time" not in result.dims:
        return with_observed(by_time(result), observed, censored).isel(time=0)
    labels, cumulative = Labels.of(result), bool(result.attrs.get("cumulative"))
    censored = censored_in(result, observed, censored)
    panel = to_panel(observed, signed=True, like=labels, censored=censored)
    own = labels, panel, "The observed counts"
    ends = ends_of(in_order_of(*own, more=True), ranges_in_order_of(*own, more=True))
    ends = np.stack([summed_like(result, end, panel.labels.time) for end in ends])
    past, steps = _steps(result)
    if steps is None and cumulative:
        raise InputError(
            "A running total needs every step from the first, which this part of the forecast no "
            "longer shows. Score the whole forecast, and select from the scores."
        )
    steps = labels.time if steps is None else steps
    past = past[-8:] if past.dtype == steps.dtype else steps[:0]
    places = find_observed(past.append(steps), len(past), panel, len(labels.time))
    if places is not None:
        ends = np.where(places >= 0, ends[..., places], np.nan)
    elif not cumulative:
        steps = labels.time
    if ends.shape[2] != len(steps):
        raise InputError(
            f"The observed counts have {ends.shape[2]} times, where {len(steps)} are needed, "
            f"from {steps[0]} on. Give one for each, or label them with their times."
        )
    ends = (ends.cumsum(axis=2) if cumulative else ends)[..., find_times(labels.time, steps)]
    if PARTIAL in result:  # What came in a whole period says nothing of a forecast of its part.
        ends = np.where(result[PARTIAL].to_numpy(), np.nan, ends)
    values, ranges = from_ends(*ends)
    arrays = {"observed": values, **as_variables(ranges)}
    return result.assign({name: like_series(result, x, "time") for name, x in arrays.items()})

"""Counts read twice where some are ranges: once by their lower ends, and once by their upper.

Whatever reading does to counts, such as sorting, filling and summing, then holds for ranges too.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Panel, Reading
from rrc_models.counts.ranges import ENDS, OPEN_END, ends_of, from_ends
from rrc_models.support import Floats, InputError, option, show


def by_either_end(data: Any) -> tuple[Any, Any] | None:
    """Return an array with `at_least` or `at_most` as two arrays of counts, or else None."""
    if not isinstance(data, xr.DataArray) or not any(name in data.coords for name in ENDS):
        return None
    low, high = (data[x].variable if x in data.coords else xr.Variable((), np.nan) for x in ENDS)
    counts, exact = data.drop_vars(ENDS, errors="ignore"), low.isnull() & high.isnull()
    return counts.where(exact, low.fillna(0)), counts.where(
        exact, high.where(high < OPEN_END, OPEN_END)
    )


def between_ends(low: Panel, high: Floats) -> Panel:
    """Return the panel whose counts lie between those of `low` and `high`."""
    for s, t in np.argwhere(low.values > high)[:1]:
        raise InputError(
            f"The range {_place(low, s, t)} runs from {low.values[s, t]:g} down to {high[s, t]:g}. "
            "Its ends are reversed: give the lower one first, or as at_least."
        )
    values, ranges = from_ends(
        low.values, np.where((high >= OPEN_END) & (high > low.values), np.inf, high)
    )
    return replace(low, values=values, ranges=ranges)


def with_censored(panel: Panel, flags: Floats) -> Panel:
    """Return a panel whose counts mean "at least so many" where `flags` are 1."""
    low, high = ends_of(panel.values, panel.ranges)
    flags = np.broadcast_to(flags, low.shape)
    for s, t in np.argwhere(~np.isnan(low) & (flags != 0) & (flags != 1))[:1]:
        found = "has no value" if np.isnan(flags[s, t]) else f"is {flags[s, t]:g}"
        raise InputError(
            f"censored {found} {_place(panel, s, t)}. Give true or false for every count: true "
            "where it means 'at least so many'."
        )
    return between_ends(replace(panel, values=low), np.where(flags == 1, np.inf, high))


def _place(panel: Panel, s: int, t: int) -> str:
    whose = "" if panel.labels.series is None else f" of series {show(panel.labels.series[s])}"
    return f"at time {show(panel.labels.time[t])}{whose}"


def flags_of(data: Any, censored: Any, reading: Reading) -> Any:
    """Return the values of `censored` for counts that are no table with such a column."""
    if reading.every is not None:
        raise InputError(
            f"With {option('every')}, {option('censored')} must name a column of the rows."
        )
    if not isinstance(censored, str):
        return censored
    if censored not in (
        data.variables if isinstance(data, xr.Dataset) else getattr(data, "coords", ())
    ):
        raise InputError(
            f"{option('censored', censored)} names no column of these counts. Pass the values."
        )
    return data[censored].reset_coords(drop=True)

"""Counts that are known only as a range: sold out, or printed as "<5".

Such a count is NaN, and its ends stand beside it as `at_least` and `at_most`, which may be
infinite. As an array the ranges are (2, series, time), with NaN wherever there is none.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.support import Arrays, Floats, Mask, limits, warn

ENDS = ("at_least", "at_most")
OPEN_END = float(limits.MAX_COUNT)  # It stands for infinity while upper ends are read as counts.
_RANGE = re.compile(
    r"\s*(?:([<>]=?|[\u2264\u2265]) ?(\d+)|(\d+)(?: ?\+| ?(?:[-\u2013]|to) ?(\d+)))\s*"
)


def ends_of(values: Floats, ranges: Floats | None) -> Floats:
    """Return (2, series, time): the least and the most that each count can be, or NaN."""
    return (
        np.stack([values, values]) if ranges is None else np.where(np.isnan(ranges), values, ranges)
    )


def from_ends(low: Floats, high: Floats) -> tuple[Floats, Floats | None]:
    """Undo `ends_of`. A range of one count is that count, and one of all is a missing count."""
    is_range = (low < high) & ((low > 0) | (high < np.inf))
    ranges = np.where(is_range, [low, high], np.nan) if is_range.any() else None
    return np.where(low == high, low, np.nan), ranges


def with_stand_ins(values: Floats, ranges: Floats | None) -> Floats:
    """Return the counts with a whole number in each range: its middle, or its only end.

    Models then see where a series begins and how large it is. Their likelihoods use the ranges.
    """
    if ranges is None:
        return values
    low, high = ranges
    return np.where(np.isnan(low), values, np.where(high < np.inf, np.ceil((low + high) / 2), low))


def ranges_in(result: xr.Dataset, prefix: str = "") -> Floats | None:
    """Return the ranges in a result of one model, if it has any."""
    if prefix + ENDS[0] not in result:
        return None
    ends = (result[prefix + name].variable for name in ENDS)
    ranges = np.stack([np.atleast_2d(x.transpose(..., prefix + "time").to_numpy()) for x in ends])
    return None if ranges.size and np.isnan(ranges).all() else ranges


def as_variables(ranges: Floats | None, prefix: str = "") -> Arrays:
    """Return the variables that keep ranges in a result."""
    return (
        {} if ranges is None else {prefix + k: x.copy() for k, x in zip(ENDS, ranges, strict=True)}
    )


def side_by_side(
    parts: Sequence[Floats | None], shapes: Sequence[tuple[int, ...]]
) -> Floats | None:
    """Join along time the ranges of counts with these shapes."""
    if all(part is None for part in parts):
        return None
    pairs = zip(parts, shapes, strict=True)
    return np.dstack([np.full((2, *shape), np.nan) if x is None else x for x, shape in pairs])


def has_only_ranges(values: Floats, ranges: Floats | None) -> Mask:
    """Return which series have counts, of which none is exact."""
    if ranges is None:
        return np.zeros(len(values), dtype=bool)
    seen = ~np.isnan(values)
    return np.asarray(seen.any(axis=1) & ~(seen & np.isnan(ranges[0])).any(axis=1))


def censored_in(result: xr.Dataset, table: Any, censored: Any) -> Any:
    """Return `censored` for later counts: by default the column that the result was fitted with."""
    name = result.attrs.get("censored")
    if name is None or censored is not None or isinstance(table, xr.DataArray):
        return censored
    if name in list(getattr(to_pandas(table), "columns", ())):
        return name
    warn(
        f"The fit had censored={name!r}, but these counts have no such column, so they are taken "
        "as exact. Add it, or give censored=False.",
        UserWarning,
    )
    return None


def range_in(cell: Any) -> tuple[float, float] | None:
    """Return the ends of a cell such as "<5", ">=100", "100+" or "1-4"."""
    found = _RANGE.fullmatch(cell) if isinstance(cell, str) else None
    if found is None:
        return None
    sign, bound, low, high = found.groups()
    if sign is None:
        return float(low), float(high or OPEN_END)
    strict = sign in "<>"
    return (
        (0.0, float(bound) - strict) if sign[0] in "<\u2264" else (float(bound) + strict, OPEN_END)
    )

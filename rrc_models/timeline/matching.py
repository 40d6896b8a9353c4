"""The one way to match time labels.

Labels of the same instants match, whatever their unit, zone or type. A date matches the period
that holds it, and a fractional year the date that it stands for.
"""

from typing import Any

import numpy as np
import pandas as pd

from rrc_models.support import InputError, Ints, show
from rrc_models.timeline.grid import is_dated, is_numeric, is_ordered, ticks
from rrc_models.timeline.stepping import are_years

_TOLERANCE = 0.1  # of a step, for labels that are rounded fractions


def _as_years(dates: Any, numbers: pd.Index) -> pd.Index | None:
    """Dates as the years that `numbers` count: whole, in months, or in days."""
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    if not are_years(numbers):
        return None
    if not (numbers.to_numpy() % 1).any() and (numbers.dtype.kind != "f" or len(numbers) > 1):
        return pd.Index(dates.year) if dates.unique().year.is_unique else None
    if (dates.day == 1).all() or dates.is_month_end.all():
        months = np.diff(12 * dates.year + dates.month)
        step = np.gcd.reduce(months, initial=12) if len(months) else 1
        return pd.Index(dates.year + (dates.month - 1) // step * step / 12)
    return pd.Index(dates.year + (dates.dayofyear - 1) / (365 + dates.is_leap_year))


def _in_one_zone(a: Any, b: Any) -> tuple[pd.Index, pd.Index] | None:
    """A time without a zone names no instant, so it matches a zoned one only as a whole day."""
    if (a.tz is None) != (b.tz is None):
        a, b = a.tz_localize(None), b.tz_localize(None)
        if not (a.is_normalized and b.is_normalized):
            return None
    elif a.tz is not None:
        b = b.tz_convert(a.tz)
    unit = max(a.unit, b.unit, key=["s", "ms", "us", "ns"].index)
    return a.as_unit(unit), b.as_unit(unit)


def comparable(a: Any, b: Any) -> tuple[pd.Index, pd.Index] | None:
    """Return two sets of labels as one type, or None if they cannot name the same times."""
    periods = [x for x in (a, b) if isinstance(x, pd.PeriodIndex)]
    if is_dated(a) and is_dated(b):
        if not periods:
            return _in_one_zone(a, b)
        if len(periods) == 2:
            return (a, b) if a.dtype == b.dtype else None
        freq = periods[0].freq
        a, b = (x if x is periods[0] else x.tz_localize(None).to_period(freq) for x in (a, b))
        return a, b
    if is_dated(a) or is_dated(b):
        a, b = (_as_years(a, b), b) if is_dated(a) else (a, _as_years(b, a))
        return None if a is None or b is None else (a, b)
    return (a, b) if (is_numeric(a), is_ordered(a)) == (is_numeric(b), is_ordered(b)) else None


def _numbers(time: pd.Index) -> Any:
    if isinstance(time, pd.TimedeltaIndex):
        return time.total_seconds().to_numpy()
    return time.to_numpy() if is_numeric(time) else ticks(time)


def steps_of(time: pd.Index) -> Any:
    """Return the distances between neighbouring labels, as numbers."""
    return np.diff(np.sort(_numbers(time)))


def find_times(wanted: pd.Index, given: pd.Index) -> Ints:
    """Return the place of each wanted time among distinct given ones, and -1 where it is absent."""
    # Threads must not share an index: pandas fills its hash table at first use, without a lock.
    pair = comparable(wanted, given.copy(deep=True))
    if pair is None or not pair[1].is_unique:
        return np.full(len(wanted), -1)
    wanted, given = pair
    if "f" not in (wanted.dtype.kind, given.dtype.kind) or not len(given):
        return np.asarray(given.get_indexer(wanted))
    steps = np.concatenate([steps_of(wanted), steps_of(given)])
    tolerance = _TOLERANCE * steps[steps > 0].min() if (steps > 0).any() else 1e-3
    order = np.asarray(given.argsort())
    near = given[order].astype(float).get_indexer(wanted.astype(float), "nearest", None, tolerance)
    return np.where(near >= 0, order[near], -1)


def counts_from(time: pd.Index, start: int) -> bool:
    """Whether labels are the positions from `start` on."""
    return time.dtype.kind in "iu" and time.equals(pd.RangeIndex(start, start + len(time)))


def unlike(what: str, given: pd.Index, own: pd.Index) -> InputError:
    return InputError(
        f"{what} have labels of type {given.dtype} (from {show(given[0])}), unlike the times of "
        f"type {own.dtype} (from {show(own[0])}) that they go with. Label them alike, or pass "
        "a plain array."
    )

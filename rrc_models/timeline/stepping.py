"""Time labels past the end of a series: continuing them, and finding one."""

import datetime
import numbers
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.support import InputError, limits, show, whole_number
from rrc_models.timeline.dates import column_labels
from rrc_models.timeline.grid import (
    Grid,
    find_grid,
    from_wall_clock,
    in_zone,
    is_numeric,
    wall_clock,
    weekday,
)

_OUT_OF_RANGE = (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta)


def extend(time: pd.Index, steps: int) -> pd.Index:
    """Return the labels that follow `time`.

    Parameters
    ----------
    time : pandas.Index
        Rising labels. Dates with holes, such as trading hours, continue on the weekdays and
        times of day that they show.
    steps : int
        The number of labels.

    Returns
    -------
    pandas.Index
        The next labels, or the positions n, n + 1, ... if the labels follow no rule.
    """
    steps = whole_number("steps", steps, 0, limits.MAX_LENGTH)
    if steps == 0:
        return time[:0]
    labels = _following(time, steps)
    if labels is None:
        labels = pd.RangeIndex(len(time), len(time) + steps)
    return labels.rename(time.name)


def _following(time: pd.Index, steps: int) -> pd.Index | None:
    if isinstance(time, pd.RangeIndex) and len(time):
        start = time[-1] + time.step
        return pd.RangeIndex(start, start + steps * time.step, time.step)
    grid = find_grid(time)
    try:
        if isinstance(time, pd.DatetimeIndex) and len(time) > 2 and not (grid and grid.complete):
            labels = _follow_timetable(time, steps, grid)
            if labels is not None:
                return labels
        return grid.labels(np.arange(grid.size, grid.size + steps)) if grid else None
    except _OUT_OF_RANGE:
        raise InputError(
            f"{steps:,} steps after {show(time[-1])} is past the last date that pandas can hold. "
            "Use fewer steps, or counts without dates."
        ) from None


def _follow_timetable(time: pd.DatetimeIndex, steps: int, grid: Grid | None) -> pd.Index | None:
    """Continue a weekly timetable, if one describes the labels better than their grid does."""
    wall = wall_clock(time)
    dates = wall.astype("M8[D]")
    days, clocks = dates.astype(np.int64), (wall - dates).astype(np.int64)
    day = int(np.timedelta64(1, "D") // np.timedelta64(1, time.unit))
    in_week = weekday(days) * day + clocks
    if days[-1] - days[0] >= 21:
        slots, seen = np.unique(in_week, return_counts=True)
        if seen.max() < 2:
            return None
        slots = slots[4 * seen >= seen.max()]
    else:
        times, open_days = np.unique(clocks), np.unique(weekday(days))
        if len(times) == len(time):
            return None
        spanned = weekday(np.arange(days[0], days[-1] + 1))
        not_yet_seen = np.setdiff1d(np.arange(5 if open_days.max() < 5 else 7), spanned)
        slots = (np.union1d(open_days, not_yet_seen)[:, None] * day + times).ravel()
    ends = [0, -1]
    first, last = (days[ends] + 3) // 7 * len(slots) + np.searchsorted(
        slots, in_week[ends], side="right"
    )
    size = last - first + 1
    if not len(time) / 1.25 <= size <= 2 * len(time) or (grid and grid.size <= size):
        return None
    weeks, slot = np.divmod(np.arange(last, last + steps), len(slots))
    clock = (slots[slot] % day).astype(f"m8[{time.unit}]")
    return from_wall_clock(weeks * 7 - 3 + slots[slot] // day, clock, time)


def locate(time: pd.Index, at: object, weeks: str = "iso") -> int:
    """Return the position of a label, which may lie after the end.

    Parameters
    ----------
    time : pandas.Index
        Rising labels.
    at : str, date, Timestamp, Period or number
        A date between labels belongs to the period that holds it. A label opens its period,
        but monthly labels stand for their calendar month and month ends close theirs. A number
        is a label of a numeric index, and a position otherwise.
    weeks : str
        The calendar of a label such as "2024-W05".

    Returns
    -------
    int
        The position; `len(time)` or more after the end, as `extend` continues the labels.
    """
    if is_numeric(time):
        return _search(time, _as_number(time, at), at)
    if isinstance(at, numbers.Real) and not isinstance(at, np.timedelta64):
        return whole_number("A position in time", at, 0, limits.MAX_LENGTH + limits.MAX_HORIZON)
    if isinstance(time, pd.PeriodIndex):
        return _search(time, as_moment(at, None, weeks).to_period(time.freqstr), at)
    if isinstance(time, pd.DatetimeIndex):
        return _locate_date(time, as_moment(at, time.tz, weeks), at)
    if isinstance(time, pd.TimedeltaIndex) and isinstance(at, datetime.timedelta | np.timedelta64):
        return _search(time, pd.Timedelta(at), at)
    position = int(time.get_indexer(pd.Index([at]))[0])
    if position < 0:
        raise InputError(f"{show(at)} is not a time label. Give a label or a position from 0.")
    return position


def are_years(time: Any) -> bool:
    """Whether labels are numbers that could be years, whole or fractional."""
    return bool(time.dtype.kind in "iuf" and len(time) and 1500 <= time.min() <= time.max() <= 2200)


def _as_number(time: pd.Index, at: Any) -> float:
    try:
        number = float(at)
    except (TypeError, ValueError):
        number = np.nan
        if are_years(time):
            day = as_moment(at, None)
            by_month = day.day == 1 and np.allclose(12 * time.to_numpy() % 1 % 0.99, 0, atol=0.02)
            part = (day.month - 1) / 12 if by_month else (day.dayofyear - 1) / 365.25
            number = day.year + part
    if isinstance(at, bool | np.datetime64) or not np.isfinite(number):
        raise InputError(
            f"The time {show(at)} is not a number, but the counts are labelled {show(time[0])} "
            f"to {show(time[-1])}. Give such a number, or give the counts dates."
        )
    if time.dtype.kind == "f" and len(time) > 1:
        return number + 0.02 * float(np.diff(time.to_numpy()).min())
    return number


def as_moment(at: Any, zone: datetime.tzinfo | None, weeks: str = "iso") -> pd.Timestamp:
    """Return one date, written in any way, in a zone. A bare year stands for its first day."""
    year = isinstance(at, str) and at.strip().isdigit() and len(at.strip()) == 4
    cells = pd.Index([f"{at.strip()}-01-01" if year else at], name="date", dtype=object)
    try:
        moment = column_labels(cells, None, lambda _: "given as a time", weeks)[0]
    except InputError:
        moment = None
    moment = moment.start_time if isinstance(moment, pd.Period) else moment
    if not isinstance(moment, pd.Timestamp):
        raise InputError(f"{show(at)} is not a date. Write it year first, as '1983-02-01'.")
    return in_zone(moment, zone)


def _locate_date(time: pd.DatetimeIndex, moment: pd.Timestamp, at: object) -> int:
    grid = find_grid(time)
    if grid and grid.months and (grid.closing or grid.months == 1):
        months = pd.Index(wall_clock(time).astype("M8[M]").astype(np.int64))
        month = (moment.year - 1970) * 12 + moment.month - 1 + grid.months - 1
        if month >= months[0]:
            return _search(months, month, at)
    return _search(time, moment, at)


def _search(time: pd.Index, key: Any, at: object) -> int:
    labels, steps = time, 1
    while not labels[-1] >= key:
        later = _following(time, steps)
        if later is None or steps > 8 * limits.MAX_HORIZON:
            why = "follow no rule" if later is None else "do not reach that far"
            raise InputError(
                f"The time {show(at)} is after the last label, and the labels {why}. "
                "Give an earlier time."
            )
        labels, steps = time.append(later), 2 * steps
    position = int((labels <= key).sum()) - 1
    if isinstance(key, pd.Timestamp) and (position < 0 or labels[position] != key):
        # A bare date means the first label of that day, not the last of the day before.
        bare = key.time() == datetime.time()
        position += bare and labels[position + 1].date() == key.date()
    if position < 0:
        raise InputError(
            f"The time {show(at)} is before the first label, {show(time[0])}. Give a later time."
        )
    return position

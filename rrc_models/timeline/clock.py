"""Where times stand on the local clock and in the calendar, for seasons and holidays."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rrc_models.support import Floats, Ints
from rrc_models.timeline.grid import plainly_regular

YEAR = 365.25
MONTH = YEAR / 12
_MONDAY = pd.Timestamp("1970-01-05")
_SAMPLE = 11  # The first times set the step, so that later ones never change it.
_SAMPLE_WEEKS = 4  # Likewise for the weekly timetable.
_TRADING_YEAR = 0.95  # A year's rows may be counted without its holidays, as 252 for 261.


class Clock(NamedTuple):
    """The times of an index. Without dates, only `position` is known."""

    position: Floats  # in steps; with dates, from a Monday's midnight or from a January
    dates: pd.DatetimeIndex | None = None  # on the local clock
    step: float = np.nan  # the mean step, in days
    periods: bool = False  # whether the dates are the starts of pandas' periods

    def spans(self, period: float, days: float) -> bool:
        """Whether `period` steps are that many days, as 52 weeks are a year."""
        return bool(abs(period * self.step / days - 1) < 0.02)

    @property
    def months(self) -> int:
        """The months in a step, or 0 if steps are not whole months."""
        return round(self.step / MONTH) if self.step % MONTH == 0 else 0


def clock_of(time: pd.Index) -> Clock:
    """Return the clock of rising time labels."""
    rows = np.arange(len(time), dtype=float)
    if isinstance(time, pd.PeriodIndex):
        return clock_of(time.to_timestamp())._replace(periods=True)
    if not isinstance(time, pd.DatetimeIndex) or len(time) < 2:
        return Clock(rows)
    dates, day = time.tz_localize(None), pd.Timedelta(days=1)
    days = ((dates.as_unit("us") - _MONDAY.as_unit("us")) / day).to_numpy()
    gaps = np.diff(days[:_SAMPLE])
    step = float(np.median(gaps))
    if step < 1:  # The local clock may jump among the first times.
        head = time[:_SAMPLE]
        step = float(np.median((head[1:] - head[:-1]) / day))
    months = round(step / MONTH)
    if months and abs(step / months - MONTH) < 2.5 and not (gaps == 28 * months).all():
        position = (dates.year * 12 + dates.month - 1).to_numpy() // months
        return Clock(position.astype(float), dates, months * MONTH)
    if 13 <= step <= 17 and np.ptp(gaps) > 0 and dates[:_SAMPLE].day.nunique() < 6:
        return Clock(rows, dates, MONTH / 2)
    return Clock(np.floor(days / step + 1e-4), dates, step)


def days_covered(clock: Clock, weeks: str) -> tuple[Any, Any]:
    """Return the first day of each step, and the day after its last.

    A step starts at its label, as a period does. But a date ends its step if it ends a month, or
    if it labels weeks by a Saturday or a Sunday, as pandas does, other than an MMWR week's Sunday.
    """
    assert clock.dates is not None
    day, head = clock.dates.to_numpy("datetime64[D]"), clock.dates[:_SAMPLE]
    if clock.months:
        month = day.astype("M8[M]")
        if head.day.min() > 25:  # the last day, or the last working day
            month = month + 1 - clock.months
        elif head.day.max() > 4:  # A day inside stands for the calendar's month, quarter or year.
            month = month - month.astype(np.int64) % clock.months
        return month.astype("M8[D]"), (month + clock.months).astype("M8[D]")
    if clock.step == MONTH / 2:
        if head.is_month_end.any():
            earlier = (day[1] + 1).item() - pd.DateOffset(months=1)
            return np.append(earlier.to_numpy().astype("M8[D]"), day[:-1] + 1), day + 1
        later = clock.dates[-2] + pd.DateOffset(months=1)
        return day, np.append(day[1:], later.to_numpy().astype("M8[D]"))
    length, ends = max(round(clock.step), 1), (5,) if weeks == "mmwr" else (5, 6)
    if length % 7 == 0 and not clock.periods and head[0].day_of_week in ends:
        return day + 1 - length, day + 1
    return day, day + length


def _timetable(clock: Clock) -> dict[float, tuple[int, Ints]]:
    """Return the steps in a day and in a week, each with those of its places that have rows.

    Only a cycle with closed places is listed, as the week of business days. A place is open if
    at least half of the first weeks have it, so a holiday's absent row closes none.
    """
    day = round(1 / clock.step) if 0 < clock.step <= 1 else 0
    if not day or abs(day * clock.step - 1) > 1e-6:
        return {}
    head = clock.position[: _SAMPLE_WEEKS * 7 * day].astype(np.int64)
    head = head[head < head[0] + _SAMPLE_WEEKS * 7 * day]
    found: dict[float, tuple[int, Ints]] = {}
    for days in (1, 7):
        places, seen = np.unique(head % (days * day), return_counts=True)
        places = places[2 * seen >= seen.max()]
        if len(places) < days * day <= head[-1] - head[0]:
            found[days] = days * day, places
    return found


def _seasons(clock: Clock) -> list[tuple[float, float]]:
    """Return the steps and the rows of those of the day, the week and the year that lack rows."""
    cycles = _timetable(clock)
    sizes: dict[float, tuple[float, float]] = {x: (y, len(z)) for x, (y, z) in cycles.items()}
    if 7 in sizes:
        steps, rows = (round(x * YEAR / 7, 2) for x in sizes[7])
        sizes[YEAR] = steps, rows
    return [(int(x) if x % 1 == 0 else x, y) for x, y in sizes.values()]


def rows_in(period: float, clock: Clock) -> float:
    """Return the rows that a day, a week or a year of `period` steps holds.

    On business days 7 gives 5, and 365.25 gives 260.89. Any other period is returned as it is.
    """
    return next(
        (rows for steps, rows in _seasons(clock) if abs(period / steps - 1) < 0.005), period
    )


def steps_in(period: float, clock: Clock) -> float:
    """Return the steps of the day, the week or the year that holds `period` rows.

    On business days 5 gives 7, and 252 or 261 gives 365.25. Any other period is returned as it is.
    """
    if rows_in(period, clock) != period:  # It is such a season in steps already.
        return period
    for steps, rows in _seasons(clock):
        yearly = clock.spans(steps, YEAR) and _TRADING_YEAR <= period / rows <= 1.005
        if yearly or period == rows:
            return steps
    return period


def row_numbers(period: float, time: pd.Index) -> Ints:
    """Return the times' numbers from 0, for a season of `period` rows.

    If that season is a timetable's day, week or year, the absent rows of holidays are counted too,
    so that a Monday keeps its place.
    """
    if not plainly_regular(time) and time.dtype.kind in "MO":
        clock = clock_of(time)
        steps = steps_in(period, clock)
        if steps != period and abs(rows_in(steps, clock) / period - 1) < 0.005:
            size, places = _timetable(clock)[1 if clock.spans(steps, 1) else 7]
            cycle, place = np.divmod(clock.position.astype(np.int64), size)
            numbers = cycle * len(places) + np.searchsorted(places, place)
            return np.asarray(numbers - numbers[0])
    return np.arange(len(time))

"""Seasons, as columns and layers of cells for the structural filter.

*Waves*, a few sines and cosines, draw a season's smooth shape. *Cells*, a factor for each place in
the cycle, draw what is sharp: a closed Sunday, a December peak, the fourth Thursday of November.
Where there are dates, places are read from the local calendar.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

from rrc_models.support import Floats, Ints
from rrc_models.timeline.clock import MONTH, YEAR, Clock, clock_of, days_covered

_LEAST_CYCLES = 1.5
_HOUR = 1 / 24
# Counts may well be proportional to a month's days or working days: a coefficient of 1, not 0.2.
_MONTH_LENGTH, _WORKING_DAYS = 30.0, 10.0
_MONTH_END = 4  # the days that are counted from a month's end, or as working days from either end
_EASTER = (-52, -48, -47, -46, *range(-7, 8), 39, 49, 50, 60)  # from Carnival to Corpus Christi


Kind = Literal[
    "place",  # in a timetable, such as a weekday, which may differ much from the next
    "detail",  # a finer place, such as a week of the year, which differs little
    "held_date",  # a date among the seven of a week
    # Special days, most of which are like any other day, while a few differ by any amount:
    "date",
    "nth_weekday",
    "easter",
    "month_start",
    "month_end",
    "working_day",
]


class Layer(NamedTuple):
    cell: Ints  # for each time, or -1 for none
    kind: Kind


def infer_seasons(time: pd.Index) -> tuple[float, ...]:
    """Return the day, the week and the year in steps, if the dates show one and a half of each."""
    clock = clock_of(time)
    if clock.dates is None:
        return ()
    periods = (round(days / clock.step, 2) for days in (1, 7, YEAR))
    length = np.ptp(clock.position) + 1
    return tuple(int(x) if x % 1 == 0 else x for x in periods if 2 <= x <= length / _LEAST_CYCLES)


def phase(clock: Clock, period: float) -> Floats:
    """Return how far each time is through its cycle, from 0 to 1."""
    dates = clock.dates
    if dates is not None and clock.step < MONTH:
        if clock.spans(period, YEAR):
            return np.asarray((dates.day_of_year - 1) / (365 + dates.is_leap_year))
        if clock.step == 1 and 30 < period < 31:
            return np.asarray((dates.day - 1) / dates.days_in_month)
    return clock.position % period / period


def _is_timetable(clock: Clock, period: float) -> bool:
    """Whether a season is a day or a week, whose places need not resemble their neighbours."""
    return period in (7, 24, 168) or clock.spans(period, 1) or clock.spans(period, 7)


class Wave(NamedTuple):
    column: Floats
    harmonic: int = 1
    share: float = 1.0  # of the first wave's prior variance


def waves(clock: Clock, period: float, shorter: float) -> Iterator[Wave]:
    """Yield a season's columns.

    `shorter` is a season that divides this one, or 0.
    """
    count = int(period // 2) if period <= 13 else 6 if period > 300 else 3
    if _is_timetable(clock, period):
        count = 0 if shorter or period < 13 else 4
    angle = 2 * np.pi * phase(clock, period)
    for k in range(1, count + 1):
        yield Wave(np.cos(k * angle), k)
        if 2 * k != period:
            yield Wave(np.sin(k * angle), k)
    if clock.dates is not None and clock.months == 1 and period == 12:
        month = clock.dates.to_numpy().astype("datetime64[M]")
        start, stop = month.astype("datetime64[D]"), (month + 1).astype("datetime64[D]")
        days = (stop - start).astype(float)
        yield Wave(np.log(days / MONTH), share=_MONTH_LENGTH)
        yield Wave(np.log(np.busday_count(start, stop) / days * 7 / 5), share=_WORKING_DAYS)


def _dates_of_year(dates: pd.DatetimeIndex) -> Iterator[Layer]:
    """The date, the nth weekday of its month and its distance from Easter: holidays, unlisted."""
    yield Layer(np.asarray(dates.month * 32 + dates.day), "date")
    # Holidays count last weekdays from the month's end, but for November's fourth Thursday.
    last = (dates.days_in_month - dates.day < 7) & (dates.month != 11)
    week = np.where(last, 4, (dates.day - 1) // 7)
    yield Layer(np.asarray((dates.month * 5 + week) * 7 + dates.day_of_week), "nth_weekday")
    years, year = np.unique(dates.year, return_inverse=True)
    sundays = np.array([easter(int(x)) for x in years], "datetime64[D]")[year]
    since = (dates.to_numpy("datetime64[D]") - sundays).astype(np.int64)
    yield Layer(np.where(np.isin(since, _EASTER), since - min(_EASTER), -1), "easter")


def days_of_month(clock: Clock) -> Iterator[Layer]:
    """Yield the days of the month from its start, from its end, and as working days from both."""
    if clock.dates is None or clock.step > 1:
        return
    day = clock.dates.to_numpy("datetime64[D]")
    month = day.astype("datetime64[M]")
    start, last = month.astype("datetime64[D]"), (month + 1).astype("datetime64[D]") - 1
    yield Layer((day - start).astype(np.int64), "month_start")
    left = (last - day).astype(np.int64)
    yield Layer(np.where(left < _MONTH_END, left, -1), "month_end")
    worked, to_work = np.busday_count(start, day), np.busday_count(day + 1, last + 1)
    near = np.is_busday(day) & (np.minimum(worked, to_work) < _MONTH_END)
    cell = np.where(worked < to_work, worked, _MONTH_END + to_work)
    yield Layer(np.where(near, cell, -1), "working_day")


def holds_months(clock: Clock, period: float) -> bool:
    """Whether a season is a year or a month, and so has the `days_of_month`."""
    return clock.spans(period, YEAR) or (clock.spans(period, MONTH) and period * clock.step % 1 > 0)


def layers(clock: Clock, period: float, shorter: float, weeks: str) -> Iterator[Layer]:
    """Yield a season's layers of cells."""
    dates = clock.dates
    if dates is not None and clock.step < 2 and clock.spans(period, YEAR):
        yield from _dates_of_year(dates)
        return
    if dates is not None and clock.step <= 1 and holds_months(clock, period):
        return
    if dates is not None and clock.step == 7 and clock.spans(period, YEAR):
        start = pd.DatetimeIndex(days_covered(clock, weeks)[0])
        fourth = start + pd.Timedelta(days=3)  # It numbers a week in the ISO and MMWR calendars.
        yield Layer(np.asarray((fourth.day_of_year - 1) // 7), "detail")
        for later in range(7):  # Which dates a week holds changes from year to year.
            held = start + pd.Timedelta(days=later)
            yield Layer(np.asarray(held.month * 32 + held.day), "held_date")
        return
    size, timetable = round(period), _is_timetable(clock, period)
    place = np.floor(phase(clock, period) * size + 1e-6).astype(np.int64) % size
    hour = round(_HOUR / clock.step) if timetable and clock.step < _HOUR else 1
    if shorter and period == 7 * shorter:
        day, within = np.divmod(place, round(shorter))
        yield Layer(place // hour, "detail")
        yield Layer(day, "detail")
        if dates is not None:
            yield Layer(np.where(day >= 5, within // hour, -1), "place")
        return
    yield Layer(place // hour, "place" if timetable else "detail")
    if hour > 1:
        yield Layer(place, "detail")

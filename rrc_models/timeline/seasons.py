"""Seasons, as columns and layers of cells for the structural filter.

*Waves*, a few sines and cosines, draw a season's smooth shape. *Cells*, a factor for each place in
the cycle, draw what is sharp: a closed Sunday, a December peak, the fourth Thursday of November.
Where there are dates, places are read from the local calendar.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from rrc_models.support import Floats, Ints
from rrc_models.timeline.clock import MONTH, YEAR, Clock, clock_of

_LEAST_CYCLES = 1.5
_HOUR = 1 / 24


class Layer(NamedTuple):
    """A cell for each time, or -1 for none. A `place` may differ much, and a `detail` little."""

    cell: Ints
    kind: Literal["place", "detail", "holiday"]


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


def waves(clock: Clock, period: float, shorter: float) -> Iterator[tuple[Floats, float]]:
    """Yield a season's columns, each with its share of the prior variance.

    `shorter` is a season that divides this one, or 0.
    """
    count = int(period // 2) if period <= 13 else 6 if period > 300 else 3
    if _is_timetable(clock, period):
        count = 0 if shorter or period < 13 else 4
    angle = 2 * np.pi * phase(clock, period)
    for k in range(1, count + 1):
        yield np.cos(k * angle), k**-2.5
        if 2 * k != period:
            yield np.sin(k * angle), k**-2.5
    if clock.dates is not None and clock.months == 1 and period == 12:
        month = clock.dates.to_numpy().astype("datetime64[M]")
        start, stop = month.astype("datetime64[D]"), (month + 1).astype("datetime64[D]")
        days = (stop - start).astype(float)
        yield np.log(days / MONTH), 30.0
        yield np.log(np.busday_count(start, stop) / days * 7 / 5), 10.0


def _dates_of_year(dates: pd.DatetimeIndex) -> Iterator[Layer]:
    """The date itself, and the nth weekday of its month: they find holidays without a list."""
    yield Layer(np.asarray(dates.month * 32 + dates.day), "detail")
    # Holidays count last weekdays from the month's end, but for November's fourth Thursday.
    last = (dates.days_in_month - dates.day < 7) & (dates.month != 11)
    week = np.where(last, 4, (dates.day - 1) // 7)
    yield Layer(np.asarray((dates.month * 5 + week) * 7 + dates.day_of_week), "detail")


def layers(clock: Clock, period: float, shorter: float) -> Iterator[Layer]:
    """Yield a season's layers of cells."""
    dates = clock.dates
    if dates is not None and clock.step < 2 and clock.spans(period, YEAR):
        yield from _dates_of_year(dates)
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

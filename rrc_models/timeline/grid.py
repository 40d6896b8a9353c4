"""The regular grid on which time labels lie.

Finding holes, filling them and continuing into the future are one question: which
evenly stepping sequence holds these labels, and at which places?
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rrc_models.support import Ints

Labeller = Callable[[Ints], pd.Index]

_FLOAT_TOLERANCE = 0.02
_REMEMBERED_LENGTH = 20_000
_LAST_DAY = np.datetime64("9999-12-31")


@dataclass(frozen=True)
class Grid:
    """`places` of the labels, the first at 0, and the function from any places to `labels`.

    On a grid of calendar months, `months` is the step, and `closing` says that a label is
    the end of its period.
    """

    places: Ints
    labels: Labeller
    months: int = 0
    closing: bool = False

    @property
    def size(self) -> int:
        return int(self.places[-1]) + 1

    @property
    def complete(self) -> bool:
        return self.size == len(self.places)


def is_numeric(time: pd.Index) -> bool:
    return time.dtype.kind in "iuf"


def is_dated(time: pd.Index) -> bool:
    return isinstance(time, pd.DatetimeIndex | pd.PeriodIndex)


def is_ordered(time: pd.Index) -> bool:
    """Whether the labels have an order of their own, as text has not."""
    return is_numeric(time) or is_dated(time) or isinstance(time, pd.TimedeltaIndex)


def ticks(time: Any) -> Ints:
    """Dates, periods or durations as the integers that pandas stores."""
    values: Ints = time.asi8
    return values


def plainly_regular(time: pd.Index) -> bool:
    """A quick sufficient test that labels rise without holes."""
    if isinstance(time, pd.RangeIndex):
        return bool(time.step > 0)
    if isinstance(time, pd.DatetimeIndex) and time.freq is not None:
        return bool(time.freq.n > 0)
    if len(time) < 2 or time.hasnans:
        return False
    if is_dated(time):
        values = ticks(time)
    elif time.dtype.kind == "i":
        values = time.to_numpy()
    else:
        return False
    steps = values[1:] - values[:-1]
    if steps[0] > 0 and (steps == steps[0]).all():
        return True
    short_dates = time.dtype.kind == "M" and len(time) <= _REMEMBERED_LENGTH
    return short_dates and _on_calendar(values.tobytes(), time.dtype)


@functools.lru_cache(maxsize=32)
def _on_calendar(stored: bytes, dtype: Any) -> bool:
    """Remembered, since months and business days are slow to recognise and are fitted often."""
    time = pd.DatetimeIndex(np.frombuffer(stored, np.int64), dtype=dtype)
    grid = find_grid(time) if time.is_monotonic_increasing and time.is_unique else None
    return grid is not None and grid.complete


def wall_clock(time: pd.DatetimeIndex) -> NDArray[np.datetime64]:
    """What a local clock and calendar show at each label."""
    return np.asarray((time if time.tz is None else time.tz_localize(None)).to_numpy())


def from_wall_clock(days: Ints, clock: Any, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Labels in the zone and unit of `like`, from day numbers and times of day."""
    dates = days.astype("M8[D]")
    if dates.size and dates.max() > _LAST_DAY:
        raise OverflowError("date after the year 9999")
    naive = pd.DatetimeIndex(dates.astype("M8[s]")).as_unit(like.unit) + clock
    return pd.DatetimeIndex(in_zone(naive, like.tz))


def in_zone(moments: Any, zone: Any) -> Any:
    """The same instants in a zone; if either lacks a zone, the same times on the clock.

    A time that the clock shows twice is the first, and one that it skips is the next that it shows.
    """
    if moments.tz is None or zone is None:
        first = np.ones(len(moments), dtype=bool) if isinstance(moments, pd.Index) else True
        return moments.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return moments.tz_convert(zone)


def weekday(days: Ints) -> Ints:
    """Monday is 0."""
    return (days + 3) % 7


def find_grid(time: pd.Index) -> Grid | None:
    """The grid of rising, distinct labels, or None if they lie on none."""
    if len(time) == 0:
        return None
    if isinstance(time, pd.DatetimeIndex):
        return _date_grid(time)
    if isinstance(time, pd.PeriodIndex):
        return _period_grid(time)
    if isinstance(time, pd.TimedeltaIndex):
        unit = f"m8[{time.unit}]"
        return _even_grid(ticks(time), lambda values: pd.Index(values.astype(unit)))
    if isinstance(time, pd.RangeIndex) and time.step > 0:
        start, step = time.start, time.step
        return Grid(np.arange(len(time)), lambda places: pd.Index(start + step * places))
    if time.dtype.kind in "iu":
        return _even_grid(time.to_numpy(np.int64), pd.Index, lone_step=1)
    if time.dtype.kind == "f":
        return _float_grid(time.to_numpy(np.float64))
    return None


def _even_grid(
    values: Ints, label: Labeller, lone_step: int = 0, months: bool = False, end: bool = False
) -> Grid | None:
    """The grid whose step is the smallest distance between `values`."""
    steps = np.diff(values)
    step = int(steps.min()) if steps.size else lone_step
    if step <= 0:
        return None
    if steps.size and steps.max() > step:
        usual = np.median(steps)
        # One stray label among weekly ones must not turn them into days.
        stray = usual > step and np.mean(steps == usual) > 0.8 and (steps % usual).any()
        if stray or (steps % step).any():
            return None
    start = int(values[0])
    return Grid((values - start) // step, lambda at: label(start + step * at), step * months, end)


def _float_grid(values: NDArray[np.float64]) -> Grid | None:
    """Floats may be rounded, as the fractional years that R prints."""
    steps = np.diff(values)
    if not steps.size or not np.isfinite(values).all() or steps.min() <= 0:
        return None
    multiples = np.rint(steps / steps[steps < 1.5 * steps.min()].mean())
    if multiples.sum() > 2**53:
        return None
    places = np.concatenate([[0], np.cumsum(multiples)]).astype(np.int64)
    step = (values[-1] - values[0]) / places[-1]
    if np.abs(values[0] + step * places - values).max() > _FLOAT_TOLERANCE * step:
        return None
    digits = 9 - int(np.floor(np.log10(step)))
    return Grid(places, lambda at: pd.Index(np.round(values[0] + step * at, digits)))


def _period_grid(time: pd.PeriodIndex) -> Grid | None:
    def label(ordinals: Ints) -> pd.Index:
        return pd.PeriodIndex.from_ordinals(ordinals, freq=time.freqstr)

    if time.freqstr == "D":
        return _day_grid(ticks(time), label, lone_step=1)
    return _even_grid(ticks(time), label, lone_step=time.freq.n if time.freq else 1)


def _date_grid(time: pd.DatetimeIndex) -> Grid | None:
    wall = wall_clock(time)
    dates = wall.astype("M8[D]")
    days, clocks = dates.astype(np.int64), wall - dates
    clock = clocks.min()

    def on_days(numbers: Ints) -> pd.Index:
        return from_wall_clock(numbers, clock, time)

    # Where clocks change at midnight, that day's label is an hour late.
    daily = clocks.max() == clock or (time.tz is not None and on_days(days).equals(time))
    declared = time.freq
    by_months = _month_grid(days, on_days) if daily else None
    if declared is not None and declared.n > 0:
        if isinstance(declared, pd.offsets.Tick | pd.offsets.Day | pd.offsets.Week):
            by_months = None
        if by_months is None:
            return _offset_grid(time, declared)
        return _offset_grid(time, declared, by_months.months, by_months.closing)
    grids = [by_months, _day_grid(days, on_days)] if daily else _clock_grids(time, wall)
    best = min(filter(None, grids), key=lambda grid: grid.size, default=None)
    if daily and len(time) > 3 and (best is None or not best.complete):
        offset = _named_offset(pd.DatetimeIndex(wall))
        if offset is not None:
            return _offset_grid(time, offset)
    return best


def _named_offset(time: pd.DatetimeIndex) -> Any:
    """A rarer pandas frequency that these dates follow, such as twice a month; or None."""
    # `infer_freq`, and adding an offset to a whole index, may warn; threads cannot silence that.
    inferred = pd.DatetimeIndex(time, freq="infer").freq
    for offset in filter(None, [pd.offsets.SemiMonthBegin(), pd.offsets.SemiMonthEnd(), inferred]):
        if all(one + offset == following for one, following in itertools.pairwise(time)):
            return offset
    return None


def _offset_grid(time: pd.DatetimeIndex, offset: Any, months: int = 0, end: bool = False) -> Grid:
    """The complete grid of a pandas frequency."""
    by_calendar = isinstance(offset, pd.offsets.Day) or not isinstance(offset, pd.offsets.Tick)

    def labels(places: Ints) -> pd.Index:
        first = min(int(places.min()), len(time) - 1)
        start = time[first].tz_localize(None) if by_calendar else time[first]
        periods = int(places.max()) - first + 1
        run = pd.date_range(start, periods=periods, freq=offset, unit=time.unit)
        if len(run) < periods or run[-1].year > 9999:
            raise OverflowError("date after the year 9999")
        return pd.Index(in_zone(run, time.tz)[places - first])

    return Grid(np.arange(len(time)), labels, months, end)


def _first_day(months: Ints) -> Ints:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _month_grid(days: Ints, label: Labeller) -> Grid | None:
    if len(days) < 2 or np.diff(days).min() < 26:
        return None
    months = days.astype("M8[D]").astype("M8[M]").astype(np.int64)
    day = int((days - _first_day(months)).max())

    def last_day(months: Ints) -> Ints:
        return _first_day(months + 1) - 1

    def working(days: Ints, roll: Any) -> Ints:
        return np.asarray(np.busday_offset(days.astype("M8[D]"), 0, roll), dtype=np.int64)

    rules: list[tuple[Callable[[Ints], Ints], bool]] = [
        (last_day, True),
        (lambda months: np.minimum(_first_day(months) + day, last_day(months)), False),
        (lambda months: working(_first_day(months), "forward"), False),
        (lambda months: working(last_day(months), "backward"), True),
    ]
    fitting = next((entry for entry in rules if (entry[0](months) == days).all()), None)
    if fitting is None:
        return None
    rule, closing = fitting
    return _even_grid(months, lambda numbers: label(rule(numbers)), months=True, end=closing)


def _day_grid(days: Ints, label: Labeller, lone_step: int = 0) -> Grid | None:
    grid = _even_grid(days, label, lone_step)
    if (grid and grid.complete and len(days) > 2) or len(days) < 2 or weekday(days).max() > 4:
        return grid
    working_days = (days + 3) // 7 * 5 + weekday(days)
    if np.diff(working_days).min() != 1 or days[-1] - days[0] == working_days[-1] - working_days[0]:
        return grid
    return _even_grid(working_days, lambda numbers: label(numbers // 5 * 7 + numbers % 5 - 3))


def _clock_grids(time: pd.DatetimeIndex, wall: NDArray[np.datetime64]) -> list[Grid | None]:
    """Steps of equal duration, and steps that are equal on the local clock."""

    def elapsed(values: Ints) -> pd.Index:
        if (values < ticks(time)[0]).any():
            raise OverflowError("date out of range")
        labels = pd.DatetimeIndex(values.astype(wall.dtype))
        return labels if time.tz is None else labels.tz_localize("UTC").tz_convert(time.tz)

    def local(values: Ints) -> pd.Index:
        moments = values.astype(wall.dtype)
        dates = moments.astype("M8[D]")
        return from_wall_clock(dates.astype(np.int64), moments - dates, time)

    grids = [_even_grid(ticks(time), elapsed)]
    if time.tz is not None:
        grids.append(_even_grid(wall.astype(np.int64), local))
    return grids

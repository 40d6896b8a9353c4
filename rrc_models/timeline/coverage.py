"""The step of time labels, and whether they cover the periods to which they are summed."""

from typing import Any

import numpy as np
import pandas as pd

from rrc_models.support import InputError, option, show
from rrc_models.timeline.clock import clock_of, days_covered
from rrc_models.timeline.grid import Grid, find_grid, is_dated

_SECOND, _HOUR, _DAY, _WEEK = (pd.Timedelta(1, unit) for unit in ("s", "h", "D", "W"))
_UNITS = {"week": _WEEK, "day": _DAY, "hour": _HOUR, "minute": _HOUR / 60, "second": _SECOND}
_MONTHS = {1: "months", 3: "quarters", 12: "years"}
_LEAST_LABELS = 4  # Fewer dates, days or weeks apart, may be evenly spaced by chance.
_FIRST_LABELS = 1000  # Their least distance shows at once that a long log is far from dense.
_LIKE_STRETCHES = 4  # So many weeks or days show what a stretch of time usually holds.
_LEAST_EVENTS = 7  # Where so many events are usual, there is none once in a thousand times.


def as_instants(time: pd.Index) -> pd.Index:
    return time.to_timestamp() if isinstance(time, pd.PeriodIndex) else time


def step_name(time: pd.Index) -> str:
    """The steps of rising labels in words, such as "weeks" or "steps of 15 minutes"."""
    if not is_dated(time) or len(time) < 2:
        return "steps"
    time = as_instants(time)
    clock = clock_of(time[: _LEAST_LABELS * 7])
    if clock.months:
        return _MONTHS.get(clock.months, f"steps of {clock.months} months")
    step = pd.Timedelta(days=clock.step).round("ms")
    if step == _DAY and len(time) > 5 and time.day_of_week.max() < 5:
        return "working days"
    unit = next((x for x, size in _UNITS.items() if step >= size and not step % size), "second")
    return f"{unit}s" if step == _UNITS[unit] else f"steps of {step / _UNITS[unit]:g} {unit}s"


def distinct_times(time: pd.Index) -> pd.Index:
    """Labels in order and each once. For a long log, sorting is quicker than hashing."""
    time = time if time.is_monotonic_increasing else time.sort_values()
    return time[np.append(True, time[1:] != time[:-1])]


def dense_grid(time: pd.Index) -> Grid | None:
    """The grid of rising, distinct labels, if they fill at least half of it."""
    head = time[:_FIRST_LABELS]
    long = isinstance(time, pd.DatetimeIndex) and len(time) > _FIRST_LABELS
    if long and (time[-1] - time[0]) / (head[1:] - head[:-1]).min() > 4 * len(time):
        return None
    grid = find_grid(time)
    if grid is None or grid.size > 2 * len(time):
        return None
    few = len(time) < _LEAST_LABELS and isinstance(time, pd.DatetimeIndex) and not grid.months
    return None if few and (time[1:] - time[:-1]).min() != _DAY else grid


def partial_periods(time: pd.Index, edges: pd.Index, is_log: bool, weeks: str) -> list[int]:
    """The first and the last period between the `edges`, if rows cover them only in part.

    Raises
    ------
    InputError
        If a row stands for a span of time that lies in several periods.
    """
    first, last = _covers_ends(time, edges, is_log, weeks)
    return sorted({*([] if first else [0]), *([] if last else [len(edges) - 2])})


def _covers_ends(time: pd.Index, edges: pd.Index, is_log: bool, weeks: str) -> tuple[bool, bool]:
    labels = distinct_times(time)
    time, grid = as_instants(labels), dense_grid(labels)
    step = (time[1:] - time[:-1]).min() if grid and len(time) > 1 else None
    if not isinstance(time, pd.DatetimeIndex):
        if step is None:
            return True, True
        _refuse_split(time, time, time + step, edges)
        return bool(time[0] - step < edges[0]), bool(time[-1] + step >= edges[-1])
    time, edges = time.tz_localize(None), edges.tz_localize(None)
    if step is not None and step >= _WEEK - _HOUR:
        starts, ends = map(pd.DatetimeIndex, days_covered(clock_of(labels), weeks))
        _refuse_split(time, starts, ends, edges)
        return bool(starts[0] <= edges[0]), bool(ends[-1] >= edges[-1])
    if time.is_normalized and len(time) > 1:
        _refuse_split(time, time, time + _DAY, edges)
    elif step is not None and not is_log and step > (edges[1:] - edges[:-1]).max() + _HOUR:
        _refuse_split(time, time, time + step, edges)
    # In counts per step one absent label shows; events can pause by chance.
    steady = step is not None and (not is_log or step >= _HOUR)
    least = 0.5 if steady else _LEAST_EVENTS
    length: Any = step if steady else _DAY if time.is_normalized else pd.Timedelta(1, time.unit)
    before = _usual_labels(time, edges[0], time[0], later=True)
    return before < least, _usual_labels(time, time[-1] + length, edges[-1], later=False) < least


def _refuse_split(time: pd.Index, starts: pd.Index, ends: pd.Index, edges: pd.Index) -> None:
    split = edges.searchsorted(starts, "right") != edges.searchsorted(ends, "left")
    if split.any():
        row = int(split.argmax())
        raise InputError(
            f"The row of {show(time[row])} stands for the time from {show(starts[row])} until "
            f"{show(ends[row])}, which lies in more than one period. Set {option('every')} to a "
            'period that holds whole rows; "W-SUN" is a week from Sunday.'
        )


def _usual_labels(time: pd.Index, start: pd.Timestamp, end: pd.Timestamp, later: bool) -> float:
    """How many labels a stretch without any would have had, going by the weeks or days next to it.

    So a night or a Sunday on which a shop is always closed lacks nothing.
    """
    if end <= start:
        return 0.0
    for cycle in (_WEEK, _DAY):
        shift = -((start - end) // cycle) * cycle * (1 if later else -1)
        stretches = [(start + k * shift, end + k * shift) for k in range(1, _LIKE_STRETCHES + 1)]
        inside = [(a, b) for a, b in stretches if time[0] <= a and b <= time[-1]]
        if inside:
            return float(np.mean([time.searchsorted(b) - time.searchsorted(a) for a, b in inside]))
    span = time[-1] - time[0]
    return float((len(time) - 1) * ((end - start) / span)) if span else 0.0

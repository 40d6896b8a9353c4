"""The steps in which events and their reports fall.

The past is cut as the present is. If now is a Wednesday and the steps are weeks, then a week's
delay 0 is what was in by its Wednesday. So a step that is not over yet is like those before it.
"""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rrc_models.counts.events import count_events
from rrc_models.support import InputError, Ints, option, real, show
from rrc_models.timeline.grid import find_grid, in_zone, is_numeric
from rrc_models.timeline.stepping import as_moment

_DAY, _TICK = pd.Timedelta(days=1), pd.Timedelta(microseconds=1)
_MOST_STEPS = 1_000_000
_MOST_EMPTY = 20  # steps of under a day for each that has an event; more are instants, not steps


class Steps(NamedTuple):
    """The labels of all steps until now, and the position of each row's event and report."""

    time: pd.Index
    times: Ints
    reports: Ints


def instants(times: pd.Index, like: pd.Index) -> Any:
    """Return times that can be compared with `like`. A period stands for its start."""
    if is_numeric(times) != is_numeric(like):
        raise InputError(
            f"The events have times such as {show(like[0])}, and the reports such as "
            f"{show(times[0])}. Give both as dates, or both as numbers. If you have delays, add "
            "them to the events' times."
        )
    if is_numeric(times):
        return times
    dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    return in_zone(dates, getattr(like, "tz", None)).as_unit("us")


def _wall(moments: Any) -> Any:
    return moments.tz_localize(None)


def _end_of_day(moment: pd.Timestamp) -> Any:
    return in_zone(_wall(moment).normalize() + _DAY - _TICK, moment.tz)


def last_moment(now: Any, reports: Any, weeks: str) -> Any:
    """Return the last instant whose reports count. A bare date stands for its whole day."""
    if now is None:
        return reports.max()
    if is_numeric(reports):
        return real("now, like the table's times,", now)
    moment = as_moment(now, reports.tz, weeks)
    is_bare = type(now) is datetime.date or (isinstance(now, str) and ":" not in now)
    return _end_of_day(moment) if is_bare else moment


def refuse_early_reports(events: Any, reports: Any, rows: pd.Index) -> None:
    """A report that has only its date may be of an event at any time of that day."""
    early = np.asarray(reports < events)
    if early.any() and not is_numeric(events):
        early &= np.asarray(_wall(reports) != _wall(events).normalize())
    if early.any():
        row = int(early.argmax())
        raise InputError(
            f"Row {rows[row]} was reported on {show(reports[row])}, before its event on "
            f"{show(events[row])}; {early.sum():,} of {len(early):,} rows are so. Correct or drop "
            f"them, or check that {option('time')} and {option('reported')} are not swapped."
        )


def _are_scattered_days(times: Any) -> bool:
    """Whether these are the dates of rare events, and not weeks or months with a slip."""
    if is_numeric(times) or len(times) < 3 or not _wall(times).is_normalized:
        return False
    return bool(pd.Series(np.diff(_wall(times))).value_counts(normalize=True).max() <= 0.5)


def _own_steps(events: Any, end: Any) -> pd.Index:
    """Return the even steps on which the events lie, as far as `end`."""
    distinct = events.unique().sort_values()
    distinct = distinct if is_numeric(distinct) else pd.DatetimeIndex(distinct, freq=None)
    grid = find_grid(distinct)
    if grid is None and _are_scattered_days(distinct):
        distinct = pd.date_range(distinct[0], distinct[-1])
        grid = find_grid(distinct)
    if grid is not None and len(distinct) > 1:
        step = (distinct[-1] - distinct[0]) / (grid.size - 1)
        more = int((end - distinct[-1]) / step * 1.1) + 7  # Months and business days are uneven.
        are_instants = not is_numeric(distinct) and step < _DAY / 2
        are_instants = are_instants and grid.size > _MOST_EMPTY * len(distinct)
        if grid.size + more <= _MOST_STEPS and not are_instants:
            labels = grid.labels(np.arange(grid.size + more))
            return labels[labels <= end]
    raise InputError(
        f"The events' times, from {show(distinct[0])} to {show(distinct[-1])}, show no even step "
        f"that reaches {show(end)}. Say by which to count them, as {option('every', 'D')}."
    )


def steps_until(now: Any, events: Any, reports: Any, every: Any, whole_day: bool) -> Steps:
    """Place events and reports, none of which is after `now`. With `whole_day`, daily and longer
    steps take the day of `now` to be over."""
    end = max(now, events.max())
    if every is None:
        time = _own_steps(events, end)
    else:
        time = count_events(pd.Index([events.min(), end]), every).get_index("time")
    time = time if is_numeric(time) else pd.DatetimeIndex(time).as_unit("us")
    times = time.searchsorted(events, side="right") - 1
    opening = time
    if not is_numeric(time) and (np.diff(_wall(time)) >= _DAY).all():  # Clocks may change.
        opening, reports, now = _wall(time), _wall(reports), _wall(now)
        now = _end_of_day(now) if whole_day else now
    cuts = opening + (now - opening[-1])
    if not is_numeric(time):  # The 31st day of a short month is its last.
        cuts = pd.Index(np.minimum(cuts[:-1], opening[1:] - _TICK)).append(cuts[-1:])
    slack = 1e-9 * np.ptp(cuts) if cuts.dtype.kind == "f" else cuts[0] - cuts[0]
    placed = (cuts + slack).searchsorted(reports).clip(times, len(time) - 1)
    return Steps(time, np.asarray(times, np.int64), np.asarray(placed, np.int64))

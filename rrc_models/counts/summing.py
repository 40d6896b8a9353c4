"""Rows laid out by series and time, and with `every=` summed to a period."""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.gaps import check_present, regularise, spread
from rrc_models.counts.panel import Reading, Source
from rrc_models.counts.series_keys import places_in_series
from rrc_models.counts.values import check_shape
from rrc_models.support import Floats, InputError, Ints, option, show, show_some, warn
from rrc_models.timeline.coverage import as_instants, dense_grid, partial_periods, step_name
from rrc_models.timeline.grid import in_zone, is_dated, is_numeric

_STARTS = {"W": "W-MON", "M": "MS", "ME": "MS", "Q": "QS", "QE": "QS", "Y": "YS", "YE": "YS"}
_STARTS |= {"A": "YS", "H": "h", "T": "min", "d": "D", "w": "W-MON"}
_STARTS |= {"hour": "h", "day": "D", "week": "W-MON", "month": "MS", "quarter": "QS", "year": "YS"}
_DAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_OFFSETS = pd.offsets
_OPENING = (_OFFSETS.Day, _OFFSETS.Week, _OFFSETS.BusinessDay, _OFFSETS.SemiMonthBegin)
_MONTHLY = (_OFFSETS.MonthBegin, _OFFSETS.QuarterBegin, _OFFSETS.YearBegin)
_TOO_MANY = "Use a longer period, or a shorter span of time."
_FIRST_ROWS = 100_000
_LEAST_RISES = 20  # Counts that rise so often and never fall are no counts per step.


def is_dense(owner: Ints, moments: Ints) -> bool:
    """Whether series have several rows each, and at half of the times that they span."""
    ends = pd.Series(moments).groupby(owner).agg(["min", "max"])
    spanned = (ends["max"] - ends["min"] + 1).sum()
    return bool(spanned <= 2 * len(owner) and 2 * len(ends) <= len(owner))


def has_one_row_a_time(time: pd.Index, owner: Ints) -> bool:
    """Whether no series has a time twice. Where one has, the first rows mostly show it."""
    if len(time) > _FIRST_ROWS and not has_one_row_a_time(time[:_FIRST_ROWS], owner[:_FIRST_ROWS]):
        return False
    moments, distinct = pd.factorize(time, use_na_sentinel=False)
    return bool(pd.Index(owner * len(distinct) + moments).is_unique)


def is_regular(time: pd.Index | None, owner: Ints) -> bool:
    """Whether rows are counts per step, in which a hole needs `gaps=`, and not a log of events."""
    if time is None or time.hasnans or not (is_dated(time) or is_numeric(time)):
        return True
    if not has_one_row_a_time(time, owner):
        return False
    moments, distinct = pd.factorize(time, sort=True)
    return dense_grid(distinct) is not None and is_dense(owner, moments)


def lay_out(values: Any, time: pd.Index, source: Source, reading: Reading) -> tuple[Any, pd.Index]:
    """A source's values as (series, time), with its holes settled and its rows summed."""
    owner, is_log, given = source.owner, source.is_log, len(time) * len(values)
    if is_log is None and reading.every is not None:
        is_log = not is_regular(time, np.zeros(len(time), int))
    if not is_log:
        gaps = reading.gaps or source.time_attrs.get("gaps")
        if owner is None or source.series is None:
            values, time = regularise(values, time, gaps)
        else:
            steps = places_in_series(owner) if source.time is None else time
            (values, time), owner = spread(values[0], steps, owner, source.series, gaps), None
        if (absent := len(time) * len(values) - given) and gaps in ("zero", "missing"):
            reading.notes.append(f"filled {absent:,} of the counts as {gaps}")
    if reading.every is None:
        return values, time
    owner = np.arange(len(values))[:, None] if owner is None else owner
    return _summed(np.asarray(values, float), time, owner, bool(is_log), reading)


def period_rule(every: Any, weeks: str) -> Any:
    """The period of `every=`. Plain weeks follow the calendar of `weeks`."""
    if isinstance(every, str) and (day := every.upper().removeprefix("W-")) in _DAYS[1:-1]:
        ending = option("every", f"W-{_DAYS[_DAYS.index(day) + 1]}")
        warn(
            f"The weeks of {option('every', every)} begin on that day, whereas pandas' end on it. "
            f"For weeks that end on it, give {ending}.",
            UserWarning,
        )
    return "W-SUN" if weeks == "mmwr" and every in ("W", "w", "week") else every


def week_attrs(every: Any, weeks: str) -> dict[str, str]:
    """The attribute of a time axis whose Sundays open their weeks, and do not end them."""
    from_sunday = weeks == "mmwr" or (isinstance(every, str) and every.upper() == "W-SUN")
    return {"weeks": "mmwr"} if from_sunday else {}


def periods_of(time: pd.Index, series: int, reading: Reading) -> tuple[Ints, pd.Index]:
    """Each row's period, and the periods' edges."""
    check_present(time)
    every = reading.every
    if not is_dated(time) and (isinstance(every, str) or not is_numeric(time)):
        raise InputError(f"{option('every', every)} needs dates. Name them with {option('time')}.")
    time = as_instants(time)
    edges = period_edges(time.min(), time.max(), period_rule(every, reading.weeks), series, "every")
    if time.is_monotonic_increasing:  # Then far fewer need to be searched for.
        return np.repeat(np.arange(len(edges) - 1), np.diff(time.searchsorted(edges))), edges
    return edges.searchsorted(time, "right") - 1, edges


def _summed(
    values: Floats, time: pd.Index, owner: Ints, is_log: bool, reading: Reading
) -> tuple[Floats, pd.Index]:
    places, edges = periods_of(time, series := int(owner.max()) + 1, reading)
    partial = partial_periods(time, edges, is_log, reading.weeks)
    sums = tally(owner, places, (series, len(edges) - 1), values)
    rows = tally(owner, places, sums.shape)
    reading.notes.append(f"summed {values.size:,} values to {step_name(edges)}")
    steps = np.diff(values[:0] if is_log else values)
    if (steps > 0).sum() >= _LEAST_RISES * (1 + (steps < 0).sum()):
        warn("The counts that were summed look like running totals.", UserWarning)
    keep: Any = rows.any(axis=0) | (is_log and reading.gaps != "ignore")
    if (empty := (rows == 0) & keep).any():
        sums[empty] = np.nan if reading.gaps == "missing" else 0
        reading.notes.append(f"filled {empty.sum():,} of the counts as {reading.gaps or 'zero'}")
    if partial:
        keep[partial] = reading.partial == "keep"
        action, periods = "kept" if keep[partial[0]] else "dropped", show_some(edges[partial])
        reading.notes.append(f"{action} {periods}, which the rows cover only in part")
    if not keep.any():
        raise InputError(
            f"The rows, from {show(time.min())} to {show(time.max())}, cover no whole period. Give "
            f"a shorter one in {option('every')}, or {option('partial', 'keep')}."
        )
    return sums[:, keep], edges[:-1][keep]


def period_edges(first: Any, last: Any, freq: Any, rows: int, name: str) -> pd.Index:
    """The starts of the periods from `first` to `last` and the end, for the argument `name`.

    `pd.Grouper` closes weeks and months on the right, cannot span `first` to `last` or take plain
    numbers, and allocates before a size can be checked.
    """
    if isinstance(first, pd.Timestamp):
        edges = _date_edges(first, last, period_offset(freq, name), rows)
    else:
        edges = _number_edges(first, last, freq, rows, name)
    return edges[: int((edges <= last).sum()) + 1]


def tally(owner: Ints, places: Ints, shape: tuple[int, int], values: Any = None) -> Floats:
    """The sum of the values, or their number, for each series and period."""
    cells, weights = (owner * shape[1] + places).ravel(), None if values is None else values.ravel()
    return np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape).astype(float)


def _number_edges(first: Any, last: Any, width: Any, rows: int, name: str) -> pd.Index:
    if not isinstance(width, numbers.Real) or not 0 < float(width) < np.inf:
        raise InputError(
            f"The times are numbers, so {name} must be a positive width, not {show(width)}. "
            "For a calendar period, convert them with pandas.to_datetime."
        )
    periods = int(min((float(last) - float(first)) / float(width), 1e18)) + 1
    check_shape(rows, periods, _TOO_MANY)
    edges = (first // width + np.arange(-1, periods + 3)) * width
    if edges.dtype.kind == "f":
        edges = edges.round(12 - int(np.floor(np.log10(float(width)))))
    return pd.Index(edges[int((edges <= first).sum()) - 1 :])


def period_offset(freq: Any, name: str) -> Any:
    """The pandas offset between the starts of periods, for the argument `name`."""
    alias = freq
    if isinstance(freq, str):
        alias = re.sub(r"[A-Za-z-]+$", lambda unit: _STARTS.get(unit[0], unit[0]), freq)
    try:
        offset = pd.tseries.frequencies.to_offset(alias)
    except (TypeError, ValueError):
        offset = None
    if not isinstance(offset, (_OFFSETS.Tick, *_OPENING, *_MONTHLY)) or offset.n < 1:
        raise InputError(
            f'{name} is {show(freq)}, which is no period to count by. Use one such as "5min", '
            '"h", "D", "W", "M", "Q" or "Y".'
        )
    return offset


def _date_edges(first: pd.Timestamp, last: pd.Timestamp, offset: Any, rows: int) -> pd.Index:
    midnight = first.tz_localize(None).normalize()
    by_calendar = isinstance(offset, (*_OPENING, *_MONTHLY))
    origin = offset.rollback(midnight) if by_calendar else midnight
    step = (origin + offset) - origin
    span = (last.to_pydatetime(warn=False) - first.to_pydatetime(warn=False)).total_seconds()
    check_shape(rows, int(span / max(step.total_seconds(), 1e-9)) + 1, _TOO_MANY)
    if by_calendar:
        edges = pd.date_range(origin, last.tz_localize(None).normalize() + 2 * offset, freq=offset)
        return pd.Index(in_zone(edges, first.tz))
    origin = in_zone(origin, first.tz)
    return pd.date_range(origin + (first - origin) // step * step, last + step, freq=offset)

"""From the times of single events to counts per period.

`pd.Grouper` closes weeks and months on the right, cannot span `start` to `end` or take plain
numbers, and allocates before a size can be checked. So the edges are ours, and `pd.cut` bins.
"""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import as_counts
from rrc_models.counts.other_tables import to_pandas
from rrc_models.counts.series_keys import describe, first_rows, series_of
from rrc_models.counts.values import check_shape
from rrc_models.support import InputError, show
from rrc_models.timeline.dates import as_labels
from rrc_models.timeline.grid import in_zone

_STARTS = {"W": "W-MON", "M": "MS", "ME": "MS", "Q": "QS", "QE": "QS", "Y": "YS", "YE": "YS"}
_STARTS |= {"A": "YS", "H": "h", "T": "min", "d": "D", "w": "W-MON"}
_OFFSETS = pd.offsets
_OPENING = (_OFFSETS.Day, _OFFSETS.Week, _OFFSETS.BusinessDay, _OFFSETS.SemiMonthBegin)
_MONTHLY = (_OFFSETS.MonthBegin, _OFFSETS.QuarterBegin, _OFFSETS.YearBegin)
_TOO_MANY = "Use a longer period, or narrow the span with start= and end=."


def count_events(
    times: object,
    freq: str | float | pd.offsets.BaseOffset,
    *,
    series: object = None,
    start: object = None,
    end: object = None,
    dayfirst: bool | None = None,
) -> xr.DataArray:
    """Count events per period, with zeros for the periods that have none.

    Parameters
    ----------
    times : sequence of dates, text or numbers
        When each event happened, in any order.
    freq : str or number
        The period: a pandas frequency such as "5min", "h", "D", "W", "M", "Q" or "Y", or a width
        if the times are numbers. Weeks begin on Monday, and with "W-SUN" on Sunday.
    series : sequence or table, optional
        For each event, the series to which it belongs; or several columns of keys.
    start, end : date or number, optional
        Times in the first and the last period; by default the first and the last event. Events
        outside these periods are left out. An `end` written as a day includes that whole day.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.

    Returns
    -------
    xarray.DataArray
        Counts along (time) or (series, time), each period labelled by its start.

    Examples
    --------
    >>> count_events(["2024-01-01 09:30", "2024-01-01 17:00", "2024-01-03 08:15"], "D").values
    array([2., 0., 1.])
    """
    events = _moments(to_pandas(times), "times", dayfirst)
    if not len(events) and (start is None or end is None):
        raise InputError("There are no events. Give start= and end= to get a series of zeros.")
    first = events.min() if start is None else _bound(start, "start", events, dayfirst)
    last = events.max() if end is None else _bound(end, "end", events, dayfirst)
    if last < first:
        raise InputError(f"The end, {show(last)}, is before the start, {show(first)}. Swap them.")
    owner, coords = _owners(series, len(events))
    rows = len(coords["series"][1]) if coords else 1
    if isinstance(first, pd.Timestamp):
        edges = _date_edges(first, last, freq, rows)
    else:
        edges = _number_edges(first, last, freq, rows)
    edges = edges[: int((edges <= last).sum()) + 1]
    periods = len(edges) - 1
    places = pd.cut(events, edges, right=False, labels=False) if len(events) else np.empty(0)
    inside = ~np.isnan(places)
    cells = owner[inside] * periods + np.asarray(places)[inside].astype(np.int64)
    counts = np.bincount(cells, minlength=rows * periods).reshape(rows, periods)
    array = xr.DataArray(counts, {"time": edges[:-1]}, ("series", "time"), "events")
    return as_counts(array.assign_coords(coords) if coords else array[0])


def _moments(times: Any, what: str, dayfirst: bool | None) -> pd.Index:
    if not pd.api.types.is_list_like(times) or getattr(times, "ndim", 1) != 1:
        raise InputError(
            f"{what} must be one list or column of times, not a {type(times).__name__}."
        )
    index = times.to_index() if isinstance(times, xr.DataArray) else times
    moments = as_labels(pd.Index(index if hasattr(index, "dtype") else list(index)), dayfirst)
    if isinstance(moments, pd.PeriodIndex):
        moments = moments.to_timestamp()
    if len(moments) and moments.dtype.kind not in "Miuf":
        raise InputError(f"{show(moments[0])} in {what} is no date or number. Write 2024-01-31.")
    bad = ~np.isfinite(moments.to_numpy()) if moments.dtype.kind == "f" else moments.isna()
    if bad.any():
        raise InputError(
            f"The time at position {int(bad.argmax())} of {what} is missing or infinite. Drop it."
        )
    return moments.rename(None)


def _bound(value: Any, what: str, events: pd.Index, dayfirst: bool | None) -> Any:
    moment = _moments([value], what, dayfirst)[0]
    dated = isinstance(moment, pd.Timestamp)
    if len(events) and dated != isinstance(events, pd.DatetimeIndex):
        raise InputError(
            f"{what} is {show(value)}, unlike the events. Give both as dates or numbers."
        )
    if not dated:
        return moment
    if what == "end" and ":" not in str(value):
        moment += pd.Timedelta(days=1) - pd.Timedelta(microseconds=1)
    return in_zone(moment, getattr(events, "tz", moment.tz))


def _owners(series: Any, events: int) -> tuple[Any, dict[str, Any]]:
    """Each event's series, in the order of their keys, and the coordinates along `series`."""
    if series is None:
        return np.zeros(events, dtype=np.int64), {}
    series = to_pandas(series)
    if not pd.api.types.is_list_like(series) or len(series) != events:
        raise InputError(f"series must be a list with one name for each of the {events:,} events.")
    listed = isinstance(series, pd.DataFrame)
    keys = series if listed else pd.DataFrame({"series": np.asarray(series, dtype=object)})
    blank = keys.isna().all(axis=1).to_numpy()
    if blank.any():
        raise InputError(
            f"The series at position {int(blank.argmax())} is missing. Name or drop it."
        )
    owner, names = series_of(keys)
    order = names.argsort()
    described = describe(keys.iloc[first_rows(owner)[order]], list(keys.columns), listed)
    coords = {"series": ("series", names[order], described["series_attrs"]), **described["about"]}
    return order.argsort()[owner], coords


def _number_edges(first: Any, last: Any, width: Any, rows: int) -> pd.Index:
    if not isinstance(width, numbers.Real) or not 0 < float(width) < np.inf:
        raise InputError(
            f"The times are numbers, so freq must be a positive width, not {show(width)}. "
            "For a calendar period, convert them with pandas.to_datetime."
        )
    periods = int(min((float(last) - float(first)) / float(width), 1e18)) + 1
    check_shape(rows, periods, _TOO_MANY)
    edges = (first // width + np.arange(-1, periods + 3)) * width
    if edges.dtype.kind == "f":
        edges = edges.round(12 - int(np.floor(np.log10(float(width)))))
    return pd.Index(edges[int((edges <= first).sum()) - 1 :])


def _offset(freq: Any) -> Any:
    name = freq
    if isinstance(freq, str):
        name = re.sub(r"[A-Za-z-]+$", lambda unit: _STARTS.get(unit[0], unit[0]), freq)
    try:
        offset = pd.tseries.frequencies.to_offset(name)
    except (TypeError, ValueError):
        offset = None
    if not isinstance(offset, (_OFFSETS.Tick, *_OPENING, *_MONTHLY)) or offset.n < 1:
        raise InputError(
            f'freq is {show(freq)}, which is no period to count by. Use one such as "5min", "h", '
            '"D", "W", "M", "Q" or "Y".'
        )
    return offset


def _date_edges(first: pd.Timestamp, last: pd.Timestamp, freq: Any, rows: int) -> pd.Index:
    offset = _offset(freq)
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

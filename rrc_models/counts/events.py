"""From the times of single events to counts per period."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import as_counts
from rrc_models.counts.gaps import check_present
from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.counts.series_keys import describe, first_rows, series_of
from rrc_models.counts.summing import period_edges, tally
from rrc_models.support import InputError, show
from rrc_models.timeline.dates import as_labels
from rrc_models.timeline.grid import in_zone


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
        Counts along (time) or (series, time), each period labelled by its start. A first or last
        period that the events cover only in part is kept; `as_counts` with `every=` drops it.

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
    edges = period_edges(first, last, freq, rows, "freq")
    places = edges.searchsorted(events, "right") - 1 if len(events) else owner
    inside = (places >= 0) & (places < len(edges) - 1)
    counts = tally(owner[inside], places[inside], (rows, len(edges) - 1))
    array = xr.DataArray(
        counts, {"time": ("time", edges[:-1], {"absent": "zero"})}, ("series", "time"), "events"
    )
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
    check_present(moments.where(abs(moments) < np.inf) if moments.dtype.kind == "f" else moments)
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

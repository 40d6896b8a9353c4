"""Holidays in any form that a user gives them, as the days and the steps on which each falls."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.support import FitWarning, InputError, Mask, show
from rrc_models.timeline import holiday_calendars as calendars
from rrc_models.timeline.clock import Clock, days_covered
from rrc_models.timeline.holiday_days import bounds, covered, is_date
from rrc_models.timeline.holiday_tables import UNNAMED, as_table, table_days

Holidays = str | tuple[str | calendars.Pair, ...]  # one code; or codes, and names with ISO dates
_Entry = str | tuple[Any, Any]  # a code, or a name and anything that `bounds` takes
_APART = np.timedelta64(7, "D")  # Nearer days of one holiday are one occasion.
_YEARLY = 300  # Two days of a holiday that are further apart are its dates in two years.


def _several(value: object) -> bool:
    return pd.api.types.is_list_like(value) and not isinstance(value, Mapping)


def _refuse_two_ends(name: str, cells: Any) -> None:
    if len(cells) == 2 and all(map(is_date, cells)):
        (first, second), (last, _) = bounds(list(cells))
        if first == last and 1 < (second - first).astype(int) < _YEARLY:
            raise InputError(
                f"The holiday {name!r} has the pair {first}, {second}, which may be two days or a "
                "span. Give two days as a plain list, or a span as {'start': ..., 'end': ...}."
            )


def _days_named(name: Any, days: Any, nested: bool = False) -> Iterator[_Entry]:
    """Yield the entries of one holiday in a dict."""
    if isinstance(days, Mapping | pd.DataFrame):
        table = as_table({"name": str(name), **days})
        assert table is not None
        yield from table_days(table)
    elif _several(days):
        if nested or isinstance(days, tuple):
            _refuse_two_ends(name, days)
        for x in days:
            yield from _days_named(name, x, nested=True)
    else:
        yield name, days


def _row(value: Any) -> Iterator[_Entry] | None:
    """Return the entries of (name, days), (date, name) or (name, start, end); else None."""
    if not isinstance(value, tuple | list | np.ndarray) or len(value) not in (2, 3):
        return None
    name, *days = value
    if is_date(name) and len(days) == 1 and isinstance(days[0], str) and not is_date(days[0]):
        return _days_named(days[0], name)
    if is_date(name) and np.ptp(bounds([name])).astype(int) == 0:  # a day, and so no name
        _refuse_two_ends(UNNAMED, value)
        return None
    if not pd.api.types.is_scalar(name):
        return None
    span = {"start": days[0], "end": days[-1]}
    return _days_named(name, days[0] if len(days) == 1 else span)


def _is_saved(value: Any) -> bool:
    """Whether a value is pairs as a spec keeps them, whose names may be any text."""
    return isinstance(value, tuple) and all(
        isinstance(x, tuple) and list(map(type, x)) == [str, str] and is_date(x[1]) for x in value
    )


def _is_by_date(value: Mapping[Any, Any]) -> bool:
    names = (not _several(x) and not is_date(x) for x in value.values())
    return all(map(is_date, value)) and all(names)


def _entries(value: Any) -> Iterator[_Entry]:
    if isinstance(value, str) and value[:1].isalpha() and not is_date(value):
        yield calendars.as_code(value)
    elif _is_saved(value):
        yield from value
    elif calendars.is_calendar(value):
        for found in calendars.read_calendar(value):
            yield from found
    elif (table := as_table(value)) is not None:
        yield from table_days(table)
    elif isinstance(value, Mapping) and _is_by_date(value):
        yield from ((name, day) for day, name in value.items())
    elif isinstance(value, Mapping):
        for name, days in value.items():
            yield from _days_named(name, days)
    elif _several(value):
        for item in value:
            yield from _row(item) or _entries(item)
    else:
        yield UNNAMED, value


def as_holidays(value: Any) -> Holidays | None:
    """Return checked holidays in a form that can be hashed and saved, and that reads as itself."""
    if value is None:
        return None
    entries = list(_entries(value))
    if not entries:
        raise InputError(f"holidays={show(value)} has no dates. Use None for no holidays.")
    codes = sorted({x for x in entries if isinstance(x, str)})
    own = [x for x in entries if not isinstance(x, str)]
    spans = zip((str(name) for name, _ in own), *bounds([day for _, day in own]), strict=True)
    pairs = sorted({pair for span in spans for pair in covered(*span)})
    return codes[0] if len(codes) == 1 and not pairs else (*codes, *pairs)


def _ended(own: Mapping[str, Any], last: np.datetime64) -> Iterator[str]:
    """Say if a user's dates have all ended, and one that recurred is due again by the last day."""
    end = max((days[-1] for days in own.values()), default=last)
    for name, days in own.items():
        gaps = np.diff(days)
        gaps = gaps[gaps >= _APART]
        if len(gaps) and end < days[-1] + np.median(gaps) <= last:
            yield (
                f"Your holidays end on {end}, but {name!r} has come regularly and may be due "
                "again. Days that are not listed count as ordinary: add the later dates."
            )
            return


def _days(entries: Iterable[str | calendars.Pair], clock: Clock) -> dict[str, Any]:
    assert clock.dates is not None
    earliest = clock.dates[0] - pd.Timedelta(days=max(round(clock.step) - 1, 0))
    years, found = range(earliest.year, clock.dates[-1].year + 2), defaultdict(list)
    for entry in entries:
        for name, day in calendars.days_of(entry, years) if isinstance(entry, str) else [entry]:
            found[name].append(day)
    return {name: np.unique(np.array(found[name], "datetime64[D]")) for name in sorted(found)}


def shortfalls(holidays: Holidays, clock: Clock) -> Iterator[str]:
    """Yield a warning for each calendar that does not reach the clock's last time."""
    if clock.dates is None:
        raise InputError("holidays= needs counts with dates. Give them a date index or column.")
    entries = (holidays,) if isinstance(holidays, str) else holidays
    for entry in entries:
        if isinstance(entry, str) and clock.dates[-1].year > calendars.last_year(entry):
            yield (
                f"The holidays package knows {entry!r} only until {calendars.last_year(entry)}, so "
                "later times have none of its holidays. Upgrade it, or add their dates."
            )
    if own := dict.fromkeys(x[0] for x in entries if not isinstance(x, str)):
        days = _days(entries, clock)
        yield from _ended({name: days[name] for name in own}, np.datetime64(clock.dates[-1].date()))


def days_by_name(holidays: Holidays, clock: Clock) -> dict[str, Any]:
    """Return each holiday's days; a country's reach into the year after the clock's last."""
    for message in shortfalls(holidays, clock):
        warnings.warn(message, FitWarning, stacklevel=2)
    return _days((holidays,) if isinstance(holidays, str) else holidays, clock)


def proper_days(holidays: Holidays, clock: Clock) -> dict[str, Any]:
    """Return `days_by_name` without the days that a country gives in place of a holiday."""
    entries = (holidays,) if isinstance(holidays, str) else holidays
    return _days(tuple(f"{x};observed=False" if isinstance(x, str) else x for x in entries), clock)


def steps_with(days: Any, clock: Clock, weeks: str) -> Mask:
    """Return which steps hold one of the days, which are sorted."""
    start, stop = days_covered(clock, weeks)
    return np.asarray(np.searchsorted(days, stop) > np.searchsorted(days, start))

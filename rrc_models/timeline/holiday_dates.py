"""Holidays, from a country's code or a user's table, as the steps on which each falls."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.support import InputError, Mask, show, show_some
from rrc_models.timeline.clock import Clock
from rrc_models.timeline.dates import as_labels

Holidays = str | tuple[tuple[str, str], ...]  # a code, or pairs of a name and an ISO date
_STAND_IN = re.compile(r" \((observed|estimated)[^)]*\)$")
_NAME_COLUMNS, _DATE_COLUMNS = ("holiday", "name", "event"), ("ds", "date", "day", "time")


@functools.lru_cache(maxsize=64)
def _of_country(code: str, years: range) -> tuple[tuple[str, str], ...]:
    import holidays

    country, _, region = code.partition("-")
    try:
        calendar = holidays.country_holidays(country, region or None, years, language="en_US")
    except (NotImplementedError, TypeError):
        raise InputError(
            f"holidays={code!r} is no country that the holidays package knows. Give a code such as "
            "'US', or 'DE-BY' with a region, or a table of names and dates."
        ) from None
    days = ((name, day) for day in sorted(calendar) for name in calendar.get_list(day))
    return tuple((_STAND_IN.sub("", name), day.isoformat()) for name, day in days)


def _columns(table: pd.DataFrame) -> tuple[Any, Any]:
    """Return the names and the dates in a table, which may have either as its index."""
    if not isinstance(table.index, pd.RangeIndex) and (
        table.shape[1] < 2 or table.index.dtype.kind == "M"
    ):
        table = table.reset_index()
    known = {str(name).lower(): name for name in table.columns}
    dated = [x for x in table.columns if table[x].dtype.kind == "M"]
    dates = dated + [known[x] for x in _DATE_COLUMNS if x in known]
    dates += [x for x in table.columns if _are_dates(table[x])]
    others = [x for x in table.columns if x not in dates]
    names = [known[x] for x in _NAME_COLUMNS if x in known] or others
    if not dates or (len(names) > 1 and names is others):
        raise InputError(
            f"A table of holidays needs the columns 'name' and 'date', not "
            f"{show_some(table.columns)}."
        )
    table = table.dropna(subset=names[:1])
    return table[names[0]] if names else ["holiday"] * len(table), table[dates[0]]


def _iso_dates(values: Any) -> list[str]:
    labels = as_labels(pd.Index(list(values)), None)
    labels = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if not isinstance(labels, pd.DatetimeIndex) or labels.hasnans:
        raise InputError(f"Holidays need dates such as 2024-12-25, not {show_some(labels)}.")
    return list(labels.strftime("%Y-%m-%d"))


def _are_dates(values: Iterable[Any]) -> bool:
    try:
        return bool(_iso_dates(values))
    except InputError:
        return False


def _pairs(value: Any) -> tuple[Any, Any]:
    if isinstance(value, pd.Series):
        value = value.rename(value.name or "values").reset_index()
    if hasattr(value, "columns"):
        return _columns(value if isinstance(value, pd.DataFrame) else value.to_pandas())
    if isinstance(value, Mapping) and _are_dates(value):
        return value.values(), value.keys()
    if isinstance(value, Mapping):
        value = [
            (name, x) for name, days in value.items() for x in np.ravel(np.array(days, object))
        ]
    items = list(value) if isinstance(value, Iterable) else [value]
    if all(isinstance(item, tuple | list) and len(item) == 2 for item in items):
        return [item[0] for item in items], [item[1] for item in items]
    return ["holiday"] * len(items), items


def as_holidays(value: Any) -> Holidays | None:
    """Return checked holidays in a form that can be hashed and saved."""
    if value is None:
        return None
    if isinstance(value, str):
        _of_country(value.upper(), range(0))
        return value.upper()
    if hasattr(value, "subdiv") and hasattr(value, "country") and not len(value):
        return as_holidays("-".join(filter(None, [value.country, value.subdiv])))  # still unfilled
    names, days = _pairs(value)
    if not len(days):
        raise InputError(f"holidays={show(value)} has no dates. Use None for no holidays.")
    return tuple(sorted(set(zip(map(str, names), _iso_dates(days), strict=True))))


def days_by_name(holidays: Holidays, clock: Clock) -> dict[str, Any]:
    """Return each holiday's days; a country's reach into the year after the clock's last."""
    if clock.dates is None:
        raise InputError("holidays= needs counts with dates. Give them a date index or column.")
    if isinstance(holidays, str):
        holidays = _of_country(holidays, range(clock.dates[0].year, clock.dates[-1].year + 2))
    found = defaultdict(list)
    for name, day in holidays:
        found[name].append(day)
    return {name: np.unique(np.array(found[name], "datetime64[D]")) for name in sorted(found)}


def steps_with(days: Any, clock: Clock, weeks: str) -> Mask:
    """Return which steps hold one of the days.

    A step starts at its label. But a week that is labelled by a Saturday or a Sunday ends there, as
    pandas' weeks do, unless it is an MMWR week's Sunday.
    """
    assert clock.dates is not None
    start, length = clock.dates.to_numpy("datetime64[D]"), max(round(clock.step), 1)
    if clock.months:
        month = (clock.position.astype(np.int64) * clock.months - 1970 * 12).astype("M8[M]")
        start, stop = month.astype("M8[D]"), (month + clock.months).astype("M8[D]")
    else:
        ends = (5,) if weeks == "mmwr" else (5, 6)
        start -= 6 * (length == 7 and clock.dates[0].day_of_week in ends)
        stop = start + length
    return np.asarray(np.searchsorted(days, stop) > np.searchsorted(days, start))

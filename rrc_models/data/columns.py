"""Finding columns by name, and the columns that hold time."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd

from rrc_models._errors import InputError
from rrc_models.data.calendars import (
    from_year_and_part,
    from_year_month_day,
    plain_name,
    role,
    whole_numbers,
)
from rrc_models.data.dates import Where, clock_times, column_labels, looks_like_clock, mostly
from rrc_models.data.messages import option, show, show_some

_YEAR_WITH = (("month", "day"), ("week",), ("month",), ("quarter",), ("period",), ("day",))


def named(names: Sequence[Hashable], name: Any) -> list[int]:
    """The places of the columns of that name; case and spaces count only to settle a tie."""
    exact = [place for place, own in enumerate(names) if own == name]
    wanted = plain_name(name)
    return exact or [place for place, own in enumerate(names) if plain_name(own) == wanted]


def find(names: Sequence[Hashable], name: Any, argument: str) -> int:
    places = named(names, name)
    if len(places) > 1:
        raise InputError(f"{len(places)} columns are called {show(name)}. Give each its own name.")
    if not places:
        raise InputError(
            f"There is no column {show(name)}. Set {option(argument)} to one of "
            f"{show_some(names, 12)}."
        )
    return places[0]


def is_list(value: object) -> bool:
    return bool(pd.api.types.is_list_like(value))


def find_all(names: Sequence[Hashable], wanted: Any, argument: str) -> list[int]:
    """The places of one name, of a list of them, or of a text such as "year,week"."""
    if isinstance(wanted, str) and not named(names, wanted):
        wanted = wanted.split(",")
    wanted = list(wanted) if is_list(wanted) else [wanted]
    if not wanted:
        raise InputError(f"{option(argument)} is an empty list. Name at least one column.")
    return [find(names, name, argument) for name in wanted]


def find_series(names: Sequence[Hashable], series: Any) -> int | None:
    if series is not None:
        return find(names, series, "series")
    return next(iter(named(names, "unique_id")), None)


def find_time(
    names: Sequence[Hashable], free: Sequence[int], dated: Sequence[int], clocks: Sequence[int]
) -> list[int]:
    """The columns among `free` that make up the time, given those with dates and times of day."""
    roles: dict[str | None, int] = {}
    for place in reversed(free):
        roles[role(names[place])] = place
    dated = [place for place in dated if place in free]
    for place in free:
        if plain_name(names[place]) == "ds":
            return [place]
    if len(dated) > 1:
        raise InputError(
            f"Several columns hold dates: {show_some(names[place] for place in dated)}. "
            f"Choose one with {option('time')}."
        )
    found = list(dated) or ([roles["date"]] if "date" in roles else [])
    if not found and "year" in roles:
        parts = next((parts for parts in _YEAR_WITH if all(p in roles for p in parts)), None)
        found = [roles[part] for part in ("year", *parts)] if parts else []
    if len(found) in (1, 3):
        hours: list[Any] = [place for place in clocks if place in free] or [roles.get("hour")]
        found += [place for place in hours[:1] if place is not None and place not in found]
    alone = ("time", "year", "day", "week", "month", "quarter", "period", "hour")
    return found or [roles[name] for name in alone if name in roles][:1]


def time_labels(columns: list[pd.Index], dayfirst: bool | None, where: Where) -> pd.Index:
    """One label for each row, from a column of time or from several that make it up."""
    if len(columns) == 1:
        return column_labels(columns[0], dayfirst, where)
    if role(columns[1].name) == "year":
        columns = [columns[1], columns[0], *columns[2:]]
    *days, last = columns
    clock = mostly(looks_like_clock, last)
    if clock or role(last.name) == "hour":
        dates = time_labels(days, dayfirst, where)
        if isinstance(dates, pd.DatetimeIndex):
            if clock:
                return dates + clock_times(last, where)
            return dates + pd.to_timedelta(whole_numbers(last, "hour", 0, 24, where), unit="h")
    makers: dict[int, Callable[..., pd.Index]] = {2: from_year_and_part, 3: from_year_month_day}
    if len(columns) not in makers:
        raise InputError(
            f"{option('time')} names {len(columns)} columns. Name one, or year and week, year and "
            "month, year, month and day, or date and time of day."
        )
    return makers[len(columns)](*columns, where)

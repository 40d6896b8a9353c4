"""Finding columns by name, and the times that columns or their names spell."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from rrc_models.support import InputError, option, show, show_some
from rrc_models.timeline.calendars import (
    from_year_and_part,
    from_year_month_day,
    plain_name,
    role,
    whole_numbers,
)
from rrc_models.timeline.dates import (
    DayOrMonthError,
    Where,
    as_labels,
    clock_times,
    column_labels,
    looks_like_clock,
    looks_like_date,
    mostly,
    with_time_of_day,
)
from rrc_models.timeline.grid import find_grid, is_dated

_IN_HEADER: Where = "in the header".format
_YEAR_NAME = re.compile(r"(?:[xy]|yr|year)? ?((?:1[6-9]|2[01])\d\d)(?:\.0)?")
_STEP_NAME = re.compile(r"([^\W\d]+)([ .-]?)(\d{1,9})")
_PACKED_DATE = re.compile(r"x?((?:19|20)\d\d(?:[0-5]\d|[01]\d[0-3]\d))")
_FOOTNOTE = re.compile(r"(?<=\d) ?(?:\*+|[pre]|\([^()]*\)|\[[^][]*\])\Z")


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


def listed(*values: Any) -> list[str]:
    """The items of options that are each absent, one item or a list."""
    given = (value for value in values if value is not None and value is not False)
    nested = (value if is_list(value) else [value] for value in given)
    return [str(item).strip() for items in nested for item in items]


def names_in(value: Any) -> list[str]:
    """The names in an option, which may be written as "a,b"."""
    return [name.strip() for text in listed(value) for name in text.split(",")]


def find_all(names: Sequence[Hashable], wanted: Any, argument: str) -> list[int]:
    """The places of one name, of a list of them, or of a text such as "year,week"."""
    if isinstance(wanted, str) and not named(names, wanted):
        wanted = wanted.split(",")
    wanted = list(wanted) if is_list(wanted) else [wanted]
    if not wanted:
        raise InputError(f"{option(argument)} is an empty list. Name at least one column.")
    return [find(names, name, argument) for name in wanted]


def time_labels(
    columns: list[pd.Index],
    dayfirst: bool | None,
    where: Where,
    weeks: str = "iso",
    gaps: str | None = None,
) -> pd.Index:
    """One label for each row, from a column of time or from several that make it up."""
    if len(columns) == 1:
        return column_labels(columns[0], dayfirst, where, weeks, gaps)
    if role(columns[1].name) == "year":
        columns = [columns[1], columns[0], *columns[2:]]
    *days, last = columns
    clock = mostly(looks_like_clock, last)
    if clock or role(last.name) in ("hour", "time"):
        dates = time_labels(days, dayfirst, where, weeks, gaps)
        if isinstance(dates, pd.DatetimeIndex):
            if clock:
                return with_time_of_day(dates, clock_times(last, where))
            hours = whole_numbers(last, "hour", 0, 24, where)
            return with_time_of_day(dates, pd.to_timedelta(hours, unit="h"))
    if len(columns) == 2:
        return from_year_and_part(columns[0], columns[1], where, weeks, gaps)
    if len(columns) != 3:
        raise InputError(
            f"{option('time')} names {len(columns)} columns. Name one, or year and week, year and "
            "month, year, month and day, or date and time of day."
        )
    return from_year_month_day(columns[0], columns[1], columns[2], where)


def header_times(
    names: Sequence[Hashable],
    dayfirst: bool | None = None,
    weeks: str = "iso",
    gaps: str | None = None,
    keys: Any = None,
) -> tuple[list[int], pd.Index] | None:
    """The places of the column names that are times, and their labels; None if there is no run.

    Times are dates, years, or numbered steps such as ``d_1`` and ``week 1``. Beside the
    `keys` that the user names, so are 1, 2, 3, ...
    """
    dates = {at: date for at, name in enumerate(names) if looks_like_date(date := _bare(name))}
    if len(dates) > 1:
        return list(dates), _header_dates(dates, dayfirst, weeks, gaps)
    texts = [_FOOTNOTE.sub("", plain_name(name)) for name in names]
    years = {at: int(m[1]) for at, text in enumerate(texts) if (m := _YEAR_NAME.fullmatch(text))}
    packed = {at: int(m[1]) for at, text in enumerate(texts) if (m := _PACKED_DATE.fullmatch(text))}
    # Among other numbers, 2001 and 2002 are the codes of series.
    numbered = sum(text.isdigit() for text in texts)
    if len(years) >= max(2, numbered):
        labels: pd.Index = pd.Index(list(years.values()))
        if min(labels.sort_values().diff()[1:]) in (0, 1, 2, 5, 10):
            return list(years), labels
    if len(packed) >= max(3, numbered):
        try:
            labels = column_labels(pd.Index(list(packed.values())), None, _IN_HEADER, weeks, gaps)
        except InputError:
            return None
        if is_dated(labels) and _is_run(labels):
            return list(packed), labels
    if keyed := names_in(keys):
        bare = all(named(names, key) and not key.isdigit() for key in keyed)
        steps = {at: int(text) for at, text in enumerate(texts) if re.fullmatch("[0-9]{1,9}", text)}
        labels = pd.Index(list(steps.values()))
        if bare and len(steps) > 2 and set(labels.diff()[1:]) == {1} and not any(map(role, names)):
            return list(steps), labels
    return _numbered_steps(texts)


def _bare(name: Hashable) -> Hashable:
    """A name without a footnote's mark, or the X that R puts before a digit."""
    if not isinstance(name, str):
        return name
    return _FOOTNOTE.sub("", re.sub(r"^X(?=\d)", "", name.strip())).replace("_", "-")


def _is_run(labels: pd.Index) -> bool:
    grid = find_grid(labels.unique().sort_values())
    return grid is not None and grid.complete


def _header_dates(
    dates: dict[int, Hashable], dayfirst: bool | None, weeks: str, gaps: str | None
) -> pd.Index:
    """If the day or the month may be first, the only reading that is a regular run is right."""
    index = pd.Index(list(dates.values()), dtype=object)
    try:
        return as_labels(index, dayfirst, _IN_HEADER, weeks, gaps)
    except DayOrMonthError:
        runs = [labels for first in (True, False) if _is_run(labels := as_labels(index, first))]
        if len(runs) != 1:
            raise
        return runs[0]


def _numbered_steps(texts: list[str]) -> tuple[list[int], pd.Index] | None:
    runs: dict[str, dict[int, int]] = {}
    for at, text in enumerate(texts):
        found = _STEP_NAME.fullmatch(text)
        if found and (role(found[1]) or found[1] in ("d", "w")):
            runs.setdefault(found[1] + found[2], {})[at] = int(found[3])
    if len(runs) != 1:
        return None
    ((prefix, steps),) = runs.items()
    # Two columns called d1 and d2 may as well be series.
    if len(steps) < (3 if len(prefix) == 1 else 2):
        return None
    return list(steps), pd.Index(list(steps.values()))

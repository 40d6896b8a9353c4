"""A table of holidays: which columns hold names, dates, spans and windows, and the days it has."""

import datetime
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.support import InputError, show, show_some
from rrc_models.timeline.dates import mostly
from rrc_models.timeline.holiday_days import bounds, covered, is_date

UNNAMED = "holiday"
_NAMES, _DATES = ("holiday", "name", "event"), {"ds", "date", "dates", "day", "time"}
_STARTS = {"start", "starts", "begin", "begins", "beginning", "from", "first", "since"}
_ENDS = {
    "end",
    "ends",
    "ending",
    "to",
    "until",
    "till",
    "through",
    "thru",
    "last",
    "finish",
    "stop",
}
_WINDOWS = ("lower window", "upper window")
_WIDEST = 366
# Words that make a column of numbers a length, and those of columns that only describe a day.
_LENGTHS = {"days", "weeks", "nights", "duration", "length", "span", "window", "offset"}
_LENGTHS |= {"before", "after", "lower", "upper", "lead", "lag", "ndays"} | _STARTS | _ENDS
_REMARKS = {"description", "note", "notes", "comment", "comments", "source", "prior scale", "id"}
_REMARKS |= {"year", "month", "weekday", "day of week", "index", "unnamed 0"}


def _words(column: object) -> str:
    """Return a column's name in lower case, with spaces between its words."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(column)))).lower()


def _has(column: object, words: set[str]) -> bool:
    return not words.isdisjoint(_words(column).split())


def _is_columns(value: Mapping[Any, Any]) -> bool:
    """Whether a dict's keys are the columns of a table, rather than the names of holidays."""
    keys = {_words(key): x for key, x in value.items()}
    bare = {" ".join(x for x in key.split() if x not in _DATES - {"day"}) for key in keys}
    names = [np.ravel(np.array(keys[x], object)) for x in _NAMES if x in keys]
    named = any(len(x) and isinstance(x[0], str) and not is_date(x[0]) for x in names)
    return named or not bare.isdisjoint(_WINDOWS) or bool(bare & _STARTS and bare & _ENDS)


def as_table(value: Any) -> pd.DataFrame | None:
    """Return a table, a column, a dict of columns or a list of rows as a DataFrame; else None."""
    if isinstance(value, pd.Series):
        return value.to_frame("values" if value.name is None else value.name)
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, Mapping):
        if not _is_columns(value):
            return None
        one_row = not any(map(pd.api.types.is_list_like, value.values()))
        try:
            return pd.DataFrame([dict(value)] if one_row else dict(value))
        except ValueError:
            raise InputError(
                f"The holidays' columns {show_some(value)} must have one length."
            ) from None
    if isinstance(value, list | tuple):
        rows = len(value) and all(isinstance(x, Mapping) and _is_columns(x) for x in value)
        flat = rows and not any(pd.api.types.is_list_like(x) for y in value for x in y.values())
        return pd.DataFrame(list(value)) if flat and len({tuple(x) for x in value}) == 1 else None
    import narwhals as nw

    found = nw.from_native(value, pass_through=True)
    found = found.collect() if isinstance(found, nw.LazyFrame) else found
    if isinstance(found, nw.DataFrame):  # Lists need no pyarrow, which Polars does not require.
        return pd.DataFrame(found.to_dict(as_series=False))
    return value.to_pandas() if hasattr(value, "columns") and hasattr(value, "to_pandas") else None


def _is_dated(cells: Any) -> bool:
    return mostly(is_date, list(cells.dropna()[:50]))


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    """Make the index a column if it has the dates or the names, and blank texts missing."""
    index = table.index
    if index.dtype.kind not in "iu" and set(table.columns).isdisjoint(index.names):
        own = [x for x in table if not _is_dated(table[x]) and _words(x) not in _WINDOWS]
        if index.nlevels > 1 or _is_dated(index) or not own or _words(index.name) in _NAMES:
            table = table.reset_index()
    table = table.reset_index(drop=True).astype(object)
    return table.mask(table.map(lambda x: isinstance(x, str) and not x.strip()))


def _window(table: pd.DataFrame, column: Any, sign: int) -> list[int]:
    if column is None:
        return [0] * len(table)
    days = pd.to_numeric(table[column].where(table[column].notna(), 0), errors="coerce")
    wrong = ~((days % 1 == 0) & (sign * days).between(0, _WIDEST))
    if wrong.any():
        raise InputError(
            f"The holidays' column {column!r} has {show(table[column][wrong].iloc[0])}. It takes "
            f"whole days from 0 to {sign * _WIDEST}."
        )
    return [int(x) for x in days]


def _note_unused(table: pd.DataFrame, unused: Iterable[Any], first: Any, last: Any) -> None:
    """Refuse further columns that give other days, and name those that might."""
    doubtful = []
    for column in unused:
        cells, given = table[column].dropna(), table[column].notna().to_numpy()
        numbers = pd.to_numeric(cells, errors="coerce")
        if _is_dated(cells):
            own = bounds(list(cells))
            differs = ((own[0] > first[given]) | (own[1] < last[given])).any()
        else:
            lengths = _has(column, _LENGTHS) and (numbers.fillna(0) != 0).any()
            differs = lengths or any(isinstance(x, datetime.timedelta) for x in cells)
            alike = given.all() and numbers.isna().all() and cells.astype(str).nunique() == 1
            harmless = alike or _words(column) in _REMARKS or not len(cells)
            if not harmless and not (_has(column, _LENGTHS) and numbers.notna().all()):
                doubtful.append(column)
        if differs:
            raise InputError(
                f"The holidays' column {column!r} may change which days they cover. Give spans as "
                "'start' and 'end', or days around a date as 'lower_window' and 'upper_window'; "
                "or drop that column."
            )
    if doubtful:
        warnings.warn(
            f"The holidays' columns {show_some(doubtful)} are not used: every row is a holiday, "
            "for every series. Select the rows that you mean, and drop these columns.",
            stacklevel=2,
        )


def table_days(table: pd.DataFrame) -> list[tuple[str, str]]:
    """Return the names and ISO dates of all days in a table. A row without a name has none."""
    if not table.columns.is_unique:
        raise InputError(f"A table of holidays has a column twice: {show_some(table.columns)}.")
    table = _tidy(table)
    if not len(table):
        return []
    known = {_words(x): x for x in table.columns}
    lower, upper = map(known.get, _WINDOWS)
    dated = [x for x in table.columns if _is_dated(table[x])]
    if len(dated) > 1:  # A name may look like a date, as "May 2024".
        dated = [x for x in dated if _words(x) not in _NAMES]
    ends = [x for x in dated if _has(x, _ENDS) and not _has(x, _STARTS)][: len(dated) - 1][:1]
    starts = [x for x in dated if x not in ends]
    starts.sort(key=lambda x: (not _has(x, _STARTS), _words(x) not in _DATES))
    rest = [x for x in table.columns if x not in (*dated, lower, upper)]
    names = [known[x] for x in _NAMES if known.get(x) in rest]
    names = names or [x for x in rest if _has(x, {"name"})]
    others = [x for x in rest if table[x].notna().any() and not _has(x, _LENGTHS)]
    if not starts or (not names and len(others) > 1):
        raise InputError(
            "A table of holidays needs the columns 'name' and 'date', or 'name', 'start' and "
            f"'end', with dates such as 2024-12-25. It has {show_some(table.columns)}."
        )
    names = (names or others)[:1]
    table = table.dropna(subset=names)
    start = table[starts[0]]
    end = table[ends[0]].where(table[ends[0]].notna(), start) if ends else start
    both = bounds([*start, *end])
    first, last = both[0, : len(table)], both[1, len(table) :]
    used = (*names, starts[0], *ends, lower, upper)
    _note_unused(table, [x for x in table.columns if x not in used], first, last)
    labels = map(str, table[names[0]]) if names else [UNNAMED] * len(table)
    windows = _window(table, lower, -1), _window(table, upper, 1)
    return [x for row in zip(labels, first, last, *windows, strict=True) for x in covered(*row)]

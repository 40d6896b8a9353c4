"""Tables whose columns are times: a row a series, or a row a year and a column a month."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.columns import header_times, is_list, listed, named, names_in, time_labels
from rrc_models.counts.key_columns import declared_keys, describe_series
from rrc_models.counts.panel import Reading, Source
from rrc_models.counts.row_filters import called_total, is_sum, numbers_rows, rows_to_keep
from rrc_models.counts.series_keys import series_of
from rrc_models.counts.table import Content, Table
from rrc_models.counts.time_columns import holds_dates
from rrc_models.counts.values import check_shape
from rrc_models.support import InputError, Ints, option, show, show_some
from rrc_models.timeline.calendars import MONTHS, plain_name, role
from rrc_models.timeline.dates import column_labels, in_row
from rrc_models.timeline.grid import is_dated

_PARTS = {"month", "week", "quarter"}


def stacked_calendar(table: Table, reading: Reading) -> Table:
    """Return a table of years by their months, weeks or quarters as one column. Others pass."""
    if any(x is not None for x in (reading.column, reading.time, reading.series)):
        return table
    years, parts, beside = table.index, table.columns, 0
    if len(parts) in (12, 13) and [plain_name(x)[:3] for x in parts[-12:]] == MONTHS:
        beside, parts = len(parts) - 12, parts[-12:].rename("month")
        years = pd.Index(table.typed(0)) if beside else years
    roles = {role(years.name), role(parts.name)}
    if "year" not in roles or not roles & _PARTS:
        return table
    values = table.counts(list(range(beside, len(table.names))), reading)
    return Table.of(pd.DataFrame(values.T, years, parts).stack().dropna().to_frame("count"))


def from_rows(table: Table, reading: Reading, counts: bool = False) -> Source | None:
    """Return the `counts` or other values of a table with a row a series; or None if it is not."""
    found = _header_times(table, reading)
    if found is None:
        return None
    places, time = found
    check_shape(len(table), len(places))
    beside = _columns_beside(table, places)
    keys = _row_keys(beside, reading)
    owner, series = series_of(beside.frame(keys)) if keys else (slice(None), beside.index)
    labels, table = series[owner], table.part(places, [table.names[at] for at in places])
    rows, places = _series_rows(table, beside, keys, labels, reading), table.places
    table, beside, labels = table.rows(rows), beside.rows(rows), labels[rows]
    if labels.has_duplicates:
        twins = np.flatnonzero(labels == labels[labels.duplicated()][0])
        raise InputError(
            f"The rows {table.where(*twins[:6])} are all called {show(labels[twins[0]])}. Name the "
            f"columns that tell them apart with {option('series')}, or pick other rows with "
            f"{option('column')} or {option('where')}."
        )
    time = pd.RangeIndex(len(time)) if reading.time is False else time
    values = table.counts(places, reading).T if counts else table.checked_numbers(places).T
    keyed = [f"keys {show_some(beside.names[at] for at in keys)}"] if keys else []
    reading.notes[:0] = ["time from the header", *keyed, "a row a series"]
    if counts and reading.gaps == "zero" and table.is_file:  # In memory, NaN always means unknown.
        values = np.where(blanks := table.data.isna(), 0, values)
        reading.notes.append(f"read {np.count_nonzero(blanks):,} blank cells as zero")
    by_name = not is_list(reading.column) and reading.wanted(["rows"], table.is_file) is not None
    alone = table.is_file and not (listed(reading.column, reading.series) or reading.where)
    if len(labels) == 1 and ((by_name and keys) or alone):
        return Source(values, time, None, labels[0] if keys else None, single=True)
    others = [at for at in beside.places if at not in keys]
    about = describe_series(beside, keys, others, reading)
    return Source(values, time, labels if keys else None, **about)


def _header_times(table: Table, reading: Reading) -> tuple[list[int], pd.Index] | None:
    """The columns that are times, unless the rows have a time of their own."""
    header, index = table.columns, table.index
    if header.nlevels == 2 and header.get_level_values(0).nunique() == 1:
        header = header.droplevel(0)  # `pivot` without values= puts their name on top.
    every, told = list(range(len(header))), names_in(reading.time)
    on_top = bool(told) and told == [str(name) for name in header.names]
    levels = [index.get_level_values(at) for at in range(index.nlevels)]
    if any(named([*table.names, *index.names], name) for name in told) or not table.headed:
        return None
    if reading.time is False and not table.is_file:
        return None
    if is_dated(header):
        return None if holds_dates(levels[-1]) else (every, header)
    if not on_top and any(role(level.name) or holds_dates(level) for level in levels):
        return None
    if header.nlevels > 1:
        parts = [header.get_level_values(at) for at in range(header.nlevels)]
        timed = all(role(level.name) for level in parts)
        return (every, time_labels(parts, None, in_row, reading.weeks)) if timed else None
    found: tuple[list[int], pd.Index] | None
    if on_top or role(header.name):
        found = every, column_labels(header, reading.dayfirst, in_row, reading.weeks)
    else:
        options = reading.dayfirst, reading.weeks, reading.gaps, reading.series
        found = header_times(header.to_list(), *options)
    if found is None or _names_series(table, *found, reading):
        return None
    if told and not on_top:
        warnings.warn(f"{option('time')} is not used: the header holds the times.", stacklevel=2)
    return found


def _names_series(table: Table, places: list[int], time: pd.Index, reading: Reading) -> bool:
    """Whether years or steps in the header name series after all, whose times run down the rows."""
    side = sorted(set(table.places) - set(places))
    starts_with_dates = bool(side) and table.contents[side[0]] is Content.DATES
    if is_dated(time):
        return starts_with_dates and not table.is_file
    unlabelled = not (side or table.is_labelled or table.is_file)
    own, wanted = [table.names[at] for at in places], names_in(reading.column)
    if unlabelled or (wanted and all(named(own, name) for name in wanted)):
        return True
    timed = [at for at in side if at == 0 or table.contents[at] is not Content.TEXT]
    is_timed = starts_with_dates or any(role(table.names[at]) for at in timed)
    return is_timed and reading.series is None


def _columns_beside(table: Table, places: list[int]) -> Table:
    """The index and the columns that are no times, without row numbers."""
    side = sorted(set(table.places) - set(places))
    side = side[1:] if len(side) > 1 and numbers_rows(table, side[0]) else side
    names = [str(at + 1) if table.names[at] == "" else table.names[at] for at in side]
    beside = table.part(side, names)
    return beside.with_index_columns() if table.is_labelled else beside


def _row_keys(beside: Table, reading: Reading) -> list[int]:
    """The columns that name the rows: those given, the index, or the first that are distinct."""
    every = beside.places
    if (keys := declared_keys(beside, reading) or list(range(beside.levels))) or not every:
        return keys
    whole = [at for at in every if beside.typed(at).dtype.kind in "iu"]
    words = [at for at in every if beside.contents[at] not in (Content.NUMBERS, Content.OBJECTS)]
    varying = [at for at in words if beside.cells(at).nunique(dropna=False) > 1]
    single = [[at] for at in words if beside.cells(at).notna().all()]
    several = [varying[:size] for size in range(2, len(varying) + 1)]
    for keys in [*single, *several, *([at] for at in whole)]:
        if not beside.frame(keys).duplicated().any():
            return keys
    if not words:
        raise InputError(
            f"Which of {show_some(beside.names)} name the rows? Give {option('series')}."
        )
    return words  # The rows that are picked may have labels of their own though others have not.


def _series_rows(values: Table, beside: Table, keys: Any, labels: Any, reading: Reading) -> Any:
    """The rows that `column` picks, or else all but the totals and a file's covariates."""
    if (wanted := reading.wanted(["rows"], beside.is_file)) is not None:
        return _rows_called(beside, labels, wanted)
    if not (beside.is_file or reading.totals):
        return slice(None)
    totals = called_total(beside, keys)
    if len(beside) > 2 and keys and beside.frame(keys).iloc[-1].isna().all():
        totals[-1] |= is_sum(values, -1, values.places, labelled=False)
    keep = rows_to_keep(beside, totals, reading)
    keep[_rows_called(beside, labels, reading.inputs) if reading.inputs else []] = False
    return slice(None) if keep.all() else keep


def _rows_called(beside: Table, labels: pd.Index, wanted: Any) -> Ints:
    """The rows of that label, with that value beside them, or whose label begins with those words.

    `wanted` is one name, a list of them, or a text such as "a,b".
    """
    columns = [labels.to_list(), *(beside.cells(at).to_list() for at in beside.places)]

    def rows(name: Any) -> list[int]:
        if found := next(filter(None, (named(cells, name) for cells in columns)), None):
            return found
        start = re.compile(re.escape(plain_name(name)) + r"\b")
        begun = [at for at, label in enumerate(labels) if start.match(plain_name(label))]
        if not begun and isinstance(name, str) and "," in name:
            return [row for part in name.split(",") for row in rows(part.strip())]
        if len(begun) != 1:
            cause = "Several rows begin with" if begun else "No row is called"
            among = show_some(labels[begun] if begun else labels, 12)
            raise InputError(f"{cause} {show(name)}. Set {option('column')} to one of {among}.")
        return begun

    names = (list(wanted) if is_list(wanted) else None) or [wanted]
    return np.asarray(pd.unique(np.concatenate([rows(name) for name in names])))

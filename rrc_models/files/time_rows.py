"""A table whose rows are times: which columns hold the time, the series' keys and the rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.column_roles import find_roles
from rrc_models.counts.columns import find_all, find_time, named, time_labels
from rrc_models.counts.panel import Reading
from rrc_models.files.cells import Kind
from rrc_models.files.open_file import OpenFile
from rrc_models.files.table_layout import TOTAL, Table, is_row_numbers, refuse_totals
from rrc_models.support import Floats, InputError, option, show
from rrc_models.timeline.calendars import role
from rrc_models.timeline.dates import MONTH_DOT_YEAR
from rrc_models.timeline.grid import is_ordered

_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Records:
    """A table with the places of its columns of time, of its `keys`, and of the `rest`.

    `time` has a label for each row, or is None if the rows' order is all there is.
    """

    table: Table
    file: OpenFile
    timing: list[int]
    keys: list[int]
    rest: list[int]
    time: pd.Index | None = None

    def where(self, row: int) -> str:
        return f"on line {self.table.body.lines[row]}"

    def rows(self, which: Any) -> "Records":
        table = replace(self.table, body=self.table.body.rows(which))
        return replace(self, table=table, time=None if self.time is None else self.time[which])

    def numbers(self, columns: list[int], counts: bool) -> Floats:
        """The values of some columns, as (row, column)."""

        def where(row: int, column: int) -> str:
            return f"{self.where(row)} in column {show(self.table.names[columns[column]])}"

        body = self.table.body
        return self.file.numbers(body.columns(columns), body.columns(self.rest), counts, where)

    def texts(self, columns: list[int]) -> pd.DataFrame:
        """Some columns as categories, under their names."""
        table = pd.DataFrame({at: self.table.body.columns(at).categorical() for at in columns})
        return table.set_axis([self.table.names[at] for at in columns], axis=1)

    def with_time(self, table: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
        """The table with a column of the rows' times, and the `time=` that finds it."""
        if self.time is None:
            return table, False
        name = "t"
        while name in table:
            name += "_"
        return table.assign(**{name: self.time}), name

    def read_time(self) -> pd.Index | None:
        given = self.file.options
        if not self.timing or given.time is False:
            return None
        columns = [self._time_column(place) for place in self.timing]
        labels = time_labels(columns, given.dayfirst, self.where, given.weeks, given.gaps)
        if not is_ordered(labels) and given.time is None:
            raise InputError(
                f"The time {show(labels[0])} {self.where(0)} is not a date or a number. Write it "
                f"as 2024-01-31, or take the rows in their order with {option('time', False)}."
            )
        return labels

    def _time_column(self, place: int) -> pd.Index:
        cells, name = self.table.body.columns([place]), self.table.names[place]
        # The user's code for a missing count, such as 99, may well be a time.
        unread, codes = np.isnan(cells.with_point) & np.isnan(cells.with_comma), cells.distinct()
        no_time = (cells.text_kinds <= Kind.MISSING) & unread
        if no_time[codes].any():
            absent = no_time[cells.codes[:, 0]]
            raise InputError(
                f"The time {self.where(int(absent.argmax()))} is missing in column {show(name)}. "
                "Fill it in, or remove the row."
            )
        months = all(MONTH_DOT_YEAR.fullmatch(cells.spelling(code)) for code in codes)
        if months or 2 * unread[codes].sum() > len(codes):
            return pd.CategoricalIndex(cells.categorical(), name=name)
        kinds = np.where(unread, cells.text_kinds, np.int8(Kind.NUMBER))
        body = replace(self.table.body, text_kinds=kinds, missing=())
        uncoded = replace(self, table=replace(self.table, body=body))
        return pd.Index(uncoded.numbers([place], counts=False)[:, 0], name=name)


def find_records(table: Table, file: OpenFile, wanted: dict[str, Any]) -> Records:
    """The columns that are `wanted`, by the argument that names them, are never time or keys."""
    names, given = table.names, file.options
    keys = named(names, "unique_id")[:1]
    if given.series is not None:
        keys = list(dict.fromkeys(find_all(names, given.series, "series")))
    values = {at for argument, own in wanted.items() for at in find_all(names, own, argument)}
    free = [place for place in range(len(names)) if place not in values and place not in keys]
    row_names = table.headed and len(names) > 1 and 0 in free
    row_names = row_names and is_row_numbers(names[0], table.body.columns(0))
    if given.time is None or given.time is False:
        timing = _time_columns(table, free[row_names:], row_names, bool(wanted))
    else:
        timing = find_all(names, given.time, "time")
    spare = {*keys, *timing, *([0] if row_names else [])}
    rest = [place for place in range(len(names)) if place not in spare]
    records = Records(table, file, timing, keys, rest)
    records = _without(records, _total_rows(records))
    records = replace(records, time=records.read_time())
    if not keys:
        keys = _inferred_keys(records, [at for at in rest if at not in values])
        records = replace(records, keys=keys, rest=[at for at in rest if at not in keys])
    return _with_named_series(records) if keys else records


def _time_columns(table: Table, free: list[int], row_names: bool, counts_known: bool) -> list[int]:
    kinds = table.body.rows(slice(_SAMPLE_ROWS)).column_kinds()
    dated = [place for place in free if kinds[place] == Kind.DATE]
    if len(free) == 1 and not (counts_known or dated or row_names):
        return []
    clocks = [place for place in free if kinds[place] == Kind.CLOCK]
    found = find_time(table.names, [at for at in free if kinds[at] != Kind.EMPTY], dated, clocks)
    if found or not (row_names or (not table.headed and 0 in free)):
        return found
    # An unnamed first column is time if it counts years or steps, as an index that pandas wrote.
    numbers = table.body.with_point[table.body.codes[:, 0]]
    steps = np.diff(numbers[~np.isnan(numbers)])
    if row_names:
        return [0] if numbers.min() >= 1000 else []
    return [0] if len(steps) > 1 and abs(steps[0]) == 1 and (steps == steps[0]).all() else []


def _inferred_keys(records: Records, free: list[int]) -> list[int]:
    """Where times repeat, the columns of text that would tell series apart in a pandas table."""
    names, time = records.table.names, records.time
    if time is None or (time[:100_000].is_unique and time.is_unique):
        return []
    kinds = records.table.body.rows(slice(None, None, len(time) // 5000 + 1)).column_kinds()
    words = [at for at in free if kinds[at] == Kind.TEXT or names[at] == "series"]
    words = [at for at in words if names.count(names[at]) == 1]
    if not words:
        return []
    table, name = records.with_time(records.texts(words))
    return [words[at] for at in find_roles(table, Reading(time=name)).keys]


def _with_named_series(records: Records) -> Records:
    keys = records.table.body.columns(records.keys)
    blank = (keys.kinds() == Kind.EMPTY).all(axis=1)
    if blank.any():
        raise InputError(
            f"The series {records.where(int(blank.argmax()))} has no name. "
            "Fill it in, or remove the row."
        )
    called_total = keys.matches(TOTAL)
    return _without(records, (called_total & ~called_total.all(axis=0)).any(axis=1))


def _without(records: Records, totals: Any) -> Records:
    choice = records.file.options.totals
    if choice == "keep" or not totals.any():
        return records
    if choice is None or totals.all():
        raise refuse_totals(f"The row {records.where(int(totals.argmax()))}")
    return records.rows(~totals)


def _total_rows(records: Records) -> Any:
    body = records.table.body
    called_total = body.matches(TOTAL)
    if records.timing:
        untimed = np.asarray((body.columns(records.timing).kinds() <= Kind.MISSING).any(axis=1))
        in_time = called_total[:, records.timing].any(axis=1)
        totals: Any = np.asarray(in_time | (untimed & called_total.any(axis=1)))
        totals[-1] |= untimed[-1] and _last_row_is_sum(records, least=0)
    else:
        totals = called_total.any(axis=1)
        totals &= not totals.all()
        totals[-1] |= _last_row_is_sum(records, least=10)
    return totals


def _last_row_is_sum(records: Records, least: int) -> bool:
    """Small, sparse counts can equal the sum of those before them by chance."""
    body = records.table.body.columns(
        [at for at in records.rest if not role(records.table.names[at])]
    )
    values = np.fmax(body.with_point, body.with_comma)[body.codes]
    sums = np.nansum(values[:-1], axis=0)
    telling = (sums >= least) & ((values[:-1] > 0).sum(axis=0) >= min(least, 4))
    telling &= ~np.isnan(values[-1])
    return bool(telling.any() and 2 * (sums == values[-1])[telling].sum() >= telling.sum())

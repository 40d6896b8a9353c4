"""A file's rows with their time and series: what reading counts and covariates have in common."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rrc_models._errors import InputError
from rrc_models._limits import MAX_LENGTH, whole_number
from rrc_models.data.archives import XLS, ZIP, unpack
from rrc_models.data.calendars import role
from rrc_models.data.cells import Cells, Kind
from rrc_models.data.columns import find_all, find_series, find_time, is_list, time_labels
from rrc_models.data.dates import MONTH_DOT_YEAR
from rrc_models.data.delimited import split
from rrc_models.data.gaps import check_gaps
from rrc_models.data.grid import Integers, is_ordered
from rrc_models.data.layout import Table, find_table, is_row_names
from rrc_models.data.messages import option, show
from rrc_models.data.paths import FilePath
from rrc_models.data.text_files import to_utf8
from rrc_models.data.values import Floats
from rrc_models.data.workbooks import read_sheet

TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt\w*|insgesamt|overall)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Options:
    """The options of `read_counts` that say how a file is written."""

    time: Any
    series: Any
    gaps: str | None
    dayfirst: bool | None
    decimal: str | None
    thousands: str | None
    missing: Any
    encoding: str | None
    separator: str | None
    sheet: str | int | None
    header: int | None
    totals: str | None

    def __post_init__(self) -> None:
        check_gaps(self.gaps)
        choices: dict[str, tuple[object, ...]] = {
            "dayfirst": (True, False),
            "decimal": (".", ","),
            "thousands": (".", ",", " ", "'"),
            "totals": ("drop", "keep"),
        }
        for name, allowed in choices.items():
            value = getattr(self, name)
            if value is not None and value not in allowed:
                listed = " or ".join(map(show, allowed))
                raise InputError(f"{option(name)} must be {listed}, not {show(value)}.")
        if self.decimal is not None and self.decimal == self.thousands:
            raise InputError(f"decimal and thousands are both {show(self.decimal)}. Change one.")
        if self.header is not None and not isinstance(self.header, bool):
            whole_number("header", self.header, 0, MAX_LENGTH)


def _listed(*values: Any) -> list[str]:
    nested = (value if is_list(value) else [value] for value in values if value is not None)
    return [str(item).strip() for items in nested for item in items]


@dataclass(frozen=True)
class Records:
    """A table with the places of its columns of time and series, and of the `rest`."""

    table: Table
    options: Options
    timing: list[int]
    owner: int | None
    rest: list[int]
    separator: str | None
    code_page: str | None

    def where(self, row: int) -> str:
        return f"on line {self.table.body.lines[row]}"

    def rows(self, which: Any) -> "Records":
        return replace(self, table=replace(self.table, body=self.table.body.rows(which)))

    def numbers(self, columns: list[int], counts: bool) -> Floats:
        """The values of some columns, as (row, column)."""
        body, given = self.table.body, self.options
        cells = body.columns(columns)
        decimal = given.decimal or {".": ",", ",": "."}.get(given.thousands or "")
        decimal = decimal or cells.decimal_mark() or body.columns(self.rest).decimal_mark()
        if decimal is None and (self.separator == "," or (counts and self.separator is None)):
            # Between commas or in a sheet, 1,234 has thousands.
            # A count written 1.234 stays in doubt, being no count.
            doubtful = (cells.with_comma > cells.with_point)[cells.codes].any()
            decimal = None if counts and doubtful else "."

        def where(row: int, column: int) -> str:
            return f"{self.where(row)} in column {show(self.table.names[columns[column]])}"

        return cells.numbers(decimal, where)

    def time(self) -> pd.Index | None:
        """A label for each row, or None if the rows' order is all there is."""
        if not self.timing or self.options.time is False:
            return None
        labels = time_labels(
            [self._time_column(place) for place in self.timing], self.options.dayfirst, self.where
        )
        if not is_ordered(labels) and self.options.time is None:
            raise InputError(
                f"The time {show(labels[0])} {self.where(0)} is not a date or a number. Write it "
                f"as 2024-01-31, or take the rows in their order with {option('time', False)}."
            )
        return labels

    def _time_column(self, place: int) -> pd.Index:
        cells, name = self.table.body.columns([place]), self.table.names[place]
        # The user's code for a missing count, such as 99, may well be a time.
        unread = np.isnan(cells.with_point) & np.isnan(cells.with_comma)
        absent = ((cells.text_kinds <= Kind.MISSING) & unread)[cells.codes[:, 0]]
        if absent.any():
            raise InputError(
                f"The time {self.where(int(absent.argmax()))} is missing in column {show(name)}. "
                "Fill it in, or remove the row."
            )
        codes = pd.unique(cells.codes[:, 0])
        months = all(MONTH_DOT_YEAR.fullmatch(cells.spelling(code)) for code in codes)
        if months or 2 * unread[codes].sum() > len(codes):
            return pd.CategoricalIndex(cells.categorical(), name=name)
        kinds = np.where(unread, cells.text_kinds, np.int8(Kind.NUMBER))
        body = replace(self.table.body, text_kinds=kinds, missing=())
        uncoded = replace(self, table=replace(self.table, body=body))
        return pd.Index(uncoded.numbers([place], counts=False)[:, 0], name=name)

    def owners(self) -> tuple[Integers, pd.Index]:
        """Each row's series, and the series' names."""
        texts = self.table.body.columns(self.owner).text()
        if (texts == "").any():
            raise InputError(
                f"The series {self.where(int((texts == '').argmax()))} has no name. "
                "Fill it in, or remove the row."
            )
        rows, names = pd.factorize(texts)
        return rows, pd.Index(names, dtype=object)

    def warn_of_code_page(self, labels: Iterable[str]) -> None:
        """A detected code page cannot change a number, but it can misspell a name."""
        label = next((label for label in labels if not label.isascii()), None)
        if self.code_page and label:
            warnings.warn(
                f"The file is not UTF-8, and was read as {self.code_page}. If {show(label)} is "
                f"misspelt, give {option('encoding')}.",
                stacklevel=3,
            )


def read_records(path: FilePath, wanted: Any, argument: str, options: Options) -> Records:
    """Read a file. The columns `wanted`, named through `argument`, are never taken for time."""
    asked = _listed(wanted, options.time, options.series)
    table, separator, code_page = _read_table(path, asked, options)
    names = table.names
    owner = find_series(names, options.series)
    taken = {owner, *([] if wanted is None else find_all(names, wanted, argument))}
    free = [place for place in range(len(names)) if place not in taken]
    row_names = is_row_names(table) and 0 in free
    if options.time is None or options.time is False:
        timing = _time_columns(table, free[row_names:], row_names, wanted is not None)
    else:
        timing = find_all(names, options.time, "time")
    spare = {owner, *timing, *([0] if row_names else [])}
    rest = [place for place in range(len(names)) if place not in spare]
    records = Records(table, options, timing, owner, rest, separator, code_page)
    return _without_totals(records)


def _read_table(
    path: FilePath, asked: Sequence[str], options: Options
) -> tuple[Table, str | None, str | None]:
    raw, name, sheet = unpack(path, options.sheet)
    missing, separator, code_page = _listed(options.missing), None, None
    if raw.startswith((ZIP, XLS)):
        cells = Cells.of(read_sheet(raw, name, sheet), missing)
    else:
        raw, code_page = to_utf8(raw, name, options.encoding, asked)
        keys = [key for names in _listed(options.series) for key in (names, *names.split(","))]
        cells, separator = split(raw, options.separator, name, missing, [*keys, "unique_id"])
    del raw
    return find_table(cells, options.header, asked, name), separator, code_page


def _time_columns(table: Table, free: list[int], row_names: bool, counts_known: bool) -> list[int]:
    kinds = table.body.rows(slice(200)).column_kinds()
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


def refuse_totals(what: str) -> InputError:
    return InputError(
        f"{what} looks like totals. Give {option('totals', 'drop')} to leave it out, or "
        f"{option('totals', 'keep')} if it is data."
    )


def _without_totals(records: Records) -> Records:
    body, choice = records.table.body, records.options.totals
    if choice == "keep":
        return records
    called_total, kinds = body.matches(TOTAL), body.kinds()
    if records.timing:
        untimed = np.asarray((kinds[:, records.timing] <= Kind.MISSING).any(axis=1))
        in_time = called_total[:, records.timing].any(axis=1)
        totals: Any = np.asarray(in_time | (untimed & called_total.any(axis=1)))
        totals[-1] |= untimed[-1] and _last_row_is_sum(records, least=0)
    else:
        totals = called_total.any(axis=1)
        totals &= not totals.all()
        totals[-1] |= _last_row_is_sum(records, least=10)
    if records.owner is not None:
        totals |= called_total[:, records.owner] & ~called_total[:, records.owner].all()
    if not totals.any():
        return records
    if choice is None or totals.all():
        raise refuse_totals(f"The row {records.where(int(totals.argmax()))}")
    return records.rows(~totals)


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

"""Which rows of a table count: those of `where=`, without totals, notes and duplicates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.columns import find, is_list, named
from rrc_models.counts.panel import Reading
from rrc_models.counts.series_keys import as_text
from rrc_models.counts.table import Content, Table
from rrc_models.support import InputError, Mask, option, show, show_some
from rrc_models.timeline.calendars import plain_name, role
from rrc_models.timeline.dates import looks_like_date

_TOTAL = r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt\w*|insgesamt|overall)"
TOTAL = re.compile(_TOTAL + r"\b", re.IGNORECASE)
# In a column that is summed over, such rows would be counted twice.
_ALL_TOGETHER = re.compile(
    rf"((\w+ )?{_TOTAL}|\(?alle?\)?|all \w+|both sexes|world|00\+):?\Z", re.IGNORECASE
)
_WORD = re.compile(r"(?i)```|---|#|(?!(true|false|n/?a|nan|null)\Z|[\d.]+(e[+-]| \w\Z)).*[^\W\d_]")
_NOTE = re.compile(r"(?i)(source|quelle|(foot)?note)s?\b|[*©([`]|#\W|.*: |.{80}|(\S+ ){2,}\S+\.$")
_SOURCE = re.compile(r"(?i)(source|quelle|(foot)?note)s?: ")  # A comma may cut a year off it.
_ROW_NUMBERS = re.compile(r"|unnamed: 0(\.\d+)?|x|\.\.\.1|index|level 0|row\.?names?")
_MOST_NOTES = 200
_LEAST_SUM, _LEAST_TERMS = 10, 4  # Smaller, sparser counts can equal their own sum by chance.


def _picked(table: Table, reading: Reading) -> Table:
    """The rows that have one of the wanted values in each column of `where`."""
    if not isinstance(reading.where, Mapping) or not reading.where:
        raise InputError('where must be a dict of columns and values, as {"unit": "cases"}.')
    before, conditions = len(table), list[str]()
    for name, wanted in reading.where.items():
        in_index = name is not None and named(table.index.names, name)
        whole = table.with_index_columns() if in_index else table
        cells = whole.cells(find(whole.names, name, "where"))
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        values = (list(wanted) if is_list(wanted) else None) or [wanted]
        found = [_equal_to(value, distinct) for value in values]
        if not all(found):
            raise InputError(
                f"No row{' of those' if conditions else ''} has {show(values[found.index([])])} in "
                f"{show(name)}. Set {option('where')} to one of {show_some(distinct.dropna(), 12)}."
            )
        table = table.rows(np.isin(codes, np.concatenate(found)))
        conditions.append(f"{show(cells.name)} is {' or '.join(map(show, values))}")
    where = " and ".join(conditions)
    reading.notes.append(f"kept the {len(table):,} of {before:,} rows where {where}")
    return table


def _equal_to(value: Any, cells: pd.Index) -> list[int]:
    """The command line gives text, so 7 is also "7", and failing that "07" or "7.0"."""
    *texts, text = (show(x) if isinstance(x, pd.Timestamp) else as_text(x) for x in [*cells, value])
    numbers = pd.to_numeric(np.array([*texts, text], object), errors="coerce")
    return named(texts, text) or list(np.flatnonzero(numbers[:-1] == numbers[-1]))


def drops_totals(what: str, reading: Reading) -> bool:
    """Whether what looks like totals is to be left out. Only the user can say."""
    if reading.totals is None:
        raise InputError(
            f"{what} looks like totals. Give {option('totals', 'drop')} to leave it out, or "
            f"{option('totals', 'keep')} if it is data."
        )
    return reading.totals == "drop"


def rows_to_keep(table: Table, totals: Mask, reading: Reading) -> Mask:
    """All rows, or all but the `totals`."""
    row = f"The row {table.where(int(totals.argmax()))}"
    if totals.any() and not totals.all() and drops_totals(row, reading):
        reading.notes.append(f"dropped {totals.sum():,} of the rows as totals")
        return ~totals
    return np.ones(len(table), bool)


def called_total(table: Table, places: list[int], summed: bool = False) -> Mask:
    """The rows that one of these columns calls a total, as it does not call all."""
    found, pattern = np.zeros(len(table), bool), _ALL_TOGETHER if summed else TOTAL
    for at in places:
        codes, labels = pd.factorize(table.cells(at), use_na_sentinel=False)
        called = np.array([isinstance(x, str) and bool(pattern.match(x)) for x in labels], bool)
        found |= called[codes] & ~called.all()
    return found


def is_sum(table: Table, row: int, places: list[int], labelled: bool) -> bool:
    """Whether a row sums the others in most columns. One that is not `labelled` needs less proof.

    It need only exceed them all, since a period has fewer visitors than its days together.
    """
    values = np.nan_to_num(table.numbers(places), nan=0, posinf=0)
    own, others = values[:, row], np.delete(values, row, axis=1)
    sums = others.sum(axis=1)
    if not labelled:
        return bool(((own > 0) & ((own == sums) | (own > others.max(axis=1, initial=0)))).any())
    telling = (sums >= _LEAST_SUM) & ((others > 0).sum(axis=1) >= _LEAST_TERMS) & (own > 0)
    return bool(telling.any() and 2 * (sums == own)[telling].sum() >= telling.sum())


def without_totals(table: Table, timing: list[int], reading: Reading) -> Table:
    """Leave out the totals that stand in place of a time, or anywhere in a table without one."""
    texts = [at for at in table.places if table.contents[at] is not Content.NUMBERS]
    numbers = [at for at in table.places if at not in timing and not role(table.names[at])]
    numbers = [at for at in numbers if table.contents[at] in (Content.NUMBERS, Content.NUMERALS)]
    untimed = table.frame(timing).isna().any(axis=1).to_numpy() if timing else True
    totals = (untimed & called_total(table, texts)) | called_total(table, timing)
    totals |= called_total(table, timing, summed=True)
    for row in (0, -1) if timing else (-1,):
        if numbers and (not timing or table.frame(timing).iloc[row].isna().any()):
            totals[row] |= is_sum(table, row, numbers, labelled=not timing)
    return table.rows(rows_to_keep(table, totals, reading))


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_WORD.match(cell)) and not looks_like_date(cell)


def without_notes(table: Table, reading: Reading) -> Table:
    """Leave out the last rows if they are only words, and do not name series without counts."""
    if table.is_labelled or not table.names or not isinstance(table.data.iloc[-1, 0], str):
        return table
    tail = table.rows(slice(-_MOST_NOTES, None))
    cells, lines = tail.data.to_numpy(object), np.asarray(tail.positions)
    rows = [row[own] for row, own in zip(cells, pd.notna(cells), strict=True)]
    wide = max(map(len, rows)) > 1
    own_column = pd.isna(table.data.iloc[0, 0])  # CDC WONDER keeps the first for its notes.
    worded = (
        all(map(_is_word, row)) or (own_column and len(row) == 1) or _SOURCE.match(str(row[0]))
        for row in rows[::-1]
    )
    start = len(rows) - next((at for at, words in enumerate(worded) if not words), 0)
    names_rows = not wide or any(_is_word(x) and not TOTAL.match(x) for x in cells[1:start, 0])
    keys = sum(map(_is_word, cells[start - 1, : len(table.names) // 2]))
    for row in np.flatnonzero(pd.notna(cells[start:, 0])) + start:
        remark = _NOTE.match(str(cells[row, 0])) or len(rows[row]) < keys
        remark = table.is_file and (remark or (wide and lines[row] > lines[row - 1] + 1))
        if remark or not (names_rows or start < 2):
            reading.notes.append(f"dropped {len(rows) - row:,} of the rows as notes")
            return table.rows(slice(row - len(rows)))
    return table


def numbers_rows(table: Table, at: int) -> bool:
    """Whether a column is the old index that R, `to_csv` or `reset_index` left behind."""
    name = table.names[at]
    if not (isinstance(name, str) and _ROW_NUMBERS.fullmatch(plain_name(name))):
        return False
    cells = table.typed(at)
    if cells.dtype.kind not in "iu" or not cells.is_unique:
        return False
    if plain_name(name) == "x":
        return at == 0 and cells.iloc[0] in (0, 1) and counts_on(cells)
    return bool(name != "index" or cells.max() - cells.min() < 2 * len(cells))


def counts_on(cells: "pd.Series[int]") -> bool:
    return cells.dtype.kind in "iuf" and set(cells.diff().iloc[1:]) in ({1}, {-1})


def duplicated(table: Table) -> Mask:
    """The rows that equal an earlier row in every cell but their row number."""
    table = table.with_index_columns() if table.is_labelled else table
    places = [at for at, content in enumerate(table.contents) if content is not Content.OBJECTS]
    places = [at for at in places if not numbers_rows(table, at)]
    return np.asarray(table.data.iloc[:, places].duplicated())


def chosen_rows(table: Table, reading: Reading) -> Table:
    """The rows that `where=` and `duplicates=` leave, without the notes under them."""
    table = without_notes(table, reading)
    table = table if reading.where is None else _picked(table, reading)
    if reading.duplicates == "drop" and (twice := duplicated(table)).any():
        reading.notes.append(f"dropped {twice.sum():,} of the rows as duplicates")
        return table.rows(~twice)
    return table

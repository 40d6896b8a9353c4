"""From a file's bytes to its typed table. The first rows show the header and the types."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from rrc_models.counts.columns import listed, names_in
from rrc_models.counts.panel import Reading
from rrc_models.counts.series_keys import as_text
from rrc_models.files.archives import XLS, ZIP, unpack
from rrc_models.files.cells import Kind, Notation, clean, proven_mark
from rrc_models.files.delimited import Delimited
from rrc_models.files.file_table import CODE, FileTable, tidied
from rrc_models.files.headers import FLAGGED, Header, Rows, find_header
from rrc_models.files.text_files import to_utf8
from rrc_models.files.workbooks import read_sheet
from rrc_models.support import InputError, limits, one_of, option, show, whole_number
from rrc_models.support.safe_files import FilePath
from rrc_models.timeline.calendars import plain_name

FIRST_RECORDS = 200

_MANY_ROWS = 20_000
_MOST_TITLES = 10  # lines above a second table
_PLAIN_NUMBER = re.compile(r"-?\d{1,15}([.,]\d+)?([eE][+-]?\d+)?")


def _check_options(given: Mapping[str, Any]) -> None:
    for name, marks in {"decimal": ".,", "thousands": "., '"}.items():
        if given[name] is not None:
            one_of(option(name), given[name], tuple(marks))
    if given["decimal"] is not None and given["decimal"] == given["thousands"]:
        raise InputError(f"decimal and thousands are both {show(given['decimal'])}. Change one.")
    if not isinstance(given["header"], bool | None):
        whole_number("header", given["header"], 0, limits.MAX_LENGTH)


def open_table(path: FilePath, given: Mapping[str, Any], reading: Reading) -> FileTable:
    """Read a file's table. `given` has the options of `read_counts` that say how it is written."""
    _check_options(given)
    asked = listed(reading.column, reading.inputs, reading.time, reading.series)
    raw, name, sheet = unpack(path, given["sheet"])
    if is_workbook := raw.startswith((ZIP, XLS)):
        raw, code_page = read_sheet(raw, name, sheet), None
    else:
        raw, code_page = to_utf8(raw, name, given["encoding"], asked)
    separator = "," if is_workbook else given["separator"]
    text = Delimited(raw, separator, name, FIRST_RECORDS + (given["header"] or 0))
    decimal = given["decimal"] or {".": ",", ",": "."}.get(given["thousands"] or "")
    missing = frozenset(clean(word).lower() for word in listed(given["missing"]))
    notation = Notation(decimal, missing, None if is_workbook else text.separator, code_page)
    rows = Rows.of(text.first, text.width + 1, notation)
    if not len(rows):
        raise InputError(f"{name} is empty. Export the counts again.")
    header = find_header(rows, given["header"], asked, reading)
    if header.start >= len(rows):
        raise InputError(f"{name} has no rows of counts below line {rows.lines[-1]}.")
    table = _body(text, rows, header, notation, reading)
    table = _one_table(table, header, chosen=given["header"] is not None)
    return _unpacked(_named(table, header))


def _body(
    text: Delimited, rows: Rows, header: Header, notation: Notation, reading: Reading
) -> FileTable:
    """The records below the header that are not empty."""
    first = rows[header.start :]
    numbers = pd.unique(first.texts[first.kinds == Kind.NUMBER])
    notation = replace(notation, usual=proven_mark(numbers))
    line = int(rows.ends[header.start - 1]) + 1 if header.start else 1
    data = _typed_records(text, line, *_expected_types(header, first, reading), notation)
    lines = text.lines(data, line)
    if len(data) < _MANY_ROWS:  # Otherwise only the columns that are used are tidied.
        for at in data.columns[[dtype.kind == "O" for dtype in data.dtypes]]:
            data[at] = tidied(data[at])
        data = data.copy()  # One block of numbers is quicker to work on than thousands.
    keep = data[0].notna().to_numpy(copy=True)
    keep[np.searchsorted(lines, text.blank_records() if header.has_times else [])] = True
    keep[~keep] = data.iloc[np.flatnonzero(~keep)].notna().any(axis=1)
    table = FileTable(data, data.columns, data.index, lines, notation=notation)
    return table if keep.all() else table.rows(keep)


def _expected_types(header: Header, first: Rows, reading: Reading) -> tuple[Any, set[int]]:
    """The columns of plain numbers with their spellings of none, and others that must stay text."""
    keys = set(map(plain_name, [*listed(reading.series), *names_in(reading.series), "unique_id"]))
    names = header.names or [str(at + 1) for at in range(first.texts.shape[1])]
    odd = {x for x in set(first.texts.flat) if CODE.match(x) or not _PLAIN_NUMBER.fullmatch(x)}
    words = odd.intersection(first.texts[first.kinds == Kind.MISSING])
    absent = [""] if reading.gaps == "zero" and header.has_times else ["", *words]
    odd.difference_update(absent)
    numeric = set(np.flatnonzero(first.kinds.max(axis=0) <= Kind.NUMBER).tolist())
    keyed = {at for at in numeric if plain_name(names[at]) in keys}
    texts = keyed | {at for at in numeric if odd.intersection(first.texts[:, at])}
    return dict.fromkeys(numeric - texts, absent), texts


def _typed_records(
    text: Delimited, line: int, plain: dict[int, list[str]], texts: set[int], notation: Notation
) -> pd.DataFrame:
    """The `plain` columns as numbers, unless a later cell puts one in doubt; the others as text."""
    mark, every = notation.decimal or notation.usual, range(text.width + 1)
    mark = None if mark == text.separator else mark
    absent = {at: plain.get(at, [""]) for at in every}
    types = dict.fromkeys(texts, object)  # pandas is far quicker with text that it finds itself.
    data = text.parse(line, decimal=mark or ".", dtype=types, na_values=absent)
    numbers = {at: x.kind for at, x in data.dtypes.items() if at in plain and x.kind in "if"}
    doubtful = {at for at in {*every} - {*numbers, *texts} if infer_dtype(data[at]) != "string"}
    # While no mark is proven, 1.200 and 1.000 may have thousands.
    reals = [at for at in numbers if numbers[at] == "f" and mark is None]
    values = data[reals].to_numpy(float)
    if not np.isnan(values).all():
        marked = (np.floor(values) < values).any(axis=0) | (b".000" in text.data)
        doubtful.update(np.compress(marked, reals).tolist())
    sure = {at: plain[at] for at in numbers if at not in doubtful}
    return _typed_records(text, line, sure, texts | doubtful, notation) if doubtful else data


def _one_table(table: FileTable, header: Header, chosen: bool) -> FileTable:
    """Leave out a header that is repeated. A new one after an empty line begins another table."""
    names = [(at, name) for at, name in enumerate(header.names or []) if name]
    if len(names) > 1 and (header.has_times or table.data[names[-1][0]].dtype.kind == "O"):
        again = np.flatnonzero(table.data[names[0][0]] == names[0][1])
        again = again[table.rows(again).cells(names[1][0]) == names[1][1]]
        table = table.rows(np.delete(np.arange(len(table)), again)) if len(again) else table
    lines = np.asarray(table.positions)
    for row in np.flatnonzero(np.diff(lines) > 1)[: 0 if header.has_times else FIRST_RECORDS] + 1:
        cells = table.data.iloc[row : row + _MOST_TITLES].to_numpy(object)
        cells = cells[pd.notna(cells[:, 1:]).any(axis=1)]
        kinds = ({table.notation.kind(as_text(cell)) for cell in own} for own in cells)
        if next(kinds, None) == {Kind.EMPTY, Kind.TEXT} and Kind.NUMBER in next(kinds, ()):
            if chosen:
                return table.rows(slice(row))
            raise InputError(
                f"The file holds several tables, and the second begins {table.where(row)}. Set "
                f"{option('header')} to the line of the names of the one to read."
            )
    return table


def _named(table: FileTable, header: Header) -> FileTable:
    """Name the columns, and leave out those with neither a name nor a value."""
    names = header.names or [""] * len(table.names)
    used = [at for at, name in enumerate(names) if name or table.data[at].count()]
    last = max((at for at in used if names[at]), default=len(names))
    for cells in (table.cells(at) for at in used if at > last):
        # A value to the right of the last name shows that its row has shifted.
        values = [x for x in cells.dropna().unique() if table.notation.kind(x) <= Kind.NUMBER]
        if values:
            raise InputError(
                f"Line {np.asarray(table.positions)[cells == values[0]][0]} has more fields than "
                f"the header: {show(values[0])} is in no column. Name that column, or put quotes "
                "around values that hold the separator."
            )
    columns = [names[at] if header.names else str(at + 1) for at in used]
    return replace(table.part(used, columns), headed=header.names is not None)


def _unpacked(table: FileTable) -> FileTable:
    """Eurostat packs its keys into one column, called ``unit,geo\\time``, and flags its values."""
    if not any("\\time" in str(name).lower() for name in table.names):
        return table
    columns = []
    for name, (_, cells) in zip(map(str, table.names), table.data.items(), strict=True):
        keys = name.partition("\\")[0].split(",")
        if len(keys) > 1 and (parts := cells.str.split(",", expand=True)).shape[1] == len(keys):
            columns += [(key.strip(), tidied(parts[at])) for at, key in enumerate(keys)]
        elif cells.dtype.kind in "if" or "\\" in name:
            columns.append((",".join(keys), cells.array))
        else:
            columns.append((name, tidied(cells.str.replace(FLAGGED, r"\1", regex=True))))
    data = pd.DataFrame({at: cells for at, (_, cells) in enumerate(columns)})
    return replace(table, data=data, columns=pd.Index([name for name, _ in columns], object))

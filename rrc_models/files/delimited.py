"""The cells of CSV or TSV text, whatever its separator.

A large file is read in blocks. The first is read as text, and shows which columns hold plain
numbers; in the others pandas types those columns itself. A block in which that could change
the meaning of a cell is read as text too.
"""

import collections
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.files.cells import CellCoder, Cells, Kind
from rrc_models.support import InputError, limits, option, show
from rrc_models.timeline.calendars import plain_name
from rrc_models.timeline.dates import MONTH_DOT_YEAR

BLOCK_BYTES = 2**22
FIRST_BLOCK_LINES = 400

_SAMPLE_ROWS = 200
_NO_SEPARATOR = "\x1f"
_MOST_CATEGORICAL_COLUMNS = 50
_PLAIN_INTEGER = re.compile(r"0|-?[1-9]\d{0,14}")


@dataclass(frozen=True)
class _Types:
    """The columns of `integers`, those of `reals` with their spelling of no value, and the mark."""

    integers: Collection[int]
    reals: dict[int, str]
    decimal: str


_ALL_TEXT = _Types((), {}, ".")


def _widths(text: str, separator: str) -> list[int]:
    lines = (line[0].strip(" ") for line in re.finditer("[^\n]*\n?", text))
    if separator == " ":
        lines = (line.strip() for line in lines)
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return [len(row) for row in itertools.islice(filter(any, rows), _SAMPLE_ROWS)]
    except csv.Error:
        return []


def _find_separator(text: str) -> str:
    """The separator that gives most rows one and the same number of fields."""
    best, most = _NO_SEPARATOR, 0.0
    for separator in "\t;|, ":
        widths = _widths(text, separator)
        if not widths or (separator == " " and best != _NO_SEPARATOR):
            continue
        width, rows = collections.Counter(reversed(widths)).most_common(1)[0]
        if separator == " " and (widths[0] == 1 or re.match(r"\s*\d{1,3} \d{3}\s", text)):
            continue
        if width > 1 and rows / len(widths) > most:
            best, most = separator, rows / len(widths)
    return best


def split(
    data: bytes, separator: str | None, name: str, missing: Collection[str], keys: Collection[str]
) -> tuple[Cells, str]:
    """The cells, a row for each record, and the separator. Columns called `keys` stay text."""
    hint = re.match(rb'"?sep=([\t -~])"?\n', data, re.IGNORECASE)
    if hint:
        separator, data = separator or hint[1].decode(), data[hint.end() - 1 :]
    if separator in ("tab", "\\t"):
        separator = "\t"
    if separator is not None and not re.fullmatch(r'(?!["\n\r0])[\x01-\x7f]', str(separator)):
        raise InputError(f"The separator {show(separator)} is not one character. Try ';' or 'tab'.")
    *_, last = itertools.islice(re.finditer(rb"[^\n]+|\Z", data), 10 * _SAMPLE_ROWS)
    start = data[: last.end()].decode()
    separator = str(separator or _find_separator(start))
    width = max(_widths(start, separator), default=1)
    height = data.count(b"\n") + 1
    limits.check_size(name, width * height, "Split the file.")
    if width == 1:
        # This is how pandas and R keep a missing value apart from an empty line.
        data = re.sub(rb'(?m)^""$', b"NA", data)
    shape = height, width + 1
    try:
        try:
            cells = _read(_blocks(data, width), separator, shape, missing, keys)
        except pd.errors.ParserError:
            # A stray quote can put a block's end inside a cell, and lines count from the start.
            cells = _read(iter([data]), separator, shape, missing, keys)
    except pd.errors.ParserError as error:
        raise _refusal(str(error), name) from None
    return replace(cells, blank_records=_blank_records(data, separator, width)), separator


def _blocks(data: bytes, width: int) -> Iterator[bytes]:
    """Small blocks suit the processor's cache, but each costs pandas some time for each column."""
    size = BLOCK_BYTES * min(1 + width // 100, 16)
    start, end = 0, len(data)
    if end > BLOCK_BYTES // 4:
        *_, last = itertools.islice(re.finditer(rb"\n|\Z", data), FIRST_BLOCK_LINES)
        end = last.start()
    while True:
        end = data.find(b"\n", end) + 1 or len(data)
        if data.find(b'"', start, end) >= 0 and data.count(b'"', start, end) % 2:
            mask_closed = data.find(b'"', end, end + 2**16)
            end = end if mask_closed < 0 else data.find(b"\n", mask_closed) + 1 or len(data)
        yield data[start:end]
        if end == len(data):
            return
        start, end = end, end + size


def _read(
    blocks: Iterator[bytes],
    separator: str,
    shape: tuple[int, int],
    missing: Collection[str],
    keys: Collection[str],
) -> Cells:
    coder, width = CellCoder(shape, missing), shape[1]
    coder.add_texts(_parse(next(blocks), separator, width, _ALL_TEXT).to_numpy(object))
    types = None
    for block in blocks:
        types = types or _find_types(coder.cells(multiline=False), keys, separator)
        try:  # The last column is only for rows that are too long.
            table = _parse(block, separator, width - 1, types)
        except pd.errors.ParserError:
            table = _parse(block, separator, width, types)
        kinds = [dtype.kind for dtype in table.dtypes]
        # 1.000 among integers may be a thousand.
        if any(kind not in "iO" for at, kind in enumerate(kinds) if at in types.integers):
            table = _parse(block, separator, width, replace(types, integers=()))
        coder.add_columns(table, types.reals, types.decimal)
    return coder.cells(multiline=True)


def _parse(block: bytes, separator: str, width: int, types: _Types) -> pd.DataFrame:
    """A first row fixes the width, and its letters keep pandas from reading a key 007 as 7."""
    typed = {at for at in (*types.integers, *types.reals) if at < width}
    first = separator.join("0" if at in typed else "\u00e9" for at in range(width))
    text = "category" if width - len(typed) <= _MOST_CATEGORICAL_COLUMNS else object
    options: dict[str, Any] = {
        "dtype": {at: text for at in range(width) if at not in typed} if typed else text,
        "na_values": {at: [absent] for at, absent in types.reals.items()},
    }
    table: pd.DataFrame = pd.read_csv(
        io.BytesIO(first.encode() + b"\n" + block),
        sep=separator,
        header=None,
        decimal=types.decimal,
        na_filter=bool(types.reals),
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=b" " in block,
        low_memory=False,
        **options,
    )
    return table.iloc[1:]


def _find_types(first: Cells, keys: Collection[str], separator: str) -> _Types:
    """From the lower half of the first block, which is below any title and header."""
    wanted = {plain_name(key) for key in keys}
    is_key = np.array([plain_name(text) in wanted for text in first.texts])[first.codes].any(axis=0)
    lower = first.rows(slice(len(first.lines) // 2, None))
    kinds, decimal = lower.kinds(), lower.decimal_mark() or "."
    absent = kinds <= Kind.MISSING
    integer = np.array([_PLAIN_INTEGER.fullmatch(text) is not None for text in lower.texts])
    plain = np.array([_is_plain_real(text, decimal) for text in lower.texts])
    proves = np.isnan(lower.with_comma if decimal == "." else lower.with_point) & plain
    proves &= [MONTH_DOT_YEAR.fullmatch(text) is None for text in lower.texts]
    integers = integer[lower.codes].all(axis=0) & ~is_key
    reals = (plain[lower.codes] | absent).all(axis=0) & proves[lower.codes].any(axis=0) & ~is_key
    if decimal == separator:
        reals[:], decimal = False, "."
    words = absent & np.isnan(lower.with_point)[lower.codes]
    spellings = {
        int(at): next(iter(lower.texts[lower.codes[words[:, at], at]]), "")
        for at in np.flatnonzero(reals)
    }
    return _Types(set(np.flatnonzero(integers).tolist()), spellings, decimal)


def _is_plain_real(text: str, decimal: str) -> bool:
    return re.fullmatch(rf"-?\d+([{decimal}]\d+)?([eE][+-]?\d+)?", text) is not None


def _blank_records(data: bytes, separator: str, width: int) -> tuple[int, ...]:
    """The lines on which every field is written as "": an export's record, not an empty row."""
    if width == 1 or b'"' not in data:
        return ()
    record = re.escape(separator.join(['""'] * width).encode())
    lines, line, start = [], 2, 0
    for found in re.finditer(b"\n" + record + rb"(?![^\n])", data):
        line, start = line + data.count(b"\n", start, found.start()), found.start()
        lines.append(line)
    return tuple(lines)


def _refusal(error: str, name: str) -> InputError:
    wide = re.search(r"in line (\d+), saw (\d+)", error)
    if wide:
        return InputError(
            f"Line {int(wide[1]) - 1} of {name} has {wide[2]} fields, more than those above. "
            f"Quote values that hold the separator, or give {option('separator')}."
        )
    row = re.search(r"row (\d+)", error)
    where = f" on line {row[1]}" if row else ""
    return InputError(f"A quote{where} of {name} is never closed. Close or remove it.")

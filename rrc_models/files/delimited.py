"""The records of CSV or TSV text, whatever its separator."""

import collections
import contextlib
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.support import InputError, Ints, limits, option, show

_SAMPLE_ROWS = 200
_SMALL = 2**21  # bytes. Exact decimals and skipped spaces slow pandas on larger files.
_LF, _NO_SEPARATOR = ord("\n"), "\x1f"
_REMARK = re.compile(r'(?m)^(# .*|"[^"\n]*")$')  # There may be more such lines than rows.
# Later releases read decimals to the last bit without being asked.
_EXACT = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record after its last line's number, as far as they can be told apart."""
    lines = (line[0].strip(" ") for line in re.finditer("[^\n]*\n?", text))
    lines = (line.strip() + "\n" for line in lines) if separator == " " else lines
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    with contextlib.suppress(csv.Error):
        yield from ((rows.line_num, row) for row in rows)


def _find_separator(text: str) -> str:
    """The separator that gives most rows one and the same number of fields."""
    best, most = _NO_SEPARATOR, 0.0
    for separator in "\t;|, ":
        records = _records(text if separator == " " else _REMARK.sub("", text), separator)
        widths = list(itertools.islice((len(row) for _, row in records if any(row)), _SAMPLE_ROWS))
        if not widths or (separator == " " and best != _NO_SEPARATOR):
            continue
        width, rows = collections.Counter(reversed(widths)).most_common(1)[0]
        if separator == " " and (widths[0] == 1 or re.match(r"\s*\d{1,3} \d{3}\s", text)):
            continue
        if width > 1 and rows / len(widths) > most:
            best, most = separator, rows / len(widths)
    return best


class Delimited:
    """Text whose records have up to `width` fields. One more is read, to show a row that spills."""

    def __init__(self, data: bytes, separator: str | None, name: str, first: int) -> None:
        """So many `first` records are kept as text, with their lines."""
        hint = re.match(rb'"?sep=([\t -~])"?\n', data, re.IGNORECASE)
        if hint:
            separator, data = separator or hint[1].decode(), data[hint.end() - 1 :]
        if separator in ("tab", "\\t"):
            separator = "\t"
        if separator is not None and not re.fullmatch(r'(?!["\n\r0])[\x01-\x7f]', str(separator)):
            raise InputError(f"The separator {show(separator)} is not one character, as ';' is.")
        most = max(first, _SAMPLE_ROWS)
        *_, last = itertools.islice(re.finditer(rb"[^\n]+|\Z", data), 2 * most)
        start = data[: last.end()].decode()
        self.name, self.separator = name, str(separator or _find_separator(start))
        records = list(itertools.islice(_records(start, self.separator), most))
        self.first = records[:first]
        self.width = max((len(row) for _, row in records if any(row)), default=1)
        parts = np.array_split(np.frombuffer(data, np.uint8), len(data) // 2**20 + 1)
        self.height = sum(int(np.count_nonzero(x == _LF)) for x in parts) + (data[-1:] != b"\n")
        limits.check_size(name, self.width * self.height, "Split the file.")
        # This is how pandas and R keep a missing value apart from an empty line.
        self.data = re.sub(rb'(?m)^""$', b"NA", data) if self.width == 1 else data

    def parse(self, line: int, **options: Any) -> pd.DataFrame:
        """The records from a line on, as `pandas.read_csv` gives them, also the empty ones."""
        text = io.BytesIO(self.data)
        collections.deque(itertools.islice(text, line - 1), 0)  # skiprows= would halve the speed.
        options |= {"sep": self.separator, "names": range(self.width + 1), "keep_default_na": False}
        spaced = re.search(b"(^|[\n%b]) " % re.escape(self.separator).encode(), self.data[:_SMALL])
        options |= {"skip_blank_lines": False, "skipinitialspace": bool(spaced)}
        options |= _EXACT if len(self.data) < _SMALL else {}
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                return pd.read_csv(text, **options)
        except pd.errors.ParserError as error:
            raise _refusal(str(error), self.name, line) from None

    def lines(self, records: pd.DataFrame, first: int) -> Ints:
        """Each record's line, from the `first`. A break in a cell moves the later ones down."""
        lines = np.arange(first, first + len(records))
        if first + len(records) <= self.height and b'"' in self.data:
            cells = records.select_dtypes([object, "string"]).fillna("").to_numpy()[:-1]
            lines[1:] += np.cumsum(["".join(row).count("\n") for row in cells], dtype=int)
        return lines

    def blank_records(self) -> list[int]:
        """The lines on which every field is written as "": an export's record, not an empty row."""
        record = re.escape(self.separator.join(['""'] * self.width).encode())
        found = re.finditer(b"\n" + record + rb"(?![^\n])", self.data)
        return [self.data.count(b"\n", 0, line.start()) + 2 for line in found]


def _refusal(error: str, name: str, first: int) -> InputError:
    wide = re.search(r"in line (\d+), saw (\d+)", error)
    if wide:
        return InputError(
            f"Line {int(wide[1]) + first - 1} of {name} has {wide[2]} fields, more than those above"
            f". Quote values that hold the separator, or give {option('separator')}."
        )
    row = re.search(r"row (\d+)", error)
    where = f" on line {int(row[1]) + first}" if row else ""
    return InputError(f"A quote{where} of {name} is never closed. Close or remove it.")

"""Finding a table's header among a file's first rows, below any title and above any units."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rrc_models.counts.columns import header_times
from rrc_models.counts.panel import Reading
from rrc_models.files.cells import Kind, Notation, clean, readings
from rrc_models.support import InputError, Ints, Mask, option
from rrc_models.timeline.calendars import plain_name, role

# Eurostat writes letters after a value: "123 p" is provisional.
FLAGGED = re.compile(r"^(:|-?[\d.]+) [a-z]{1,4}(@[A-Z]+)?\Z")
_USUAL_NAMES = {"count", "counts", "cases", "y", "value", "unique id"}
_WORDS = re.compile(r"```|#|.*[^\W\d_]")
_HIGHEST_HEADER = 60
_MOST_NUMBER_ROWS_ABOVE = 3  # As the weeks' numbers above their dates.
_FIRST_YEAR = 1600


@dataclass(frozen=True)
class Rows:
    """Rows that are not empty: their cells' `texts` and `kinds`, their first and last line."""

    texts: NDArray[Any]
    kinds: NDArray[np.int8]
    lines: Ints
    ends: Ints

    @classmethod
    def of(cls, records: list[tuple[int, list[str]]], width: int, notation: Notation) -> Self:
        cells = np.array([(row + [""] * width)[:width] for _, row in records], object)
        ends, (codes, distinct) = np.array([x for x, _ in records]), pd.factorize(cells.ravel())
        texts, codes = np.array([*map(clean, distinct), ""], object), codes.reshape(cells.shape)
        kinds = np.array([notation.kind(text) for text in texts], np.int8)[codes]
        return cls(texts[codes], kinds, np.append(0, ends[:-1]) + 1, ends)[kinds.any(axis=1)]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: Any) -> Self:
        return replace(self, **{name: own[which] for name, own in vars(self).items()})

    def matches(self, pattern: re.Pattern[str]) -> Mask:
        """Which cells are text that begins with the pattern."""
        found = self.kinds == Kind.TEXT
        found[found] = [pattern.match(text) is not None for text in self.texts[found]]
        return np.asarray(found)


class Header(NamedTuple):
    """The columns' `names` if there are any, and the row at which the data `start`."""

    names: list[str] | None
    start: int
    has_times: bool = False


def find_header(rows: Rows, line: int | None, asked: Sequence[str], reading: Reading) -> Header:
    """`line` is the header's, 0 for none, or None to find it; `asked` are names it should hold."""
    if line == 0:
        return Header(None, 0)
    if line is not None and line is not True and line not in rows.lines:
        raise InputError(f"Line {line} is empty. Set {option('header')} to the line of the names.")
    given = None if line is None else int(np.searchsorted(rows.lines, line))
    numeric = ((rows.kinds == Kind.NUMBER).sum(axis=1) > 1).cumsum()[:_HIGHEST_HEADER]
    tops = np.flatnonzero(numeric <= _MOST_NUMBER_ROWS_ABOVE + 1) if given is None else [given]
    for row in map(int, tops):
        if places := _times_over_counts(rows, row, given is not None, reading):
            return _header_of_times(rows, row, places)
    top, start = _header_of_words(rows, asked) if given is None else (given, given + 1)
    return Header(None if top is None else _aligned(list(rows.texts[top]), rows[start:]), start)


def _times_over_counts(rows: Rows, top: int, given: bool, reading: Reading) -> list[int]:
    """The places of a row's times, if it is a header. Such a row looks like data otherwise."""
    names, labels = list(rows.texts[top]), pd.Index([])
    places = np.flatnonzero(rows.kinds[top] == Kind.DATE).tolist()
    if len(places) < 2:  # Any error comes again when the table is read.
        with contextlib.suppress(InputError):
            found = header_times(names, True, reading.weeks, keys=reading.series)
            places, labels = found or ([], labels)
    beside = np.delete(np.arange(len(names)), places)
    if len(places) < 2 or (rows.kinds[top, beside] == Kind.DATE).any():
        return []
    if any(readings(names[at])[0] < _FIRST_YEAR for at in beside):
        return []
    below = rows[top + 1 :]
    numbers = ((below.kinds == Kind.NUMBER) | below.matches(FLAGGED))[:, places].sum()
    if not numbers or (below.kinds[:, places] == Kind.DATE).sum() > min(numbers, len(places)):
        return []
    if given or labels.dtype.kind != "i" or not all(names[at].isdigit() for at in places):
        return places
    # A row of counts can hold 2018 and 2019 too, but then a header or other counts precede it.
    preceded = any(all(row) and len(set(row)) > 1 for row in rows.texts[:top, places])
    ordered = labels.is_monotonic_increasing or labels.is_monotonic_decreasing or len(places) > 3
    kinds = rows.kinds[top:, beside]
    keyed = (kinds == Kind.TEXT).any() and (kinds[0] != Kind.NUMBER).all()
    return places if keyed and ordered and not preceded else []


def _header_of_times(rows: Rows, top: int, places: list[int]) -> Header:
    names, start = list(rows.texts[top]), top + 1
    if places[0] == 0 and rows.kinds[start, 0] == Kind.TEXT and rows.kinds[start, places[-1] + 1]:
        return Header(_aligned(names, rows[start:], named=True), start, has_times=True)
    if top and np.count_nonzero(rows.kinds[top - 1]) > 1:  # The line above may name the keys.
        names = [name or upper for name, upper in zip(names, rows.texts[top - 1], strict=True)]
    for kinds in rows.kinds[start : start + _MOST_NUMBER_ROWS_ABOVE]:
        own, beside = set(kinds[places]) - {Kind.EMPTY}, np.delete(kinds, places)
        units = {Kind.TEXT, Kind.MISSING} if len(beside) > 1 else {Kind.TEXT}
        if own != {Kind.DATE} and not (own and own <= units and (beside <= Kind.MISSING).all()):
            break
        start += 1
    return Header(names, start, has_times=True)


def _key_column(rows: Rows) -> tuple[int, int] | None:
    """The column whose kind tells rows of data from others: the first of dates or numbers."""
    lower = rows.kinds[len(rows) // 2 :]
    commonest = np.argmax([(lower == kind).sum(axis=0) * (kind > Kind.MISSING) for kind in Kind], 0)
    kind = next((kind for kind in (Kind.DATE, Kind.NUMBER) if kind in commonest), None)
    return None if kind is None else (int((commonest == kind).argmax()), kind)


def _header_of_words(rows: Rows, asked: Sequence[str]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    valued: Any = np.isin(rows.kinds, (Kind.NUMBER, Kind.DATE)).any(axis=1)
    rows = rows[: len(rows) - int(valued[::-1].argmax())]  # Notes may outnumber the rows.
    key = _key_column(rows)
    if key is None:
        return 0, 1
    column, kind = key
    worded, own = rows.matches(_WORDS), rows.kinds[:, column]
    widths, numeric = np.count_nonzero(rows.kinds, axis=1), (rows.kinds == Kind.NUMBER).any(axis=1)
    is_data = (own == kind) | (own == Kind.MISSING) | ((own == Kind.TEXT) & ~worded[:, column])
    is_data &= numeric | ~worded.any(axis=1) | np.roll(is_data, -1)
    # A year or a date above the header, as a title has it, is not yet data.
    is_header = worded[:, column] & ~numeric & (widths > 1)
    is_data[:-1] &= ~(is_header[1:] & (widths[:-1] < widths[1:]))
    start = int(is_data.argmax())
    # A series may have a number for its name, beside "year" and "week".
    start += [any(map(role, row)) for row in rows.texts[start : start + 2]] == [True, False]
    wanted, width = _USUAL_NAMES | set(map(plain_name, asked)), np.median(widths[start:])

    def merit(row: int) -> tuple[int, int, int]:
        known = sum(plain_name(x) in wanted or role(x) is not None for x in rows.texts[row] if x)
        return known * (not valued[row]), int(widths[row]), row

    tops = [x for x in range(start) if widths[x] >= width - 1 and (widths[x] > 1 or width <= 2)]
    if not tops:
        return None, start
    # Details of an export are set off from the table by an empty line.
    gaps = np.flatnonzero(np.diff(rows.lines[: tops[-1] + 1]) > 1)
    top = max((row for row in tops if not gaps.size or row > gaps[-1]), key=merit)
    if widths[top] == 1 < width and rows.kinds[top, 0] != Kind.EMPTY and not merit(top)[0]:
        return None, start
    return top, next((row for row in range(top + 1, start) if valued[row] or width <= 1), start)


def _aligned(names: list[str], body: Rows, named: bool = False) -> list[str]:
    """R's write.table gives the row names no header."""
    beyond = body.kinds[:, max(at for at, name in enumerate(names) if name) + 1 :]
    first = pd.Index(body.texts[:, 0])
    if beyond.size and (beyond[:, 0] != Kind.EMPTY).mean() > 0.9 and names[0] and first.is_unique:
        numbers = np.array([readings(text)[0] for text in first])
        counting = (numbers == np.arange(1, len(first) + 1)).all()
        labels = body.kinds[0, 0] == Kind.DATE or (np.diff(numbers) > 0).all()
        if named or counting or (labels and not role(names[0])):
            return ["", *names[:-1]]
    return names

"""A file's cells: what kind each is, and the numbers that they spell.

Counts repeat a lot, so each distinct text is cleaned, classified and converted only once.
"""

import enum
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rrc_models.support import Floats, InputError, Mask, option, show
from rrc_models.timeline.dates import looks_like_clock, looks_like_date

_MISSING = {"na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "#n/a", "#na", "<na>"}
_MISSING |= {"nat", "#nv", "k.a.", "\\n", "-", "--", "\u2013", "\u2014", ".", "..", "...", "?", ":"}
_TRUTH = {"true": 1.0, "false": 0.0}
_SHAPE = str.maketrans("0123456789", "1" * 10)
_STORED_FLOAT = re.compile(r"-?\d\.\d{17}e[+-]\d+")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    fraction = rf"(?:[{decimal}]\d*)?"
    plain = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|(?:{grouped}|{indian}){fraction})", re.ASCII)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def _as_slice(places: NDArray[np.intp]) -> Any:
    """Neighbouring rows or columns are taken without a copy."""
    if len(places) and (np.diff(places) == 1).all():
        return slice(places[0], places[-1] + 1)
    return places


class Kind(enum.IntEnum):
    EMPTY = 0
    MISSING = 1
    NUMBER = 2
    DATE = 3
    CLOCK = 4
    TEXT = 5


def _read_number(text: str, decimal: str) -> float:
    """The value under that decimal mark, or NaN."""
    if (text.isascii() and text.isdigit()) or _STORED_FLOAT.fullmatch(text):
        return float(text)
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if not _NUMBERS[decimal].fullmatch(text):
        return _TRUTH.get(text.lower(), np.nan)
    return float(re.sub(rf"[^\deE+{decimal}-]", "", text).replace(",", "."))


def _classify(texts: list[str], missing: Collection[str]) -> tuple[Any, Floats, Floats]:
    """Each text's kind, and its value with a decimal point and with a decimal comma."""
    kinds, point, comma = [], np.full(len(texts), np.nan), np.full(len(texts), np.nan)
    by_shape: dict[str, Kind] = {}
    for at, text in enumerate(texts):
        if not text or text.lower() in _MISSING:
            kinds.append(Kind.MISSING if text else Kind.EMPTY)
            continue
        # Texts that differ only in their digits are of one kind, if it is not a number.
        shape = text.translate(_SHAPE)
        if shape not in by_shape:
            by_shape[shape] = _kind(shape)
        kind = by_shape[shape]
        if kind == Kind.NUMBER:
            point[at], comma[at] = _read_number(text, "."), _read_number(text, ",")
            kind = _kind(text) if point[at] != point[at] and comma[at] != comma[at] else kind
        kinds.append(Kind.MISSING if missing and text.lower() in missing else kind)
    return np.array(kinds, np.int8), point, comma


def _kind(text: str) -> Kind:
    if not (np.isnan(_read_number(text, ".")) and np.isnan(_read_number(text, ","))):
        return Kind.NUMBER
    if looks_like_date(text):
        return Kind.DATE
    return Kind.CLOCK if looks_like_clock(text) else Kind.TEXT


def _clean(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _missing_numbers(missing: Collection[str]) -> list[float]:
    readings = ([_read_number(word, mark) for mark in ".,"] for word in missing)
    return [comma if np.isnan(point) else point for point, comma in readings]


@dataclass(frozen=True)
class Cells:
    """A table as `codes` into its `texts`, with each row's line in the file.

    Numbers that came without their text have negative codes, which count from the end of the
    arrays of kinds and values. `missing` are the user's spellings of no value.
    """

    codes: NDArray[np.int32]
    lines: NDArray[np.intp]
    texts: NDArray[Any]
    text_kinds: NDArray[np.int8]
    with_point: Floats
    with_comma: Floats
    missing: Collection[str]
    blank_records: tuple[int, ...] = ()

    @staticmethod
    def of(table: NDArray[Any], missing: Collection[str]) -> "Cells":
        coder = CellCoder((table.shape[0], table.shape[1]), missing)
        coder.add_texts(table)
        return coder.cells(multiline=False)

    def rewritten(self, change: Callable[[str], str]) -> Self:
        """The same table with each cell of the kind TEXT changed."""
        codes = np.flatnonzero(self.text_kinds == Kind.TEXT)
        texts = [change(text) for text in self.texts[codes]]
        names = ("texts", "text_kinds", "with_point", "with_comma")
        fields: dict[str, Any] = {name: getattr(self, name).copy() for name in names}
        for name, values in zip(names, (texts, *_classify(texts, self.missing)), strict=True):
            fields[name][codes] = values
        return replace(self, **fields)

    def rows(self, which: Any) -> Self:
        if isinstance(which, np.ndarray) and which.dtype == bool:
            which = slice(None) if which.all() else _as_slice(np.flatnonzero(which))
        return replace(self, codes=self.codes[which], lines=self.lines[which])

    def columns(self, which: Any) -> Self:
        if isinstance(which, list):
            which = _as_slice(np.array(which, np.intp))
        return replace(self, codes=self.codes[:, which])

    def kinds(self) -> NDArray[np.int8]:
        return self.text_kinds[self.codes]

    def text(self) -> NDArray[Any]:
        if not self.codes.size or self.codes.min() >= 0:
            return self.texts[self.codes]
        places, codes = pd.factorize(self.codes.ravel())
        texts = np.array([self.spelling(code) for code in codes], object)
        return np.reshape(texts[places], self.codes.shape)

    def spelling(self, code: int) -> str:
        if code >= 0:
            return str(self.texts[code])
        return repr(float(np.fmax(self.with_point[code], self.with_comma[code]))).removesuffix(".0")

    def categorical(self) -> pd.Categorical:
        """The texts of one column, without a string for each row."""
        codes = self.distinct()
        merged, texts = pd.factorize(np.array([self.spelling(code) for code in codes], object))
        places = np.zeros(len(self.text_kinds), np.min_scalar_type(-len(texts) - 1))
        places[codes] = merged
        labels = pd.Index(texts, dtype=object)
        return pd.Categorical.from_codes(places[self.codes.ravel()], labels, validate=False)

    def distinct(self) -> NDArray[np.intp]:
        """The codes that occur."""
        used = np.zeros(len(self.text_kinds), bool)
        used[self.codes] = True
        codes = np.flatnonzero(used)
        return np.where(codes < len(self.texts), codes, codes - len(used))

    def matches(self, pattern: re.Pattern[str]) -> Mask:
        """Which cells are text that begins with the pattern."""
        found = np.zeros(len(self.text_kinds), dtype=bool)
        for code in np.flatnonzero(self.text_kinds == Kind.TEXT):
            found[code] = pattern.match(self.texts[code]) is not None
        return found[self.codes] if found.any() else np.zeros_like(self.codes, dtype=bool)

    def column_kinds(self) -> NDArray[np.intp]:
        """The commonest kind among each column's values, or EMPTY if it has none."""
        kinds = self.kinds()
        tally = np.array([(kinds == kind).sum(axis=0) * (kind > Kind.MISSING) for kind in Kind])
        return np.asarray(tally.argmax(axis=0))

    def decimal_mark(self) -> str | None:
        """The decimal mark that most cells prove, as 0.5 and 1.234,5 do, and 1.234 does not."""
        point, comma = np.isnan(self.with_point), np.isnan(self.with_comma)
        proof = comma.astype(np.int8) - point
        votes = int(proof[self.codes].sum(dtype=np.int64)) if proof.any() else 0
        return None if votes == 0 else "." if votes > 0 else ","

    def numbers(self, decimal: str | None, where: Callable[[int, int], str]) -> Floats:
        """The cells as numbers. Without a `decimal` mark, each must read the same with both."""
        values = (self.with_comma if decimal == "," else self.with_point).copy()
        absent = self.text_kinds <= Kind.MISSING
        values[absent] = np.nan
        bad = ~absent & ~np.isfinite(values)
        if decimal is None:
            bad |= ~absent & (self.with_point != self.with_comma)
        if self.missing:
            values[np.isin(values, _missing_numbers(self.missing))] = np.nan
        flagged = bad[self.codes]
        if not flagged.any():
            return values[self.codes]
        row, column = (int(at) for at in np.unravel_index(flagged.argmax(), flagged.shape))
        code = self.codes[row, column]
        text, readings = self.spelling(code), [self.with_point[code], self.with_comma[code]]
        start = f"The value {show(text)} {where(row, column)}"
        if np.isfinite(readings).all():
            mark = "." if "." in text else ","
            raise InputError(
                f"{start} is ambiguous. Give {option('thousands', mark)} if it is "
                f"{show(max(readings, key=abs))}, or {option('decimal', mark)} if it is a decimal."
            )
        if np.isfinite(readings).any():
            raise InputError(
                f"{start} has another decimal mark than the rest. Correct it, or give "
                f"{option('decimal')}."
            )
        raise InputError(
            f"{start} is not a finite number. Correct it, or if it stands for a missing value, "
            f"give {option('missing', text[:20])}."
        )


class CellCoder:
    """Makes `Cells` from blocks of rows, in a table of at most that `shape`."""

    def __init__(self, shape: tuple[int, int], missing: Collection[str]) -> None:
        self._codes = np.empty(shape, np.int32, order="F")
        self._rows = 0
        self._texts: dict[str, int] = {}
        self._numbers: list[tuple[Floats, Floats]] = []
        self._missing = {_clean(word).lower() for word in missing}

    def add_texts(self, table: NDArray[Any]) -> None:
        self._next_rows(len(table))[:] = self._text_codes(table)

    def add_columns(self, table: pd.DataFrame, absent: dict[int, str], decimal: str) -> None:
        """In a column of floats, the mark was `decimal` and NaN was written as in `absent`."""
        codes = self._next_rows(len(table))
        codes[:, table.shape[1] :] = self._code("")
        groups: dict[tuple[str, str], list[int]] = {}
        for at, dtype in enumerate(table.dtypes):
            if isinstance(dtype, pd.CategoricalDtype):
                column = table.iloc[:, at].array
                known = self._text_codes(column.categories.to_numpy(object))
                codes[:, at] = np.append(known, np.int32(self._code("")))[column.codes]
            else:
                groups.setdefault((dtype.kind, absent.get(at, "")), []).append(at)
        for (kind, blank), places in groups.items():
            which = _as_slice(np.array(places))
            if kind in "iuf":
                cells = table.iloc[:, which].to_numpy()
                codes[:, which] = self._number_codes(cells, blank, decimal)
            else:
                codes[:, which] = self._text_codes(table.iloc[:, which].to_numpy(object), blank)

    def cells(self, multiline: bool) -> Cells:
        """With `multiline`, a line break inside a cell moves the later rows down the file."""
        codes, texts = self._codes[: self._rows], [_clean(text) for text in self._texts]
        kinds, point, comma = _classify(texts, self._missing)
        point = np.concatenate([point, *(values[::-1] for values, _ in self._numbers[::-1])])
        comma = np.concatenate([comma, *(values[::-1] for _, values in self._numbers[::-1])])
        kinds = np.append(kinds, np.full(len(point) - len(kinds), Kind.NUMBER, np.int8))
        if self._missing:
            listed = [
                np.isin(v, _missing_numbers(self._missing)) | np.isnan(v) for v in (point, comma)
            ]
            kinds[(kinds == Kind.NUMBER) & listed[0] & listed[1]] = Kind.MISSING
        lines = np.arange(1, len(codes) + 1)
        if multiline and any("\n" in text for text in self._texts):
            breaks = np.zeros(len(kinds), np.int32)
            breaks[: len(texts)] = [text.count("\n") for text in self._texts]
            lines[1:] += np.cumsum(breaks[codes].sum(axis=1))[:-1]
        return Cells(codes, lines, np.array(texts, object), kinds, point, comma, self._missing)

    def _next_rows(self, count: int) -> NDArray[np.int32]:
        self._rows += count
        return self._codes[self._rows - count : self._rows]

    def _code(self, text: str) -> int:
        return self._texts.setdefault(text, len(self._texts))

    def _number_codes(self, cells: NDArray[Any], blank: str, decimal: str) -> NDArray[np.int32]:
        """Small counts are their own places in a range, and other numbers get a place each."""
        real, first = cells.dtype.kind == "f", sum(len(point) for point, _ in self._numbers)
        if not real and cells.size and cells.min() >= 0 and (most := cells.max()) < cells.size:
            values, places = np.arange(most + 1.0), cells
        else:
            values = cells.astype(float).ravel("F")
            places = np.arange(cells.size, dtype=np.int32).reshape(cells.shape, order="F")
        other = np.full(len(values), np.nan) if real else values
        self._numbers.append((values, other) if decimal == "." else (other, values))
        codes: NDArray[np.int32] = np.subtract(-1 - first, places, dtype=np.int32, casting="unsafe")
        if real:
            codes[np.isnan(cells)] = self._code(blank)
        return codes

    def _text_codes(self, cells: NDArray[Any], blank: str = "") -> NDArray[np.int32]:
        own, distinct = pd.factorize(cells.ravel("F"))
        known = np.array(
            [*(self._code(str(text)) for text in distinct), self._code(blank)], np.int32
        )
        return np.reshape(known[own], cells.shape, order="F")

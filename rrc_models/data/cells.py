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

from rrc_models._errors import InputError
from rrc_models.data.dates import looks_like_clock, looks_like_date
from rrc_models.data.messages import option, show
from rrc_models.data.values import Floats

_MISSING = {"na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "#n/a", "#na", "<na>"}
_MISSING |= {"nat", "#nv", "k.a.", "\\n", "-", "--", "\u2013", "\u2014", ".", "..", "...", "?", ":"}
_TRUTH = {"true": 1.0, "false": 0.0}
_STORED_FLOAT = re.compile(r"-?\d\.\d{17}e[+-]\d+")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    digits = rf"(?:\d+|{grouped}|{indian})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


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


def _kind(text: str, is_number: bool, missing: Collection[str]) -> Kind:
    if not text:
        return Kind.EMPTY
    if text.lower() in _MISSING or text.lower() in missing:
        return Kind.MISSING
    if is_number:
        return Kind.NUMBER
    if looks_like_date(text):
        return Kind.DATE
    return Kind.CLOCK if looks_like_clock(text) else Kind.TEXT


@dataclass(frozen=True)
class Cells:
    """A table as `codes` into its distinct `texts`, with each row's line in the file."""

    codes: NDArray[np.intp]
    lines: NDArray[np.intp]
    texts: NDArray[Any]
    text_kinds: NDArray[np.int8]
    with_point: Floats
    with_comma: Floats

    @classmethod
    def of(cls, table: NDArray[Any], missing: Collection[str], multiline: bool) -> Self:
        """With `multiline`, a line break inside a cell moves the later rows down the file."""
        codes, distinct = pd.factorize(table.ravel(), use_na_sentinel=False)
        codes = codes.reshape(table.shape)
        raw = [cell if isinstance(cell, str) else "" for cell in distinct]
        lines = np.arange(1, len(table) + 1)
        breaks = np.array([cell.count("\n") for cell in raw], dtype=np.intp)
        if multiline and breaks.any():
            lines[1:] += np.cumsum(breaks[codes].sum(axis=1))[:-1]
        texts = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in raw]
        point = np.array([_read_number(text, ".") for text in texts])
        comma = np.array([_read_number(text, ",") for text in texts])
        numeric = ~(np.isnan(point) & np.isnan(comma))
        kinds = [_kind(text, number, missing) for text, number in zip(texts, numeric, strict=True)]
        return cls(codes, lines, np.array(texts, object), np.array(kinds, np.int8), point, comma)

    def rows(self, which: Any) -> Self:
        return replace(self, codes=self.codes[which], lines=self.lines[which])

    def columns(self, which: Any) -> Self:
        return replace(self, codes=self.codes[:, which])

    def kinds(self) -> NDArray[np.int8]:
        return self.text_kinds[self.codes]

    def text(self) -> NDArray[Any]:
        return self.texts[self.codes]

    def matches(self, pattern: re.Pattern[str]) -> NDArray[np.bool_]:
        """Which cells are text that begins with the pattern."""
        found = np.zeros(len(self.texts), dtype=bool)
        for code in np.flatnonzero(self.text_kinds == Kind.TEXT):
            found[code] = pattern.match(self.texts[code]) is not None
        return found[self.codes]

    def column_kinds(self) -> NDArray[np.intp]:
        """The commonest kind among each column's values, or EMPTY if it has none."""
        kinds = self.kinds()
        tally = np.array([(kinds == kind).sum(axis=0) * (kind > Kind.MISSING) for kind in Kind])
        return np.asarray(tally.argmax(axis=0))

    def decimal_mark(self) -> str | None:
        """The decimal mark that most cells prove, as 0.5 and 1.234,5 do, and 1.234 does not."""
        point, comma = np.isnan(self.with_point), np.isnan(self.with_comma)
        votes = int((comma.astype(np.int8) - point)[self.codes].sum(dtype=np.int64))
        return None if votes == 0 else "." if votes > 0 else ","

    def numbers(self, decimal: str | None, where: Callable[[int, int], str]) -> Floats:
        """The cells as numbers. Without a `decimal` mark, each must read the same with both."""
        values = (self.with_comma if decimal == "," else self.with_point).copy()
        absent = self.text_kinds <= Kind.MISSING
        values[absent] = np.nan
        bad = ~absent & ~np.isfinite(values)
        if decimal is None:
            bad |= ~absent & (self.with_point != self.with_comma)
        flagged = bad[self.codes]
        if not flagged.any():
            return values[self.codes]
        row, column = (int(at) for at in np.unravel_index(flagged.argmax(), flagged.shape))
        code = self.codes[row, column]
        text, readings = self.texts[code], [self.with_point[code], self.with_comma[code]]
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

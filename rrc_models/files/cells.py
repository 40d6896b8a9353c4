"""The text of a file's cells: what kind each is, and the number that it spells."""

import enum
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rrc_models.support import Floats
from rrc_models.timeline.dates import MONTH_DOT_YEAR, looks_like_clock, looks_like_date

_MISSING = {"na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "#n/a", "#na", "<na>"}
_MISSING |= {"nat", "#nv", "k.a.", "\\n", "-", "--", "\u2013", "\u2014", ".", "..", "...", "?", ":"}
_TRUTH = {"true": 1.0, "false": 0.0}
_STORED_FLOAT = re.compile(r"-?\d\.\d{17}e[+-]\d+")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    fraction = rf"(?:[{decimal}]\d*)?"
    plain = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|(?:{grouped}|{indian}){fraction})", re.ASCII)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class Kind(enum.IntEnum):
    EMPTY = 0
    MISSING = 1
    NUMBER = 2
    DATE = 3
    CLOCK = 4
    TEXT = 5


def clean(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _read_number(text: str, decimal: str) -> float:
    """The value under that decimal mark, or NaN."""
    if (text.isascii() and text.isdigit()) or _STORED_FLOAT.fullmatch(text):
        return float(text)
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if not _NUMBERS[decimal].fullmatch(text):
        return _TRUTH.get(text.lower(), np.nan)
    return float(re.sub(rf"[^\deE+{decimal}-]", "", text).replace(",", "."))


@lru_cache(2**14)
def readings(text: str) -> tuple[float, float]:
    """The value with a decimal point, and with a decimal comma."""
    return _read_number(text, "."), _read_number(text, ",")


def proven_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that most texts prove, as 0.5 and 1.234,5 do, and 1.234 does not."""
    numbers = (readings(text) for text in texts if not MONTH_DOT_YEAR.fullmatch(text))
    votes = sum((comma != comma) - (point != point) for point, comma in numbers)
    return None if votes == 0 else "." if votes > 0 else ","


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers: the `decimal` mark that was given, or else the `usual` one.

    `missing` are the user's spellings of no value. A workbook has no `separator`, and `code_page`
    is None unless it had to be detected.
    """

    decimal: str | None
    missing: frozenset[str]
    separator: str | None
    code_page: str | None
    usual: str | None = None

    @cached_property
    def missing_numbers(self) -> list[float]:
        values = np.array([readings(text) for text in self.missing]).reshape(-1, 2).T
        return [x for x in np.where(np.isnan(values[0]), values[1], values[0]) if not np.isnan(x)]

    def is_missing(self, text: str) -> bool:
        return not text or text.lower() in _MISSING or text.lower() in self.missing

    def kind(self, text: str) -> Kind:
        if self.is_missing(text):
            return Kind.MISSING if text else Kind.EMPTY
        if any(value == value for value in readings(text)):
            return Kind.NUMBER
        if looks_like_date(text):
            return Kind.DATE
        return Kind.CLOCK if looks_like_clock(text) else Kind.TEXT

    def numbers(self, texts: list[str], counts: bool) -> Floats:
        """The values of a column's texts; infinity for what is no number, or could be two."""
        point, comma = np.array([readings(text) for text in texts]).reshape(-1, 2).T
        decimal = self.decimal or proven_mark(texts) or self.usual
        values = comma if decimal == "," else point
        unread = np.isnan(values)
        # Between commas or in a sheet, 1,234 has thousands. A count written 1.234 is in doubt.
        if decimal is None and (self.separator == "," or (counts and self.separator is None)):
            unread |= (comma > point) & counts
        elif decimal is None:
            unread |= point != comma
        absent = [self.is_missing(text) for text in texts]
        return np.where(absent, np.nan, np.where(unread, np.inf, values))

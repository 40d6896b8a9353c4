"""The typed table of a file, which knows how its numbers are written and each row's line."""

import re
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rrc_models.counts.series_keys import as_text
from rrc_models.counts.table import Content, Table
from rrc_models.files.cells import Kind, Notation, clean, readings
from rrc_models.support import Floats, InputError, option, show
from rrc_models.timeline.dates import MONTH_DOT_YEAR

CODE = re.compile(rf"0\d|{MONTH_DOT_YEAR.pattern}\Z")
"""Digits that would lose something as a number, such as 007 and the month 10.2020."""


def tidied(column: "pd.Series[Any]") -> Any:
    """A column of text as categories, without stray spaces and with NaN for a blank."""
    codes, texts = pd.factorize(column)
    merged, texts = pd.factorize(np.array([clean(x) or None for x in texts.to_list()], object))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], pd.Index(texts, object))


@dataclass(frozen=True, eq=False, kw_only=True)
class FileTable(Table):
    """Its columns are numbers where all cells plainly are, and otherwise text with NaN for blanks.

    Text is turned into numbers only when they are asked for, so a flaw elsewhere does no harm.
    """

    is_file: ClassVar[bool] = True

    notation: Notation
    texts: dict[int, Any] = field(default_factory=dict, init=False)

    def judge(self, cells: list[Any]) -> Content:
        texts = [text for text in cells if not self.notation.is_missing(text)]
        content, kinds = super().judge(texts), [self.notation.kind(text) for text in set(texts)]
        numeric = 2 * kinds.count(Kind.NUMBER) > len(kinds) and content is not Content.FLAGS
        return Content.NUMBERS if numeric and not any(map(CODE.match, texts)) else content

    def cells(self, at: int) -> "pd.Series[Any]":
        if at not in self.texts:
            column = super().cells(at)
            if column.dtype.kind in "iuf":
                column = column.astype("category").cat.rename_categories(as_text)
            elif column.dtype != "category":
                column = pd.Series(tidied(column), name=column.name)
            self.texts[at] = column
        return self.texts[at]

    def typed(self, at: int) -> "pd.Series[Any]":
        column = super().cells(at)
        if column.dtype.kind not in "iuf" and self.contents[at] is not Content.NUMBERS:
            return column
        numbers = pd.Series(self.numbers([at])[0], name=column.name)
        whole = (numbers.abs() < 2**53).all() and (numbers % 1 == 0).all()
        return column if np.isinf(numbers).any() else numbers.astype(np.int64) if whole else numbers

    def numbers(self, places: list[int], counts: bool = False) -> Floats:
        values, codes = super().numbers(places, counts), self.notation.missing_numbers
        return np.where(np.isin(values, codes), np.nan, values) if codes else values

    def read(self, cells: "pd.Series[Any]", counts: bool) -> Floats:
        if cells.dtype.kind in "iuf":
            return super().read(cells, counts)
        codes, texts = pd.factorize(cells)
        return np.asarray(self.notation.numbers([*map(clean, texts), ""], counts)[codes])

    def no_number(self, row: int, at: int) -> InputError:
        text = self.cells(at).iloc[row]
        both, mark = readings(text), "." if "." in text else ","
        if np.isfinite(both).all():
            cause = f"is ambiguous. Give {option('thousands', mark)} if it is "
            cause += f"{show(max(both, key=abs))}, or {option('decimal', mark)} if it is a decimal"
        elif np.isfinite(both).any():
            cause = f"has another decimal mark than most. Correct it, or give {option('decimal')}"
        else:
            cause = "is not a finite number. Correct it, or if it stands for a missing value, "
            cause += f"give {option('missing', text[:20])}"
        where = f"{self.where(row)} in column {show(self.names[at])}"
        return InputError(f"The value {show(text)} {where} {cause}.")

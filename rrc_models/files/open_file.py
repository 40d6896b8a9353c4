"""A file's cells, whatever its format, with the options that say how it is written."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.columns import is_list
from rrc_models.counts.gaps import check_gaps
from rrc_models.files.archives import XLS, ZIP, unpack
from rrc_models.files.cells import Cells
from rrc_models.files.delimited import split
from rrc_models.files.text_files import to_utf8
from rrc_models.files.workbooks import read_sheet
from rrc_models.support import Floats, InputError, limits, option, show, whole_number
from rrc_models.support.safe_files import FilePath
from rrc_models.timeline.calendars import check_weeks


@dataclass(frozen=True)
class Options:
    """The options of `read_counts` that say how a file is written."""

    time: Any = None
    series: Any = None
    gaps: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    thousands: str | None = None
    missing: Any = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | int | None = None
    header: int | None = None
    totals: str | None = None
    weeks: str = "iso"

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Options":
        return cls(**{name: arguments[name] for name in cls.__dataclass_fields__})

    def __post_init__(self) -> None:
        check_gaps(self.gaps)
        check_weeks(self.weeks)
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
            whole_number("header", self.header, 0, limits.MAX_LENGTH)


def listed(*values: Any) -> list[str]:
    """The items of options that are each absent, one item or a list."""
    given = (value for value in values if value is not None and value is not False)
    nested = (value if is_list(value) else [value] for value in given)
    return [str(item).strip() for items in nested for item in items]


def names_in(value: Any) -> list[str]:
    """The names in an option, which may be written as "a,b"."""
    return [name.strip() for text in listed(value) for name in text.split(",")]


@dataclass(frozen=True)
class OpenFile:
    """`separator` is None for a workbook, and `code_page` is None unless it was detected."""

    name: str
    options: Options
    separator: str | None
    code_page: str | None

    def numbers(
        self, cells: Cells, others: Cells, counts: bool, where: Callable[[int, int], str]
    ) -> Floats:
        """The values of some cells. If these do not prove their decimal mark, `others` may."""
        given = self.options
        decimal = given.decimal or {".": ",", ",": "."}.get(given.thousands or "")
        decimal = decimal or cells.decimal_mark() or others.decimal_mark()
        if decimal is None and (self.separator == "," or (counts and self.separator is None)):
            # Between commas or in a sheet, 1,234 has thousands. A count written 1.234 is in doubt.
            doubtful = cells.with_comma > cells.with_point
            decimal = None if counts and doubtful.any() and doubtful[cells.codes].any() else "."
        return cells.numbers(decimal, where)

    def typed(self, column: Cells, others: Cells) -> Any:
        """A column that only describes: numbers if all are, and none is a code such as 007."""
        codes = pd.unique(
            column.rows(slice(None, None, len(column.lines) // 5000 + 1)).codes.ravel()
        )
        if not any(re.match(r"0\d", column.spelling(code)) for code in codes):
            with contextlib.suppress(InputError):
                numbers = self.numbers(column, others, False, lambda *_: "")[:, 0]
                whole = (np.abs(numbers) < 2**53).all() and (np.rint(numbers) == numbers).all()
                return numbers.astype(np.int64) if whole else numbers
        texts = column.categorical()
        return texts.remove_categories("") if "" in texts.categories else texts

    def warn_of_code_page(self, labels: Iterable[str]) -> None:
        """A detected code page cannot change a number, but it can misspell a name."""
        label = next((label for label in labels if not str(label).isascii()), None)
        if self.code_page and label:
            warnings.warn(
                f"The file is not UTF-8, and was read as {self.code_page}. If {show(label)} is "
                f"misspelt, give {option('encoding')}.",
                stacklevel=2,
            )


def open_file(path: FilePath, asked: list[str], options: Options) -> tuple[OpenFile, Cells]:
    """`asked` are names that the file should hold."""
    raw, name, sheet = unpack(path, options.sheet)
    missing, separator, code_page = listed(options.missing), None, None
    if raw.startswith((ZIP, XLS)):
        cells = Cells.of(read_sheet(raw, name, sheet), missing)
    else:
        raw, code_page = to_utf8(raw, name, options.encoding, asked)
        keys = [*listed(options.series), *names_in(options.series), "unique_id"]
        cells, separator = split(raw, options.separator, name, missing, keys)
    return OpenFile(name, options, separator, code_page), cells

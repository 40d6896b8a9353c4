"""A typed table: named columns, what each holds, and their cells. No column has a role yet."""

import enum
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from rrc_models.counts.columns import named
from rrc_models.counts.panel import Reading
from rrc_models.counts.ranges import OPEN_END, range_in
from rrc_models.counts.series_keys import levels_of
from rrc_models.counts.values import as_numbers, check_counts, unwrap
from rrc_models.support import Floats, InputError, Ints, Mask, option, show, show_some
from rrc_models.timeline.dates import looks_like_clock, looks_like_date, mostly

_SAMPLE_ROWS = 1000
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), 1.0)
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), 0.0)
_NUMERAL = re.compile(r"\s*[<>~\u2264\u2265]?=? ?[-+]?\d[\d.,' ]*(\*+| [a-z])?\s*")


class Content(enum.Enum):
    """What a column holds. NUMERALS are numbers in text: codes as "007", or counts among "<5"."""

    NOTHING = enum.auto()
    NUMBERS = enum.auto()
    NUMERALS = enum.auto()
    FLAGS = enum.auto()
    DATES = enum.auto()
    CLOCKS = enum.auto()
    TEXT = enum.auto()
    OBJECTS = enum.auto()


NUMERIC = (Content.NUMBERS, Content.NUMERALS, Content.FLAGS, Content.NOTHING)


def _end_of(cell: Any, upper: bool) -> float:
    """One end of a range. In a table with ranges, digits in text are counts."""
    if ends := range_in(cell):
        return ends[upper]
    return float(cell) if str(cell).strip().isdecimal() else np.inf


@dataclass(frozen=True, eq=False)
class Table:
    """A pandas table, whose first `levels` columns came from its index. `files` has a subclass.

    `positions` are the rows' places in the user's table, once some rows have been left out.
    """

    is_file: ClassVar[bool] = False

    data: Any
    columns: pd.Index
    index: pd.Index
    positions: Ints | None = None
    levels: int = 0
    headed: bool = True

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        if isinstance(frame.index, pd.MultiIndex) and frame.index.nlevels == 1:
            frame = frame.set_axis(frame.index.get_level_values(0))
        return cls(frame, frame.columns, frame.index)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def is_labelled(self) -> bool:
        """Whether the index does more than number the rows."""
        return self.index.names != [None] or self.index.dtype.kind not in "iu"

    @cached_property
    def names(self) -> list[Hashable]:
        return list(self.columns.to_list())

    @property
    def places(self) -> list[int]:
        return list(range(len(self.names)))

    @cached_property
    def contents(self) -> list[Content]:
        by_type = dict.fromkeys("iuf", Content.NUMBERS) | {"b": Content.FLAGS}

        def judged(at: int) -> Content:
            some = self.data.iloc[:: len(self) // _SAMPLE_ROWS + 1, at].dropna()
            some = some if len(some) else self.data.iloc[:, at].dropna().iloc[:_SAMPLE_ROWS]
            return self.judge(some.to_list())

        return [by_type.get(dtype.kind) or judged(at) for at, dtype in enumerate(self.data.dtypes)]

    def judge(self, cells: list[Any]) -> Content:
        """Judge a column by some of its cells, none of them missing."""
        if not len(cells):
            return Content.NOTHING
        if mostly(looks_like_date, cells):
            return Content.DATES
        if mostly(looks_like_clock, cells):
            return Content.CLOCKS
        texts = set(map(str, cells))
        if {text.lower() for text in texts} <= {"true", "false"}:
            return Content.FLAGS
        if 2 * sum(_NUMERAL.fullmatch(text) is not None for text in texts) >= len(texts):
            return Content.NUMERALS
        return Content.TEXT if any(isinstance(cell, str) for cell in cells) else Content.OBJECTS

    def rows(self, which: Any) -> Self:
        positions = (np.arange(len(self)) if self.positions is None else self.positions)[which]
        numbered = isinstance(self.index, pd.RangeIndex)
        index = pd.RangeIndex(len(positions)) if numbered else self.index[which]
        return replace(self, data=self.data.iloc[which], index=index, positions=positions)

    def part(self, places: list[int], names: Sequence[Hashable]) -> Self:
        columns = pd.Index(names, dtype=object, tupleize_cols=False)
        return replace(self, data=self._columns(places), columns=columns)

    def _columns(self, places: list[int]) -> Any:
        run = places and places == list(range(places[0], places[-1] + 1))  # A slice is no copy.
        return self.data.iloc[:, slice(places[0], places[-1] + 1) if run else places]

    def sample(self) -> Self:
        """Rows from all over the table, enough to judge a column by."""
        return self.rows(slice(None, None, len(self) // _SAMPLE_ROWS + 1))

    def with_index_columns(self) -> Self:
        """Move the index into the table. A column that only repeats a level gives way to it."""
        levels, others = levels_of(self.index), self.data.reset_index(drop=True)
        once = [x for x in levels if self.names.count(x) == self.index.names.count(x) == 1]
        others = others.drop(columns=[x for x in once if levels[x].equals(others[x])])
        names = pd.Index([*levels.columns, *others.columns], dtype=object, tupleize_cols=False)
        data = pd.concat([levels, others], axis=1, ignore_index=True)
        return replace(self, data=data, columns=names, index=data.index, levels=levels.shape[1])

    def cells(self, at: int) -> "pd.Series[Any]":
        """A column as its author gave it. In a file that is text."""
        return self.data.iloc[:, at].rename(self.names[at])

    def typed(self, at: int) -> "pd.Series[Any]":
        """A column as numbers if nothing is lost by that, and otherwise its `cells`."""
        return self.cells(at)

    def is_unique(self, at: int) -> bool:
        """Whether no cell of a column repeats. Order numbers mostly rise, which shows quickly."""
        cells = self.data.iloc[:, at]
        comparable = cells.dtype.name not in ("object", "category") and not cells.hasnans
        rising = comparable and (cells.array[1:] > cells.array[:-1]).all()
        return bool(rising or cells.is_unique)

    def frame(self, places: Sequence[int], typed: bool = False) -> pd.DataFrame:
        columns = {at: (self.typed(at) if typed else self.cells(at)).array for at in places}
        frame = pd.DataFrame(columns, pd.RangeIndex(len(self)), copy=False)
        return frame.set_axis(pd.Index([self.names[at] for at in columns], dtype=object), axis=1)

    def numbers(self, places: list[int], counts: bool = False) -> Floats:
        """Columns as (column, row): NaN for a missing cell, and infinity for what is no number."""
        frame = self._columns(places)
        if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in set(frame.dtypes)):
            return np.asarray(frame.to_numpy(np.float64).T)
        return np.array([self.read(cells, counts) for _, cells in frame.items()])

    def read(self, cells: "pd.Series[Any]", counts: bool) -> Floats:
        return as_numbers(unwrap(cells))

    def where(self, *rows: int) -> str:
        places = rows if self.positions is None else self.positions[list(rows)]
        place = "on line" if self.is_file else "at position"
        return f"{place}{'s' * (len(rows) > 1)} {show_some(places)}"

    def no_number(self, row: int, at: int) -> InputError:
        """The refusal of a cell that `numbers` could not read."""
        cell = self.cells(at).iloc[row]
        what = "text" if isinstance(cell, str) else "what is no finite number"
        return InputError(
            f"The column {show(self.names[at])} holds {what}: {show(cell)} {self.where(row)}. With "
            "rrc.as_counts, name it in series= or time=, or pick the counts with column=."
        )

    def checked_numbers(self, places: list[int]) -> Floats:
        self._refuse_unread(places, values := self.numbers(places))
        return values

    def _refuse_unread(self, places: list[int], values: Floats) -> None:
        if (unread := np.isinf(values)).any():
            row, column = divmod(int(unread.T.argmax()), len(places))
            raise self.no_number(row, places[column])

    def counts(self, places: list[int], reading: Reading) -> Floats:
        """Columns as checked counts. This is the one place where a table's cells become counts."""
        values, names = self.numbers(places, counts=True), [self.names[x] for x in places]
        unread = {j: np.isinf(values[j]) for j in np.flatnonzero(np.isinf(values).any(axis=1))}
        texts = {j: pd.factorize(self.cells(places[j])[rows]) for j, rows in unread.items()}
        if ranged := [names[j] for j, (_, cells) in texts.items() if any(map(range_in, cells))]:
            reading.ranged.extend(ranged)
            values = np.require(values, requirements=["O", "W"])  # It may be the user's memory.
            for j, (codes, cells) in texts.items():
                values[j, unread[j]] = np.array([_end_of(x, reading.upper) for x in cells])[codes]
        self._refuse_unread(places, values)
        check_counts(
            values, lambda at, row: f"{self.where(row)} in column {show(names[at])}", reading.signed
        )
        if isinstance(reading.censored, str):
            reading.ranged.append(reading.censored)
            flags = self._flags(reading.censored, np.asarray(~np.isnan(values).all(axis=0)))
            values = (
                np.where(flags & ~np.isnan(values), OPEN_END, values) if reading.upper else values
            )
        return values

    def _flags(self, name: str, counted: Mask) -> Mask:
        if len(places := named(self.names, name)) != 1:
            raise InputError(
                f"{option('censored', name)} must name one column beside the counts. Where a row "
                "or a column is a series, pass a table like the counts."
            )
        codes, cells = pd.factorize(self.cells(places[0]))
        truths = [_TRUTHS.get(str(x).strip().lower(), np.nan) for x in cells]
        flags = np.array([*truths, np.nan])[codes]
        for row in np.flatnonzero(counted & np.isnan(flags))[:1]:
            raise InputError(
                f"The column {show(name)} has {show(self.cells(places[0]).iloc[row])} "
                f"{self.where(row)}. Give true or false for every count: true for 'at least'."
            )
        return np.asarray(flags == 1)

"""The one inference: which columns of a table hold its time, its keys and its values.

It reads a file, a DataFrame and Polars alike. docs/table-rules.md gives its rules in this order.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rrc_models.counts.columns import find_all
from rrc_models.counts.key_columns import declared_keys, inferred_keys, names_events
from rrc_models.counts.panel import Reading
from rrc_models.counts.row_filters import numbers_rows
from rrc_models.counts.series_keys import first_rows, is_constant, places_in_series, series_of
from rrc_models.counts.summing import is_regular
from rrc_models.counts.table import Table
from rrc_models.counts.time_columns import find_time, index_has_keys, with_time
from rrc_models.support import Ints
from rrc_models.timeline.calendars import role

_FIRST_ROWS = 2000  # Most columns that vary show it here, which spares reading them whole.


@dataclass(frozen=True)
class Roles:
    """A table with each row's `time`, and the places of its `timing`, its `keys` and the `rest`.

    With keys, `owner` is each row's place among the `series`. In a log, a row is an event.
    """

    table: Table
    time: pd.Index | None
    timing: list[int]
    keys: list[int]
    rest: list[int]
    owner: Ints
    series: pd.Index | None = None
    is_log: bool = False

    @property
    def is_timed(self) -> bool:
        return self.time is not None and not isinstance(self.time, pd.RangeIndex)

    @cached_property
    def steps(self) -> pd.Index:
        return places_in_series(self.owner) if self.time is None else self.time

    def names(self, places: list[int]) -> list[Hashable]:
        return [self.table.names[at] for at in places]

    def rows(self, which: Any) -> Self:
        """The same roles for some of the rows. Series that lose all theirs are gone."""
        owner, kept = pd.factorize(self.owner[which])
        series = None if self.series is None else self.series[kept]
        time = None if self.time is None else self.time[which]
        return replace(self, table=self.table.rows(which), time=time, owner=owner, series=series)

    def is_constant(self, at: int) -> bool:
        """Whether a column has one value within each series."""
        for part in (self.table.rows(slice(_FIRST_ROWS)), self.table):
            owner = self.owner[: len(part)]
            if not is_constant(part.typed(at), first_rows(owner)[owner]):
                return False
        return True


def find_roles(table: Table | pd.DataFrame, reading: Reading) -> Roles:
    """Find the time and the keys. The counts that are named, and a model's inputs, are neither."""
    table = table if isinstance(table, Table) else Table.of(table)
    table = table.with_index_columns() if index_has_keys(table, reading) else table
    names, keys = table.names, declared_keys(table, reading)
    wanted = reading.wanted(names, table.is_file)
    taken = {*keys, *([] if wanted is None else find_all(names, wanted, "column"))}
    free = [at for at, name in enumerate(names) if at not in taken and name not in reading.inputs]
    told = reading.time is not None and reading.time is not False
    timing = find_all(names, reading.time, "time") if told else find_time(table, free, reading)
    first = free[: table.levels + 2] if len(free) > 1 or taken else []
    numbering = [at for at in first if at not in timing and numbers_rows(table, at)]
    table, time = with_time(table, timing, bool(keys) or table.levels > 1, reading)
    spare = {*keys, *timing, *numbering, *(at for at in free if timing and role(names[at]))}
    if not keys and reading.series is None:
        keys = _keys(table, [at for at in free if at not in spare], timing, time, reading)
    rest = [at for at in range(table.levels, len(names)) if at not in keys + timing]
    rest = [at for at in rest if at not in spare] or ([] if reading.every else rest)
    owner, series = series_of(table.frame(keys)) if keys else (np.zeros(len(table), int), None)
    events = reading.every and (reading.counts_rows(names) or names_events(table, rest))
    is_log = bool(events or (reading.every and not is_regular(time, owner)))
    return Roles(table, time, timing, keys, rest, owner, series, is_log)


def _keys(
    table: Table, free: list[int], timing: list[int], time: pd.Index | None, reading: Reading
) -> list[int]:
    """The other levels of an index, or else the columns that tell the rows of one time apart."""
    if table.levels > 1:
        outer = [at for at in free if at < table.levels]
        unnamed = [x for x in outer if table.names[x] is None and table.cells(x).dtype.kind in "iu"]
        if keys := [at for at in outer if timing[0] < table.levels or at not in unnamed]:
            return keys
    # Row numbers are no times that series could share.
    if time is None or isinstance(time, pd.RangeIndex) or reading.counts_rows(table.names):
        return []
    return inferred_keys(table, free, time, reading)

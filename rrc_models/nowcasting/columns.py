"""The named columns of a table that has two times in each row, checked."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.support import Floats, InputError, Ints, limits, option, show, show_some
from rrc_models.timeline.calendars import plain_name
from rrc_models.timeline.dates import column_labels
from rrc_models.timeline.grid import is_dated, is_numeric


def as_table(rows: Any, caller: str) -> pd.DataFrame:
    """Return a table of any library as pandas', with the named levels of its index as columns."""
    table = to_pandas(rows)
    if isinstance(table, pd.Series) and table.index.nlevels > 1:
        table = table.to_frame("y" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{caller} takes a table, such as a DataFrame, not a {type(rows).__name__}."
        )
    if table.empty:
        raise InputError("The table has no rows.")
    if not table.columns.is_unique:
        repeated = show_some(table.columns[table.columns.duplicated()])
        raise InputError(f"Several columns are called {repeated}. Give each its own name.")
    levels = [x for x in table.index.names if x is not None and x not in table.columns]
    return (table.reset_index(levels) if levels else table).reset_index(drop=True)


def column_named(table: pd.DataFrame, name: Any, argument: str) -> Hashable:
    """Return a column's own name. Letter case matters only where it must."""
    alike = [x for x in table.columns if plain_name(x) == plain_name(name)]
    found: list[Hashable] = [x for x in alike if x == name] or alike
    if len(found) != 1:
        raise InputError(
            f"There is no column {show(name)}. Set {option(argument)} to one of "
            f"{show_some(table.columns, 12)}."
        )
    return found[0]


def columns_named(table: pd.DataFrame, names: Any, argument: str) -> list[Hashable]:
    """Return the own names of no column, one, or a list of them."""
    listed = [] if names is None else names if isinstance(names, list | tuple) else [names]
    return [column_named(table, name, argument) for name in listed]


def times_in(cells: "pd.Series[Any]", dayfirst: bool | None, weeks: str = "iso") -> pd.Index:
    """Return a column as dates, periods or numbers."""

    def where(row: int) -> str:
        return f"in row {cells.index[row]} of column {show(cells.name)}"

    if cells.hasnans:
        raise InputError(
            f"The time {where(int(cells.isna().argmax()))} is missing. Fill it in, or drop the row."
        )
    times = column_labels(pd.Index(cells), dayfirst, where, weeks, "zero")
    if not (is_dated(times) or is_numeric(times)):
        raise InputError(
            f"{show(times[0])} {where(0)} is no date or number. Write it as 2024-01-31."
        )
    return pd.Index(times.to_numpy()) if is_numeric(times) else times


def numbers_in(cells: "pd.Series[Any]", signed: bool) -> Floats:
    """Return a column of whole numbers. Counts may be missing, and `signed` changes may not."""
    if cells.dtype.kind in "mM":
        raise InputError(f"The column {show(cells.name)} holds times, not counts.")
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    whole = (np.abs(values) <= limits.MAX_COUNT) & (np.rint(values) == values)
    good = whole if signed else (whole & (values >= 0)) | cells.isna().to_numpy()
    if not good.all():
        row = int(good.argmin())
        raise InputError(
            f"{show(cells.iloc[row])} in row {cells.index[row]} of column {show(cells.name)} is "
            f"no {'whole number' if signed else 'count'}. Correct it, or drop the row."
        )
    return np.asarray(values)


def group_numbers(table: pd.DataFrame, columns: Sequence[Hashable]) -> Ints:
    """Number the distinct rows of some columns from 0, in their sorted order."""
    if not columns:
        return np.zeros(len(table), np.int64)
    groups = table.groupby(list(columns), dropna=False, observed=True).ngroup()
    return np.asarray(groups.to_numpy(np.int64))

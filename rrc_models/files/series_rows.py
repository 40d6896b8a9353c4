"""Naming and picking the rows of a table that has a row for each series."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.columns import is_list
from rrc_models.counts.panel import Reading
from rrc_models.counts.series_keys import describe, series_of
from rrc_models.counts.times_across import pick_rows, row_keys
from rrc_models.counts.values import check_counts
from rrc_models.files.cells import Cells, Kind
from rrc_models.files.open_file import OpenFile, listed
from rrc_models.files.series_layout import WideTable
from rrc_models.files.table_layout import TOTAL, is_row_numbers, refuse_totals
from rrc_models.support import Floats, InputError, Ints, option, show, show_some


class WideRows:
    """The rows' `labels`, made from the `keys` among the columns `beside` the values."""

    def __init__(self, table: WideTable, file: OpenFile) -> None:
        self.table, self.file = table, file
        self.beside = _typed(table.beside, file)
        self.keys = self._keys()
        if self.keys:
            codes, labels = series_of(self.beside[self.keys])
            self.labels = labels.take(codes)
        else:
            self.labels = pd.RangeIndex(len(self.beside))

    def _keys(self) -> list[str]:
        names, given = list(self.beside.columns), self.file.options.series
        if given is None:
            names = [name for name in names if not _measures(self.table.beside[name])] or names
        given = given.partition("\\")[0] if isinstance(given, str) else given
        try:
            keys = [names[at] for at in row_keys(self.beside[names], 0, Reading(series=given))]
        except InputError:
            # Rows that are picked may have labels of their own though others have not.
            keys = [name for name in names if self.beside[name].dtype == object]
            if given is not None or not keys:
                raise
        for key in keys:
            self.beside[key] = self.table.beside[key].where(self.table.beside[key] != "")
        return keys

    def pick(self, wanted: Any) -> dict[Any, Ints]:
        return pick_rows(self.table.beside, self.labels, wanted)

    def counts(self, column: Any, signed: bool, without: list[str]) -> xr.DataArray:
        """The rows that `column` picks, or all but those named in `without`."""
        every = isinstance(column, str) and column.lower() == "all"
        if column is None or every:
            keep = ~self._totals()
            for own in self.pick(without).values() if without else ():
                keep[own] = False
            rows = np.flatnonzero(keep)
        else:
            rows = pd.unique(np.concatenate(list(self.pick(column).values())))
        values = self._values(rows, counts=True)
        check_counts(values, lambda row, at: self._where(rows[row], at), signed)
        if np.isnan(values).all():
            raise InputError(
                f"The rows {show_some(self.labels[rows])} have no values. Choose with "
                f"{option('column')}, or give {option('gaps', 'zero')} if a blank is a zero."
            )
        self.file.warn_of_code_page(self.labels[rows])
        array = xr.DataArray(values, self._time(), ("series", "time"))
        several = every or is_list(column) or (column is None and self.file.options.series)
        if len(rows) == 1 and not several:
            return array[0].rename(self.labels[rows[0]] if self.keys else None)
        found = describe(self.beside.iloc[rows], self.keys, is_list(self.file.options.series))
        series = "series", self.labels[rows], found["series_attrs"]
        return array.assign_coords({"series": series, **found["about"]})

    def covariates(self, wanted: Any) -> pd.DataFrame:
        """A column for each of the rows that are named."""
        picked = self.pick(wanted)
        for name, rows in picked.items():
            if len(rows) > 1:
                raise InputError(
                    f"{len(rows)} rows are called {show(name)}: {show_some(self.labels[rows])}. "
                    "Name one of them."
                )
        values = self._values(np.concatenate(list(picked.values())), counts=False)
        return pd.DataFrame(values.T, self._time().get("time"), pd.Index(list(map(str, picked))))

    def _time(self) -> dict[str, pd.Index]:
        return {} if self.file.options.time is False else {"time": self.table.times.rename("time")}

    def _where(self, row: int, at: int) -> str:
        return f"on line {self.table.values.lines[row]} in column {show(self.table.names[at])}"

    def _values(self, rows: Ints, counts: bool) -> Floats:
        repeated = rows[self.labels[rows].duplicated(keep=False)]
        if len(repeated):
            label = self.labels[repeated[0]]
            lines = self.table.values.lines[repeated[self.labels[repeated] == label]]
            raise InputError(
                f"The rows on lines {show_some(lines)} are all called {show(label)}. Name the "
                f"columns that tell them apart with {option('series')}, or pick other rows with "
                f"{option('column')}."
            )
        cells = self.table.values.rows(rows)
        values = self.file.numbers(
            cells, self.table.values, counts, lambda row, at: self._where(rows[row], at)
        )
        if counts and self.file.options.gaps == "zero":
            values[cells.kinds() == Kind.EMPTY] = 0.0
        return np.ascontiguousarray(values)

    def _totals(self) -> Any:
        choice, texts = self.file.options.totals, self.table.beside
        totals = np.zeros(len(texts), bool)
        if choice == "keep":
            return totals
        for key in self.keys:
            called = np.array([TOTAL.match(text) is not None for text in texts[key]])
            totals |= called & ~called.all()
        if len(texts) > 2 and self.keys and (texts[self.keys].iloc[-1] == "").all():
            cells = self.table.values
            values = np.nan_to_num(np.fmax(cells.with_point, cells.with_comma))[cells.codes]
            totals[-1] |= values[-1].any() and (values[:-1].sum(axis=0) == values[-1]).all()
        if totals.any() and (choice is None or totals.all()):
            raise refuse_totals(f"The row on line {self.table.values.lines[totals.argmax()]}")
        return totals


def _measures(texts: "pd.Series[str]") -> bool:
    """Whether most cells are decimals. Even if a few are words, such a column names no rows."""
    return bool(texts.iloc[:200].str.fullmatch(r"-?\d+[.,]\d+(e[+-]\d+)?").mean() > 0.5)


def _typed(texts: pd.DataFrame, file: OpenFile) -> pd.DataFrame:
    """Columns of numbers as numbers, a blank as missing, and no row numbers."""
    if texts.columns.has_duplicates:
        name = texts.columns[texts.columns.duplicated()][0]
        raise InputError(f"Several columns are called {show(name)}. Give each its own name.")
    cells = Cells.of(texts.to_numpy(object), listed(file.options.missing))
    columns = {}
    for at, name in enumerate(texts):
        unnamed = "" if name == "1" else str(name)
        if at or texts.shape[1] == 1 or not is_row_numbers(unnamed, cells.columns(0)):
            column = pd.Series(file.typed(cells.columns([at]), cells))
            columns[name] = column.astype(object) if column.dtype == "category" else column
    return pd.DataFrame(columns, texts.index)

"""Counts and covariates from files as people save them and publishers ship them."""

import collections
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.columns import listed, named, names_in
from rrc_models.counts.conversion import described_counts, stated_panel
from rrc_models.counts.covariates import covariate_table
from rrc_models.counts.panel import Panel, Reading
from rrc_models.counts.ranges import ENDS
from rrc_models.counts.row_filters import without_notes
from rrc_models.counts.table import Table
from rrc_models.files.file_table import FileTable
from rrc_models.files.opening import open_table
from rrc_models.support import InputError, option, show
from rrc_models.support.safe_files import FilePath


def read_counts(
    path: FilePath,
    *,
    column: str | int | Sequence[str | int] | None = None,
    time: str | int | Sequence[str | int] | Literal[False] | None = None,
    series: str | int | Sequence[str | int] | Literal[False] | None = None,
    gaps: str | None = None,
    signed: bool = False,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    totals: str | None = None,
    weeks: str = "iso",
    every: str | float | None = None,
    where: Mapping[Any, Any] | None = None,
    duplicates: str | None = None,
    partial: str | None = None,
    censored: str | None = None,
) -> xr.DataArray:
    """Read counts from a text file or a workbook, which may be in a zip or gz file.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file.
    column, time, series, gaps, signed, dayfirst, weeks : optional
        As for `as_counts`. Without a header, the columns are called 1, 2, ... Where the columns
        are times, ``gaps="zero"`` also makes each blank cell a zero.
    every, where, totals, duplicates, partial, censored : optional
        As for `as_counts`.
    decimal, thousands : str, optional
        The decimal mark and the thousands separator.
    missing : str, number or list of them, optional
        Further spellings of a missing value, such as -999.
    encoding, separator : str, optional
        The text encoding and the field separator.
    sheet : str or int, optional
        The sheet of a workbook, or the table in a zip file, by name or by number from 1.
    header : int, optional
        The line of the column names, from 1; 0 or False if there are none.

    Returns
    -------
    xarray.DataArray
        As from `as_counts`. Last rows that hold other numbers but no count are left out: they are
        future covariates.
    """
    return _counts(*_open(path, locals()))


def read_covariates(
    path: FilePath,
    columns: str | int | Sequence[str | int],
    *,
    time: str | int | Sequence[str | int] | Literal[False] | None = None,
    series: str | int | Sequence[str | int] | Literal[False] | None = None,
    gaps: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    totals: str | None = None,
    weeks: str = "iso",
    every: str | float | None = None,
    where: Mapping[Any, Any] | None = None,
    duplicates: str | None = None,
) -> pd.DataFrame:
    """Read columns of real numbers from a file, on the time index that its counts have.

    Rows without a count are kept, so the covariates of a forecast can sit below the counts.

    Parameters
    ----------
    path : str or path
        The file.
    columns : str or list of str
        The columns to read. The result spells their names as they are given here.
    time, series, gaps, dayfirst, decimal, thousands, missing : optional
        As for `read_counts`. A filled hole is NaN, also with ``gaps="zero"``.
    encoding, separator, sheet, header, totals, weeks, every, where, duplicates : optional
        As for `read_counts`. With `every`, a covariate must have one value in each period.

    Returns
    -------
    pandas.DataFrame
        A float64 column for each covariate, in time order. If the series of a long table differ,
        the index has the levels `series` and `time`.
    """
    table, reading = _open(path, {**locals(), "inputs": columns})
    return covariate_table(table, columns, reading)


def read_with_inputs(
    path: FilePath, names: list[str], **options: Any
) -> tuple[xr.DataArray, pd.DataFrame]:
    """The counts and the covariates of these `names`, which are never taken for the counts.

    The options are those of `read_counts`. Without names, the table of covariates is empty.
    """
    names = list(dict.fromkeys(names))
    table, reading = _open(path, {**options, "inputs": names})
    counts = _counts(table, reading)
    return counts, covariate_table(table, names, reading) if names else pd.DataFrame()


@dataclass(frozen=True)
class CountsFile:
    """A file of counts that go with earlier ones, and the options of `read_counts` for it."""

    path: FilePath
    options: Mapping[str, Any] = field(default_factory=dict)

    def read(self, earlier: Reading, censored: Callable[[Table, Any], Any]) -> Panel:
        """Return its `stated_panel`, with those of the earlier counts' inputs that it has.

        `censored` gives that option from the file's table and the option as it was given.
        """
        known = {x: getattr(earlier, x) for x in ("gaps", "weeks", "like", "signed", "inputs")}
        table, reading = _open(self.path, known | dict(self.options))
        reading = replace(reading, censored=censored(table, earlier.censored))
        panel = stated_panel(_with_empty_lines(table, reading), reading)
        names = [x for x in earlier.inputs if named(table.names, x)]
        reading = replace(reading, gaps=reading.gaps or "ignore")
        return replace(panel, table=covariate_table(table, names, reading) if names else None)


def _open(path: FilePath, options: dict[str, Any]) -> tuple[FileTable, Reading]:
    reading = Reading.among(options)
    if isinstance(reading.series, str):  # Eurostat's name for its keys ends in "\\time".
        reading = replace(reading, series=reading.series.partition("\\")[0])
    table = open_table(path, collections.defaultdict(lambda: None, options), reading)
    asked = [*listed(reading.inputs), *names_in(reading.inputs)]
    inputs = [str(table.names[at]) for name in asked for at in named(table.names, name)]
    return table, replace(reading, inputs=tuple(inputs or listed(reading.inputs)))


def _counts(table: FileTable, reading: Reading) -> xr.DataArray:
    counts = described_counts(_with_empty_lines(table, reading), reading)
    if (
        np.isnan(counts.values[..., -1]).all()
        and counts.isnull().all()
        and ENDS[0] not in counts.coords
    ):
        raise InputError(
            f"The counts have no values ({counts.attrs['read']}). Choose with {option('column')}, "
            f"or give {option('gaps', 'zero')} if a blank is a zero."
        )
    labels = [str(x) for x in (counts.name or "", *counts.indexes.get("series", ()))]
    # A detected code page cannot change a number, but it can misspell a name.
    code_page = table.notation.code_page
    if code_page and (label := next((x for x in labels if not x.isascii()), None)):
        message = f"The file is not UTF-8, and was read as {code_page}. If {show(label)} is"
        warnings.warn(f"{message} misspelt, give {option('encoding')}.", stacklevel=3)
    return counts


def _with_empty_lines(table: Table, reading: Reading) -> Table:
    """In a file of one column of numbers, an empty line may be a count that was left empty."""
    if len(table.names) > 1 or reading.gaps == "ignore" or reading.every is not None:
        return table
    table = without_notes(table, reading)
    lines, steps = np.asarray(table.positions), np.diff(np.asarray(table.positions))
    double_spaced = len(steps) > 2 and (steps == 2).all()
    if (steps <= 1).all() or double_spaced:
        return table
    if reading.gaps is None:
        raise InputError(
            f"Line {lines[(steps > 1).argmax()] + 1} is empty, and may be a count that was left "
            f'out. Choose with {option("gaps")}: "missing", "zero", or "ignore" to skip the line.'
        )
    every = np.arange(lines[0], lines[-1] + 1)
    reading.notes.append(f"filled {len(every) - len(lines):,} of the counts as {reading.gaps}")
    table.counts([0], replace(reading, ranged=[]))  # A flaw is named by its own line.
    data = pd.DataFrame({0: table.cells(0).to_numpy(object)}, lines)
    data = data.reindex(every, fill_value="0" if reading.gaps == "zero" else np.nan)
    return replace(table, data=data, index=pd.RangeIndex(len(every)), positions=every)

"""Counts and covariates from files as people save them and publishers ship them."""

from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import as_counts
from rrc_models.files.open_file import Options, listed, open_file
from rrc_models.files.series_layout import find_wide_table
from rrc_models.files.series_rows import WideRows
from rrc_models.files.table_layout import find_table
from rrc_models.files.time_row_values import by_time, counts_of, covariates_of
from rrc_models.files.time_rows import Records, find_records
from rrc_models.support.safe_files import FilePath


def read_counts(
    path: FilePath,
    *,
    column: str | int | Sequence[str | int] | None = None,
    time: str | int | Sequence[str | int] | Literal[False] | None = None,
    series: str | int | Sequence[str | int] | None = None,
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
) -> xr.DataArray:
    """Read counts from a text file or a workbook, which may be in a zip or gz file.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file.
    column : str or list of str, optional
        The column of counts; a list, or ``"all"``, for a series from each of several. Letter case
        does not matter. Without a header, the columns are called 1, 2, ... Where the columns are
        times it picks rows: by their label, its beginning, or the value of a key.
    time : str, list of str or False, optional
        The column of time, or those that make it up, as ``("year", "week")``. False takes the
        rows in their order.
    series : str or list of str, optional
        The columns that tell the series apart.
    gaps : {"missing", "zero", "ignore"}, optional
        What a hole in the times means. Where the columns are times, "zero" also makes each
        blank cell a zero.
    signed : bool
        Allow negative integers.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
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
    totals : {"drop", "keep"}, optional
        What to do with a row or column that looks like totals.
    weeks : {"iso", "mmwr"}
        The calendar of numbered weeks: from Monday, or from Sunday as the CDC counts them.

    Returns
    -------
    xarray.DataArray
        As from `as_counts`. Last rows that hold other numbers but no count are left out: they are
        future covariates.
    """
    options = Options.among(locals())
    return _counts(_read(path, options, column), column, signed, [])


def read_covariates(
    path: FilePath,
    columns: str | int | Sequence[str | int],
    *,
    time: str | int | Sequence[str | int] | Literal[False] | None = None,
    series: str | int | Sequence[str | int] | None = None,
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
    encoding, separator, sheet, header, totals, weeks : optional
        As for `read_counts`.

    Returns
    -------
    pandas.DataFrame
        A float64 column for each covariate, in time order. If the series of a long table differ,
        the index has the levels `series` and `time`.
    """
    options = Options.among(locals())
    return _covariates(_read(path, options, None, columns), columns)


def read_with_inputs(
    path: FilePath, names: list[str], *, column: Any = None, signed: bool = False, **options: Any
) -> tuple[xr.DataArray, pd.DataFrame]:
    """The counts and the covariates of these `names`, which are never taken for the counts.

    The options are those of `read_counts`. Without names, the table of covariates is empty.
    """
    names = list(dict.fromkeys(names))
    table = _read(path, Options(**options), column, names or None)
    counts = _counts(table, column, signed, names)
    return counts, _covariates(table, names).set_axis(names, axis=1) if names else pd.DataFrame()


def _read(path: FilePath, options: Options, column: Any, inputs: Any = None) -> Records | WideRows:
    column = None if isinstance(column, str) and column.lower() == "all" else column
    asked = listed(column, inputs, options.time, options.series)
    file, cells = open_file(path, asked, options)
    wide = find_wide_table(cells, listed(column, inputs), options)
    if wide is not None:
        return WideRows(wide, file)
    wanted = {"column": column, "covariate": inputs}
    table = find_table(cells, options.header, asked, file.name)
    return find_records(table, file, {key: own for key, own in wanted.items() if own is not None})


def _counts(
    table: Records | WideRows, column: Any, signed: bool, inputs: list[str]
) -> xr.DataArray:
    if isinstance(table, Records):
        return counts_of(table, column, signed, inputs)
    given = table.file.options
    array = table.counts(column, signed, inputs)
    return as_counts(array, gaps=given.gaps, signed=signed, weeks=given.weeks)


def _covariates(table: Records | WideRows, names: Any) -> pd.DataFrame:
    if isinstance(table, Records):
        return covariates_of(table, names)
    return by_time(table.covariates(names), table.file.options.gaps)

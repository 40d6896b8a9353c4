"""Counts and covariates from CSV, TSV and xlsx files as people save them."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models._errors import InputError
from rrc_models.data.calendars import role
from rrc_models.data.cells import Kind
from rrc_models.data.columns import find_all, is_list, named
from rrc_models.data.counts import as_counts
from rrc_models.data.gaps import regularise, spread
from rrc_models.data.messages import option, show, show_some
from rrc_models.data.paths import FilePath
from rrc_models.data.records import TOTAL, Options, Records, read_records, refuse_totals
from rrc_models.data.values import Floats, check_counts

_STARTS_AS_NUMBER = re.compile(r"[<>~]? ?\d+( |\*|$)")


def read_counts(
    path: FilePath,
    *,
    column: str | int | Sequence[str | int] | None = None,
    time: str | int | Sequence[str | int] | Literal[False] | None = None,
    series: str | int | None = None,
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
) -> xr.DataArray:
    """Read counts from a CSV, TSV or xlsx file.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file.
    column : str or list of str, optional
        The column of counts; a list, or ``"all"``, for a series from each of several. Letter case
        does not matter. Without a header, the columns are called 1, 2, ...
    time : str, list of str or False, optional
        The column of time, or those that make it up, as ``("year", "week")``. False takes the
        rows in their order.
    series : str, optional
        The column that tells the series of a long table apart.
    gaps : {"missing", "zero", "ignore"}, optional
        What a hole in the times means.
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
        The sheet of a workbook, by name or by number from 1.
    header : int, optional
        The line of the column names, from 1; 0 or False if there are none.
    totals : {"drop", "keep"}, optional
        What to do with a row or column that looks like totals.

    Returns
    -------
    xarray.DataArray
        As from `as_counts`. Last rows that hold other numbers but no count are left out: they are
        future covariates.
    """
    options = Options(
        time,
        series,
        gaps,
        dayfirst,
        decimal,
        thousands,
        missing,
        encoding,
        separator,
        sheet,
        header,
        totals,
    )
    every = isinstance(column, str) and column.lower() == "all"
    records = read_records(path, None if every else column, "column", options)
    names = records.table.names
    if column is None or every:
        chosen = _count_columns(records, every)
    else:
        chosen = find_all(names, column, "column")
    if records.owner is not None and len(chosen) > 1:
        raise InputError(f"A long table has one column of counts. Name it with {option('column')}.")
    records = _without_future(records, chosen)
    labels = records.time()
    values = np.ascontiguousarray(records.numbers(chosen, counts=True).T)

    def place(at: int, row: int) -> str:
        return f"{records.where(row)} in column {show(names[chosen[at]])}"

    check_counts(values, place, signed)
    if np.isnan(values).all():
        raise InputError(
            f"The column {show(names[chosen[0]])} has no values. Choose with {option('column')}."
        )
    name = names[chosen[0]] if records.table.headed and len(chosen) == 1 else ""
    owners = None
    if records.owner is not None:
        rows, owners = records.owners()
        if labels is None:
            labels = pd.Index(pd.Series(rows).groupby(rows).cumcount())
        values, labels = spread(values[0], labels, rows, owners, gaps)
    elif every or is_list(column) or len(chosen) > 1:
        owners, name = pd.Index([names[at] for at in chosen], dtype=object), ""
    elif len(names) == 1:
        values = _with_empty_lines(records, values)
    records.warn_of_code_page([name, *([] if owners is None else owners)])
    coords = {} if labels is None else {"time": labels.rename("time")}
    array = xr.DataArray(values, coords, ("series", "time"), name or None)
    array = array[0] if owners is None else array.assign_coords(series=owners)
    return as_counts(array, gaps=gaps, signed=signed)


def _count_columns(records: Records, every: bool) -> list[int]:
    """The only column that can be counts, or with `every`, all columns of numbers."""
    names, body = records.table.names, records.table.body
    rest = [at for at in records.rest if not (records.timing and role(names[at]))] or records.rest
    usual = [at for at in named(names, "y") if at in rest]
    if usual and named(names, "ds") and not every:
        return usual
    kinds = body.kinds()
    present = (kinds > Kind.MISSING).sum(axis=0)
    soiled = body.matches(_STARTS_AS_NUMBER)
    numeric = ((kinds == Kind.NUMBER) | soiled).sum(axis=0)
    numbers = [at for at in rest if 2 * numeric[at] >= present[at] and (every or present[at])]
    if not numbers:
        if len(rest) == 1:
            return rest
        raise InputError(
            f"No column of counts was found among {show_some(names)}. Name it with "
            f"{option('column')}, or give {option('header')} or {option('separator')}; "
            "rrc.count_events counts a list of event times."
        )
    if every:
        totals = [at for at in numbers if TOTAL.match(names[at]) and len(numbers) > 1]
        if totals and records.options.totals is None:
            raise refuse_totals(f"The column {show(names[totals[0]])}")
        return [at for at in numbers if at not in totals or records.options.totals == "keep"]
    with np.errstate(invalid="ignore"):
        is_whole = (body.with_point % 1 == 0) | (body.with_comma % 1 == 0)
    whole = (is_whole[body.codes] | soiled).sum(axis=0)
    possible = [at for at in numbers if 2 * whole[at] >= present[at]] or numbers
    if len(possible) > 1:
        raise InputError(
            f"Several columns could be the counts: {show_some(names[at] for at in possible)}. "
            f"Choose with {option('column')}, or read a series from each with "
            f"{option('column', 'all')}."
        )
    return possible


def _without_future(records: Records, chosen: list[int]) -> Records:
    kinds = records.table.body.kinds()
    skip = set(chosen)
    others = [at for at in records.rest if at not in skip and not role(records.table.names[at])]
    future = (kinds[:, chosen] <= Kind.MISSING).all(axis=1)
    future &= (kinds[:, others] == Kind.NUMBER).any(axis=1)
    if future.all() or not future.any():
        return records
    if records.timing and records.options.time is not False:
        labels = records.time()
        assert labels is not None
        if labels.dtype.kind != "O":
            return records.rows(np.asarray(labels <= labels[~future].max()))
    return records.rows(slice(len(future) - int(future[::-1].argmin())))


def _with_empty_lines(records: Records, values: Floats) -> Floats:
    """In a file of one column, an empty line may be a count that was left empty."""
    lines, gaps = records.table.body.lines, records.options.gaps
    steps = np.diff(lines)
    double_spaced = len(steps) > 2 and (steps == 2).all()
    if (steps <= 1).all() or double_spaced or gaps == "ignore":
        return values
    if gaps is None:
        raise InputError(
            f"Line {lines[(steps > 1).argmax()] + 1} is empty, and may be a count that was left "
            f'out. Choose with {option("gaps")}: "missing", "zero", or "ignore" to skip the line.'
        )
    filled = np.full((1, lines[-1] - lines[0] + 1), 0.0 if gaps == "zero" else np.nan)
    filled[:, lines - lines[0]] = values
    return filled


def read_covariates(
    path: FilePath,
    columns: str | int | Sequence[str | int],
    *,
    time: str | int | Sequence[str | int] | Literal[False] | None = None,
    series: str | int | None = None,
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
        As for `read_counts`. A filled hole is NaN, also with ``gaps="zero"``. The series of a long
        table must agree on each covariate.
    encoding, separator, sheet, header, totals : optional
        As for `read_counts`.

    Returns
    -------
    pandas.DataFrame
        A float64 column for each covariate, in time order.
    """
    options = Options(
        time,
        series,
        gaps,
        dayfirst,
        decimal,
        thousands,
        missing,
        encoding,
        separator,
        sheet,
        header,
        totals,
    )
    records = read_records(path, columns, "covariate", options)
    chosen = find_all(records.table.names, columns, "covariate")
    names = [str(name) for name in np.atleast_1d(np.array(columns, dtype=object))]
    if len(names) != len(chosen):
        names = [name.strip() for name in names[0].split(",")]
    table = pd.DataFrame(records.numbers(chosen, counts=False), records.time(), pd.Index(names))
    if records.owner is not None:
        table = _shared(table, records)
        # Series that do not overlap leave holes in time that none of them has.
        gaps = gaps or "missing"
    values, labels = regularise(
        table.to_numpy().T, table.index, "missing" if gaps == "zero" else gaps
    )
    return pd.DataFrame(values.T, labels.rename("time"), table.columns)


def _shared(table: pd.DataFrame, records: Records) -> pd.DataFrame:
    """One row for each time, from the rows of all series."""
    if not records.timing or records.options.time is False:
        rows, _ = records.owners()
        table = table.set_axis(pd.Index(pd.Series(rows).groupby(rows).cumcount()))
    times = table.groupby(level=0, sort=False)
    differs = times.nunique() > 1
    if differs.any(axis=None):
        row, column = np.argwhere(differs.to_numpy())[0]
        raise InputError(
            f"The covariate {show(table.columns[column])} differs between series at time "
            f"{show(differs.index[row])}. A file's covariates must be the same for all series."
        )
    return times.first()

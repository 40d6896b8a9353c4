"""The counts and the covariates of a table whose rows are times."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.columns import find_all, is_list, named
from rrc_models.counts.conversion import as_counts
from rrc_models.counts.gaps import regularise, spread
from rrc_models.counts.series_keys import first_rows, is_constant, series_of
from rrc_models.counts.values import check_counts
from rrc_models.files.cells import Kind
from rrc_models.files.open_file import listed, names_in
from rrc_models.files.table_layout import TOTAL, refuse_totals
from rrc_models.files.time_rows import Records
from rrc_models.support import Floats, InputError, option, show, show_some
from rrc_models.timeline.calendars import plain_name, role

_STARTS_AS_NUMBER = re.compile(r"[<>~]? ?\d+( |\*|$)")


def counts_of(records: Records, column: Any, signed: bool, inputs: list[str]) -> xr.DataArray:
    """The counts in `column`, or in the only column beside `inputs` that can hold them."""
    names, given = records.table.names, records.file.options
    every = isinstance(column, str) and column.lower() == "all"
    if column is None or every:
        chosen = _count_columns(
            records, every, find_all(names, inputs, "covariate") if inputs else []
        )
    else:
        chosen = find_all(names, column, "column")
    if records.keys and len(chosen) > 1:
        raise InputError(f"A long table has one column of counts. Name it with {option('column')}.")
    records = _without_future(records, chosen)
    values = np.ascontiguousarray(records.numbers(chosen, counts=True).T)

    def place(at: int, row: int) -> str:
        return f"{records.where(row)} in column {show(names[chosen[at]])}"

    check_counts(values, place, signed)
    if np.isnan(values).all():
        raise InputError(
            f"The column {show(names[chosen[0]])} has no values. Choose with {option('column')}."
        )
    name = names[chosen[0]] if records.table.headed and len(chosen) == 1 else ""
    if records.keys:
        counts = _long_counts(records, chosen[0], values[0], signed).rename(name or None)
        records.file.warn_of_code_page([name, *counts.indexes["series"]])
        return counts
    coords = {} if records.time is None else {"time": records.time.rename("time")}
    if every or is_list(column) or len(chosen) > 1:
        coords["series"] = pd.Index([names[at] for at in chosen], dtype=object)
        array = xr.DataArray(values, coords, ("series", "time"))
    else:
        values = _with_empty_lines(records, values) if len(names) == 1 else values
        array = xr.DataArray(values[0], coords, ("time",), name or None)
    records.file.warn_of_code_page(names[at] for at in chosen)
    return as_counts(array, gaps=given.gaps, signed=signed, weeks=given.weeks)


def _long_counts(records: Records, column: int, values: Floats, signed: bool) -> xr.DataArray:
    names, body, given = records.table.names, records.table.body, records.file.options
    table = records.texts(records.keys)
    _warn_of_lookalikes(table)
    keys = list(table.columns) if is_list(given.series) or table.shape[1] > 1 else table.columns[0]
    for at in records.rest:
        if at != column and names[at] and names.count(names[at]) == 1:
            table[names[at]] = records.file.typed(body.columns([at]), body.columns(records.rest))
    if names[column] in table:
        raise InputError(f"The column {show(names[column])} cannot be both the counts and a key.")
    table[names[column]] = values
    table, time = records.with_time(table)
    options: dict[str, Any] = {"gaps": given.gaps, "signed": signed, "weeks": given.weeks}
    return as_counts(table, column=names[column], time=time, series=keys, **options)


def _warn_of_lookalikes(keys: pd.DataFrame) -> None:
    """A name that was typed in two ways splits its series in two."""
    for column, cells in keys.items():
        seen: dict[str, str] = {}
        for name in cells.cat.categories:
            if (twin := seen.setdefault(plain_name(name).rstrip("."), name)) != name:
                warnings.warn(
                    f"{show(twin)} and {show(name)} in column {show(column)} were read as "
                    "different series. If they are one, spell them alike.",
                    stacklevel=2,
                )
                break


def _count_columns(records: Records, every: bool, inputs: list[int]) -> list[int]:
    """The only column that can be counts, or with `every`, all columns of numbers."""
    names, body = records.table.names, records.table.body
    rest = [at for at in records.rest if at not in inputs]
    rest = [at for at in rest if not (records.timing and role(names[at]))] or rest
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
        if totals and records.file.options.totals is None:
            raise refuse_totals(f"The column {show(names[totals[0]])}")
        return [at for at in numbers if at not in totals or records.file.options.totals == "keep"]
    with np.errstate(invalid="ignore"):
        is_whole = np.rint(body.with_point) == body.with_point
        is_whole |= np.rint(body.with_comma) == body.with_comma
    whole = (is_whole[body.codes] | soiled).sum(axis=0)
    possible = [at for at in numbers if 2 * whole[at] >= present[at]] or numbers
    if len(possible) > 1 and records.keys:
        rows, _ = series_of(records.texts(records.keys))
        twins, table = first_rows(rows)[rows], records.texts(possible)
        constant = [is_constant(cells, twins) for _, cells in table.items()]
        possible = [at for at, same in zip(possible, constant, strict=True) if not same] or possible
    if len(possible) > 1:
        raise InputError(
            f"Several columns could be the counts: {show_some(names[at] for at in possible)}. "
            f"Choose with {option('column')}, or read a series from each with "
            f"{option('column', 'all')}."
        )
    return possible


def _without_future(records: Records, chosen: list[int]) -> Records:
    """The last rows are future covariates if they hold other numbers but no count."""
    body, time, skip = records.table.body, records.time, set(chosen)
    future = np.asarray((body.columns(chosen).kinds() <= Kind.MISSING).all(axis=1))
    if future.any():
        others = [at for at in records.rest if at not in skip and not role(records.table.names[at])]
        future &= (body.columns(others).kinds() == Kind.NUMBER).any(axis=1)
    if future.all() or not future.any():
        return records
    if time is not None and time.dtype.kind != "O":
        return records.rows(np.asarray(time <= time[~future].max()))
    return records.rows(slice(len(future) - int(future[::-1].argmin())))


def _with_empty_lines(records: Records, values: Floats) -> Floats:
    """In a file of one column, an empty line may be a count that was left empty."""
    lines, gaps = records.table.body.lines, records.file.options.gaps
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


def covariates_of(records: Records, columns: Any) -> pd.DataFrame:
    """The columns by time, or by series and time if the series of a long table differ."""
    chosen = find_all(records.table.names, columns, "covariate")
    names = pd.Index(listed(columns) if len(listed(columns)) == len(chosen) else names_in(columns))
    table = pd.DataFrame(records.numbers(chosen, counts=False), records.time, names)
    gaps = records.file.options.gaps
    if not records.keys:
        return by_time(table, gaps)
    rows, series = series_of(records.texts(records.keys))
    if records.time is None:
        table.index = pd.Index(pd.Series(rows).groupby(rows).cumcount())
    times = table.groupby(level=0, sort=False)
    if not (times.max() > times.min()).any(axis=None):
        # Series that do not overlap leave holes in time that none of them has.
        return by_time(times.first(), gaps or "missing")
    gaps = "ignore" if gaps == "ignore" else "missing"
    laid = [spread(own, table.index, rows, series, gaps) for own in table.to_numpy().T]
    index = pd.MultiIndex.from_product([series, laid[0][1]], names=["series", "time"])
    return pd.DataFrame(np.column_stack([values.ravel() for values, _ in laid]), index, names)


def by_time(table: pd.DataFrame, gaps: str | None) -> pd.DataFrame:
    """Covariates in time order. A hole is never a zero."""
    values, time = regularise(
        table.to_numpy().T, table.index, "missing" if gaps == "zero" else gaps
    )
    return pd.DataFrame(values.T, time.rename("time"), table.columns)

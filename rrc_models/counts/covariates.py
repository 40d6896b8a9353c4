"""Covariates, exposure and weights: read as counts are, and matched to the counts' labels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.arrays import along, from_data_array
from rrc_models.counts.column_roles import Roles, find_roles
from rrc_models.counts.columns import find, find_all, listed, names_in
from rrc_models.counts.frames import rows_of_data
from rrc_models.counts.gaps import regularise, spread
from rrc_models.counts.matching import find_series
from rrc_models.counts.panel import Labels, Reading, Source
from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.counts.row_filters import chosen_rows
from rrc_models.counts.series_keys import series_labels
from rrc_models.counts.summing import periods_of
from rrc_models.counts.table import Table
from rrc_models.counts.times_across import from_rows
from rrc_models.support import Floats, InputError, option, show, show_some
from rrc_models.timeline.grid import is_numeric
from rrc_models.timeline.matching import comparable, counts_from, find_times, unlike


def _floats(what: str, data: Any) -> Floats:
    try:
        if isinstance(data, pd.Series | pd.DataFrame):
            return np.asarray(data.to_numpy(dtype=float, na_value=np.nan))
        return np.array(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers: {error}.") from error


def read_columns(table: pd.DataFrame, names: Sequence[str], labels: Labels) -> dict[str, Source]:
    """Return columns of a table by its times and, if it is long, by its series."""
    roles = _roles(table, Reading.after(labels, inputs=tuple(names)))
    cells = {x: roles.table.cells(find(roles.table.names, x, "covariates")) for x in names}
    columns = {name: _floats(f"The column {name!r}", own) for name, own in cells.items()}
    if not roles.keys:
        return {x: Source(cells[None], roles.time, single=True) for x, cells in columns.items()}
    roles = rows_of_data(roles, Reading(totals="keep"))
    assert roles.series is not None
    rows = roles.steps, roles.owner, roles.series
    laid = {name: spread(values, *rows, "ignore") for name, values in columns.items()}
    return {x: _checked(repr(x), Source(*own, roles.series), labels) for x, own in laid.items()}


def _roles(table: pd.DataFrame, reading: Reading) -> Roles:
    """Counts that have only positions go with a table's rows, whatever else it holds."""
    assert reading.like is not None
    own, plain = reading.like.time, table.index.nlevels == 1
    if table.index.name is None and table.index.dtype.kind in "iu":
        rows, table = table.index, table.reset_index(drop=True)  # Shuffled row numbers are fine.
    else:
        rows = None
    by_rows = plain and counts_from(own, 0) and not {"ds", "unique_id"} & set(table.columns)
    try:
        roles = find_roles(table, reading)
    except InputError:
        if not by_rows:
            raise
        time = table.index if rows is None else rows
        return Roles(Table.of(table), time, [], [], [], np.zeros(len(table), int))
    if roles.keys or roles.time is None:
        return roles
    numbered = is_numeric(roles.time) and roles.time.min() in (0, len(own)) and roles.time.is_unique
    if rows is not None and (not roles.timing or (by_rows and not numbered)):
        return replace(roles, time=rows)
    return roles


def read_input(what: str, data: Any, labels: Labels) -> Source:
    """Return one covariate, exposure or set of weights with its labels.

    Its values are (series, time), or (series,) if they hold at all times.
    """
    data = to_pandas(data)
    if isinstance(data, Source):
        return data
    if isinstance(data, Mapping):
        data = pd.DataFrame(data) if any(map(np.ndim, data.values())) else pd.Series(data)
    if isinstance(data, pd.Series) and _is_by_series(data.index, labels):
        source = Source(_floats(what, data), None, series_labels(data.index))
    elif isinstance(data, pd.Series):
        source = read_columns(data.to_frame(what), [what], labels)[what]
    elif isinstance(data, pd.DataFrame):
        source = _of_table(what, data, labels)
    elif isinstance(data, xr.DataArray) and data.ndim:
        source = _of_data_array(what, data, labels)
    else:
        values = _floats(what, data)
        if values.ndim > 2:
            raise InputError(f"{what} has shape {values.shape}; it may have series and times.")
        source = Source(values if values.ndim == 2 else values[None], single=values.ndim < 2)
    return _checked(what, source, labels)


def _is_by_series(index: pd.Index, labels: Labels) -> bool:
    """Whether an index names series, not times."""
    known, keys = labels.known_series, labels.key_columns
    if index.names in (["series"], ["unique_id"], keys):
        return True
    if known is None or (is_numeric(index) and (is_numeric(labels.time) or counts_from(index, 0))):
        return False
    given = series_labels(index)
    return bool(given.is_unique and (find_series(known, given) >= 0).any())


def _of_data_array(what: str, data: xr.DataArray, labels: Labels) -> Source:
    if data.ndim == 1 and _is_by_series(data.get_index(data.dims[0]).rename(data.dims[0]), labels):
        return Source(_floats(what, data), **along(data, data.dims[0]))
    return from_data_array(data, Reading.after(labels))


def _of_table(what: str, table: pd.DataFrame, labels: Labels) -> Source:
    """Read a table with a column or a row a series, or one with a single column of values."""
    reading = Reading.after(labels)
    if table.shape[1] == 1 and _is_by_series(table.index, labels):
        return read_input(what, table.iloc[:, 0], labels)
    if (across := from_rows(Table.of(table), reading)) is not None:
        return across
    roles, known = _roles(table, reading), labels.known_series
    rest = roles.rest or list(range(table.shape[1]))
    columns = series_labels(roles.table.columns[rest])
    of_series = known is not None and columns.is_unique and (find_series(known, columns) >= 0).any()
    if len(rest) == 1 and (roles.keys or not of_series):
        name: Any = roles.table.names[rest[0]]
        return read_columns(table, [name], labels)[name]
    if roles.keys:
        raise InputError(f"{what} is a long table with several columns of values. Pass only one.")
    return Source(_floats(what, roles.table.data.iloc[:, rest]).T, roles.time, columns)


def _checked(what: str, source: Source, labels: Labels) -> Source:
    """Give rows that go by position their series, and refuse a source that lacks a series."""
    known, given, rows = labels.known_series, source.series, len(source.values)
    if given is None or known is None:
        if rows == 1 and (given is None or known is None):
            return source._replace(series=None, single=True)
        if labels.series is None or rows != len(labels.series):
            needed = 1 if labels.series is None else len(labels.series)
            raise InputError(f"{what} has {rows} series, and the counts have {needed}.")
        return source._replace(series=labels.series)
    if not given.is_unique:
        raise InputError(f"{what} has the series {show(given[given.duplicated()][0])} twice.")
    absent = known[find_series(known, given) < 0]
    if len(absent):
        remedy = " To use one series' values for all, drop its label." if rows == 1 else ""
        raise InputError(f"{what} has no values for the series {show(absent[0])}.{remedy}")
    return source._replace(single=False)


def align(what: str, source: Source, labels: Labels) -> Floats:
    """Return the values at the labels' times, as (series, time), or (1, time) if shared by all."""
    values, given, time = source.values, source.time, labels.time
    if source.series is not None:
        assert labels.known_series is not None
        values = values[find_series(labels.known_series, source.series)]
    values = _floats(what, values)
    if values.ndim == 1:
        return np.repeat(values[:, None], len(time), axis=1)
    places = None if given is None else _places(what, given, time)
    if places is not None:
        return np.ascontiguousarray(np.where(places >= 0, values[:, places], np.nan))
    if values.shape[1] != len(time):
        raise InputError(
            f"{what} has {values.shape[1]} values for {len(time)} times. "
            "Give one value a time, or label them with their times."
        )
    return np.ascontiguousarray(values)


def _places(what: str, given: pd.Index, time: pd.Index) -> Any:
    """Each time's place among the given labels, or None if one side has only positions."""
    if not len(given):
        return None
    if isinstance(given, pd.PeriodIndex) and isinstance(time, pd.PeriodIndex):
        time = time.asfreq(given.freq) if given.is_unique and time.freq != given.freq else time
    pair = comparable(time, given)
    distinct = given if pair is None else pair[1]
    if not distinct.is_unique:
        raise InputError(f"{what} has the time {show(distinct[distinct.duplicated()][0])} twice.")
    found = find_times(time, given)
    if counts_from(given, 0) and (pair is None or (len(given) == len(time) and found.min() < 0)):
        return None
    if counts_from(time, 0) and len(given) == len(time) and found.max() < 0:
        return None
    if pair is None:
        raise unlike(f"{what}: its values", given, time)
    return found


def covariate_table(table: Table, wanted: Any, reading: Reading) -> pd.DataFrame:
    """Return a file's covariates by time, or by series and time if its series differ in them."""
    table, gaps = chosen_rows(table, reading), "missing" if reading.gaps == "zero" else reading.gaps
    source = from_rows(table, replace(reading, column=wanted, inputs=()))
    if source is None:
        places = find_all(table.names, wanted, "covariate")
        roles = rows_of_data(find_roles(table, reading), reading)
        values = roles.table.checked_numbers(places)
        source = Source(values, roles.steps, roles.series, owner=roles.owner)
    values, time, owner = source.values, source.time, source.owner
    series = None if owner is None else source.series
    names = listed(wanted) if len(listed(wanted)) == len(values) else names_in(wanted)
    if len(names) != len(values) or time is None:
        raise InputError(f"{len(values)} rows are called {show_some(names)}. Name one of them.")
    frame = pd.DataFrame(values.T, time, names)
    if reading.every is not None:
        periods, edges = periods_of(time, 1, reading)
        groups = frame.groupby([0 * periods if owner is None else owner, edges[periods]])
        frame, gaps = groups.max(), "ignore" if gaps == "ignore" else "missing"
        for name in frame.columns[(frame > groups.min()).any()]:
            raise InputError(
                f"{show(name)} varies within a period of {option('every')}, and may be summed or "
                "averaged. Do that first, or leave it out."
            )
        owner, frame = frame.index.get_level_values(0).to_numpy(), frame.droplevel(0)
    if series is not None:
        times = frame.groupby(level=0, sort=False)
        if (times.max() > times.min()).any(axis=None):
            gaps = "ignore" if gaps == "ignore" else "missing"
            laid = [spread(own, frame.index, owner, series, gaps) for own in frame.to_numpy().T]
            index = pd.MultiIndex.from_product([series, laid[0][1]], names=["series", "time"])
            return pd.DataFrame(np.column_stack([own.ravel() for own, _ in laid]), index, names)
        # Series that do not overlap leave holes in time that none of them has.
        frame, gaps = times.first(), gaps or "missing"
    values, time = regularise(frame.to_numpy().T, frame.index, gaps)
    return pd.DataFrame(values.T, time.rename("time"), names)

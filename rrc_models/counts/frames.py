"""Counts from a table: with a column a series, a row a series, a row a count, or a row an event."""

import contextlib
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.column_roles import Roles, find_roles
from rrc_models.counts.columns import is_list
from rrc_models.counts.count_columns import count_columns
from rrc_models.counts.gaps import repeated_times
from rrc_models.counts.key_columns import describe_series
from rrc_models.counts.panel import Reading, Source
from rrc_models.counts.row_filters import called_total, chosen_rows, duplicated, rows_to_keep
from rrc_models.counts.series_keys import first_rows, series_axis
from rrc_models.counts.summing import has_one_row_a_time, periods_of
from rrc_models.counts.table import NUMERIC, Content, Table
from rrc_models.counts.times_across import from_rows, stacked_calendar
from rrc_models.counts.values import check_shape
from rrc_models.support import Floats, InputError, option, show, show_some, warn
from rrc_models.timeline.calendars import plain_name
from rrc_models.timeline.grid import is_ordered

_INDICATOR = re.compile(r"(indicator|metric|measure|variable|statistic)( name)?|indic .*")
_VERSION = re.compile(r"(as ?of|version|vintage|snapshot)( date)?|issue")
_ROW_NAME = re.compile(r"(id|no|number|order|invoice|receipt|transaction|ticket)\Z")
_MOST_GROUPS = 300  # More values in a sample, and a column names events or goods, not groups.
_FEW_ROWS, _FIRST_ROWS = 20, 2000  # Fewer rows differ by chance; more cost time and show no more.


def from_table(table: Table, reading: Reading) -> Source:
    """Return the counts of a table in any layout."""
    check_shape(1, len(table))
    whole, table = table, stacked_calendar(chosen_rows(table, reading), reading)
    if (across := from_rows(table, reading, counts=True)) is not None:
        return across
    roles = rows_of_data(find_roles(table, reading), reading)
    chosen = count_columns(roles, reading)
    _refuse_duplicates(roles, reading)
    _refuse_mixed_sums(roles, chosen)
    _warn_if_picked_rows_end_early(whole, roles, reading)
    _note_roles(roles, chosen, reading)
    table = roles.table
    values = table.counts(chosen, reading) if chosen else np.ones((1, len(table)))
    past = _without_future(roles, chosen, values, reading)
    owner = roles.owner[past] if roles.keys else None
    time = None if roles.time is None else roles.time[past]
    about = _about_series(roles, chosen, reading)
    return Source(values[:, past], time, owner=owner, is_log=roles.is_log, **about)


def rows_of_data(roles: Roles, reading: Reading) -> Roles:
    """Leave out the totals among the series or the events. Every other series needs a name."""
    table = roles.table
    texts = [at for at in roles.rest if table.contents[at] is Content.TEXT]
    totals = np.zeros(len(table), bool)
    if roles.is_log:
        sample = table.sample()
        groups = [at for at in texts if sample.cells(at).nunique() <= _MOST_GROUPS]
        totals |= called_total(table, groups, summed=True)
    if roles.keys:
        series = table.rows(first_rows(roles.owner))
        unnamed = series.frame(roles.keys).isna().any(axis=1).to_numpy()
        called = called_total(series, roles.keys) & bool(table.is_file or reading.totals)
        totals |= (called | (unnamed & called_total(series, texts)))[roles.owner]
    keep = rows_to_keep(table, totals, reading)
    roles = roles if keep.all() else roles.rows(keep)
    if roles.series is not None and (blank := roles.series.isna() | (roles.series == "")).any():
        raise InputError(
            f"The series {roles.table.where(int(blank[roles.owner].argmax()))} is missing in column"
            f" {show_some(roles.names(roles.keys))}. Name it, or drop the row."
        )
    return roles


def _refuse_duplicates(roles: Roles, reading: Reading) -> None:
    """Equal rows are a fault if a time or a row's own number is repeated only because of them."""
    if reading.duplicates or (not roles.is_log and has_one_row_a_time(roles.steps, roles.owner)):
        return
    first = roles.table.rows(slice(_FIRST_ROWS))
    first = first.rows(~duplicated(first))
    named = [at for at in roles.rest if _ROW_NAME.search(plain_name(first.names[at]))]
    texts = [at for at in roles.rest if first.contents[at] is Content.TEXT]
    numbers = [at for at in named + texts if first.is_unique(at)][: len(first) >= _FEW_ROWS]
    if any(roles.table.is_unique(at) for at in numbers):
        return
    twice = duplicated(roles.table)
    if not twice.any() or (roles.is_log and twice.mean() > 0.5):  # as in a list of dates alone
        return
    once = find_roles(roles.table.rows(~twice), replace(reading, notes=[]))
    numbered = any(once.table.is_unique(at) for at in numbers)
    if numbered or (not once.is_log and has_one_row_a_time(once.steps, once.owner)):
        raise repeated_times(
            roles.steps[twice],
            None if roles.series is None else roles.series[roles.owner[twice]],
            f"{twice.sum():,} of the rows repeat an earlier one in every cell, the first "
            f"{roles.table.where(int(twice.argmax()))}. Give {option('duplicates', 'drop')} to "
            f"count each once, or {option('duplicates', 'keep')} and {option('every')} to add up.",
        )


def _refuse_mixed_sums(roles: Roles, chosen: list[int]) -> None:
    for at in sorted({*roles.rest} - {*chosen}) if roles.is_log and chosen else ():
        name = roles.table.names[at]
        dated = roles.table.contents[at] is Content.DATES
        if dated and _VERSION.fullmatch(plain_name(name)) and not roles.is_constant(at):
            raise InputError(
                f"A sum would add up the versions of {show(name)}. Pick one with "
                f"{option('where')}, or forecast from them all with {option('as_of', name)}."
            )
        if _INDICATOR.fullmatch(plain_name(name)) and not roles.is_constant(at):
            raise InputError(
                f"A sum would mix {show_some(roles.table.cells(at).unique())} of {show(name)}. "
                f"Pick one with {option('where')}, or keep them apart with {option('series')}."
            )


def _warn_if_picked_rows_end_early(whole: Table, roles: Roles, reading: Reading) -> None:
    """The periods after an item's last sale are zeros, but those after a picked year are not."""
    if reading.where is None or reading.every is None or roles.time is None:
        return
    unpicked = replace(reading, where=None, series=False, notes=[])
    with contextlib.suppress(InputError, TypeError):  # The other rows need not be readable.
        times = find_roles(chosen_rows(whole, unpicked), unpicked).time
        ends = pd.Index([roles.time.max(), (roles.time if times is None else times).max()])
        if np.ptp(periods_of(ends, 1, reading)[0]) > 1:
            warn(
                f"The counts end with the last row of {option('where')}, on {show(ends[0])}, but "
                f"the table goes on until {show(ends[1])}. If the later periods are zeros, name "
                f"that column in {option('series')} instead.",
                UserWarning,
            )


def _note_roles(roles: Roles, chosen: list[int], reading: Reading) -> None:
    columns = {
        "time from": [] if roles.time is None else roles.timing,
        "keys": roles.keys,
        "counts from": chosen,
        "summed over" if roles.is_log else "other columns": sorted({*roles.rest} - {*chosen}),
    }
    names = {role: [x for x in roles.names(own) if x != ""] for role, own in columns.items()}
    notes = [f"{role} {show_some(own)}" for role, own in names.items() if own]
    if not columns["time from"]:
        notes.insert(0, f"time from {'the index' if roles.is_timed else 'the order of the rows'}")
    reading.notes[:0] = notes if chosen else [*notes, "counted the rows"]


def _about_series(roles: Roles, chosen: list[int], reading: Reading) -> dict[str, Any]:
    """The fields of a `Source` that name and describe the series."""
    table = roles.table
    name = table.names[chosen[0]] if chosen else "rows"
    name = None if name == "" or not table.headed else name
    if roles.keys:
        constant = [at for at in roles.rest if at not in chosen and roles.is_constant(at)]
        about = describe_series(table.rows(first_rows(roles.owner)), roles.keys, constant, reading)
        return {"series": roles.series, "name": name, **about}
    is_all = reading.column is not None and reading.wanted(table.names, table.is_file) is None
    if not chosen or (len(chosen) == 1 and not (is_all or is_list(reading.column))):
        return {"name": name, "single": True}
    return series_axis(table.columns[chosen])


def _without_future(roles: Roles, chosen: list[int], values: Floats, reading: Reading) -> Any:
    """The rows up to the last count, if those after it hold other numbers: future covariates."""
    table, counted = roles.table, ~np.isnan(values).all(axis=0)
    expected = table.is_file or any(name in reading.inputs for name in table.names)
    expected = expected or bool(
        roles.keys and (reading.like is None or reading.inputs or reading.stated)
    )
    if counted.all() or not counted.any() or not expected:
        return slice(None)
    order = roles.steps if is_ordered(roles.steps) else pd.RangeIndex(len(table))
    future = np.asarray(order > order[counted].max())
    others = [at for at in roles.rest if at not in chosen and table.contents[at] in NUMERIC]
    if not np.isfinite(table.rows(future).numbers(others)).any():
        return slice(None)
    reading.notes.append(f"left out {future.sum():,} of the rows as future covariates")
    return ~future

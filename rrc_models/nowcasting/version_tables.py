"""A table with a column of versions, as `Versions`.

Only the time and the keys are found here, to tell which rows are the same count. The table of each
count's last row is then read like any other, and a copy with row numbers shows where each went.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import as_counts, to_panel
from rrc_models.nowcasting import columns
from rrc_models.nowcasting.steps import instants
from rrc_models.nowcasting.versions import Versions
from rrc_models.support import InputError, Ints, option, show, show_some
from rrc_models.timeline.calendars import plain_name
from rrc_models.timeline.dates import looks_like_date, mostly
from rrc_models.timeline.grid import is_dated

_TIME_NAMES = ("ds", "time", "date", "week", "day", "t")
_KEY_NAMES = ("unique id", "series")
_LONGEST_LEAD = pd.Timedelta(days=7)  # A week may be labelled by an end that is still to come.


def _holds_dates(cells: "pd.Series[Any]") -> bool:
    return cells.dtype.kind in "OMU" and mostly(looks_like_date, cells.iloc[:50].to_list())


def _time_column(table: pd.DataFrame) -> Hashable:
    dated = [name for name, cells in table.items() if _holds_dates(cells)]
    usual = [x for own in _TIME_NAMES for x in dated or table.columns if plain_name(x) == own]
    if len(dated) != 1 and not usual:
        raise InputError(
            f"Which of the columns {show_some(table.columns)} has the counts' times? With as_of=, "
            "call that one column 'ds' (or give --time)."
        )
    found: Hashable = (usual or dated)[0]
    return found


def _key_columns(table: pd.DataFrame, moments: pd.DataFrame) -> list[Hashable]:
    """Return the fewest columns of text that tell apart the rows of one version and time."""
    named = [x for x in table.columns if plain_name(x) in _KEY_NAMES]
    keys = named + [x for x, cells in table.items() if cells.dtype.kind in "OUS" and x not in named]
    for key in sorted(keys[len(named) :], key=lambda x: -table[x].nunique()):
        fewer = [x for x in keys if x != key]
        if not pd.concat([moments, table[fewer]], axis=1).duplicated().any():
            keys = fewer
    return keys


def _refuse_repeats(cells: Ints, versions: pd.Index, times: pd.Index) -> None:
    repeated = pd.DataFrame({"cell": cells, "version": versions}).duplicated()
    if repeated.any():
        row = int(repeated.argmax())
        raise InputError(
            f"The version {show(versions[row])} has the time {show(times[row])} more than once. "
            "Drop the repeats; if they are of several series, call the column that tells those "
            "apart 'unique_id' (or give --series)."
        )


def _refuse_early_versions(times: pd.Index, versions: pd.Index, counted: Any) -> None:
    """A count cannot be known before its step has begun."""
    if not (is_dated(times) and is_dated(versions)):
        return
    own = instants(times, times)
    steps = np.diff(own.unique().sort_values().tz_localize(None))
    lead = pd.Timedelta(np.median(steps)) if len(steps) else _LONGEST_LEAD
    early = np.asarray(instants(versions, times).normalize() + lead <= own.normalize()) & counted
    if early.any():
        row = int(early.argmax())
        raise InputError(
            f"The version {show(versions[row])} has a count for {show(times[row])}, which was "
            f"still to come. Drop such rows, or check that {option('as_of')} names the versions."
        )


def _converted(table: pd.DataFrame, inputs: Sequence[str], reading: Mapping[str, Any]) -> Any:
    if reading:
        return as_counts(table.drop(columns=[x for x in inputs if x in table]), **reading)
    try:
        return to_panel(table, inputs=inputs).array()
    except InputError as error:
        raise InputError(
            f"{error}\nWith as_of=, prepare the table itself: give it the columns unique_id, ds "
            "and y, and a row for each time, with 0 or NaN where need be."
        ) from None


def _count_columns(counts: xr.DataArray, table: pd.DataFrame) -> list[Hashable]:
    wanted = [counts.name] if counts.name is not None else counts.get_index("series")
    by_text = {str(name): name for name in table.columns}
    return [by_text[str(name)] for name in wanted]


def _with_zeros(found: Versions) -> Versions:
    """Let a count without a row be 0, from the first version that reached its time."""
    series, times = np.nonzero(~np.isnan(found.counts.to_numpy().reshape(-1, found.lengths[-1])))
    zeros = series, times, found.first_with(times + 1), np.zeros(len(times))
    own = found.series, found.times, found.versions, found.values
    series, times, versions, values = (np.append(*pair) for pair in zip(zeros, own, strict=True))
    rows = np.argsort(versions, kind="stable")
    return Versions(
        found.counts, found.names, series[rows], times[rows], versions[rows], values[rows]
    )


def _placed(
    counts: xr.DataArray, numbered: xr.DataArray, cells: Ints, versions: pd.Index, values: Any
) -> Versions:
    """`values` and `cells` are (row, column of counts), and `numbered` has each cell plus 1."""
    numbers = np.nan_to_num(np.atleast_2d(numbered.to_numpy())).astype(np.int64)
    places = np.zeros(numbers.max() + 1, np.int64)
    places[numbers.ravel()] = np.arange(numbers.size)
    series, times = np.divmod(places[cells.ravel() + 1], numbers.shape[1])
    codes, names = versions.factorize(sort=True)
    found = Versions(counts, names, series, times, codes.repeat(cells.shape[1]), values.ravel())
    n, kept = found.lengths[-1], times < found.lengths[-1]
    if not n:
        raise InputError("No version has a count.")
    own = {x: getattr(found, x)[kept] for x in ("series", "times", "versions", "values")}
    return replace(found, counts=counts.isel(time=slice(n)), **own)


def versions_of(
    data: Any, as_of: Any, inputs: Sequence[str], reading: Mapping[str, Any]
) -> tuple[Versions, pd.DataFrame]:
    """Return the versions, and the table of each count's last row.

    `inputs` are columns of covariates, and `reading` has any options of `as_counts`.
    """
    table = columns.as_table(data.to_series() if isinstance(data, xr.DataArray) else data, "as_of=")
    calendar = reading.get("dayfirst"), reading.get("weeks", "iso")
    versions = columns.times_in(table.pop(columns.column_named(table, as_of, "as_of")), *calendar)
    order = versions.argsort(kind="stable")
    table, versions = table.iloc[order], versions[order]

    free = table.drop(columns=[x for x in inputs if x in table])
    told = columns.columns_named(free, reading.get("time"), "time")
    time = told[0] if told else _time_column(free)
    times = columns.times_in(table[time], *calendar)
    spare = [x for x in free.columns if x != time and _holds_dates(free[x])]
    table, free = table.drop(columns=spare), free.drop(columns=[time, *spare])
    table[time] = times
    moments = pd.DataFrame({"<version>": versions, "<time>": times}, table.index)
    keys = columns.columns_named(free, reading.get("series"), "series")
    cells = columns.group_numbers(table, [*(keys or _key_columns(free, moments)), time])
    _refuse_repeats(cells, versions, times)

    last = len(cells) - 1 - np.unique(cells[::-1], return_index=True)[1]
    latest = table.iloc[last].reset_index(drop=True)
    counts = _converted(latest, inputs, reading)
    names = _count_columns(counts, latest)
    values = np.column_stack([columns.numbers_in(table[x], signed=False) for x in names])
    _refuse_early_versions(times, versions, ~np.isnan(values).all(axis=1))
    numbers, numbered = np.arange(len(latest) * len(names)).reshape(-1, len(names)), latest.copy()
    numbered[names] = numbers + 1.0
    found = _placed(counts, _converted(numbered, inputs, reading), numbers[cells], versions, values)
    return (_with_zeros(found) if reading.get("gaps") == "zero" else found), latest


def read_versions(
    counts: Any, as_of: Any, inputs: Sequence[str], censored: Any
) -> tuple[Any, Versions | None]:
    """Return the latest counts, with any columns of `inputs`, and their versions if they have any.

    Within the package, `as_of` may be the versions themselves.
    """
    if as_of is None or isinstance(as_of, Versions):
        return counts, as_of
    if censored is not None:
        raise InputError("Revisions are learnt from exact counts. Drop censored=, or as_of=.")
    versions, latest = versions_of(counts, as_of, inputs, {})
    return latest if any(name in latest for name in inputs) else versions.counts, versions

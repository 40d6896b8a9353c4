"""Counts from a pandas table: with a column a series, a row a series, or a row a count."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.column_roles import Roles, find_roles, holds_text
from rrc_models.counts.columns import find_all, is_list, named
from rrc_models.counts.gaps import spread
from rrc_models.counts.panel import Reading, Source
from rrc_models.counts.series_keys import (
    describe,
    first_rows,
    is_constant,
    levels_of,
    series_labels,
    series_of,
)
from rrc_models.counts.times_across import from_rows, stacked_calendar
from rrc_models.counts.values import check_counts, check_shape, frame_floats, to_floats, unwrap
from rrc_models.support import InputError, show, show_some
from rrc_models.timeline.grid import is_ordered


def from_frame(frame: pd.DataFrame, reading: Reading) -> Source:
    """Return the counts of a table in any layout."""
    check_shape(1, len(frame))
    frame = stacked_calendar(frame, reading)
    across = from_rows(frame, reading)
    if across is not None:
        return across
    column = reading.column
    every = isinstance(column, str) and column == "all" and not named(list(frame.columns), column)
    wanted = None if every else column
    roles = find_roles(frame, reading, wanted)
    names = roles.frame.columns.to_list()
    chosen = _candidates(roles, reading) if wanted is None else find_all(names, wanted, "column")
    if roles.keys:
        return _from_long(roles, chosen, reading)
    if not every and wanted is None:
        chosen = _usual(roles, chosen, reading) or chosen
    if any(name in reading.inputs for name in names):
        roles = _without_future(roles, chosen)
    if len(chosen) == 1 and not (every or is_list(column)):
        values = unwrap(roles.frame.iloc[:, chosen[0]])[None]
        return Source(values, roles.time, None, names[chosen[0]], single=True)
    frame = roles.frame if len(chosen) == len(names) else roles.frame.iloc[:, chosen]
    return _from_wide(frame, roles.time)


def _candidates(roles: Roles, reading: Reading) -> list[int]:
    """The columns that may be counts. Beside a time, words are only notes."""
    names, dtypes = roles.frame.columns.to_list(), roles.frame.dtypes.to_list()
    timed = roles.time is not None and not isinstance(roles.time, pd.RangeIndex)

    def is_note(at: int) -> bool:
        if dtypes[at].kind not in "OUS" or not holds_text(cells := roles.frame.iloc[:, at]):
            return False
        words = pd.Series(cells.dropna().unique(), dtype=object)
        return bool(roles.keys or not words.str.fullmatch(r"\s*[<>]?[-+\d.,' ]+").any())

    chosen = [at for at in roles.rest if names[at] not in reading.inputs]
    if timed or roles.keys:
        chosen = [at for at in chosen if not is_note(at)] or chosen
    if not chosen:
        raise InputError(
            f"The table has no column of counts beside {show_some(names) or 'its index'}. "
            "Add one; rrc.count_events counts a list of event times."
        )
    return chosen


def _usual(roles: Roles, chosen: list[int], reading: Reading) -> list[int]:
    """The column that the earlier counts came from, or statsforecast's `y`."""
    names, like = roles.frame.columns.to_list(), reading.like
    usual = ["y"] if roles.keys or "ds" in names else []
    if like is not None and like.name is not None and (roles.keys or like.series is None):
        usual.insert(0, str(like.name))
    return [at for name in usual for at in named(names, name) if at in chosen][:1]


def _without_future(roles: Roles, chosen: list[int]) -> Roles:
    """Leave out the times after the last count if they hold other numbers: future covariates."""
    frame, time = roles.frame, roles.time
    counted = frame.iloc[:, chosen].notna().to_numpy().any(axis=1)
    if counted.all() or not counted.any():
        return roles
    order = pd.RangeIndex(len(frame)) if time is None or not is_ordered(time) else time
    future = np.asarray(order > order[counted].max())
    others = frame.iloc[future, [at for at in roles.rest if at not in chosen]]
    if not others.select_dtypes(["number", "bool"]).notna().any(axis=None):
        return roles
    return replace(roles, frame=frame[~future], time=None if time is None else time[~future])


def rows_of(roles: Roles) -> tuple[Any, pd.Index, pd.Index]:
    """Return each row's series, the series' labels, and each row's time or place in its series."""
    rows, series = series_of(roles.frame.iloc[:, roles.keys])
    blank = np.flatnonzero(series.isna() | (series == ""))
    if len(blank):
        raise InputError(
            f"The series is missing in row {int((rows == blank[0]).argmax())} of column "
            f"{show_some(roles.names(roles.keys))}. Name it, or drop the row."
        )
    if roles.time is None:
        return rows, series, pd.Index(pd.Series(rows).groupby(rows).cumcount())
    return rows, series, roles.time


def _from_long(roles: Roles, chosen: list[int], reading: Reading) -> Source:
    rows, series, time = rows_of(roles)
    frame, first = roles.frame, first_rows(rows)
    chosen = chosen if len(chosen) == 1 else _usual(roles, chosen, reading) or chosen
    others = [at for at in roles.rest if [at] != chosen]
    twins = first[rows] if others else rows
    constant = [at for at in others if is_constant(frame.iloc[:, at], twins)]
    column = _one_of(roles, [at for at in chosen if at not in constant] or chosen)
    about = frame.iloc[first, roles.keys + constant]

    def place(_: int, row: int) -> str:
        return f"in row {row} (time {show(time[row])}) of series {show(series[rows[row]])}"

    counts = to_floats(unwrap(frame.iloc[:, column])[None], place)
    check_counts(counts, place, reading.signed)
    if (reading.like is None or reading.inputs) and np.isnan(counts).any():
        numbered = replace(roles, frame=frame.reset_index(drop=True), time=time)
        kept = _without_future(numbered, [column]).frame.index.to_numpy()
        counts, time, rows = counts[:, kept], time[kept], rows[kept]
    values, axis = spread(counts[0], time, rows, series, reading.gaps)
    described = describe(about, roles.names(roles.keys), is_list(reading.series))
    name = frame.columns[column]
    return Source(values, None if roles.time is None else axis, series, name, **described)


def _one_of(roles: Roles, chosen: list[int]) -> int:
    if len(chosen) > 1:
        raise InputError(
            "A long table has one column of counts, but it could be "
            f"{show_some(roles.names(chosen))}. Use rrc.as_counts(data, column=...)."
        )
    return chosen[0]


def _from_wide(frame: pd.DataFrame, time: pd.Index | None) -> Source:
    check_shape(frame.shape[1], len(frame))
    names: list[Hashable] = frame.columns.to_list()
    for at, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OUS" and holds_text(cells := frame.iloc[:, at]) and cells.count():
            texts = cells.dropna().astype(object)
            word = texts[pd.to_numeric(texts, errors="coerce").isna().to_numpy().argmax() :].iloc[0]
            raise InputError(
                f"The column {show(names[at])} holds text, such as {show(word)}."
                " With rrc.as_counts, name it in series= or time=, or pick the counts with column=."
            )

    def place(column: int, row: int) -> str:
        label = "" if time is None else f" (time {show(time[row])})"
        return f"at position {row}{label} of series {show(names[column])}"

    return Source(frame_floats(frame, place), time, **series_axis(frame.columns))


def series_axis(names: pd.Index) -> dict[str, Any]:
    """Return the fields of a `Source` for series that an index names, by one level or several."""
    if names.nlevels == 1 and names.name in (None, "series"):
        return {"series": series_labels(names), "about": {}, "series_attrs": {}}
    described = describe(levels_of(names), list(names.names), listed=False)
    return {"series": series_labels(names), **described}

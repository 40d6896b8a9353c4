"""Tables whose columns are times: a row a series, or a row a year and a column a month."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.column_roles import holds_dates, holds_text, time_columns
from rrc_models.counts.columns import find_all, header_times, is_list, named, time_labels
from rrc_models.counts.panel import Reading, Source
from rrc_models.counts.series_keys import describe, levels_of, series_of
from rrc_models.counts.values import check_shape, frame_floats
from rrc_models.support import InputError, Ints, option, show, show_some
from rrc_models.timeline.calendars import MONTHS, plain_name, role
from rrc_models.timeline.dates import column_labels, in_row
from rrc_models.timeline.grid import is_dated

_PARTS = {"month", "week", "quarter"}


def stacked_calendar(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Return a table of years by their months, weeks or quarters as one column. Others pass."""
    if (reading.column, reading.time, reading.series) != (None, None, None):
        return frame
    table = frame
    if frame.shape[1] in (12, 13) and [plain_name(x)[:3] for x in frame.columns[-12:]] == MONTHS:
        table = frame.set_index(frame.columns[0]) if frame.shape[1] == 13 else frame
        table = table.rename_axis(columns="month")
    parts = {role(table.index.name), role(table.columns.name)}
    if "year" not in parts or not parts & _PARTS:
        return frame
    return table.stack().dropna().to_frame("count")


def from_rows(frame: pd.DataFrame, reading: Reading) -> Source | None:
    """Return the values of a table with a row a series, or None if it has another layout."""
    header = frame.columns
    if header.nlevels == 2 and header.get_level_values(0).nunique() == 1:
        header = header.droplevel(0)  # `pivot` without values= puts their name on top.
    found = _header_times(frame, header, reading)
    if found is None:
        return None
    places, time = found
    check_shape(len(frame), len(places))
    timed = set(places)
    others = frame.iloc[:, [at for at in range(len(header)) if at not in timed]]
    indexed = frame.index.names != [None] or frame.index.dtype.kind not in "iu"
    if not (indexed or others.shape[1] or is_dated(time)):
        return None
    about = others.set_axis(header[[at not in timed for at in range(len(header))]], axis=1)
    about = about.reset_index(drop=True)
    if indexed:
        about = pd.concat([levels_of(frame.index), about], axis=1)
    keys = row_keys(about, frame.index.nlevels * indexed, reading)
    rows, series = series_of(about.iloc[:, keys]) if keys else (np.arange(len(frame)), None)
    series = None if series is None else series[rows]
    picked = _picked(about, series, reading.column)
    series = None if series is None else series[picked]

    def place(at: int, row: int) -> str:
        return f"in row {np.arange(len(frame))[picked][row]} (time {show(time[at])})"

    cells = frame if len(places) == len(header) else frame.iloc[:, places]
    values = frame_floats(cells.iloc[picked], place).T
    described = describe(about.iloc[picked], list(about.columns[keys]), is_list(reading.series))
    if series is not None and len(series) == 1 and isinstance(reading.column, str | int):
        return Source(values, time, None, series[0], single=reading.column != "all")
    return Source(values, time, series, **described)


def _header_times(
    frame: pd.DataFrame, header: pd.Index, reading: Reading
) -> tuple[list[int], pd.Index] | None:
    """The columns that are times, unless the rows have a time of their own."""
    axis = [name for name in header.names if name is not None]
    if reading.time is not None:
        if not axis or list(np.atleast_1d(reading.time)) != axis or axis[0] in frame.index.names:
            return None
    elif not is_dated(header):
        levels = (frame.index.get_level_values(at) for at in range(frame.index.nlevels))
        if any(role(level.name) or holds_dates(level) for level in levels):
            return None
        if time_columns(frame, list(range(len(header))), long=False):
            return None
    elif holds_dates(frame.index.get_level_values(-1)):
        return None
    if header.nlevels > 1:
        from_levels = [header.get_level_values(at) for at in range(header.nlevels)]
        if not all(role(level.name) for level in from_levels):
            return None
        return list(range(len(header))), time_labels(from_levels, None, in_row, reading.weeks)
    if is_dated(header):
        return list(range(len(header))), header
    if reading.time is not None or role(header.name):
        return list(range(len(header))), column_labels(
            header, reading.dayfirst, in_row, reading.weeks
        )
    return header_times(header.to_list(), reading.dayfirst, reading.weeks)


def row_keys(about: pd.DataFrame, levels: int, reading: Reading) -> list[int]:
    """The columns that name the rows: those given, the index, or the first that are distinct."""
    names: list[Hashable] = about.columns.to_list()
    if reading.series is not None:
        return find_all(names, reading.series, "series")
    earlier = [named(names, key)[:1] for key in reading.like.key_columns] if reading.like else []
    if earlier and all(earlier):
        return [places[0] for places in earlier]
    if levels or not names:
        return list(range(levels))
    words = [at for at in range(len(names)) if holds_text(about.iloc[:, at])]
    whole = [at for at in range(len(names)) if about.dtypes.iloc[at].kind in "iu"]
    varying = [at for at in words if about.iloc[:, at].nunique(dropna=False) > 1]
    single = [[at] for at in words if about.iloc[:, at].notna().all()]
    several = [varying[:size] for size in range(2, len(varying) + 1)]
    for keys in [*single, *several, *([at] for at in whole)]:
        if not about.iloc[:, keys].duplicated().any():
            return keys
    raise InputError(
        f"Which of the columns {show_some(names)} name the rows? Give {option('series')}."
    )


def _picked(about: pd.DataFrame, series: pd.Index | None, column: Any) -> Any:
    """The rows that `column` names, by their label or by the value of a column beside them."""
    if column is None or (isinstance(column, str) and column == "all"):
        return slice(None)
    return pd.unique(np.concatenate(list(pick_rows(about, series, column).values())))


def pick_rows(about: pd.DataFrame, series: pd.Index | None, wanted: Any) -> dict[Any, Ints]:
    """The rows of each name: of that label, with that value beside them, or whose label begins so.

    `wanted` is one name, a list of them, or a text such as "a,b".
    """
    labels = pd.RangeIndex(len(about)) if series is None else series
    columns = [labels.to_list(), *(cells.to_list() for _, cells in about.items())]

    def rows(name: Any) -> list[int]:
        found = next(filter(None, (named(cells, name) for cells in columns)), None)
        return found or _beginning_with(labels, name)

    if isinstance(wanted, str) and not rows(wanted):
        wanted = [name.strip() for name in wanted.split(",")]
    picked = {name: rows(name) for name in (wanted if is_list(wanted) else [wanted])}
    if not picked:
        raise InputError(f"{option('column')} is an empty list. Name at least one row.")
    for name, own in picked.items():
        if not own:
            raise InputError(
                f"No row is called {show(name)}. Set {option('column')} to one of "
                f"{show_some(labels, 12)}."
            )
    return {name: np.array(own) for name, own in picked.items()}


def _beginning_with(labels: pd.Index, name: Any) -> list[int]:
    """Whole words count: "store 1" is not the beginning of "store 12"."""
    start = re.compile(re.escape(plain_name(name)) + r"\b")
    begun = [at for at, label in enumerate(labels) if start.match(plain_name(label))]
    if len(begun) > 1:
        raise InputError(
            f"Several rows begin with {show(name)}: {show_some(labels[begun])}. "
            "Give more of the label."
        )
    return begun

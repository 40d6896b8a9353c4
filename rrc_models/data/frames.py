"""Counts from a pandas table, wide or long."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from rrc_models._errors import InputError
from rrc_models.data.calendars import role
from rrc_models.data.columns import find_all, find_series, find_time, is_list, named, time_labels
from rrc_models.data.dates import as_labels, in_row, looks_like_clock, looks_like_date, mostly
from rrc_models.data.gaps import spread
from rrc_models.data.grid import is_dated
from rrc_models.data.messages import show, show_some
from rrc_models.data.panel import Source
from rrc_models.data.values import check_counts, check_shape, to_floats, unwrap


def row_labels(index: pd.Index) -> pd.Index:
    """The time labels of a pandas index, unless it may be row numbers left over from sorting."""
    shuffled = index.dtype.kind in "iu" and index.name is None and not index.is_monotonic_increasing
    if shuffled and index.is_unique and not 1500 <= index.min() <= index.max() <= 2200:
        raise InputError(
            f"The index is not in order ({show_some(index[:4])}, ...), and may be times or old row "
            "numbers. Use .sort_index() for times, or .reset_index(drop=True) to keep this order."
        )
    return as_labels(index)


def series_labels(names: pd.Index) -> pd.Index:
    """Labels that xarray can select by and netCDF can hold."""
    if isinstance(names, pd.MultiIndex):
        return pd.Index(["/".join(map(str, parts)) for parts in names], dtype=object)
    if isinstance(names.dtype, np.dtype) and names.dtype != object:
        return names
    plain: pd.Index = pd.Index(names.to_list())
    if plain.dtype.kind != "O":
        return plain
    return pd.Index([str(name) for name in names], dtype=object)


def from_frame(
    frame: pd.DataFrame, column: Any, time: Any, series: Any, gaps: str | None, signed: bool
) -> Source:
    check_shape(1, len(frame))
    frame, time, series = _index_as_columns(frame, time, series)
    names = list(frame.columns)
    owner = find_series(names, series)
    every = isinstance(column, str) and column == "all" and not named(names, column)
    chosen = [] if column is None or every else find_all(names, column, "column")
    taken = {owner, *chosen}
    free = [place for place in range(len(names)) if place not in taken]
    if time is None or time is False:
        timing = _time_columns(frame, free, long=owner is not None)
    else:
        timing = find_all(names, time, "time")
    if not chosen:
        spare = {*timing, *(place for place in free if timing and role(names[place]))}
        chosen = [place for place in free if place not in spare]
        chosen = chosen or [place for place in free if place not in timing]
    if not chosen:
        raise InputError(
            f"The table has no column of counts beside {show_some(names) or 'its index'}. "
            "Add one; rrc.count_events counts a list of event times."
        )
    labels: pd.Index | None = None
    if timing and time is not False:
        columns = [pd.Index(frame.iloc[:, place]) for place in timing]
        labels = time_labels(columns, None, in_row)
    elif time is not False and (owner is None or is_dated(frame.index) or frame.index.name):
        labels = row_labels(frame.index)
    if owner is not None:
        return _from_long(frame, _one_of(names, chosen), labels, owner, gaps, signed)
    if len(chosen) == 1 and not (every or is_list(column)):
        return Source(unwrap(frame.iloc[:, chosen[0]])[None], labels, None, names[chosen[0]])
    return _from_wide(frame if chosen == list(range(len(names))) else frame.iloc[:, chosen], labels)


def _index_as_columns(frame: pd.DataFrame, time: Any, series: Any) -> tuple[pd.DataFrame, Any, Any]:
    """Move the index into the table if it has several levels, or if an option names it."""
    index = frame.index
    if index.nlevels == 1:
        asked = [name for name in (time, series, "unique_id") if isinstance(name, str)]
        wanted = index.name in asked and index.name not in frame.columns
        return frame.reset_index() if wanted else frame, time, series
    frame = frame.reset_index(allow_duplicates=True)
    levels = list(frame.columns[: index.nlevels])
    if index.nlevels == 2 and not all(map(role, levels)):
        timed = [
            name == time or bool(role(name)) or mostly(looks_like_date, index.get_level_values(at))
            for at, name in enumerate(levels)
        ]
        first_is_time = timed == [True, False] or series == levels[1]
        first_is_time |= [index.get_level_values(at).dtype.kind for at in (0, 1)] == [
            "i",
            "O",
        ] and not any(timed)
        own_series, own_time = reversed(levels) if first_is_time else levels
        return frame, own_time if time is None else time, own_series if series is None else series
    return frame, time, series


def _time_columns(frame: pd.DataFrame, free: list[int], long: bool) -> list[int]:
    names = list(frame.columns)
    if len(names) == 1 and frame.dtypes.iloc[0].kind != "M":
        return []
    kinds = [dtype.kind for dtype in frame.dtypes]
    cells = {at: frame.iloc[:50, at].to_list() for at in free if kinds[at] in "OMU"}
    dated = [place for place in cells if mostly(looks_like_date, cells[place])]
    if is_dated(frame.index) and not dated:
        return []
    clocks = [place for place in cells if mostly(looks_like_clock, cells[place])]
    found = find_time(names, free, dated, clocks)
    # Among series called a, b, c and so on, "t" is one more.
    if [names[at] for at in found] == ["t"] and "s" in names and not long:
        return []
    return found


def _one_of(names: list[Hashable], chosen: list[int]) -> int:
    if len(chosen) > 1:
        usual = [place for place in named(names, "y") if place in chosen]
        if not usual:
            raise InputError(
                f"A long table has one column of counts, but it could be "
                f"{show_some(names[at] for at in chosen)}. Use rrc.as_counts(data, column=...)."
            )
        return usual[0]
    return chosen[0]


def _from_long(
    frame: pd.DataFrame,
    column: int,
    time: pd.Index | None,
    owner: int,
    gaps: str | None,
    signed: bool,
) -> Source:
    rows, distinct = pd.factorize(frame.iloc[:, owner])
    if (rows < 0).any():
        raise InputError(
            f"The series is missing in row {int(rows.argmin())} of column "
            f"{show(frame.columns[owner])}. Name it, or drop the row."
        )
    series = series_labels(pd.Index(distinct))
    labels = pd.Index(pd.Series(rows).groupby(rows).cumcount()) if time is None else time

    def place(_: int, row: int) -> str:
        return f"in row {row} (time {show(labels[row])}) of series {show(series[rows[row]])}"

    counts = to_floats(unwrap(frame.iloc[:, column])[None], place)
    check_counts(counts, place, signed)
    values, axis = spread(counts[0], labels, rows, series, gaps)
    return Source(values, None if time is None else axis, series, frame.columns[column])


def _from_wide(frame: pd.DataFrame, time: pd.Index | None) -> Source:
    check_shape(frame.shape[1], len(frame))
    series = series_labels(frame.columns)
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and all(isinstance(d, np.dtype) and d.kind in "biuf" for d in dtypes):
        return Source(frame.to_numpy().T, time, series)
    values = np.empty(frame.shape[::-1])
    for row, (name, cells) in enumerate(frame.items()):
        raw = unwrap(cells)
        texts: Any = cells.dropna().to_numpy(object) if raw.dtype == object else ()
        if len(texts) and pd.api.types.infer_dtype(texts) == "string":
            raise InputError(
                f"The column {show(name)} holds text, such as {show(texts[0])}."
                " With rrc.as_counts, name it in series= or time=, or pick the counts with column=."
            )

        def place(_: int, at: int, name: Hashable = name) -> str:
            label = "" if time is None else f" (time {show(time[at])})"
            return f"at position {at}{label} of series {show(name)}"

        values[row] = to_floats(raw[None], place)[0]
    return Source(values, time, series)

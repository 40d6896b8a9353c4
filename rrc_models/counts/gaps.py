"""Putting counts in time order, and what to do where the labels have holes."""

from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.values import check_shape
from rrc_models.support import Floats, InputError, Ints, option, show, show_some
from rrc_models.timeline.grid import Grid, find_grid, is_ordered, plainly_regular

_SMALL_FILL = 1_000_000
_MOST_FILL_PER_LABEL = 1_000
HOW_TO_SUM = f"give a period such as {option('every', 'D')} to rrc.as_counts or rrc.read_counts."


def repeated_times(times: pd.Index, series: pd.Index | None = None, cause: str = "") -> InputError:
    """The refusal of rows with these `times`, of which those of the first `series` are shown."""
    where = "" if series is None else f" in series {show(series[0])}"
    own = (times if series is None else times[series == series[0]]).unique()
    cause = cause or (
        f"If the rows are of several series, name all their keys with {option('series')} or pick "
        f"one with {option('where')}. To add them up, {HOW_TO_SUM}"
    )
    return InputError(f"These times occur more than once{where}: {show_some(own)}. {cause}")


def regularise(values: Any, time: pd.Index, gaps: str | None) -> tuple[Any, pd.Index]:
    """Sort a (series, time) NumPy or Dask array by time, and settle its holes."""
    if plainly_regular(time):
        return values, time
    check_present(time)
    if not time.is_unique:
        raise repeated_times(time[time.duplicated()])
    if is_ordered(time) and not time.is_monotonic_increasing:
        order = time.argsort()
        values, time = values[:, order], time[order]
    grid = _grid_to_fill(time, gaps)
    if grid is None:
        return values, time
    if gaps is None:
        before = int((np.diff(grid.places) > 1).argmax())
        raise _hole(grid, int(grid.places[before]), int(grid.places[before + 1]), "")
    _check_fill(grid, time, len(values))
    labels = grid.labels(np.arange(grid.size))
    source = np.full(grid.size, -1)
    source[grid.places] = np.arange(len(time))
    absent = source < 0
    values = np.where(absent, np.nan, values[:, np.maximum.accumulate(source)])
    if gaps == "zero":
        seen = np.cumsum(~np.isnan(values), axis=1, dtype=np.int32)
        values = np.where(absent & (seen > 0) & (seen < seen[:, -1:]), 0.0, values)
    return values, labels


def spread(
    counts: Floats, time: pd.Index, owner: Ints, series: pd.Index, gaps: str | None
) -> tuple[Floats, pd.Index]:
    """Lay the rows of a long table out as (series, time); `owner` is each row's series.

    With `gaps="zero"` a series exists from its first row to the table's last time.
    """
    check_present(time)
    places, labels = time.factorize()
    if is_ordered(time) and not labels.is_monotonic_increasing:
        order = labels.argsort()
        places, labels = order.argsort()[places], labels[order]
    grid = _grid_to_fill(labels, gaps)
    if grid is not None:
        places = grid.places[places]
    size = len(labels) if grid is None else grid.size
    if grid is not None:
        _check_fill(grid, labels, len(series))
    check_shape(len(series), size)
    present = np.zeros((len(series), size), dtype=bool)
    places += owner * size
    present.ravel()[places] = True
    if np.count_nonzero(present) < len(counts):
        repeats = pd.Index(places).duplicated()
        raise repeated_times(time[repeats], series[owner[repeats]])
    begun = np.logical_or.accumulate(present, axis=1)
    if gaps is None and (whole := grid or find_grid(labels)):
        resumed = begun[:, :-1] & ~present[:, :-1] & present[:, 1:]
        if resumed.any():
            s, last = np.unravel_index(resumed.argmax(), resumed.shape)
            before = int(np.flatnonzero(present[s, :last])[-1])
            raise _hole(whole, before, int(last) + 1, f" of series {show(series[s])}")
    values = np.where(begun, 0.0, np.nan) if gaps == "zero" else np.full(present.shape, np.nan)
    values.ravel()[places] = counts
    return values, labels if grid is None else grid.labels(np.arange(size))


def check_present(time: pd.Index) -> None:
    if time.hasnans:
        raise InputError(
            f"The time label at position {int(time.isna().argmax())} is missing. "
            "Give that row a time, or drop it."
        )


def _grid_to_fill(time: pd.Index, gaps: str | None) -> Grid | None:
    """The grid of sorted labels if it has holes that are not to be ignored."""
    if gaps == "ignore" or len(time) < 2 or not is_ordered(time):
        return None
    grid = find_grid(time)
    if grid is not None:
        return None if grid.complete else grid
    steps = np.diff(time.to_numpy() if time.dtype.kind in "iuf" else getattr(time, "asi8", time))
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    odd = int(np.argmax(np.abs(steps / usual - np.maximum(np.rint(steps / usual), 1))))
    raise InputError(
        f"The times are not evenly spaced: {show(time[odd])} is followed by {show(time[odd + 1])}."
        ' Correct them, or take the rows as consecutive with gaps="ignore" (--gaps ignore). '
        f"If the rows are single events, {HOW_TO_SUM}"
    )


def _hole(grid: Grid, before: int, after: int, where: str) -> InputError:
    last, first_absent, resumed = grid.labels(np.array([before, before + 1, after]))
    return InputError(
        f"The times{where} have a hole: {show(first_absent)} is absent, between {show(last)} and "
        f'{show(resumed)}.\nChoose with gaps= (--gaps): gaps="missing" if the counts are unknown, '
        'gaps="zero" if nothing happened, gaps="ignore" to skip that time (trading hours). '
        f"If the rows are single events, {HOW_TO_SUM}"
    )


def _check_fill(grid: Grid, time: pd.Index, series: int) -> None:
    widest = int(np.diff(grid.places).argmax())
    remedy = (
        f"Check the times around the widest hole, {show(time[widest])} to "
        f'{show(time[widest + 1])}, or use gaps="ignore" (--gaps ignore).'
    )
    if grid.size > max(_SMALL_FILL, _MOST_FILL_PER_LABEL * len(time)):
        raise InputError(
            f"Filling the holes would turn {len(time):,} times into {grid.size:,}. {remedy}"
        )
    check_shape(series, grid.size, remedy)

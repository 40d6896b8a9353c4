"""Putting counts in time order, and what to do where the labels have holes."""

from typing import Any

import numpy as np
import pandas as pd

from rrc_models._errors import InputError
from rrc_models.data.grid import Grid, Integers, find_grid, is_ordered, plainly_regular
from rrc_models.data.messages import show, show_some
from rrc_models.data.values import Floats, check_shape

_SMALL_FILL = 1_000_000
_MOST_FILL_PER_LABEL = 1_000


def check_gaps(gaps: object) -> None:
    if gaps is not None and gaps not in ("missing", "zero", "ignore"):
        raise InputError(f'gaps must be "missing", "zero" or "ignore", not {show(gaps)}.')


def regularise(values: Any, time: pd.Index, gaps: str | None) -> tuple[Any, pd.Index]:
    """Sort a (series, time) NumPy or Dask array by time, and settle its holes."""
    if plainly_regular(time):
        return values, time
    _check_present(time)
    if not time.is_unique:
        raise InputError(
            f"These times occur more than once: {show_some(time[time.duplicated()].unique())}. "
            "Sum or drop the repeats; if the rows are of several series, name the column that "
            "tells them apart with series= (--series)."
        )
    if is_ordered(time) and not time.is_monotonic_increasing:
        order = time.argsort()
        values, time = values[:, order], time[order]
    grid = _grid_to_fill(time, gaps)
    if grid is None:
        return values, time
    if gaps is None:
        before = int((np.diff(grid.places) > 1).argmax())
        raise _hole(grid, int(grid.places[before]), int(grid.places[before + 1]), "")
    labels = _filled_labels(grid, time, len(values))
    source = np.full(grid.size, -1)
    source[grid.places] = np.arange(len(time))
    absent = source < 0
    values = np.where(absent, np.nan, values[:, np.maximum.accumulate(source)])
    if gaps == "zero":
        seen = np.cumsum(~np.isnan(values), axis=1, dtype=np.int32)
        values = np.where(absent & (seen > 0) & (seen < seen[:, -1:]), 0.0, values)
    return values, labels


def spread(
    counts: Floats, time: pd.Index, owner: Integers, series: pd.Index, gaps: str | None
) -> tuple[Floats, pd.Index]:
    """Lay the rows of a long table out as (series, time); `owner` is each row's series."""
    _check_present(time)
    places, labels = time.factorize(sort=is_ordered(time))
    grid = _grid_to_fill(labels, gaps)
    if grid is not None:
        places = grid.places[places]
    order = np.lexsort((places, owner))
    same_series = np.diff(owner[order]) == 0
    steps = np.diff(places[order])
    repeats = order[1:][same_series & (steps == 0)]
    if repeats.size:
        repeats = repeats[owner[repeats] == owner[repeats[0]]]
        raise InputError(
            f"These times occur more than once in series {show(series[owner[repeats[0]]])}: "
            f"{show_some(time[repeats].unique())}. Sum or drop the repeats."
        )
    holes = np.flatnonzero(same_series & (steps > 1))
    whole = grid or find_grid(labels)
    if holes.size and gaps is None and whole:
        before, after = order[holes[0]], order[holes[0] + 1]
        where = f" of series {show(series[owner[before]])}"
        raise _hole(whole, int(places[before]), int(places[after]), where)
    if grid is not None:
        labels = _filled_labels(grid, labels, len(series))
    check_shape(len(series), len(labels))
    values = np.full((len(series), len(labels)), np.nan)
    if gaps == "zero":
        starts = np.flatnonzero(np.concatenate([[True], ~same_series]))
        ends = np.append(starts[1:], len(order)) - 1
        for first, last in zip(order[starts], order[ends], strict=True):
            values[owner[first], places[first] : places[last]] = 0.0
    values[owner, places] = counts
    return values, labels


def _check_present(time: pd.Index) -> None:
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
        ' Correct them, or take the rows as consecutive with gaps="ignore" (--gaps ignore); '
        "rrc.count_events counts single events by period."
    )


def _hole(grid: Grid, before: int, after: int, where: str) -> InputError:
    last, first_absent, resumed = grid.labels(np.array([before, before + 1, after]))
    return InputError(
        f"The times{where} have a hole: {show(first_absent)} is absent, between {show(last)} and "
        f'{show(resumed)}.\nChoose with gaps= (--gaps): gaps="missing" if the counts are unknown, '
        'gaps="zero" if nothing happened, gaps="ignore" to skip that time (trading hours).'
    )


def _filled_labels(grid: Grid, time: pd.Index, series: int) -> pd.Index:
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
    return grid.labels(np.arange(grid.size))

"""Later and observed counts, matched to a result's own times and series.

Only what has no labels goes by position.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.panel import Labels, Panel, Reading
from rrc_models.support import Floats, InputError, Ints, show
from rrc_models.timeline.grid import find_grid, is_dated, is_numeric, is_ordered
from rrc_models.timeline.matching import comparable, counts_from, find_times, steps_of, unlike
from rrc_models.timeline.stepping import are_years, extend


def read_like(parse: Callable[[bool | None], pd.Index], reading: Reading) -> pd.Index:
    """Parse labels that may go with earlier ones, which settle their zone and 01/02/2024."""
    own = None if reading.like is None else reading.like.time
    try:
        labels = parse(reading.dayfirst)
    except InputError:
        fitting = []
        for dayfirst in (True, False) if own is not None and is_dated(own) else ():
            with contextlib.suppress(InputError):
                assert own is not None
                found = parse(dayfirst)
                axis = own.append(extend(own, found.nunique()))
                fitting += [found] if (find_times(found, axis) >= 0).all() else []
        if len(fitting) != 1:
            raise
        labels = fitting[0]
    zones = [getattr(index, "tz", None) for index in (own, labels)]
    return labels if None in zones else pd.DatetimeIndex(labels).tz_convert(zones[0])


def find_series(wanted: pd.Index, given: pd.Index) -> Ints:
    """Return the place of each wanted series among the given; 7 and "7" are the same."""
    given = given.copy(deep=True)  # as in `find_times`
    if is_numeric(wanted) != is_numeric(given) and given.astype(str).is_unique:
        wanted, given = wanted.astype(str), given.astype(str)
    return np.asarray(given.get_indexer(wanted))


def in_order_of(own: Labels, panel: Panel, what: str, more: bool = False) -> Any:
    """Return a panel's values with a row for each of the own series, NaN for those it lacks.

    It may hold other series only with `more`, or for a single series, and only beside all the own.
    """
    wanted, given, values = own.known_series, panel.labels.known_series, panel.values
    rows = 1 if own.series is None else len(own.series)
    if wanted is None or given is None or not panel.named:
        if len(values) == rows and (own.series is None or panel.labels.series is not None):
            return values
        raise InputError(
            f"{what} have {len(values)} series, where {rows} are needed. Give them the labels of "
            "the earlier series, or the same number of rows."
        )
    places = find_series(wanted, given)
    strangers = given[find_series(given, wanted) < 0]
    if len(strangers) and not ((more or own.series is None) and (places >= 0).all()):
        raise InputError(
            f"{what} have the series {show(strangers[0])}, which is not among the earlier series."
        )
    if np.array_equal(places, np.arange(len(values))):
        return values
    return np.where(places[:, None] >= 0, values[places], np.nan)


def join(time: pd.Index, later: Panel) -> pd.Index:
    """Return the labels, of the type of `time`, of counts that must follow straight after it.

    Without labels of their own, the later counts get the next ones.

    Raises
    ------
    InputError
        If the later labels overlap `time`, leave a hole, or step differently.
    """
    labels = later.labels.time
    expected = extend(time, len(labels))
    if not later.labelled or (counts_from(time, 0) and not is_numeric(labels)):
        return expected
    if not is_numeric(time) and counts_from(labels, len(time)):
        return expected
    pair = comparable(time, labels)
    if pair is None:
        raise unlike("The later counts", labels, time)
    if (is_ordered(time) and pair[1][0] <= pair[0][-1]) or find_times(time, labels[:1]).max() >= 0:
        raise InputError(
            f"The later counts start at {show(labels[0])} and overlap the earlier ones, which end "
            f"at {show(time[-1])}. Pass only the counts after that."
        )
    grid = find_grid(time)
    if later.labels.time_attrs.get("gaps") == "ignore" or not (grid and grid.complete):
        if is_dated(time) and type(pair[0]) is not type(time):
            raise unlike("The later counts", labels, time)
        if isinstance(time, pd.DatetimeIndex) and getattr(pair[1], "tz", None) is None:
            return pd.DatetimeIndex(pair[1]).tz_localize(time.tz)
        return pair[1]
    axis = time[-1:].append(expected)
    differs = find_times(labels, axis) != np.arange(1, len(axis))
    if differs[0]:
        raise InputError(
            f"The later counts start at {show(labels[0])}, but the label after {show(time[-1])} "
            f"is {show(expected[0])}. Start them there, with NaN for counts that are unknown."
        )
    if differs.any():
        first = int(differs.argmax())
        raise InputError(
            f"The later counts have {show(labels[first])} where {show(expected[first])} is due. "
            "Give them the frequency of the earlier counts, with NaN for those that are unknown."
        )
    return expected


def find_observed(axis: pd.Index, first: int, panel: Panel, selected: int) -> Ints | None:
    """Return the place in a panel of each time of `axis[first:]`, or None to go by position.

    The times before `first` only show the step, which the counts must share: a day's count is not
    its week's. Counts without labels are for these times, or for the `selected` number of them,
    or else a whole series from its position 0.
    """
    given, wanted = panel.labels.time, axis[first:]
    pair = comparable(axis, given)
    if not panel.labelled:
        whole = is_numeric(axis) and len(given) not in (len(wanted), selected)
        whole = whole and axis.dtype.kind != "f" and len(given) > wanted[0] >= 0
        return find_times(wanted, given) if whole else None
    if pair is None:
        numbers = axis if is_numeric(axis) else given
        counting = numbers.dtype.kind in "iu" and counts_from(numbers, numbers[0])
        if counting and (isinstance(numbers, pd.RangeIndex) or not are_years(numbers)):
            return None  # One side has only row numbers.
        raise unlike("The observed counts", given, wanted)
    places = find_times(axis, given)[first:]
    if is_ordered(axis) and len(axis) > 1 and panel.labels.time_attrs.get("gaps") != "ignore":
        own, other = steps_of(pair[0]), steps_of(pair[1])
        finer = len(other) and 1.5 * other.min() < own.min()
        coarser = len(other) and other.min() > 1.5 * own.max() and len(given) > 2
        if finer or coarser or not own.all():
            raise InputError(
                f"The observed counts, from {show(given[0])} to {show(given[-1])}, have another "
                "step than the forecast. Sum them to its step first."
            )
    if (places < 0).all():
        raise InputError(
            f"None of the observed counts is at the forecast's times, {show(wanted[0])} to "
            f"{show(wanted[-1])}: they run from {show(given[0])} to {show(given[-1])}."
        )
    return places


def ranges_in_order_of(
    labels: Labels, panel: Panel, what: str, more: bool = False
) -> Floats | None:
    """Return a panel's ranges, as `in_order_of` does its counts."""
    if panel.ranges is None:
        return None
    return np.stack(
        [in_order_of(labels, replace(panel, values=x), what, more=more) for x in panel.ranges]
    )

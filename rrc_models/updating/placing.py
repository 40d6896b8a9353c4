"""Where the series and the times of today's table stand among those of a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series, in_order_of, join
from rrc_models.counts.panel import Labels, Panel
from rrc_models.support import Floats, InputError, Ints, option, show, show_some, warn
from rrc_models.timeline.grid import is_numeric, is_ordered
from rrc_models.timeline.matching import comparable, find_times
from rrc_models.timeline.stepping import extend, locate

# Counts without times are the fitted ones again if they repeat this share of them, and of the
# moves between them. Later counts would hardly do that by chance over so many moves.
_REPEATED_SHARE, _LEAST_MOVES = 0.75, 8
_FIRST_SERIES = 1000  # They tell as much as all would.
_UNEVEN = 1.2  # Months differ in length by less.


class Placement(NamedTuple):
    """`labels` are the fit's, followed by the new ones. The others place the table's rows and
    columns among them, with -1 for one that is left out."""

    labels: Labels
    rows: Ints
    columns: Ints


def place(own: Labels, table: Panel, known: Floats | None, gaps: str | None) -> Placement:
    """Match a table to a fit's labels. `known` are the fit's counts, if they are at hand."""
    labels, rows = _series(own, table)
    time, columns = _times(own, table, gaps, _repeats(known, table, rows))
    return Placement(labels.at(own.time.append(time)), rows, columns)


def _series(own: Labels, table: Panel) -> tuple[Labels, Ints]:
    given, count = table.labels.known_series if table.named else None, len(table.values)
    if own.series is not None and table.labels.series is None and given is None:
        column = pd.Index([table.labels.name], dtype=object)  # A wide table may have only one.
        given = column if find_series(column, own.series)[0] >= 0 else None
    if own.series is None or given is None:
        numbered = replace(table, values=np.arange(count)[:, None])
        taken = in_order_of(own, numbered, "The later counts")[:, 0]
        rows = np.full(count, -1)
        rows[taken[taken >= 0].astype(np.int64)] = np.flatnonzero(taken >= 0)
        return own, rows
    rows = find_series(given, own.series)
    new = np.flatnonzero(rows < 0)
    if not len(new):
        return own, rows
    if len(new) == count > 1:
        warn(
            f"None of the series {show_some(given, 3)} is among the fit's, such as "
            f"{show_some(own.series[:2])}, so all are added. If they are old, label them alike.",
            UserWarning,
        )
    rows[new] = len(own.series) + np.arange(len(new))
    about = {
        name: _with_keys(x, table.labels.about.get(name), new) if x.ndim else x
        for name, x in own.about.items()
    }
    return replace(own, series=_appended(own.series, given[new]), about=about), rows


def _appended(old: pd.Index, new: pd.Index) -> pd.Index:
    """Return labels of one type, since a file may give as "7" what a table gave as 7."""
    if is_numeric(old) and not is_numeric(new):
        numbers = pd.Index(pd.to_numeric(new, errors="coerce"))
        new = numbers if numbers.astype(str).equals(new.astype(str)) else new
    if is_numeric(old) != is_numeric(new):
        old, new = (x.astype(str).astype(object) if is_numeric(x) else x for x in (old, new))
    return old.append(new).rename(old.name)


def _with_keys(old: xr.Variable, given: xr.Variable | None, new: Ints) -> xr.Variable:
    """Return a coordinate along the series, with the table's values or blanks for new ones."""
    known = pd.Index(old.to_numpy())
    if given is None:
        blank = pd.Index([""], dtype=object) if old.dtype == object else known[:0].insert(0, np.nan)
        values = blank.repeat(len(new))
    else:
        values = pd.Index(np.atleast_1d(given.to_numpy())[new])
    joined = _appended(known, values)
    return xr.Variable(
        "series", joined.to_numpy(object if old.dtype == object else None), old.attrs
    )


def _repeats(known: Floats | None, table: Panel, rows: Ints) -> bool:
    """Whether a table begins with the fit's own counts, judged by the counts alone."""
    if known is None or table.is_lazy or table.values.shape[1] < known.shape[1]:
        return False
    both = np.flatnonzero((rows >= 0) & (rows < len(known)))[:_FIRST_SERIES]
    old, new = known[rows[both]], table.values[both, : known.shape[1]]
    compared = ~np.isnan(old + new)
    moves = compared & (np.abs(np.diff(old, prepend=np.nan)) > 0)
    if moves.sum() < _LEAST_MOVES:
        return False
    return all((old == new)[x].mean() >= _REPEATED_SHARE for x in (compared, moves))


def _times(own: Labels, table: Panel, gaps: str | None, repeats: bool) -> tuple[pd.Index, Ints]:
    """Return the times after the fit's, and the place of each of the table's."""
    time, given, n = own.time, table.labels.time, len(own.time)
    pair = comparable(time, given) if table.labelled else None
    if pair is None:
        steps = np.arange(len(given))
        return (extend(time, len(given) - n), steps) if repeats else (join(time, table), n + steps)
    places = find_times(given, time)
    early, later = np.zeros(len(given), bool), places < 0
    if is_ordered(time):
        early, later = later & (pair[1] < pair[0][0]), later & (pair[1] > pair[0][-1])
    elif not later.all():  # Labels without an order have that of the table.
        early = ~np.logical_or.accumulate(places >= 0)
        later = ~np.logical_or.accumulate(places[::-1] >= 0)[::-1]
    if early.all():
        raise InputError(
            f"The counts end at {show(given[-1])}, before the fit's begin at {show(time[0])}. "
            "To use an earlier history, fit again."
        )
    _require_same_step(time, given[~early & ~later], places[~early & ~later], gaps)
    if not later.any():
        return time[:0], places
    # Absent rows may mean zero for a whole day within a table, but a day between two tables is
    # more likely one that was forgotten.
    zeros = "zero" in (own.time_attrs.get("absent"), table.labels.time_attrs.get("absent"))
    after = replace(table, labels=table.labels.at(given[later]))
    new, found = _later(time, after)
    if len(new) > len(found) and not gaps and not (zeros and (found[0] == 0 or not later.all())):
        skipped = new[np.setdiff1d(np.arange(len(new)), found)[0]]
        raise InputError(
            f"The fit ends at {show(time[-1])}, and the later counts have no row for "
            f"{show(skipped)}. Add it, or say what such a time means with "
            f"{option('gaps', 'missing')} or {option('gaps', 'zero')}."
        )
    places[later] = n + found
    return new, places


def _require_same_step(time: pd.Index, given: pd.Index, places: Ints, gaps: str | None) -> None:
    """A week's sum is no revision of its first day's count, nor a day's count of its month's."""
    strays = given[(places < 0) | pd.Index(places).duplicated()]
    if len(strays):
        raise InputError(
            f"The counts have the time {show(strays[0])}, which lies among the fit's times, "
            f"{show(time[0])} to {show(time[-1])}, but is none of them. Give them the fit's step."
        )
    steps = np.diff(places)
    if not gaps and len(steps) > 1 and steps.min() > 1 and steps.max() <= _UNEVEN * steps.min():
        raise InputError(
            f"The counts are {steps.min()} of the fit's steps apart. If they are sums, give the "
            f"fit's own step. If they revise single counts, give {option('gaps', 'missing')}."
        )


def _later(time: pd.Index, later: Panel) -> tuple[pd.Index, Ints]:
    """Return the times up to the last of some later counts, and their places among them."""
    given = later.labels.time
    try:
        return join(time, later), np.arange(len(given))
    except InputError as error:
        try:
            new = extend(time, locate(time, given[-1]) + 1 - len(time))
        except InputError:
            raise error from None
        found = find_times(given, new)
        if found.min() < 0 or len(set(found)) < len(found):
            raise
        return new, found

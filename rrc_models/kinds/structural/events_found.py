"""What a structural model has found in a series, in sentences with dates."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from dateutil.easter import easter

from rrc_models.models.fitted import Fitted
from rrc_models.support import Floats, Ints, Mask, show
from rrc_models.support.along_time import launched
from rrc_models.timeline.clock import YEAR

from .filtering import SPECIAL_FACTOR, Trace
from .kernels import surprises
from .kernels.kalman_step import LEVEL
from .model import Structural
from .state_layout import Layout

_MOST = 8  # of each sort are listed
_CLOSED = 0.06  # A factor below this is a closure.
_NOTABLE = 1.15  # A smaller jump is ordinary drift.
_SETTLING = 3  # cycles, in which a timetable is first learnt or learnt again
_ORDINALS = ("first", "second", "third", "fourth", "fifth")


def _nth_weekday(day: Any) -> str:
    last = day.days_in_month - day.day < 7 and day.month != 11
    return f"the {'last' if last else _ORDINALS[(day.day - 1) // 7]} {day:%A} of {day:%B}"


def _from_easter(day: Any) -> str:
    since = (day.date() - easter(day.year)).days
    return f"Easter Sunday {since:+d}" if since else "Easter Sunday"


def _from_month_end(day: Any) -> str:
    return f"the month's last day {day.day - day.days_in_month:+d}".removesuffix(" +0")


def _working_day(day: Any) -> str:
    before = int(np.busday_count(day.date().replace(day=1), day.date()))
    after = int(np.busday_count(day.date(), day.date().replace(day=day.days_in_month)))
    if before < after:
        return f"the month's {_ORDINALS[before]} working day"
    return f"the month's last working day {-after:+d}".removesuffix(" +0")


_NAMES: dict[str, Callable[[Any], str]] = {
    "date": lambda day: f"{day.day} {day:%B}",
    "nth_weekday": _nth_weekday,
    "easter": _from_easter,
    "month_start": lambda day: f"day {day.day} of the month",
    "month_end": _from_month_end,
    "working_day": _working_day,
}


def _listed(title: str, items: list[str]) -> Iterator[str]:
    if items:
        more = f"; and {len(items) - _MOST} more" if len(items) > _MOST else ""
        yield f"{title}: {'; '.join(items[:_MOST])}{more}."


def _place(layout: Layout, kind: str, t: int, period: float) -> str:
    """Name the place in its season at which time t stands."""
    dates, clock = layout.clock.dates, layout.clock
    if dates is not None and kind in _NAMES:
        return _NAMES[kind](dates[t])
    if dates is not None and clock.spans(period, 7):
        return f"{dates[t]:%A}s" + f" at {dates[t]:%H:%M}" * (clock.step < 1)
    if dates is not None and clock.spans(period, 1):
        return f"{dates[t]:%H:%M}"
    if dates is not None and clock.months == 1 and period == 12:
        return f"{dates[t]:%B}"
    if dates is not None and clock.step == 7 and clock.spans(period, YEAR):
        return f"the week around {dates[t].day} {dates[t]:%B}"
    return f"one step in {period:g}"


def _recurring(
    layout: Layout, state: Floats, notes: Floats, factors: dict[str, Floats], seen: Mask
) -> tuple[list[tuple[float, str, int]], Mask]:
    """Return the peaks and closures as a factor, a name and the last time; and all their times."""
    found, times = {}, np.zeros(len(seen), bool)
    special = np.array([layout.priors[x].special for x in layout.prior_of])
    jumped = set(notes[seen, surprises.CHANGED].tolist())
    on_day = np.where((layout.cells >= 0) & special[layout.cells], state[layout.cells], 0.0)
    for rows, kind in zip(layout.layers, layout.kinds, strict=True):
        for row in np.unique(rows[seen & (rows >= 0)]):
            # A cell that only drifted must have come further than one that jumped.
            least = np.log(_NOTABLE if row in jumped and special[row] else SPECIAL_FACTOR)
            if abs(state[row]) < least:
                continue
            t, part = int(np.flatnonzero(seen & (rows == row))[-1]), layout.parts[layout.owner[row]]
            factor = np.exp(on_day[t].sum()) if special[row] else factors[part][t]
            # That weekdays or hours differ is no news, unless one is closed.
            if abs(np.log(factor)) < least or (kind == "place" and factor > _CLOSED):
                continue
            name = part.removeprefix("holiday_")
            if name == part:
                name = _place(layout, kind, t, layout.spans[row][0])
            elif not layout.holidays[part][t]:
                name = f"a day beside {name}"
            found[t], times = (factor, name, t), times | (rows == row)
    return sorted(found.values(), key=lambda x: -abs(np.log(x[0]))), times


def _shifts(notes: Floats, seen: Mask, usual: Mask) -> tuple[list[tuple[int, float]], Mask]:
    """Return each shift's first time and factor, and the times from there until it was believed.

    A shift that begins on a `usual` peak or closure was the first sight of that.
    """
    found, times = [], np.zeros(len(seen), bool)
    for t in np.flatnonzero(seen & (notes[:, surprises.CHANGED] == LEVEL)):
        since, jump = int(notes[t, surprises.SINCE]), notes[t, surprises.JUMP]
        times[since : t + 1] = True
        if abs(jump) > np.log(_NOTABLE) and not usual[max(since - 1, 0) : since + 1].any():
            found.append((since, float(np.exp(jump))))
    return found, times


def _differs(cells: Ints, factor: Floats, before: slice, after: slice) -> bool:
    """Whether any cell's factor differs notably between two stretches of time."""
    old, new = (pd.Series(factor[x]).groupby(cells[x]).median() for x in (before, after))
    return bool((np.abs(np.log(new / old)) > np.log(_NOTABLE)).any())


def _timetables(
    layout: Layout, notes: Floats, factors: dict[str, Floats], seen: Mask
) -> tuple[list[int], Mask]:
    """Return the times at which a new timetable was first believed, and the times around them."""
    changed, found = notes[:, surprises.CHANGED].astype(int), list[int]()
    in_timetable = np.array([layout.priors[x].timetable for x in layout.prior_of])
    reach = round(_SETTLING * np.array(layout.spans)[in_timetable, 0].max(initial=0))
    new = (changed == surprises.NEW_TIMETABLE) | ((changed > LEVEL) & in_timetable[changed])
    tables = [
        (cells, factors[layout.parts[layout.owner[cells.max()]]])
        for cells, kind in zip(layout.layers, layout.kinds, strict=True)
        if kind == "place"
    ]
    times, last = np.zeros(len(seen), bool), int(seen.argmax())
    for t in np.flatnonzero(seen & new).tolist():
        times[max(t - reach, 0) : t + reach] = True
        before, after = slice(max(t - 2 * reach, 0), max(t - reach, 0)), slice(t, t + reach)
        if t > last + reach and any(_differs(*x, before, after) for x in tables):
            found.append(t)
        last = t
    return found, times


def _shift_in_words(time: pd.Index, shifts: list[tuple[int, float]]) -> list[str]:
    words, closed = list[str](), False
    for since, factor in shifts:
        if closed and factor > 1:
            words[-1] += f" to {show(time[since - 1])}"
        elif factor < _CLOSED:
            words += [f"closed or nearly so from {show(time[since])}"] * (not closed)
        else:
            words.append(f"{factor:.2g} times from {show(time[since])}")
        closed = factor < _CLOSED
    return words


def events(model: Structural, fitted: Fitted) -> tuple[list[str], Mask]:
    """Tell the story of one series, as the setting with the most weight sees it.

    Also return the times that are no ordinary ones: surprises, and peaks or closures that recur.
    """
    trace, time, sample = Trace(), fitted.labels.time, model.sample(fitted)
    found = model.pass_over(fitted, trace=trace)
    counts = found.counts[0]
    seen = ~np.isnan(launched(counts[None])[0])
    best = int(found.weight[0].sum(axis=0).argmax())
    notes, factors = trace.notes[:, :, best], {k: x[0] for k, x in model.factors(fitted).items()}
    recurring, usual = _recurring(trace.layout, trace.state[:, best], notes, factors, seen)
    timetables, unsettled = _timetables(trace.layout, notes, factors, seen)
    shifts, shifting = _shifts(notes, seen, usual | unsettled)
    surprising = seen & (notes[:, surprises.SURPRISE] > 0.5)
    odd = surprising & ~(usual | unsettled | shifting)
    odd = np.flatnonzero(odd & (notes[:, surprises.CHANGED] == surprises.NOTHING))
    size = np.abs(counts - found.mean[0])[odd]
    outliers = [
        f"{show(time[t])} ({counts[t]:,.0f} where {found.mean[0, t]:,.0f} was expected)"
        for t in odd[np.argsort(-size, kind="stable")]
    ]
    told = []
    if model.totals(fitted.values, sample)[0]:
        told.append(
            "The counts are taken for a running total: the model describes their steps, and no "
            "forecast falls. If they can fall, give running_total=False."
        )
    if length := model.cycles(fitted)[0]:
        last = len(time) - round(length)
        peak = time[last + int(factors["cycle"][last:].argmax())]
        told.append(f"A cycle of {length:.4g} steps was found; it last peaked at {show(peak)}.")
    for title, low, high in (("Closures", 0, _CLOSED), ("Lows", _CLOSED, 1), ("Peaks", 1, np.inf)):
        found_here = [(x, name, show(time[t])) for x, name, t in recurring if low <= x < high]
        size = "{:.2g} times the usual, " * (low > 0)
        words = [f"{name} ({size.format(x)}last on {day})" for x, name, day in found_here]
        told += _listed(f"{title} that recur", words)
    told += _listed("Shifts of the level, latest first", _shift_in_words(time, shifts)[::-1])
    changes = [show(time[t]) for t in timetables[::-1]]
    told += _listed("The pattern of weekdays or hours changed shortly before", changes)
    return [*told, *_listed("Outliers that were set aside", outliers)], surprising | usual

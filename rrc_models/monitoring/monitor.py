"""`monitor`: the options, the result and its warnings."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import to_panel
from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import ends_of, with_stand_ins
from rrc_models.monitoring.baseline_design import Spans
from rrc_models.monitoring.judging import LEAST_COUNTS, Doubt, Rule, judge
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series
from rrc_models.results.status import OK
from rrc_models.spec.terms import as_periods
from rrc_models.support import (
    Arrays,
    InputError,
    limits,
    one_of,
    option,
    probabilities,
    real,
    show_some,
    warn,
    whole_number,
)
from rrc_models.timeline.clock import YEAR, Clock, clock_of, steps_in

_MOST_ACCUMULATED = 60
_HISTORY = 104  # earlier counts that the result keeps, for its picture
_LEVELS = (0.5, 1 - 1e-9)


def _periods(period: Any, clock: Clock) -> tuple[float, ...]:
    """Inferred seasons follow from the step alone: the length would let later times have a say."""
    if not isinstance(period, str):
        return tuple(steps_in(x, clock) for x in as_periods(period, "period"))
    one_of("period, if no number,", period, ("infer",))
    steps = [] if clock.dates is None else [round(days / clock.step, 2) for days in (1, 7, YEAR)]
    steps = steps[:2] if clock.step < 1 else steps  # No baseline holds a year of hours.
    return tuple(x for x in steps if x >= 2)


def _status(found: Arrays, series: pd.Index | None) -> Any:
    """Return each series' status, and warn of each doubt once."""
    doubts = {doubt.value: found.pop(doubt.name) for doubt in Doubt}
    for text, where in doubts.items():
        if where.any():
            whose = "" if series is None else f" for {show_some(series[where], 3)}"
            warn(f"The alarms{whose} are doubtful: {text}.")
    rows = np.stack(list(doubts.values()), axis=1)
    texts = np.array(list(doubts))
    return np.array(["; ".join(texts[row]) or OK for row in rows], dtype=object)


def _beside(labels: Labels, names: Iterable[str]) -> Labels:
    """Give an underscore to a user's column that has the name of a variable."""
    taken = set(names)
    return replace(labels, about={k + "_" * (k in taken): x for k, x in labels.about.items()})


def monitor(
    counts: Any,
    last: int = 8,
    *,
    level: float = 0.99,
    period: float | Iterable[float] | Literal["infer"] | None = "infer",
    min_cases: int = 1,
    accumulate: int = 2,
    guard: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Flag the last counts that are too high for a baseline which no outbreak has raised.

    Each step is judged from earlier counts alone. Its baseline has a trend, the seasons and a level
    that may drift. It leaves out the latest counts, and sets old outbreaks aside.

    Parameters
    ----------
    counts
        Anything that `as_counts` takes: one series or many.
    last
        How many of the last steps to judge.
    level
        Without an outbreak, about `1 - level` of the steps alarm.
    period
        The length of a season in steps, a list of them, or None. `"infer"` takes the week and the
        year from the dates, or the day and the week for steps shorter than a day. Counts without
        dates then have no season.
    min_cases
        A smaller count never alarms.
    accumulate
        A step also alarms if the sum of up to so many counts that end with it is too high. With 1
        each count stands alone; more favour a lasting rise over a spike. `level` holds for all
        these sums together.
    guard
        The steps just before a judged one that its baseline leaves out. By default half a year,
        but at most 56 steps and a third of the series.
    n_jobs, progress
        As in `Estimator.fit`.

    Returns
    -------
    xarray.Dataset
        By time: `observed`, `expected`, `limit`, `alarm` (whether the count is above the limit) and
        `tail_probability` (of a count at least as high, for that step alone). A step with too short
        a history has NaN for its limit, and no alarm. `status` has each series' doubts, and
        `history` some earlier counts. `plot_alarms`, `to_long` and `save` take it.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> watch = rrc.monitor([4, 6, 5, 3, 7] * 12 + [5, 19, 21], last=3)
    >>> watch.alarm.values.tolist(), watch.expected.values.round().tolist()
    ([False, True, True], [5.0, 5.0, 5.0])
    """
    level = real("level", probabilities("level", level).squeeze(), *_LEVELS)
    min_cases = whole_number("min_cases", min_cases, 0, limits.MAX_COUNT)
    accumulate = whole_number("accumulate", accumulate, 1, _MOST_ACCUMULATED)
    guard = None if guard is None else whole_number("guard", guard, 0, limits.MAX_LENGTH)
    last = whole_number("last", last, 1, limits.MAX_LENGTH)
    panel = to_panel(counts)
    values, time = with_stand_ins(panel.values, panel.ranges), panel.labels.time
    if last > len(time):
        raise InputError(
            f"{option('last', last)} is more than the {len(time)} times of the counts."
        )
    clock = clock_of(time)
    periods = _periods(period, clock)
    spans = Spans.of(clock, periods, guard)
    rule = Rule(clock, np.array(periods), spans, guard is not None, level, accumulate)

    cost = 2 * min(len(time), spans.baseline)
    found = map_series(
        lambda rows: judge(values[rows], last, rule), len(values), cost, "monitor", n_jobs, progress
    )
    if len(values) and np.isnan(found["limit"]).all():
        raise InputError(
            f"No step can be judged: a baseline needs {LEAST_COUNTS} counts before the steps that "
            f"{option('guard')} leaves out. Give a longer history."
        )
    first = len(time) - last
    least = ends_of(panel.values, panel.ranges)[0]
    found[Doubt.RANGES.name] = (np.isnan(panel.values) & ~np.isnan(values)).any(axis=1)
    observed, limit = panel.values[:, first:].copy(), np.maximum(found["limit"], min_cases - 1)
    earlier = slice(max(first - _HISTORY, 0), first)
    arrays = {
        "observed": observed,
        "expected": found["expected"],
        "limit": limit,
        "alarm": least[:, first:] > limit,
        "tail_probability": np.where(np.isnan(observed), np.nan, found["tail_probability"]),
        "status": _status(found, panel.labels.series),
        "history": panel.values[:, earlier].copy(),
    }
    labels = _beside(panel.labels, arrays).at(time[first:])
    watch = build(arrays, labels, {"history_time": time[earlier]})
    return watch.assign_attrs(level=level, accumulate=accumulate, seasons=list(periods))

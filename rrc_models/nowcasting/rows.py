"""A line list, or a table of what was added, as the changes that were known at some moment."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rrc_models.counts.conversion import as_counts
from rrc_models.counts.panel import Labels
from rrc_models.counts.summing import period_rule, week_attrs
from rrc_models.nowcasting import columns, steps
from rrc_models.nowcasting.triangle import Changes
from rrc_models.support import FitWarning, InputError, Ints, option, show
from rrc_models.timeline.calendars import plain_name

_COUNT_NAMES = {"count", "counts", "cases", "new cases", "n", "y", "value", "confirm", "added"}
_ENOUGH = 20  # rows or times, for a pattern among them to be no accident
_NEARLY_ALL = 0.9


class Layout(NamedTuple):
    """The arguments of `nowcast` that say how to read its table."""

    time: Any
    reported: Any
    series: Any
    column: Any
    every: Any
    dayfirst: bool | None
    weeks: str


def _refuse_unnamed_counts(table: pd.DataFrame, used: list[Hashable]) -> None:
    """Rows that have their own counts, if counted as single cases, would give a wrong nowcast."""
    others = table.drop(columns=used)
    numbers = others.select_dtypes("number")
    has_ids = any(cells.is_unique for _, cells in others.items())
    is_summed = len(table) >= _ENOUGH and not has_ids
    is_summed = is_summed and not table.drop(columns=numbers.columns).duplicated().any()
    for name, cells in sorted(numbers.items(), key=lambda x: plain_name(x[0]) not in _COUNT_NAMES):
        if (plain_name(name) in _COUNT_NAMES or is_summed) and (cells != 1).any():
            raise InputError(
                f"Is each row one case, or does {show(name)} hold their number? Give "
                f"{option('column', str(name))}, or column=False (--line-list) to count the rows."
            )


def _warn_of_snapshots(changes: Changes) -> None:
    """What is added to a count dies away with the delay. The count itself does not."""
    rows = pd.DataFrame(changes._asdict()).groupby(["series", "times", "reports"])["added"].sum()
    each = rows.groupby(level=[0, 1]).agg(["size", "max", "last"])
    each = each[(each["size"] > 2) & (each["max"] > 2)]
    if len(each) >= _ENOUGH and (each["last"] >= _NEARLY_ALL * each["max"]).mean() > _NEARLY_ALL:
        warnings.warn(
            "Each time's last row is its largest, as if the rows were the counts known at each "
            "date. They are added up, so they must be what was added: take their differences.",
            FitWarning,
            stacklevel=4,
        )


def _series_of(keys: pd.DataFrame, listed: bool) -> tuple[Ints, Labels]:
    """Return each row's series, and labels for them as `as_counts` gives."""
    groups = columns.group_numbers(keys, list(keys.columns))
    if not keys.shape[1]:
        return groups, Labels(pd.RangeIndex(0))
    blank = keys.isna().all(axis=1)
    if blank.any():
        raise InputError(
            f"The series is missing in row {blank.idxmax()}. Name it, or drop the row."
        )
    distinct = keys.iloc[np.unique(groups, return_index=True)[1]]
    table = distinct.assign(**{"<time>": 0, "<group>": np.arange(len(distinct))})
    names = list(keys.columns) if listed else keys.columns[0]
    numbered = as_counts(table, column="<group>", time="<time>", series=names)
    places = numbered.to_numpy().ravel().argsort()
    return places[groups], Labels.of(numbered.to_dataset(name="observed"))


def read_rows(rows: Any, layout: Layout, now: Any) -> tuple[Changes, Labels]:
    """Return the changes that were reported until `now`, and their labels.

    Later rows are dropped first, so that not even their series or their times have an effect.
    """
    table = columns.as_table(rows, "nowcast")
    time = columns.column_named(table, layout.time, "time")
    reported = columns.column_named(table, layout.reported, "reported")
    keys = columns.columns_named(table, layout.series, "series")
    is_list = layout.column is None or layout.column is False
    name = None if is_list else columns.column_named(table, layout.column, "column")
    named = [time, reported, *keys, *([] if is_list else [name])]
    if len(set(named)) < len(named):
        raise InputError("time=, reported=, series= and column= must each name another column.")

    own = columns.times_in(table[time], layout.dayfirst, layout.weeks)
    events = steps.instants(own, own)
    reports = steps.instants(columns.times_in(table[reported], layout.dayfirst, layout.weeks), own)
    moment = steps.last_moment(now, reports, layout.weeks)
    known = np.asarray(reports <= moment)
    if not known.any():
        raise InputError(
            f"Nothing was reported by {show(now)}: the first report is of {show(reports.min())}."
        )
    table, events, reports = table[known], events[known], reports[known]
    steps.refuse_early_reports(events, reports, table.index)
    if layout.column is None:
        _refuse_unnamed_counts(table, named)

    every = period_rule(layout.every, layout.weeks)
    placed = steps.steps_until(moment, events, reports, every, whole_day=now is None)
    series, labels = _series_of(table[keys], isinstance(layout.series, list | tuple))
    added = np.ones(len(table)) if is_list else columns.numbers_in(table[name], signed=True)
    changes = Changes(series, placed.times, placed.reports, added)
    if not is_list:
        _warn_of_snapshots(changes)
    axis = placed.time.rename("time")
    if isinstance(own, pd.PeriodIndex) and layout.every is None:
        axis = axis.to_period(own.freq)
    calendar = week_attrs(layout.every, layout.weeks)
    return changes, replace(labels, time=axis, name=name, time_attrs=calendar)

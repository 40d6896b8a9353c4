"""The reporting triangle: each time's count as it stood after each delay."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rrc_models.support import Floats, Ints, Mask, limits
from rrc_models.timeline.clock import clock_of, rows_in
from rrc_models.timeline.seasons import infer_seasons

_LONGEST_CYCLE = 24  # steps: the hours of a day, or the days of a week
_SETTLED = 0.99  # of all changes
_MOST_STEPS = 300  # of reports to learn from; older ones have lost their weight


@dataclass(frozen=True)
class Triangle:
    """Counts whose last time is now.

    Attributes
    ----------
    latest
        (series, time): all that has been reported.
    by_delay
        (series, last times, delay): the count as it stood so many steps after its time. It is NaN
        where that is not known, as it is not for the future.
    time
        The labels of all times.
    """

    latest: Floats
    by_delay: Floats
    time: pd.Index

    def since(self, first: int) -> "Triangle":
        """Return the times from a position on."""
        kept = self.by_delay[:, first - len(self.time) :]
        return Triangle(self.latest[:, first:], kept, self.time[first:])

    @property
    def seasons(self) -> tuple[float, ...]:
        return infer_seasons(self.time)

    @property
    def cycle(self) -> int:
        """The steps after which the habits of reporting repeat: 7 for days, and 1 for weeks."""
        clock = clock_of(self.time)
        if not (self.seasons and clock.step <= 1):
            return 1
        steps = round(rows_in(min(self.seasons), clock))
        return steps if steps <= _LONGEST_CYCLE else 1


class Changes(NamedTuple):
    """What was added to the counts, with the positions of its series, its time and its report."""

    series: Ints
    times: Ints
    reports: Ints
    added: Floats

    def where(self, rows: Mask) -> "Changes":
        return Changes(self.series[rows], self.times[rows], self.reports[rows], self.added[rows])

    def first_reports(self) -> Ints:
        """Return each series' first step with a report."""
        return np.asarray(pd.Series(self.reports).groupby(self.series).min())

    def settling_delay(self, steps: int, longest: int) -> int:
        """Return the delay within which nearly all changes came, among the times that have waited
        `longest` steps. It is at most that."""
        old = (self.times < steps - longest) & (self.reports - self.times <= longest)
        moved = np.bincount((self.reports - self.times)[old], np.abs(self.added[old]), 1).cumsum()
        return max(int(np.searchsorted(moved, _SETTLED * moved[-1])), 1)


def triangle_of(changes: Changes, time: pd.Index, count: int, delays: int) -> Triangle:
    """Sum the changes of `count` series, as far as so many delays. No sum falls below 0."""
    (series, times, reports, added), n = changes, len(time)
    kept = min(n, _MOST_STEPS + delays)
    size = count * max(kept * (delays + 1), n)
    limits.check_size("The triangle", size, "Take fewer series, or a lower max_delay.")
    latest = np.bincount(series * n + times, added, count * n).reshape(count, n)
    inside = (reports - times <= delays) & (times >= n - kept)
    cells = (series * kept + times - (n - kept)) * (delays + 1) + reports - times
    sums = np.bincount(cells[inside], added[inside], count * kept * (delays + 1))
    by_delay = sums.reshape(count, kept, delays + 1).cumsum(axis=2, dtype=float).clip(0)
    by_delay[:, np.arange(kept)[:, None] + np.arange(delays + 1) >= kept] = np.nan
    return Triangle(np.maximum(latest, 0.0), by_delay, time)

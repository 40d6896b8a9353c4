"""Which earlier steps make a baseline, and the columns of its regression.

    log mean = intercept + slope * years + waves of each season + a level that drifts

The drift is a random walk drawn with straight lines: each column is a ramp from 0 to 1. The ramps
go on through the judged steps, where no count informs them, and so widen the limits.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rrc_models.support import Floats, Ints, Mask
from rrc_models.timeline.clock import YEAR, Clock
from rrc_models.timeline.seasons import phase

INTERCEPT, SLOPE, DRIFT = range(3)  # groups of columns; each harmonic is a further one
_YEARS, _FEWEST_STEPS, _MOST_STEPS = 10, 60, 1500  # of a baseline
_LONGEST_GUARD = 56  # steps: eight weeks of days
_LEAST_LASTING = 12
_RAMPS = 20  # in a whole baseline, at most
_FITS_A_GUARD = 6  # Fits to nearly the same counts would cost time and tell nothing new.
_HARMONICS = 6  # of a season, unless it is short enough to have them all
_SHORT_SEASON = 24
# Standard deviations in the log mean, from which each series' own are learnt.
_FREE, _SLOPE_A_YEAR, _DRIFT_A_RAMP, _FIRST_WAVE = 100.0, 0.1, 0.01, 0.3


@dataclass(frozen=True)
class Spans:
    """Lengths in steps."""

    year: float
    guard: int  # the steps just before a judged one, which its baseline leaves out
    baseline: int
    ramp: int
    refit: int
    lasting: int  # Counts that stay high for so long are a new level, and no outbreak.

    @classmethod
    def of(cls, clock: Clock, periods: tuple[float, ...], guard: int | None) -> Self:
        year = _steps_a_year(clock, periods)
        usual = int(np.clip(round(year / 2), 1, _LONGEST_GUARD))
        baseline = int(np.clip(_YEARS * year, _FEWEST_STEPS, _MOST_STEPS))
        baseline = max(baseline, int(3 * max(periods, default=0)))
        guard = usual if guard is None else guard
        ramp = max(usual, baseline // _RAMPS)
        refit = max(min(guard, usual) // _FITS_A_GUARD, 1)
        return cls(year, guard, baseline, ramp, refit, max(2 * usual, _LEAST_LASTING))


def _steps_a_year(clock: Clock, periods: tuple[float, ...]) -> float:
    """Without dates, a season of 7 tells of days, and any other is taken for the year."""
    if clock.dates is not None:
        return YEAR / clock.step
    longest = max(periods, default=YEAR / 7)
    return YEAR if longest == 7 else longest


class Design(NamedTuple):
    """The columns (time, column), and what holds for each."""

    columns: Floats
    group: Ints  # The columns of a group share a prior variance.
    prior_sd: Floats
    period: Floats  # of the column's season, or 0
    place: Floats  # (time,): from 0 to 1 in the longest season

    def same_place(self, rows: Ints, before: int) -> Mask:
        """Return (row, time): which of the first times have a row's place in the longest season."""
        apart = np.abs((self.place[rows, None] - self.place[:before] + 0.5) % 1 - 0.5)
        return np.asarray((apart * self.period.max() < 0.5) & (self.period.max() > _SHORT_SEASON))


def design_for(clock: Clock, rows: slice, origin: float, periods: Floats, spans: Spans) -> Design:
    """Return the design over some rows. `origin` is the position at which the guard begins."""
    since = clock.position[rows] - origin
    first, last = np.floor(since[[0, -1]] / spans.ramp)
    parts = [(np.ones(len(since)), INTERCEPT, _FREE, 0.0)]
    parts += [(since / spans.year, SLOPE, _SLOPE_A_YEAR, 0.0)]
    for ramp in np.arange(first, last + 1):
        parts += [((since / spans.ramp - ramp).clip(0, 1) - (ramp < 0), DRIFT, _DRIFT_A_RAMP, 0.0)]
    for period in periods:
        angle = 2 * np.pi * phase(clock, period)[rows]
        for k in range(1, 1 + (int(period // 2) if period <= _SHORT_SEASON else _HARMONICS)):
            group = parts[-1][1] + 1
            parts += [(f(k * angle), group, _FIRST_WAVE / k**2, period) for f in (np.cos, np.sin)]
    columns, groups, prior_sd, period_of = (np.array(x) for x in zip(*parts, strict=True))
    place = phase(clock, periods.max(initial=1))[rows]
    return Design(np.ascontiguousarray(columns.T), groups, prior_sd, period_of, place)

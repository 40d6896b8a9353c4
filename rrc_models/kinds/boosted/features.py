"""What the trees see of a count: its series' past at the origin, the lead, and the calendar.

The origin is the last time with a count. Every column rests on the counts up to it alone, and
sizes are relative to the series' level there, so that small and large series teach each other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rrc_models.laws.ranges import within
from rrc_models.models.inputs import Inputs
from rrc_models.models.term_columns import design
from rrc_models.support import Floats, Ints
from rrc_models.support.along_time import (
    carried,
    discounted,
    lagged,
    last_places,
    launched,
    recent_mean,
)
from rrc_models.timeline.clock import clock_of, rows_in
from rrc_models.timeline.seasons import phase

from .forest import Table
from .spec import BoostedSpec

# The share of a recent mean that is left a step later: from two counts' worth to two hundred's.
_MEMORIES = _SHORTEST, _SHORT, _MEDIUM, _LONG, _LONGEST = 0.5, 0.75, 0.9, 0.97, 0.995
_LAGS = 3
_FLOOR = 0.02  # of a level: in counts, and as a share of the longest mean. Silence may end.
_OUTLIER = 10.0  # times the usual count above zero; a larger one raises the level no further
_UNKNOWN = -1.0  # below any known value
_SHORT_SEASON = 10  # steps; neighbouring places of a longer one resemble each other
_CYCLE_MEMORIES = (0.9, 0.7)  # from one cycle to the next: of a short season, and of a long one
_REACH, _SMOOTHING = 2, 0.7  # A place's neighbours: how far after it they start, and their memory
_IMPUTATIONS = 3  # Each takes the law of a range from those that the last one filled in.
_DAYS_A_MONTH = 28


class Cases(NamedTuple):
    """Counts to forecast, by position."""

    series: Ints
    origin: Ints
    time: Ints


def _expected_in_ranges(values: Floats, ranges: Floats) -> Floats:
    """Replace each stand-in by the mean within its range, under the recent counts' moments."""
    stand_ins = values
    for _ in range(_IMPUTATIONS):
        mean, square = (lagged(recent_mean(values**x, _LONG), 1) for x in (1, 2))
        mean = mean + _FLOOR
        expected = within(ranges, mean, np.maximum(square - mean**2, mean))[1]
        values = np.where(np.isfinite(expected + stand_ins), expected, stand_ins)
    return values


def _usual_size(values: Floats) -> Floats:
    """Return before each time 1 plus the recent geometric mean of the counts above zero, or NaN."""
    logs = np.log(np.where(values > 0, values, np.nan))
    means = np.pad(carried(recent_mean(logs, _MEDIUM)), ((0, 0), (1, 0)), constant_values=np.nan)
    return np.asarray(1 + np.exp(means[:, :-1]))


def _over_cycles(values: Floats, period: int, memory: float) -> Floats:
    """Return the discounted sums of the values at the same place of all cycles so far."""
    sums = values.copy()
    for t in range(period, sums.shape[1], period):
        cycle = sums[:, t : t + period]
        cycle += memory * sums[:, t - period : t - period + cycle.shape[1]]
    return sums


def _seasonal_indices(rates: Floats, period: int) -> list[Floats]:
    """Return each place's counts over their levels; for a long season, also with its neighbours."""
    is_long = period > _SHORT_SEASON
    level = recent_mean(rates, 1 - 1 / max(period, 4)) + 0 * rates
    sums = [
        _over_cycles(np.nan_to_num(x), period, _CYCLE_MEMORIES[is_long]) for x in (rates, level)
    ]
    pairs = [sums, [discounted(x, _SMOOTHING) for x in sums]][: 1 + is_long]
    return [np.where(sums[1] > 0, (count + 1) / (usual + 1), np.nan) for count, usual in pairs]


class Features:
    """The pasts of some series, from which the columns of any of their cases are read.

    `traits` are their estimates: the usual exposure, and the ranks of their keys.
    """

    def __init__(self, spec: BoostedSpec, values: Floats, inputs: Inputs, traits: Floats) -> None:
        self.counts = (
            values if inputs.ranges is None else _expected_in_ranges(values, inputs.ranges)
        )
        exposure = 1.0 if inputs.exposure is None else inputs.exposure / traits[:, :1]
        self._exposure, self._ranks = np.broadcast_to(exposure, values.shape), traits[:, 1:]
        self.last = last_places(~np.isnan(values))
        rates = launched(self.counts / self._exposure)
        usual = _usual_size(rates)
        self.usual_size = usual * self._exposure
        self._rates = rates = np.where(rates > _OUTLIER * usual, _OUTLIER * usual, rates)
        self._means = {x: np.nan_to_num(recent_mean(rates, x)) for x in _MEMORIES}
        level = (self._means[_MEDIUM] + self._means[_LONG]) / 2
        self.level = level + _FLOOR * (self._means[_LONGEST] + 1)
        self._past = np.stack([x.astype(np.float32).ravel() for x in self._past_columns()])

        clock = clock_of(inputs.time)
        periods = [max(round(rows_in(x, clock)), 2) for x in spec.seasons]
        self._seasons = [(x, _seasonal_indices(rates, x)) for x in periods]
        self._calendar = [phase(clock, x) for x in spec.seasons]
        if clock.dates is not None and clock.step < _DAYS_A_MONTH and spec.seasons:
            self._calendar.append(clock.dates.day.to_numpy())
        terms = np.moveaxis(design(spec, inputs, np.zeros(1, np.int64)), 1, 0)
        self._terms = [self._with_effect(np.broadcast_to(x, values.shape)) for x in terms]

    def _past_columns(self) -> Iterator[Floats]:
        rates, level, steps = self._rates, self.level, np.arange(self._rates.shape[1])
        begun, known = np.logical_or.accumulate(rates > 0, axis=1), carried(rates)
        yield level
        yield begun.cumsum(axis=1)  # the age
        yield np.where(begun, steps - last_places(rates > 0), np.nan)  # the silence
        yield from (lagged(known, lag) / level for lag in range(_LAGS))
        yield from (mean / level for mean in self._means.values())
        yield from (recent_mean(np.sign(rates), memory) for memory in (_SHORT, _LONG))
        yield recent_mean(np.abs(rates - lagged(known, 1)), _LONG) / level  # the roughness
        yield recent_mean(np.sqrt(rates), _LONG) ** 2 / level  # a mean that spikes hardly move

    def _with_effect(self, term: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a term, its recent mean, and the slope of the series' relative counts on it."""
        seen = term + 0 * self._rates
        usual = recent_mean(seen, _LONG)
        change, surprise = seen - lagged(usual, 1), self._rates / lagged(self.level, 1) - 1
        products, squares = (
            discounted(change * x, _LONGEST) for x in (surprise.clip(max=_OUTLIER), change)
        )
        return term, usual, products / np.where(squares > 0, squares, np.inf)

    def _later_columns(self, cases: Cases) -> Iterator[Floats | Ints]:
        series, origin, time = cases

        def at(values: Floats, times: Ints) -> Floats:
            return np.where(times >= 0, values[series, times.clip(0)], np.nan)

        yield time - origin
        for period, (index, *smooth) in self._seasons:
            place = origin - (origin - time) % period  # the same one, in the last known cycle
            yield at(index, place)
            for around in smooth:
                yield (there := at(around, np.minimum(place + _REACH, origin)))
                yield there / at(around, origin - period)
        yield from (x[time] for x in self._calendar)
        yield from self._ranks[series].T
        for term, usual, slope in self._terms:
            value, before = term[series, time], usual[series, origin]
            yield value
            yield np.nan_to_num((value - before) / (np.abs(value) + np.abs(before) + 1e-300))
            yield np.nan_to_num((value - before) * slope[series, origin])

    def table(self, cases: Cases) -> Table:
        """Return (feature, case)."""
        past = self._past.take(cases.series * self.level.shape[1] + cases.origin, axis=1)
        table = np.vstack([past, *(x.astype(np.float32) for x in self._later_columns(cases))])
        table[np.isnan(table)] = _UNKNOWN
        return table

    def base(self, cases: Cases) -> Floats:
        """Return the level at the origin, for the exposure of the count itself."""
        series, origin, time = cases
        return np.asarray(self.level[series, origin] * self._exposure[series, time])

    def cases(self, series: Ints, time: Ints, lead: Ints | int = 1) -> Cases:
        """Return counts with their origins: the last count that is at least `lead` steps older."""
        return Cases(series, self.last[series, np.maximum(time - lead, 0)], time)

"""A spec's seasons, holidays and terms on a time axis, as the rows of the filter's state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rrc_models.models.inputs import Inputs
from rrc_models.results.variables import FOUND_CYCLE
from rrc_models.support import Arrays, Floats, Ints, Mask
from rrc_models.timeline import seasons
from rrc_models.timeline.clock import MONTH, YEAR, Clock, clock_of, steps_in
from rrc_models.timeline.holiday_dates import days_by_name, proper_days, steps_with

from .kernels import kalman_step as state
from .kernels.constants import Constants
from .kernels.kalman_step import COEFFICIENTS, MOST_VARIANCE, SLOPE, SWING
from .kernels.vector_lanes import WIDTH
from .spec import StructuralSpec

SHARED = "holidays"  # the part that all holidays have in common
BORROWED = "borrowed"  # how much more of a pool's calendar a series has than the pool
_LEAST_YOUNG = 4  # steps in which two jumps of the level are one shift
_BESIDE = 7  # the days before and after a holiday that have a cell
_YOUNG_SHARE = 0.4  # of a cell's season. A shift that lasts longer is not the doing of that cell,
_OLDEST = 42  # nor is one of more days than a summer's closure.
_MOST_REMEMBERED = 20_000  # times. A longer calendar costs little beside its pass, and much memory.
T = TypeVar("T")


class Times:
    """Inputs as the key of a cache, for which only their times matter."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = Inputs(inputs.time, weeks=inputs.weeks)

    def __hash__(self) -> int:
        return len(self.inputs.time)

    def __eq__(self, other: Any) -> bool:
        one, two = self.inputs, other.inputs
        return bool(
            one.time.identical(two.time)
            and one.time.dtype == two.time.dtype
            and one.weeks == two.weeks
        )


def _remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Let a function of inputs and more do its work once for all blocks of series."""
    cached = lru_cache(maxsize=16)(lambda times, *more: function(times.inputs, *more))

    def either(inputs: Inputs, *more: Any) -> T:
        if len(inputs.time) > _MOST_REMEMBERED:
            return function(inputs, *more)
        return cached(Times(inputs), *more)

    return either


class Prior(NamedTuple):
    """How a row starts and moves. A name is that of a column of the settings, or of a constant."""

    variance: str | float
    drift: str | float
    share: float = 1.0  # of both variances
    harmonic: int = 1
    hazard: str | None = None  # None if it never jumps
    special: bool = False  # whether it is a special day
    timetable: bool = False  # whether the cells of its layer can change together
    holiday: bool = False  # whether only holidays visit it
    in_lieu: bool = False  # whether it holds how a day off in lieu differs from its holiday


_EFFECT = Prior(0.5, 1e-5)  # A covariate's unit may well double the mean.
_BORROWED = Prior(0.1, 1e-5)
_HOLIDAY = Prior(0.05, 1e-4, hazard="holiday_hazard", special=True, holiday=True)
_ON_A_WEEKEND = Prior(0.02, 1e-4, hazard="date_hazard", special=True, holiday=True)
_IN_LIEU = _HOLIDAY._replace(variance=0.02, in_lieu=True)
_ALL_HOLIDAYS = Prior(0.1, 1e-5, holiday=True)  # They resemble each other more than other days.
_MOVABLE = Prior("date", "cell_variance", hazard="movable_hazard", special=True)
_MONTH_DAY = Prior("month_day", 0.0, hazard="date_hazard", special=True)
_CELLS = {
    "place": Prior("place", "cell_variance", hazard="place_hazard", timetable=True),
    "detail": Prior("detail", "cell_variance", hazard="place_hazard"),
    "date": Prior("date", "cell_variance", hazard="date_hazard", special=True),
    "held_date": Prior("date", "cell_variance", 1 / 7, hazard="movable_hazard"),
    **dict.fromkeys(("nth_weekday", "easter"), _MOVABLE),
    **dict.fromkeys(("month_start", "month_end", "working_day"), _MONTH_DAY),
}


@dataclass
class Layout:
    """The state's rows: the level, the swing and the slope, then waves, terms and cells."""

    clock: Clock
    parts: list[str] = field(default_factory=lambda: ["trend"])
    waves: list[Floats] = field(default_factory=list)  # each (time,)
    layers: list[Ints] = field(default_factory=list)  # each (time,): a row, or -1
    kinds: list[str] = field(default_factory=list)  # of the layers
    owner: list[int] = field(default_factory=list)  # each row's place in `parts`
    priors: list[Prior] = field(default_factory=list)
    prior_of: list[int] = field(default_factory=list)  # each row's place in `priors`
    spans: list[tuple[float, int, int]] = field(default_factory=list)  # see `add_rows`
    spares: dict[int, int] = field(default_factory=dict)  # the trait of that name, by row
    holidays: dict[str, Mask] = field(default_factory=dict)  # the steps of each that occurs

    def add_rows(self, part: str, prior: Prior, count: int = 1, period: float = 0) -> None:
        """Each row notes the steps between its visits, and the number and the first of these."""
        self.spans += [(period, count, len(self.owner))] * count
        if part not in self.parts:
            self.parts.append(part)
        if prior not in self.priors:
            self.priors.append(prior)
        self.owner += [self.parts.index(part)] * count
        self.prior_of += [self.priors.index(prior)] * count

    def add_layer(
        self, part: str, cell: Ints, prior: Prior, period: float, kind: str = "holiday"
    ) -> None:
        self.kinds.append(kind)
        rank = np.cumsum(np.bincount(cell + 1, minlength=2)[1:] > 0)  # among the cells that occur
        self.layers.append(np.where(cell < 0, -1, rank[cell] - 1 + len(self.owner)))
        self.add_rows(part, prior, int(rank[-1]), period)

    @cached_property
    def cells(self) -> Ints:
        """(time, slot): the rows that each time visits, and then -1."""
        rows = np.array(self.layers, np.int64).reshape(-1, len(self.clock.position)).T
        rows = np.take_along_axis(rows, (rows < 0).argsort(axis=1, kind="stable"), axis=1)
        return np.ascontiguousarray(rows[:, (rows >= 0).any(axis=0)])

    def variances(self, settings: Arrays) -> Floats:
        """Return (2, row, setting): the variances at the start, and their growth."""
        found = np.empty((2, len(self.priors), WIDTH))
        for i, prior in enumerate(self.priors):
            share = prior.share * float(prior.harmonic) ** -settings["smoothness"]
            found[:, i] = [share * (settings[x] if isinstance(x, str) else x) for x in prior[:2]]
        found = found[:, self.prior_of]
        # The swing and the slope start in their stationary laws, as far as they have them.
        found[0, SWING] /= np.maximum(1 - settings["persistence"] ** 2, 0.1)
        found[0, SLOPE] /= np.maximum(1 - settings["damping"] ** 2, 0.02)
        return found

    def traits(self, constants: Constants) -> Floats:
        """Return `Design.traits`."""
        day = max(round(1 / self.clock.step), 1) if self.clock.dates is not None else 1
        hazard, special, timetable = np.array(
            [(getattr(constants, x.hazard or "", 0.0), x.special, x.timetable) for x in self.priors]
        )[self.prior_of].T
        out, (period, count, first) = np.zeros((len(hazard), state.TRAITS)), self._spans
        out[:, state.HAZARD], out[:, state.SPECIAL] = hazard, special
        of_holidays = np.array([(x.holiday, x.in_lieu) for x in self.priors])
        out[:, [state.HOLIDAY, state.IN_LIEU]] = of_holidays[self.prior_of]
        out[:, state.VISIT] = np.where(hazard > 0, day, 1)
        out[state.LEVEL, state.VISIT] = 0
        out[:, state.YOUNG] = np.fmin(_YOUNG_SHARE * period, _OLDEST / self.clock.step)
        out[state.LEVEL, state.YOUNG] = max(out[:, state.YOUNG].max(), _LEAST_YOUNG)
        out[:, state.TIMETABLE], out[:, state.FIRST_CELL] = timetable * count, first
        out[list(self.spares), state.SPARES] = list(self.spares.values())
        return out

    @cached_property
    def outline(self) -> str:
        """What the times as a whole decide, so that more of them might change it."""
        periods = sorted({float(x[0]) for x in self.spans})
        kinds = [x for x in self.kinds if x != "holiday"]
        return repr((self.clock.step, self.clock.periods, len(self.waves), kinds, periods))

    @cached_property
    def _spans(self) -> Floats:
        return np.array(self.spans, float).T


def is_calendar(part: str) -> bool:
    """Whether a part is a season or holidays."""
    return part.startswith(("season", "holiday"))


def season_name(period: float) -> str:
    return f"season_{period:.10g}"


@_remembered
def clock_at(inputs: Inputs) -> Clock:
    return clock_of(inputs.time)


@_remembered
def _season(inputs: Inputs, period: float, shorter: float) -> tuple[list[Any], list[Any]]:
    """Return a season's waves and layers."""
    clock = clock_at(inputs)
    layers = seasons.layers(clock, period, shorter, inputs.weeks)
    return list(seasons.waves(clock, period, shorter)), list(layers)


@_remembered
def _days_of_month(inputs: Inputs) -> list[seasons.Layer]:
    return list(seasons.days_of_month(clock_at(inputs)))


def lay_out(
    spec: StructuralSpec, inputs: Inputs, panel_prior: bool = False, cycle: float = 0
) -> Layout:
    """Return the layout, which others may share. What it holds for one time does not depend on
    later times."""
    if spec.holidays:
        days_by_name(spec.holidays, clock_at(inputs))  # Every use is warned if they have run out.
    return (_layout if cycle else _usual_layout)(inputs, spec, panel_prior, cycle)


def _layout(inputs: Inputs, spec: StructuralSpec, panel_prior: bool, cycle: float) -> Layout:
    clock = clock_at(inputs)
    periods = {season_name(x): steps_in(x, clock) for x in spec.seasons}
    layout = Layout(clock)
    layout.parts += [*periods, *[FOUND_CYCLE] * spec.cycle]
    layout.add_rows("trend", Prior(MOST_VARIANCE, "level_variance"))
    layout.add_rows("trend", Prior("swing_variance", "swing_variance"))
    layout.add_rows("trend", Prior("slope_variance", "slope_variance"))
    assert len(layout.owner) == COEFFICIENTS
    shorter = {
        part: max((y for y in periods.values() if y < x and x % y == 0), default=0)
        for part, x in periods.items()
    }
    periods |= {FOUND_CYCLE: cycle} if cycle else {}
    found = {part: _season(inputs, x, shorter.get(part, 0)) for part, x in periods.items()}
    for part in periods:
        for wave in found[part][0]:
            layout.waves.append(wave.column)
            layout.add_rows(part, Prior("wave", "wave_variance", wave.share, wave.harmonic))
    for term in spec.terms:
        layout.add_rows(f"effect_{term.labels[0]}", _EFFECT)
    if panel_prior:
        layout.add_rows(BORROWED, _BORROWED)
    for part, period in periods.items():
        for cell, kind in found[part][1]:
            again = shorter.get(part, 0) if kind == "place" else 0  # A Sunday follows a Saturday.
            layout.add_layer(part, cell, _CELLS[kind], again or period, kind)
    monthly = [part for part, x in periods.items() if seasons.holds_months(clock, x)]
    for part in (monthly + [FOUND_CYCLE] * spec.cycle)[:1]:
        for cell, kind in _days_of_month(inputs):
            layout.add_layer(part, cell, _CELLS[kind], MONTH / clock.step, kind)
    if spec.holidays:
        _add_holidays(layout, spec, inputs.weeks)
    return layout


_usual_layout = _remembered(_layout)


def _distance(days: Ints, clock: Clock, weeks: str) -> Ints:
    """Return the days or weeks since the nearest of some days, negative before it; 0 if far."""
    assert clock.dates is not None
    if clock.step > 1:
        before, after = (steps_with(days + k, clock, weeks) & (clock.step == 7) for k in (-7, 7))
        return np.where(before, -1, after.astype(np.int64))
    dates = clock.dates.to_numpy("datetime64[D]")
    following = np.searchsorted(days, dates)
    nearest = (days[x.clip(0, len(days) - 1)] for x in (following - 1, following))
    since, until = ((dates - day).astype(np.int64) for day in nearest)
    nearest = np.where(np.abs(since) < np.abs(until), since, until)
    return np.where(np.abs(nearest) <= _BESIDE, nearest, 0)


def _add_holidays(layout: Layout, spec: StructuralSpec, weeks: str) -> None:
    """Each holiday has a cell, as have the days beside it, and all share one that goes by the hour.

    Weekends have more cells, because there is less to close on them. So has a day off in lieu: an
    office closes on it as on the holiday, and a shop may not.
    """
    clock, year = layout.clock, YEAR / layout.clock.step
    days, proper = days_by_name(spec.holidays, clock), proper_days(spec.holidays, clock)
    assert clock.dates is not None
    weekend = np.asarray((clock.dates.day_of_week >= 5) & (clock.step < 2))
    for name, own in days.items():
        part, steps = f"holiday_{name}", steps_with(own, clock, weeks)
        distance = np.where(steps, 0, _distance(own, clock, weeks))
        if not (steps.any() or distance.any()):
            continue
        layout.holidays[part] = steps
        if name in proper and clock.step < 2:
            in_lieu = steps & ~steps_with(proper[name], clock, weeks)
            in_lieu[: steps.argmax() + round(_BESIDE / clock.step)] = False  # its first occasion
            layout.add_layer(part, np.where(in_lieu, 0, -1), _IN_LIEU, year)
        layout.add_layer(part, np.where(steps, 0, -1), _HOLIDAY, year)
        if (steps & weekend).any():
            layout.spares[len(layout.owner)] = len(layout.owner) - 1
        layout.add_layer(part, np.where(steps & weekend, 0, -1), _ON_A_WEEKEND, year)
        for k in range(1, np.abs(distance).max() + 1):
            cell = np.where(np.abs(distance) == k, distance > 0, -1)
            layout.add_layer(part, cell, _CELLS["date"]._replace(share=1 / k), year)
    shared = 2 * np.asarray(clock.dates.hour) * (clock.step < 1) + weekend
    layout.add_layer(SHARED, np.where(sum(layout.holidays.values()), shared, -1), _ALL_HOLIDAYS, 0)

"""A spec's seasons, holidays and terms on a time axis, as the rows of the filter's state."""

from dataclasses import dataclass, field

import numpy as np

from rrc_models.kernels.structural.lanes import WIDTH
from rrc_models.kernels.structural.state import COEFFICIENTS
from rrc_models.models.inputs import Inputs
from rrc_models.spec.structural import StructuralSpec
from rrc_models.support import Arrays, Floats, Ints, Mask
from rrc_models.timeline import seasons
from rrc_models.timeline.clock import Clock, clock_of
from rrc_models.timeline.holiday_dates import days_by_name, steps_with

SHARED = "holidays"  # the part that all holidays have in common
LENT = "lent"  # how much more of a pool's calendar a series has than the pool
_LENT = (0.1, 1e-5)
_FIRST_LEVEL_VARIANCE = 2.0
# First variances and their growth. An effect is measured over the whole range of its covariate.
_EFFECT, _HOLIDAY, _ALL_HOLIDAYS = (0.5, 1e-5), (0.05, 1e-4), (0.02, 1e-5)


@dataclass
class Layout:
    """The state's rows: the level, the swing and the slope, then waves, terms and cells."""

    parts: list[str] = field(default_factory=lambda: ["trend"])
    waves: list[Floats] = field(default_factory=list)  # each (time,)
    cells: list[Ints] = field(default_factory=list)  # each (time,): a row, or -1
    owner: list[int] = field(default_factory=list)  # each row's place in `parts`
    variance: list[Floats] = field(default_factory=list)  # each row's at the start, by setting
    drift: list[Floats] = field(default_factory=list)
    holidays: dict[str, Mask] = field(default_factory=dict)  # the steps of each that occurs

    def add_rows(
        self, part: str, count: int, variance: Floats | float, drift: Floats | float
    ) -> None:
        if part not in self.parts:
            self.parts.append(part)
        self.owner += [self.parts.index(part)] * count
        self.variance += [np.broadcast_to(variance, WIDTH)] * count
        self.drift += [np.broadcast_to(drift, WIDTH)] * count

    def add_layer(
        self, part: str, cell: Ints, variance: Floats | float, drift: Floats | float
    ) -> None:
        known, places = np.unique(cell, return_inverse=True)
        self.cells.append(np.where(cell < 0, -1, places + len(self.owner)))
        self.add_rows(part, len(known), variance, drift)


def is_calendar(part: str) -> bool:
    """Whether a part is a season or holidays."""
    return part.startswith(("season", "holiday"))


def season_name(period: float) -> str:
    return f"season_{period:.10g}"


def lay_out(spec: StructuralSpec, settings: Arrays, inputs: Inputs, lent: bool) -> Layout:
    """Return the layout. What it holds for one time does not depend on later times."""
    layout, clock = Layout(), clock_of(inputs.time)
    _add_level(layout, settings)
    shorter = {
        x: max((y for y in spec.seasons if y < x and x % y == 0), default=0) for x in spec.seasons
    }
    for period in spec.seasons:
        layout.parts.append(season_name(period))
        for wave, share in seasons.waves(clock, period, shorter[period]):
            layout.waves.append(wave)
            variances = (share * settings[x] for x in ("wave", "wave_variance"))
            layout.add_rows(season_name(period), 1, *variances)
    for term in spec.terms:
        layout.add_rows(f"effect_{term.labels[0]}", 1, *_EFFECT)
    if lent:
        layout.add_rows(LENT, 1, *_LENT)
    for period in spec.seasons:
        for cell, kind in seasons.layers(clock, period, shorter[period]):
            layout.add_layer(season_name(period), cell, settings[kind], settings["cell_variance"])
    if spec.holidays:
        _add_holidays(layout, spec, clock, inputs.weeks)
    return layout


def _add_level(layout: Layout, settings: Arrays) -> None:
    swing, slope = settings["swing_variance"], settings["slope_variance"]
    layout.add_rows("trend", 1, _FIRST_LEVEL_VARIANCE, settings["level_variance"])
    layout.add_rows("trend", 1, swing / np.maximum(1 - settings["persistence"] ** 2, 0.1), swing)
    layout.add_rows("trend", 1, slope / (1.01 - settings["damping"] ** 2), slope)
    assert len(layout.owner) == COEFFICIENTS


def _add_holidays(layout: Layout, spec: StructuralSpec, clock: Clock, weeks: str) -> None:
    """Each holiday has a factor of its own, and all share another, which goes by the hour.

    Weekends get factors apart, because there is less to close on them.
    """
    days = days_by_name(spec.holidays, clock)
    assert clock.dates is not None
    weekend = np.asarray((clock.dates.day_of_week >= 5) * (clock.step < 2), np.int64)
    for name, own in days.items():
        if (steps := steps_with(own, clock, weeks)).any():
            layout.holidays[f"holiday_{name}"] = steps
            layout.add_layer(f"holiday_{name}", np.where(steps, weekend, -1), *_HOLIDAY)
    shared = 2 * np.asarray(clock.dates.hour) * (clock.step < 1) + weekend
    layout.add_layer(SHARED, np.where(sum(layout.holidays.values()), shared, -1), *_ALL_HOLIDAYS)

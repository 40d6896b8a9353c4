"""The mean at a later time: under each setting, and weighted over them."""

import math

from rrc_models.kernels.jit import hot, inline

from .kalman_step import (
    COEFFICIENTS,
    HOLIDAY,
    LEVEL,
    PATIENCE,
    RESPONSES,
    SLOPE,
    SLOPE_SUMMED,
    SPECIAL,
    SWING,
    SWING_LEFT,
    SWING_VARIANCE,
    Bank,
    Design,
    State,
    calendar_effect,
    visited,
)
from .surprises import HOME, LEAN, LEFT, SCALE
from .vector_lanes import Lanes, Table, each, exp, get, if_below, larger, put, smaller, sqrt, total

# The rows of an origin that follow the level, the swing and the slope
AWAY, TRUSTED, ERROR_SCALE, LEANING, ORIGIN = range(COEFFICIENTS, COEFFICIENTS + 5)
LEAST_MEAN = 1e-3
MOST_GROWTH = 1.5  # in logs. No count grows for long: past a factor e growth bends toward this.
MOST_SWING = 1.5  # The mean of a lognormal law with more variance lies where no count does.
_AGELESS = 1e6  # steps; single precision must hold the cube of a shift's age
MOST_DAY_DOUBT = 0.25  # A closed day has more, but about a mean that is near zero anyway.


@hot
def set_origin(bank: Bank, state: State, notes: Table, t: int, origin: Table) -> None:
    """Keep what forecasts need of the state after the count at time t."""
    for i in range(COEFFICIENTS):
        put(origin, i, get(state.mean, i))
    away = get(state.mean, LEVEL) - get(notes, HOME)
    patience = get(bank.settings, PATIENCE) / (1.0 + bank.constants.surge * larger(away, 0.0))
    age = smaller(t + 1.0 - get(notes, LEFT), _AGELESS)
    settled = age / bank.constants.settling
    put(origin, AWAY, away)
    put(origin, TRUSTED, patience * age * (1.0 + settled * settled))
    put(origin, ERROR_SCALE, get(notes, SCALE))
    put(origin, LEANING, get(notes, LEAN))


@inline
def _responses_at(bank: Bank, lead: int) -> int:
    return RESPONSES * min(lead, len(bank.response) // RESPONSES - 1)


@inline
def growth_over(bank: Bank, origin: Table, lead: int) -> Lanes:
    """Return the slope summed over a lead."""
    growth = get(origin, SLOPE) * get(bank.response, _responses_at(bank, lead) + SLOPE_SUMMED)
    size = larger(larger(growth, 0.0 - growth), 1.0)
    room = MOST_GROWTH - 1.0
    bent = growth / size * (MOST_GROWTH - room * room / (size - 1.0 + room))
    return if_below(1.0, size, bent, growth)


@hot
def log_means(
    bank: Bank, design: Design, mean: Table, origin: Table, t: int, lead: int, record: float
) -> Lanes:
    """Return each setting's log mean at time t, less the offset, from `lead` steps before.

    `record` is the log of the largest count so far, less its offset.
    """
    row = _responses_at(bank, lead)
    swing = get(origin, SWING) + get(origin, LEANING)
    value = get(origin, LEVEL) + swing * get(bank.response, row + SWING_LEFT)
    value -= larger(1.0 - get(origin, TRUSTED) / lead, 0.0) * get(origin, AWAY)
    coming = get(origin, ERROR_SCALE) * get(bank.response, row + SWING_VARIANCE)
    value += bank.constants.swing_lift * smaller(coming, MOST_SWING)
    value += calendar_effect(design, mean, t)
    # Factors that were never seen together are not trusted to multiply far past the record.
    excess = larger(value - record, 0.0)
    value += excess / sqrt(1.0 + excess * excess / bank.constants.headroom**2) - excess
    return larger(value + growth_over(bank, origin, lead), math.log(LEAST_MEAN) - design.offset[t])


@hot
def blend(
    bank: Bank,
    design: Design,
    state: State,
    origin: Table,
    t: int,
    lead: int,
    logs: Lanes,
    weight: Lanes,
) -> tuple[float, float]:
    """Return the weighted mean, and the relative variance that past errors would not show.

    Roots are averaged, so that a wild setting of small weight does little harm.
    """
    constants, roots = bank.constants, exp(bank.constants.blend_power * logs)
    root, days, holidays = total(weight * roots), each(0.0), each(0.0)
    for slot in range(visited(design, t)):
        cell = design.cells[t, slot]
        if design.traits[cell, HOLIDAY]:  # Every day has a date, so past errors show that doubt.
            holidays += get(state.variance, cell)
        else:
            days += design.traits[cell, SPECIAL] * get(state.variance, cell)
    apart = (roots / root - 1.0) / constants.blend_power
    growth = constants.growth_doubt * growth_over(bank, origin, lead)
    doubt = constants.disagreement * apart * apart + growth * growth
    doubt += constants.day_doubt * smaller(days * get(origin, ERROR_SCALE), MOST_DAY_DOUBT)
    doubt += smaller(holidays * get(origin, ERROR_SCALE), MOST_DAY_DOUBT)
    lean = get(origin, LEANING) * get(bank.response, _responses_at(bank, lead) + SWING_LEFT)
    doubt += smaller(lean * lean, 1.0)  # The run is about as likely to end as to go on.
    ending = get(origin, AWAY) * lead / (lead + get(origin, TRUSTED))
    doubt += constants.shift_doubt * smaller(ending * ending, 1.0)
    mean = math.exp(math.log(root) / constants.blend_power + design.offset[t])
    return mean, total(weight * doubt)

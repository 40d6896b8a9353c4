"""The state of the filter, and one step of the extended Kalman filter on the log of the mean.

The log mean is a slow level, plus a swing that fades, plus columns times their coefficients, plus
one cell of each layer. A slope moves the level or the swing. The level, the swing, the slope and
the coefficients share a covariance matrix. The cells are many, so each has only a variance.
Every function works on all settings at once.
"""

from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import hot, inline
from rrc_models.support import Floats, Ints

from .constants import SMALL, Constants
from .vector_lanes import Lanes, Table, exp, get, larger, log, put, smaller

LEVEL, SWING, SLOPE, COEFFICIENTS = range(4)  # the rows of `State.mean`; cells come last
NOISE, PERSISTENCE, DAMPING, FADING, SHIFT_HAZARD, PATIENCE, PRIOR = range(7)  # `Bank.settings`
SWING_LEFT, SLOPE_SUMMED, SWING_VARIANCE, RESPONSES = range(4)  # `Bank.response`, at each lead
# The columns of `Design.traits`
HAZARD = 0  # a cell's odds of a change at each visit
SPECIAL = 1  # 1 for a special day
VISIT = 2  # the steps of one visit, which is a day at most
YOUNG = 3  # the steps for which a shift of the level may still turn out to be this row's doing
TIMETABLE = 4  # the number of cells in its layer if they can change together, or 0
FIRST_CELL = 5  # the row of the first of them
SPARES = 6  # for a holiday's weekend cell, the row of its main cell; else 0
HOLIDAY = 7  # 1 for a cell that only holidays visit
IN_LIEU = 8  # 1 for the cell of a day off in lieu, whose holiday is in the next slot
TRAITS = 9

MOST_VARIANCE = 2.0  # of a log factor: so much doubt lets one count set it
LEAST_STEP = 0.02  # One ordinary count divides the mean by 50 at most.
_SPARED = 1.0  # Half of a holiday's dip of this size, in logs, comes on a weekend too.
_ZERO_WORTH = 0.3  # A power is steep at zero, so a zero is taken for about a tenth of a count.


class Bank(NamedTuple):
    constants: Constants
    settings: Table
    drift: Table  # the variance that each row of the state gains a step, or a cell a visit
    response: Table  # what a unit of swing and of slope add to the log mean at each lead


class Design(NamedTuple):
    columns: Table  # (time, column), in single precision like the lanes that they multiply
    cells: Ints  # (time, slot): the rows of the state that the time visits, and then -1
    traits: Floats  # (row of the state, trait)
    offset: Floats  # (time,): what is added to the log mean besides
    owner: Ints  # (row of the state,): the part of the mean that it belongs to


class State(NamedTuple):
    mean: Table
    variance: Table  # of the cells, in the rows of their means
    covariance: Table  # of the other rows, flattened; only its lower triangle is kept up
    cross: Table  # each of those rows' covariance with the log mean
    gain: Table  # how an error has usually moved the level, the swing and the slope


@inline
def visited(design: Design, t: int) -> int:
    """Return how many cells time t visits."""
    count = design.cells.shape[1]
    while count and design.cells[t, count - 1] < 0:
        count -= 1
    return int(count)


@inline
def _move(bank: Bank, rows: Table, first: int, stride: int) -> None:
    """Apply the transition to a level, a swing and a slope that lie `stride` rows apart."""
    slope = get(bank.settings, DAMPING) * get(rows, first + SLOPE * stride)
    fading = get(bank.settings, FADING) * slope
    swing = get(bank.settings, PERSISTENCE) * get(rows, first + SWING * stride)
    put(rows, first, get(rows, first) + slope - fading)
    put(rows, first + SWING * stride, swing + fading)
    put(rows, first + SLOPE * stride, slope)


@hot
def advance(bank: Bank, state: State) -> None:
    """Move the state one step on."""
    size, covariance = len(state.cross), state.covariance
    _move(bank, state.mean, 0, 1)
    for i in range(COEFFICIENTS):  # The corner of the three that move is needed whole.
        for j in range(i):
            put(covariance, j * size + i, get(covariance, i * size + j))
    for j in range(COEFFICIENTS):
        _move(bank, covariance, j, size)
    for i in range(size):
        _move(bank, covariance, i * size, 1)
    for i in range(size):
        put(covariance, i * size + i, get(covariance, i * size + i) + get(bank.drift, i))


@inline
def cell_effect(design: Design, mean: Table, cell: int) -> Lanes:
    """A weekend has less to close: it is spared a holiday's small dip, but not its closure."""
    if not design.traits[cell, SPARES]:
        return get(mean, cell)
    dip = smaller(get(mean, int(design.traits[cell, SPARES])), 0.0)
    return get(mean, cell) - dip / (1.0 + (dip / _SPARED) * (dip / _SPARED))


@hot
def calendar_effect(design: Design, mean: Table, t: int) -> Lanes:
    """Return what the columns and the cells add to the log mean at time t."""
    effect = get(mean, LEVEL) * 0.0
    for j in range(design.columns.shape[1]):
        effect += design.columns[t, j] * get(mean, COEFFICIENTS + j)
    for slot in range(visited(design, t)):
        effect += cell_effect(design, mean, design.cells[t, slot])
    return effect


@hot
def uncertainty(design: Design, state: State, t: int) -> Lanes:
    """Fill `cross`, and return the variance of the log mean."""
    size, covariance, cross = len(state.cross), state.covariance, state.cross
    level = get(covariance, LEVEL) + get(covariance, SWING)
    swing = get(covariance, SWING * size + LEVEL) + get(covariance, SWING * size + SWING)
    slope = get(covariance, SLOPE * size + LEVEL) + get(covariance, SLOPE * size + SWING)
    for i in range(COEFFICIENTS, size):
        row, column = i * size, design.columns[t, i - COEFFICIENTS]
        level += column * get(covariance, row + LEVEL)
        swing += column * get(covariance, row + SWING)
        slope += column * get(covariance, row + SLOPE)
        value = get(covariance, row + LEVEL) + get(covariance, row + SWING)
        for j in range(COEFFICIENTS, i + 1):
            value += design.columns[t, np.uint64(j - COEFFICIENTS)] * get(covariance, row + j)
        for j in range(i + 1, size):
            value += design.columns[t, np.uint64(j - COEFFICIENTS)] * get(covariance, j * size + i)
        put(cross, i, value)
    put(cross, LEVEL, level)
    put(cross, SWING, swing)
    put(cross, SLOPE, slope)
    variance = get(cross, LEVEL) + get(cross, SWING)
    for j in range(COEFFICIENTS, size):
        variance += design.columns[t, j - COEFFICIENTS] * get(cross, j)
    for slot in range(visited(design, t)):
        variance += get(state.variance, design.cells[t, slot])
    return larger(variance, SMALL)


@inline
def correction(bank: Bank, y: float, mu: Lanes, doubt: Lanes, share: Lanes) -> tuple[Lanes, Lanes]:
    """Return how a count moves the log mean, and what it takes from its variance `doubt`, each over
    that variance or its square. The count is in batches, and is worth a `share` of one.

    Counting noise is averaged as counts, and relative noise as a power of them below 1, so that
    one large count pulls the level less.
    """
    noise = get(bank.settings, NOISE)
    scatter = 1.0 / mu + noise
    gain = share * doubt / (doubt + scatter)
    power = 1.0 - bank.constants.compression * noise / scatter
    ratio = exp(power * log(larger(y / mu, _ZERO_WORTH**2 / (mu + _ZERO_WORTH) + SMALL)))
    step = log(larger(1.0 + gain * (ratio - 1.0), LEAST_STEP)) / (power * doubt)
    after = mu * larger(1.0 + gain * (y / mu - 1.0), LEAST_STEP)
    return step, share / (doubt + noise + 1.0 / after)


@hot
def learn(
    bank: Bank, design: Design, state: State, t: int, step: Lanes, information: Lanes, rate: float
) -> None:
    """Share out the `correction` among the parts, each by its covariance with the log mean."""
    size, covariance, cross = len(state.cross), state.covariance, state.cross
    for i in range(size):
        own = get(cross, i)
        put(state.mean, i, get(state.mean, i) + own * step)
        own *= information
        for j in range(i + 1):
            put(covariance, i * size + j, get(covariance, i * size + j) - own * get(cross, j))
    for i in range(COEFFICIENTS):
        usual = get(state.gain, i)
        put(state.gain, i, usual + 2.0 * rate * (get(cross, i) * information - usual))
    for slot in range(visited(design, t)):
        cell = design.cells[t, slot]
        own = get(state.variance, cell)
        mean = get(state.mean, cell) + own * step
        put(state.mean, cell, mean)
        own += get(bank.drift, cell) - own * own * information + wander(bank, design, cell, mean)
        put(state.variance, cell, smaller(own, MOST_VARIANCE))


@inline
def wander(bank: Bank, design: Design, cell: int, size: Lanes) -> Lanes:
    """Return the variance that a special day of this log factor gains a visit."""
    share = design.traits[cell, SPECIAL] / design.traits[cell, VISIT]
    return bank.constants.wander * share * smaller(size * size, 1.0)

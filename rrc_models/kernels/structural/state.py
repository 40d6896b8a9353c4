"""One step of the extended Kalman filter on the log of the mean, for all settings at once.

The log mean is a slow level, plus a swing that fades, plus columns times their coefficients, plus
one cell of each layer. A slope moves the level or the swing. The level, the swing, the slope and
the coefficients share a covariance matrix. The cells are many, so each has only a variance.
"""

from typing import NamedTuple

from rrc_models.kernels.jit import hot, inline
from rrc_models.kernels.structural.lanes import (
    Lanes,
    Table,
    exp,
    get,
    if_below,
    larger,
    log,
    put,
    smaller,
    sqrt,
)
from rrc_models.support import Floats, Ints

LEVEL, SWING, SLOPE, COEFFICIENTS = range(4)  # the rows of `State.mean`; cells come last
NOISE, PERSISTENCE, DAMPING, FADING, PRIOR = range(5)  # the rows of `Bank.settings`
SCALE, SURPRISE, GAIN, NOTES = 0, 1, 2, 5  # the rows of `State.notes`; GAIN has three

OUTLIER = 4.0  # standard deviations; a first such error is cut there, and a second is believed
_SCALE_RATE = 0.03
_MOST_CELL_VARIANCE = 2.0


class Bank(NamedTuple):
    settings: Table
    drift: Table  # the variance that each row of the state gains a step, or a cell a visit
    response: Table  # three rows a lead: the swing left, the slope summed, the swing's variance


class Design(NamedTuple):
    columns: Floats  # (time, column)
    cells: Ints  # (time, layer): a row of the state, or -1 for none
    offset: Floats  # (time,): what is added to the log mean besides
    owner: Ints  # (row of the state,): the part of the mean that it belongs to


class State(NamedTuple):
    mean: Table
    variance: Table  # of the cells, in the rows of their means
    covariance: Table  # of the other rows, flattened
    cross: Table  # each of those rows' covariance with the log mean
    notes: Table  # the size of past errors over the expected; the last outlier; the usual gains


class Lumps(NamedTuple):
    """Counts that are mostly zero may come in batches, such as orders of fifty parts."""

    size: float  # the usual count after a zero
    zeros: float  # the recent share of zeros
    unit: float  # how many times Poisson's the counting noise is for that reason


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
    for i in range(2 * size):  # The matrix's columns, and then its rows.
        _move(bank, covariance, i if i < size else (i - size) * size, size if i < size else 1)
    for i in range(size):
        put(covariance, i * size + i, get(covariance, i * size + i) + get(bank.drift, i))


@hot
def calendar_effect(design: Design, mean: Table, t: int) -> Lanes:
    """Return what the columns and the cells add to the log mean at time t."""
    effect = get(mean, LEVEL) * 0.0
    for j in range(design.columns.shape[1]):
        effect += design.columns[t, j] * get(mean, COEFFICIENTS + j)
    for layer in range(design.cells.shape[1]):
        if design.cells[t, layer] >= 0:
            effect += get(mean, design.cells[t, layer])
    return effect


@inline
def _uncertainty(design: Design, state: State, t: int) -> Lanes:
    """Fill `cross`, and return the variance of the log mean."""
    size, covariance, cross = len(state.cross), state.covariance, state.cross
    for i in range(size):
        value = get(covariance, i * size + LEVEL) + get(covariance, i * size + SWING)
        for j in range(COEFFICIENTS, size):
            value += design.columns[t, j - COEFFICIENTS] * get(covariance, i * size + j)
        put(cross, i, value)
    variance = get(cross, LEVEL) + get(cross, SWING)
    for j in range(COEFFICIENTS, size):
        variance += design.columns[t, j - COEFFICIENTS] * get(cross, j)
    for layer in range(design.cells.shape[1]):
        if design.cells[t, layer] >= 0:
            variance += get(state.variance, design.cells[t, layer])
    return larger(variance, 1e-9)


@inline
def _believed(notes: Table, error: Lanes, variance: Lanes, allowance: Lanes, rate: float) -> Lanes:
    """Return a relative error, cut unless the last count was an outlier on the same side."""
    scale = get(notes, SCALE)
    limit = OUTLIER * sqrt(scale * variance)
    cut = larger(smaller(error, limit + allowance), 0.0 - limit)
    again = (error - cut) * get(notes, SURPRISE)
    put(notes, SURPRISE, if_below(cut, error, 1.0, if_below(error, cut, -1.0, 0.0)))
    square = smaller(error * error / variance, OUTLIER**2 * scale)
    put(notes, SCALE, larger(scale + rate * (square - scale), 1e-6))
    return if_below(0.0, again, error, cut)


@hot
def learn(
    bank: Bank, design: Design, state: State, t: int, y: float, mu: Lanes, lumps: Lumps, seen: int
) -> None:
    """Take in the count y, whose mean was mu.

    Counting noise is averaged as counts, and relative noise as their power 3/4, so that one
    large count pulls the level less.
    """
    size, covariance, cross = len(state.cross), state.covariance, state.cross
    noise, doubt = get(bank.settings, NOISE), _uncertainty(design, state, t)
    scatter, rate = lumps.unit / mu + noise, max(_SCALE_RATE, 1 / (seen + 1))
    error = _believed(
        state.notes, y / mu - 1.0, doubt + scatter, 8 * lumps.size * lumps.zeros / mu, rate
    )
    gain, power = doubt / (doubt + scatter), 1.0 - 0.25 * noise / scatter
    ratio = exp(power * log(larger(1.0 + error, 0.09 / (mu / lumps.unit + 0.3) + 1e-9)))
    step = log(larger(1.0 + gain * (ratio - 1.0), 0.02)) / (power * doubt)
    information = 1.0 / (doubt + noise + lumps.unit / (mu * larger(1.0 + gain * error, 0.02)))
    for i in range(size):
        own = get(cross, i)
        put(state.mean, i, get(state.mean, i) + own * step)
        for j in range(i + 1):
            value = get(covariance, i * size + j) - own * information * get(cross, j)
            put(covariance, i * size + j, value)
            put(covariance, j * size + i, value)
    for i in range(COEFFICIENTS):
        usual = get(state.notes, GAIN + i)
        put(state.notes, GAIN + i, usual + 2.0 * rate * (get(cross, i) * information - usual))
    # A cell that has had to move far stays free to move on, as a closed day's must.
    astonishment = 0.15 * step * step / get(state.notes, SCALE)
    for layer in range(design.cells.shape[1]):
        cell = design.cells[t, layer]
        if cell >= 0:
            own = get(state.variance, cell)
            put(state.mean, cell, get(state.mean, cell) + own * step)
            own += get(bank.drift, cell) + own * own * (astonishment - information)
            put(state.variance, cell, smaller(own, _MOST_CELL_VARIANCE))

"""The bank of filters run over one series: each mean rests on earlier counts alone."""

import math
from typing import NamedTuple

from rrc_models.kernels.jit import entry, hot, inline, leaf
from rrc_models.kernels.structural.lanes import (
    Lanes,
    Table,
    exp,
    get,
    if_below,
    larger,
    put,
    smaller,
    total,
)
from rrc_models.kernels.structural.record import LEADS, Record, bias, note_errors, place_of, weigh
from rrc_models.kernels.structural.state import (
    COEFFICIENTS,
    LEVEL,
    PRIOR,
    SCALE,
    SLOPE,
    SWING,
    Bank,
    Design,
    Lumps,
    State,
    advance,
    calendar_effect,
    learn,
)
from rrc_models.support import Floats

LEAST_MEAN = 1e-3
HEADROOM = 10.0  # No mean is more than this many times the largest count so far.
TREND = 0  # its place among the parts of the mean
UNIT, GROWTH = (
    0,
    1,
)  # rows of notes by time: `Lumps.unit`, and how far the slopes have moved the mean


class Pending(NamedTuple):
    """Forecasts that wait for their count. Those of lead k for time t are in row k + t % k."""

    log_means: Table
    mean: Floats
    anchor: Table  # the level, the swing and the slope after the last count


@inline
def _growth(bank: Bank, origin: Table, row: int) -> Lanes:
    """Return the slope summed over a lead. Past a factor e it bends, and stays under 4.5."""
    growth = get(origin, SLOPE) * get(bank.response, row + 1)
    size = larger(larger(growth, 0.0 - growth), 1.0)
    return if_below(1.0, size, growth / size * (1.5 - 0.5 / (2.0 * size - 1.0)), growth)


@hot
def _log_means(
    bank: Bank, design: Design, state: State, origin: Table, t: int, lead: int, ceiling: float
) -> Lanes:
    """Return each setting's log mean at time t, less the offset, from `lead` steps before."""
    row = 3 * min(lead, len(bank.response) // 3 - 1)
    value = get(origin, LEVEL) + get(origin, SWING) * get(bank.response, row)
    # Swings still to come raise the mean above the median.
    value += 0.25 * smaller(get(state.notes, SCALE) * get(bank.response, row + 2), 1.5)
    value += _growth(bank, origin, row) + calendar_effect(design, state.mean, t)
    return larger(smaller(value, ceiling), math.log(LEAST_MEAN) - design.offset[t])


@hot
def _blend(log_means: Lanes, weight: Lanes, offset: float) -> float:
    """Average the square roots, so that a wild setting of small weight does little harm."""
    return total(weight * exp(0.5 * log_means)) ** 2 * math.exp(offset)


@leaf
def _corrected(mean: float, error: float) -> float:
    """Add the usual error, but keep a small mean small and positive."""
    return mean + error * mean / (mean + abs(error))


@hot
def _explain(design: Design, mean: Table, weight: Lanes, t: int, parts: Floats) -> None:
    for j in range(design.columns.shape[1]):
        row = COEFFICIENTS + j
        parts[t, design.owner[row]] += design.columns[t, j] * total(weight * get(mean, row))
    for layer in range(design.cells.shape[1]):
        row = design.cells[t, layer]
        if row >= 0:
            parts[t, design.owner[row]] += total(weight * get(mean, row))


@entry
def run_filter(
    y: Floats,
    first: int,
    bank: Bank,
    design: Design,
    state: State,
    record: Record,
    pending: Pending,
    means: Floats,
    notes: Floats,
    parts: Floats,
) -> None:
    """Run from `first`, the first count above zero, on a state and a record set to their start.

    means[0, t] gets the mean given all counts before t, however long ago the last one was, and
    means[a, t] that given the counts 2^a steps before. `notes` gets its two rows. Unless `parts` is
    empty, parts[t] gets the logs of the factors in means[0, t].
    """
    last, seen, batches = first - 1, 0, 0
    ceiling = math.log(HEADROOM * y[first]) - design.offset[first]
    size, zeros = 1.0, 0.5 if first and y[first - 1] == 0 else 0.0
    weigh(record, get(bank.settings, PRIOR))
    for t in range(first, len(y)):
        offset, count = design.offset[t], y[t]
        a, further = place_of(t - last)
        weight = (1 - further) * get(record.weight, a) + further * get(record.weight, a + 1)
        put(
            pending.log_means,
            1,
            _log_means(bank, design, state, pending.anchor, t, t - last, ceiling),
        )
        pending.mean[1] = _blend(get(pending.log_means, 1), weight, offset)
        error = (1 - further) * bias(record, a) + further * bias(record, a + 1)
        means[0, t] = _corrected(pending.mean[1], error)
        growth = _growth(bank, pending.anchor, 3 * min(t - last, len(bank.response) // 3 - 1))
        notes[GROWTH, t] = total(weight * larger(growth, 0.0 - growth))
        if len(parts):
            parts[t, TREND] = total(weight * growth)
            _explain(design, state.mean, weight, t, parts)
        advance(bank, state)
        if count >= 0:
            if count > 0 and (t == first or y[last] == 0):
                batches += 1
                size += (count - size) / min(batches, 10)
            lumps = Lumps(size, zeros, 1 + (size - 1) * zeros * zeros)
            notes[UNIT, t] = lumps.unit
            last, seen, log_count = t, seen + 1, math.log(max(count, 1.0))
            if count > 0:
                ceiling = max(ceiling, math.log(HEADROOM) + log_count - offset)
            for a in range(LEADS):
                if t - (1 << a) >= first:
                    row = (1 << a) + (t & ((1 << a) - 1))
                    gap = get(pending.log_means, row) + (offset - log_count)
                    note_errors(record, a, count, pending.mean[row], gap, lumps)
            weigh(record, get(bank.settings, PRIOR))
            now = get(state.mean, LEVEL) + get(state.mean, SWING)
            now = smaller(now + calendar_effect(design, state.mean, t), ceiling)
            mu = larger(exp(now) * math.exp(offset), LEAST_MEAN)
            learn(bank, design, state, t, count, mu, lumps, seen)
            for i in range(COEFFICIENTS):
                put(pending.anchor, i, get(state.mean, i))
            zeros += ((count == 0) - zeros) / min(seen + 1, 50)
        for a in range(1, LEADS):
            due = t + (1 << a)
            if due < len(y) and y[due] >= 0:
                row = (1 << a) + (t & ((1 << a) - 1))
                log_means = _log_means(bank, design, state, state.mean, due, 1 << a, ceiling)
                put(pending.log_means, row, log_means)
                pending.mean[row] = _blend(log_means, get(record.weight, a), design.offset[due])
                means[a, due] = _corrected(pending.mean[row], bias(record, a))

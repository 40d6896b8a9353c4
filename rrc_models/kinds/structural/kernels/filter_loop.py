"""The bank of filters run over one series: each mean rests on earlier counts alone."""

import math
from typing import NamedTuple

from rrc_models.kernels.jit import entry, hot, leaf
from rrc_models.kernels.range_law import Ranges
from rrc_models.support import Floats

from .constants import SLIGHT
from .forecast_mean import LEAST_MEAN, blend, growth_over, log_means, set_origin
from .kalman_step import (
    COEFFICIENTS,
    LEVEL,
    PRIOR,
    SWING,
    Bank,
    Design,
    State,
    advance,
    calendar_effect,
    cell_effect,
    uncertainty,
    visited,
)
from .range_counts import COUNT, FIRST_DISPERSION, VARIANCE, note_moments
from .setting_weights import LEADS, RECENT, Batches, Record, bias, note_errors, place_of, weigh
from .surprises import CHANGED, NOTES, NOTHING, SURPRISE, Candidates, take_in
from .vector_lanes import Lanes, Table, exp, get, if_below, larger, put, smaller, total

_LOG_WILDEST = math.log(10)  # No filter judges a count by a mean further above the largest one.
_UNSEEN = 2.0  # A range sets a record of at most this times its stand-in, so no run of them soars.
_ASTRAY = 1.25  # A state further above the forecast has passed the cap that the record sets.
TREND = 0  # its place among the parts of the mean
_BATCHES = 10  # the counts after a zero over which the size of a batch is averaged


class Pending(NamedTuple):
    """Forecasts that wait for their count. Those of lead k for time t are in row k + t % k."""

    log_means: Table
    mean: Floats
    changes: Floats  # how many changes had been believed when it was made
    origin: Table  # what the last count left


class Output(NamedTuple):
    """Row 0 of (lead, time) is given all counts before a time, however long ago the last one was.
    Row a is given those 2^a steps before. The last three arrays may be empty."""

    mean: Floats  # (lead, time)
    doubt: Floats  # (lead, time): the relative variance of `blend`
    blame: Floats  # (lead, time): how much the error counts; less if a rare surprise made it
    batch: Floats  # (time,): `Batches.size`
    counts: Floats  # (moment, time): they come as exact counts, and a range gets its own moments
    parts: Floats  # (time, part): the logs of the factors in row 0 of `mean`
    notes: Table  # (time and row, flattened): `Candidates.notes` after each count
    lanes: Table  # (lead, time and 2, flattened): each setting's log mean and weight, for tuning


@leaf
def _corrected(mean: float, error: float) -> float:
    """Add the usual error, but keep a small mean small and positive."""
    return mean + error * mean / (mean + abs(error))


@hot
def _explain(design: Design, mean: Table, weight: Lanes, t: int, parts: Floats) -> None:
    for j in range(design.columns.shape[1]):
        row = COEFFICIENTS + j
        parts[t, design.owner[row]] += design.columns[t, j] * total(weight * get(mean, row))
    for slot in range(visited(design, t)):
        row = design.cells[t, slot]
        parts[t, design.owner[row]] += total(weight * cell_effect(design, mean, row))


@hot
def _forecast(
    bank: Bank,
    design: Design,
    state: State,
    record: Record,
    pending: Pending,
    out: Output,
    t: int,
    lead: int,
    a: int,
    largest: float,
) -> None:
    """Forecast time t from `lead` steps before, into row a of the output."""
    constants, origin, row = bank.constants, pending.origin, (1 << a) + (t & ((1 << a) - 1))
    below, further = (a, 0.0) if a or lead == 1 else place_of(lead)
    weight, error = get(record.weight, below), bias(constants, record, below)
    if further:
        weight += further * (get(record.weight, below + 1) - weight)
        error += further * (bias(constants, record, below + 1) - error)
    logs = log_means(bank, design, state.mean, origin, t, lead, largest)
    put(pending.log_means, row, logs)
    pending.mean[row], out.doubt[a, t] = blend(bank, design, state, origin, t, lead, logs, weight)
    out.mean[a, t] = _corrected(pending.mean[row], error)
    if len(out.lanes):
        put(out.lanes, 2 * (a * len(design.offset) + t), logs)
        put(out.lanes, 2 * (a * len(design.offset) + t) + 1, weight)
    if len(out.parts) and not a:
        out.parts[t, TREND] = total(weight * growth_over(bank, origin, lead))
        _explain(design, state.mean, weight, t, out.parts)


@entry
def run_filter(
    y: Floats,
    ranges: Ranges,
    first: int,
    bank: Bank,
    design: Design,
    state: State,
    candidates: Candidates,
    record: Record,
    pending: Pending,
    out: Output,
) -> None:
    """Run from `first`, the first count above zero, on tables that are set to their start."""
    constants, notes = bank.constants, candidates.notes
    last, seen, after_zeros, batch = first - 1, 0, 0, 1.0
    largest = math.log(y[first]) - design.offset[first]
    expected, on_zeros = y[first], y[first] / 2 if first and y[first - 1] == 0 else 0.0
    changes, surprises, dispersion = 0.0, 0.0, FIRST_DISPERSION
    weigh(constants, record, get(bank.settings, PRIOR))
    set_origin(bank, state, notes, last, pending.origin)
    for t in range(first, len(y)):
        offset, count = design.offset[t], y[t]
        _forecast(bank, design, state, record, pending, out, t, t - last, 0, largest)
        advance(bank, state)
        if count >= 0:
            now = get(state.mean, LEVEL) + get(state.mean, SWING)
            now += calendar_effect(design, state.mean, t)
            if ranges.address:  # A range that holds nearly every count must not move the state.
                own = total(get(record.weight, 0) * exp(smaller(now, largest + _LOG_WILDEST)))
                mean = max(min(_ASTRAY * out.mean[0, t], own * math.exp(offset)), LEAST_MEAN)
                mean = mean if t > first else count
                doubt = total(get(record.weight, 0) * uncertainty(design, state, t))
                dispersion = note_moments(ranges, dispersion, seen, t, mean, doubt, out.counts)
            count, hidden = out.counts[COUNT, t], out.counts[VARIANCE, t]
            if count > 0 and (t == first or y[last] == 0):
                after_zeros += 1
                batch += (count - batch) / min(after_zeros, _BATCHES)
            zeros = on_zeros / expected
            batches = Batches(zeros, 1 + max(batch - 1, 0.0) * zeros * zeros)
            out.batch[t], size = batches.size, batches.size
            last, seen, log_count = t, seen + 1, math.log(max(count, 1.0))
            if count > 0:
                known = math.log(_UNSEEN * y[t]) if count > _UNSEEN * y[t] else log_count
                largest = max(largest, known - offset)
            now = smaller(now, largest + _LOG_WILDEST)
            mu = larger(exp(now) * math.exp(offset), LEAST_MEAN)
            rate = max(constants.scale_rate, 1 / (seen + 1))
            before = get(notes, SURPRISE)
            take_in(
                bank, design, state, candidates, t, count / size, hidden / size**2, mu / size, rate
            )
            set_origin(bank, state, notes, t, pending.origin)

            surprise = total(get(record.weight, 0) * get(notes, SURPRISE))
            forgiven = 1 / (1 + (surprises / constants.rare_rate) ** 2)
            surprises += (surprise - surprises) / RECENT
            pending.changes[1] = changes
            for a in range(LEADS):
                if t - (1 << a) >= first:
                    row = (1 << a) + (t & ((1 << a) - 1))
                    unforeseen = min(surprise + changes - pending.changes[row], 1.0)
                    out.blame[a, t] = blame = max(1.0 - forgiven * unforeseen, SLIGHT)
                    gap = get(pending.log_means, row) + (offset - log_count)
                    note_errors(constants, record, a, count, pending.mean[row], gap, batches, blame)
            changed = get(notes, CHANGED) - NOTHING
            changed = if_below(0.5, changed * changed, 1.0, get(notes, SURPRISE) * before)
            changes += total(get(record.weight, 0) * changed)
            weigh(constants, record, get(bank.settings, PRIOR))
            worth = pending.mean[1] * (1.0 - forgiven * surprise)
            expected += worth - expected / RECENT
            on_zeros += worth * (count == 0) - on_zeros / RECENT
            if len(out.notes):
                for i in range(NOTES):
                    put(out.notes, NOTES * t + i, get(notes, i))
        for a in range(1, LEADS):
            due = t + (1 << a)
            if due < len(y) and y[due] >= 0:
                _forecast(bank, design, state, record, pending, out, due, due - last, a, largest)
                pending.changes[(1 << a) + (t & ((1 << a) - 1))] = changes

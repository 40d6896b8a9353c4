"""The bank of filters run over one series: each mean rests on earlier counts alone.

A step has two halves. In the first, each setting's filter takes in the count. In the second, the
forecasts of the count are scored, the settings weighed, and later times forecast. The first half's
state is large: over 600 kB for days with a yearly season. The second's is small, and all that the
first needs of it is a number a count. So a `Checkpoint` keeps those, and a run that resumes from it
repeats only the first half of the earlier steps.
"""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import hot, inline, leaf
from rrc_models.kernels.range_law import Ranges, is_range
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
from .range_counts import COUNT, FIRST_DISPERSION, VARIANCE, Dispersion, note_moments
from .setting_weights import LEADS, RECENT, Batches, Record, bias, note_errors, place_of, weigh
from .surprises import CHANGED, NOTES, NOTHING, SURPRISE, Candidates, prefetch_cells, take_in
from .vector_lanes import Lanes, Table, exp, get, if_below, larger, put, smaller, total

_LOG_WILDEST = math.log(10)  # No filter judges a count by a mean further above the largest one.
_UNSEEN = 2.0  # A range sets a record of at most this times its stand-in, so no run of them soars.
_ASTRAY = 1.25  # A state further above the forecast has passed the cap that the record sets.
TREND = 0  # its place among the parts of the mean
_BATCHES = 10  # the counts after a zero over which the size of a batch is averaged
LONGEST_LEAD = 1 << (LEADS - 1)
# The rows of `Pending.values`: the weighted mean, that with the usual error added, the relative
# variance of `blend`, and how many changes had been believed when it was made.
MEAN, CORRECTED, DOUBT, CHANGES_THEN, PENDING_VALUES = range(5)
# `Scoring.running`: the recent sum of the means and its part on zeros, the changes believed, the
# recent rate of surprises, and the `Dispersion` of ranges.
EXPECTED, ON_ZEROS, CHANGES, SURPRISES, PHI, INFORMATION, RUNNING = range(7)
# The rows of `Checkpoint.taken`: `Batches.size`; and if there are ranges, the count expected in
# each and the variance there, which is NaN for an exact count.
SIZE, IN_RANGE, HIDDEN, TAKEN = range(4)


class Pending(NamedTuple):
    """Forecasts that wait for their count. Those of lead k for time t are in row k + t % k."""

    log_means: Table
    values: Floats  # (value, row)
    origin: Table  # what the last count left


class Scoring(NamedTuple):
    """The state of a step's second half. Its arrays are parts of `tables` and `numbers`, but for
    those that follow from the rest."""

    record: Record
    pending: Pending
    running: Floats
    tables: Table
    numbers: Floats


class Checkpoint(NamedTuple):
    """A `Scoring` as it stood before time `start`, which a run replaces with that before `stop`.

    It holds forecasts of the `LONGEST_LEAD` times from there on, so it rests on their inputs too.
    """

    start: int  # 0 for a fresh run
    stop: int  # 0 if none is wanted
    tables: Table
    numbers: Floats
    taken: Table  # (row, time before `stop`)


class Output(NamedTuple):
    """Its times begin at the checkpoint's start. Row 0 of (lead, time) is given all counts before a
    time, however long ago the last one was. Row a is given those 2^a steps before. The last three
    arrays may be empty."""

    mean: Floats  # (lead, time)
    doubt: Floats  # (lead, time): the relative variance of `blend`
    blame: Floats  # (lead, time): how much the error counts; less if a rare surprise made it
    batch: Floats  # (time,): `Batches.size`
    counts: Floats  # (moment, time): they come as exact counts, and a range gets its own moments
    parts: Table  # (any number of last times, part): the logs of the factors in row 0 of `mean`
    notes: Table  # (time and row, flattened): `Candidates.notes` after each count
    lanes: Table  # (lead, time and 2, flattened): each setting's log mean and weight, for tuning


@inline
def _row(a: int, t: int) -> int:
    """Return where the forecast of time t from 2^a steps before is pending."""
    return (1 << a) + (t & ((1 << a) - 1))


@leaf
def _corrected(mean: float, error: float) -> float:
    """Add the usual error, but keep a small mean small and positive."""
    return mean + error * mean / (mean + abs(error))


@hot
def _explain(design: Design, mean: Table, weight: Lanes, t: int, parts: Table, at: int) -> None:
    for j in range(design.columns.shape[1]):
        row = COEFFICIENTS + j
        parts[at, design.owner[row]] += design.columns[t, j] * total(weight * get(mean, row))
    for slot in range(visited(design, t)):
        row = design.cells[t, slot]
        parts[at, design.owner[row]] += total(weight * cell_effect(design, mean, row))


@hot
def _forecast(
    bank: Bank,
    design: Design,
    state: State,
    scoring: Scoring,
    out: Output,
    t: int,
    lead: int,
    a: int,
) -> None:
    """Weigh the settings' pending forecasts of time t, from `lead` steps before, for row a."""
    constants, record, pending, row = bank.constants, scoring.record, scoring.pending, _row(a, t)
    below, further = (a, 0.0) if a or lead == 1 else place_of(lead)
    weight, error = get(record.weight, below), bias(constants, record, below)
    if further:
        weight += further * (get(record.weight, below + 1) - weight)
        error += further * (bias(constants, record, below + 1) - error)
    logs, values = get(pending.log_means, row), pending.values
    mean, values[DOUBT, row] = blend(bank, design, state, pending.origin, t, lead, logs, weight)
    values[MEAN, row], values[CORRECTED, row] = mean, _corrected(mean, error)
    values[CHANGES_THEN, row] = scoring.running[CHANGES]
    if len(out.lanes):
        put(out.lanes, 2 * (a * len(design.offset) + t), logs)
        put(out.lanes, 2 * (a * len(design.offset) + t) + 1, weight)
    at = t + len(out.parts) - len(design.offset)
    if at >= 0 and not a:
        out.parts[at, TREND] = total(weight * growth_over(bank, pending.origin, lead))
        _explain(design, state.mean, weight, t, out.parts, at)


@hot
def _score(
    bank: Bank,
    notes: Table,
    scoring: Scoring,
    out: Output,
    t: int,
    at: int,
    age: int,
    count: float,
    offset: float,
    batches: Batches,
) -> None:
    """Score the pending forecasts of a count that came `age` steps after the first, and write them
    `at` its place in the output. `offset` turns their logs into those of ratios to the count."""
    constants, record, pending, running = (
        bank.constants,
        scoring.record,
        scoring.pending,
        scoring.running,
    )
    surprise = total(get(record.weight, 0) * get(notes, SURPRISE))
    forgiven = 1 / (1 + (running[SURPRISES] / constants.rare_rate) ** 2)
    running[SURPRISES] += (surprise - running[SURPRISES]) / RECENT
    for a in range(LEADS):
        if age >= 1 << a:
            row, values = _row(a, t), pending.values
            out.mean[a, at], out.doubt[a, at] = values[CORRECTED, row], values[DOUBT, row]
            unforeseen = min(surprise + running[CHANGES] - values[CHANGES_THEN, row], 1.0)
            out.blame[a, at] = blame = max(1.0 - forgiven * unforeseen, SLIGHT)
            gap = get(pending.log_means, row) + offset
            note_errors(constants, record, a, count, values[MEAN, row], gap, batches, blame)
    worth = pending.values[MEAN, _row(0, t)] * (1.0 - forgiven * surprise)
    running[EXPECTED] += worth - running[EXPECTED] / RECENT
    running[ON_ZEROS] += worth * (count == 0) - running[ON_ZEROS] / RECENT


@hot
def _note_range(
    ranges: Ranges,
    design: Design,
    state: State,
    scoring: Scoring,
    out: Output,
    t: int,
    at: int,
    seen: int,
    logs: Lanes,
) -> None:
    """Follow the dispersion, and write the moments within a range if time t has one.

    A range that holds nearly every count must not move the state.
    """
    weight, running = get(scoring.record.weight, 0), scoring.running
    own = total(weight * exp(logs)) * math.exp(design.offset[t])
    mean = max(min(_ASTRAY * out.mean[0, at], own), LEAST_MEAN) if seen else out.counts[COUNT, at]
    doubt = total(weight * uncertainty(design, state, t))
    before = Dispersion(running[PHI], running[INFORMATION])
    running[PHI], running[INFORMATION] = note_moments(
        ranges, before, seen, at, mean, doubt, out.counts
    )
    if is_range(ranges, at):  # as a checkpoint keeps them
        out.counts[COUNT, at] = np.float32(out.counts[COUNT, at])
        out.counts[VARIANCE, at] = np.float32(out.counts[VARIANCE, at])


@leaf
def _copy(tables: Table, numbers: Floats, to_tables: Table, to_numbers: Floats) -> None:
    for i in range(len(tables)):
        put(to_tables, i, get(tables, i))
    for i in range(len(numbers)):
        to_numbers[i] = numbers[i]


@hot
def run_filter(
    y: Floats,
    ranges: Ranges,
    first: int,
    bank: Bank,
    design: Design,
    state: State,
    candidates: Candidates,
    scoring: Scoring,
    saved: Checkpoint,
    out: Output,
) -> None:
    """Run from `first`, the first count above zero, on tables that are set to their start.

    The times of `ranges` are those of the output.
    """
    constants, notes, record, pending = (
        bank.constants,
        candidates.notes,
        scoring.record,
        scoring.pending,
    )
    running, taken, prior = scoring.running, saved.taken, get(bank.settings, PRIOR)
    last, seen, after_zeros, batch = first - 1, 0, 0, 1.0
    largest = math.log(y[first]) - design.offset[first]
    running[EXPECTED], running[ON_ZEROS] = (
        y[first],
        y[first] / 2 if first and y[first - 1] == 0 else 0.0,
    )
    running[PHI], running[INFORMATION] = FIRST_DISPERSION
    weigh(constants, record, prior)
    set_origin(bank, state, notes, last, pending.origin)
    for t in range(first, len(y)):
        at, offset, count, hidden = t - saved.start, design.offset[t], y[t], 0.0
        if at == 0 and t > first:
            _copy(saved.tables, saved.numbers, scoring.tables, scoring.numbers)
            weigh(constants, record, prior)
        if t == saved.stop and t > first:
            _copy(scoring.tables, scoring.numbers, saved.tables, saved.numbers)
        if at >= 0:
            row = _row(0, t)
            logs = log_means(bank, design, state.mean, pending.origin, t, t - last, largest)
            put(pending.log_means, row, logs)
            _forecast(bank, design, state, scoring, out, t, t - last, 0)
            out.mean[0, at], out.doubt[0, at] = (
                pending.values[CORRECTED, row],
                pending.values[DOUBT, row],
            )
        prefetch_cells(bank, design, state, candidates.table, min(t + 1, len(y) - 1))
        advance(bank, state)
        if count >= 0:
            now = get(state.mean, LEVEL) + get(state.mean, SWING)
            now += calendar_effect(design, state.mean, t)
            if at >= 0 and ranges.address:
                logs = smaller(now, largest + _LOG_WILDEST)
                _note_range(ranges, design, state, scoring, out, t, at, seen, logs)
                count, hidden = out.counts[COUNT, at], out.counts[VARIANCE, at]
                if t < saved.stop and is_range(ranges, at):
                    taken[IN_RANGE, t], taken[HIDDEN, t] = count, hidden
            elif ranges.address and taken[HIDDEN, t] >= 0:
                count, hidden = float(taken[IN_RANGE, t]), float(taken[HIDDEN, t])
            if count > 0 and (t == first or y[last] == 0):
                after_zeros += 1
                batch += (count - batch) / min(after_zeros, _BATCHES)
            zeros = running[ON_ZEROS] / running[EXPECTED]
            size = np.float64(
                taken[SIZE, t] if at < 0 else np.float32(1 + max(batch - 1, 0.0) * zeros * zeros)
            )
            if t < saved.stop:
                taken[SIZE, t] = size
            last, seen, log_count = t, seen + 1, math.log(count) if count > 1 else 0.0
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
            if at >= 0:
                out.batch[at], batches = size, Batches(zeros, size)
                _score(
                    bank, notes, scoring, out, t, at, t - first, count, offset - log_count, batches
                )
                changed = get(notes, CHANGED) - NOTHING
                changed = if_below(0.5, changed * changed, 1.0, get(notes, SURPRISE) * before)
                running[CHANGES] += total(get(record.weight, 0) * changed)
                weigh(constants, record, prior)
            if len(out.notes):
                for i in range(NOTES):
                    put(out.notes, NOTES * t + i, get(notes, i))
        for a in range(1, LEADS if at >= -LONGEST_LEAD else 0):
            due = t + (1 << a)
            # A count that is missing beyond a checkpoint may still come.
            if saved.start <= due < len(y) and (y[due] >= 0 or t < saved.stop <= due):
                logs = log_means(bank, design, state.mean, pending.origin, due, due - last, largest)
                put(pending.log_means, _row(a, due), logs)
                if at >= 0:
                    _forecast(bank, design, state, scoring, out, due, due - last, a)

"""The loop over series around the filter, so that Python has no part in it."""

import math
from typing import NamedTuple

from rrc_models.kernels.jit import entry, leaf
from rrc_models.kernels.range_law import Ranges
from rrc_models.support import Floats, Ints, Mask

from .filter_loop import Checkpoint, Output, Scoring, run_filter
from .kalman_step import COEFFICIENTS, HAZARD, TIMETABLE, Bank, Design, State
from .surprises import LEFT, NEVER, SCALE, Candidates
from .vector_lanes import WIDTH, Table, each, get, put, total


class Series(NamedTuple):
    """Each array's first axis is the series."""

    counts: Floats
    launch: Ints  # the position of the first count above zero, or the length
    terms: Floats  # (term, time)
    offset: Floats
    freedom: Floats  # It multiplies the first variances of the seasons and the holidays.


class Start(NamedTuple):
    variance: Table  # of each row of the state
    calendar: Mask  # which rows are of seasons and holidays


class Learnt(NamedTuple):
    """What each series' last count left."""

    weight: Floats  # (lead, setting)
    gain: Floats  # (3, setting): how an error usually moves the level, the swing and the slope
    effects: Floats  # (2, term, setting): means and variances
    special: Floats  # the largest log factor of a cell outside a timetable, without its sign


@leaf
def _clear(rows: Table) -> None:
    for i in range(len(rows)):
        put(rows, i, each(0.0))


@leaf
def _set_start(
    start: Start, freedom: float, state: State, candidates: Candidates, scoring: Scoring
) -> None:
    for rows in (
        state.mean,
        state.covariance,
        state.gain,
        candidates.table,
        candidates.notes,
        scoring.tables,
    ):
        _clear(rows)
    for i in range(len(scoring.numbers)):
        scoring.numbers[i] = 0.0
    put(candidates.notes, SCALE, each(1.0))
    put(candidates.notes, LEFT, each(NEVER))
    for i in range(len(start.variance)):
        put(state.variance, i, get(start.variance, i) * (freedom if start.calendar[i] else 1.0))
    for i in range(len(state.cross)):
        put(state.covariance, i * (len(state.cross) + 1), get(state.variance, i))


@leaf
def _set_inputs(series: Series, s: int, design: Design) -> None:
    """The offset also holds the first level, so that the state starts at zero."""
    first, terms, zeros = series.launch[s], series.terms.shape[1], 0
    for t in range(first):
        zeros += series.counts[s, t] == 0
    # A first count of 1 after many zeros is a rare sale, and one of 50 is a launch.
    level = math.log(series.counts[s, first]) - 0.5 * math.log1p(zeros) / series.counts[s, first]
    for t in range(len(design.offset)):
        design.offset[t] = series.offset[s, t] - series.offset[s, first] + level
        for j in range(terms):
            design.columns[t, design.columns.shape[1] - terms + j] = series.terms[s, j, t]


@leaf
def _report(design: Design, state: State, notes: Table, weight: Table, s: int, out: Learnt) -> None:
    size, terms = len(state.cross), out.effects.shape[2]
    for k in range(WIDTH):
        for a in range(len(weight)):
            out.weight[s, a, k] = weight[a, k]
        for i in range(COEFFICIENTS):
            out.gain[s, i, k] = state.gain[i, k]
        for j in range(terms):
            row = size - terms + j
            out.effects[s, 0, j, k] = state.mean[row, k]
            out.effects[s, 1, j, k] = state.covariance[row * (size + 1), k] * notes[SCALE, k]
    for row in range(size, len(state.mean)):
        if design.traits[row, HAZARD] and not design.traits[row, TIMETABLE]:
            out.special[s] = max(out.special[s], abs(total(get(state.mean, row) * get(weight, 0))))


@entry
def run_filters(
    series: Series,
    ranges: Ranges,
    start: Start,
    bank: Bank,
    design: Design,
    state: State,
    candidates: Candidates,
    scoring: Scoring,
    saved: Checkpoint,
    out: Output,
    learnt: Learnt,
) -> None:
    """Call `run_filter` for each series that has a count above zero.

    The arrays of `ranges.bounds`, `saved` and `out` have the series first, but for the notes.
    """
    for s in range(len(series.counts)):
        if series.launch[s] == series.counts.shape[1]:
            continue
        _set_start(start, series.freedom[s], state, candidates, scoring)
        _set_inputs(series, s, design)
        run_filter(
            series.counts[s],
            Ranges(ranges.bounds[s], ranges.address, ranges.given, ranges.scores),
            series.launch[s],
            bank,
            design,
            state,
            candidates,
            scoring,
            Checkpoint(saved.start, saved.stop, saved.tables[s], saved.numbers[s], saved.taken[s]),
            Output(
                out.mean[s],
                out.doubt[s],
                out.blame[s],
                out.batch[s],
                out.counts[s],
                out.parts[s],
                out.notes,
                out.lanes[s],
            ),
        )
        _report(design, state, candidates.notes, scoring.record.weight, s, learnt)

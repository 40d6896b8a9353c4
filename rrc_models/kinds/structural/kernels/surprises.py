"""What a surprising count means: an outlier, a new level, a changed cell or a new timetable.

The level and each cell keep one *candidate*: a change by some factor that may have happened, with
its odds against no change. Every count updates the odds of the level's candidate and of its own
cells', or replaces one with the guess that the change came just now. A first surprise is better
explained as an outlier. A second one that a candidate foretold makes that candidate believed.
"""

from typing import NamedTuple

from rrc_models.kernels.jit import hot, inline

from .constants import SLIGHT, SMALL, TINY_SINGLE
from .count_density import Count, cauchy, ordinary, ordinary_inline, scale_at
from .kalman_step import (
    FIRST_CELL,
    HAZARD,
    IN_LIEU,
    LEVEL,
    MOST_VARIANCE,
    NOISE,
    SHIFT_HAZARD,
    SPARES,
    SPECIAL,
    TIMETABLE,
    VISIT,
    YOUNG,
    Bank,
    Design,
    State,
    correction,
    learn,
    uncertainty,
    visited,
    wander,
)
from .vector_lanes import (
    Lanes,
    Table,
    each,
    exp,
    get,
    highest,
    if_below,
    larger,
    log,
    prefetch,
    put,
    smaller,
)

# The rows of `Candidates.notes`
SCALE = 0  # the errors' variance, over what the setting expects
SURPRISE = 1  # the probability that the last count was no ordinary one
CHANGED = 2  # the row of the state that the last count made jump, NOTHING, or NEW_TIMETABLE
SINCE = 3  # the time from which that change holds
JUMP = 4  # and its log factor
HOME = 5  # the level before it last shifted
LEFT = 6  # the time at which it left home
LEAN = 7  # how far forecasts follow a run of surprises that is no believed change yet
NOTES = 8
NOTHING, NEW_TIMETABLE = -1.0, -2.0
# The rows of a candidate. A timetable's cells also have their recent log factors, and the first of
# them has the odds that those are the right ones. A named holiday has the time at which its first
# sight ended, or 0.
SIZE, DOUBT, ODDS, BORN, RECENT, RECENT_ODDS, KNOWN, FIELDS = range(8)

NEVER = -1e9  # a time long past
_FIRST_GUESS = 0.5  # Jeffreys' half a count, which keeps the factor of a zero positive
_CUT = 9.0  # A squared error counts toward the scale up to three standard deviations.
_NEWER = 1.001  # Two surprises that disagree can tie exactly. The later one then stays.
_MOST_ODDS = 1e12  # Single precision must hold their product with a ratio of densities.


class Candidates(NamedTuple):
    table: Table  # FIELDS rows for each row of the state; those of the level and the cells are used
    notes: Table


class Baseline(NamedTuple):
    """A mean, with the count's density under it if it is anything, and 1 over that in all."""

    mean: Lanes
    anything: Lanes
    per_density: Lanes


@inline
def _baseline(count: Count, mean: Lanes, usual: Lanes, anything: Lanes) -> Baseline:
    return Baseline(mean, anything, 1.0 / (usual + count.outlier * anything))


@inline
def _row(design: Design, t: int, slot: int) -> int:
    """Return the row of the state that may change, or -1. The slot -1 is the level's."""
    if slot < 0:
        return LEVEL
    if slot > 0 and design.traits[design.cells[t, slot - 1], IN_LIEU]:
        return -1  # A shop that opens on a day in lieu still closes on the holiday itself.
    cell = int(design.cells[t, slot])
    return cell if design.traits[cell, HAZARD] > 0 else -1


@inline
def _if_young(design: Design, notes: Table, t: int, row: int, a: Lanes, b: Lanes) -> Lanes:
    """Return a where the level's shift is young to a row, and else b."""
    return if_below(t - get(notes, LEFT), design.traits[row, YOUNG], a, b)


@inline
def _is(winner: Lanes, row: int) -> Lanes:
    return if_below((winner - row) * (winner - row), 0.25, 1.0, 0.0)


@inline
def _squared_gap(a: Lanes, b: Lanes) -> Lanes:
    """Return 0 for equal means, and up to 1 for very different ones."""
    return (a - b) * (a - b) / ((a + b) * (a + b))


@hot
def _holiday_hazard(
    bank: Bank, design: Design, table: Table, t: int, row: int, scatter: Lanes
) -> Lanes:
    """A named holiday is expected to differ from other days, but not from itself. After its first
    sight, a surprise is as likely an outlier as a change.

    A visit is no sight on a weekend, or if the count's relative `scatter` would hide a surprise.
    """
    constants, known = bank.constants, get(table, FIELDS * row + KNOWN)
    end = if_below(scatter, constants.surprise_variance, t + design.traits[row, VISIT], 0.0)
    for slot in range(visited(design, t)):
        if design.traits[design.cells[t, slot], SPARES]:
            end = each(0.0)
    put(table, FIELDS * row + KNOWN, if_below(0.0, known, known, end))
    later = if_below(float(t), known, constants.holiday_hazard, constants.outlier_rate)
    return if_below(0.0, known, later, constants.holiday_hazard)


@hot
def _weigh_candidate(
    bank: Bank,
    design: Design,
    candidates: Candidates,
    count: Count,
    t: int,
    row: int,
    now: Baseline,
    home: Baseline,
    shifted: bool,
) -> Lanes:
    """Update a row's candidate, or replace it with a better one born now. Return its odds.

    `home` differs from `now` only if some setting has `shifted` of late.
    """
    table, notes, first = candidates.table, candidates.notes, FIELDS * row
    before, anything, per_density = now
    hazard, run = get(bank.settings, SHIFT_HAZARD), get(notes, SURPRISE)
    if row != LEVEL:
        if shifted:  # A young shift may be a closure that comes every year: cells look past it.
            before = _if_young(design, notes, t, row, home.mean, before)
            anything = _if_young(design, notes, t, row, home.anything, anything)
            per_density = _if_young(design, notes, t, row, home.per_density, per_density)
            run = larger(run, _squared_gap(before, now.mean))
        hazard = each(design.traits[row, HAZARD])
        if design.traits[row, HAZARD] > bank.constants.outlier_rate:
            hazard = _holiday_hazard(bank, design, table, t, row, 1.0 / before + count.relative)
    fresh = hazard * anything * per_density
    if design.traits[row, SPECIAL]:  # Special days come in runs, as outliers do.
        run *= bank.constants.outlier_run / bank.constants.outlier_rate
        fresh = smaller(fresh * (1.0 + run), hazard * (1 / bank.constants.outlier_rate))
    size, doubt = get(table, first + SIZE), get(table, first + DOUBT)
    if row != LEVEL:
        doubt += wander(bank, design, row, size)
    mean = before * exp(size)
    scatter = 1.0 / mean + count.relative
    per_sum = 1.0 / (doubt + scatter)
    after = mean + doubt * per_sum * (count.y - mean)
    doubt, noise = larger(doubt, SMALL), 1.0 + count.relative * after
    doubt *= noise / (noise + doubt * after)
    foretold = ordinary_inline(count, mean, scatter * per_sum)[1]
    odds, born = get(table, first + ODDS), get(table, first + BORN)
    raised = odds * (foretold + count.outlier * anything) * per_density
    # The hours of one odd day are one surprise, however many they are.
    raised = if_below(t - born, design.traits[row, VISIT], smaller(raised, odds), raised)
    rival, guess = _NEWER * fresh, count.y + _FIRST_GUESS
    factor = if_below(raised, rival, guess, after) / (
        before + if_below(raised, rival, _FIRST_GUESS, 0.0)
    )
    doubt = if_below(raised, rival, 1.0 / guess + count.relative, doubt)
    put(table, first + SIZE, log(factor + TINY_SINGLE))
    put(table, first + DOUBT, smaller(doubt, MOST_VARIANCE))
    put(table, first + BORN, if_below(raised, rival, float(t), born))
    put(table, first + ODDS, smaller(if_below(raised, rival, fresh, raised), _MOST_ODDS))
    return get(table, first + ODDS)


@hot
def _settle(
    bank: Bank,
    design: Design,
    state: State,
    candidates: Candidates,
    t: int,
    winner: Lanes,
    away: Lanes,
) -> None:
    """Make the change of the row `winner`, where there is one.

    Its candidate becomes the way back. Of the candidates that it explains away, a cell's that was
    believed too keeps even odds, and the others are dropped.
    """
    table, notes, level = candidates.table, candidates.notes, get(state.mean, LEVEL)
    for slot in range(-1, visited(design, t)):
        row = _row(design, t, slot)
        if row < 0:
            continue
        first, wins = FIELDS * row, _is(winner, row)
        size, doubt = get(table, first + SIZE), wins * get(table, first + DOUBT)
        born, odds = get(table, first + BORN), get(table, first + ODDS)
        put(state.mean, row, get(state.mean, row) + wins * size)
        put(notes, SINCE, if_below(0.0, wins, born, get(notes, SINCE)))
        put(notes, JUMP, if_below(0.0, wins, size, get(notes, JUMP)))
        if row == LEVEL:
            put(state.covariance, LEVEL, get(state.covariance, LEVEL) + doubt)
            # Home stays while the last shift is young, and when this one leads back toward it.
            back = if_below((away + size) * (away + size), 0.25 * size * size, 1.0, 0.0)
            stays = _if_young(design, notes, t, LEVEL, each(1.0), back)
            put(notes, HOME, if_below(stays, wins, level, get(notes, HOME)))
            put(notes, LEFT, if_below(stays, wins, born, get(notes, LEFT)))
            lost, again = each(0.0), t + 1.0
        else:
            put(state.variance, row, smaller(get(state.variance, row) + doubt, MOST_VARIANCE))
            home = _if_young(design, notes, t, row, wins * away, each(0.0))
            put(state.mean, LEVEL, get(state.mean, LEVEL) - home)
            lost = if_below(odds, bank.constants.conviction, 0.0, 1.0)
            lost = if_below(LEVEL, winner, lost, smaller(odds, 1.0))
            again = float(t)
        odds = if_below(0.0, wins, bank.constants.regret, if_below(winner, 0.0, odds, lost))
        put(table, first + ODDS, odds)
        put(table, first + BORN, if_below(0.0, wins, again, born))
        put(table, first + SIZE, size - 2.0 * wins * size)
        put(table, first + DOUBT, get(table, first + DOUBT) - doubt)


@hot
def _weigh_timetable(
    bank: Bank,
    design: Design,
    state: State,
    candidates: Candidates,
    count: Count,
    cell: int,
    now: Baseline,
    winner: Lanes,
) -> Lanes:
    """Weigh a timetable of short memory against the state's own. Return 1 where it takes over."""
    constants, table = bank.constants, candidates.table
    first, gain = int(design.traits[cell, FIRST_CELL]), constants.timetable_gain
    mean = now.mean * exp(get(table, FIELDS * cell + RECENT))
    foretold = ordinary(count, mean, 1 / (1 + gain))[1] + count.outlier * now.anything
    odds = larger(get(table, FIELDS * first + RECENT_ODDS), constants.timetable_hazard)
    odds = if_below(winner, 0.0, odds * foretold * now.per_density, odds)
    after = (mean + gain * (count.y - mean)) / now.mean
    put(table, FIELDS * cell + RECENT, if_below(winner, 0.0, log(after + TINY_SINGLE), 0.0))
    wins = if_below(constants.conviction, odds, 1.0, 0.0)
    put(table, FIELDS * first + RECENT_ODDS, (1.0 - wins) * odds)
    if highest(wins) > 0:
        doubt = gain * (1.0 / (now.mean + 1.0) + count.relative)
        for row in range(first, first + int(design.traits[cell, TIMETABLE])):
            size = wins * get(table, FIELDS * row + RECENT)
            put(state.mean, row, get(state.mean, row) + size)
            own = get(state.variance, row) + wins * doubt + size * size
            put(state.variance, row, smaller(own, MOST_VARIANCE))
            put(table, FIELDS * row + RECENT, get(table, FIELDS * row + RECENT) - size)
            put(table, FIELDS * row + ODDS, (1.0 - wins) * get(table, FIELDS * row + ODDS))
    return wins


@hot
def prefetch_cells(bank: Bank, design: Design, state: State, table: Table, t: int) -> None:
    """Ask early for the rows of time t. A year's cells are too many to stay near the processor."""
    for slot in range(visited(design, t)):
        cell = design.cells[t, slot]
        for rows in (state.mean, state.variance, bank.drift):
            prefetch(rows, cell)
        for field in range(BORN + 1):
            prefetch(table, FIELDS * cell + field)


@hot
def take_in(
    bank: Bank,
    design: Design,
    state: State,
    candidates: Candidates,
    t: int,
    y: float,
    hidden: float,
    mu: Lanes,
    rate: float,
) -> None:
    """Learn from the count y, whose mean was mu. Both are in batches.

    For a range, y is the count expected within it and `hidden` the variance there. That share of
    the count's variance teaches nothing, and adds to the deviance that is expected.
    """
    constants, table, notes = bank.constants, candidates.table, candidates.notes
    doubt = uncertainty(design, state, t)
    relative = larger(get(bank.settings, NOISE) + doubt, SLIGHT)
    outlier = constants.outlier_rate + constants.outlier_run * get(notes, SURPRISE)
    count = Count(y, relative, 1.0 / relative, get(notes, SCALE), outlier)
    scale = scale_at(count, mu)
    wide = scale + constants.surprise_variance / (1.0 / mu + relative)
    deviance, usual = ordinary(count, mu, 1.0)
    now = home = _baseline(count, mu, usual, cauchy(deviance, wide))
    away = get(state.mean, LEVEL) - get(notes, HOME)
    back = _if_young(design, notes, t, LEVEL, 0.0 - away, each(0.0))
    shifted = highest(back * back) > 0
    if shifted:
        mean = mu * exp(back)
        deviance_at_home, usual_at_home = ordinary(count, mean, 1.0)
        home = _baseline(count, mean, usual_at_home, cauchy(deviance_at_home, wide))

    best, winner, all_odds = each(constants.conviction), each(NOTHING), each(0.0)
    for slot in range(-1, visited(design, t)):
        row = _row(design, t, slot)
        if row >= 0:
            odds = _weigh_candidate(bank, design, candidates, count, t, row, now, home, shifted)
            winner = if_below(best, odds, float(row), winner)
            best, all_odds = larger(best, odds), all_odds + odds
    share = if_below(winner, 0.0, usual * now.per_density / (1.0 + all_odds), 0.0)
    step, information = correction(bank, y, mu, doubt, share)
    if hidden:
        information *= larger(1.0 - hidden / (mu * (1.0 + relative * mu) * scale), 0.0)
        deviance += hidden / (y * (1.0 + relative * y) + SMALL)
    learn(bank, design, state, t, step, information, rate)
    if highest(winner) >= 0:
        _settle(bank, design, state, candidates, t, winner, away)
    changed = winner
    for slot in range(-1, visited(design, t)):
        row = _row(design, t, slot)
        if row < 0:
            continue
        # A candidate gives up what the filter has just moved toward it.
        put(table, FIELDS * row + SIZE, get(table, FIELDS * row + SIZE) - doubt * step)
        if design.traits[row, TIMETABLE]:
            wins = _weigh_timetable(bank, design, state, candidates, count, row, now, winner)
            changed = if_below(0.0, wins, NEW_TIMETABLE, changed)

    square, scale = smaller(deviance, _CUT * scale), get(notes, SCALE)
    put(notes, SCALE, scale + rate * mu / (1.0 + mu) * (square - scale) + SMALL)
    goes_on = constants.outlier_run * (1.0 - share) * get(notes, SURPRISE)
    put(notes, LEAN, if_below(winner, 0.0, goes_on * get(table, FIELDS * LEVEL + SIZE), 0.0))
    put(notes, SURPRISE, 1.0 - share)
    put(notes, CHANGED, changed)

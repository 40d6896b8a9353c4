"""The tables that the filter's kernel works in, for one series after another."""

import numpy as np

from rrc_models.kernels.range_law import Ranges
from rrc_models.support import Floats

from .kernels import (
    forecast_mean as ahead,
    kalman_step as state,
    setting_weights as record,
    surprises,
)
from .kernels.constants import as_record
from .kernels.filter_loop import Output, Pending, run_filter
from .kernels.kalman_step import COEFFICIENTS
from .kernels.setting_weights import LEADS
from .kernels.vector_lanes import WIDTH, Table, table
from .settings import Tuning, as_table
from .state_layout import Layout, is_calendar

# The rows of `Bank.settings`
_STEERING = (
    "noise_variance",
    "persistence",
    "damping",
    "fading",
    "shift_hazard",
    "patience",
    "prior",
)


class Workspace:
    """After `run`, its tables hold what the series' last count left."""

    def __init__(self, tuning: Tuning, responses: Table, layout: Layout, terms: int):
        n, rows, self._waves = len(layout.clock.position), len(layout.owner), len(layout.waves)
        self._size = size = COEFFICIENTS + self._waves + terms
        first_variance, drift = layout.variances(tuning.settings)
        self._first_variance, owner = as_table(first_variance), np.array(layout.owner, np.int64)
        self._calendar = np.array([is_calendar(x) for x in layout.parts])[owner]
        steering = as_table([tuning.settings[name] for name in _STEERING])
        self._bank = state.Bank(as_record(tuning.constants), steering, as_table(drift), responses)
        columns = np.array(layout.waves + [np.zeros(n)] * terms).reshape(-1, n).T.copy()
        traits = layout.traits(tuning.constants)
        self._special = np.flatnonzero(traits[:, state.HAZARD] * (traits[:, state.TIMETABLE] == 0))
        self._design = state.Design(columns, layout.cells, traits, np.empty(n), owner)
        self._state = state.State(*map(table, (rows, rows, size * size, size, COEFFICIENTS)))
        notes = table(surprises.NOTES)
        self._candidates = surprises.Candidates(table(surprises.FIELDS * rows), notes)
        tally = np.empty((LEADS, record.TALLIES))
        self._record = record.Record(table(2 * LEADS), table(LEADS), table(LEADS), tally)
        waiting = 2**LEADS
        mean, changes = np.zeros((2, waiting))
        self._pending = Pending(table(waiting), mean, changes, table(ahead.ORIGIN))

    def run(
        self,
        y: Floats,
        ranges: Ranges,
        first: int,
        terms: Floats,
        offset: Floats,
        freedom: float,
        out: Output,
    ) -> None:
        """Call `run_filter` from a fresh state, with one series' terms as (term, time).

        `freedom` multiplies the first variances of the seasons and the holidays.
        """
        own, size, candidates = self._state, self._size, self._candidates
        for rows in (*own, *self._record, *candidates, self._pending.changes):
            rows[:] = 0
        own.variance[:] = self._first_variance
        candidates.notes[surprises.SCALE], candidates.notes[surprises.LEFT] = 1, surprises.NEVER
        if freedom != 1:
            own.variance[self._calendar] *= freedom
        own.covariance[:: size + 1] = own.variance[:size]
        self._design.columns[:, self._waves :], self._design.offset[:] = terms.T, offset
        tables = self._bank, self._design, own, candidates, self._record, self._pending
        run_filter(y, ranges, first, *tables, out)

    @property
    def weight(self) -> Table:
        return self._record.weight

    @property
    def gain(self) -> Table:
        return self._state.gain

    @property
    def mean(self) -> Table:
        return self._state.mean

    @property
    def special(self) -> float:
        """Return the largest log factor of a cell outside a timetable, without its sign."""
        if not len(self._special):
            return 0.0
        return float(np.abs((self._state.mean[self._special] * self.weight[0]).sum(axis=1)).max())

    @property
    def effects(self) -> Floats:
        """Return (2, term, setting): the means and the variances of the terms' coefficients."""
        rows, own = np.arange(COEFFICIENTS + self._waves, self._size), self._state
        variance = own.covariance[rows * (self._size + 1)] * self._candidates.notes[surprises.SCALE]
        return np.array([own.mean[rows], variance], float).reshape(2, -1, WIDTH)

"""The tables that the filter's kernel works in, for one series after another."""

import numpy as np

from rrc_models.kernels.structural import record, state
from rrc_models.kernels.structural.lanes import WIDTH, Table, table
from rrc_models.kernels.structural.record import LEADS
from rrc_models.kernels.structural.run import Pending, run_filter
from rrc_models.kernels.structural.state import COEFFICIENTS
from rrc_models.models.structural.layout import Layout, is_calendar
from rrc_models.models.structural.settings import as_table
from rrc_models.support import Arrays, Floats

_STEERING = ("noise_variance", "persistence", "damping", "fading", "prior")  # as in `Bank.settings`


class Workspace:
    """After `run`, its tables hold what the series' last count left."""

    def __init__(self, settings: Arrays, responses: Table, layout: Layout, terms: int, n: int):
        self._waves = len(layout.waves)
        self._size = size = COEFFICIENTS + self._waves + terms
        self._first_variance = np.array(layout.variance)
        self._calendar = np.array([is_calendar(layout.parts[x]) for x in layout.owner])
        steering = as_table([settings[name] for name in _STEERING])
        self._bank = state.Bank(steering, as_table(layout.drift), responses)
        self._design = state.Design(
            np.array(layout.waves + [np.zeros(n)] * terms).reshape(-1, n).T.copy(),
            np.array(layout.cells, np.int64).reshape(-1, n).T.copy(),
            np.empty(n),
            np.array(layout.owner, np.int64),
        )
        rows = (len(layout.owner), len(layout.owner), size * size, size, state.NOTES)
        self._state = state.State(*map(table, rows))
        tally = np.empty((LEADS, record.TALLIES))
        self._record = record.Record(table(2 * LEADS), table(LEADS), table(LEADS), tally)
        self._pending = Pending(table(2**LEADS), np.empty(2**LEADS), table(COEFFICIENTS))

    def run(
        self, y: Floats, first: int, terms: Floats, offset: Floats, freedom: float, *out: Floats
    ) -> None:
        """Call `run_filter` from a fresh state, with one series' terms as (term, time).

        `freedom` multiplies the first variances of the seasons and the holidays.
        """
        own, size = self._state, self._size
        for rows in (*own, *self._record, self._pending.anchor):
            rows[:] = 0
        own.variance[:], own.notes[state.SCALE] = self._first_variance, 1.0
        if freedom != 1:
            own.variance[self._calendar] *= freedom
        own.covariance[:: size + 1] = own.variance[:size]
        self._design.columns[:, self._waves :], self._design.offset[:] = terms.T, offset
        run_filter(y, first, self._bank, self._design, own, self._record, self._pending, *out)

    @property
    def weight(self) -> Table:
        return self._record.weight

    @property
    def gain(self) -> Table:
        return self._state.notes[state.GAIN :]

    @property
    def effects(self) -> Floats:
        """Return (2, term, setting): the means and the variances of the terms' coefficients."""
        rows, own = np.arange(COEFFICIENTS + self._waves, self._size), self._state
        variance = own.covariance[rows * (self._size + 1)] * own.notes[state.SCALE]
        return np.array([own.mean[rows], variance], float).reshape(2, -1, WIDTH)

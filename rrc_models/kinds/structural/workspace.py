"""The tables that the filter's kernel works in, for one series after another."""

import numpy as np

from rrc_models.kernels.range_law import Ranges

from .kernels import (
    filter_loop as loop,
    forecast_mean as ahead,
    kalman_step as state,
    setting_weights as record,
    surprises,
)
from .kernels.constants import as_record
from .kernels.kalman_step import COEFFICIENTS
from .kernels.series_loop import Learnt, Series, Start, run_filters
from .kernels.setting_weights import LEADS
from .kernels.vector_lanes import Table, table
from .settings import Tuning, as_table
from .state_layout import Layout, is_calendar

_WAITING = 2**LEADS  # rows for the pending forecasts of all leads
_NUMBERS = LEADS * record.TALLIES, loop.PENDING_VALUES * _WAITING, loop.RUNNING
SCORING_ROWS, SCORING_NUMBERS = 3 * LEADS, sum(_NUMBERS)  # Each lead has two losses and evidence.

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


def _scoring() -> loop.Scoring:
    tables, numbers = table(SCORING_ROWS), np.zeros(SCORING_NUMBERS)
    tally, values, running = np.split(numbers, np.cumsum(_NUMBERS[:-1]))
    own = record.Record(tables[LEADS:], tables[:LEADS], table(LEADS), tally.reshape(LEADS, -1))
    pending = loop.Pending(table(_WAITING), values.reshape(-1, _WAITING), table(ahead.ORIGIN))
    return loop.Scoring(own, pending, running, tables, numbers)


class Workspace:
    """After `run`, its tables hold what the last series' last count left."""

    def __init__(self, tuning: Tuning, responses: Table, layout: Layout, terms: int):
        n, rows, waves = len(layout.clock.position), len(layout.owner), len(layout.waves)
        size = COEFFICIENTS + waves + terms
        first_variance, drift = layout.variances(tuning.settings)
        owner = np.array(layout.owner, np.int64)
        calendar = np.array([is_calendar(x) for x in layout.parts])[owner]
        self._start = Start(as_table(first_variance), calendar)
        steering = as_table([tuning.settings[name] for name in _STEERING])
        self._bank = state.Bank(as_record(tuning.constants), steering, as_table(drift), responses)
        columns = np.zeros((n, waves + terms), np.float32)
        columns[:, :waves] = np.reshape(layout.waves, (waves, n)).T
        traits = layout.traits(tuning.constants)
        self._design = state.Design(columns, layout.cells, traits, np.empty(n), owner)
        self._state = state.State(*map(table, (rows, rows, size * size, size, COEFFICIENTS)))
        notes = table(surprises.NOTES)
        self._candidates = surprises.Candidates(table(surprises.FIELDS * rows), notes)
        self._scoring = _scoring()

    def run(
        self,
        series: Series,
        ranges: Ranges,
        saved: loop.Checkpoint,
        out: loop.Output,
        learnt: Learnt,
    ) -> None:
        """Call `run_filters`."""
        tables = self._bank, self._design, self._state, self._candidates, self._scoring
        run_filters(series, ranges, self._start, *tables, saved, out, learnt)

    @property
    def mean(self) -> Table:
        return self._state.mean

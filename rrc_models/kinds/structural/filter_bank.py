"""The bank of filters and its spread, run over some series that share a layout."""

from typing import NamedTuple

import numpy as np

from rrc_models.kernels.range_law import NO_RANGES, Ranges
from rrc_models.kernels.variance import LEVELS
from rrc_models.laws.ranges import for_kernels
from rrc_models.spec.variance_kernels import is_classical, variance_kernel
from rrc_models.support import Floats, Ints

from .kernels import forecast_variance as spread
from .kernels.constants import as_record
from .kernels.filter_loop import SIZE, TAKEN, Checkpoint, Output
from .kernels.kalman_step import COEFFICIENTS
from .kernels.range_counts import MOMENTS
from .kernels.series_loop import Learnt, Series
from .kernels.setting_weights import HALF, LEADS
from .kernels.vector_lanes import WIDTH, Table, table
from .settings import LONGEST_RESPONSE, Tuning, as_table, responses, settings_of
from .spec import StructuralSpec
from .state_layout import Layout
from .workspace import SCORING_NUMBERS, SCORING_ROWS, Workspace

_TAUS = (0.5, 0.75, 1.0)


class Filtered(NamedTuple):
    """The arrays of the kernel's `Output` and `Learnt`. Their first axis is the series."""

    mean: Floats
    doubt: Floats
    blame: Floats
    batch: Floats
    counts: Floats
    parts: Table
    weight: Floats
    gain: Floats
    effects: Floats
    special: Floats


class Checkpoints(NamedTuple):
    """The kernel's `Checkpoint` of each series, and the `sums` of its spread."""

    start: int
    stop: int
    tables: Table
    numbers: Floats
    taken: Table
    sums: Floats

    def take(self, rows: Ints) -> "Checkpoints":
        own = self.tables[rows], self.numbers[rows], self.taken[rows], self.sums[rows]
        return Checkpoints(self.start, self.stop, *own)

    def put(self, rows: Ints, part: "Checkpoints") -> None:
        self.tables[rows], self.numbers[rows] = part.tables, part.numbers
        self.taken[rows], self.sums[rows] = part.taken, part.sums


def launches(values: Floats) -> Ints:
    """Return the position of each series' first count above zero, or the length."""
    positive = values > 0
    return np.asarray(np.where(positive.any(axis=1), positive.argmax(axis=1), values.shape[1]))


def _for_kernels(values: Floats) -> Floats:
    """numba would compile again for any other kind of array."""
    return np.require(values, float, ["C", "W"])


def _ranges_from(ranges: Floats | None, start: int, count: int) -> Ranges:
    if ranges is None:
        return NO_RANGES._replace(bounds=np.empty((count, 2, 0)))
    return for_kernels(ranges[:, :, start:].swapaxes(0, 1))


def _before_launch(values: Floats, found: Filtered, start: int) -> None:
    """Until its first count above zero a series has the mean 1 / (2 (n + 1)), after n zeros."""
    launch = launches(values)[:, None]
    stop = min(launch.max(initial=0) + 1, values.shape[1])
    if stop > start:
        seen, early = ~np.isnan(values[:, :stop]), np.arange(start, stop) <= launch
        means = HALF / (seen.cumsum(axis=1) - seen + 1)[:, start:]
        np.copyto(found.mean[:, 0, : stop - start], means, where=early)
        found.doubt[:, 0, : stop - start][early] = 0.0


def _before(values: Floats, saved: Checkpoints) -> spread.Before:
    first, start = launches(values), saved.start
    last, batch = first.copy(), np.ones(len(values))
    rows = np.flatnonzero(first < start)
    if len(rows):
        last[rows] = start - 1 - np.isnan(values[rows, start - 1 :: -1]).argmin(axis=1)
        batch[rows] = saved.taken[rows, SIZE, last[rows]]
    return spread.Before(first - start, last - start, batch)


class Bank:
    """A spec's 32 filters."""

    def __init__(self, spec: StructuralSpec, tuning: Tuning, longest: int = LONGEST_RESPONSE):
        self.spec, self.constants = spec, tuning.constants
        self.settings = settings_of(spec, tuning.settings)
        self.responses = responses(self.settings, longest)
        self._responses = as_table(self.responses.reshape(-1, WIDTH))
        free = "tau" in spec.labels and "tau" not in spec.fixed
        self._taus = np.array(_TAUS if free else [spec.fixed.get("tau", 1.0)])

    def workspace(self, layout: Layout, terms: int, prior: Floats | None = None) -> Workspace:
        """`prior` has the logs of the settings' first weights, if not the table's."""
        settings = self.settings | ({} if prior is None else {"prior": prior})
        return Workspace(Tuning(settings, self.constants), self._responses, layout, terms)

    def checkpoints(self, count: int, stop: int = 0, ranged: bool = False) -> Checkpoints:
        """Return those of a fresh run, which is to leave its state before time `stop`, if any."""
        tables = np.zeros((count, SCORING_ROWS * bool(stop), WIDTH), np.float32)
        taken = np.full((count, TAKEN if ranged else 1, stop), np.nan, np.float32)
        sums = np.zeros((count, LEADS, len(self._taus), spread.COLUMNS))
        sums[..., spread.WEIGHT] = 1 / len(self._taus)
        return Checkpoints(
            0, stop, tables, np.zeros((count, SCORING_NUMBERS * bool(stop))), taken, sums
        )

    def filter(
        self,
        work: Workspace,
        values: Floats,
        terms: Floats,
        offset: Floats,
        freedom: Floats,
        parts: tuple[int, int] = (0, 0),
        notes: Table | None = None,
        lanes: Table | None = None,
        ranges: Floats | None = None,
        saved: Checkpoints | None = None,
    ) -> Filtered:
        """Filter counts (series, time). The result's times begin where `saved` starts.

        The means of the last `parts[0]` times are explained in `parts[1]` parts. `notes` is that of
        the kernel's `Output`, for one series, and `lanes` has one a series.
        """
        count, saved = len(values), saved or self.checkpoints(len(values))
        n = values.shape[1] - saved.start
        counts = np.zeros((count, MOMENTS, n))
        counts[:, 0] = values[:, saved.start :]
        out = Output(
            np.ones((count, LEADS, n)),
            np.zeros((count, LEADS, n)),
            np.ones((count, LEADS, n)),
            np.ones((count, n)),
            counts,
            np.zeros((count, *parts), np.float32),
            table(0) if notes is None else notes,
            np.empty((count, 0, WIDTH), np.float32) if lanes is None else lanes,
        )
        learnt = Learnt(
            np.full((count, LEADS, WIDTH), 1 / WIDTH),
            np.zeros((count, COEFFICIENTS, WIDTH)),
            np.zeros((count, 2, terms.shape[1], WIDTH)),
            np.zeros(count),
        )
        y, terms, offset, freedom = map(_for_kernels, (values, terms, offset, freedom))
        series, own = Series(y, launches(y), terms, offset, freedom), Checkpoint(*saved[:-1])
        work.run(series, _ranges_from(ranges, saved.start, count), own, out, learnt)
        found = Filtered(*out[:-2], *learnt)
        _before_launch(values, found, saved.start)
        return found

    def spread(
        self,
        values: Floats,
        found: Filtered,
        leads: int = 1,
        ranges: Floats | None = None,
        saved: Checkpoints | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Return the variances as (series, lead, time), tau, and log sigma2 at each lead."""
        (count, _, n), mvs, taus = found.mean.shape, self.spec.mvs, self._taus
        saved = saved or self.checkpoints(count)
        variance, sums = np.ones((count, leads, n)), saved.sums.copy()
        cycle, constants = round(min(self.spec.seasons, default=0)), as_record(self.constants)
        room = np.empty((len(taus), 3, LEADS * n)), np.empty((LEVELS, 2))
        held = float(self.spec.fixed.get("sigma2", np.nan))
        with variance_kernel(mvs) as kernel:
            spread.run_spread(
                spread.Errors(_for_kernels(values[:, saved.start :]), *found[:5]),
                _ranges_from(ranges, saved.start, count),
                _before(values, saved),
                saved.stop - saved.start if saved.stop else -1,
                cycle,
                constants,
                spread.Structure(kernel, taus, *room, is_classical(mvs), held),
                sums,
                saved.sums,
                variance,
            )
        shares = sums[:, 0, :, spread.WEIGHT]
        log_sigma2 = (sums[..., spread.LOG_SIGMA2] * shares[:, None]).sum(axis=2)
        return variance, (shares * taus).sum(axis=1), log_sigma2

"""The bank of filters and its spread, run over some series that share a layout."""

from typing import NamedTuple

import numpy as np

from rrc_models.kernels.range_law import Ranges
from rrc_models.laws.ranges import for_kernels
from rrc_models.spec.variance_kernels import dispersion_rows, is_classical
from rrc_models.support import Floats, Ints

from .kernels import forecast_variance as spread
from .kernels.constants import as_record
from .kernels.filter_loop import Output
from .kernels.kalman_step import COEFFICIENTS
from .kernels.range_counts import MOMENTS
from .kernels.setting_weights import HALF, LEADS
from .kernels.vector_lanes import WIDTH, Table, table
from .settings import LONGEST_RESPONSE, Tuning, as_table, responses, settings_of
from .spec import StructuralSpec
from .state_layout import Layout
from .workspace import Workspace

_TAUS = (0.5, 0.75, 1.0)


class Filtered(NamedTuple):
    """The arrays' first axis is the series. The first six are those of the kernel's `Output`."""

    mean: Floats
    doubt: Floats
    blame: Floats
    batch: Floats
    counts: Floats
    parts: Floats
    weight: Floats  # (lead, setting), after the last count
    gain: Floats  # (3, setting): how an error usually moves the level, the swing and the slope
    effects: Floats  # (2, term, setting): means and variances
    special: Floats  # `Workspace.special`

    def of(self, s: int, notes: Table | None = None, lanes: Table | None = None) -> Output:
        """Return the rows of series s, for the kernel to fill or to read."""
        own = self.mean[s], self.doubt[s], self.blame[s], self.batch[s], self.counts[s]
        return Output(*own, self.parts[s], *(_NOTHING if x is None else x for x in (notes, lanes)))


_NOTHING = table(0)


def launches(values: Floats) -> Ints:
    """Return the position of each series' first count above zero, or the length."""
    positive = values > 0
    return np.asarray(np.where(positive.any(axis=1), positive.argmax(axis=1), values.shape[1]))


def _ranges_of(ranges: Floats | None, s: int) -> Ranges:
    return for_kernels(None if ranges is None else ranges[:, s])


def _before_launch(values: Floats, found: Filtered) -> None:
    """Until its first count above zero a series has the mean 1 / (2 (n + 1)), after n zeros."""
    seen = ~np.isnan(values)
    early = np.arange(values.shape[1]) <= launches(values)[:, None]
    np.copyto(found.mean[:, 0], HALF / (seen.cumsum(axis=1) - seen + 1), where=early)
    found.doubt[:, 0][early] = 0.0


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

    def filter(
        self,
        work: Workspace,
        values: Floats,
        terms: Floats,
        offset: Floats,
        freedom: Floats,
        parts: int = 0,
        notes: Table | None = None,
        lanes: Table | None = None,
        ranges: Floats | None = None,
    ) -> Filtered:
        """Filter counts (series, time). If `parts` is not 0, explain the means in so many.

        `notes` is that of the kernel's `Output`, for one series, and `lanes` has one a series.
        """
        count, n = values.shape
        found = Filtered(
            np.ones((count, LEADS, n)),
            np.zeros((count, LEADS, n)),
            np.ones((count, LEADS, n)),
            np.ones((count, n)),
            np.pad(values[:, None], ((0, 0), (0, MOMENTS - 1), (0, 0))),
            np.zeros((count, n * bool(parts), parts)),
            np.full((count, LEADS, WIDTH), 1 / WIDTH),
            np.zeros((count, COEFFICIENTS, WIDTH)),
            np.zeros((count, 2, terms.shape[1], WIDTH)),
            np.zeros(count),
        )
        for s, t in enumerate(launches(values).tolist()):
            if t == n:
                continue
            y = values[s]
            # A first count of 1 after many zeros is a rare sale, and one of 50 is a launch.
            level = np.log(y[t]) - 0.5 * np.log1p(np.count_nonzero(y[:t] == 0)) / y[t]
            out = found.of(s, notes, None if lanes is None else lanes[s])
            known = offset[s] - offset[s, t] + level
            work.run(y, _ranges_of(ranges, s), t, terms[s], known, freedom[s], out)
            found.weight[s], found.gain[s], found.special[s] = work.weight, work.gain, work.special
            if terms.shape[1]:
                found.effects[s] = work.effects
        _before_launch(values, found)
        return found

    def spread(
        self, values: Floats, found: Filtered, leads: int = 1, ranges: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the variances as (series, lead, time), tau, and log sigma2 at each lead."""
        (count, n), mvs, taus = values.shape, self.spec.mvs, self._taus
        d = np.empty((count, LEADS, n, len(taus)))
        for j, tau in enumerate(taus):
            rows = dispersion_rows(mvs, found.mean.reshape(count, LEADS * n), np.full(count, tau))
            d[..., j] = rows[:, 0].reshape(found.mean.shape)
        variance = np.ones((count, leads, n))
        sums = np.zeros((count, LEADS, len(taus), spread.COLUMNS))
        sums[..., spread.WEIGHT] = 1 / len(taus)
        cycle, constants = round(min(self.spec.seasons, default=0)), as_record(self.constants)
        options = is_classical(mvs), float(self.spec.fixed.get("sigma2", np.nan))
        for s, t in enumerate(launches(values).tolist()):
            structure = spread.Structure(d[s], *options)
            y, own = (values[s], _ranges_of(ranges, s)), found.of(s)
            spread.run_spread(*y, t, cycle, constants, structure, own, sums[s], variance[s])
        shares = sums[:, 0, :, spread.WEIGHT]
        log_sigma2 = (sums[..., spread.LOG_SIGMA2] * shares[:, None]).sum(axis=2)
        return variance, (shares * taus).sum(axis=1), log_sigma2

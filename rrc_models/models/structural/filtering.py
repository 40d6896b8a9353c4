"""One pass of the structural filter over some series, and all that it learns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rrc_models.kernels.structural import spread
from rrc_models.kernels.structural.lanes import WIDTH
from rrc_models.kernels.structural.record import LEADS
from rrc_models.kernels.structural.state import COEFFICIENTS
from rrc_models.models.inputs import Inputs, design
from rrc_models.models.structural.layout import LENT, Layout, is_calendar, lay_out
from rrc_models.models.structural.settings import as_table, responses, settings_of
from rrc_models.models.structural.workspace import Workspace
from rrc_models.spec.structural import StructuralSpec
from rrc_models.spec.variance_kernels import dispersion_rows, is_classical
from rrc_models.support import Arrays, Floats, Ints, Mask

_TAUS = (0.5, 0.75, 1.0)
_MOST_RANGES = 100.0  # A later covariate is cut at so many times the range of its sample.


@dataclass(frozen=True)
class Pass:
    """The arrays' first axis is the series. Those without time hold what the last count left."""

    layout: Layout
    by_lead: Floats  # (lead, time): the means of `run_filter`
    mean: Floats
    variance: Floats
    logs: Arrays  # of the parts' factors by time, if they were asked for
    weight: Floats  # (lead, setting)
    gain: Floats  # (3, setting): how an error usually moves the level, the swing and the slope
    effects: Floats  # (2, term, setting): means, and variances that are NaN if it never varied
    tau: Floats
    log_sigma2: Floats  # (lead,)


@dataclass(frozen=True)
class Lent:
    """What other series lend to these. Arrays are (1 or series, time)."""

    logs: Arrays  # parts of the log mean, which each series' own parts then add to
    column: Floats  # a series learns a multiple of this too, and so can undo those parts
    freedom: Floats  # (series,): how far its own seasons may differ, as a share of their variance
    prior: Floats  # the logs of the settings' first weights
    correct: Callable[[Floats, Arrays, Mask], None]  # changes launched means, given their parts


def _in_units(columns: Floats, sample: Mask) -> tuple[Floats, Floats]:
    """Return terms (series, term, time) over their range in the sample, and that range.

    They are measured from zero, or from the end of the range that is nearest to it.
    """
    seen = np.where(sample[:, None], columns, np.nan)
    low, high = (np.nan_to_num(f.reduce(seen, axis=2, keepdims=True)) for f in (np.fmin, np.fmax))
    scaled = (columns - np.clip(0, low, high)) / np.where(high > low, high - low, np.inf)
    return scaled.clip(-_MOST_RANGES, _MOST_RANGES), high - low


def _added(logs: Arrays, more: Arrays) -> Arrays:
    return logs | {name: logs.get(name, 0.0) + x for name, x in more.items()}


def _before_launch(values: Floats, first: Ints, mean: Floats) -> None:
    """Until its first count above zero a series has the mean 1 / (2 (n + 1)), after n zeros.

    The very first count has no past, and is its own mean.
    """
    seen = ~np.isnan(values)
    earlier = seen.cumsum(axis=1) - seen
    guess = np.where(earlier > 0, 0.5 / (earlier + 1), np.fmax(values, 0.5))
    np.copyto(mean, guess, where=np.arange(values.shape[1]) <= first[:, None])


class Filter:
    """A spec's bank of filters."""

    def __init__(self, spec: StructuralSpec) -> None:
        self.spec, self.settings = spec, settings_of(spec)
        self.responses = responses(self.settings)
        self._responses = as_table(self.responses.reshape(-1, WIDTH))
        free = "tau" in spec.labels and "tau" not in spec.fixed
        self._taus = np.array(_TAUS if free else [spec.fixed.get("tau", 1.0)])

    def run(
        self,
        values: Floats,
        inputs: Inputs,
        sample: Mask,
        explain: bool = False,
        lent: Lent | None = None,
    ) -> Pass:
        """Run over counts (series, time). The terms take their units from the `sample`."""
        values = np.require(values, float, ["C", "W"])
        settings = self.settings | ({} if lent is None else {"prior": lent.prior})
        layout = lay_out(self.spec, settings, inputs, lent is not None)
        (count, n), positive = values.shape, values > 0
        first = np.where(positive.any(axis=1), positive.argmax(axis=1), n)
        terms, ranges, given = self._terms(inputs, sample)
        if lent is not None:
            terms = np.concatenate(
                [terms, np.broadcast_to(lent.column, values.shape)[:, None]], axis=1
            )
            given = _added(given, lent.logs)
        offset = sum(given.values(), np.zeros(values.shape))
        known = np.isfinite(offset + terms.sum(axis=1))
        terms, offset = np.nan_to_num(terms), np.where(known, offset, 0.0)

        work = Workspace(settings, self._responses, layout, terms.shape[1], n)
        means, parts = np.ones((count, LEADS, n)), np.zeros((count, n * explain, len(layout.parts)))
        weight, gain = np.zeros((count, LEADS, WIDTH)), np.zeros((count, COEFFICIENTS, WIDTH))
        weight, notes = weight + 1 / WIDTH, np.zeros((count, 2, n))
        effects = np.zeros((count, 2, terms.shape[1], WIDTH))
        for s in np.flatnonzero(first < n):
            y, t = values[s], int(first[s])
            # A first count of 1 after many zeros is a rare sale, and one of 50 is a launch.
            level = np.log(y[t]) - 0.5 * np.log1p(np.count_nonzero(y[:t] == 0)) / y[t]
            work.run(
                y,
                t,
                terms[s],
                offset[s] - offset[s, t] + level,
                1.0 if lent is None else lent.freedom[s],
                means[s],
                notes[s],
                parts[s],
            )
            weight[s], gain[s], effects[s] = work.weight, work.gain, work.effects
        _before_launch(values, first, means[:, 0])
        logs = dict(zip(layout.parts, np.moveaxis(parts, 2, 0), strict=True))
        logs = _added(logs, given) if explain else {}
        if lent is not None:
            more = logs.pop(LENT) / np.where(lent.column != 0, lent.column, np.inf)
            logs = _added(logs, {k: more * x for k, x in lent.logs.items() if is_calendar(k)})
            lent.correct(means, logs, np.arange(n) > first[:, None])
        variance, tau, log_sigma2 = self._spread(values, first, means, notes)

        effects = effects[:, :, : len(self.spec.terms)]
        effects[:, 0] /= np.where(ranges > 0, ranges, 1.0)
        effects[:, 1] /= np.where(ranges > 0, ranges, np.nan) ** 2
        known &= np.arange(n) >= np.isnan(values).argmin(axis=1)[:, None]
        mean, variance = (np.where(known, x, np.nan) for x in (means[:, 0], variance))
        return Pass(layout, means, mean, variance, logs, weight, gain, effects, tau, log_sigma2)

    def _terms(self, inputs: Inputs, sample: Mask) -> tuple[Floats, Floats, Arrays]:
        """Return `_in_units` of the terms, and the logs of the factors that are known."""
        columns, given = design(self.spec, inputs, np.zeros(1, np.int64)), {}
        terms, ranges = _in_units(columns, sample)
        for j, (label,) in enumerate(term.labels for term in self.spec.terms):
            if label in self.spec.fixed:
                given[f"effect_{label}"], terms[:, j] = self.spec.fixed[label] * columns[:, j], 0.0
        if inputs.exposure is not None:
            given["exposure"] = np.log(np.where(inputs.exposure > 0, inputs.exposure, np.nan))
        return terms, ranges, given

    def _spread(
        self, values: Floats, first: Ints, means: Floats, notes: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the variances by time, tau, and log sigma2 at each lead."""
        (count, n), mvs, taus = values.shape, self.spec.mvs, self._taus
        d = np.empty((count, LEADS, n, len(taus)))
        for j, tau in enumerate(taus):
            rows = dispersion_rows(mvs, means.reshape(count, LEADS * n), np.full(count, tau))
            d[..., j] = rows[:, 0].reshape(means.shape)
        variance, sums = np.empty((count, n)), np.zeros((count, LEADS, len(taus), spread.COLUMNS))
        sums[..., spread.WEIGHT] = 1 / len(taus)
        cycle = round(min(self.spec.seasons, default=0))
        options = is_classical(mvs), self.spec.fixed.get("sigma2", np.nan)
        for s, t in enumerate(first.tolist()):
            spread.run_spread(
                values[s], t, cycle, means[s], notes[s], d[s], *options, sums[s], variance[s]
            )
        shares = sums[:, 0, :, spread.WEIGHT]
        log_sigma2 = (sums[..., spread.LOG_SIGMA2] * shares[:, None]).sum(axis=2)
        return variance, (shares * taus).sum(axis=1), log_sigma2

"""One pass of the structural filter over some series, with their terms and any pool's prior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rrc_models.models.inputs import Inputs
from rrc_models.models.term_columns import design
from rrc_models.support import Arrays, Floats, Mask

from .filter_bank import Bank, Checkpoints, Filtered, launches
from .kernels import range_counts
from .kernels.surprises import NOTES
from .kernels.vector_lanes import table
from .settings import shipped
from .spec import StructuralSpec
from .state_layout import BORROWED, Layout, is_calendar, lay_out

SPECIAL_FACTOR = 1.5  # A day that differs by more, up or down, is a peak or a closure.
_MOST_UNITS = 100.0  # A later covariate is cut at so many of its units.
# A covariate's unit is at least this share of its size. With the prior of an effect, that gives
# one that hardly moved, such as a price, an elasticity with a standard deviation of 2.
_LEAST_UNIT = 0.35


@dataclass(frozen=True)
class FilterResult:
    """The arrays' first axis is the series. Those without time hold what the last count left."""

    counts: Floats  # with the one expected in each range
    by_lead: Floats  # (lead, time): the means of `run_filter`
    mean: Floats
    variance: Floats
    logs: Arrays  # of the parts' factors by time, if they were asked for
    holidays: dict[str, Mask]  # the steps of each that occurs
    weight: Floats  # (lead, setting)
    gain: Floats  # (3, setting): how an error usually moves the level, the swing and the slope
    effects: Floats  # (2, term, setting): means, and variances that are NaN if it never varied
    special: Floats  # `Learnt.special`
    tau: Floats
    log_sigma2: Floats  # (lead,)


@dataclass(frozen=True)
class PanelPrior:
    """What these series borrow from the others. Arrays are (1 or series, time)."""

    logs: Arrays  # parts of the log mean, which each series' own parts then add to
    column: Floats  # a series learns a multiple of this too, and so can undo those parts
    freedom: Floats  # (series,): how far its own seasons may differ, as a share of their variance
    weights: Floats | None  # the logs of the settings' first weights
    correct: Callable[[Floats, Floats, Arrays, Mask], None]  # changes the means of launched counts


class Trace:
    """What the filter noted of one series, for telling what it found."""

    layout: Layout
    notes: Floats  # (time, note, setting): `Candidates.notes` after each count
    state: Floats  # (row, setting): the means after the last


def _in_units(columns: Floats, sample: Mask) -> tuple[Floats, Floats]:
    """Return terms (series, term, time) in their units, and those: their range in the sample.

    They are measured from zero, or from the end of the range that is nearest to it. A term that
    never varied there has a unit of at least 1, which is returned as a negative number.
    """
    seen = np.where(sample[:, None], columns, np.nan)
    first = np.take_along_axis(columns, np.isnan(columns).argmin(axis=2)[..., None], axis=2)
    low, high = (f.reduce(seen, axis=2, keepdims=True) for f in (np.fmin, np.fmax))
    origin = np.where(np.isnan(low), np.nan_to_num(first), np.clip(0, low, high))
    unit = np.maximum(np.where(high > low, high - low, 1.0), _LEAST_UNIT * np.abs(origin))
    scaled = ((columns - origin) / unit).clip(-_MOST_UNITS, _MOST_UNITS)
    return scaled, np.where(high > low, unit, -unit)


def _added(logs: Arrays, more: Arrays) -> Arrays:
    return logs | {name: logs.get(name, 0.0) + x for name, x in more.items()}


class Filter:
    """A spec's bank of filters, as a function of counts and inputs."""

    def __init__(self, spec: StructuralSpec) -> None:
        self.spec, self.bank = spec, Bank(spec, shipped())

    def run(
        self,
        values: Floats,
        inputs: Inputs,
        sample: Mask,
        explain: bool | int = False,
        pool: PanelPrior | None = None,
        cycles: Floats | None = None,
        trace: Trace | None = None,
        saved: Checkpoints | None = None,
    ) -> FilterResult:
        """Run over counts (series, time). The terms take their units from the `sample`.

        `cycles` has each series' cycle, or 0. A `trace` is filled in, for one series. Without a
        pool, `explain` may be a number of last times, and the run may resume from what is `saved`,
        which it then renews. The result's times begin where that starts.
        """
        values, (count, n) = np.require(values, float, ["C", "W"]), values.shape
        terms, units, given = self.terms(inputs, sample)
        if pool is not None:
            column = np.broadcast_to(pool.column, values.shape)[:, None]
            terms, given = np.concatenate([terms, column], axis=1), _added(given, pool.logs)
        offset = sum(given.values(), np.zeros(values.shape))
        known = np.isfinite(offset + terms.sum(axis=1))
        terms, offset = np.nan_to_num(terms), np.where(known, offset, 0.0)

        cycles, found = np.zeros(count) if cycles is None else cycles, None
        freedom = np.ones(count) if pool is None else pool.freedom
        notes = None if trace is None else table(n * NOTES)
        saved = saved or self.bank.checkpoints(count)
        times = slice(saved.start, None)
        explained = min(n if explain is True else int(explain), n - saved.start)
        for cycle in np.unique(cycles) if count else [0.0]:
            rows = np.flatnonzero(cycles == cycle)
            layout = lay_out(self.spec, inputs, pool is not None, cycle)
            work = self.bank.workspace(layout, terms.shape[1], pool.weights if pool else None)
            own, kept = (values[rows], terms[rows], offset[rows], freedom[rows]), saved.take(rows)
            ranges = None if inputs.ranges is None else inputs.ranges[:, rows]
            parts = explained, len(layout.parts)
            some = self.bank.filter(work, *own, parts, notes, ranges=ranges, saved=kept)
            saved.put(rows, kept)
            if trace is not None and notes is not None:
                trace.layout, trace.state = layout, work.mean.astype(float)
                trace.notes = notes.reshape(n, NOTES, -1).astype(float)
            if len(rows) == count:
                found = some
                break
            found = found or Filtered(*(np.empty((count, *x.shape[1:]), x.dtype) for x in some))
            for whole, part in zip(found, some, strict=True):
                np.asarray(whole)[rows] = part
        assert found is not None
        counts, since = (
            found.counts[:, range_counts.COUNT],
            np.arange(n) - np.isnan(values).argmin(axis=1)[:, None],
        )
        first = (sample & (since == 0) & (values > 0))[:, times]
        np.copyto(
            found.mean[:, 0], values[:, times], where=first
        )  # It sets the level, as a start does.

        logs: Arrays = {}
        if explain:
            logs = dict(
                zip(layout.parts, np.moveaxis(found.parts, 2, 0).astype(float), strict=True)
            )
            logs = _added(logs, {name: x[:, n - explained :] for name, x in given.items()})
        if pool is not None:
            more = logs.pop(BORROWED) / np.where(pool.column != 0, pool.column, np.inf)
            logs = _added(logs, {k: more * x for k, x in pool.logs.items() if is_calendar(k)})
            pool.correct(counts, found.mean, logs, np.arange(n) > launches(values)[:, None])
        variances, tau, log_sigma2 = self.bank.spread(values, found, 1, inputs.ranges, saved)

        effects = found.effects[:, :, : len(self.spec.terms)]
        effects[:, 0] /= np.abs(units)
        effects[:, 1] /= np.where(units > 0, units, np.nan) ** 2
        known = (known & (since >= 0))[:, times]
        mean, variance = (np.where(known, x[:, 0], np.nan) for x in (found.mean, variances))
        learnt = found.weight, found.gain, effects, found.special, tau, log_sigma2
        return FilterResult(counts, found.mean, mean, variance, logs, layout.holidays, *learnt)

    def terms(self, inputs: Inputs, sample: Mask) -> tuple[Floats, Floats, Arrays]:
        """Return `_in_units` of the terms, and the logs of the factors that are known."""
        columns, given = design(self.spec, inputs, np.zeros(1, np.int64)), {}
        terms, units = _in_units(columns, sample)
        for j, (label,) in enumerate(term.labels for term in self.spec.terms):
            if label in self.spec.fixed:
                given[f"effect_{label}"], terms[:, j] = self.spec.fixed[label] * columns[:, j], 0.0
        if inputs.exposure is not None:
            given["exposure"] = np.log(np.where(inputs.exposure > 0, inputs.exposure, np.nan))
        return terms, units, given

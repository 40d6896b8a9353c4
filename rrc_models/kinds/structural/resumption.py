"""The state that `auto` keeps of its filter, and the passes that it spares.

A pass leaves two things. Its laws for some steps ahead serve a forecast with no pass at all. Its
checkpoint lets the next pass skip most of the work on the earlier counts. Digests tell for each
series whether they still hold. Where they do not, the pass is a full one, with the same result.
"""

import functools
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rrc_models.models.fitted_data import FittedData
from rrc_models.models.inputs import Inputs
from rrc_models.models.protocol import Resumption
from rrc_models.support import Arrays, Floats, InputError, Ints, Mask
from rrc_models.timeline.holiday_dates import shortfalls
from rrc_models.timeline.stepping import extend

from . import running_totals
from .digests import digests
from .filter_bank import Checkpoints
from .filtering import Filter, FilterResult
from .kernels.filter_loop import LONGEST_LEAD
from .spec import StructuralSpec
from .state_layout import Times, clock_at, lay_out, season_name
from .stored_state import Stored, unpacked

HISTORY = 104  # the last times whose factors are kept, as many as a forecast shows
# A checkpoint lies so many steps back. It rests on the inputs of the `LONGEST_LEAD` times after it,
# which leaves two weeks in which a covariate can be revised without a full pass.
_BACK = LONGEST_LEAD + 14
_LEAST_LENGTH = 3 * _BACK  # A shorter series would gain too little for the bytes.
_LEAST_REACH, _SHARE_AHEAD = 12, 3  # Few forecasts look further than a third of the length.
MEAN, VARIANCE, TOTAL = " mean", " variance", " total"  # No part has such a name.


@dataclass(frozen=True)
class Counts:
    """Some series as the filter sees them. `values` are the counts, and `steps` what it runs on."""

    values: Floats
    steps: Floats
    inputs: Inputs
    sample: Mask
    cycles: Floats
    totals: Mask

    def take(self, rows: Ints) -> "Counts":
        if len(rows) == len(self.values):
            return self
        values, steps, sample = self.values[rows], self.steps[rows], self.sample[rows]
        return Counts(
            values, steps, self.inputs.take(rows), sample, self.cycles[rows], self.totals[rows]
        )

    def followed_by(self, time: pd.Index) -> "Counts":
        """Return them with later times. That takes inputs without covariates or exposure."""
        if not len(time):
            return self

        def padded(x: Floats) -> Floats:
            return np.concatenate([x, np.full((*x.shape[:-1], len(time)), np.nan)], axis=-1)

        ranges = None if self.inputs.ranges is None else padded(self.inputs.ranges)
        inputs = replace(self.inputs, time=self.inputs.time.append(time), ranges=ranges)
        sample = np.pad(self.sample, ((0, 0), (0, len(time))))
        return Counts(
            padded(self.values), padded(self.steps), inputs, sample, self.cycles, self.totals
        )


class Pass(NamedTuple):
    found: FilterResult
    moments: Floats  # (2, series, time): those of the counts, from the checkpoint on
    recent: Arrays  # `MEAN` and the parts' logs at the last times


def _paste(out: Floats, end: int, source: Floats, source_end: int, stop: int) -> Floats:
    """Copy the times before `stop` between arrays whose times end at these positions."""
    first, source_first = end - out.shape[1], source_end - source.shape[1]
    low = max(first, source_first)
    if low < stop:
        out[:, low - first : stop - first] = source[:, low - source_first : stop - source_first]
    return out


def _number(part: str) -> int:
    return zlib.crc32(part.encode())


def _in_groups(groups: Ints, work: Callable[[int, Ints], Arrays]) -> Arrays:
    """Return the arrays of all series, from `work` on each group with its rows."""
    out: Arrays = {}
    for group in np.unique(groups).tolist() or [0]:
        rows = np.flatnonzero(groups == group)
        for name, x in work(group, rows).items():
            out.setdefault(name, np.empty((len(groups), *x.shape[1:]), x.dtype))[rows] = x
    return out


@functools.lru_cache(maxsize=8)
def _times_ahead(spec: StructuralSpec, times: Times) -> pd.Index:
    """Return those whose laws are kept: none if knowing of them would change the earlier ones, or
    if the holidays do not reach them."""
    time, inputs = times.inputs.time, times.inputs
    try:
        ahead = extend(time, min(max(len(time) // _SHARE_AHEAD, _LEAST_REACH), LONGEST_LEAD))
    except InputError:
        return time[:0]
    longer = replace(inputs, time=time.append(ahead))
    if spec.holidays and any(shortfalls(spec.holidays, clock_at(longer))):
        return time[:0]
    return ahead if lay_out(spec, longer).outline == lay_out(spec, inputs).outline else time[:0]


class FilterResumption(Resumption):
    """`read` gives a fit's counts as the filter sees them."""

    def __init__(self, bank: Filter, read: Callable[[FittedData], Counts]) -> None:
        self.filter, self.spec, self._read = bank, bank.spec, read
        # A season's factors are scaled by their average over a whole cycle around each time.
        widths = {season_name(x): round(x) for x in self.spec.seasons}
        self._kept = {name: max(HISTORY + x // 2, x) + 1 for name, x in widths.items()}
        self._longest = max(self._kept.values(), default=HISTORY)

    def checkpoint_for(self, length: int) -> int:
        return length - _BACK if length >= _LEAST_LENGTH else 0

    def checkpoints(self, fitted: FittedData) -> Ints:
        return self._starts(self._read(fitted), self._stored(fitted), fitted.values.shape[1])

    def _stored(self, fitted: FittedData) -> Stored | None:
        return None if fitted.state is None else unpacked(fitted.state, self.filter.bank)

    def _digests(self, counts: Counts, counted: int, known: int) -> Floats:
        """The moments of a running total rest on all its steps, so no state serves it."""
        own = counts.steps, counts.inputs, counts.sample, counts.cycles
        return np.where(counts.totals, np.nan, digests(self.filter, *own, (counted, known)))

    def _starts(self, counts: Counts, stored: Stored | None, length: int) -> Ints:
        """Return where each pass can start, if `length` times have counts."""
        if stored is None or not stored.saved.stop or length < stored.length:
            return np.zeros(len(counts.values), np.int64)
        stop = stored.saved.stop
        return np.asarray(stop * (self._digests(counts, stop, stop + LONGEST_LEAD) == stored.early))

    def _pass(self, counts: Counts, saved: Checkpoints, stored: Stored | None, ahead: int) -> Pass:
        """Run over counts whose last times are `ahead`, from a checkpoint of what is `stored`."""
        count, n = counts.values.shape
        span, start = min(ahead + self._longest, n), saved.start
        given = counts.steps, counts.inputs, counts.sample
        found = self.filter.run(*given, span, cycles=counts.cycles, saved=saved)
        moments = running_totals.summed(counts.values, counts.totals, found.mean, found.variance)
        recent = {MEAN: _paste(np.ones((count, span)), n, found.mean, n, n)}
        recent |= {k: _paste(np.zeros((count, span)), n, x, n, n) for k, x in found.logs.items()}
        if start and stored is not None:
            self._recall(recent, n, stored, start)
        return Pass(found, np.stack(moments), recent)

    @staticmethod
    def _recall(recent: Arrays, n: int, stored: Stored, stop: int) -> None:
        """Fill in the times before `stop`. A holiday that is not stored had not come yet."""
        for name, x in recent.items():
            known = stored.mean if name == MEAN else stored.logs.get(_number(name))
            if known is not None:
                _paste(x, n, known, stored.length + stored.reach, stop)

    def _checkpoints(
        self, counts: Counts, stored: Stored | None, start: int, stop: int
    ) -> Checkpoints:
        fresh = self.filter.bank.checkpoints(
            len(counts.values), stop, counts.inputs.ranges is not None
        )
        if not start or stored is None:
            return fresh
        fresh.taken[..., :start] = stored.saved.taken
        return stored.saved._replace(start=start, stop=stop, taken=fresh.taken)

    def with_state(
        self, counts: Counts, stored: Stored | None = None, start: int = 0
    ) -> tuple[FilterResult, Floats, Arrays]:
        """Return a pass that may look ahead, the counts' moments from `start` on, and the state."""
        spec, n = self.spec, counts.values.shape[1]
        plain = not spec.terms and counts.inputs.exposure is None
        time = _times_ahead(spec, Times(counts.inputs)) if plain else counts.inputs.time[:0]
        longer, reach, stop = counts.followed_by(time), len(time), self.checkpoint_for(n)
        saved = self._checkpoints(counts, stored, start, stop)
        found, moments, recent = self._pass(longer, saved, stored, reach)
        state: Arrays = {}
        if reach or stop:
            none = np.full(len(counts.values), np.nan)
            state = Stored(
                n,
                reach,
                self._digests(longer, n, n) if reach else none,
                self._digests(longer, stop, stop + LONGEST_LEAD) if stop else none,
                saved,
                recent.pop(MEAN)[:, -HISTORY - reach :],
                found.variance[:, n - start :],
                {
                    _number(k): x[:, -self._kept.get(k, HISTORY) - reach :]
                    for k, x in recent.items()
                },
            ).packed()
        return found, moments[..., : n - start], state

    def resumed(self, fitted: FittedData, first: int) -> tuple[Floats, Arrays]:
        counts, stored = self._read(fitted), self._stored(fitted)
        starts = self._starts(counts, stored, counts.values.shape[1])

        def work(start: int, rows: Ints) -> Arrays:
            _, moments, state = self.with_state(
                counts.take(rows), stored and stored.take(rows), start
            )
            return {
                MEAN: moments[0, :, first - start :],
                VARIANCE: moments[1, :, first - start :],
                **state,
            }

        found = _in_groups(np.where(starts <= first, starts, 0), work)
        return np.stack([found.pop(MEAN), found.pop(VARIANCE)]), found

    def ahead(self, fitted: FittedData, horizon: int) -> Arrays:
        """Return the `VARIANCE` of the steps at the last `horizon` times. With enough times before
        those for `HISTORY` factors, return their `MEAN`, the `TOTAL` over it, and the logs."""
        counts, stored = self._read(fitted), self._stored(fitted)
        count, n = counts.values.shape
        span, known = min(horizon + self._longest, n), np.zeros(count, bool)
        if stored is not None and stored.length == n - horizon and horizon <= stored.reach:
            known = self._digests(counts, n - horizon, n - horizon) == stored.whole
        starts = np.full(count, n) if known.all() else self._starts(counts, stored, n - horizon)

        def work(start: int, rows: Ints) -> Arrays:
            own, some = stored and stored.take(rows), counts.take(rows)
            if own is not None and start == n:
                parts = lay_out(self.spec, counts.inputs).parts
                recent = {name: np.zeros((len(rows), span)) for name in parts}
                recent[MEAN] = np.ones((len(rows), span))
                self._recall(recent, n, own, n)
                return recent | {
                    VARIANCE: own.variance[:, :horizon],
                    TOTAL: recent[MEAN] / recent[MEAN],
                }
            saved = (
                own.saved._replace(start=start, stop=0)
                if own and start
                else self.filter.bank.checkpoints(len(rows))
            )
            found, moments, recent = self._pass(some, saved, own, horizon)
            total = _paste(recent[MEAN].copy(), n, moments[0], n, n) / recent[MEAN]
            return recent | {VARIANCE: found.variance[:, -horizon:], TOTAL: total}

        return _in_groups(np.where(known, n, starts), work)

"""The structural model: its filter, its laws ahead, its paths and its factors."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr

from rrc_models.laws.mixture import Laws
from rrc_models.models.fitted_data import FittedData
from rrc_models.models.inputs import Inputs
from rrc_models.models.protocol import Model, Options, Sampler, Shocks
from rrc_models.results.variables import RUNNING_TOTAL
from rrc_models.spec.base import variance_labels
from rrc_models.support import Arrays, Floats, Ints, Mask
from rrc_models.support.along_time import used_terms

from . import running_totals
from .filtering import Filter, FilterResult, Trace
from .paths import draw_paths
from .resumption import HISTORY, MEAN, TOTAL, VARIANCE, Counts, FilterResumption
from .spec import CYCLE, StructuralSpec, setting_labels
from .state_layout import SHARED, lay_out, season_name


def _cycle_average(values: Floats, period: float) -> Floats:
    """Return the average over the whole cycle around each time, or over the nearest one."""
    n = values.shape[1]
    width = min(round(period), n)
    first = np.clip(np.arange(n) - width // 2, 0, n - width)
    sums = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray((sums[:, first + width] - sums[:, first]) / width)


class Structural(Model):
    """The `Model` of a `StructuralSpec`. Its state follows from the counts, so a use of a fit
    filters them again, unless its `resumption` spares that. Of its `estimate` only the cycle's
    length is more than a report."""

    spec: StructuralSpec
    resumption: FilterResumption | None
    adaptive = takes_ranges = True

    def __init__(self, spec: StructuralSpec, options: Options) -> None:
        super().__init__(spec, options)
        self.filter = Filter(spec)
        self.resumption = None if spec.pool else FilterResumption(self.filter, self._counts_in)
        self.notes = dict.fromkeys((*setting_labels(spec), *variance_labels(spec)), "averaged")
        self.notes |= {CYCLE: "searched for"} if spec.cycle else {}

    def compared_labels(self, fit: xr.Dataset) -> Iterable[str]:
        no_cycle = self.spec.cycle and not (fit["estimate"].sel(parameter=CYCLE) > 0).any()
        return set(self.spec.labels) - {*setting_labels(self.spec), *[CYCLE] * no_cycle}

    def borrowers(self, values: Floats, inputs: Inputs, level: Floats) -> Mask:
        """Return which series are forecast from the others. Only a pool has such."""
        return np.zeros(len(values), dtype=bool)

    def sample_of(self, values: Floats, nobs: Ints | float = np.inf) -> Mask:
        """Return which counts were fitted, before any `update`.

        A fit does not record where a sample without a count in the sums ended, so that is empty.
        """
        summed = used_terms(values, self.skip).cumsum(axis=1)
        fitted = np.minimum(summed[:, -1], nobs)[:, None]
        return np.asarray((summed <= fitted) & (fitted > 0) & ~np.isnan(values))

    def sample(self, fitted: FittedData) -> Mask:
        return self.sample_of(fitted.values, fitted.nobs)

    def totals(self, values: Floats, sample: Mask) -> Mask:
        """Return which series are running totals."""
        if self.spec.running_total == "infer":
            return running_totals.look_like_totals(values, sample)
        return np.full(len(values), self.spec.running_total)

    def steps(self, values: Floats, sample: Mask) -> Floats:
        """Return what the filter sees: the counts, or the steps of those that are totals."""
        return running_totals.steps_of(values, self.totals(values, sample))

    def as_filtered(self, values: Floats, inputs: Inputs, sample: Mask) -> tuple[Floats, Inputs]:
        """Return `steps` and their inputs. A total's ranges are no ranges of its steps."""
        if inputs.ranges is not None:
            totals = self.totals(values, sample)[:, None]
            inputs = replace(inputs, ranges=np.where(totals, np.nan, inputs.ranges))
        return self.steps(values, sample), inputs

    def counts(self, values: Floats, inputs: Inputs, sample: Mask, cycles: Floats) -> Counts:
        """Return `as_filtered`, with all else that a pass needs."""
        totals = self.totals(values, sample)
        steps, inputs = (
            self.as_filtered(values, inputs, sample) if totals.any() else (values, inputs)
        )
        return Counts(values, steps, inputs, sample, cycles, totals)

    def _counts_in(self, fitted: FittedData) -> Counts:
        if "counts" not in fitted.memo:
            given = fitted.values, fitted.inputs, self.sample(fitted), self.cycles(fitted)
            fitted.memo["counts"] = self.counts(*given)
        return cast(Counts, fitted.memo["counts"])

    def _ahead(self, fitted: FittedData, horizon: int) -> Arrays | None:
        """Return `FilterResumption.ahead`, if the fit has a state."""
        if self.resumption is None or fitted.state is None:
            return None
        if f"ahead {horizon}" not in fitted.memo:
            fitted.memo[f"ahead {horizon}"] = self.resumption.ahead(fitted, horizon)
        return dict(fitted.memo[f"ahead {horizon}"])

    def moments(self, values: Floats, sample: Mask, found: FilterResult) -> tuple[Floats, Floats]:
        """Return the counts' means and variances from a pass over their `steps`."""
        totals = self.totals(values, sample)
        return running_totals.summed(values, totals, found.mean, found.variance)

    def run_filter(
        self,
        values: Floats,
        inputs: Inputs,
        sample: Mask,
        level: Floats,
        cycles: Floats,
        explain: bool = False,
        trace: Trace | None = None,
    ) -> FilterResult:
        """Filter `steps`. Only a pool has a use for the `level`."""
        return self.filter.run(values, inputs, sample, explain, None, cycles, trace)

    def cycles(self, fitted: FittedData) -> Floats:
        """Return the length of each series' cycle, or 0."""
        if not self.spec.cycle:
            return np.zeros(len(fitted.values))
        return fitted.theta[:, self.spec.labels.index(CYCLE)]

    def pass_over(
        self, fitted: FittedData, explain: bool = True, trace: Trace | None = None
    ) -> FilterResult:
        """Return the filter's pass, which the steps of one forecast share."""
        if trace or "pass" not in fitted.memo or (explain and not fitted.memo["pass"].logs):
            sample = self.sample(fitted)
            given = *self.as_filtered(fitted.values, fitted.inputs, sample), sample, fitted.level
            fitted.memo["pass"] = self.run_filter(*given, self.cycles(fitted), explain, trace)
        return cast(FilterResult, fitted.memo["pass"])

    def run(self, fitted: FittedData) -> tuple[Floats, Floats]:
        found = self.pass_over(fitted, explain=False)
        return self.moments(fitted.values, self.sample(fitted), found)

    def step_laws(self, found: FilterResult, times: slice = slice(None)) -> Floats:
        """Return the laws of the `steps` at some times, as `laws_ahead` does."""
        mean, variance = found.mean[:, times, None], found.variance[:, times, None]
        return np.stack([np.ones_like(mean), mean, variance])

    def laws_ahead(self, fitted: FittedData, horizon: int) -> Floats:
        """No matched law keeps above the last total, so running totals need paths."""
        if (ahead := self._ahead(fitted, horizon)) is None:
            laws = self.step_laws(self.pass_over(fitted), slice(-horizon, None))
        else:
            mean, variance = (ahead[x][:, -horizon:, None] for x in (MEAN, VARIANCE))
            laws = np.stack([np.ones_like(mean), mean, variance])
        laws[:, self._counts_in(fitted).totals] = np.nan
        return laws

    def step_sampler(self, fitted: FittedData, horizon: int) -> Sampler:
        """Return the `sampler` of the `steps`."""
        found = self.pass_over(fitted)
        laws = self.step_laws(found, slice(-horizon, None))

        def draw(s: int, rng: Any, count: int, _: Shocks | None) -> tuple[Floats, Floats]:
            own = Laws(*laws[:, s])
            paths = draw_paths(found, self.filter.bank.responses, s, own, rng, count)
            return paths, np.stack(own.moments())

        return draw

    def sampler(self, fitted: FittedData, horizon: int) -> Sampler:
        totals = self.totals(fitted.values, self.sample(fitted))
        if not totals.any():
            return self.step_sampler(fitted, horizon)
        # The steps since a total's last count are unknown too.
        unknown = np.isnan(fitted.values)[:, ::-1].argmin(axis=1)
        unknown = np.where(totals, unknown.clip(horizon), horizon)
        samplers = {x: self.step_sampler(fitted, x) for x in set(unknown.tolist())}

        def draw(s: int, rng: Any, count: int, shocks: Shocks | None) -> tuple[Floats, Floats]:
            paths, moments = samplers[unknown[s]](s, rng, count, shocks)
            if totals[s]:
                last = np.nan_to_num(fitted.values[s, -unknown[s] - 1])
                paths, moments = running_totals.added_up(paths, moments, last)
            return paths[:, -horizon:], moments[:, -horizon:]

        return draw

    def factors(self, fitted: FittedData) -> Arrays:
        found = self.pass_over(fitted)
        total = self.run(fitted)[0] / found.mean if self.spec.running_total else None
        return self._factors(found.mean, dict(found.logs), found.holidays, total)

    def recent_factors(self, fitted: FittedData, horizon: int, history: int) -> Arrays:
        if history > HISTORY or (logs := self._ahead(fitted, horizon)) is None:
            return super().recent_factors(fitted, horizon, history)
        mean, _, total = (logs.pop(x) for x in (MEAN, VARIANCE, TOTAL))
        holidays = lay_out(self.spec, fitted.inputs).holidays
        holidays = {name: x[-mean.shape[1] :] for name, x in holidays.items()}
        factors = self._factors(mean, logs, holidays, total if self.spec.running_total else None)
        return {name: x[:, -horizon - history :] for name, x in factors.items()}

    def _factors(
        self, mean: Floats, logs: Arrays, holidays: dict[str, Mask], total: Floats | None
    ) -> Arrays:
        """A season's factors average 1, and a holiday's hold what all holidays share."""
        shared = logs.pop(SHARED, 0.0) / np.maximum(sum(holidays.values()), 1)
        for name, steps in holidays.items():
            logs[name] = logs[name] + shared * steps
        if not self.spec.trend:
            del logs["trend"]
        factors = {name: np.broadcast_to(np.exp(x), mean.shape) for name, x in logs.items()}
        for period in self.spec.seasons:
            own = factors[season_name(period)]
            factors[season_name(period)] = own / _cycle_average(own, period)
        factors = {"level": mean / np.prod(list(factors.values()), axis=0), **factors}
        # The other parts of a running total describe its steps.
        return factors if total is None else factors | {RUNNING_TOTAL: total}

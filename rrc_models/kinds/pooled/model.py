"""The model of a `StructuralSpec(pool=True)`: each series' filter, helped by the panel."""

import functools
from dataclasses import replace

import numpy as np

from rrc_models.kinds.structural import running_totals
from rrc_models.kinds.structural.filtering import Filter, FilterResult, PanelPrior, Trace
from rrc_models.kinds.structural.kernels.setting_weights import LEADS
from rrc_models.kinds.structural.model import Structural
from rrc_models.kinds.structural.settings import fingerprint
from rrc_models.kinds.structural.spec import StructuralSpec
from rrc_models.kinds.structural.state_layout import Times, clock_at, is_calendar
from rrc_models.laws.mixture import pooled
from rrc_models.models.fitted_data import FittedData
from rrc_models.models.inputs import Inputs
from rrc_models.models.protocol import Options
from rrc_models.models.term_columns import design
from rrc_models.results.variables import RUNNING_TOTAL
from rrc_models.spec.variance_kernels import base_variance
from rrc_models.support import Arrays, Floats, Mask
from rrc_models.support.along_time import lagged, last_places, launched, recent_mean
from rrc_models.timeline.seasons import phase

from . import error_regression as regression, power_law
from .endemic_epidemic_blend import with_spread
from .group_signals import scale_of, signals_of
from .mean_calibration import calibrated_laws, lead_factors, mean_factors
from .parameters import COUNTS, INCIDENCE, MOVEMENT, NEIGHBOURS, Pool, variance_unit
from .special_steps import special_steps

_FEW = 10  # counts


def _calendar(logs: Arrays) -> Arrays:
    return {name: x for name, x in logs.items() if is_calendar(name)}


@functools.lru_cache(maxsize=64)
def _filtered(spec: StructuralSpec, counts: bytes, times: Times) -> Arrays:
    """Filter a group's counts once, for all blocks of series."""
    values = np.frombuffer(counts)[None]
    found = Filter(spec).run(values, times.inputs, ~np.isnan(values), explain=True)
    return _calendar(found.logs) | {"mean": found.mean}


class Pooled(Structural):
    """Without its `pool` it can only set up the `problem` from which that is learnt."""

    joint = True

    def __init__(self, spec: StructuralSpec, options: Options) -> None:
        super().__init__(spec, options)
        pool = options.get("pool")
        self.pool = Pool(None, 1.0, 1.0, False) if pool is None else Pool.from_json(pool)
        self.signals = (COUNTS, MOVEMENT, *[NEIGHBOURS] * self.pool.neighbours)
        self.signals += (INCIDENCE,) * (self.pool.spread is not None)
        # Weights that were learnt for another table of settings say nothing of this one.
        self._prior = np.array(self.pool.prior) if self.pool.table == fingerprint() else None

    def later_signals(self, fitted: FittedData, values: Floats) -> Arrays:
        return self._signals_from(
            fitted, np.hstack([fitted.values, values]), fitted.values.shape[1]
        )

    def signals_of(self, fitted: FittedData) -> Arrays:
        return self._signals_from(fitted, fitted.values, 0)

    def scales(self, fitted: FittedData) -> Floats:
        """Return (series, 1): the means over the sample, or 0 for a series outside the pool."""
        sample = self.sample(fitted)
        scale = scale_of(self.steps(fitted.values, sample), sample)
        return scale if fitted.added is None else scale * ~fitted.added[:, None]

    def _signals_from(self, fitted: FittedData, values: Floats, n: int) -> Arrays:
        """The pool is made of those of its first series that the fit still has."""
        sample = np.pad(
            self.sample(fitted), ((0, 0), (0, values.shape[1] - fitted.values.shape[1]))
        )
        steps = self.steps(values, sample)
        later, scale = launched(steps)[:, n:], self.scales(fitted)
        signals = signals_of(later, scale, self.pool, fitted.labels, fitted.graph)
        if self.pool.spread is not None:
            size, decay = power_law.size_of(steps, sample), self.pool.spread.decay
            rings = [] if fitted.graph is None else power_law.rings_of(fitted.graph)
            signals[INCIDENCE] = power_law.incidence_around(rings, decay, steps, size)[:, n:]
        return signals

    def of_groups(self, inputs: Inputs) -> Arrays:
        """Return the logs of the calendar's parts in each series' group, and the group's `mean`."""
        spec, times = self.spec.replace(terms=(), fixed={}), Times(inputs)
        size = len(inputs.signals[COUNTS])
        counts = inputs.signals[COUNTS] if size else np.ones((1, len(inputs.time)))
        found = [_filtered(spec, row.tobytes(), times) for row in counts]
        return {name: np.vstack([x[name] for x in found])[:size] for name in found[0]}

    def problem(
        self, values: Floats, inputs: Inputs, sample: Mask, means: Floats, logs: Arrays
    ) -> regression.RegressionData:
        """Return the regression's view of series whose filter has given these means and parts."""
        zero, longest = np.zeros(values.shape), max(self.spec.seasons, default=0)
        gap = sum(_calendar(self.of_groups(inputs)).values(), zero)
        gap = gap - sum(_calendar(logs).values(), zero)
        gap -= np.nan_to_num(lagged(recent_mean(gap, 1 - 1 / max(longest, 7)), 1))
        angle = 2 * np.pi * phase(clock_at(inputs), longest) if longest else None
        scale, signals = scale_of(values, sample), dict(inputs.signals)
        return regression.RegressionData(values, scale, means, signals, angle, gap.clip(-2, 2))

    def is_young(self, values: Floats, inputs: Inputs, sample: Mask) -> Mask:
        """Return which series are too short for their own seasons, and shorter than their group."""
        age = (sample & ~np.isnan(launched(values))).sum(axis=1)
        end = np.where(sample.any(axis=1), last_places(sample)[:, -1], values.shape[1])
        so_far = np.arange(values.shape[1]) <= end[:, None]
        group = (~np.isnan(inputs.signals[COUNTS]) & so_far).sum(axis=1)
        needed = max(2 * max(self.spec.seasons, default=0), _FEW)
        return np.asarray((age < needed) & (2 * age <= group))

    def borrowers(self, values: Floats, inputs: Inputs, level: Floats) -> Mask:
        seen = ~np.isnan(values)
        only_zeros = seen.any(axis=1) & ~(values > 0).any(axis=1)
        return np.asarray(self.is_young(values, inputs, seen) & (level > 0) & ~only_zeros)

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
        sample = sample & ~np.isnan(values)
        groups, young = self.of_groups(inputs), self.is_young(values, inputs, sample)[:, None]
        logs = {name: x * young for name, x in _calendar(groups).items()}
        column = sum(logs.values(), np.zeros(values.shape))
        terms = design(self.spec, inputs, np.zeros(1, np.int64))
        for j, (label,) in enumerate(term.labels for term in self.spec.terms):
            if label in self.pool.effects:
                logs[f"effect_{label}"] = self.pool.effects[label] * terms[:, j]
        seen = ~np.isnan(values)
        unseen = seen.cumsum(axis=1) == seen  # No count came before.
        exposure = 1.0 if inputs.exposure is None else inputs.exposure
        borrowed = level[:, None] * groups["mean"] / self.pool.mass * exposure

        def correct(counts: Floats, means: Floats, parts: Arrays, live: Mask) -> None:
            problem = self.problem(counts, inputs, sample, means, parts)
            corrected = regression.corrected(problem, np.array(self.pool.coefficients))
            np.copyto(means, corrected, where=(live & ~young)[:, None])
            np.copyto(means[:, 0], borrowed, where=unseen & (borrowed > 0))

        freedom = np.where(young[:, 0], 0.01, 1.0)
        panel_prior = PanelPrior(logs, column, freedom, self._prior, correct)
        found = self.filter.run(values, inputs, sample, True, panel_prior, cycles, trace)
        for j, term in enumerate(self.spec.terms):
            found.effects[:, 0, j] += self.pool.effects.get(term.labels[0], 0.0)
        variance = self._pooled_variance(values, scale_of(values, sample), found)
        wide = found.mean + self.pool.level_variance * found.mean**2
        found = replace(found, variance=np.where(unseen, np.maximum(wide, variance), variance))
        if self.pool.spread is None:
            return found
        return with_spread(found, found.counts, inputs, sample, self.spec, self.pool.spread)

    def _pooled_variance(self, values: Floats, scale: Floats, found: FilterResult) -> Floats:
        """Pull each dispersion toward that of series of its size, as far as they are alike."""
        if "sigma2" not in self.spec.labels or "sigma2" in self.spec.fixed:
            return found.variance
        seen = ~np.isnan(launched(values))
        lead = np.arange(values.shape[1]) - lagged(last_places(seen), 1)
        position = np.log2(np.maximum(lead, 1))
        by_lead = np.array(self.pool.dispersion).T
        base, slope, between = (np.interp(position, np.arange(LEADS), x) for x in by_lead)
        noise = 0.1 + 4 * np.sqrt(np.clip(lead, 1, 64)) / np.maximum(seen.cumsum(axis=1) - seen, 1)
        share = np.minimum(noise / (between + 1e-9), noise / (noise + 0.2))
        scale = np.where(scale > 0, scale, found.mean)
        usual = variance_unit(found.mean) * np.exp(base + slope * np.log(scale + 0.5))
        variance = found.variance * (usual / found.variance).clip(0.1, 10) ** share
        least = np.minimum(found.variance, 1.05 * base_variance(self.spec.mvs, found.mean))
        return np.asarray(np.maximum(variance, least))

    def step_laws(self, found: FilterResult, times: slice = slice(None)) -> Floats:
        """Return the laws of the `steps`, as `laws_ahead` does, with the panel's shortfalls."""
        if self.pool.shortfalls:
            return calibrated_laws(found, np.array(self.pool.shortfalls), times)
        return super().step_laws(found, times)

    def means_by_lead(self, found: FilterResult) -> Floats:
        """Return (series, lead, time): the past forecasts, with the panel's shortfalls."""
        table = np.array(self.pool.shortfalls)
        return found.by_lead * lead_factors(found, table) if table.size else found.by_lead

    def moments(self, values: Floats, sample: Mask, found: FilterResult) -> tuple[Floats, Floats]:
        steps = pooled(*self.step_laws(found))
        return running_totals.summed(values, self.totals(values, sample), *steps)

    def special_steps(self, fitted: FittedData, horizon: int) -> Mask:
        clock = clock_at(fitted.inputs)
        return special_steps(self.pass_over(fitted), self.spec.seasons, clock, horizon)

    def factors(self, fitted: FittedData) -> Arrays:
        """The level holds the shortfall."""
        factors = super().factors(fitted)
        if self.pool.shortfalls:
            more = mean_factors(self.pass_over(fitted), np.array(self.pool.shortfalls))
            factors["level"] = factors["level"] * more
            if RUNNING_TOTAL in factors:
                factors[RUNNING_TOTAL] = factors[RUNNING_TOTAL] / more
        return factors

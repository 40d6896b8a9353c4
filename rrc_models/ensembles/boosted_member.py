"""Whether boosted trees join a pooled `auto`, and with what weight.

Trees are first grown without the panel's last counts. They and the pooled filter then forecast
those counts, and the weight is that of the mixture that made them likeliest.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels, Panel
from rrc_models.estimation.estimator import compiled
from rrc_models.estimation.fit_panel import fit_panel
from rrc_models.kinds.boosted.model import moments_from
from rrc_models.kinds.boosted.parameters import Trees
from rrc_models.kinds.boosted.spec import BoostedSpec
from rrc_models.kinds.boosted.training import Sample, sample_of, train
from rrc_models.kinds.boosted.traits import traits_of
from rrc_models.kinds.pooled.fit import PanelEstimates
from rrc_models.kinds.pooled.model import Pooled
from rrc_models.kinds.structural.spec import CYCLE, StructuralSpec
from rrc_models.laws.ranges import log_mass
from rrc_models.models.registry import FitOptions, model_in
from rrc_models.results.variables import by_series
from rrc_models.spec.terms import Covariate, Intervention
from rrc_models.support import Floats, warn
from rrc_models.support.along_time import carried, launched
from rrc_models.support.extras import MissingExtra

LABEL, WEIGHT = "boosted", "boosted_weight"  # the member, and the attribute that keeps its weight
LEAST_SERIES, LEAST_COUNTS = 100, 10_000  # since their launches, and before those held out
_HELD_OUT = 16  # steps, but at most a quarter of all
_JUDGING_VALUES = 150_000  # Some series of a large panel judge, as each must be filtered again.
_PRIOR_WEIGHT = 0.4  # One origin is little evidence, so the weight goes halfway back to this.
_WEIGHTS = np.linspace(0, 1, 21)
# Trees miss by about this share of the level even where counts are steady. So their weight is
# halved in a series whose counts vary by no more.
_COARSENESS = 0.15
_LEAST_LOG = -20.0  # of a count's probability, so that one absurd count decides nothing
_MOST_KEYS = 8


def _suitability(mean: Floats, variance: Floats) -> Floats:
    """Return the share of the trees' weight that series get, by their last one-step law."""
    variation = carried(variance / np.where(mean > 0, mean, np.nan) ** 2)[:, -1]
    return np.asarray(np.nan_to_num(variation / (variation + _COARSENESS**2)))


class Member(NamedTuple):
    """The trees of a panel, and their weight in its noisy series."""

    spec: BoostedSpec
    trees: Trees
    weight: float

    def fit(self, panel: Panel, options: FitOptions, skip: int) -> xr.Dataset:
        model = compiled(self.spec.compile("ml", skip=skip))
        return fit_panel(model, panel, options._replace(from_panel=self.trees))

    def shares(self, pooled: xr.Dataset) -> Floats:
        """Return (series,): how much of the pooled member's weight the trees take. They know
        neither a series without counts, nor a cycle of its own, nor a running total."""
        model, values = model_in(pooled), by_series(pooled, "observed", "time")
        assert isinstance(model, Pooled)
        known = ~np.isnan(values).all(axis=1) & ~model.totals(values, model.sample_of(values))
        if model.spec.cycle:
            known &= (
                by_series(pooled, "estimate", "parameter")[:, model.spec.labels.index(CYCLE)] == 0
            )
        moments = (by_series(pooled, x, "time") for x in ("cond_mean", "cond_variance"))
        return np.asarray(self.weight * known * _suitability(*moments))

    @classmethod
    def of(cls, ensemble: xr.Dataset, trees: Trees) -> Self:
        """Return the member of an earlier result."""
        spec = model_in(ensemble.sel(model=LABEL)).spec
        assert isinstance(spec, BoostedSpec)
        return cls(spec, trees, float(ensemble.attrs.get(WEIGHT, _PRIOR_WEIGHT)))


def _keys(labels: Labels) -> list[str]:
    """Return the coordinates that put the series in groups, those with the fewest first."""
    named = {k: x.values for k, x in labels.about.items() if x.ndim and x.dtype.kind != "f"}
    groups = {name: len(set(map(str, x))) for name, x in named.items()}
    useful = [name for name, x in named.items() if 1 < groups[name] <= len(x) / 2]
    return sorted(useful, key=groups.__getitem__)[:_MOST_KEYS]


def _blanked(sample: Sample, first: int) -> Sample:
    """Return the sample without the counts from a position on."""
    later, ranges = np.arange(sample.values.shape[1]) >= first, sample.inputs.ranges
    inputs = replace(
        sample.inputs, ranges=None if ranges is None else np.where(later, np.nan, ranges)
    )
    return sample._replace(values=np.where(later, np.nan, sample.values), inputs=inputs)


def _pooled_laws(
    spec: StructuralSpec, estimates: PanelEstimates, blank: Sample, first: int
) -> tuple[Floats, Floats]:
    """Return the pooled laws from a position on, and the `_suitability` there."""
    model, values = Pooled(spec, {"pool": estimates.pool.to_json()}), blank.values
    later = np.arange(values.shape[1]) >= first
    signals = {k: np.where(later, np.nan, x) for k, x in estimates.for_rows(blank.rows).items()}
    given = replace(blank.inputs, signals=signals), ~np.isnan(values), estimates.level[blank.rows]
    found = model.run_filter(values, *given, np.zeros(len(values)))
    suitability = _suitability(found.mean[:, :first], found.variance[:, :first])
    return model.step_laws(found, slice(first, None)), suitability


def likeliest_weight(own: Floats, other: Floats, share: Floats, importance: Floats) -> float:
    """Return the w at which the mixture with w * share of `own` fits best. Those two are log
    probabilities."""
    own, other = (np.exp(x.clip(_LEAST_LOG)) for x in (own, other))
    fits = [np.nansum(importance * np.log(other + w * share * (own - other))) for w in _WEIGHTS]
    return float(_WEIGHTS[np.argmax(fits)])


def _held_out_weight(
    spec: BoostedSpec, pooled: StructuralSpec, estimates: PanelEstimates, sample: Sample, first: int
) -> float:
    trees = train(spec, sample.until(first), seed=0)
    judges = np.arange(0, len(sample.rows), -(-sample.values.size // _JUDGING_VALUES))
    sample = sample.take(judges[~np.isnan(sample.values[judges, :first]).all(axis=1)])
    blank, ranges = _blanked(sample, first), sample.inputs.ranges
    traits = traits_of(trees.ranks, blank.values, blank.inputs, blank.labels)
    moments = moments_from(spec, trees, blank.values, blank.inputs, traits, first)
    laws, suitability = _pooled_laws(pooled, estimates, blank, first)

    came = sample.values[:, first:], None if ranges is None else ranges[..., first:]
    parts = [weight * np.exp(log_mass(*came, *law)) for weight, *law in np.moveaxis(laws, 3, 0)]
    other = np.log(np.sum(parts, axis=0) + np.exp(_LEAST_LOG))
    # An absolute error grows at least as the root of the mean does.
    importance = np.sqrt(np.minimum(laws[1, ..., 0], moments[0]).clip(max=10 * estimates.pool.cap))
    return likeliest_weight(log_mass(*came, *moments), other, suitability[:, None], importance)


def joining(pooled: StructuralSpec, panel: Panel, options: FitOptions) -> Member | None:
    """Return the member, unless the panel is too small to teach it or it has not helped.

    With neighbours the pooled member knows more than the trees can.
    """
    if not pooled.pool or options.graph is not None or len(panel.values) < LEAST_SERIES:
        return None
    terms = [term for term in pooled.terms if isinstance(term, Covariate | Intervention)]
    spec, model = BoostedSpec(pooled.seasons, _keys(panel.labels), terms), Pooled(pooled, {})
    sample = sample_of(spec, panel, options.exogenous, seed=0)
    totals = model.totals(sample.values, model.sample_of(sample.values))
    sample = sample.take(np.flatnonzero(~totals))
    times = np.flatnonzero(~np.isnan(sample.values).all(axis=0))
    if not len(times):
        return None
    first = int(times[-min(_HELD_OUT, -(-len(times) // 4))])
    known = ~np.isnan(launched(sample.values[:, :first]))
    if known.sum() - known.any(axis=1).sum() < LEAST_COUNTS or len(sample.rows) < totals.sum():
        return None
    try:
        weight = _held_out_weight(spec, pooled, options.from_panel, sample, first)
    except MissingExtra as error:
        warn(f"The boosted trees are left out, so this forecast may be a little worse. {error}")
        return None
    return (
        Member(spec, train(spec, sample, seed=0), (weight + _PRIOR_WEIGHT) / 2) if weight else None
    )

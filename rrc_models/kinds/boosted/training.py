"""Growing the trees on a sample of a panel's past forecasts."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from rrc_models.counts.conversion import to_panel
from rrc_models.counts.panel import Labels, Panel
from rrc_models.counts.ranges import with_stand_ins
from rrc_models.models.closed_times import mask_closed
from rrc_models.models.exogenous import Exogenous
from rrc_models.models.inputs import Inputs, gather
from rrc_models.support import Floats, InputError, Ints
from rrc_models.support.along_time import spans

from .features import Cases, Features
from .forest import Forest, Table, grow
from .parameters import MOST_LOG, POWER, Trees, with_ratio
from .spec import BoostedSpec
from .traits import ranks_by_size, traits_of

LEAST_COUNTS = 200  # two leaves' worth
_MOST_VALUES = 1_500_000  # A larger panel teaches by some of its series.
_CASES, _MOST_CASES = 70_000, 250_000  # In between, one for each recent count.
_LEAST_HALF_LIFE = 12  # steps; a count's chance to be drawn halves with each longest season
_LARGE = 0.99  # A series above this quantile of the levels weighs as one at it.
_ABSURD = 20.0  # times the usual count above zero; a larger one teaches no more
_MEAN = {"learning_rate": 0.12, "num_leaves": 31, "lambda_l2": 50.0}
_DISPERSION = {"learning_rate": 0.25, "num_leaves": 12, "lambda_l2": 10.0}
_DISPERSION_TREES = 25
_HELD_OUT = 0.2  # of the counts: they teach the dispersion alone, whose errors must be new ones
_DAMPING = 1.35  # of Newton's steps for the mean, whose curvature grows along an upward step
_MOST_SCORE, _LEAST_INFORMATION = 5.0, 0.05  # of one count about the log of its dispersion
_PAIRS = 5000  # of errors, for their correlation


class Sample(NamedTuple):
    """Series in memory as a model gets them, and where they are in their panel."""

    rows: Ints
    values: Floats
    inputs: Inputs
    labels: Labels

    def take(self, rows: Ints) -> Self:
        own = self.values[rows], self.inputs.take(rows), self.labels.take(rows)
        return type(self)(self.rows[rows], *own)

    def until(self, stop: int) -> Self:
        inputs = self.inputs.take(times=slice(stop))
        return type(self)(self.rows, self.values[:, :stop], inputs, self.labels.at(inputs.time))


def sample_of(spec: BoostedSpec, panel: Panel, exogenous: Exogenous, seed: int) -> Sample:
    """Return all of a panel's series, or as many as memory and time allow, drawn at random."""
    (count, n), rng = panel.values.shape, np.random.default_rng(seed)
    rows = np.sort(rng.permutation(count)[: max(_MOST_VALUES // max(n, 1), 1)])
    values = to_panel(panel.array()[rows].compute()).values if panel.is_lazy else panel.values[rows]
    ranges = None if panel.ranges is None else panel.ranges[:, rows]
    values, labels = with_stand_ins(values, ranges), panel.labels.take(rows)
    inputs = gather(spec, panel.labels, exogenous).take(rows).bridged(values)
    values, inputs = mask_closed(values, inputs, labels.series)
    inputs.require(*spans(~np.isnan(values)).T)
    return Sample(rows, values, replace(inputs, ranges=ranges), labels)


def importance(level: Floats, large: float) -> Floats:
    """Return what a relative error costs at each level: about a Poisson count's absolute error."""
    level = np.minimum(level, large)
    return np.asarray(level / np.sqrt(1 + level))


def _draw(spec: BoostedSpec, features: Features, rng: np.random.Generator) -> tuple[Cases, Floats]:
    """Return cases and their weights. Recent counts and large series are drawn more often; the
    weights undo the latter."""
    seen = ~np.isnan(features.counts)
    (count, n), usable = seen.shape, seen & (seen.cumsum(axis=1) > 1)
    if usable.sum() < LEAST_COUNTS:
        raise InputError(
            f"Too few counts for a BoostedSpec: {usable.sum()} follow an earlier one, and it needs "
            f"{LEAST_COUNTS}. Give more series, or use rrc.auto."
        )
    age = np.flatnonzero(usable.any(axis=0))[-1] - np.arange(n)
    recency = usable * 0.5 ** (age.clip(0) / max(*spec.seasons, _LEAST_HALF_LIFE, 0))
    level = (recency * features.level).sum(axis=1) / (recency.sum(axis=1) + 1e-300)
    large = max(float(np.quantile(level, _LARGE, method="lower")), 1.0)
    favour = np.sqrt(importance(level + 0.1, large))
    chance = (recency * favour[:, None]).ravel()
    size = min(int(np.clip(recency.sum(), _CASES, _MOST_CASES)), usable.sum() * spec.horizon)
    series, time = np.divmod(rng.choice(count * n, size, p=chance / chance.sum()), n)
    # Half of the leads are in the first quarter of the horizon, which is used the most.
    longest = np.minimum(spec.horizon, time - seen.argmax(axis=1)[series])
    cases = features.cases(series, time, 1 + (longest * rng.random(size) ** 2).astype(np.int64))
    weight = importance(features.base(cases), large) / favour[series]
    return cases, weight / weight.mean()


def _mean_trees(table: Table, ratio: Floats, weight: Floats, trees: int, seed: int) -> Forest:
    """Poisson's loss is least at the mean, whatever the law."""

    def gradients(sums: Floats) -> tuple[Floats, Floats]:
        expected = weight * np.exp(sums.clip(-MOST_LOG, MOST_LOG))
        return expected - weight * ratio, _DAMPING * expected

    return grow(table, gradients, trees, seed, **_MEAN)


def _dispersion_trees(table: Table, y: Floats, mu: Floats, weight: Floats, seed: int) -> Forest:
    """The loss is that of the negative binomial law with the mean mu and the size r."""
    from scipy.special import digamma

    def gradients(sums: Floats) -> tuple[Floats, Floats]:
        r = mu ** (2 - POWER) / np.exp(sums.clip(-MOST_LOG, MOST_LOG))
        score = r * (digamma(y + r) - digamma(r) - np.log1p(mu / r) + (mu - y) / (r + mu))
        information = (mu / (r + mu)) ** 2 * np.minimum(0.5, r) + _LEAST_INFORMATION
        return weight * score.clip(-_MOST_SCORE, _MOST_SCORE), weight * information

    return grow(table, gradients, _DISPERSION_TREES, seed, **_DISPERSION)


def _correlation(trees: Trees, features: Features, cases: Cases, rng: np.random.Generator) -> float:
    """Return that of the errors of cases with those at another time since their origin."""
    series, origin, time = (x[cases.time - cases.origin > 1][:_PAIRS] for x in cases)
    errors = []
    for own in (time, rng.integers(origin + 1, time)):
        some = Cases(series, origin, own)
        mean, variance = trees.moments(features.table(some), features.base(some))
        errors.append(np.arcsinh((features.counts[series, own] - mean) / np.sqrt(variance)))
    pairs = np.array(errors)[:, ~np.isnan(errors).any(axis=0)]
    if pairs.shape[1] < 2 or not pairs.std(axis=1).all():
        return 0.0
    return float(np.corrcoef(pairs)[0, 1].clip(0, 1))


def train(spec: BoostedSpec, sample: Sample, seed: int) -> Trees:
    """Grow the trees of the mean, and then those of the dispersion around it."""
    _, values, inputs, labels = sample
    ranks, rng = ranks_by_size(spec, values, labels), np.random.default_rng([seed, 1])
    features = Features(spec, values, inputs, traits_of(ranks, values, inputs, labels))
    cases, weight = _draw(spec, features, rng)
    table, base = features.table(cases), features.base(cases)
    usual = features.usual_size[cases.series, cases.time]
    usual[np.isnan(usual)] = np.nanquantile(np.append(usual, 1.0), _LARGE)  # at a launch
    counts = np.minimum(features.counts[cases.series, cases.time], _ABSURD * usual)
    held = (rng.random(values.shape) < _HELD_OUT)[cases.series, cases.time]
    mean = _mean_trees(table[:, ~held], (counts / base)[~held], weight[~held], spec.trees, seed)

    log_ratio = mean(table[:, held]).clip(-MOST_LOG, MOST_LOG)
    table, mu = with_ratio(table[:, held], log_ratio), base[held] * np.exp(log_ratio)
    trees = Trees(
        mean, _dispersion_trees(table, counts[held], mu, weight[held] ** 0.5, seed), ranks
    )
    return replace(trees, correlation=_correlation(trees, features, cases, rng))

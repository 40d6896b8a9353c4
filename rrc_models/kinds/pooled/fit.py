"""The pooled fit: sums over the chunks of a panel, which may be lazy, and then each series."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rrc_models.counts.conversion import to_panel
from rrc_models.counts.matching import find_series
from rrc_models.counts.neighbours import Graph, averaged
from rrc_models.counts.panel import Labels, Panel
from rrc_models.counts.ranges import with_stand_ins
from rrc_models.kinds.structural.fit import fit_arrays
from rrc_models.kinds.structural.kernels.setting_weights import LEADS
from rrc_models.kinds.structural.settings import fingerprint
from rrc_models.kinds.structural.spec import StructuralSpec
from rrc_models.models.closed_times import mask_closed
from rrc_models.models.inputs import Inputs, gather
from rrc_models.models.registry import FitOptions, FitOutput
from rrc_models.results.parallel import map_series
from rrc_models.spec.variance_kernels import conditional_variance
from rrc_models.support import Arrays, Floats, Ints, Mask
from rrc_models.support.along_time import last_places, launched, spans

from . import error_regression as regression, group_signals as signals, mean_calibration, power_law
from .endemic_epidemic import Sources, waves_of
from .endemic_epidemic_blend import ordinary_times
from .endemic_epidemic_fit import fit_spread
from .model import Pooled
from .parameters import COUNTS, INCIDENCE, NEIGHBOURS, Pool, variance_unit

_CHUNK_VALUES = 400_000
_SPREAD_VALUES = 100_000
_CALIBRATION_VALUES = 100_000  # They tell a shortfall to about 1% of the mean.
_MOST_GROUPS = 200
_LEAST_COUNTS = 10  # for a series to teach the others


@dataclass(frozen=True)
class PanelEstimates:
    """A pool, with what differs between the series."""

    pool: Pool
    series: pd.Index | None
    groups: Ints
    signals: Arrays  # by group
    near: Floats | None  # by series
    level: Floats  # what a series would count if it were like the others of its keys
    incidence: Floats | None = None  # by series

    def for_rows(self, rows: slice | Ints) -> Arrays:
        """Return the signals of some series."""
        own = signals.by_series(self.signals, self.groups[rows])
        others = {NEIGHBOURS: self.near, INCIDENCE: self.incidence}
        return own | {name: x[rows] for name, x in others.items() if x is not None}

    def rows(self, labels: Labels) -> Ints:
        """Return where a chunk's series are in the whole panel."""
        if self.series is None or labels.series is None:
            return np.zeros(1, np.int64)
        return find_series(labels.series, self.series)


def _chunks(model: Pooled, panel: Panel, inputs: Inputs) -> Iterator[tuple[slice, Floats, Inputs]]:
    count, n = panel.values.shape
    size = max(_CHUNK_VALUES // max(n, 200), 1)
    sizes = panel.values.chunks[0] if panel.is_lazy else [size] * -(-count // size)
    for stop, own in zip(np.cumsum(sizes), sizes, strict=True):
        rows = slice(stop - own, min(stop, count))
        values = panel.values[rows]
        values = to_panel(panel.array()[rows].compute()).values if panel.is_lazy else values
        ranges = None if panel.ranges is None else panel.ranges[:, rows]
        values = with_stand_ins(values, ranges)
        series = None if panel.labels.series is None else panel.labels.series[rows]
        values, own = mask_closed(values, inputs.take(rows).bridged(values), series)
        yield rows, *model.as_filtered(values, replace(own, ranges=ranges), model.sample_of(values))


def _grouping(
    model: Pooled, panel: Panel, inputs: Inputs, scale: Floats, cap: float
) -> tuple[str | None, Ints, Floats]:
    """Return the key whose groups move most differently, if any do; the groups; and their sums."""
    count, n = panel.values.shape
    keys: dict[str | None, Ints] = {None: np.zeros(count, np.int64)}
    most = min(_MOST_GROUPS, count / 2)
    keys |= {k: x for k, x in signals.keys_of(panel.labels, count).items() if x.max() < most}
    sums, squares = {k: np.zeros((4, x.max(initial=0) + 1, n)) for k, x in keys.items()}, 0.0
    for rows, values, _ in _chunks(model, panel, inputs):
        values = launched(values)
        squares += float(np.nansum(signals.movement(values, scale[rows]) ** 2))
        for key, groups in keys.items():
            size = sums[key].shape[1]
            sums[key] += signals.group_sums(values, scale[rows], cap, groups[rows], size)

    def unexplained(key: str | None) -> float:
        """The variance within groups, with a penalty for having many."""
        total, number = sums[key][2:]
        within = squares - (total**2 / np.maximum(number, 1)).sum()
        return float(within / max(np.maximum(number - 1, 0).sum(), 1) * len(total) ** 0.05)

    best = min(keys, key=unexplained)
    return best, keys[best], sums[best]


def rate_of(values: Floats, inputs: Inputs) -> Floats:
    """Return each series' mean count for a unit of exposure."""
    exposure = inputs.exposure
    per_head = values if exposure is None else values / np.where(exposure > 0, exposure, np.nan)
    return signals.scale_of(per_head, ~np.isnan(per_head))[:, 0]


def levels_of(rate: Floats, labels: Labels) -> tuple[Floats, float]:
    """Return the rate that each series' keys suggest, and the relative variance around that."""
    known = rate > 0
    if not known.any():
        return np.zeros(len(rate)), 1.0
    logs = np.log(np.where(known, rate, 1.0))
    fitted, used = np.full(len(rate), np.median(logs[known])), 1
    for groups in signals.keys_of(labels, len(rate)).values():
        number = np.bincount(groups, known)
        fitted += (np.bincount(groups, known * (logs - fitted)) / np.maximum(number, 1))[groups]
        used += int(np.count_nonzero(number)) - 1
    squares = np.minimum((logs - fitted)[known] ** 2, 4).sum()
    variance = (squares + 0.5) / (max(known.sum() - used, 0) + 1)
    return np.exp(fitted + min(variance, 1.0) / 2), float(min(np.expm1(min(variance, 9)), 4.0))


def _study(model: Pooled, values: Floats, inputs: Inputs, cap: float) -> Arrays:
    """Filter each series alone, and return what it has to teach."""
    seen, spec = ~np.isnan(values), model.spec
    inputs.require(*spans(seen).T)
    found = model.filter.run(values, inputs, seen, explain=True)
    problem = model.problem(found.counts, inputs, seen, found.by_lead, found.logs)
    mean = np.take_along_axis(found.by_lead[:, 0], last_places(seen)[:, -1:], axis=1)
    pairs = (np.stack([found.tau, np.exp(x)], axis=1) for x in found.log_sigma2.T)
    variance = np.hstack([conditional_variance(spec.mvs, mean, pair) for pair in pairs])
    return {
        "products": regression.cross_products(problem, cap),
        "teaches": (~np.isnan(problem.roots)).sum(axis=1) >= _LEAST_COUNTS,
        "weight": found.weight.mean(axis=1),
        "effects": (found.effects * found.weight[:, None, None, 0]).sum(axis=3),
        "dispersion": np.log(variance / variance_unit(mean) + 1e-300).clip(-12, 4),
    }


def _usual_dispersion(dispersion: Floats, scale: Floats) -> Floats:
    """Return (lead, 3): a line in the log of the series' mean, and the variance around it."""
    if len(scale) < 4:
        return np.tile([0.0, 0.0, 1e9], (LEADS, 1))
    x = np.log(scale[:, 0] + 0.5)
    x = x.clip(*np.quantile(x, [0.05, 0.95]))
    slope = (x - x.mean()) @ dispersion / (len(x) * x.var() + 2)
    base = np.median(dispersion - x[:, None] * slope, axis=0)
    rest = dispersion - base - x[:, None] * slope
    return np.stack([base, slope, np.minimum(rest**2, 9).sum(axis=0) / (len(x) - 2)], axis=1)


def _common_effects(spec: StructuralSpec, effects: Floats) -> dict[str, float]:
    """Return the median effect of each free term, among the series in which it varied."""
    found = {}
    for term, (mean, variance) in zip(spec.terms, effects.transpose(2, 1, 0), strict=True):
        if term.labels[0] not in spec.fixed and (variance > 0).any():
            found[term.labels[0]] = float(np.median(mean[variance > 0]))
    return found


def _with_spread(
    estimates: PanelEstimates, spec: StructuralSpec, values: Floats, inputs: Inputs, graph: Graph
) -> PanelEstimates:
    """Add the endemic-epidemic model if it helps. Some of a large panel's series tell."""
    model = Pooled(spec, {"pool": estimates.pool.to_json()})
    rows = slice(None, None, max(-(-values.size // _SPREAD_VALUES), 1))
    some, own = values[rows], replace(inputs.take(rows), signals=estimates.for_rows(rows))
    some, own = mask_closed(some, own.bridged(some))
    found = model.run_filter(
        some, own, model.sample_of(some), estimates.level[rows], np.zeros(len(some))
    )
    rings, size = power_law.rings_of(graph), power_law.size_of(values, model.sample_of(values))

    def sources_at(decay: float) -> Sources:
        incidence = power_law.incidence_around(rings, decay, values, size)
        return Sources.of(some, size[rows], incidence[rows], waves_of(spec.seasons, own))

    mean = np.where(ordinary_times(found, own, model.sample_of(some)), found.mean, np.nan)
    spread = fit_spread(sources_at, (mean, found.variance))
    if spread is None:
        return estimates
    incidence = power_law.incidence_around(rings, spread.decay, values, size)
    return replace(estimates, pool=replace(estimates.pool, spread=spread), incidence=incidence)


def _with_shortfalls(
    estimates: PanelEstimates, spec: StructuralSpec, parts: list[tuple[Ints, Floats, Inputs]]
) -> PanelEstimates:
    """Add what the pooled means have missed in some series: their rows, steps and inputs."""
    model, sums = Pooled(spec, {"pool": estimates.pool.to_json()}), []
    for rows, values, own in parts:
        own, sample = replace(own, signals=estimates.for_rows(rows)), ~np.isnan(values)
        found = model.run_filter(values, own, sample, estimates.level[rows], np.zeros(len(rows)))
        sums.append(mean_calibration.error_sums(found, estimates.pool.cap))
    if not sums:
        return estimates
    table = mean_calibration.shortfalls(np.sum(sums, axis=0), max(spec.seasons, default=0))
    return replace(estimates, pool=replace(estimates.pool, shortfalls=table.tolist()))


def _of_all_sizes(scale: Floats, most: int) -> Mask:
    """Return which series are picked, evenly by rank of size, so that there are at most so many."""
    stride = max(-(-len(scale) // max(most, 1)), 1)
    return np.asarray(scale[:, 0].argsort(kind="stable").argsort() % stride == stride // 2)


def estimate_from_panel(declared: Pooled, panel: Panel, options: FitOptions) -> PanelEstimates:
    """Read the panel three times: for its scales, its signals and its errors."""
    spec, graph, labels, (count, n) = declared.spec, options.graph, panel.labels, panel.values.shape
    model, inputs = Pooled(spec, {}), gather(spec, labels, options.exogenous)
    scale, rate = np.zeros((count, 1)), np.zeros(count)
    steps = None if graph is None else np.empty(panel.values.shape)
    for rows, values, own in _chunks(model, panel, inputs):
        scale[rows], rate[rows] = signals.scale_of(values, ~np.isnan(values)), rate_of(values, own)
        if steps is not None:
            steps[rows] = values
    cap = 2 * float(np.quantile(scale[scale > 0], 0.75, method="lower")) if scale.any() else 1.0
    key, groups, sums = _grouping(model, panel, inputs, scale, cap)
    mass = max(float(np.minimum(scale, cap).sum() / sums.shape[1]), 1e-3)
    pool = Pool(key, cap, mass, graph is not None)
    level, level_variance = levels_of(rate, labels)
    near = None if steps is None else averaged(graph, signals.movement(launched(steps), scale))
    by_group = signals.group_signals(sums, pool)
    estimates = PanelEstimates(pool, labels.series, groups, by_group, near, level)

    products, parts = np.zeros((LEADS, regression.COLUMNS + 1, regression.COLUMNS + 1)), []
    picked, kept = _of_all_sizes(scale, _CALIBRATION_VALUES // n), []
    for rows, values, own in _chunks(model, panel, inputs):
        if len(places := np.flatnonzero(picked[rows])):
            kept.append((rows.start + places, values[places], own.take(places)))
        own = replace(own, signals=estimates.for_rows(rows))

        def work(some: slice, values: Floats = values, own: Inputs = own) -> Arrays:
            return _study(model, values[some], own.take(some), cap)

        parts.append(map_series(work, len(values), n, "pool", options.n_jobs, options.progress))
        products += parts[-1].pop("products").sum(axis=0)
    found = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
    teaches, times = found["teaches"], int((~np.isnan(estimates.signals[COUNTS])).any(axis=0).sum())
    weight = found["weight"][teaches].sum(axis=0) / max(teaches.sum(), 1)
    pool = replace(
        pool,
        prior=((np.log(weight + 1e-3) + model.filter.bank.settings["prior"]) / 2).tolist(),
        effects=_common_effects(spec, found["effects"][teaches]),
        coefficients=regression.solve(products, times).tolist(),
        dispersion=_usual_dispersion(found["dispersion"][teaches], scale[teaches]).tolist(),
        level_variance=level_variance,
        table=fingerprint(),
    )
    estimates = replace(estimates, pool=pool)
    # That model would dilute the effects of terms, and take the stand-ins of ranges for counts.
    if not (steps is None or spec.terms or spec.holidays or panel.ranges is not None):
        estimates = _with_spread(estimates, spec, steps, inputs, graph)
    return _with_shortfalls(estimates, spec, kept)


def fit_pooled(
    model: Pooled, values: Floats, inputs: Inputs, labels: Labels, options: FitOptions
) -> FitOutput:
    """Filter some of the panel's series, each with the pool and its own signals."""
    estimates: PanelEstimates = options.from_panel
    rows, learnt = estimates.rows(labels), {"pool": estimates.pool.to_json()}
    inputs = replace(inputs, signals=estimates.for_rows(rows))
    model = Pooled(model.spec, {**model.options, **learnt})
    arrays = fit_arrays(model, values, inputs, estimates.level[rows], options)
    return FitOutput(arrays, inputs.signals, learnt)

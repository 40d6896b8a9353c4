"""A panel's movement by time: what its groups and each series' neighbours have counted.

Every series enters relative to its own mean, so that series may come and go.
"""

import numpy as np
import pandas as pd

from rrc_models.counts.neighbours import Graph, averaged
from rrc_models.counts.panel import Labels
from rrc_models.support import Arrays, Floats, Ints, Mask
from rrc_models.support.along_time import launched

from .parameters import COUNTS, MOVEMENT, NEIGHBOURS, Pool

_HIGHEST = 30.0  # times a series' mean; a count above it tells the pool no more
_PANEL_SHARE = 0.25  # series' worth of the whole panel in each group, for times when it is empty


def scale_of(values: Floats, sample: Mask) -> Floats:
    """Return (series, 1): the mean since the launch, without absurd counts; 0 if there is none."""
    values = np.where(sample, launched(values), np.nan)
    count = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True), 1)
    positive = np.maximum((values > 0).sum(axis=1, keepdims=True), 1)
    roots = np.nansum(values**0.25, axis=1, keepdims=True) / positive
    return np.asarray(np.nansum(np.minimum(values, 1000 * roots**4), axis=1, keepdims=True) / count)


def root(values: Floats, scale: Floats) -> Floats:
    """Return counts on the scale of the regression, where a series' own mean is 1."""
    return np.asarray(np.sqrt(np.sqrt((values + 0.5) / (scale + 0.5))))


def capped(values: Floats, scale: Floats) -> Floats:
    """Return the counts as far as they may teach other series."""
    return np.asarray(np.minimum(values, _HIGHEST * (scale + 1)))


def movement(values: Floats, scale: Floats) -> Floats:
    """Return `root` of launched counts, as other series get to see it."""
    return root(capped(values, scale), scale)


def groups_of(labels: Labels, key: str | None, count: int) -> Ints:
    """Return each series' group as a number from 0."""
    if key is None or key not in labels.about or labels.series is None:
        return np.zeros(count, np.int64)
    return np.asarray(pd.factorize(labels.about[key].values, use_na_sentinel=False)[0], np.int64)


def keys_of(labels: Labels, count: int) -> dict[str, Ints]:
    """Return the coordinates that may name groups, each as the series' groups."""
    names = [name for name, x in labels.about.items() if x.ndim and x.dtype.kind != "f"]
    found = {name: groups_of(labels, name, count) for name in names}
    return {name: x for name, x in found.items() if 0 < x.max(initial=0) < count - 1}


def group_sums(values: Floats, scale: Floats, cap: float, groups: Ints, size: int) -> Floats:
    """Return (4, group, time) for launched counts: they and their means, weighted; the sum of the
    movements, and their number. The sums over chunks of series add up."""
    from scipy import sparse

    seen, weight = ~np.isnan(values) & (scale > 0), np.minimum(cap / np.maximum(scale, 1e-300), 1.0)
    terms = weight * capped(values, scale), weight * scale, movement(values, scale), 1.0
    count = len(groups)
    member = sparse.csr_array((np.ones(count), (groups, np.arange(count))), (size, count))
    return np.stack([member @ np.where(seen, x, 0.0) for x in terms])


def group_signals(sums: Floats, pool: Pool) -> Arrays:
    """Return the signals (group, time) from `group_sums`."""
    whole = sums.sum(axis=1, keepdims=True)
    sums = sums + _PANEL_SHARE * whole / np.where(whole[3] > 0, whole[3], np.nan)
    return {COUNTS: pool.mass * sums[0] / sums[1], MOVEMENT: sums[2] / sums[3]}


def by_series(signals: Arrays, groups: Ints) -> Arrays:
    """Give each series its group's signals; one row serves all if there is one group."""
    return {name: x if len(x) == 1 else x[groups] for name, x in signals.items()}


def signals_of(
    values: Floats, scale: Floats, pool: Pool, labels: Labels, graph: Graph | None
) -> Arrays:
    """Return all signals for launched counts that are in memory."""
    groups = groups_of(labels, pool.key, len(values))
    sums = group_sums(values, scale, pool.cap, groups, groups.max(initial=0) + 1)
    signals = by_series(group_signals(sums, pool), groups)
    if pool.neighbours:
        lonely = np.full(values.shape, np.nan)
        signals[NEIGHBOURS] = lonely if graph is None else averaged(graph, movement(values, scale))
    return signals

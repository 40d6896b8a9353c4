"""Small districts with a yearly wave, drawn from the model of Meyer and Held (2014).

    mean[i, t] = own[i, t] y[i, t - 1] + inflow[i, t] sum_j w[j, i] y[j, t - 1] + endemic[i, t]

The weights w[j, :] fall with a power of the number of borders crossed, and sum to 1. The sizes of
the parameters are ours. They give influenza's picture: most weeks have no case.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import Delaunay

import rrc_models as rrc
from rrc_models.forecasting.predictive_laws import laws_of

KINDS = {
    "a yearly wave": {},
    "alike districts": {"effects": 0.0},
    "very unlike districts": {"effects": 1.6, "inflow": 0.13},
    "mostly next door": {"decay": 4.0},
    "ten times the cases": {"endemic": 0.1, "noise": 0.3},
    "a constant own share": {"own_wave": 0.0, "own": 0.5, "inflow": 0.2},
    "a growing endemic part": {"trend": 0.25},
    "30 districts, 4 years": {"count": 30, "weeks": 208},
}


def borders(rng, count):
    """Return who borders whom on a random map, without the long edges of its rim."""
    points, touch = rng.random((count, 2)), np.zeros((count, count), dtype=bool)
    for a, b in Delaunay(points).simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2):
        touch[a, b] = touch[b, a] = np.hypot(*(points[a] - points[b])) < 3 / np.sqrt(count)
    return touch


def districts(
    seed,
    count=140,
    weeks=416,
    own=0.4,
    own_wave=0.35,
    inflow=0.16,
    endemic=0.01,
    decay=1.8,
    noise=0.9,
    effects=1.0,
    trend=0.0,
):
    """Return the true laws with their `observed` counts, and the table of neighbours."""
    rng = np.random.default_rng(seed)
    touch, size = borders(rng, count), rng.lognormal(0, 0.6, count)
    weights = np.where(np.eye(count), np.inf, shortest_path(touch, unweighted=True)) ** -decay
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    time = pd.date_range("2001-01-01", periods=weeks, freq="7D")
    years, effect = np.arange(weeks) / 52, effects * rng.normal(size=(3, count, 1))

    def wave(peak_week, harmonic=1):
        return np.cos(2 * np.pi * harmonic * (years - peak_week / 52))

    own = own * np.exp(own_wave * wave(2) + 0.15 * effect[0])
    inflow = inflow * size[:, None] ** 0.75 * np.exp(1.2 * wave(2) + 0.4 * effect[1])
    season = 1.8 * wave(5) + 0.5 * wave(5, 2) + 0.2 * wave(7, 3)
    endemic = endemic * size[:, None] * np.exp(season + trend * (years - 4) + 0.6 * effect[2])
    mean, counts, last = np.empty((count, weeks)), np.empty((count, weeks)), np.zeros(count)
    for t in range(weeks):
        mean[:, t] = own[:, t] * last + inflow[:, t] * (last @ weights) + endemic[:, t]
        last = counts[:, t] = rng.poisson(rng.gamma(1 / noise, noise * mean[:, t]))
    names = [f"district {i}" for i in range(count)]
    laws = {"observed": counts, "cond_mean": mean, "cond_variance": mean + noise * mean**2}
    truth = xr.Dataset(
        {name: (("series", "time"), x) for name, x in laws.items()}, {"series": names, "time": time}
    )
    return truth, pd.DataFrame(1 * touch, names, names)


def rps_over_the_truth(truth, fit):
    """Return the RPS of the last quarter, one step ahead after one fit to the rest, over the true
    model's: for the counts that came, and on average under the true laws."""
    counts, n = truth.observed, 3 * truth.sizes["time"] // 4
    laws = (
        laws_of(rrc.predict(fit(counts[:, :n]), counts[:, n:])),
        laws_of(truth.isel(time=slice(n, None))),
    )
    came, rows = counts.values[:, n:].ravel(), np.arange(len(laws[0]))
    below, sums, k = np.zeros((2, len(rows))), np.zeros((2, 2)), 0
    while len(rows):
        below += np.exp([law.take(rows).log_pmf(np.full(len(rows), float(k))) for law in laws])
        sums[0] += ((below - (came[rows] <= k)) ** 2).sum(axis=1)
        sums[1] += ((below - below[1]) ** 2 + below[1] * (1 - below[1])).sum(axis=1)
        left = (below.min(axis=0) < 1 - 1e-4) | (came[rows] > k)
        rows, below, k = rows[left], below[:, left], k + 1
    return sums[:, 0] / sums[:, 1]

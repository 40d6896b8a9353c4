"""Simulated counts for `monitor`: quiet series of many kinds, and outbreaks to add to them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

JUDGED = 52
# name: the step, the length, the range of means, and what else `quiet` takes
WORLDS = {
    "Poisson": ("W-MON", 400, (2, 500), {}),
    "variance 4 times the mean": ("W-MON", 400, (2, 500), {"spread": 3.0}),
    "30% noise, strong season": ("W-MON", 400, (5, 500), {"noise": 0.3, "season": 1.5}),
    "rare cases": ("W-MON", 400, (0.02, 0.5), {}),
    "rare clusters": ("W-MON", 400, (0.1, 1), {"spread": 3.0}),
    "autocorrelated": ("W-MON", 400, (10, 500), {"swing": 0.2}),
    "a wandering level": ("W-MON", 400, (10, 500), {"walk": 0.02}),
    "two years of history": ("W-MON", 104 + JUDGED, (2, 500), {"spread": 1.0}),
    "from 20 weeks of history, no season": (
        "W-MON",
        20 + JUDGED,
        (2, 500),
        {"spread": 1.0, "season": 0},
    ),
    "a fifth missing": ("W-MON", 400, (2, 500), {"spread": 1.0, "missing": 0.2}),
    "daily, with weekdays": ("D", 1000, (2, 500), {"noise": 0.1}),
    "monthly": ("MS", 72 + JUDGED, (2, 500), {"noise": 0.1}),
}
_A_YEAR = {"W-MON": 365.25 / 7, "D": 365.25, "MS": 12}


def quiet(rng, count, step, n, means, season=0.4, spread=0, noise=0, swing=0, walk=0, missing=0):
    """Return a table of counts without outbreaks, and their means and sds as (series, time).

    The variance is (1 + spread) mean + (noise mean)^2. The log mean has a trend, a season, an
    AR(1) `swing` with a correlation of 0.7, and a random `walk`.
    """
    time, years = pd.date_range("2012-01-02", periods=n, freq=step), np.arange(n) / _A_YEAR[step]
    shape, own = (count, n), (count, 1)
    logs = rng.uniform(*np.log(means), own) + rng.normal(0, 0.05, own) * (years - years[-1])
    for k in (1, 2):
        logs += (
            season
            / k**2
            * rng.random(own)
            * 1.5
            * np.cos(2 * np.pi * (k * years + rng.random(own)))
        )
    if step == "D":
        logs += np.log([1.3, 1.1, 1, 1, 1, 0.5, 0.3])[time.day_of_week]
    logs += walk * rng.normal(size=shape).cumsum(axis=1)
    mean = np.exp(logs)
    drawn = mean * np.exp(swing * lfilter([0.51**0.5], [1, -0.7], rng.normal(size=shape)))
    excess = spread + noise**2 * drawn + 1e-9
    counts = rng.poisson(rng.gamma(drawn / excess, excess)).astype(float)
    counts[rng.random(shape) < missing] = np.nan
    sd = np.sqrt((1 + spread) * mean + (noise**2 + swing**2) * mean**2)
    return pd.DataFrame(counts.T, time), mean, sd


def outbreak(rng, sd, start, length, height):
    """Return extra cases (series, time): `height` sds a step, for `length` steps from `start`."""
    since = np.arange(sd.shape[1]) - start[:, None]
    return rng.poisson(height * sd * ((since >= 0) & (since < length)))


def world(name, count, seed):
    step, n, means, options = WORLDS[name]
    return quiet(np.random.default_rng([seed, *name.encode()]), count, step, n, means, **options)

"""Simulated reporting triangles, which share no code with the library."""

import numpy as np
import pandas as pd

DELAYS = 14
START = pd.Timestamp("2024-01-01")
KINDS = ("steady", "waves", "weekends", "faster", "batches", "withdrawals", "outbreak", "collapse")


def additions(kind, size, series=6, days=150, seed=0):
    """Return (series, day, delay): what is added to counts of about `size`.

    An outbreak or a collapse begins 8 days before the end.
    """
    rng, t, d = np.random.default_rng(seed), np.arange(days), np.arange(DELAYS + 1)
    rate = np.full((series, days), float(size))
    if kind != "steady":
        rate *= np.exp(0.7 * np.sin(t / 14 + rng.uniform(0, 6, (series, 1))))
        rate *= rng.gamma(100, 0.01, rate.shape)
    since = (t - days + 9).clip(0)
    rate *= {"outbreak": 1.25**since, "collapse": 0.8**since}.get(kind, 1)
    mean_delay = np.linspace(6, 2, days) if kind == "faster" else np.full(days, 4.0)
    hazard = np.broadcast_to(1 / (1 + mean_delay[:, None]), (series, days, len(d))).copy()
    report = t[:, None] + d
    if kind == "weekends":
        hazard *= np.array([1.6, 1.3, 1.2, 1.2, 1.2, 0.3, 0.0])[report % 7]
    if kind == "batches":
        hazard *= rng.gamma(4, 0.25, (series, days + DELAYS))[:, report]
    left, added = rng.poisson(rate), np.zeros(hazard.shape, int)
    for delay in d:
        gone = rng.binomial(added.sum(axis=2), 0.06 * (kind == "withdrawals"))
        new = rng.binomial(left, hazard[..., delay].clip(0, 1))
        added[..., delay], left = new - gone, left - new
    return added


def as_rows(added):
    """Return a row for each addition that is not zero."""
    series, day, delay = np.nonzero(added)
    date = START + pd.to_timedelta(day, "D")
    return pd.DataFrame(
        {
            "region": [f"r{s:02}" for s in series],
            "date": date,
            "reported": date + pd.to_timedelta(delay, "D"),
            "cases": added[series, day, delay],
        }
    )

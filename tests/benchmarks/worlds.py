"""`rrc.auto` on series whose law is known: its pinball loss over that of the true law.

python -m tests.benchmarks.worlds [step ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import rrc_models as rrc
from tests.benchmarks.known_laws import KINDS, LEVELS, world
from tests.benchmarks.suite import geometric_mean, pinball
from tests.reporting import publish

DECILES = np.arange(1, 10) / 10
SEED, EACH = 0, 12  # The settings are tuned on other seeds.


def true_loss(found):
    """Return each series' loss under its true law."""
    origin, size = found.calendar.origin, found.size[:, None, None]
    mean = found.mean[:, origin:, None] + 1e-6
    quantiles = stats.nbinom.ppf(DECILES, size, size / (size + mean))
    return pinball(found.counts[:, origin:], quantiles, DECILES).sum(axis=1)


def ratios(found):
    """Return the ratio of the losses at each of the LEVELS."""
    time, origin = found.calendar.time, found.calendar.origin
    past = xr.DataArray(found.counts[:, :origin], {"time": time[:origin]}, ("series", "time"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rrc.FitWarning)
        fit = rrc.auto(past, holidays=found.holidays, keep="state", progress=False)
        quantiles = rrc.forecast(fit, found.calendar.horizon, DECILES, progress=False).quantiles
    own = pinball(found.counts[:, origin:], quantiles.values, DECILES).sum(axis=1)
    own, true = (x.reshape(len(LEVELS), -1).sum(axis=1) for x in (own, true_loss(found)))
    return own / true


def scored(step):
    rows = {x.__name__.replace("_", " "): ratios(world(step, x, EACH, SEED)) for x in KINDS[step]}
    table = pd.DataFrame(rows, [f"mean {x}" for x in LEVELS]).T.rename_axis("the series has")
    return table.assign(all=geometric_mean(table, axis=1))


def verdict(step, ratio):
    return (
        f"{step.capitalize()}: geometric mean **{geometric_mean(ratio):.3f}**; the worst kind is "
        f'"{ratio.idxmax()}", at **{ratio.max():.3f}**.'
    )


if __name__ == "__main__":
    tables = {step: scored(step) for step in sys.argv[1:] or KINDS}
    if "daily" in tables:
        daily = tables.pop("daily")
        publish("accuracy.md", "worlds-daily", daily, verdict("daily", daily["all"]))
    if tables:
        others = pd.DataFrame({step: table["all"] for step, table in tables.items()})
        publish("accuracy.md", "worlds", others, " ".join(verdict(*x) for x in others.items()))

"""The daily run: what thirty updates lose, and what one costs. docs/daily.md has the figures.

`python -m tests.benchmarks.daily` makes both tables, the costs at M5's full size. With `accuracy`
or `cost` it makes one, and after `cost` may come numbers of series.
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import rrc_models as rrc
from tests.benchmarks.suite import counts_of
from tests.benchmarks.timing import in_new_process, machine
from tests.reference import data_folder
from tests.reporting import publish

DAYS, HORIZON, M5_DAYS, M5_SERIES = 30, 28, 1941, 30_490
PROVISIONAL = 3  # days, whose counts are at first known only in part


def as_known(final, size, rng):
    """The table on one day. A twentieth of the items have no row for it yet."""
    table = final[:size].astype(float)
    last = table.iloc[-PROVISIONAL:]
    table.iloc[-PROVISIONAL:] = rng.binomial(last.fillna(0).astype(int), 0.8) + 0 * last
    table.iloc[-1, rng.random(table.shape[1]) < 0.05] = np.nan
    return table.dropna(axis=1, how="all")


def thirty_updates(counts, fitter):
    """Every other item is listed on one of the first ten days, or brings its last 200 days."""
    final, later, rng = counts[:-HORIZON].astype(float), counts[-HORIZON:], np.random.default_rng(0)
    n, new = len(final) - DAYS, counts.columns[1::2]
    old = counts.columns.difference(new, sort=False)
    for i, item in enumerate(new):
        final.loc[: final.index[n + i % 10 - 1 if i % 4 else n - 200], item] = np.nan
    first = daily = fitter(as_known(final[old], n, rng))
    for size in range(n + 1, n + DAYS):
        daily = rrc.update(daily, as_known(final, size, rng))
    fits = rrc.update(daily, final), rrc.update(first, final), fitter(final)
    daily, once, anew = (rrc.forecast(x, HORIZON, draws=500) for x in fits)
    gap = abs(daily.cond_mean / once.cond_mean - 1).sel(series=old).max().item()
    own, other = (rrc.score(x, later).rps.sel(series=new).mean().item() for x in (daily, anew))
    return {"old items: largest relative gap": f"{gap:.0e}", "new items: RPS ratio": own / other}


def accuracy(folder):
    panels = {"m5": counts_of(folder, "m5").iloc[-500:, ::5]}
    panels["pasta_daily"] = counts_of(folder, "pasta_daily").iloc[-500:, ::2]
    fitters = {
        "`ModelSpec()`": rrc.ModelSpec().compile().fit,
        "`auto`": lambda x: rrc.auto(x, keep="state"),
        "`auto(pool=True)`": lambda x: rrc.auto(x, pool=True, keep="state"),
    }
    rows = {(x, y): thirty_updates(panels[x], fitters[y]) for x in panels for y in fitters}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["panel", "model"])
    publish("daily.md", "thirty", table)


def one_day(series, pool=False, n_jobs=None):
    """Print seconds of processor time for a fit, an update and a revised one, each with its
    forecast, and the peak in MB after the first and after the last."""
    warnings.simplefilter("ignore")
    items = counts_of(data_folder(), "m5").to_numpy(float).T
    items = np.hstack([items[:, : M5_DAYS + 2 - items.shape[1]], items])
    days = pd.date_range("2011-01-01", periods=M5_DAYS + 2)
    counts = xr.DataArray(items[np.arange(series) % len(items)], {"time": days}, ("series", "time"))
    options = {"pool": pool, "keep": "state", "n_jobs": n_jobs, "progress": False}
    warm = rrc.update(rrc.auto(counts[:2, :M5_DAYS], **options), counts[:2, M5_DAYS:])
    rrc.forecast(warm, HORIZON)

    def timed(step):
        start = time.process_time()
        fit = step()
        rrc.forecast(fit, HORIZON, n_jobs=n_jobs, progress=False)
        print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 977)
        return fit

    fit = timed(lambda: rrc.auto(counts[:, :M5_DAYS], **options))
    fit = timed(lambda: rrc.update(fit, counts[:, M5_DAYS : M5_DAYS + 1], n_jobs=n_jobs))
    counts[:, -1 - PROVISIONAL : -1] += 1
    timed(lambda: rrc.update(fit, counts, n_jobs=n_jobs))


def cost(sizes):
    rows = {}
    for series in sizes:
        code = f"from tests.benchmarks.daily import one_day; one_day({series})"
        fit, first_peak, day, _, revised, peak = in_new_process(code)
        rows[f"{series:,}"] = {
            "fit": f"{fit:,.1f} s, peak {first_peak:,.0f} MB",
            "one more day": f"{day:,.1f} s, **{day / fit:.2f}** of that",
            "all counts, revised": f"{revised:,.1f} s, {revised / fit:.2f}; peak {peak:,.0f} MB",
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")
    publish("daily.md", "cost", table, machine())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] != ["cost"]:
        accuracy(data_folder())
    if sys.argv[1:2] != ["accuracy"]:
        cost([int(x) for x in sys.argv[2:]] or [280, 2800, M5_SERIES])

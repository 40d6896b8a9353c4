"""Totals and orders: against the best policy, in the VN2 contest, and against direct fits.

    python -m tests.benchmarks.planning [policies] [vn2] [lead_times] [sums] [shares] [rises] [odds]

Without arguments it runs the first four. The others score the tuned numbers: the prior of the
direct fit's say in a sum, the rise that all series share, and the odds that a series is steady.
"""

import functools
import runpy
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import rrc_models as rrc
from rrc_models.forecasting import reconciling_factors
from rrc_models.kinds.pooled import reconciliation
from rrc_models.kinds.structural import persistence
from tests.benchmarks.suite import LEVELS, counts_of, pinball, tasks
from tests.planning.inventory import Shop, service_delivered
from tests.reference import data_folder
from tests.reporting import publish

LAWS = {  # with the most stock that is of any use
    "Poisson, mean 0.2": (stats.poisson(0.2), 5),
    "Poisson, mean 1": (stats.poisson(1), 10),
    "Poisson, mean 5": (stats.poisson(5), 30),
    "mean 1, variance 3": (stats.nbinom(0.5, 1 / 3), 16),
    "mean 3, variance 12": (stats.nbinom(1, 1 / 4), 32),
}
STRETCHES = (157, 149, 141, 133)  # the weeks known at the first order; the contest's comes first


def policies(folder):
    rows = {}
    for name, (law, most) in LAWS.items():
        row = rows[name] = {}
        for lead_time, shortage in ((1, 1.0), (2, 1.0), (2, 4.0)):
            shop = Shop(law, lead_time, 0.2, shortage, most)
            best = shop.best_cost()
            row[f"lead {lead_time}, shortage {shortage:g}"] = shop.cost_of(shop.our_orders()) / best
        row["service=0.95"] = service_delivered(law, 2, 0.95, "lost", shops=150, draws=2000)
    publish("orders.md", "policies", pd.DataFrame(rows).T.rename_axis("demand"))


def policy(sales, in_stock, items, stock):
    fit = rrc.auto(sales.where(in_stock), pool=True, progress=False)
    ahead = rrc.forecast(fit, 13, paths=True, progress=False)
    own = {"on_hand": stock[0], "arriving": stock[1:], "progress": False}
    return rrc.orders(ahead, lead_time=2, holding=0.2, shortage=1.0, **own).order


def rises(folder):
    """Score the rise that all series share on the stretches before the contest's."""
    play = runpy.run_path(str(folder / "vn2" / "simulate.py"))["play"]
    for reconciling_factors.COMMON_RISE in (0.05, 0.15, 0.3, 10):
        print(reconciling_factors.COMMON_RISE, [play(policy, x)["score"] for x in STRETCHES[1:]])


def vn2(folder):
    game, rows = runpy.run_path(str(folder / "vn2" / "simulate.py")), {}
    for start in STRETCHES:
        ours, theirs = (game["play"](x, start)["score"] for x in (policy, game["benchmark"]))
        name = f"{game['SALES'].index[start]:%Y-%m-%d}" + ", the contest" * (start == STRETCHES[0])
        rows[name] = {"ours": f"{ours:,.0f}", "benchmark": f"{theirs:,.0f}", "ratio": ours / theirs}
        print(name, rows[name], flush=True)
    publish(
        "orders.md", "vn2", pd.DataFrame(rows).T.infer_objects().rename_axis("eight weeks from")
    )


def lead_times(folder):
    rows = {}
    for name, origins in {"pasta_daily": 15, "m5": 6}.items():
        counts = counts_of(folder, name)
        for pool in (False, True):
            how = {"initial": len(counts) - 14 * origins, "step": 14, "baselines": False}
            test = rrc.backtest(
                rrc.auto, counts, [14], cumulative=True, pool=pool, draws=2000, **how
            )
            table = rrc.summary(test).iloc[0]
            worst = (test.pit_lower < 0.95).where(test.observed.notnull()).mean("series").min()
            rows[name, f"pool={pool}"] = {
                "within the 95% quantile": table["within q0.95"],
                "at the worst origin": float(worst),
                "bias": table["bias"],
                "sums": f"{table['scored']:,.0f}",
            }
    table = pd.DataFrame(rows).T.infer_objects().rename_axis(["panel", "`auto`"])
    publish("totals.md", "lead-times", table)


def _losses(counts, task, windows, earlier=0):
    """Return the losses of the grand total, of its direct fit, of the series, and of the series
    before they are reconciled; and the cover of the total's 90% interval."""
    levels, h, found = LEVELS[task.against], task.horizon, []
    for origin in len(counts) - h * (earlier + np.arange(windows, 0, -1)):
        past, truth = counts.iloc[:origin], counts.iloc[origin : origin + h].to_numpy(float).T
        total = np.where(np.isnan(truth).all(axis=0), np.nan, np.nansum(truth, axis=0))
        fit = rrc.auto(rrc.as_counts(past, column="all"), pool=True, keep="state", progress=False)
        ahead = rrc.forecast(fit, h, levels, paths=True, draws=1000, progress=False)
        plain = rrc.forecast(fit.drop_vars("reconciling_factor"), h, levels, progress=False)
        direct = rrc.forecast(rrc.auto(past.sum(axis=1, min_count=1)), h, levels)
        summed = rrc.totals(ahead)
        pairs = zip((total, total, truth, truth), (summed, direct, ahead, plain), strict=True)
        losses = [np.nansum(pinball(y, x.quantiles.values, levels)) for y, x in pairs]
        found.append([*losses, float(rrc.score(summed, total).coverage.mean())])
    return np.mean(found, axis=0)


def sums(folder):
    rows, known = {}, tasks(folder)
    panels = {"m5": 3, "pasta_daily": 7, "pasta_weekly": 4, "hospital": 1, "chickenpox": 12}
    for name, windows in panels.items():
        total, direct, items, plain, cover = _losses(
            counts_of(folder, name), known.loc[name], windows
        )
        rows[name] = {
            "windows": str(windows),
            "total, over a direct fit": total / direct,
            "in its 90% interval": cover,
            "series, over unreconciled": items / plain,
        }
        print(name, rows[name], flush=True)
    publish("totals.md", "sums", pd.DataFrame(rows).T.infer_objects().rename_axis("panel"))


def shares(folder):
    """Score the prior of the direct fit's say on the windows before those of the suite."""
    known, rows = tasks(folder), {}
    for prior in ((0.5, 1.0, 2.5), (0.75, 0.01, 1), (0.75, 1.0, 1), (0.75, 1.0, 2.5)):
        reconciliation.FIRST_SHARE, reconciliation.SHARE_DOUBT, reconciliation.SHARPNESS = prior
        score = functools.partial(_losses, windows=2)
        panels = ("m5", "pasta_daily", "pasta_weekly", "hospital", "chickenpox", "norovirus")
        found = np.array(
            [score(counts_of(folder, x), known.loc[x], earlier=known.windows[x]) for x in panels]
        )
        rows[prior] = np.exp(np.log(found[:, [0, 2]] / found[:, [1, 3]]).mean(axis=0))
    print(pd.DataFrame(rows, ["total", "series"]).T)


def odds(folder):
    steady, rows = np.random.default_rng(0).poisson(5, (60, 600)), {}
    panels = {x: counts_of(folder, x).iloc[-1000:, ::2] for x in ("m5", "pasta_daily")}
    for persistence.STEADY_ODDS in (1e-9, 0.1, 0.25, 0.5):
        for name, counts in (panels | {"steady": steady}).items():
            how = {"step": 14, "draws": 1000, "baselines": False, "cumulative": True}
            test = rrc.backtest(rrc.auto, counts, [14], **how)
            rows[persistence.STEADY_ODDS, name] = rrc.summary(test).iloc[0]
    print(pd.DataFrame(rows).T[["rps", "within q0.95"]].unstack())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ("policies", "vn2", "lead_times", "sums"):
        globals()[name](data_folder())

"""Whether the means of pooled forecasts add up, and what the boosted member gains, on large panels.

    python -m tests.benchmarks.bias [--earlier] [panel ...] [module.NAME=value ...]

`--earlier` leaves out the windows that `make suite` scores, as any tuning should. A setting such as
`laws.surprise.SURPRISE_CHANCE=0.05` or `ensembles.boosted_member._COARSENESS=0.1`
tries another value of a number. docs/boosted.md has the tables.
"""

import ast
import importlib
import json
import sys
import warnings

import numpy as np
import pandas as pd

import rrc_models as rrc
from tests.benchmarks.suite import LEVELS, counts_of, pinball
from tests.reference import data_folder
from tests.reporting import publish

# The horizon, the earlier windows, and the last ones, which the suite scores if it has the panel.
PANELS = {
    "vn2": (13, 3, 1),
    "vn2_sales": (13, 3, 1),
    "m5_weekly": (13, 4, 1),
    "m5": (28, 1, 1),
    "car_parts": (12, 1, 1),
    "raf_parts": (12, 1, 1),
    "hospital": (12, 1, 1),
    "pasta_weekly": (8, 4, 4),
    "pasta_daily": (30, 1, 7),
}
FORECASTS = ["uncorrected", "pooled", "auto"]
DECILES = LEVELS["leaderboard"]


def panel(folder, name):
    """In vn2 the weeks out of stock are missing, and in vn2_sales they are zeros."""
    if name.startswith("vn2"):
        paths = (folder / "vn2" / f"{x}.csv" for x in ("sales", "in_stock"))
        sales, stocked = (pd.read_csv(x, index_col=0, parse_dates=True) for x in paths)
        return sales.where(stocked.astype(bool)) if name == "vn2" else sales
    if name == "m5_weekly":
        return counts_of(folder, "m5").resample("W").sum(min_count=7).dropna(how="all")
    return counts_of(folder, name)


def without_shortfalls(fit):
    """Return a pooled fit as a release that had none would have saved it."""
    text = json.loads(fit.spec.item())
    pool = json.loads(text["compile"]["pool"])
    del pool["shortfalls"]
    text["compile"]["pool"] = json.dumps(pool)
    return fit.assign_coords(spec=json.dumps(text))


def kinds_of(past, horizon):
    """Return each series' kind at the origin: the first of these that it is."""
    sold = past > 0
    age = np.logical_or.accumulate(sold, axis=1).sum(axis=1)
    zeros, silence = 1 - sold.sum(axis=1) / age.clip(1), sold[:, ::-1].argmax(axis=1)
    size = np.nansum(past, axis=1) / age.clip(1)
    kinds = {
        "not launched": age == 0,
        "just launched": age <= horizon,
        "gone silent": (silence >= horizon / 2) & (zeros**silence < 0.01),
        "young": age < past.shape[1] / 2,
        "sparse": zeros > 0.6,
        "large": size >= np.quantile(size, 0.9),
    }
    return np.select(list(kinds.values()), list(kinds), "other")


def window(counts, origin, horizon):
    """Return a row for each count that came, with the forecasts' means and pinball losses."""
    past, came = counts.iloc[:origin], counts.iloc[origin : origin + horizon].to_numpy(float).T
    fit = rrc.auto(rrc.as_counts(past, column="all"), pool=True, keep="state", progress=False)
    fit = fit.drop_dims("reconciled_step")
    pooled = fit.sel(model="pooled")[[x for x in fit if "reconcil" not in x]]
    columns = {
        "y": came,
        "lead": np.arange(1, horizon + 1),
        "kind": kinds_of(past.to_numpy(float).T, horizon)[:, None],
        "weight": fit.attrs.get("boosted_weight", 0.0),
        "naive": past.ffill().fillna(0).to_numpy()[-1][:, None],
    }
    for name, one in zip(FORECASTS, (without_shortfalls(pooled), pooled, fit), strict=True):
        ahead = rrc.forecast(one, horizon, DECILES, progress=False)
        columns[name] = ahead.cond_mean.values
        columns[f"{name} loss"] = pinball(came, ahead.quantiles.values, DECILES)
    rows = {name: np.broadcast_to(x, came.shape).ravel() for name, x in columns.items()}
    return pd.DataFrame(rows).dropna(subset="y")


def windows(folder, name, only_earlier=False):
    (horizon, earlier, last), counts = PANELS[name], panel(folder, name)
    for k in range(earlier + last, last * only_earlier, -1):
        rows = window(counts, len(counts) - k * horizon, horizon)
        yield rows.assign(panel=name, origin=k, windows="earlier" if k > last else "last")


def bias(rows, name):
    return f"{rows[name].sum() / rows['y'].sum() - 1:+.1%}" if rows["y"].any() else ""


def biases(rows):
    return pd.Series({name: bias(rows, name) for name in FORECASTS})


def losses(rows):
    """Absolute error plus bias is found in each window, and summed."""
    total, found = rows["y"].sum(), {"weight of the trees": rows["weight"].mean()}
    found |= {f"pinball: {x}": rows[f"{x} loss"].sum() / total for x in FORECASTS}
    for name in ("naive", *FORECASTS):
        errors = rows[name] - rows["y"]
        both = errors.abs().sum() + errors.groupby(rows["origin"]).sum().abs().sum()
        found[f"error: {name}"] = both / total
    return pd.Series(found)


def report(rows):
    by_panel = rows.groupby(["panel", "windows"], sort=False)
    publish("boosted.md", "bias", by_panel.apply(biases))
    table = by_panel.apply(losses)
    gains = np.log(table["pinball: auto"] / table["pinball: uncorrected"]).groupby("windows").mean()
    words = " and ".join(f"**{np.exp(x):.3f}** on the {k} windows" for k, x in gains.items())
    publish("boosted.md", "losses", table, f"Pinball loss of `auto` over uncorrected: {words}.")
    leads = pd.cut(rows["lead"], [0, 1, 4, 8, np.inf], labels=["1", "2 to 4", "5 to 8", "9 on"])
    for name, by in {"bias-by-lead": leads, "bias-by-kind": rows["kind"]}.items():
        cells = rows.groupby(["panel", by], sort=False, observed=True)[["y", *FORECASTS]].sum()
        cells = cells[cells["y"] > 0.002 * cells["y"].groupby("panel").transform("sum")]
        before, after = (cells[x] / cells["y"] - 1 for x in ("uncorrected", "auto"))
        shown = before.map("{:+.0%} → ".format) + after.map("{:+.0%}".format)
        publish("boosted.md", name, shown.unstack().reindex(rows["panel"].unique()))


def try_setting(word):
    path, value = word.split("=")
    module, _, name = path.rpartition(".")
    module = importlib.import_module(f"rrc_models.{module}")
    getattr(module, name)  # A misspelt name would change nothing.
    setattr(module, name, ast.literal_eval(value))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rrc.FitWarning)
    words = sys.argv[1:]
    for setting in (x for x in words if "=" in x):
        try_setting(setting)
    names = [x for x in words if "=" not in x and x != "--earlier"] or PANELS
    found = (x for name in names for x in windows(data_folder(), name, "--earlier" in words))
    report(pd.concat(found, ignore_index=True))

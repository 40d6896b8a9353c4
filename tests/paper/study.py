"""The paper's simulation studies (Tables 1 to 5), beside the printed values."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import rrc_models as rrc
from tests.reference import ORDERS

HERE = Path(__file__).parent
DESIGNS = runpy.run_path(str(HERE.parents[1] / "specs" / "designs.py"))
MODELS, PARAMETERS, ZETA = DESIGNS["MODELS"], DESIGNS["PARAMETERS"], DESIGNS["INNOVATION"]
PRINTED = pd.read_csv(HERE / "printed_estimates.csv", index_col=[0, 1, 2, 3])
PRINTED_ORDERS = pd.read_csv(HERE / "printed_orders.csv", index_col=[0, 1, 2])
PRINTED_ACF = {
    1: (0.392, 0.504, 0.481, 0.221, 0.480, 0.488, -0.497, -0.458, -0.392, -0.169, -0.100, -0.062),
    2: (0.180, 0.445, 0.331, 0.406, 0.647, 0.650, 0.203, 0.333, 0.102, -0.441, -0.350, -0.385),
}
# The paper works in Theta_0 and starts at zero; the library's defaults are wider.
SETTINGS = {"paper": ("absolute", "zero"), "default": ("stable", "level")}


def seed_of(design, n):
    return 1000 * list(MODELS).index(design) + n


def paths(design, n, runs):
    spec, truth, seed = MODELS[design], PARAMETERS[design], seed_of(design, n)
    return rrc.simulate(spec, truth, n, series=runs, innovation=ZETA, seed=seed).observed


def autocorrelations(runs):
    """Table 1 is one path, so it is set against the spread over many."""
    rows = {}
    for i, design in enumerate(MODELS):
        x = paths(design, 500, runs).values.astype(float)
        x -= x.mean(axis=1, keepdims=True)
        rows[design] = {}
        for lag, printed in PRINTED_ACF.items():
            acf = (x[:, lag:] * x[:, :-lag]).sum(axis=1) / (x * x).sum(axis=1)
            low, high = np.quantile(acf, [0.005, 0.995])
            rows[design][f"lag {lag}: printed"] = f"{printed[i]:.3f}" + (
                "" if low < printed[i] < high else " *"
            )
            rows[design][f"lag {lag}: mean (99% of paths)"] = (
                f"{acf.mean():.3f} ({low:.2f}, {high:.2f})"
            )
    return pd.DataFrame(rows).T.rename_axis("design")


def recovery(design, n, runs, setting="paper"):
    """Tables 2 and 3 for one design: our means and RMSEs, and the printed ones."""
    space, initial = SETTINGS[setting]
    spec = MODELS[design].replace(initial=initial)
    models = {method: spec.compile(method, space=space) for method in ("ols", "owls")}
    study = rrc.monte_carlo(
        spec,
        PARAMETERS[design],
        n,
        runs,
        models=models,
        innovation=ZETA,
        seed=seed_of(design, n),
        progress=False,
    )
    ours = study[["mean", "rmse"]].to_dataframe(["model", "parameter"])[["mean", "rmse"]]
    printed = PRINTED.sort_index().loc[design, n]
    table = ours.rename_axis(printed.index.names).join(printed.add_suffix("_printed"), how="inner")
    error = np.sqrt(table["rmse"] ** 2 / runs + table["rmse_printed"] ** 2 / 1000)
    table["z"] = (table["mean"] - table["mean_printed"]) / error
    return table.assign(ratio=table["rmse"] / table["rmse_printed"])


def with_first_terms(design, runs):
    """Mean OLS estimates at n = 200 as more of the first terms stay in the sums."""
    spec, counts = MODELS[design], paths(design, 200, runs)
    fits = {
        f"skip={k}": spec.compile("ols", space="absolute", skip=k).fit(counts, progress=False)
        for k in (3, 1, 0)
    }
    rows = {name: fit.estimate.mean("series").to_series() for name, fit in fits.items()}
    return pd.DataFrame(rows | {"printed": PRINTED.sort_index().loc[design, 200, "ols"]["mean"]}).T


def selection(design, n, runs, setting="paper"):
    """Tables 4 and 5 for one design: how often each criterion picks each order."""
    (space, initial), counts = SETTINGS[setting], paths(design, n, runs)
    spec, options = MODELS[design].replace(initial=initial), {"progress": False}
    common = rrc.select_order(spec, counts, space=space, **options)
    criteria = {name: common[name] for name in ("gaussian_aic", "gaussian_bic")}
    if setting == "paper":  # Its criteria give each order a sample of its own.
        fits = [
            spec.replace(order=x).compile("ols", space=space).fit(counts, **options) for x in ORDERS
        ]
        criteria |= {
            x: xr.concat([fit[x].drop_vars("spec") for fit in fits], "model")
            for x in ("aic", "bic")
        }
    return {name: np.bincount(x.argmin("model"), minlength=6) for name, x in criteria.items()}

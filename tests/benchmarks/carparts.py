"""The last 12 months of 2,674 car parts: against Croston and TSB, and native against matched."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from statsforecast.models import TSB, CrostonClassic, CrostonSBA

import rrc_models as rrc
from tests.reference import data_folder
from tests.reporting import publish


def point_forecasts(past, later):
    whole = later.notnull().all("time").values
    forecasts = {
        "`rrc.auto`": rrc.auto(past, 12),
        "OWLS (1,1)": rrc.ModelSpec().compile().fit(past),
    }
    forecasts = {name: rrc.forecast(fit, 12, draws=1000) for name, fit in forecasts.items()}
    assert all(np.isfinite(x.cond_mean).all() for x in forecasts.values())
    means = {name: x.cond_mean.values[whole] for name, x in forecasts.items()}
    for name, model in {
        "Croston": CrostonClassic(),
        "Croston, SBA": CrostonSBA(),
        "TSB (0.2, 0.2)": TSB(0.2, 0.2),
        "TSB (0.1, 0.1)": TSB(0.1, 0.1),
    }.items():
        means[name] = np.array([model.forecast(y, 12)["mean"] for y in past.values[whole]])
    y, rows = later.values[whole], {}
    for name, mean in means.items():
        if name in forecasts:
            rps = rrc.score(forecasts[name], later).rps[whole]
        else:
            rps = poisson_rps(y, mean)
        rows[name] = (
            np.sqrt(np.mean((y - mean) ** 2)),
            np.abs(y - mean).mean(),
            (mean - y).mean(),
            float(rps.mean()),
        )
    table = pd.DataFrame(rows, ["RMSE", "MAE", "bias", "RPS"]).T.rename_axis("method")
    return (
        table,
        f"All {len(past):,} series get a forecast; "
        f"the {whole.sum():,} with 12 last months are scored.",
    )


def poisson_rps(y, mean):
    k = np.arange(200)[:, None]
    return ((stats.poisson.cdf(k, mean.ravel()) - (y.ravel() <= k)) ** 2).sum(axis=0)


def laws(past, later):
    rows = {}
    for method in ("owls", "ml"):
        fit = rrc.ModelSpec((1, 0)).compile(method).fit(past)
        for law, model in (("matched", fit), ("native", rrc.fit_innovation(fit))):
            scores = rrc.score(rrc.predict(model, later, law=law))
            rows[f"{method}, {law}"] = scores.log_score.values.ravel(), float(scores.rps.mean())
    finite = np.all([np.isfinite(log) for log, _ in rows.values()], axis=0)
    table = {
        name: (rps, log[finite].mean(), f"{np.isinf(log).sum() / (~np.isnan(log)).sum():.1%}")
        for name, (log, rps) in rows.items()
    }
    return pd.DataFrame(
        table, ["RPS", "log score where all are finite", "counts called impossible"]
    ).T.rename_axis("fit, law")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rrc.FitWarning)
    parts = rrc.read_counts(data_folder() / "test-only" / "carparts.csv", column="all")
    publish("many-series.md", "carparts", *point_forecasts(parts[:, :-12], parts[:, -12:]))
    publish("extensions.md", "laws", laws(parts[:, :-12], parts[:, -12:]))

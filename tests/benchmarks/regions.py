"""Related series: a replay of FluSight, and one step ahead against hhh4."""

import sys
import warnings

import numpy as np
import pandas as pd

import rrc_models as rrc
from tests.benchmarks.districts import KINDS, districts, rps_over_the_truth
from tests.benchmarks.suite import LEVELS, counts_of, pinball
from tests.kinds.coupled.test_coupled import PAIRS, SHARED, SPEC, plain_panel
from tests.reference import data_folder
from tests.reporting import publish

COUPLED = rrc.ModelSpec(
    mvs=rrc.Power(), link=rrc.Log(), terms=[rrc.Seasonal(52.18), rrc.Neighbours()]
)


def neighbours_of(folder, name):
    return pd.read_csv(folder / "suite" / "extras" / f"{name}_neighbours.csv", index_col=0)


def replayed(folder, fit, every=1):
    """Return FluSight's outcomes with the loss of forecasts from the counts known at each date."""
    dates = {"parse_dates": ["as_of", "ds"]}
    log, outcomes = (
        pd.read_csv(folder / "flusight" / x, **dates) for x in ("vintages.csv", "outcomes.csv")
    )
    weeks = []
    for date, week in list(outcomes.groupby("as_of"))[::every]:
        known = log[log["as_of"] <= date].drop_duplicates(["unique_id", "ds"], keep="last")
        forecast = rrc.forecast(fit(known[["unique_id", "ds", "y"]]), 4, LEVELS["peers"])
        places = forecast.get_index("series").get_indexer(week["unique_id"])
        quantiles = forecast.quantiles.values[places, week["step"] - 1]
        weeks.append(
            week.assign(ours=pinball(week["y"].to_numpy(float), quantiles, LEVELS["peers"]))
        )
    return pd.concat(weeks)


def flusight(folder):
    pooled = replayed(folder, lambda known: rrc.auto(known, pool=True, progress=False))
    alone = replayed(folder, lambda known: rrc.auto(known, progress=False))
    losses = {
        "`auto`": alone["ours"],
        "`auto(pool=True)`": pooled["ours"],
        "the hub's ensemble": pooled["ensemble"],
        "its best team, Flusion": pooled["flusion"],
    }
    losses = pd.DataFrame(losses | {"": pooled["baseline"]})
    sums = losses.groupby(pooled["step"].map("week {}".format)).sum().T.assign(all=losses.sum())
    publish("many-series.md", "flusight", (sums / sums.loc[""]).drop("").rename_axis("forecast"))


def one_step(counts, fit):
    n = int(0.75 * len(counts))
    scores = rrc.score(rrc.predict(fit(counts[:n]), counts[n:]))
    return float(scores.log_score.mean()), float(scores.rps.mean())


def hhh4(folder):
    peer, rows = pd.read_csv(folder / "suite" / "extras" / "hhh4.csv"), {}
    for name, own in peer.groupby("task", sort=False):
        counts, near = counts_of(folder, name), neighbours_of(folder, name)
        coupled = COUPLED.compile("ml", shared=["phi_1", "psi_1", "neighbours"])
        fits = {
            "`auto`": rrc.auto,
            "`auto(neighbours=)`": lambda x, near=near: rrc.auto(x, neighbours=near),
            "one coupled `ModelSpec`": lambda x, near=near, own=coupled: own.fit(
                x, neighbours=near
            ),
        }
        rows |= {
            (name, f"hhh4, {x.model.replace('_', ' ')}"): (x.log_score, x.rps)
            for x in own.itertuples()
        }
        rows |= {(name, label): one_step(counts, fit) for label, fit in fits.items()}
    publish(
        "many-series.md",
        "hhh4",
        pd.DataFrame(rows, ["log score", "RPS"]).T.rename_axis(["panel", "model"]),
    )


def small_regions(_):
    rows = {}
    for seed, (name, options) in enumerate(KINDS.items(), 100):
        truth, near = districts(seed, **options)
        fits = rrc.auto, lambda x, near=near: rrc.auto(x, neighbours=near)
        alone, together = (rps_over_the_truth(truth, fit) for fit in fits)
        rows[name] = alone[1], together[1], together[0]
    columns = ["`auto`", "`auto(neighbours=)`", "the same, on the counts that came"]
    publish("many-series.md", "small_regions", pd.DataFrame(rows, columns).T.rename_axis("panel"))


def recovery(_):
    """How often the 95% intervals of shared parameters cover, where series share their shocks."""
    truth, rows = pd.Series([0.3, 0.4, 0.1], SHARED), {}
    panels = [plain_panel(1000 + i, common=0.5) for i in range(500)]
    for method, shared in {"ml": SHARED, "owls": SHARED[:2]}.items():
        fits = (SPEC.compile(method, shared=shared).fit(x, neighbours=PAIRS) for x in panels)
        fits = [x.sel(series="a", parameter=shared) for x in fits]
        inside = [abs(x.estimate - truth[shared].values) < 1.96 * x.std_error for x in fits]
        rows[f'`"{method}"`'] = pd.Series(np.mean(inside, axis=0), shared).map("{:.1%}".format)
    table = pd.DataFrame(rows).reindex(SHARED).fillna("not shared")
    publish("many-series.md", "recovery", table.T.rename_axis("method"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rrc.FitWarning)
    for report in (flusight, hhh4, small_regions, recovery):
        if report.__name__ in sys.argv or len(sys.argv) == 1:
            report(data_folder())

"""Late reports: German hospitalisations, simulated triangles, FluSight, and the tuned numbers."""

import sys
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import rrc_models as rrc
from rrc_models.evaluation.interval_score import HUB_LEVELS
from rrc_models.nowcasting.settings import SETTINGS
from tests.benchmarks.regions import replayed
from tests.benchmarks.suite import pinball
from tests.benchmarks.timing import machine
from tests.nowcasting import worlds
from tests.reference import data_folder
from tests.reporting import publish

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
SCORED = pd.date_range("2021-11-29", "2022-04-29", freq="5D")
EARLIER = pd.date_range("2021-09-22", "2021-11-24", freq="9D")
DAY = pd.Timedelta(days=1)


def measures(quantiles, y):
    q, y = quantiles.reshape(-1, len(LEVELS)), np.ravel(y)
    covered = {f"{x}% cover": (q[:, i] <= y) & (y <= q[:, -1 - i]) for x, i in ((50, 2), (95, 0))}
    return pd.DataFrame({"WIS": pinball(y, q, LEVELS), **covered})


def german_scores(folder, origins):
    """The 7-day sums of the last 29 days, against each as it stood 40 days after its end."""
    rows = pd.read_csv(folder / "nowcast" / "germany_triangle.csv", parse_dates=["date"])
    parts = [
        rows[rows.delay <= 40 + x].assign(date=lambda r, x=x: r.date + x * DAY) for x in range(7)
    ]
    truth = pd.concat(parts).groupby(["series", "date"])["count"].sum().unstack(fill_value=0)
    rows, scores = rows.assign(reported=rows.date + rows.delay * DAY), []
    for origin in origins:
        task = {"now": origin, "max_delay": 40, "window": 7, "quantiles": LEVELS}
        now = rrc.nowcast(rows, series="series", column="count", **task).isel(time=slice(-29, None))
        names = now.get_index("series")
        level = ["national" if x == "DE" else "states" if x.isalpha() else "ages" for x in names]
        own = measures(now.quantiles.values, truth.loc[names, now.get_index("time")].to_numpy())
        scores.append(own.assign(level=np.repeat(level, 29), origin=origin))
    return pd.concat(scores)


def germany(folder):
    start, peers = time.process_time(), pd.read_csv(folder / "nowcast" / "peers.csv")
    scores = german_scores(folder, SCORED)
    seconds = time.process_time() - start
    ours = scores.drop(columns="origin").groupby("level").mean().loc[["national", "ages", "states"]]
    peers = peers.pivot(index="level", columns="model", values="wis")
    ours["the teams' mean"], ours["chain ladder"] = peers["MeanEnsemble"], peers["reference"]
    ours["ratio to the teams"] = ours["WIS"] / peers["MeanEnsemble"]
    ratio = np.exp(np.log(ours["ratio to the teams"]).mean())
    worst = scores[scores.level == "national"].groupby("origin")["WIS"].mean()
    publish(
        "nowcasting.md",
        "germany",
        ours,
        f"The geometric mean of the ratios is {ratio:.2f}. The nation's worst date is "
        f"{worst.idxmax().date()}, with a WIS of {worst.max():.0f}. All {len(SCORED)} nowcasts of "
        f"the 23 series take {seconds:.0f} seconds. {machine()}",
    )


def simulated_scores(series=24):
    """The last 10 days of each kind of triangle. The WIS is over that of the counts so far."""
    found = {}
    for seed, kind in enumerate(worlds.KINDS):
        for size in (2, 30, 500):
            added = worlds.additions(kind, size, series, 110, 1000 + 7 * seed + size)
            task = {
                "now": worlds.START + 109 * DAY,
                "max_delay": worlds.DELAYS,
                "quantiles": LEVELS,
            }
            now = rrc.nowcast(worlds.as_rows(added), series="region", column="cases", **task)
            now, y = now.isel(time=slice(-10, None)), added.sum(axis=2)[:, -10:]
            own = measures(now.quantiles.values, y).mean()
            own["WIS"] /= np.abs(now.reported.values - y).mean()
            own["bias"] = now.cond_mean.sum().item() / y.sum() - 1
            found[kind, size] = own
    return pd.DataFrame(found).T.rename_axis(["triangle", "size"])


def simulated(_):
    scores = simulated_scores()
    shown = {"WIS": "{:.2f}", "95% cover": "{:.0%}", "bias": "{:+.0%}"}
    table = {
        name: scores[name].map(form.format).groupby("triangle", sort=False).agg(", ".join)
        for name, form in shown.items()
    }
    publish("nowcasting.md", "simulated", pd.DataFrame(table))


def flusight(folder):
    """The season of `regions.flusight`, with the revisions learnt, and with them foreseen."""
    dates = {"parse_dates": ["as_of", "ds"]}
    log = pd.read_csv(folder / "flusight" / "vintages.csv", **dates)
    final = log.drop_duplicates(["unique_id", "ds"], keep="last").drop(columns="as_of")
    firsts = log.groupby("as_of")["ds"].max().reset_index().groupby("ds")["as_of"].min()

    def learnt(known):
        return rrc.auto(log[log.as_of <= firsts[known.ds.max()]], as_of="as_of", pool=True)

    fits = {
        "learnt with `as_of=`": learnt,
        "foreseen: the final counts": lambda x: rrc.auto(final[final.ds <= x.ds.max()], pool=True),
    }
    table = {}
    for name, fit in fits.items():
        sums = replayed(folder, fit).groupby("step")[["ours", "baseline"]].sum()
        sums = sums.rename("week {}".format).T.assign(all=sums.sum())
        table[name] = sums.loc["ours"] / sums.loc["baseline"]
    publish("nowcasting.md", "revised flusight", pd.DataFrame(table).T.rename_axis("revisions"))


def revised(folder):
    """German states by week, as known each Sunday: forecasts of the next two weeks."""
    rows = pd.read_csv(folder / "nowcast" / "germany_triangle.csv", parse_dates=["date"])
    rows = rows[rows.series.str.isalpha() & (rows.series != "DE") & (rows.delay <= 42)]
    rows = rows[rows.date.between("2021-07-05", "2022-04-24")]
    sunday = pd.offsets.Week(weekday=6)
    rows = rows.assign(
        ds=rows.date - DAY + sunday, version=rows.date + (rows.delay - 1) * DAY + sunday
    )
    log = rows.groupby(["series", "ds", "version"])["count"].sum().groupby(level=[0, 1]).cumsum()
    log = log.unstack("version").ffill(axis=1).stack().dropna().clip(0).rename("y").reset_index()
    weeks = pd.MultiIndex.from_product(
        [log.series.unique(), log.ds.unique()], names=["series", "ds"]
    )
    log = pd.concat([weeks.to_frame().assign(version=lambda x: x.ds, y=0.0), log])
    log = log.drop_duplicates(["series", "ds", "version"], keep="last")
    test = rrc.backtest(rrc.auto, log, 2, initial=20, step=2, pool=True, as_of="version")
    final = rrc.as_counts(log[log.version == log.version.max()].drop(columns="version"))
    known = (log[log.version <= x].sort_values("version") for x in test.as_of.values)
    known = (
        x.drop_duplicates(["series", "ds"], keep="last").drop(columns="version") for x in known
    )
    plain = [rrc.score(rrc.forecast(rrc.auto(x, pool=True), 2, HUB_LEVELS), final) for x in known]
    names, own = {"wis": "WIS", "coverage": "90% cover"}, test.sel(model="auto")
    table = {
        "taken as final": {y: np.mean([x[k].values for x in plain]) for k, y in names.items()},
        "learnt with `as_of=`": {y: own[k].mean().item() for k, y in names.items()},
    }
    publish("nowcasting.md", "revised states", pd.DataFrame(table).T.rename_axis("revisions"))


def settings(folder):
    """Each number halved and doubled: the WIS over that of the package's own."""

    def losses(**changes):
        with mock.patch("rrc_models.nowcasting.nowcast.SETTINGS", SETTINGS._replace(**changes)):
            real = german_scores(folder, EARLIER).groupby("level")["WIS"].mean()
            return np.exp([np.log(x).mean() for x in (real, simulated_scores(12)["WIS"])])

    own = losses()
    for name, value in SETTINGS._asdict().items():
        for other in (value / 2, value * 2):
            real, made = losses(**{name: other}) / own
            print(f"{name} = {other:g}: Germany {real:.3f}, simulated {made:.3f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rrc.FitWarning)
    for name in sys.argv[1:] or ["germany", "simulated", "revised", "flusight"]:
        {x.__name__: x for x in (germany, simulated, revised, flusight, settings)}[name](
            data_folder()
        )

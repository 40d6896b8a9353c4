"""`rrc.auto` many steps ahead on 29 real tasks, against statsforecast and GIFT-Eval's models.

    python -m tests.benchmarks.suite [--structural] [--pool] [task ...]

`--structural` leaves out the recursions, which matter only at the first step and take most of the
time. With any argument, pooling is scored only on request. docs/accuracy.md has the protocol.
"""

import functools
import sys
import warnings

import numpy as np
import pandas as pd

import rrc_models as rrc
from rrc_models.timeline.seasons import infer_seasons
from tests.reference import data_folder
from tests.reporting import publish

LEVELS = {
    "leaderboard": np.arange(1, 10) / 10,
    "peers": np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99],
}


def tasks(folder):
    return pd.read_csv(folder / "suite" / "tasks.csv", index_col="task", dtype={"seasons": str})


def counts_of(folder, name):
    table = pd.read_csv(folder / "suite" / f"{name}.csv", index_col=0)
    return table.set_axis(pd.to_datetime(table.index)) if table.index.name == "date" else table


def period_of(counts, task):
    """Only a file without dates is told its seasons."""
    if isinstance(counts.index, pd.DatetimeIndex):
        return "infer"
    return None if pd.isna(task.seasons) else [float(x) for x in task.seasons.split()]


def automatic(past, period, **options):
    return rrc.auto(rrc.as_counts(past, column="all"), period, keep="state", **options)


def structural(past, period, **options):
    seasons = infer_seasons(past.index) if period == "infer" else period
    options |= {"cycle": period is not None, "running_total": "infer"}
    spec = rrc.StructuralSpec("damped", seasons, **options)
    return spec.compile().fit(rrc.as_counts(past, column="all"))


def pinball(observed, quantiles, levels):
    """Twice the pinball loss, averaged over the levels on the last axis. NaN for no count."""
    gap = observed[..., None] - quantiles
    return 2 * np.maximum(levels * gap, (levels - 1) * gap).mean(axis=-1)


def run(counts, task, fit=automatic, **ahead):
    """Return the loss, the early and late shares of PIT values in (0.05, 0.95), and how many."""
    levels, h, losses, pits = LEVELS[task.against], task.horizon, [], []
    first = len(counts) - task.windows * h
    for origin in range(first, len(counts), h):
        truth = counts.iloc[origin : origin + h]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rrc.FitWarning)
            forecast = rrc.forecast(
                fit(counts.iloc[:origin], period_of(counts, task)), h, levels, **ahead
            )
        losses.append(pinball(truth.to_numpy(float).T, forecast.quantiles.values, levels))
        if task.against == "peers":
            pits.append(rrc.score(forecast, rrc.as_counts(truth, column="all")).pit.values)
    loss = np.nansum(losses) / np.nansum(counts.iloc[first:].to_numpy(float))
    if not pits:
        return loss, np.nan, np.nan, 0
    pit, quarter = np.concatenate(pits), -(-h // 4)
    inside = np.where(np.isnan(pit), np.nan, abs(pit - 0.5) < 0.45)
    early, late = inside[:, :quarter], inside[:, -quarter:]
    return loss, np.nanmean(early), np.nanmean(late), np.count_nonzero(~np.isnan(late))


def geometric_mean(values, **options):
    return np.exp(np.log(values).mean(**options))


def against_peers(folder, found):
    peers = pd.read_csv(folder / "suite" / "peers.csv")
    best = peers.loc[peers.groupby("task")["loss"].idxmin()].set_index("task")
    table = found.join(
        best[[best.columns[0], "loss"]].set_axis(["best peer", "its loss"], axis=1), how="inner"
    )
    table["ratio"] = table["loss"] / table["its loss"]
    table["values"], shares = table["values"].astype(int), table[["early PIT", "late PIT"]]
    (early, late), by_task = np.average(shares, 0, table["values"]), shares.mean().to_numpy()
    publish(
        "accuracy.md",
        "suite-peers",
        table[["loss", "best peer", "its loss", "ratio", "early PIT", "late PIT", "values"]],
        f"Geometric mean of the ratios: **{geometric_mean(table['ratio']):.3f}**. `auto` wins "
        f"{(table['ratio'] < 1).sum()} of {len(table)} tasks. Of all PIT values, **{early:.1%}** "
        f"are inside in the first quarter of the horizon and **{late:.1%}** in the last; with "
        f"each task counting alike, {by_task[0]:.1%} and {by_task[1]:.1%}.",
    )


def against_leaderboard(folder, found):
    board = pd.read_csv(folder / "suite" / "leaderboard.csv", index_col=0)[found.index]
    table = found[["loss"]].assign(**{"Chronos-2": board.loc["chronos-2"]})
    table["ratio"] = table["loss"] / table["Chronos-2"]
    others, own = (
        geometric_mean(board / board.loc["chronos-2"], axis=1),
        geometric_mean(table["ratio"]),
    )
    publish(
        "accuracy.md",
        "suite-leaderboard",
        table,
        f"Geometric mean of the ratios: **{own:.3f}**, which is place {(others < own).sum() + 1} "
        f"of {len(others) + 1} on these tasks. The first has {others.min():.3f}.",
    )


def with_and_without(folder):
    """Score the two tasks that have promotions and holidays to be told of."""
    known, rows = tasks(folder), {}
    sales, births = counts_of(folder, "pasta_daily"), counts_of(folder, "births_daily")
    promotions = pd.read_csv(
        folder / "suite" / "extras" / "pasta_promotions.csv", index_col=0, parse_dates=True
    )
    covariates = {"promotion": promotions.reindex(sales.index, fill_value=0)}

    def promoted(past, period):
        return automatic(past, period, terms=[rrc.Covariate("promotion")], covariates=covariates)

    rows["pasta_daily", "promotions"] = run(
        sales, known.loc["pasta_daily"], promoted, covariates=covariates
    )
    rows["births_daily", '`holidays="US"`'] = run(
        births, known.loc["births_daily"], lambda *x: automatic(*x, holidays="US")
    )
    return pd.Series({key: row[0] for key, row in rows.items()}).rename_axis(["task", "given"])


def scored(folder, known, fit):
    rows = {name: run(counts_of(folder, name), task, fit) for name, task in known.iterrows()}
    return pd.DataFrame(rows, ["loss", "early PIT", "late PIT", "values"]).T.rename_axis("task")


def with_pooling(folder, known, fit, found):
    """Score the panels again with `pool=True`. Tasks of one series stay as they are."""
    panels = known[[counts_of(folder, name).shape[1] > 1 for name in known.index]]
    table = scored(folder, panels, functools.partial(fit, pool=True))[["loss"]]
    table = table.assign(unpooled=found["loss"], ratio=table["loss"] / found["loss"])
    best = pd.read_csv(folder / "suite" / "peers.csv").groupby("task")["loss"].min()
    chronos = pd.read_csv(folder / "suite" / "leaderboard.csv", index_col=0).loc["chronos-2"]
    ratios = table["loss"].combine_first(found["loss"]) / pd.concat(
        [best, chronos.drop("kind").astype(float)]
    )
    means = np.exp(np.log(ratios.dropna()).groupby(known["against"]).mean())
    publish(
        "accuracy.md",
        "suite-pooled",
        table,
        f"Over all tasks, that gives **{means.get('peers', np.nan):.3f}** of the best peer, and "
        f"**{means.get('leaderboard', np.nan):.3f}** of Chronos-2.",
    )


if __name__ == "__main__":
    folder, words = data_folder(), sys.argv[1:]
    known, fit = tasks(folder), structural if "--structural" in words else automatic
    known = known.loc[[x for x in words if not x.startswith("--")] or known.index]
    found = scored(folder, known, fit)
    for kind, report in {"peers": against_peers, "leaderboard": against_leaderboard}.items():
        if (known["against"] == kind).any():
            report(folder, found[known["against"] == kind])
    if "--pool" in words or not words:
        with_pooling(folder, known, fit, found)
    if not words:
        told = with_and_without(folder).to_frame("loss with").join(found["loss"].rename("without"))
        publish(
            "accuracy.md", "suite-extras", told.assign(ratio=told["loss with"] / told["without"])
        )

"""`monitor`: false alarms and outbreaks found, against Farrington's and on our own series."""

import runpy
import sys
import warnings

import numpy as np
import pandas as pd

import rrc_models as rrc
from tests.benchmarks.outbreak_worlds import JUDGED, WORLDS, outbreak, world
from tests.reference import data_folder
from tests.reporting import publish

PAGE, SEED = "monitoring.md", 100
FURTHER_SEEDS = (101, 102, 103)
percent, share = "{:.2%}".format, "{:.2f}".format


def farrington(folder):
    """The default of `accumulate` is the best row of this table."""
    sys.path.insert(0, str(folder / "outbreaks"))
    scenarios, scorer = (runpy.run_path(f"{sys.path[0]}/{x}.py") for x in ("scenarios", "score"))

    def scores(seed, accumulate):
        _, counts, extra, _ = scenarios["generate"](seed=seed)
        watch = rrc.monitor(counts, scenarios["MONITORED"], period=52, accumulate=accumulate)
        return list(scorer["score"](watch.alarm, scorer["outbreak_weeks"](extra)).values())

    peers = pd.read_csv(folder / "outbreaks" / "peers.csv").query("setting == 'alpha'")
    peers = peers[peers["value"] == 0.01].set_index("method")
    names = {"farringtonFlexible": "Farrington", "true law (oracle)": "the true law, week by week"}
    rows = {y: [percent(peers.fpr[x]), share(peers.pod[x]), "", ""] for x, y in names.items()}
    for steps in (1, 2, 4):
        first = scores(scenarios["SEED"], steps)
        more = np.mean([scores(seed, steps) for seed in FURTHER_SEEDS], axis=0)
        rows[f"`accumulate={steps}`"] = [
            x for false, found in (first, more) for x in (percent(false), share(found))
        ]
    columns = ["false alarms", "found", "false alarms, 3 more draws", "found, 3 more draws"]
    publish(PAGE, "farrington", pd.DataFrame(rows, columns).T.rename_axis("method"))


def quiet(_):
    rows = {}
    for name in WORLDS:
        watch = rrc.monitor(world(name, 200, SEED)[0], JUDGED)
        rows[name] = percent(watch.alarm.sum().item() / watch.observed.count().item())
    publish(PAGE, "quiet", pd.Series(rows, name="false alarms").rename_axis("series"))


def lasting(_):
    """Outbreaks of some weeks, with so many standard deviations of extra cases in each."""
    counts, _, sd = world("variance 4 times the mean", 200, SEED)
    rows, rng = {}, np.random.default_rng(SEED)
    for weeks, height in ((1, 4.0), (3, 2.0), (8, 1.0)):
        start = np.full(len(sd), len(counts) - weeks)
        raised = counts + outbreak(rng, sd, start, weeks, height).T
        rows[f"{height:g} sd for {weeks} week{'s' * (weeks > 1)}"] = {
            f"`accumulate={x}`": share(
                rrc.monitor(raised, weeks, accumulate=x).alarm.any("time").mean().item()
            )
            for x in (1, 2, 8)
        }
    publish(PAGE, "lasting", pd.DataFrame(rows).T.rename_axis("extra cases"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rrc.FitWarning)
    for report in (farrington, quiet, lasting):
        if report.__name__ in sys.argv or len(sys.argv) == 1:
            report(data_folder())

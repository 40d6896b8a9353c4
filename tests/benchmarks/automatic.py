"""What `rrc.auto` with its forecast costs, beside its peers.

    python -m tests.benchmarks.automatic [--every N] [first-call | ets | growth | regions ...]

`--every` takes only every Nth series, for a quick look, and then writes nothing into the manual.
"""

import argparse
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rrc_models as rrc
from tests.benchmarks.regions import COUPLED, neighbours_of
from tests.benchmarks.scale import PEAK
from tests.benchmarks.suite import counts_of, tasks
from tests.benchmarks.timing import in_new_process, in_turns, machine, seconds
from tests.reference import data_folder
from tests.reporting import publish

ROOT = Path(__file__).parents[2]
RELEASE = "b0455b6"  # the commit of the last one
WEEKLY_SERIES, WEEKS, QUARTER = 15_000, 180, 13
PEERS_SHARE = 10  # AutoETS is timed on one in so many of the weekly series, to spare minutes.
REGIONS = """
pairs = [(i, i + step) for i in range(3000) for step in (1, 50) if i + step < 3000]
spec = rrc.ModelSpec((1, 0), mvs=rrc.Poisson(), terms=[rrc.Neighbours()])
truth = {"c": 2, "phi_1": 0.3, "neighbours": 0.4}
counts = rrc.simulate(spec, truth, 260, series=3000, neighbours=pairs, burn_in=20, seed=0).observed
estimator = spec.compile("ml", shared=["phi_1", "neighbours"])
fit = estimator.fit(counts, neighbours=pairs, progress=False)
rrc.forecast(fit, 4)
size = rrc.forecast(rrc.auto(counts, neighbours=pairs, progress=False), 4, progress=False).nbytes
"""
HHH4 = """
suppressMessages(library(surveillance))
read <- function(i) as.matrix(read.csv(commandArgs(TRUE)[i], row.names = 1))
counts <- sts(observed = read(1), frequency = 52, neighbourhood = read(2))
end <- addSeason2formula(~ -1 + fe(1, unitSpecific = TRUE))
near <- list(f = ~1, weights = read(2), normalize = TRUE)
control <- list(ar = list(f = ~1), ne = near, end = list(f = end), family = "NegBin1")
cat(median(replicate(9, system.time(hhh4(counts, control))[["elapsed"]])))
"""


def ours(counts, horizon, pool=False):
    ensemble = rrc.auto(counts, pool=pool, keep="state", n_jobs=2, progress=False)
    return rrc.forecast(ensemble, horizon, n_jobs=2, progress=False)


def ets_seconds(counts, horizon, season):
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    long = counts.rename_axis("ds").melt(var_name="unique_id", value_name="y", ignore_index=False)
    long = long.reset_index().astype({"y": float})
    peer = StatsForecast([AutoETS(season_length=season)], pd.infer_freq(counts.index), n_jobs=2)
    return seconds(lambda: peer.forecast(df=long, h=horizon, level=[50, 90]))


def weekly_sales(folder):
    """The weekly sums of m5's series, each cut at many places."""
    sums = counts_of(folder, "m5").resample("W").sum()[1:-1]
    cuts = range(-(-WEEKLY_SERIES // sums.shape[1]))
    values = np.hstack([sums[first : first + WEEKS] for first in cuts])[:, :WEEKLY_SERIES]
    return pd.DataFrame(values, sums.index[:WEEKS]).add_prefix("item ")


def against_ets(folder, every):
    cases = {}
    for name, task in tasks(folder).loc[["m5", "car_parts", "hospital"]].iterrows():
        past = counts_of(folder, name).iloc[: -task.horizon].fillna(0)
        cases[name] = past, task.horizon, int(task.seasons.split()[0]), 1
    cases["weekly sales"] = weekly_sales(folder), QUARTER, 52, PEERS_SHARE
    for name, (past, h, season, share) in cases.items():
        past = past.iloc[:, ::every]
        some = past.iloc[:, ::share]
        other = ets_seconds(some, h, season)
        if share > 1:  # Its processes start only once.
            start = ets_seconds(some.iloc[:, :2], h, season)
            other += (other - start) * (past.shape[1] - some.shape[1]) / (some.shape[1] - 2)
        row = {"panel": f"{name}, {past.shape[1]:,} by {len(past):,}", "AutoETS": f"{other:.1f} s"}
        for label, pool in {"`auto`": False, "pooled": True}.items():
            ours(past.iloc[:, :3], h, pool)
            own = seconds(functools.partial(ours, past, h, pool))
            row[label] = f"{own:.1f} s, **{other / own:.1f}** times as fast"
        yield row


def growth(folder, every):
    parts = counts_of(folder, "car_parts").iloc[:, :2670:every].fillna(0)
    days, panels = counts_of(folder, "births_daily"), (parts.iloc[:, ::10], parts)
    series = f"{panels[0].shape[1]:,} to {parts.shape[1]:,} series"
    cases = {
        series: (panels, 12, False),
        f"{series}, pooled": (panels, 12, True),
        "730 to 7,300 days": ((days[:730], days[:7300]), 7, False),
    }
    peer = {}
    for name, (sizes, season, pool) in cases.items():
        ours(sizes[0], 12, pool)
        small, large = (seconds(functools.partial(ours, x, 12, pool), 3) for x in sizes)
        if season not in peer:
            less, more = (ets_seconds(x, 12, season) for x in sizes)
            peer[season] = f"{more / less:.1f}"
        yield {"from": name, "`auto`": f"{large / small:.1f}", "AutoETS": peer[season]}


def regions(folder, every):
    peak = in_new_process(PEAK.format(REGIONS.replace("3000", str(3000 // every))))[1]
    yield {
        "case": f"{3000 // every:,} regions by 260 weeks: `auto` and a coupled fit",
        "cost": f"peak {peak * 1024 / 1e6:,.0f} MB",
    }
    if shutil.which("Rscript"):
        counts, near = counts_of(folder, "chickenpox"), neighbours_of(folder, "chickenpox")
        spec = rrc.ModelSpec((1, 0), mvs=rrc.NegativeBinomial(), terms=COUPLED.terms)
        estimator = spec.compile("ml", shared=spec.labels[1:])
        own = seconds(lambda: estimator.fit(counts, neighbours=near), 9)
        files = (
            folder / "suite" / "chickenpox.csv",
            folder / "suite" / "extras" / "chickenpox_neighbours.csv",
        )
        other = float(subprocess.check_output(["Rscript", "-e", HHH4, *files]))
        yield {
            "case": "a coupled fit of chickenpox",
            "cost": f"{own:.2f} s, {other / own:.1f} times as fast as hhh4 ({other:.2f} s)",
        }


def first_call(folder, every):
    """pip builds each wheel and installs it, with its dependencies, in a new environment."""
    clean = {k: x for k, x in os.environ.items() if not k.startswith(("NUMBA_", "PYTHONPATH"))}
    sources = {"the last release": f"git+{ROOT.as_uri()}@{RELEASE}", "this version": ROOT}
    with tempfile.TemporaryDirectory() as scratch:

        def run(*command):
            subprocess.run(command, cwd=scratch, env=clean, check=True, capture_output=True)

        installs, firsts, forecasts = {}, {}, {}
        for name, source in sources.items():
            programs = Path(tempfile.mkdtemp(dir=scratch), "bin")
            run(sys.executable, "-m", "venv", programs.parent)
            installs[name] = seconds(functools.partial(run, programs / "pip", "install", source))
            file = folder.resolve() / "test-only" / "ecoli.csv"
            forecasts[name] = functools.partial(run, programs / "rrc", "forecast", file)
            firsts[name] = seconds(forecasts[name])
        for name, later in in_turns(forecasts, 1 if every > 1 else 3).items():
            yield {
                "version": name,
                "`pip install`": f"{installs[name]:.0f} s",
                "the first `rrc forecast`": f"{firsts[name]:.1f} s",
                "a later one": f"{later:.1f} s",
                "ratio": f"**{firsts[name] / later:.1f}**",
            }


PARTS = {"first-call": first_call, "ets": against_ets, "growth": growth, "regions": regions}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--every", type=int, default=1)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"There is no part {unknown.pop()}.")
    if given.every > 1:
        os.environ.pop("RRC_WRITE_DOCS", None)
    warnings.simplefilter("ignore")
    for part in given.parts:
        table = pd.DataFrame(PARTS[part](data_folder(), given.every))
        publish("performance.md", f"automatic-{part}", table.set_index(table.columns[0]), machine())

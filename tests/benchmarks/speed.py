"""Fit times, as ratios to peers that fit different models to the same numbers."""

import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
from arch import arch_model
from statsforecast.models import AutoARIMA
from statsmodels.tsa.arima.model import ARIMA

import rrc_models as rrc
from rrc_models.models.fitted_from_dataset import read_fit
from tests.benchmarks.timing import in_turns, machine, panel, seconds
from tests.reference import data_folder
from tests.reporting import publish

HHH4 = """
suppressMessages(library(surveillance))
counts <- sts(observed = scan("stdin", quiet = TRUE), frequency = 52)
control <- list(ar = list(f = ~1), end = list(f = addSeason2formula(~1)), family = "NegBin1")
invisible(hhh4(counts, control))
cat(median(replicate(7, system.time(for (i in 1:5) hhh4(counts, control))[["elapsed"]] / 5)))
"""


def arch(counts):
    return arch_model(counts, mean="AR", lags=1, rescale=False).fit(disp="off").std_err


def hhh4_seconds(counts):
    if shutil.which("Rscript"):
        text = " ".join(map(str, counts.astype(int)))
        done = subprocess.run(["Rscript", "-e", HHH4], input=text, text=True, capture_output=True)
        if done.returncode == 0:
            return float(done.stdout)
    print("hhh4 is not timed: install R and its package surveillance.")
    return np.nan


def pass_seconds(estimator, counts):
    """One run of the compiled mean recursion, without derivatives."""
    fitted = read_fit(estimator.fit(np.tile(counts, (200, 1))))
    batch, theta = fitted.model.sample(fitted).batch, fitted.theta[:, :3]
    theta = fitted.model.mean.centred(theta, batch.levels[:, 2])
    return seconds(lambda: fitted.model.mean.run(batch, theta), 21) / 200


def main():
    warnings.simplefilter("ignore")
    y = pd.read_csv(data_folder() / "test-only" / "ecoli.csv")["cases"].to_numpy(float)
    owls, ml = rrc.ModelSpec().compile(), rrc.ModelSpec().compile("ml")
    t = in_turns(
        {
            "owls": lambda: owls.fit(y),
            "ml": lambda: ml.fit(y),
            "arch": lambda: arch(y),
            "arima": lambda: ARIMA(y, order=(1, 0, 1)).fit().bse,
        },
        15,
    )
    t |= in_turns({"auto": lambda: rrc.auto(y, 52), "autoarima": lambda: AutoARIMA().fit(y)}, 2)
    t["hhh4"], floor = hhh4_seconds(y), pass_seconds(owls, y)
    many = panel(10_000, 650)
    threads = in_turns({k: lambda k=k: owls.fit(many, n_jobs=k, progress=False) for k in (1, 2)}, 5)
    one, two = threads[1] / len(many), threads[2] / len(many)
    arch_each = seconds(lambda: [arch(row) for row in many[:40]], 3) / 40
    rows = [
        ("OWLS (1,1)", t["owls"], "arch AR(1)-GARCH(1,1)", t["arch"]),
        ("OWLS (1,1)", t["owls"], "statsmodels ARIMA(1,0,1)", t["arima"]),
        ("OWLS (1,1)", t["owls"], "hhh4", t["hhh4"]),
        ("ML (1,1)", t["ml"], "hhh4", t["hhh4"]),
        ("`auto`, period 52", t["auto"], "statsforecast AutoARIMA, no season", t["autoarima"]),
        ("a series of a panel, two threads", two, "arch AR(1)-GARCH(1,1)", arch_each),
        ("a series of a panel, two threads", two, "the same with one thread", one),
    ]
    table = pd.DataFrame(
        [(a, f"{1e3 * x:.3g}", b, f"{1e3 * z:.3g}", f"{z / x:.3g}") for a, x, b, z in rows],
        columns=["fit", "ms", "against", "its ms", "times faster"],
    )
    passes = (
        f"A bare pass of the recursion takes {1e6 * floor:.1f} microseconds. "
        "A single OWLS fit costs "
        f"{t['owls'] / floor:.0f} such passes, and one in a panel {one / floor:.0f}."
    )
    publish("performance.md", "speed", table.set_index("fit"), passes, machine())


if __name__ == "__main__":
    main()

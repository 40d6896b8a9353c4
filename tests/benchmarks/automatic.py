"""What `rrc.auto` with its forecast costs: against AutoETS, as the data grow, and at M5's size."""

import shutil
import subprocess
import tempfile
import warnings

import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

import rrc_models as rrc
from tests.benchmarks.regions import COUPLED, neighbours_of
from tests.benchmarks.scale import PEAK, TIMED
from tests.benchmarks.suite import counts_of, tasks
from tests.benchmarks.timing import in_new_process, machine, seconds
from tests.reference import data_folder
from tests.reporting import publish

WHOLE_M5 = """
import pandas as pd, warnings
warnings.simplefilter("ignore")
items = pd.read_csv({!r}, index_col=0).to_numpy(float).T
counts = np.hstack([items[:, :28], items])[np.arange(30490) % len(items)]
days = pd.date_range("2011-01-01", periods=1941)
counts = xr.DataArray(counts, {{"time": days}}, ("series", "time"))
counts[np.arange(30490) % 20 > 0] = 0  # These are quick, and take as much memory.
state = rrc.auto(counts, keep="state", progress=False)
size = state.nbytes + rrc.forecast(state, 28, progress=False).nbytes
"""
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
FIRST_FORECAST = "rrc.forecast(rrc.auto(rrc.datasets.wildlife_strikes(), progress=False), 8)"


def ours(counts, horizon, pool=False):
    ensemble = rrc.auto(counts, pool=pool, keep="state", n_jobs=2, progress=False)
    return rrc.forecast(ensemble, horizon, n_jobs=2, progress=False)


def against_ets(folder):
    for name, freq in {"m5": "D", "car_parts": "MS"}.items():
        task = tasks(folder).loc[name]
        h, past = task.horizon, counts_of(folder, name).iloc[: -task.horizon].fillna(0)
        long = past.rename_axis("ds").melt(var_name="unique_id", value_name="y", ignore_index=False)
        long = long.reset_index().astype({"y": float})
        peer = StatsForecast([AutoETS(season_length=int(task.seasons.split()[0]))], freq, n_jobs=2)
        ours(past.iloc[:, :2], h)
        own = seconds(lambda: ours(past, h))  # noqa: B023
        other = seconds(lambda: peer.forecast(df=long, h=h, level=[50, 90]))  # noqa: B023
        yield (
            f"{name}, {past.shape[1]:,} by {len(past):,}",
            (f"{own:.1f} s, **{other / own:.1f}** times as fast as AutoETS ({other:.1f} s)"),
        )


def growth(folder):
    parts, days = counts_of(folder, "car_parts"), counts_of(folder, "births_daily")
    cases = {
        "267 to 2,670 series": (parts.iloc[:, :2670:10], parts.iloc[:, :2670]),
        "730 to 7,300 days": (days[:730], days[:7300]),
    }
    for name, sizes in cases.items():
        small, large = (seconds(lambda x=x: ours(x, 12), 3) for x in sizes)
        yield name, f"{large / small:.1f} times the time"


def pooling(folder):
    parts, items = counts_of(folder, "car_parts"), counts_of(folder, "m5").iloc[:, ::4]
    for name, counts in {"car_parts": parts, "70 series of m5": items}.items():
        ours(counts.iloc[:, :3], 12, pool=True)
        apart, pooled = (seconds(lambda x=x, y=counts: ours(y, 12, pool=x)) for x in (False, True))
        yield f"pooling {name}", f"{pooled / apart:.1f} times the unpooled time"
    small, large = (
        seconds(lambda x=x: ours(parts.iloc[:, :2670:x], 12, pool=True)) for x in (10, 1)
    )
    yield "pooling, 267 to 2,670 series", f"{large / small:.1f} times the time"
    peak = in_new_process(PEAK.format(REGIONS))[1]
    yield (
        "3,000 regions by 260 weeks: `auto` and a coupled fit",
        f"peak {peak * 1024 / 1e6:,.0f} MB",
    )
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
        yield (
            "a coupled fit of chickenpox",
            f"{own:.2f} s, {other / own:.1f} times as fast as hhh4 ({other:.2f} s)",
        )


def alone(folder):
    with tempfile.TemporaryDirectory() as cache:
        code = "import rrc_models as rrc; " + TIMED.format(FIRST_FORECAST)
        yield (
            "the first forecast after an install",
            f"{in_new_process(code, NUMBA_CACHE_DIR=cache)[0]:.0f} s",
        )
    size, peak = in_new_process(PEAK.format(WHOLE_M5.format(str(folder / "suite" / "m5.csv"))))
    yield (
        "30,490 by 1,941, 28 days ahead",
        f"peak {peak * 1024 / 1e6:,.0f} MB for results of {size / 1e6:,.0f} MB",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = [row for cases in (against_ets, growth, pooling, alone) for row in cases(data_folder())]
    table = pd.DataFrame(rows, columns=["case", "cost"]).set_index("case")
    publish("performance.md", "automatic", table, machine())

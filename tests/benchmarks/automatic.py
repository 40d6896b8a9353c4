"""What `rrc.auto` with its forecast costs: against AutoETS, as the data grow, and at M5's size."""

import tempfile
import warnings

import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

import rrc_models as rrc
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
FIRST_FORECAST = "rrc.forecast(rrc.auto(rrc.datasets.wildlife_strikes(), progress=False), 8)"


def ours(counts, horizon):
    ensemble = rrc.auto(counts, keep="state", n_jobs=2, progress=False)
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
    rows = [row for cases in (against_ets, growth, alone) for row in cases(data_folder())]
    table = pd.DataFrame(rows, columns=["case", "cost"]).set_index("case")
    publish("performance.md", "automatic", table, machine())

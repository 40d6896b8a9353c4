"""How time and memory grow, what compiling costs, and what a user's own part costs."""

import tempfile

import numpy as np
import pandas as pd

import rrc_models as rrc
from tests import reference
from tests.benchmarks.timing import in_new_process, in_turns, machine, panel, seconds
from tests.reporting import publish

ESTIMATOR = rrc.ModelSpec().compile()
TIMED = "import time; start = time.perf_counter(); {}; print(time.perf_counter() - start)"
FIRST_FIT = "rrc.ModelSpec().compile().fit(rrc.datasets.wildlife_strikes())"
# The peak is that of the whole process: Python, the libraries, the counts and the result.
PEAK = """
import numpy as np, xarray as xr, rrc_models as rrc
def block(rows): return np.random.default_rng(rows).poisson(3, (rows, 1941)).astype(float)
{}
print(size, [x.split()[1] for x in open("/proc/self/status") if x.startswith("VmHWM")][0])
"""
IN_MEMORY = "size = rrc.ModelSpec().compile().fit(block(30490), progress=False).nbytes"
BY_DASK = """
import dask.array, tempfile
parts = [dask.array.from_delayed(dask.delayed(block)(500), (500, 1941), float) for _ in range({})]
counts = xr.DataArray(dask.array.concatenate(parts), dims=("series", "time"))
fit = rrc.ModelSpec().compile().fit(counts)
with tempfile.TemporaryDirectory() as folder: rrc.save(fit, folder + "/fit.nc")
size = fit.nbytes
"""


class OwnStructure:
    def dispersion(self, mu, tau):
        return reference.DISPERSIONS["power"](mu, tau)


def growth():
    def ratio(small, large):
        t = in_turns(
            {i: lambda x=x: ESTIMATOR.fit(x, progress=False) for i, x in enumerate((small, large))},
            5,
        )
        return f"{t[1] / t[0]:.1f} times the time"

    long, many = panel(1, 10**7)[0], panel(10_000, 650)
    yield "10,000 to 100,000 values", ratio(long[: 10**4], long[: 10**5])
    yield "100,000 to a million values", ratio(long[: 10**5], long[: 10**6])
    yield "1,000 to 10,000 series", ratio(many[:1000], many)
    yield "one series of 10 million values", f"{seconds(lambda: ESTIMATOR.fit(long)):.1f} s"


def memory():
    cases = {
        "30,490 by 1,941": IN_MEMORY,
        "7,500 by 1,941, Dask chunks of 500, to a file": BY_DASK.format(15),
    }
    for name, code in (cases | {"30,500 by 1,941, likewise": BY_DASK.format(61)}).items():
        size, peak = in_new_process(PEAK.format(code))
        yield name, f"peak {peak * 1024 / 1e6:,.0f} MB for a result of {size / 1e6:,.0f} MB"


def compiling():
    unit = np.median([in_new_process(TIMED.format("import xarray")) for _ in range(5)])
    code = "import rrc_models as rrc; " + TIMED.format(FIRST_FIT)
    with tempfile.TemporaryDirectory() as cache:
        for name in ("the first fit, with nothing precompiled", "the first fit of a later process"):
            taken = in_new_process(code, NUMBA_CACHE_DIR=cache)[0]
            yield name, f"{taken:.1f} s, {taken / unit:.1f} times `import xarray`"


def own_parts():
    y, built_in = (
        rrc.datasets.wildlife_strikes(),
        rrc.ModelSpec(link=rrc.Softplus(), mvs=rrc.Power()),
    )
    specs = [
        built_in,
        built_in.replace(link=reference.ScalarSoftplus()),
        built_in.replace(mvs=OwnStructure()),
    ]
    for method in ("owls", "ml"):
        t = in_turns({i: lambda x=x.compile(method): x.fit(y) for i, x in enumerate(specs)}, 15)  # noqa: B008
        yield (
            f"own link; own structure ({method})",
            f"{t[1] / t[0]:.1f}; {t[2] / t[0]:.1f} times a built-in's time",
        )


if __name__ == "__main__":
    rows = [*compiling(), *own_parts(), *growth(), *memory()]
    publish(
        "performance.md",
        "scale",
        pd.DataFrame(rows, columns=["case", "cost"]).set_index("case"),
        machine(),
    )

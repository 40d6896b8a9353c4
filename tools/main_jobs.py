"""Run the main jobs on the example data, so that every kernel that they need gets compiled.

    python tools/main_jobs.py families   prints the families of processors to compile for
    python tools/main_jobs.py write      keeps the kernels in the package
    python tools/main_jobs.py check      fails if any has to be compiled

numba compiles a kernel once for each set of argument types, so the cases differ in shape and in
options, and not in size.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from numba.core import event

import rrc_models as rrc
from rrc_models.kernels import precompiled, processors

HORIZON, PATHS = 4, 20


def forecast_and_move_on(counts: xr.DataArray, inputs: dict | None = None, **options) -> None:
    inputs = inputs or {}
    past, later = counts[..., : -2 * HORIZON], counts[..., -2 * HORIZON : -HORIZON]
    fit = rrc.auto(past, progress=False, **inputs, **options)
    for more in ({}, {"paths": True}, {"cumulative": True}):
        ahead = rrc.forecast(fit, HORIZON, draws=PATHS, **inputs, **more)
        if "cumulative" not in more:
            rrc.score(ahead, later)
    rrc.score(rrc.predict(fit, later, **inputs))
    rrc.forecast(rrc.update(fit, later, **inputs), 1, **inputs)


def run() -> None:
    warnings.simplefilter("ignore")
    weeks, states = rrc.datasets.wildlife_strikes(), rrc.datasets.wildlife_strikes_by_state()
    weeks, states = rrc.as_counts(weeks)[-200:], states[:6, -200:]
    days = np.datetime64("2020-01-01", "ns") + np.arange(800) * np.timedelta64(1, "D")
    daily = xr.DataArray(np.resize(weeks, len(days)), {"time": days})
    price = weeks.copy(data=np.cos(np.arange(len(weeks))))
    forecast_and_move_on(weeks)
    forecast_and_move_on(weeks.where(price < 0.99), period=None)
    forecast_and_move_on(weeks.cumsum())
    forecast_and_move_on(weeks, {"covariates": {"price": price}}, terms=[rrc.Covariate("price")])
    forecast_and_move_on(daily, keep="state")
    forecast_and_move_on(states, keep="state")
    forecast_and_move_on(states, pool=True)
    forecast_and_move_on(states, pool=True, keep="state")
    rrc.forecast(rrc.ModelSpec().compile().fit(weeks), HORIZON, draws=PATHS)


def main(task: str) -> None:
    if task == "families":
        print(*processors.worth_building())
        return
    with event.install_recorder("numba:compile") as compiled:
        run()
    if task == "write":
        precompiled.write()
    elif compiled.buffer:
        sys.exit(f"{compiled.buffer[0][1].data['dispatcher']} was not found precompiled.")


if __name__ == "__main__":
    main(*sys.argv[1:])

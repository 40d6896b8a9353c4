import dask
import distributed
import numpy as np
import pytest
import xarray as xr

import rrc_models as rrc

ESTIMATOR = rrc.ModelSpec().compile()
STEPS = {
    "fit": ESTIMATOR.fit,
    "compare": lambda x: rrc.compare([rrc.ModelSpec(), rrc.ModelSpec((1, 0))], x),
    "forecast": lambda x: rrc.forecast(rrc.auto(x), 3, draws=300),
    "score": lambda x: rrc.score(rrc.predict(ESTIMATOR.fit(x[:, :600]), x[:, 600:])),
    "backtest": lambda x: rrc.backtest(ESTIMATOR, x, refit_every=None),
}


def refuse(*_, **__):
    raise AssertionError("computed too soon")


@pytest.mark.parametrize("name", STEPS)
def test_a_lazy_input_gives_the_same_result_lazily(states, name):
    with dask.config.set(scheduler=refuse):
        lazy = STEPS[name](states[:5].chunk(series=2, time=300))
    assert lazy.chunksizes["series"] == (2, 2, 1)
    xr.testing.assert_equal(lazy.compute(), STEPS[name](states[:5]))


def test_from_store_to_store_on_a_cluster_that_loses_a_worker(tmp_path):
    truth = {"c": 1, "phi_1": 0.3, "psi_1": 0.4, "tau": 0.5, "sigma2": 1}
    counts = rrc.simulate(rrc.ModelSpec(), truth, 200, series=1200, seed=0).observed.drop_vars(
        "spec"
    )
    counts.to_netcdf(tmp_path / "counts.nc", engine="h5netcdf")
    expected = ESTIMATOR.fit(counts)
    options = {"host": "127.0.0.1", "processes": True, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
        xr.open_dataarray(
            tmp_path / "counts.nc", engine="h5netcdf", chunks={"series": 30}
        ) as stored,
    ):
        fit = client.persist(ESTIMATOR.fit(stored))
        futures = distributed.futures_of(fit)
        next(distributed.as_completed(futures))
        assert not all(future.done() for future in futures)
        cluster.sync(next(iter(cluster.workers.values())).close)
        rrc.save(fit, tmp_path / "fit.nc")
        assert len(client.nthreads()) == 1
    saved = rrc.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(saved.estimate, expected.estimate)
    np.testing.assert_array_equal(saved.status, expected.status)
    assert rrc.forecast(saved.isel(series=7), 2).quantiles.equals(
        rrc.forecast(expected.isel(series=7), 2).quantiles
    )

"""A lazy call gives what the eager one gives, or refuses as it does, on every scheduler."""

import sys
import warnings

import dask
import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rrc_models as rrc
from rrc_models.results import lazy as lazy_module, netcdf_writing

CLUSTER = {"host": "127.0.0.1", "processes": True, "dashboard_address": None}
ESTIMATOR, SHORT = rrc.ModelSpec().compile(), rrc.ModelSpec((1, 0))
WITH_X = rrc.ModelSpec((1, 0), rrc.Log(), terms=[rrc.Covariate("x")])
RNG = np.random.default_rng(0)
X = xr.DataArray(
    RNG.uniform(1, 2, (5, 90)),
    {"series": list("edcba"), "time": pd.date_range("2024-01-01", periods=90, freq="W")},
)
COUNTS = X.copy(data=RNG.poisson(5 * X).astype(float)).rename("cases")[::-1, :80]
COUNTS[1, :9], COUNTS[2, 30], COUNTS[4] = np.nan, np.nan, 0
COUNTS.coords["State/Region"] = ("series", np.array(list("nnsss"), object), {"column": "State"})
SHARED, FIRST = X.isel(series=0, drop=True), {"time": slice(70)}

pytestmark = pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")


def own_spec():
    """Its parts are local, so another process cannot import them."""

    class Own:
        def dispersion(self, mu, tau):
            return mu ** (2 * tau)

    return rrc.ModelSpec((1, 0), lambda u: (u + np.hypot(u, 1)) / 2, Own())


def early(y, spec=SHORT, **inputs):
    return spec.compile().fit(y.isel(FIRST), **inputs)


def with_inputs(x):
    inputs = {"covariates": {"x": x}, "exposure": x}
    return {
        "fit": lambda y: WITH_X.compile().fit(y, **inputs),
        "forecast": lambda y: rrc.forecast(early(y, WITH_X, **inputs), 2, draws=50, **inputs),
        "update": lambda y: rrc.update(early(y, WITH_X, **inputs), y[:, 70:], **inputs),
        "backtest": lambda y: rrc.backtest(WITH_X, y, refit_every=None, **inputs),
    }


STEPS = {
    "fit": ESTIMATOR.fit,
    "unlabelled": lambda y: ESTIMATOR.fit(y.drop_vars(list(y.coords))),
    "transposed": lambda y: ESTIMATOR.fit(y.T.rename(series="shop", time="week")),
    "signed": lambda y: rrc.forecast(rrc.RRINSpec().compile().fit(y - 7), 2, draws=50),
    "start": lambda y: ESTIMATOR.fit(y, start=ESTIMATOR.fit(y[::-1])),
    "weights": lambda y: SHORT.compile("ols").fit(y, weights=X),
    "compare": lambda y: rrc.compare([rrc.ModelSpec(), SHORT], y),
    "compare, one fails": lambda y: rrc.compare([WITH_X, SHORT], y),
    "auto": lambda y: rrc.forecast(rrc.auto(y), 3, draws=300, paths=4),
    "score": lambda y: rrc.score(rrc.predict(early(y), y[:, :69:-1][::-1, ::-1])),
    "score a forecast": lambda y: rrc.score(rrc.forecast(early(y), 2, draws=50), y[:, 70:72]),
    "fewer series": lambda y: rrc.predict(early(y), y[:4, 70:]),
    "one fails, forecast": lambda y: rrc.forecast(rrc.compare([WITH_X, SHORT], y), draws=50),
    "diagnose": lambda y: rrc.diagnose(ESTIMATOR.fit(y)),
    "backtest": lambda y: rrc.backtest(ESTIMATOR, y, refit_every=None, horizon=2),
    "own parts": lambda y: rrc.forecast(early(y, own_spec()), 2, draws=50),
    "own parts, compared": lambda y: rrc.compare({"own": own_spec(), "short": SHORT}, y),
    "positions": lambda y: WITH_X.compile().fit(y, covariates={"x": X.values[:, :80]}),
    "dataset": lambda y: WITH_X.compile().fit(y.to_dataset().assign(x=y.fillna(0) * 0 + X)),
    **{f"{name}, shared": step for name, step in with_inputs(SHARED).items()},
    **{f"{name}, by series": step for name, step in with_inputs(X).items()},
}
ELSEWHERE = ["own parts", "own parts, compared", "update, by series", "forecast, shared", "dataset"]
# These have a second lazy input, which is read at once.
READ_AT_ONCE = {"score a forecast", "start", "dataset"}
REFUSED = {
    "negative": lambda y: ESTIMATOR.fit(y.where(y.series != "d", -1)),
    "fraction": lambda y: ESTIMATOR.fit(y.where(y.series != "d", 0.5)),
    "same series twice": lambda y: ESTIMATOR.fit(y.assign_coords(series=list("abcda"))),
    "gap": lambda y: ESTIMATOR.fit(y.drop_isel(time=7)),
    "other series": lambda y: rrc.predict(early(y), y[:, 70:].assign_coords(series=list("ABCDE"))),
    "other times": lambda y: rrc.update(early(y), y[:, 72:]),
    "no covariate": WITH_X.compile().fit,
    "covariate of other series": lambda y: early(y, WITH_X, covariates={"x": X[:4]}),
    "covariate with a hole": lambda y: early(y, WITH_X, covariates={"x": X.where(X.series != "d")}),
    "constant covariate": lambda y: early(y, WITH_X, covariates={"x": SHARED * 0}),
    "no future covariate": lambda y: rrc.forecast(
        early(y, WITH_X, covariates={"x": X.sel(time=early(y).time)})
    ),
    "n_jobs": lambda y: ESTIMATOR.fit(y, n_jobs=0),
    "law": lambda y: rrc.forecast(early(y), law="native"),
}


def refuse(*_, **__):
    raise AssertionError("computed too soon")


def chunked():
    return COUNTS.copy(data=COUNTS.chunk(series=2, time=50).data)


@pytest.mark.parametrize("name", STEPS)
def test_a_lazy_input_gives_the_same_result_lazily(name, tmp_path):
    with dask.config.set(scheduler="threads" if name in READ_AT_ONCE else refuse):
        lazy = STEPS[name](chunked())
    assert sorted(lazy.chunksizes["series"]) == [1, 2, 2]
    eager = STEPS[name](COUNTS)
    xr.testing.assert_identical(lazy.compute(), eager)
    rrc.save(lazy, tmp_path / "lazy.nc")
    xr.testing.assert_identical(rrc.load(tmp_path / "lazy.nc"), eager)


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_in_the_same_words(name):
    with pytest.raises(rrc.InputError) as eager:
        REFUSED[name](COUNTS)
    with pytest.raises(rrc.InputError) as lazy:
        REFUSED[name](chunked()).compute()
    assert str(lazy.value) == str(eager.value)


def test_two_models_of_the_same_counts_are_computed_together():
    estimators = [SHORT.compile(), SHORT.compile("ols"), ESTIMATOR]
    counts = COUNTS.chunk(series=2)
    fits = dask.compute(*(x.fit(counts) for x in estimators))
    for estimator, fit in zip(estimators, fits, strict=True):
        xr.testing.assert_identical(fit, estimator.fit(COUNTS))


def test_a_model_that_fails_on_one_chunk_is_named():
    models, holed = {"x": WITH_X, "short": SHORT}, {"x": X.where(X.series != "d")}
    with pytest.raises(rrc.InputError, match=r"The model 'x' failed: .* some chunks only"):
        rrc.compare(models, chunked(), covariates=holed).compute()


@pytest.fixture(params=["processes", "cluster"])
def other_process(request):
    if request.param == "processes":
        with dask.config.set(scheduler="processes", num_workers=1):
            yield
    else:
        cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=2, **CLUSTER)
        with cluster, distributed.Client(cluster):
            yield


@pytest.mark.slow
def test_in_another_process(other_process, tmp_path):
    def together(y):
        """One dataset, so that one pool of processes does all the work."""
        results = [STEPS[name](y) for name in ELSEWHERE]
        return xr.merge(
            x.rename({name: f"{at}/{name}" for name in {*x.variables, *x.dims} - {"series"}})
            for at, x in enumerate(results)
        )

    rrc.save(together(chunked()), tmp_path / "lazy.nc")
    xr.testing.assert_identical(rrc.load(tmp_path / "lazy.nc"), together(COUNTS))
    with pytest.raises(rrc.InputError, match="series 'd'"):
        rrc.save(REFUSED["negative"](chunked()), tmp_path / "lazy.nc")


@pytest.mark.parametrize("room", [1, 15_000])
def test_a_pool_s_work_is_saved_in_batches(room, monkeypatch, tmp_path):
    monkeypatch.setattr(netcdf_writing, "_BATCH_BYTES", room)
    monkeypatch.setattr(netcdf_writing, "_in_this_process", lambda: False)
    eager = STEPS["fit, shared"](COUNTS).assign(level=1.5)
    rrc.save(eager.chunk(series=2), tmp_path / "lazy.nc")
    xr.testing.assert_identical(rrc.load(tmp_path / "lazy.nc"), eager)


def test_threads_that_switch_often_leave_the_warning_filters_alone():
    days = pd.bdate_range("2020-01-01", periods=82).delete([20, 57])
    counts = xr.DataArray(np.tile(COUNTS[0], (24, 1)), {"time": days}, ("series", "time"))
    counts, interval = rrc.as_counts(counts, gaps="ignore"), sys.getswitchinterval()
    expected = rrc.forecast(ESTIMATOR.fit(counts), draws=20)
    lazy = rrc.forecast(ESTIMATOR.fit(counts.chunk(series=1)), draws=20)
    filters, before = warnings.filters, list(warnings.filters)
    sys.setswitchinterval(1e-5)
    try:
        found = lazy.compute(scheduler="threads", num_workers=8)
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters is filters and filters == before
    xr.testing.assert_identical(found, expected)


@pytest.mark.slow
def test_from_store_to_store_on_a_cluster_that_loses_a_worker(tmp_path):
    truth = {"c": 1, "phi_1": 0.3, "psi_1": 0.4, "tau": 0.5, "sigma2": 1}
    counts = rrc.simulate(rrc.ModelSpec(), truth, 200, series=1200, seed=0).observed.drop_vars(
        "spec"
    )
    counts.to_netcdf(tmp_path / "counts.nc", engine="h5netcdf")
    expected = ESTIMATOR.fit(counts)
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **CLUSTER) as cluster,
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


def test_chunks_share_no_index():
    """pandas fills an index's hash table without a lock, so a second thread may find it empty."""
    seen = []

    def note(counts):
        seen.append(counts.get_index("time").to_numpy())
        return counts.to_dataset()

    result = lazy_module.map_chunks(note, chunked()).compute()
    assert result.cases.equals(COUNTS) and len(seen) == 4
    assert not any(np.shares_memory(a, b) for i, a in enumerate(seen) for b in seen[:i])

"""`pool=True`, and totals."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc
from tests.benchmarks import regions

POOLED = rrc.StructuralSpec("damped", [12], pool=True)
PEAK = np.array([1.0] * 11 + [4.0])


def loss(spec, counts, h=12):
    forecast = rrc.forecast(spec.compile().fit(counts[:, :-h]), h)
    return float(rrc.score(forecast, counts[:, -h:]).rps.mean())


@pytest.fixture(scope="module")
def sales():
    """Five years of 3 stores by 6 items, with a common shock each month. Ice sells in July."""
    rng, months = np.random.default_rng(0), pd.date_range("2020-01-01", periods=60, freq="MS")
    items = [f"{kind}{i}" for kind in ("toy", "ice") for i in range(3)]
    keys = [["north", "south", "west"], items, months]
    table = pd.MultiIndex.from_product(keys, names=["store", "item", "month"]).to_frame(index=False)
    table["kind"] = table["item"].str[:3]
    peak = table["month"].dt.month == np.where(table["kind"] == "toy", 12, 7)
    size = table["store"].map({"north": 20, "south": 60, "west": 180})
    table["sold"] = rng.poisson(size * np.where(peak, 4, 1) * np.tile(rng.gamma(50, 0.02, 60), 18))
    return rrc.as_counts(table, series=["store", "item"], column="sold")


@pytest.fixture(scope="module")
def ensemble(sales):
    return rrc.auto(sales[:, :48], pool=True)


def test_sparse_series_share_a_season():
    counts = np.random.default_rng(0).poisson(0.7 * np.tile(PEAK, (100, 4)))
    assert loss(POOLED, counts) < 0.96 * loss(POOLED.replace(pool=False), counts)


def test_unrelated_series_lose_little_and_a_broken_one_spoils_nothing():
    rng, t = np.random.default_rng(1), np.arange(96)
    size, shift, swing, drift = 10 ** rng.uniform(0, 3, (60, 1)), *rng.random((3, 60, 1))
    logs = swing * np.sin(2 * np.pi * (t / 12 + shift)) + (
        0.1 * drift * rng.normal(size=(60, 96))
    ).cumsum(axis=1)
    shape = 10 ** rng.uniform(0.5, 3, (60, 1))
    counts = rng.poisson(size * np.exp(logs) * rng.gamma(shape, 1 / shape, logs.shape))
    assert loss(POOLED, counts) < 1.02 * loss(POOLED.replace(pool=False), counts)
    broken = np.vstack([counts, np.where(t == 80, 1e12, 3), rng.poisson(1e11 * rng.random(96))])
    clean, spoilt = (
        rrc.forecast(POOLED.compile().fit(x[:, :84]), 12).cond_mean[:60] for x in (counts, broken)
    )
    assert abs(np.log(spoilt / clean)).mean() < 0.02


@pytest.mark.parametrize("known", [0, 5])
def test_a_new_series_borrows_from_its_group(sales, known):
    counts = sales.copy()
    counts.loc[["south/ice1", "west/toy0"], : sales.time[-known - 1]] = np.nan
    fit = rrc.auto(counts, pool=True)
    mean = rrc.forecast(fit, 12).cond_mean
    assert_allclose(mean.sel(series="south/ice1"), 60 * np.roll(PEAK, 7), rtol=0.3)
    assert_allclose(mean.sel(series="west/toy0"), 180 * PEAK, rtol=0.3)
    assert "other series" in fit.status.sel(model="pooled", series="west/toy0").item()


def test_an_effect_that_a_series_has_not_shown_is_the_others():
    rng = np.random.default_rng(0)
    promo = rng.random((10, 82)) < 0.2
    promo[0], promo[:, -2:] = False, [False, True]
    given = {"promo": xr.DataArray(1.0 * promo, {"time": range(82)}, ("series", "time"))}
    counts = rng.poisson(30 * 2.0**promo)[:, :80]
    fit = rrc.auto(counts, pool=True, terms=[rrc.Covariate("promo")], covariates=given)
    assert_allclose(rrc.forecast(fit, 2, covariates=given).cond_mean[0], [30, 60], rtol=0.1)


def test_a_neighbour_that_leads_is_followed():
    rng = np.random.default_rng(0)
    level = np.exp(rng.normal(0, 0.15, (4, 201)).cumsum(axis=1))
    counts = rng.poisson(1000 * np.vstack([level[:, 1:], level[:, :-1]]))
    scores = [
        rrc.score(rrc.predict(POOLED.compile().fit(counts[:, :150], **x), counts[:, 150:]))
        .rps[4:]
        .mean()
        for x in ({"neighbours": [(i, i + 4) for i in range(4)]}, {})
    ]
    assert scores[0] < 0.85 * scores[1]


def test_nothing_leaks_across_time_through_the_pool(ensemble, sales):
    later = sales[:, 48:]
    other = later.where((later.time < later.time[6]) | (later.store == "north"), 5 * later)
    first, second = (rrc.predict(ensemble, x) for x in (later, other))
    for name in ("cond_mean", "cond_variance"):
        assert_allclose(first[name][:, :7], second[name][:, :7], rtol=1e-13)
        assert abs(first[name][0, 8:] / second[name][0, 8:] - 1).max() > 1e-4
        assert_allclose(rrc.forecast(rrc.update(ensemble, later[:, :6]))[name], first[name][:, 6:7])
    test = rrc.backtest(rrc.auto, sales, 3, initial=48, step=3, refit_every=None, pool=True)
    assert_allclose(test.cond_mean[0, :, 0], rrc.forecast(ensemble, 3).cond_mean)


@pytest.mark.parametrize("keep", ["all", "state"])
def test_lazy_saved_and_selected_fits_forecast_alike(ensemble, sales, keep, tmp_path):
    expected = rrc.forecast(ensemble, 4, paths=5)
    fit = rrc.auto(sales[:, :48].chunk(series=7), pool=True, keep=keep)
    xr.testing.assert_allclose(rrc.forecast(fit, 4, paths=5).compute(), expected)
    rrc.save(fit, tmp_path / "fit.nc")
    fit = rrc.load(tmp_path / "fit.nc")
    one = rrc.forecast(fit.sel(series="west/ice0"), 4)
    assert_allclose(one.cond_mean, expected.cond_mean.sel(series="west/ice0"))
    moved = (rrc.forecast(rrc.update(x, sales[:, 48:]), 2) for x in (fit, ensemble))
    xr.testing.assert_allclose(*moved)
    parts = rrc.components(one)
    assert_allclose((parts.level * parts.trend * parts.season_12)[-4:], one.cond_mean)


def test_a_total_is_unknown_where_a_series_has_fallen_silent(sales):
    counts = sales[:3].copy()
    counts[0, -10:], counts[1, :-20] = np.nan, np.nan
    forecast = rrc.forecast(POOLED.compile().fit(counts), 2, paths=True, draws=50)
    with pytest.warns(rrc.FitWarning, match="no count at the last 8 times.*north/"):
        history = rrc.totals(forecast).history
    assert_array_equal(history[-30:], [*counts[:, -30:-10].sum("series").values, *[np.nan] * 10])


def test_item_store_and_chain_agree_in_every_path(ensemble, sales):
    forecast = rrc.forecast(ensemble, 12, paths=True, draws=1000)
    stores, chain = rrc.totals(forecast, "store"), rrc.totals(forecast)
    assert_array_equal(stores.paths, forecast.paths.groupby("store").sum())
    assert_array_equal(chain.paths, stores.paths.sum("series"))
    xr.testing.assert_equal(
        rrc.totals(rrc.totals(forecast, ["store", "kind"]), "store").paths, stores.paths
    )
    assert_allclose(chain.cond_mean, forecast.cond_mean.sum("series"))
    assert_array_equal(
        chain.quantiles[:, 2], chain.paths.quantile(0.5, "draw", method="inverted_cdf")
    )
    # The shock that all share is most of the variance. Independent series would give 0.3 here.
    assert (
        np.sqrt(chain.cond_variance) / np.sqrt(forecast.cond_variance).sum("series")
    ).mean() > 0.7
    came = sales[:, 48:].groupby("store").sum().rename(store="series")
    scores = rrc.score(stores, came)
    assert scores.coverage.mean() > 0.75 and np.isfinite(scores.log_score).all()
    high = int(chain.quantiles[0, -1])
    assert_allclose(rrc.exceedance(chain, high)[0], 0.05, atol=0.015)
    assert list(rrc.to_long(stores)["store"].unique()) == ["north", "south", "west"]
    with pytest.raises(rrc.InputError, match="no key 'shop'"):
        rrc.totals(forecast, "shop")
    with pytest.raises(rrc.InputError, match="paths=True"):
        rrc.totals(rrc.forecast(ensemble))
    alone = POOLED.replace(pool=False).compile().fit(sales)
    with pytest.warns(rrc.FitWarning, match="independent"):
        rrc.totals(rrc.forecast(alone, 2, paths=True, draws=50))


def test_it_comes_near_the_hubs_ensemble(data_dir):
    estimator = POOLED.replace(seasons=[52.18]).compile()
    found = regions.replayed(data_dir, estimator.fit)
    assert found["ours"].sum() <= 0.75 * found["baseline"].sum()


def test_totals_over_time_and_over_series_have_smooth_laws():
    fit = rrc.auto(np.random.default_rng(0).poisson(5, (4, 300)), pool=True)
    running = rrc.forecast(fit, 4, cumulative=True).isel(series=0)
    # Each is a sum of four Poisson(5) counts.
    for total in (running, rrc.totals(rrc.forecast(fit, 1, paths=True))):
        above = [rrc.exceedance(total, k)[-1].item() for k in range(13, 27)]
        k = np.arange(15, 27)
        ratios = np.diff(above)[1:] / np.diff(above)[:-1]
        assert_allclose(ratios, 20 / k, rtol=0.15)

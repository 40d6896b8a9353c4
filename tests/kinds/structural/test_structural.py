"""`StructuralSpec` on series whose true parts are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc
from rrc_models import InputError, StructuralSpec

WEEK = np.array([30, 30, 30, 30, 40, 60, 0])


def poisson(mean, seed=0):
    return np.random.default_rng(seed).poisson(mean).astype(float)


def ahead(counts, horizon, trend="damped", **fields):
    return rrc.forecast(StructuralSpec(trend, **fields).compile().fit(counts), horizon)


def test_later_counts_change_no_earlier_forecast(strikes):
    estimator = StructuralSpec("damped", [52.18], "US").compile()
    other = strikes.where(strikes.time < strikes.time[500], 3 * strikes + 7)
    first, second, short = map(estimator.fit, (strikes, other, strikes[:500]))
    for name in ("cond_mean", "cond_variance"):
        assert_array_equal(first[name][:501], second[name][:501])
        assert_array_equal(rrc.predict(short, strikes[500:])[name], first[name][500:])
        assert rrc.forecast(short, 30)[name][0] == first[name][500]
        assert_array_equal(rrc.forecast(short, 90)[name][:30], rrc.forecast(short, 30)[name])


def test_missing_counts_at_the_end_are_steps_ahead(strikes):
    gappy = strikes.where(strikes.time < strikes.time[-6])
    near, far = ahead(gappy, 4, seasons=52.18), ahead(strikes[:-6], 10, seasons=52.18)
    assert_array_equal(near.quantiles, far.quantiles[6:])


@pytest.mark.parametrize(
    ("mean", "fields", "expected", "tolerance"),
    [
        (np.tile(WEEK, 30), {"seasons": 7}, WEEK, 2),
        (np.tile([20] * 11 + [200], 10), {"seasons": 12}, [20] * 11 + [200], 12),
        (np.r_[np.zeros(80), np.full(20, 50)], {"seasons": 52.18}, [50] * 13, 8),
        (np.r_[np.full(100, 20), np.zeros(52)], {}, [0] * 13, 0.3),
        (np.r_[np.full(100, 20), np.full(24, 60)], {}, [60] * 8, 6),
        (np.r_[np.full(100, 20), 2000, np.full(5, 20)], {}, [20] * 13, 3),
        (np.r_[np.full(30, 20), 2000, np.full(29, 20)], {"seasons": 12}, [20] * 12, 5),
        (5 * 1.15 ** np.arange(35), {}, 5 * 1.15 ** np.arange(35, 39), 90),
    ],
    ids=["closed", "december", "launch", "died", "shift", "outlier", "seasonal-outlier", "growth"],
)
def test_the_mean_ahead_is_the_true_one(mean, fields, expected, tolerance):
    forecast = ahead(poisson(np.tile(mean, (8, 1))), len(expected), **fields)
    assert_allclose(forecast.cond_mean.mean("series"), expected, atol=tolerance)


def test_without_a_trend_growth_stops():
    counts = poisson(5 * 1.15 ** np.arange(35))
    assert ahead(counts, 7, None).cond_mean[-1] < counts[-1] < 0.5 * ahead(counts, 7).cond_mean[-1]


def test_batches_among_zeros_keep_their_mean():
    rng = np.random.default_rng(0)
    counts = (rng.random((200, 84)) < 0.12) * rng.poisson(80, (200, 84))
    assert_allclose(ahead(counts, 12, seasons=12).cond_mean.mean(), 0.12 * 80, rtol=0.25)


def test_the_quantiles_of_an_epidemic_are_not_all_zero(data_dir):
    cases = pd.read_csv(data_dir / "test-only" / "influenza.csv")["cases"].to_numpy()
    forecast = ahead(cases[:464], 8, seasons=52)
    assert (forecast.quantiles.sel(quantile=0.95) >= np.floor(forecast.cond_mean)).all()


@pytest.mark.parametrize("drift", [0.0, 0.05])
def test_intervals_cover_near_and_far_and_in_total(drift):
    rng = np.random.default_rng(1)
    counts = rng.poisson(50 * np.exp(rng.normal(0, drift, (400, 216)).cumsum(axis=1)))
    fit = StructuralSpec("damped").compile().fit(counts[:, :200])
    inside = abs(rrc.score(rrc.forecast(fit, 16), counts[:, 200:]).pit - 0.5) < 0.45
    assert 0.86 < inside[:, :4].mean() < 0.94 and 0.86 < inside[:, -4:].mean() < 0.94
    low, high = rrc.forecast(fit, 16, (0.05, 0.95), cumulative=True, draws=300).quantiles[:, -1].T
    total = counts[:, 200:].sum(axis=1)
    # A level that never moves is not known to stay, so its totals cover too often.
    assert 0.84 < ((low <= total) & (total <= high)).mean() < (0.96 if drift else 1)


def test_a_day_follows_the_local_clock():
    hours = pd.date_range("2024-01-08", "2024-03-30 23:00", freq="h", tz="Europe/Berlin")
    forecast = ahead(pd.Series(poisson(5 + 100 * (hours.hour == 12)), hours), 47, seasons=24)
    peaks = forecast.cond_mean.to_series().nlargest(2)
    assert list(peaks.index.hour) == [12, 12] and peaks.min() > 95


def test_a_week_follows_the_weekday_when_weekends_are_absent():
    days = pd.bdate_range("2024-01-03", periods=200)
    counts = rrc.as_counts(pd.Series(poisson(20 + 40 * (days.day_of_week == 4)), days))
    mean = rrc.forecast(rrc.auto(counts), 10).cond_mean.to_series()
    assert_allclose(mean, 20 + 40 * (mean.index.day_of_week == 4), atol=6)


def test_an_effect_is_recovered_with_its_error():
    rng = np.random.default_rng(2)
    promo, level = rng.random((200, 302)) < 0.15, rng.normal(0, 0.03, (200, 302)).cumsum(axis=1)
    promo[:, -2:] = [False, True]
    counts = rng.poisson(10 * np.exp(level + 0.7 * promo))[:, :-2]
    given = {
        "promo": xr.DataArray(100.0 * promo, dims=("series", "time"), coords={"time": range(302)})
    }
    fit = StructuralSpec(terms=[rrc.Covariate("promo")]).compile().fit(counts, covariates=given)
    effect = fit.sel(parameter="promo")
    assert_allclose(effect.estimate.mean(), 0.007, rtol=0.05)
    assert 0.9 < (abs(effect.estimate - 0.007) < 1.96 * effect.std_error).mean() <= 0.995
    mean = rrc.forecast(fit, 2, covariates=given).cond_mean
    assert_allclose((mean[:, 1] / mean[:, 0]).mean(), np.exp(0.7), rtol=0.05)


@pytest.mark.parametrize("fit_of", [rrc.auto, StructuralSpec().compile().fit])
def test_an_exposure_multiplies_the_mean(fit_of):
    people = pd.Series(np.random.default_rng(0).uniform(500, 5000, 156))
    counts = poisson(0.02 * people[:150])
    fit = fit_of(counts, exposure=people)
    assert_allclose(rrc.forecast(fit, 6, exposure=people).cond_mean, 0.02 * people[150:], rtol=0.06)
    assert_allclose(rrc.components(fit).exposure, people[:150])
    assert_allclose(rrc.forecast(fit, 6).cond_mean, 0.02 * people[150:], rtol=0.06)
    with pytest.raises(InputError, match="exposure"):
        rrc.forecast(fit_of(counts, exposure=people[:150]), 6)
    with pytest.raises(InputError, match="156"):
        rrc.forecast(fit, 7, exposure=people)


@pytest.mark.parametrize(
    ("mvs", "fixed", "expected"),
    [
        (rrc.Poisson(), {}, lambda mu: mu),
        (rrc.NegativeBinomial(), {"sigma2": 0.1}, lambda mu: mu + 0.1 * mu**2),
        (rrc.Basic(), {"tau": 0.5, "sigma2": 2}, lambda mu: mu % 1 * (1 - mu % 1) + 2 * mu),
    ],
)
def test_the_variance_is_the_structures(strikes, mvs, fixed, expected):
    fit = StructuralSpec(mvs=mvs, fixed=fixed).compile().fit(strikes)
    assert_allclose(fit.cond_variance, expected(fit.cond_mean))


def test_it_stands_beside_other_specs(states, tmp_path):
    models = {
        "paper": rrc.ModelSpec(),
        "parts": StructuralSpec("damped", [52.18], mvs=rrc.Extended()),
    }
    models["power"] = models["parts"].replace(mvs=rrc.Power())
    counts = states.sel(series=["Texas", "California"])
    table = rrc.compare(models, counts, "ml")
    assert (table["rank"].sel(model="power") == 1).all()
    rrc.save(table, tmp_path / "table.nc")
    xr.testing.assert_identical(
        rrc.forecast(rrc.load(tmp_path / "table.nc"), 3), rrc.forecast(table, 3)
    )
    assert np.isfinite(rrc.forecast(rrc.combine(table), 3, draws=300).quantiles).all()
    test = rrc.backtest(models["power"], counts, [13], step=13).rps.mean(["origin", "series"])
    assert test.sel(model="model") < 0.8 * test.sel(model="naive")
    fit = table.sel(model="power", series="Texas")
    assert set(rrc.summary(fit)["note"]) == {"averaged"} and "season" not in rrc.check(fit)
    assert StructuralSpec.from_json(fit["spec"]) == models["power"]
    assert "s_t" in models["power"]._repr_latex_()


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
def test_ragged_series_fit_as_they_do_alone_and_lazily(states):
    counts = states[:5].copy()
    counts[0, :200], counts[1, 600:], counts[2, ::3], counts[3] = np.nan, np.nan, np.nan, np.nan
    estimator = StructuralSpec("damped", [52.18], "US").compile()
    together = rrc.forecast(estimator.fit(counts), 5, paths=3)
    lazy = rrc.forecast(estimator.fit(counts.chunk(series=2)), 5, paths=3)
    xr.testing.assert_identical(lazy.compute(), together)
    assert_array_equal(
        rrc.forecast(estimator.fit(counts[0, 200:]), 5).quantiles, together.quantiles[0]
    )
    assert np.isfinite(together.cond_variance).all()


def test_components_multiply_to_the_mean():
    days = pd.date_range("2021-01-04", periods=7 * 150)
    sale = days[10::45]
    counts = pd.Series(poisson(np.tile(WEEK + 10, 150) * np.where(days.isin(sale), 2, 1)), days)
    fit = StructuralSpec("damped", [7], {"sale": [*sale, "2023-11-22"]}).compile().fit(counts)
    forecast = rrc.forecast(fit, 7)
    for result in (fit, forecast):
        parts = rrc.components(result).sel(time=result.time)
        product = parts.level * parts.trend * parts.season_7 * parts.holiday_sale
        assert_allclose(product, result.cond_mean, rtol=1e-9)
    assert_allclose(parts.season_7, (WEEK + 10) / (WEEK + 10).mean(), atol=0.06)
    assert_allclose(parts.holiday_sale, [1, 1, 2, 1, 1, 1, 1], rtol=0.1)
    assert_allclose(parts.level, (WEEK + 10).mean(), rtol=0.05)
    with pytest.raises(InputError, match="StructuralSpec"):
        rrc.components(rrc.ModelSpec().compile().fit(counts))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"trend": "linear"}, "damped"),
        ({"seasons": [0]}, "between 1 and"),
        ({"seasons": "weekly"}, "number"),
        ({"holidays": "Atlantis"}, "no country"),
        ({"holidays": "US-XX"}, "no country"),
        ({"holidays": {"a": ["soon"]}}, "dates"),
        ({"holidays": []}, "no dates"),
        ({"terms": [rrc.Seasonal(7)]}, r"seasons=\[7\]"),
        ({"fixed": {"damping": 0.9}}, "the parameters are"),
        ({"fixed": {"persistence": 2}}, "between 0 and 1"),
    ],
)
def test_a_wrong_declaration_is_refused(fields, words):
    with pytest.raises(InputError, match=words):
        StructuralSpec(**fields)


def test_what_was_never_seen_is_said():
    counts = pd.Series(poisson(np.full(60, 20)), pd.date_range("2024-03-01", periods=60))
    with pytest.warns(rrc.FitWarning, match="season is longer"):
        assert_allclose(rrc.forecast(rrc.auto(counts, 365.25), 60).cond_mean, 20, rtol=0.3)
    with pytest.warns(rrc.FitWarning, match="never seen"):
        assert_allclose(rrc.forecast(rrc.auto(counts, holidays="US"), 90).cond_mean, 20, rtol=0.2)
    with pytest.raises(InputError, match="needs counts with dates"):
        rrc.auto(counts.to_numpy(), holidays="US")


def test_a_closed_day_needs_no_covariate():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=120)})
    table["promo"] = (table.index % 5 == 0).astype(int)
    table["sold"] = poisson(20 + 40 * table["promo"])
    table = table.drop(index=[17, 18, 110])
    sold = rrc.as_counts(table, column="sold", gaps="missing")
    ensemble = rrc.auto(sold[:102], terms=[rrc.Covariate("promo")], covariates=table)
    mean = rrc.predict(ensemble, sold[102:], covariates=table).cond_mean
    mean = mean.sel(time=table["date"][100:].to_numpy())
    assert_allclose(mean, 20 + 40 * table["promo"][100:], rtol=0.2)

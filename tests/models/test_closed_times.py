"""An exposure of 0, and inputs that are missing before the first sale."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DAYS = pd.date_range("2024-01-01", periods=90)
_rng = np.random.default_rng(0)
HOURS = pd.DataFrame(_rng.choice([0.0, 4, 8, 10], (90, 3)), DAYS, list("abc"))
HOURS.iloc[[0, 70, 72, 79, 80, 82], 0], HOURS.iloc[[69, 71, 81, 83], 0] = 0.0, 10.0
SOLD = pd.DataFrame(_rng.poisson(5 * HOURS), DAYS, HOURS.columns)
COUPLED = rrc.ModelSpec((1, 0), rrc.Log("rates"), terms=[rrc.Neighbours()]).compile("poisson")
FITS = {
    "counts": rrc.ModelSpec(link=rrc.Log()).compile("ml").fit,
    "rates": rrc.ModelSpec(link=rrc.Log("rates")).compile().fit,
    "coupled": lambda *x, **y: COUPLED.fit(*x, neighbours=[("a", "b"), ("b", "c")], **y),
    "structural": rrc.StructuralSpec(seasons=[7]).compile().fit,
    "auto": rrc.auto,
    "pooled state": lambda *x, **y: rrc.auto(*x, pool=True, keep="state", **y),
}


def by_time(values):
    return values.transpose("time", "series", ...).to_numpy()


@pytest.mark.parametrize("name", FITS)
def test_a_closed_day_is_a_missing_count_that_is_forecast_as_zero(name):
    closed = (HOURS == 0).to_numpy()
    found = []
    for sold, hours in (
        (SOLD, HOURS),
        (SOLD.mask(closed), HOURS.mask(closed).ffill().fillna(1.0)),
    ):
        fit = FITS[name](sold[:70], exposure=hours)
        moved = rrc.update(fit, sold[70:80])
        found.append((fit, rrc.predict(fit, sold[70:80]), rrc.forecast(moved, 4, paths=200), moved))
    (fit, prediction, forecast, moved), (other, *others, _) = found
    assert_allclose(fit.estimate, other.estimate)
    assert_array_equal(fit.nobs, other.nobs)
    for own, missing, shut in zip(
        (prediction, forecast), others, (closed[70:80], closed[80:84]), strict=True
    ):
        for x in ("cond_mean", "cond_variance"):
            assert_allclose(by_time(own[x]), np.where(shut, 0, by_time(missing[x])))
    for x in (forecast.quantiles, forecast.paths, rrc.exceedance(forecast, 0)):
        assert not by_time(x)[closed[80:84]].any()
    for scores, shut in (
        (rrc.score(prediction), closed[70:80]),
        (rrc.score(forecast, SOLD[80:84]), closed[80:84]),
    ):
        assert np.isfinite(scores.to_array()).all()
        assert_allclose(by_time(scores.log_score + scores.rps)[shut], 0, atol=1e-12)
    assert_array_equal(forecast.history, SOLD[:80].T)
    assert_array_equal(by_time(moved.observed.isel(model=0, missing_dims="ignore")), SOLD[:80])
    assert_array_equal(by_time(prediction.pearson_residual.isnull()), closed[70:80])
    total = rrc.forecast(moved, 4, paths=200, cumulative=True)
    assert_array_equal(total.paths, forecast.paths.cumsum("time"))
    assert np.isfinite(rrc.score(total, SOLD[80:84].cumsum()).log_score).all()


def test_closed_days_survive_saving_dask_and_taking_apart(tmp_path):
    counts = rrc.as_counts(SOLD[:80])
    rrc.save(rrc.auto(counts.chunk(series=2), exposure=HOURS), tmp_path / "fit.nc")
    fit = rrc.load(tmp_path / "fit.nc")
    forecast = rrc.forecast(fit, 4)
    xr.testing.assert_allclose(forecast, rrc.forecast(rrc.auto(counts, exposure=HOURS), 4))
    assert_allclose(by_time(forecast.cond_mean), 5 * HOURS[80:84], rtol=0.15)
    parts = rrc.components(forecast)
    assert_allclose(by_time(parts.exposure), HOURS[:84])
    assert_allclose(by_time(parts.cond_mean)[-4:], by_time(forecast.cond_mean))
    assert_array_equal(rrc.diagnose(fit).nobs, fit.nobs.sel(model="structural"))


def test_every_model_of_a_backtest_knows_the_closed_days():
    test = rrc.backtest(rrc.auto, SOLD.a, 2, initial=78, step=2, exposure=HOURS.a)
    closed = HOURS.a.to_numpy()[78:].reshape(-1, 2) == 0
    assert_array_equal(test.cond_mean == 0, [closed, closed])
    assert np.isfinite(test.log_score).all()


def test_a_simulated_closed_day_has_no_count():
    spec = rrc.ModelSpec((1, 0), rrc.Log("rates"), rrc.Poisson())
    drawn = rrc.simulate(spec, {"c": 2.0, "phi_1": 0.2}, 90, exposure=HOURS.a, seed=0)
    assert_array_equal(drawn.observed == 0, HOURS.a == 0)


def test_a_count_on_a_closed_day_is_refused():
    wrong = SOLD.copy()
    wrong.iloc[82, 0] = 3
    fit = FITS["rates"](SOLD[:80], exposure=HOURS)
    for call in (
        lambda: rrc.auto(wrong, exposure=HOURS, pool=True),
        lambda: FITS["rates"](wrong, exposure=HOURS),
        lambda: rrc.predict(fit, wrong[80:]),
        lambda: rrc.backtest(rrc.auto, wrong[:83], 3, exposure=HOURS),
    ):
        with pytest.raises(rrc.InputError, match="'a' at time 2024-03-23 is 3, but its exposure"):
            call()
    with pytest.raises(rrc.InputError, match="is -1"):
        FITS["rates"](SOLD + 1, exposure=HOURS - 1)


PRICE = pd.DataFrame(_rng.choice([1.0, 1.5], (90, 3)), DAYS, list("abc"))
PRICE.iloc[:20, 0] = PRICE.iloc[:75, 1] = np.nan
LAUNCHED = pd.DataFrame(_rng.poisson((30 / PRICE).fillna(0)), DAYS, PRICE.columns)
TERMS = [rrc.Covariate("price")]


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
@pytest.mark.parametrize("pool", [False, True])
def test_a_price_may_be_missing_before_the_first_sale(pool):
    given = {"terms": TERMS, "covariates": {"price": PRICE}, "pool": pool}
    fit = rrc.auto(LAUNCHED[:70], **given)
    moved = rrc.update(fit, LAUNCHED[70:86])
    ahead = by_time(rrc.forecast(moved, 4).cond_mean)
    assert_allclose(ahead[:, ::2], 30 / PRICE[86:][["a", "c"]], rtol=0.15)
    assert ((ahead[:, 1] > 10) & (ahead[:, 1] < 40)).all()  # b has sold 20 or 30 for only 11 days
    for result in (rrc.forecast(fit, 8), rrc.predict(fit, LAUNCHED[70:78])):
        assert_array_equal(by_time(result.cond_mean) == 0, PRICE[70:78].isna())
    test = rrc.backtest(rrc.auto, LAUNCHED, 4, initial=70, step=8, **given)
    assert np.isfinite(test.rps).all()


def test_zeros_without_a_price_are_no_history_and_later_ones_are_refused():
    fit = rrc.StructuralSpec(terms=TERMS).compile().fit
    whole, cut = (fit(x, covariates={"price": PRICE.a}) for x in (LAUNCHED.a, LAUNCHED.a[20:]))
    assert_allclose(whole.cond_mean[21:], cut.cond_mean[1:])
    with pytest.raises(rrc.InputError, match="'price' has no value at time 2024-01-01"):
        rrc.ModelSpec(terms=TERMS).compile().fit(LAUNCHED.a, covariates={"price": PRICE.a})
    for day, count in ((20, 5), (30, 0)):
        at = DAYS[day] == DAYS
        with pytest.raises(rrc.InputError, match=f"no value at time {DAYS[day]}"):
            fit(LAUNCHED.a.mask(at, count), covariates={"price": PRICE.a.mask(at)})

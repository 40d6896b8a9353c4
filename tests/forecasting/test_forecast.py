import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc
from rrc_models import ModelSpec
from tests import reference


def held(counts, spec, values):
    return spec.replace(fixed=dict(zip(spec.labels, values, strict=True))).compile().fit(counts)


def test_predict_and_update_carry_the_recursion_on(strikes, strikes_fit):
    c, phi, psi, tau, sigma2 = strikes_fit.estimate.values
    mu = reference.means(strikes.values, c, {1: phi}, {1: psi}, before=float(strikes[:10].mean()))
    prediction = rrc.predict(strikes_fit, strikes[600:])
    assert_allclose(prediction.cond_mean, mu[600:])
    assert_allclose(
        prediction.cond_variance, (reference.rounding(mu) + sigma2 * reference.v_tau(mu, tau))[600:]
    )
    forecast = rrc.forecast(rrc.update(strikes_fit, strikes[600:640]), 5)
    assert_allclose(forecast.cond_mean[0], mu[640])
    assert (forecast.time.values == strikes.time.values[640:645]).all()


def test_a_linear_model_has_exact_moments(strikes):
    fit = held(strikes, ModelSpec((1, 1), rrc.ReLU(), rrc.NegativeBinomial()), (2, 0.5, 0.3, 0.1))
    forecast = rrc.forecast(fit, 20, paths=True)
    mean, spread, expected = 2 + 0.5 * float(strikes[-1]) + 0.3 * float(fit.cond_mean[-1]), 0, []
    for _ in range(20):
        one_step = mean + 0.1 * (mean**2 + spread)
        expected.append((mean, one_step + spread))
        mean, spread = 2 + 0.8 * mean, 0.64 * spread + 0.25 * one_step
    assert_allclose(np.c_[forecast.cond_mean, forecast.cond_variance], expected, rtol=1e-8)
    assert_allclose(forecast.paths.mean("draw"), forecast.cond_mean, rtol=0.05)
    first = stats.nbinom(10, 10 / (10 + expected[0][0]))
    assert (forecast.quantiles[0] == first.ppf(forecast["quantile"])).all()
    assert_allclose(rrc.exceedance(forecast, 40)[0], first.sf(40))
    assert_allclose(rrc.exceedance(forecast, 30), (forecast.paths > 30).mean("draw"), atol=0.025)
    total = rrc.forecast(fit, 20, cumulative=True).isel(time=-1)
    sums = forecast.paths.sum("time")
    assert_allclose(
        [total.cond_mean, total.cond_variance], [forecast.cond_mean.sum(), sums.var()], rtol=0.02
    )
    assert_allclose(total.quantiles, sums.quantile(total["quantile"].values), atol=3)
    assert_allclose(rrc.exceedance(total, 400), (sums > 400).mean(), atol=0.02)


@pytest.mark.parametrize(("link", "plain"), [(rrc.Laplace(), reference.laplace), (rrc.Log(), None)])
def test_the_second_step_of_a_bent_model_sums_over_the_first(link, plain):
    y = np.array([1.0, 3, 0, 2, 1, 0])
    forecast = rrc.forecast(
        held(y, ModelSpec((1, 0), link, rrc.Poisson()), (1, -0.8)), 2, draws=100_000
    )
    k = np.arange(60)
    p = stats.poisson.pmf(k, reference.means([0, 0], 1, {1: -0.8}, {}, plain)[1])
    mu = np.array([reference.means([x, 0], 1, {1: -0.8}, {}, plain)[1] for x in k])
    assert_allclose(forecast.cond_mean[1], p @ mu, rtol=0.01)
    assert_allclose(forecast.cond_variance[1], p @ mu + p @ mu**2 - (p @ mu) ** 2, rtol=0.01)


def test_terms_extend_themselves():
    counts = pd.Series(np.arange(30) % 5, pd.period_range("2020-01", periods=30, freq="M"))
    terms = [rrc.Seasonal(7.5), rrc.Trend(), rrc.Intervention("2022-03", 0.5)]
    fit = held(counts, ModelSpec((0, 0), rrc.ReLU(), rrc.Poisson(), terms), (5, 1, 2, 0.1, 3))
    forecast, t = rrc.forecast(fit, 4), np.arange(30, 34)
    turn = 2 * np.pi * t / 7.5
    assert_allclose(
        forecast.cond_mean, 5 + np.sin(turn) + 2 * np.cos(turn) + 0.1 * t + 3 * 0.5 ** (t - 26)
    )
    assert str(forecast.get_index("time")[0]) == "2022-07"


def test_an_explosive_forecast_says_so(strikes):
    fit = held(strikes, ModelSpec((1, 0), mvs=rrc.Power()), (1, 0.9, 1, 2))
    with pytest.warns(rrc.FitWarning, match="explodes"):
        rrc.forecast(fit, 50)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"quantiles": (0.5, 95)}, "95.*position 1"),
        ({"horizon": 0}, "at least 1"),
        ({"horizon": 10**9}, "limit"),
        ({"horizon": 10**5, "draws": 10**6}, "limit"),
    ],
)
def test_bad_requests(strikes_fit, options, words):
    with pytest.raises(rrc.InputError, match=words):
        rrc.forecast(strikes_fit, **options)


def test_alarms(strikes, strikes_fit):
    later = strikes[600:].copy()
    later[20] = 150
    prediction = rrc.predict(strikes_fit, later)
    alarms, size = (
        rrc.alarms(prediction, level=0.9999),
        prediction.cond_mean**2 / (prediction.cond_variance - prediction.cond_mean),
    )
    assert np.flatnonzero(alarms.alarm).tolist() == [20]
    assert_allclose(
        alarms.tail_probability,
        stats.nbinom.sf(later - 1, size, size / (size + prediction.cond_mean)),
    )

"""Labels of the same instants match; other times and other series are refused."""

import numpy as np
import pandas as pd
import pytest

import rrc_models as rrc

MONTHS = pd.date_range("2015-01-01", periods=66, freq="MS")
COUNTS = pd.Series(np.random.default_rng(1).poisson(9, 66), MONTHS)
PRICE = np.random.default_rng(2).normal(size=66)
SPEC = rrc.ModelSpec(order=(1, 0))
LABELS = {
    "dates": MONTHS,
    "seconds": MONTHS.as_unit("s"),
    "periods": MONTHS.to_period("M"),
    "text": MONTHS.strftime("%Y-%m-%d"),
    "months as text": MONTHS.strftime("%Y-%m"),
    "date objects": pd.Index(MONTHS.date),
    "fractional years": pd.Index((2015 + np.arange(66) / 12).round(3)),
}


@pytest.mark.parametrize("own", ["dates", "periods", "fractional years"])
@pytest.mark.parametrize("other", LABELS)
def test_the_same_times_match_in_any_type(own, other):
    spec = SPEC.replace(terms=[rrc.Covariate("price")])
    plain = spec.compile().fit(COUNTS.values[:60], covariates={"price": PRICE[:60]})
    expected = rrc.predict(plain, COUNTS.values[60:], covariates={"price": PRICE[60:]})

    counts, price = COUNTS.set_axis(LABELS[other]), pd.Series(PRICE, LABELS[other], name="price")
    fit = spec.compile().fit(COUNTS.set_axis(LABELS[own]).iloc[:60], covariates=price.iloc[::-1])
    later = rrc.predict(fit, counts.iloc[60:], covariates=price)
    np.testing.assert_allclose(later.cond_mean, expected.cond_mean)
    scores = rrc.score(rrc.forecast(fit, 1, covariates=price), counts)
    assert scores.rps.item() == pytest.approx(rrc.score(expected).rps[0].item())


@pytest.mark.parametrize(
    "labels",
    [
        MONTHS[:6],
        MONTHS[60:] + pd.DateOffset(years=1),
        pd.date_range("2020-01-01", periods=6),
        pd.Index(1990 + np.arange(6) / 12),
    ],
    ids=["earlier", "later", "days", "other years"],
)
def test_other_times_are_never_taken_by_position(labels):
    fit, counts = SPEC.compile().fit(COUNTS[:60]), COUNTS[60:].set_axis(labels)
    with pytest.raises(rrc.InputError):
        rrc.predict(fit, counts)
    with pytest.raises(rrc.InputError):
        rrc.score(rrc.forecast(fit, 6), counts)


def test_series_are_matched_by_label_and_never_shared_out():
    table = pd.DataFrame({"a": COUNTS, "b": COUNTS[::-1].to_numpy() * 3})
    fit = SPEC.compile().fit(table[:60])
    forecast = rrc.forecast(fit, 6)
    swapped = rrc.score(forecast, table[["b", "a"]])
    np.testing.assert_allclose(swapped.rps, rrc.score(forecast, table.to_numpy()[60:].T).rps)
    for wrong in table[60:].set_axis(["c", "d"], axis=1), COUNTS[60:]:
        with pytest.raises(rrc.InputError, match="series"):
            rrc.score(forecast, wrong)
        with pytest.raises(rrc.InputError, match="series"):
            rrc.predict(fit, wrong)


def test_a_slice_of_a_cumulative_forecast_is_scored_on_the_total_from_its_origin():
    totals = rrc.forecast(SPEC.compile().fit(COUNTS[:60]), 6, cumulative=True)
    last = rrc.score(totals.isel(time=[-1]), COUNTS[60:])
    missed = COUNTS[60:].sum() - totals.cond_mean[-1].item()
    assert last.squared_error.item() == pytest.approx(missed**2)


def test_an_intervention_keeps_its_position_in_a_rolling_window():
    y = np.random.default_rng(0).poisson(np.where(np.arange(120) < 70, 5, 40))
    options = {"initial": 80, "window": "rolling", "refit_every": 1, "step": 10, "baselines": False}
    found = rrc.backtest(SPEC.replace(terms=[rrc.Intervention(70)]), y, **options)
    last = SPEC.replace(terms=[rrc.Intervention(70 - 30)]).compile().fit(y[30:110])
    expected = rrc.forecast(last).cond_mean.item()
    assert found.cond_mean.values.ravel()[-1] == pytest.approx(expected, rel=1e-4)

"""Covariates that no term uses, and those that leave their range."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc

DAYS = pd.date_range("2024-01-01", periods=130)
_rng = np.random.default_rng(0)
SOLD = pd.DataFrame(_rng.poisson(50, (130, 2)), DAYS, ["tea", "jam"])
PRICE = pd.DataFrame({"tea": _rng.uniform(7, 10, 130), "jam": _rng.choice([9.99, 10], 130)}, DAYS)
PRICE.iloc[120:123] = 8.0
TERMS, GIVEN = [rrc.Covariate("price")], {"covariates": {"price": PRICE}}
LOG, STRUCTURAL = rrc.ModelSpec((1, 0), rrc.Log(), terms=TERMS), rrc.StructuralSpec(terms=TERMS)
FAR = "'price' is 8 at time 2024-04-30, but series 'jam' has seen only 9.99 to 10. "


def said(call, about="covariate"):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        call()
    return [
        str(x.message) for x in found if x.category is rrc.FitWarning and about in str(x.message)
    ]


@pytest.mark.parametrize(
    "fit_of",
    [
        lambda y: rrc.RRINSpec(terms=TERMS).compile().fit(y, **GIVEN),
        lambda y: rrc.compare([LOG, STRUCTURAL], y, **GIVEN),
        lambda y: rrc.auto(y, terms=TERMS, **GIVEN),
        lambda y: rrc.auto(y, terms=TERMS, pool=True, keep="state", **GIVEN),
        lambda y: STRUCTURAL.compile().fit(rrc.as_counts(y).chunk(series=1), **GIVEN),
    ],
)
def test_a_far_value_gives_one_warning_that_names_it(fit_of):
    fit = fit_of(SOLD[:120])
    for call in (
        lambda: rrc.forecast(fit, 2, draws=10).compute(),
        lambda: rrc.predict(fit, SOLD[120:]).compute(),
        lambda: rrc.update(fit, SOLD[120:]).compute(),
    ):
        (message,) = said(call)
        assert FAR in message and "tea" not in message


def test_a_backtest_warns_once_for_all_its_origins():
    models = {"log": LOG, "structural": STRUCTURAL}
    (message,) = said(lambda: rrc.backtest(models, SOLD[:123], 2, initial=118, draws=10, **GIVEN))
    assert FAR in message


def test_a_trend_and_a_fixed_effect_give_no_warning():
    trend = LOG.compile().fit(SOLD[:120], covariates={"price": pd.Series(range(130), DAYS)})
    fixed = STRUCTURAL.replace(fixed={"price": -0.1}).compile().fit(SOLD[:120], **GIVEN)
    assert not said(lambda: [rrc.forecast(x, 10, draws=10) for x in (trend, fixed)])


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
@pytest.mark.parametrize("keep", ["all", "state"])
@pytest.mark.parametrize("price", [8.0, 12.0])
def test_recursions_cannot_carry_auto_away_from_its_structural_member(keep, price):
    prices = {"price": PRICE.jam.replace(8.0, price)}
    fit = rrc.auto(SOLD.jam[:120], terms=TERMS, covariates=prices, keep=keep)
    later = SOLD.jam[120:]
    mixed, alone = (rrc.predict(x, later) for x in (fit, fit.sel(model="structural")))
    own = rrc.predict(fit.sel(model="log"), later).cond_mean[0]
    assert not 10 < own < 250
    # Each recursion with the covariate is within 2 sd, and the smoothers stay near 50.
    room = 2 * alone.cond_variance**0.5 + abs(alone.cond_mean - 50)
    assert (abs(mixed.cond_mean - alone.cond_mean) < room).all()
    assert_allclose(rrc.forecast(fit).cond_mean, mixed.cond_mean[:1])
    assert_allclose(rrc.forecast(rrc.update(fit, later[:4])).cond_mean, mixed.cond_mean[4:5])


def test_covariates_that_no_term_uses_give_one_warning():
    y, table, plain = SOLD.tea[:40], PRICE.rename(columns={"tea": "price"}), rrc.ModelSpec((1, 0))
    for given in ({"price": PRICE.tea}, table):
        for call in (
            lambda x: rrc.auto(y, covariates=x),
            lambda x: plain.compile().fit(y, covariates=x),
            lambda x: rrc.compare([plain], y, covariates=x),
            lambda x: rrc.backtest(plain, y, terms=TERMS, covariates=x),
            lambda x: rrc.forecast(plain.compile().fit(y), covariates=x),
        ):
            assert len(said(lambda: call(given), "not used")) == 1  # noqa: B023
    (message,) = said(lambda: LOG.compile().fit(y, covariates=dict(table.items())))
    assert "'jam' are not used" in message
    assert not said(lambda: rrc.backtest([plain, LOG], y, covariates=table), "not used")

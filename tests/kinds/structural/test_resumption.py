"""The state that `auto` keeps spares work, and changes no result."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc
from rrc_models.kinds.structural.filtering import Filter

pytestmark = pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
DAYS, N = pd.date_range("2023-01-01", periods=720), 600
STATE = ["filter_state", "filter_tables", "settled_weight"]


def sales():
    """Steady, in batches, with a cycle, with holes, launched of late, and never sold."""
    rng, t = np.random.default_rng(0), np.arange(len(DAYS))
    week = np.where(DAYS.day_of_week == 5, 2.0, 1.0)
    table = {
        "steady": rng.poisson(20 * week),
        "batches": 6 * rng.poisson(0.2 * week),
        "cycle": rng.poisson(30 * np.exp(np.sin(2 * np.pi * t / 17.3))),
        "holes": np.where(rng.random(len(t)) < 0.2, np.nan, rng.poisson(3 * week)),
        "late": np.where(t < N - 30, np.nan, rng.poisson(4 * week)),
        "unsold": 0 * t,
    }
    return pd.DataFrame(table, DAYS).astype(float)


SALES = sales()
PRICE = pd.Series(np.random.default_rng(1).choice([0.8, 1.0], len(DAYS)), DAYS)
INPUTS = {"covariates": {"price": PRICE}, "exposure": 1.0 * (DAYS.day != 15) * PRICE**0}


def bare(fit):
    return fit.drop_vars(STATE, errors="ignore")


def assert_same_forecasts(one, other, horizon=7, **inputs):
    first, second = (rrc.forecast(x, horizon, **inputs) for x in (one, other))
    xr.testing.assert_allclose(
        first.drop_vars("history_factor"), second.drop_vars("history_factor"), rtol=1e-10
    )
    assert_allclose(first.history_factor, second.history_factor, rtol=3e-7)  # single precision


@pytest.fixture(scope="module")
def fit():
    return rrc.auto(SALES[:N], keep="state")


@pytest.fixture
def starts(monkeypatch):
    """Where the filter's passes start, with a place for each series."""
    seen, run = [], Filter.run

    def noted(self, values, *given, saved=None, **more):
        seen.extend([saved.start if saved else 0] * len(values))
        return run(self, values, *given, saved=saved, **more)

    monkeypatch.setattr(Filter, "run", noted)
    return seen


@pytest.mark.parametrize("horizon", [1, 64, 65])
def test_a_forecast_is_that_of_a_full_pass(fit, horizon, starts):
    rrc.forecast(fit, horizon)
    assert starts == [N - 78] * 6 * (horizon > 64)
    assert_same_forecasts(fit, bare(fit), horizon)


@pytest.mark.parametrize("size", [5, 30, 120])
def test_short_series_and_totals_are_forecast_as_by_a_full_pass(size):
    table = SALES[["steady", "holes"]].assign(total=SALES.steady.cumsum())[:size]
    fit = rrc.auto(table, 7)
    assert_same_forecasts(fit, bare(fit), draws=20)


def test_updates_resume_unless_a_revision_lies_too_far_back(fit, starts, tmp_path):
    rrc.save(fit, tmp_path / "fit.nc")
    table = SALES[: N + 1].copy()
    table.iloc[-78:, :4] = table.iloc[-78:, :4].fillna(1) + 1
    table.iloc[100, 0] += 1
    moved = rrc.update(rrc.load(tmp_path / "fit.nc"), table)
    rrc.forecast(moved, 28)
    assert sorted(starts) == [0] + [N - 78] * 5
    for size in (N + 2, N + 3, N + 100):
        table = pd.concat([table, SALES[len(table) : size]])
        table.iloc[-70:, 3] = table.iloc[-70:, 3].fillna(2)
        moved = rrc.update(moved, table)
    full = rrc.update(bare(fit), table)
    assert_same_forecasts(moved, bare(full))
    for name in STATE:
        assert_allclose(moved[name], full[name], rtol=1e-9, atol=1e-14)


def test_inputs_holidays_and_ranges_resume_too(starts):
    table = SALES[["steady", "holes"]].mul(INPUTS["exposure"], axis=0)
    given = INPUTS | {"censored": table.gt(5) & table.lt(18)}
    fit = rrc.auto(table[:300], 7, terms=[rrc.Covariate("price")], holidays="US", **given)
    starts.clear()
    moved = rrc.update(fit, table[300:370], **given)  # It meets its first Christmas.
    assert starts == [300 - 78] * 2
    full = rrc.update(bare(fit), table[300:370], **given)
    xr.testing.assert_allclose(moved.cond_variance, full.cond_variance, rtol=1e-10)
    assert_same_forecasts(moved, bare(full))


@pytest.mark.parametrize("horizon", [3, 60])
def test_holidays_ahead_need_no_pass(horizon, starts):
    fit = rrc.auto(SALES.steady[:300], 7, holidays="US", keep="state")
    starts.clear()
    rrc.forecast(fit, horizon)
    assert not starts
    assert_same_forecasts(fit, bare(fit), horizon)


EDITS = {
    "an early count": lambda x: x.assign(observed=x.observed.where(x.time != DAYS[400], 90)),
    "the last count": lambda x: x.assign(observed=x.observed.where(x.time != DAYS[N - 1], 90)),
    "the first times": lambda x: x.isel(time=slice(3, None)),
    "the last times": lambda x: x.isel(time=slice(-3)),
    "other dates": lambda x: x.assign_coords(time=DAYS[1 : N + 1]),
    "other series": lambda x: x.assign(observed=x.observed.roll(series=1)),
    "a cut state": lambda x: x.isel(filter_tables_item=slice(900)),
    "a blank state": lambda x: x.assign(filter_state=x.filter_state * np.nan),
}


@pytest.mark.parametrize("edit", EDITS)
def test_a_stale_state_is_not_used(fit, edit):
    edited = EDITS[edit](fit.isel(series=[1, 3]))
    assert_same_forecasts(edited, bare(edited))


@pytest.mark.slow
def test_a_backtest_resumes_between_fits(starts):
    test = rrc.backtest(rrc.auto, SALES.steady[:304], 2, initial=300, period=None, baselines=False)
    assert starts == [0, 222, 223]
    moved = rrc.update(bare(rrc.auto(SALES.steady[:300], None)), SALES.steady[300:302])
    assert_allclose(test.cond_mean[0, -1], rrc.forecast(bare(moved), 2).cond_mean, rtol=1e-10)


def test_new_series_get_a_state(fit, starts):
    moved = rrc.update(fit.isel(series=[0, 1]), SALES[: N + 1][["steady", "batches", "late"]])
    starts.clear()
    rrc.forecast(moved, 7)
    assert not starts
    assert_array_equal(moved.added_later, [False, False, True])

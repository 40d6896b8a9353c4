"""One surprise is an outlier, a repeated one is a fact, and a run is a change."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from tests.benchmarks import known_laws, worlds

DAYS = pd.date_range("2020-03-01", "2024-12-31")
YEAR = rrc.StructuralSpec("damped", [7, 365.25])


def counts_of(mean, time=DAYS, seed=0):
    return pd.Series(np.random.default_rng(seed).poisson(mean), time)


def means_ahead(mean, horizon, spec=YEAR, time=DAYS):
    """Return the forecast means and the true ones."""
    fit = spec.compile().fit(counts_of(mean, time)[:-horizon])
    return rrc.forecast(fit, horizon).cond_mean.values, np.broadcast_to(mean, len(time))[-horizon:]


@pytest.mark.parametrize("factor", [0, 0.3, 4, 40])
@pytest.mark.parametrize(
    "days",
    [
        (DAYS.month == 12) & (DAYS.day == 13),
        (DAYS.month == 12) & (DAYS.day >= 24) & (DAYS.day <= 27),
        (DAYS.month == 12) & (DAYS.day_of_week == 0) & (DAYS.day > 7) & (DAYS.day <= 14),
        DAYS.day == 20,
        DAYS.days_in_month - DAYS.day == 1,
    ],
    ids=["date", "four-dates", "second-monday", "month-day", "month-end"],
)
def test_a_day_that_differed_each_time_is_forecast(days, factor):
    assert_allclose(*means_ahead(200 * np.where(days, factor, 1), 28), rtol=0.15, atol=2)


@pytest.mark.parametrize("factor", [0, 10])
@pytest.mark.parametrize("length", [1, 12])
def test_what_happened_once_is_not_expected_again(factor, length):
    once = DAYS.isin(pd.date_range("2023-12-10", periods=length))
    assert_allclose(*means_ahead(200 * np.where(once, factor, 1), 28), rtol=0.07)


def test_a_named_holiday_is_believed_with_the_days_beside_it():
    fairs = pd.to_datetime(["2021-05-04", "2022-09-18", "2023-02-02", "2024-12-14"])
    mean = 100 * np.where(DAYS.isin(fairs), 9, np.where(DAYS.shift(1).isin(fairs), 3, 1))
    mean = mean * ~DAYS.shift(-2).isin(fairs)
    assert_allclose(*means_ahead(mean, 28, YEAR.replace(holidays=fairs)), rtol=0.15, atol=2)


def test_the_hours_of_one_odd_day_are_one_surprise():
    hours = pd.date_range("2023-01-02", "2024-03-13 23:00", freq="h")
    mean = np.where(hours.normalize() == "2023-03-13", 0, 50 + 40 * (hours.hour > 7))
    spec = rrc.StructuralSpec(seasons=[24, 8766])
    assert_allclose(*means_ahead(mean, 48, spec, hours), rtol=0.15)


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_a_level_that_has_held_for_five_weeks_is_believed(factor):
    assert_allclose(*means_ahead(100 * np.where(DAYS >= "2024-10-30", factor, 1), 28), rtol=0.1)


def test_a_new_week_is_believed():
    week = np.array([250, 100, 60, 100, 140, 0, 0])[DAYS.day_of_week]
    found, true = means_ahead(np.where(DAYS >= "2024-10-20", week, 100), 14)
    assert_allclose(found, true, rtol=0.15, atol=3)


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
@pytest.mark.parametrize("seed", range(4))
def test_an_item_that_missed_its_high_season_is_dead(seed):
    weeks = pd.date_range("2018-01-01", periods=300, freq="7D")
    mean = 80 * np.exp(1.2 * np.cos(2 * np.pi * np.arange(300) / 52.18)) * (np.arange(300) < 240)
    fit = rrc.auto(counts_of(mean, weeks, seed)[:282])
    assert rrc.forecast(fit, 40).cond_mean.max() < 3


def test_the_next_count_is_not_left_to_members_that_know_no_calendar():
    mean = 100 * np.where(DAYS.day == 1, 5, 1)
    fit = rrc.auto(counts_of(mean)[:"2024-11-30"])
    assert_allclose(rrc.forecast(fit, 2).cond_mean, [500, 100], rtol=0.08)


@pytest.mark.parametrize("period", [5, 7, "infer"])
def test_five_business_days_are_the_week(period):
    days = pd.bdate_range("2023-01-02", periods=320)
    found = rrc.forecast(rrc.auto(counts_of(10 + 30 * (days.day_of_week == 0), days), period), 10)
    assert_allclose(found.cond_mean, 10 + 30 * (found.time.dt.dayofweek == 0), rtol=0.2)


def test_a_price_that_hardly_moved_says_little_about_a_cut():
    rng = np.random.default_rng(0)
    price = np.r_[rng.choice([4.99, 5.0], 300), 4.0]
    spec = rrc.StructuralSpec(terms=[rrc.Covariate("price")])
    fit = spec.compile().fit(rng.poisson(40, (6, 300)), covariates={"price": price[:300]})
    with pytest.warns(rrc.FitWarning, match="price"):
        assert_allclose(rrc.forecast(fit, covariates={"price": [4.0]}).cond_mean, 40, rtol=0.4)


def test_a_covariate_that_first_moves_after_the_fit_is_learnt():
    promo = pd.Series((np.arange(202) > 100) & (np.arange(202) % 3 == 0), dtype=float)
    counts = np.random.default_rng(0).poisson(30 + 60 * promo)
    spec = rrc.StructuralSpec(terms=[rrc.Covariate("promo")])
    fit = spec.compile().fit(counts[:100], covariates={"promo": promo})
    assert_allclose(rrc.forecast(rrc.update(fit, counts[100:200]), 2).cond_mean, [30, 90], rtol=0.1)


@pytest.mark.parametrize("kind", [known_laws.plain, known_laws.peak, known_laws.reopened])
def test_a_world_is_forecast_nearly_as_by_its_true_law(kind):
    assert worlds.ratios(known_laws.world("daily", kind, 3, seed=1)).prod() ** (1 / 3) < 1.3


@pytest.mark.parametrize(("weekday", "weekend"), [(0, 0), (0.8, 1), (6, 6)])
def test_a_holiday_s_first_weekend_is_spared_a_dip_but_no_closure_or_peak(weekday, weekend):
    fairs = pd.to_datetime(["2021-05-04", "2022-09-15", "2023-02-02", "2024-12-14"])
    factor = np.where(DAYS.isin(fairs), np.where(DAYS.day_of_week < 5, weekday, weekend), 1)
    assert_allclose(
        *means_ahead(2000 * factor, 28, YEAR.replace(holidays=fairs)), rtol=0.12, atol=5
    )


FAIRS = pd.to_datetime(["2020-06-09", "2021-05-04", "2022-09-15", "2023-02-02", "2024-12-12"])


@pytest.mark.parametrize(
    ("factors", "expected"),
    [((3, 3, 3, 0), 3), ((1, 1, 1, 5), 1), ((3, 3, 0, 0), 0), ((1, 1, 5, 5), 5)],
)
def test_a_known_holiday_changes_at_its_second_surprise(factors, expected):
    factor = pd.Series([*factors, expected], FAIRS).reindex(DAYS, fill_value=1).to_numpy()
    assert_allclose(*means_ahead(200 * factor, 28, YEAR.replace(holidays=FAIRS)), rtol=0.15, atol=2)


@pytest.mark.parametrize("unseen", ["2020-06-09", "2020-06-14"], ids=["launch", "sunday"])
def test_a_holiday_that_could_show_nothing_keeps_its_first_sight(unseen):
    fairs = pd.to_datetime([unseen, "2023-02-02", "2024-12-12"])
    mean = 200 * (DAYS >= "2020-06-09") * np.where(DAYS.isin(fairs[1:]), 6, 1)
    assert_allclose(*means_ahead(mean, 28, YEAR.replace(holidays=fairs)), rtol=0.15)


def test_a_holiday_that_no_count_has_shown_has_a_wider_law():
    fit = YEAR.replace(holidays=FAIRS[-1:]).compile()
    with pytest.warns(rrc.FitWarning, match="holiday"):
        fit = fit.fit(counts_of(np.full(len(DAYS), 200))[:-28])
    variance = rrc.forecast(fit, 28).cond_variance.to_series()
    assert variance[FAIRS[-1]] > 3 * variance.drop(FAIRS[-1]).max()


def test_a_run_of_growing_surprises_is_followed_in_part_and_a_single_one_is_not():
    def next_law(*last):
        counts = np.r_[np.random.default_rng(0).poisson(100, 300), last]
        found = rrc.forecast(rrc.StructuralSpec().compile().fit(counts))
        return found.cond_mean.item(), found.cond_variance.item() ** 0.5

    (after_one, narrow), (after_run, wide) = next_law(100, 900), next_law(300, 900)
    assert_allclose(after_one, 100, rtol=0.05)
    assert 150 < after_run < 900
    assert narrow < 15
    assert wide > 0.3 * after_run


@pytest.mark.parametrize(("code", "start"), [("US", "2016"), ("US", "2020"), ("GB", "2020")])
def test_a_shop_that_opens_on_days_in_lieu_still_closes_on_the_holiday(code, start):
    days = pd.date_range(start, "2023-12-25")  # Christmas 2021 and 2022 fell on weekends.
    mean = np.where((days.month == 12) & (days.day == 25), 0, 100)
    found, _ = means_ahead(mean, 10, YEAR.replace(holidays=code), days)
    assert found[-1] < 1 and abs(found[-2] - 100) < 10


def test_an_office_closes_on_its_first_day_in_lieu():
    days = pd.date_range("2018", "2021-12-24")
    mean = np.where((days.month == 12) & (days.day == 25), 0, 100)
    assert means_ahead(mean, 10, YEAR.replace(holidays="US"), days)[0][-1] < 1

"""The days in a step, and seasons on timetables that have closed days or hours."""

import numpy as np
import pandas as pd
import pytest

import rrc_models as rrc
from rrc_models.evaluation.baselines import baseline
from rrc_models.timeline.clock import clock_of, days_covered, row_numbers, rows_in, steps_in

BUSINESS = pd.bdate_range("2023-12-18", periods=300)
CLOSED = pd.to_datetime(["2023-12-25", "2023-12-26", "2024-01-01", "2024-05-27", "2024-07-04"])
TRADING = BUSINESS.difference(CLOSED)
HOURS = pd.date_range("2024-03-04", periods=24 * 70, freq="h", tz="Europe/Berlin")
SIX_DAYS = pd.bdate_range("2024-01-01", periods=300, freq="C", weekmask="1111110")


@pytest.mark.parametrize(
    "freq",
    [
        *(f"W-{x}" for x in ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")),
        *("D", "2W-SAT", "M", "Q-DEC", "Q-NOV", "Y-JUN"),
    ],
)
def test_a_period_covers_the_days_that_pandas_gives_it(freq):
    time = pd.period_range("2020-01-01", periods=20, freq=freq)
    start, stop = days_covered(clock_of(time), "iso")
    assert (start == time.start_time.to_numpy("M8[D]")).all()
    assert (stop - 1 == time.end_time.to_numpy("M8[D]")).all()


@pytest.mark.parametrize(
    "freq", ["W-SAT", "W-SUN", "2W-SUN", "MS", "ME", "QS-FEB", "QE-NOV", "YE-JUN", "YS-APR"]
)
def test_a_date_covers_the_days_that_resampling_gave_it(freq):
    days = pd.date_range("2015-01-01", "2024-12-31")
    ends = pd.Series(days, days).resample(freq).agg(["min", "max"])[1:-1]
    start, stop = days_covered(clock_of(ends.index), "iso")
    assert (start == ends["min"].to_numpy("M8[D]")).all()
    assert (stop - 1 == ends["max"].to_numpy("M8[D]")).all()


@pytest.mark.parametrize(("freq", "first_days"), [("SMS", (1, 15)), ("SME", (1, 16))])
def test_half_months_leave_out_no_day(freq, first_days):
    time = pd.date_range("2024-01-01", periods=12, freq=freq)
    start, stop = days_covered(clock_of(time), "iso")
    edges = [f"2024-{month:02}-{day:02}" for month in range(1, 8) for day in first_days]
    assert start.astype(str).tolist() == edges[:12] and stop.astype(str).tolist() == edges[1:13]


@pytest.mark.parametrize(
    ("time", "steps", "rows"),
    [
        (BUSINESS, 7, 5),
        (BUSINESS, 365.25, round(365.25 * 5 / 7, 2)),
        (TRADING, 7, 5),
        (TRADING.to_period("D"), 7, 5),
        (SIX_DAYS, 7, 6),
        (pd.bdate_range("2024-01-01", periods=99, freq="C", weekmask="1111001"), 7, 5),
        (HOURS[HOURS.day_of_week < 5], 168, 120),
        (HOURS[(HOURS.day_of_week < 5) & (HOURS.hour // 8 == 1)], 24, 8),
        (HOURS[(HOURS.day_of_week < 5) & (HOURS.hour // 8 == 1)], 168, 40),
    ],
)
def test_rows_and_steps_of_a_timetable(time, steps, rows):
    later = time[:-30].append(time[-3:])
    for clock in map(clock_of, (time, later)):
        assert rows_in(steps, clock) == rows_in(rows, clock) == rows
        assert steps_in(rows, clock) == steps_in(steps, clock) == steps


def test_other_periods_and_full_calendars_are_left_alone():
    assert [steps_in(x, clock_of(TRADING)) for x in (252, 260, 261)] == [365.25] * 3
    assert [f(x, clock_of(BUSINESS)) for f in (rows_in, steps_in) for x in (3, 12)] == [3, 12] * 2
    days = pd.date_range("2023-12-18", periods=99)
    for time in (days, days.difference(CLOSED), days[:5], days[::7], HOURS, pd.RangeIndex(50)):
        for period in (5, 7, 24, 168, 261, 365.25):
            assert rows_in(period, clock_of(time)) == steps_in(period, clock_of(time)) == period


def test_an_absent_holiday_keeps_its_number():
    assert (row_numbers(5, TRADING) == BUSINESS.get_indexer(TRADING)).all()
    assert (row_numbers(4, TRADING) == np.arange(len(TRADING))).all()


@pytest.mark.parametrize(("time", "period"), [(BUSINESS, 7), (TRADING, 5), (SIX_DAYS, 7)])
def test_the_seasonal_baseline_repeats_the_same_weekday(time, period):
    values, sizes = 10.0 + time.day_of_week.to_numpy()[None], range(30, 280)
    windows = np.tile([[0, 1], [3, 4], [7, 8]], (len(sizes), 1, 1))
    found = baseline(values, sizes, windows, period, False, time)["cond_mean"]
    assert (found == values[:, (np.array(sizes)[:, None] + [0, 3, 7]).ravel()]).all()


@pytest.mark.parametrize(("time", "rows"), [(BUSINESS, 5), (TRADING, 5), (SIX_DAYS, 6)])
def test_advice_names_the_week_by_its_rows(time, rows):
    counts = pd.Series(np.random.default_rng(0).poisson(10 + 30 * (time.day_of_week == 0)), time)
    fit = rrc.ModelSpec((1, 0)).compile().fit(rrc.as_counts(counts, gaps="ignore"))
    assert f"the term Seasonal({rows})" in rrc.check(fit)


@pytest.mark.parametrize(("time", "rows"), [(BUSINESS, 5), (TRADING, 5), (SIX_DAYS, 6)])
def test_a_seasonal_term_and_a_backtest_keep_to_the_weekday(time, rows):
    counts = pd.Series(np.random.default_rng(0).poisson(10 + 30 * (time.day_of_week == 0)), time)
    counts = rrc.as_counts(counts, gaps="ignore")
    spec = rrc.ModelSpec((1, 0), rrc.Log(), terms=[rrc.Seasonal(rows, rows // 2)])
    mean = rrc.forecast(spec.compile().fit(counts), 12).cond_mean
    assert np.allclose(mean, 10 + 30 * (mean.time.dt.dayofweek == 0), rtol=0.2)
    test = rrc.backtest(spec, counts, period=7, refit_every=None)
    assert test.rps.sel(model="seasonal_naive").mean() < 0.5 * test.rps.sel(model="naive").mean()

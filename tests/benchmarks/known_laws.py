"""Seeded series whose true law is known. Each kind has plain seasons and one sort of event.

A kind is a function of a random generator and a `Calendar`. It returns the factor by which its
event multiplies the mean at each time, the forecast's times included.
"""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

LEVELS = (3, 30, 500)
SIZES = (1e9, 100, 25)  # of the negative binomial noise; the first is Poisson's


class Calendar(NamedTuple):
    time: pd.DatetimeIndex
    horizon: int
    season: float  # the longest, in steps
    place: np.ndarray  # in that season

    @property
    def origin(self):
        return len(self.time) - self.horizon

    def ago(self, horizons):
        """The position so many horizons before the forecast."""
        return self.origin - round(horizons * self.horizon)

    def step_ahead(self, rng, margin=0):
        return rng.integers(self.origin + margin, len(self.time) - margin)

    def between(self, start, stop, factor):
        steps = np.arange(len(self.time))
        return np.where((steps >= start) & (steps < stop), factor, 1.0)


def calendar_of(step, rng):
    """The daily forecasts hold the Easter of 2023."""
    if step == "daily":
        end = pd.Timestamp("2023-04-12") + pd.Timedelta(days=int(rng.integers(18)))
        time = pd.date_range(end=end, periods=4 * 365 + 28)
        return Calendar(time, 28, 365.25, np.asarray(time.month * 32 + time.day))
    if step == "hourly":
        time = pd.date_range("2023-01-02", periods=168 * 12 + 48 + rng.integers(168), freq="h")
        return Calendar(time, 48, 168, np.arange(len(time)) % 168)
    if step == "weekly":
        time = pd.date_range("2016-01-04", periods=52 * 6 + rng.integers(52), freq="7D")
        return Calendar(time, 13, 52.18, np.asarray(time.isocalendar().week, int))
    time = pd.date_range("2012-01", periods=12 * 9 + rng.integers(12), freq="MS")
    return Calendar(time, 12, 12, np.asarray(time.month))


def _week(rng, time):
    factors = np.exp(rng.normal(0, 0.25, 7))
    return (factors / factors.mean())[time.day_of_week]


def _up_or_down(rng, low, high):
    return rng.uniform(low, high) ** rng.choice([-1, 1])


def _on(days, factor):
    return np.where(days, factor, 1.0)


def plain(rng, calendar):
    return 1.0


def trend(rng, calendar):
    return _up_or_down(rng, 1.3, 3) ** np.linspace(-1, 0, len(calendar.time))


def outliers(rng, calendar):
    factor = np.ones(len(calendar.time))
    factor[rng.integers(0, calendar.origin, 2 + calendar.origin // 300)] = rng.uniform(4, 20)
    return factor


def outlier_at_the_end(rng, calendar):
    last = calendar.origin - rng.integers(1, 4)
    return calendar.between(last, last + 1, rng.choice([0, 8]))


def new_level(rng, calendar):
    return calendar.between(calendar.ago(rng.uniform(0.7, 2)), np.inf, _up_or_down(rng, 1.5, 2.5))


def past_closure(rng, calendar):
    start = calendar.ago(rng.uniform(6, 7.5))
    return calendar.between(start, start + min(5 * calendar.horizon, calendar.season), 0)


def reopened(rng, calendar):
    start = calendar.ago(0.75 + rng.uniform(0.5, 4))
    return calendar.between(start, calendar.ago(0.75), 0)


def strike_a_season_ago(rng, calendar):
    start = calendar.step_ahead(rng) - round(calendar.season)
    return calendar.between(start - max(calendar.horizon // 3, 2), start, rng.choice([0, 0.3]))


def collapse_a_season_ago(rng, calendar):
    start = calendar.origin - calendar.season - rng.uniform(0, 0.1) * calendar.season
    since = (np.arange(len(calendar.time)) - start) / (rng.uniform(0.2, 0.5) * calendar.season)
    return np.where((since >= 0) & (since < 1), np.maximum(0.1, 1.4 * since - 0.4), 1.0)


def peak(rng, calendar):
    return _on(calendar.place == calendar.place[calendar.step_ahead(rng)], rng.uniform(3, 12))


def closed(rng, calendar):
    return _on(calendar.place == calendar.place[calendar.step_ahead(rng)], 0)


def cycle(rng, calendar):
    period = rng.choice([rng.uniform(8.5, 11), rng.uniform(15, 21), rng.uniform(34, 48)])
    turns = np.arange(len(calendar.time)) / min(period, calendar.origin / 6.5) + rng.random()
    return np.exp(rng.uniform(0.3, 0.7) * np.sin(2 * np.pi * turns))


def _around(calendar, step, factors):
    """Put the factors on the dates from `step` on, in every year."""
    found = [_on(calendar.place == calendar.place[step + k], x) for k, x in enumerate(factors)]
    return np.prod(found, axis=0)


def peak_with_eve_and_lull(rng, calendar):
    return _around(calendar, calendar.step_ahead(rng, 4), [1.6, 2.5, 5, 0.4])


def closed_for_ten_days(rng, calendar):
    return _around(calendar, calendar.step_ahead(rng, 10), [0] * 10)


def peak_that_stopped(rng, calendar):
    return np.where(np.arange(len(calendar.time)) < calendar.origin - 750, peak(rng, calendar), 1)


def peak_on_an_nth_weekday(rng, calendar):
    time = calendar.time
    place = np.asarray((time.month * 5 + (time.day - 1) // 7) * 7 + time.day_of_week)
    ahead = np.flatnonzero(time.day[calendar.origin :] <= 21) + calendar.origin
    return _on(place == place[rng.choice(ahead)], rng.uniform(3, 8))


def pay_day(rng, calendar):
    return _on(calendar.time.day == rng.choice([1, 15, 25]), rng.uniform(1.6, 5))


def end_of_the_month(rng, calendar):
    left = calendar.time.days_in_month - calendar.time.day
    return _on(left == 0, rng.uniform(2, 4)) * _on(left == 1, 1.5)


def last_working_day(rng, calendar):
    time = calendar.time
    return _on(time.isin(pd.date_range(time[0], time[-1], freq="BME")), rng.uniform(2, 4))


def every_other_friday(rng, calendar):
    days = (calendar.time - pd.Timestamp("2019-01-04")).days
    return _on(days % 14 == 7 * rng.integers(2), rng.uniform(2, 4))


def _easter(days):
    return pd.to_datetime([easter(year) for year in range(2018, 2026)]) + pd.Timedelta(days=days)


def closed_at_easter(rng, calendar):
    return _on(np.any([calendar.time.isin(_easter(k)) for k in (-2, 0, 1)], axis=0), 0)


FAIR = pd.to_datetime(["2019-06-11", "2020-03-05", "2021-05-22", "2022-02-18", "2023-04-06"])


def named_peak_and_its_eve(rng, calendar):
    time = calendar.time
    return _on(time.isin(FAIR), rng.uniform(3, 12)) * _on(time.shift(1).isin(FAIR), 2)


def new_week(rng, calendar):
    time = calendar.time
    start = calendar.origin - rng.integers(28, 70)
    return calendar.between(start, np.inf, _week(rng, time) * _week(rng, time))


def weekends_stop(rng, calendar):
    factors = np.array([3, 1, 1, 1, 1, 0, 0])[calendar.time.day_of_week]
    return calendar.between(calendar.origin - rng.integers(28, 70), np.inf, factors)


ANY_STEP = (
    *(plain, trend, outliers, outlier_at_the_end, new_level, past_closure, reopened),
    *(strike_a_season_ago, collapse_a_season_ago, peak, closed, cycle),
)
DAILY = (
    *(peak_with_eve_and_lull, closed_for_ten_days, peak_that_stopped, peak_on_an_nth_weekday),
    *(pay_day, end_of_the_month, last_working_day, every_other_friday, closed_at_easter),
    *(named_peak_and_its_eve, new_week, weekends_stop),
)
KINDS = {"hourly": ANY_STEP, "daily": ANY_STEP + DAILY, "weekly": ANY_STEP, "monthly": ANY_STEP}


class World(NamedTuple):
    """Arrays are (series, time), or (series,). `counts` holds the future too."""

    calendar: Calendar
    counts: np.ndarray
    mean: np.ndarray
    event: np.ndarray  # the factor in the mean that is the kind's
    size: np.ndarray
    level: np.ndarray
    holidays: dict | None


def _seasons(rng, step, calendar):
    time = calendar.time
    turn = time.hour / 24 if step == "hourly" else time.day_of_year / 365.25
    wave = np.exp(rng.uniform(0.1, 0.5) * np.sin(2 * np.pi * (np.asarray(turn) + rng.random())))
    return wave * (_week(rng, time) if step in ("hourly", "daily") else 1.0)


def world(step, kind, each, seed):
    """Return `each` series of a kind at each of the LEVELS."""
    rng = np.random.default_rng([seed, zlib.crc32(f"{step} {kind.__name__}".encode())])
    calendar, level = calendar_of(step, rng), np.repeat(LEVELS, each)
    parts = [np.broadcast_arrays(_seasons(rng, step, calendar), kind(rng, calendar)) for _ in level]
    usual, event = np.swapaxes(parts, 0, 1)
    mean = level[:, None] * usual * event
    size = np.resize(SIZES, len(level))
    counts = rng.poisson(mean * rng.gamma(size[:, None], 1 / size[:, None], mean.shape))
    holidays = {"fair": FAIR} if kind is named_peak_and_its_eve else None
    return World(calendar, counts.astype(float), mean, event, size, level, holidays)

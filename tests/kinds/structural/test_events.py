"""`check` tells, with dates, what was put into a series."""

import numpy as np
import pandas as pd
import pytest

import rrc_models as rrc

DAYS = pd.date_range("2020-01-01", "2024-05-31")


def told(mean, time=DAYS, **options):
    counts = pd.Series(np.random.default_rng(0).poisson(mean), time)
    return rrc.check(rrc.auto(counts, **options))


def test_it_names_outliers_shifts_closures_and_peaks():
    mean = pd.Series(100.0, DAYS)
    mean["2024-03-12":] *= 2
    mean[DAYS.day == 1] *= 3
    mean[((DAYS.month == 12) & (DAYS.day == 25)) | (DAYS.day_of_week == 6)] = 0
    mean["2022-07-05":"2022-07-22"], mean["2021-09-14"] = 0, 900
    found = {x.partition(":")[0]: x for x in told(mean)}
    assert "25 December (last on 2023-12-25)" in found["Closures that recur"]
    assert "Sundays" in found["Closures that recur"]
    assert "day 1 of the month (3 times the usual" in found["Peaks that recur"]
    shifts = found["Shifts of the level, latest first"]
    assert "times from 2024-03-12; closed or nearly so from 2022-07-05 to 2022-07-22." in shifts
    assert found["Outliers that were set aside"].split(": ")[1].startswith("2021-09-14")
    assert not any("variance" in x for x in found)  # The surprises are no sign of a wrong law.


def test_it_names_holidays_months_cycles_and_new_weeks():
    fairs = pd.to_datetime(["2021-03-09", "2022-10-20", "2023-06-14"])
    assert "Peaks that recur: fair" in told(50 + 300 * DAYS.isin(fairs), holidays={"fair": fairs})
    months = pd.date_range("2015-01", periods=96, freq="MS")
    assert "Peaks that recur: December" in told(40 + 360 * (months.month == 12), months)
    assert "A cycle of 23 steps" in told(80 * np.exp(np.sin(np.arange(500) * 2 * np.pi / 23)), None)
    week = np.where(DAYS < "2024-02-05", 100, np.tile([220, 100, 100, 60, 100, 30, 30], 231)[:1613])
    assert "changed shortly before: 2024-02" in told(week)


@pytest.mark.parametrize("level", [2, 300])
def test_it_finds_nothing_in_plain_seasons(level):
    found = told(level * (1 + 0.3 * (DAYS.day_of_week > 4)))
    assert not any(word in found for word in ("recur", "Shifts", "cycle", "total", "changed"))

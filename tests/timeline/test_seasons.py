import datetime
import io

import holidays
import numpy as np
import pandas as pd
import polars as pl
import pytest

from rrc_models.timeline.clock import clock_of
from rrc_models.timeline.holiday_dates import as_holidays, days_by_name, steps_with
from rrc_models.timeline.seasons import infer_seasons

TEXT = "name,date\nFair,2024-05-01\nFair,2025-05-02\nFeast,2024-12-25\n"
TABLE = pd.read_csv(io.StringIO(TEXT))
PARSED = pd.read_csv(io.StringIO(TEXT), parse_dates=["date"])
PAIRS = (("Fair", "2024-05-01"), ("Fair", "2025-05-02"), ("Feast", "2024-12-25"))


@pytest.mark.parametrize(
    ("freq", "length", "expected"),
    [
        ("15min", 2000, (96, 672)),
        ("h", 200, (24,)),
        ("h", 14_000, (24, 168, 8766)),
        ("D", 10, ()),
        ("D", 500, (7,)),
        ("D", 600, (7, 365.25)),
        ("B", 100, (7,)),
        ("W-SAT", 100, (52.18,)),
        ("4W", 30, (13.04,)),
        ("SMS", 60, (24,)),
        ("ME", 18, (12,)),
        ("QS", 8, (4,)),
        ("YS", 50, ()),
    ],
)
def test_seasons_from_dates(freq, length, expected):
    for zone in (None, "Europe/Berlin"):
        assert (
            infer_seasons(pd.date_range("2024-03-30", periods=length, freq=freq, tz=zone))
            == expected
        )


def test_periods_have_seasons_and_numbers_none():
    assert infer_seasons(pd.period_range("2020-01", periods=30, freq="M")) == (12,)
    assert infer_seasons(pd.RangeIndex(1000)) == ()


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        PARSED.set_index("date"),
        PARSED.set_index("date")["name"],
        PARSED.set_index("name")["date"],
        PARSED.rename(columns={"name": "holiday", "date": "ds"}).assign(lower_window=0),
        TABLE.rename(columns={"name": "Anlass", "date": "Tag"})[::-1],
        pl.read_csv(io.StringIO(TEXT), try_parse_dates=True),
        {"Fair": ["2024-05-01", datetime.date(2025, 5, 2)], "Feast": pd.Timestamp("2024-12-25")},
        dict(zip(PARSED["date"].dt.date, PARSED["name"], strict=True)),
        PARSED.groupby("name")["date"].apply(list).to_dict(),
        PAIRS,
    ],
)
def test_a_table_of_holidays_in_any_form(table):
    assert as_holidays(table) == PAIRS


def test_a_country_and_its_stand_in_days():
    assert as_holidays("de-by") == as_holidays(holidays.Germany(subdiv="BY")) == "DE-BY"
    days = days_by_name("US", clock_of(pd.date_range("2021-01-01", periods=300)))
    assert days["Independence Day"].astype(str).tolist() == [
        "2021-07-04",
        "2021-07-05",
        "2022-07-04",
    ]


@pytest.mark.parametrize(
    ("freq", "weeks", "label"),
    [
        ("D", "iso", "2024-12-25"),
        ("W-MON", "iso", "2024-12-23"),
        ("W-SUN", "iso", "2024-12-29"),
        ("W-SUN", "mmwr", "2024-12-22"),
        ("W-SAT", "iso", "2024-12-28"),
        ("ME", "iso", "2024-12-31"),
        ("QS", "iso", "2024-10-01"),
    ],
)
def test_the_step_that_holds_a_day(freq, weeks, label):
    time = pd.date_range("2024-01-01", "2025-06-30", freq=freq)
    steps = steps_with(np.array(["2024-12-25"], "datetime64[D]"), clock_of(time), weeks)
    assert list(time[steps]) == [pd.Timestamp(label)]

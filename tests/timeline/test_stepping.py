import datetime

import numpy as np
import pandas as pd
import pytest

from rrc_models.counts.conversion import as_counts, to_panel
from rrc_models.counts.matching import join
from rrc_models.support.errors import InputError
from rrc_models.timeline.stepping import extend, locate

MONTHS = pd.date_range("2020-01-01", periods=12, freq="MS")
TRADING = pd.DatetimeIndex(
    [
        day + pd.Timedelta(hours=h)
        for day in pd.bdate_range("2024-01-01", periods=10)
        for h in (9, 10, 11)
    ]
)
CALENDAR = ["D", "2D", "B", "W-MON", "2W", "MS", "ME", "2MS", "QS", "QE", "YS", "YE", "BMS", "BME"]


@pytest.mark.parametrize("freq", [*CALENDAR, "SMS", "WOM-2TUE", "h", "15min"])
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_dates_continue_with_or_without_their_freq(freq, zone):
    time = pd.date_range(
        "2024-03-09" if freq[-1] in "hn" else "2024-01-20", periods=140, freq=freq, tz=zone
    )
    assert extend(time[:20], 120).equals(time[20:])
    assert extend(pd.DatetimeIndex(list(time[:20])), 120).equals(time[20:])


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (pd.to_datetime(["2023-11-15", "2023-12-15"]), ["2024-01-15", "2024-02-15"]),
        (pd.to_datetime(["2023-11-30", "2023-12-30", "2024-01-30"]), ["2024-02-29", "2024-03-30"]),
        (pd.period_range("2023Q3", periods=2, freq="Q"), ["2024Q1", "2024Q2"]),
        (pd.RangeIndex(4), ["4", "5"]),
        (pd.Index([1990, 1995, 2000]), ["2005", "2010"]),
        (pd.Index([0.1, 0.2, 0.3]), ["0.4", "0.5"]),
        (pd.to_timedelta([1, 2], "D"), ["3 days", "4 days"]),
        (pd.Index(["a", "b", "c"]), ["3", "4"]),
        (pd.to_datetime(["2020-01-01", "2020-02-11", "2020-07-30"]), ["3", "4"]),
        (MONTHS.delete(3), ["2021-01-01", "2021-02-01"]),
        (TRADING, ["2024-01-15 09:00:00", "2024-01-15 10:00:00"]),
        (TRADING[:5], ["2024-01-02 11:00:00", "2024-01-03 09:00:00"]),
        (pd.bdate_range("2024-01-01", periods=30).delete(10), ["2024-02-12", "2024-02-13"]),
        (
            pd.bdate_range("2024-01-01", periods=12, freq="C", weekmask="Mon Wed Sat").tolist(),
            ["2024-01-29", "2024-01-31"],
        ),
    ],
)
def test_other_labels_continue(time, expected):
    assert list(extend(pd.Index(time), 2).astype(str)) == expected


@pytest.mark.parametrize("time", [MONTHS, pd.DatetimeIndex(list(MONTHS))])
def test_dates_past_the_calendar_are_refused(time):
    with pytest.raises(InputError, match="past the last date"):
        extend(time, 100_000)


@pytest.mark.parametrize(
    ("time", "at", "position"),
    [
        (MONTHS, "2020-03", 2),
        (MONTHS, "2020-03-31", 2),
        (MONTHS, datetime.date(2021, 2, 10), 13),
        (MONTHS, pd.Period("2020Q2"), 3),
        (MONTHS, 30, 30),
        (MONTHS + pd.offsets.MonthEnd(), "2020-01-01", 0),
        (MONTHS + pd.offsets.MonthEnd(), "2020-03-15", 2),
        (pd.date_range("2020-03-31", periods=4, freq="QE"), "2020-04-01", 1),
        (pd.date_range("2020-01-01", periods=4, freq="QS"), "2020-06-30", 1),
        (MONTHS.to_period(), "2021-01-20", 12),
        (MONTHS.tz_localize("Asia/Tokyo"), pd.Timestamp("2020-01-31 20:00", tz="UTC"), 1),
        (pd.date_range("2024-01-01", periods=3, freq="W-MON"), "2024-01-28", 3),
        (pd.date_range("2024-01-01", periods=3, freq="W-MON"), "2024-W02", 1),
        (TRADING, "2024-01-08", 15),
        (TRADING, "2024-01-15 10:30", 31),
        (pd.Index([1990, 1995, 2000]), 2011, 4),
        (pd.RangeIndex(1, 9), "5", 4),
        (pd.Index(1990 + np.arange(20) / 13), 1992, 26),
        (pd.Index(["a", "b"]), "b", 1),
    ],
)
def test_locate(time, at, position):
    assert locate(time, at) == position


@pytest.mark.parametrize(
    ("time", "at", "message"),
    [
        (MONTHS, "2019-12-31", "before the first label, 2020-01-01"),
        (MONTHS, -1, "at least 0"),
        (MONTHS, "01/02/2020", "year first"),
        (MONTHS, None, "not a date"),
        (pd.RangeIndex(5), "2020-01-01", "labelled 0 to 4"),
        (pd.RangeIndex(5), 1e12, "do not reach"),
    ],
)
def test_locate_refuses(time, at, message):
    with pytest.raises(InputError, match=message):
        locate(time, at)


def later(time):
    return to_panel(pd.Series(1, time))


def test_join():
    for counts in (to_panel([1, 1]), later(MONTHS[6:8]), later(pd.RangeIndex(6, 8))):
        assert join(MONTHS[:6], counts).equals(MONTHS[6:8])
    assert list(join(pd.RangeIndex(6), later(MONTHS[:2]))) == [6, 7]
    hours = to_panel(as_counts(pd.Series(1, TRADING[3:]), gaps="ignore"))
    assert join(TRADING[:3], hours).equals(TRADING[3:])


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (MONTHS[5:], "overlap"),
        (MONTHS[7:], "the label after 2020-06-01 is 2020-07-01"),
        (pd.date_range("2020-07-01", periods=3), "2020-07-02 where 2020-08-01 is due"),
        (MONTHS[6:].tz_localize("UTC").tz_convert("Asia/Tokyo"), "Label them alike"),
    ],
)
def test_join_refuses(time, message):
    with pytest.raises(InputError, match=message):
        join(MONTHS[:6], later(time))

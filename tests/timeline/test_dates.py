import datetime

import pandas as pd
import pytest

from rrc_models.counts.columns import header_times, time_labels
from rrc_models.support.errors import InputError
from rrc_models.timeline.dates import as_labels, column_labels, in_row

DAYS = pd.date_range("2020-01-22", periods=3)


def weeks_of(pairs, names=("year", "week"), **options):
    parts = zip(names, zip(*pairs, strict=True), strict=True)
    return time_labels([pd.Index(part, name=name) for name, part in parts], None, in_row, **options)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(DAYS.date),
        pd.CategoricalIndex(DAYS),
        pd.CategoricalIndex(DAYS.astype(str)),
        pd.Index(DAYS.astype(str), dtype="string"),
        pd.Index(pd.array(DAYS, dtype="timestamp[ms][pyarrow]")),
        pd.Index(pd.array(DAYS.date, dtype="date32[pyarrow]")),
    ],
)
def test_dates_of_any_type(index):
    assert isinstance(as_labels(index), pd.DatetimeIndex)
    assert list(as_labels(index)) == list(DAYS)
    assert list(as_labels(index[:1])) == [DAYS[0]]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["2018", " 2019"]),
        pd.Index([2018, 2019], dtype="Int64"),
        pd.Index([2018, 2019], dtype="int32[pyarrow]"),
        pd.Index(["2018/19", "2019/20"]),
    ],
)
def test_numbers_of_any_type(index):
    assert as_labels(index).dtype == "int64"
    assert list(as_labels(index)) == [2018, 2019]


def test_objects_with_different_offsets():
    texts = ["2024-03-31 01:00+01:00", "2024-03-31 03:00+02:00"]
    labels = as_labels(pd.Index([datetime.datetime.fromisoformat(text) for text in texts]))
    assert list(labels) == [pd.Timestamp(text) for text in texts]


def test_mmwr_weeks_begin_on_sunday():
    sundays = list(pd.to_datetime(["2025-12-28", "2026-01-04"]))
    assert list(weeks_of([(2025, 53), (2026, 1)], weeks="mmwr")) == sundays
    for cells in (["2025-W53", "2026-W01"], [202553, 202601]):
        column = pd.Index(cells, name="epiweek")
        assert list(column_labels(column, None, in_row, "mmwr")) == sundays


@pytest.mark.parametrize(
    ("pairs", "wrong", "right"),
    [
        ([(2014, 52), (2014, 53)], "iso", "mmwr"),
        ([(2015, 52), (2016, 1)], "iso", "mmwr"),
        ([(2015, 52), (2015, 53)], "mmwr", "iso"),
        ([(2014, 52), (2015, 1)], "mmwr", "iso"),
    ],
)
def test_the_calendar_that_fits_is_suggested(pairs, wrong, right):
    with pytest.raises(InputError, match=f"--weeks {right}"):
        weeks_of(pairs, weeks=wrong)
    assert weeks_of(pairs, weeks=right).diff()[1].days == 7


def test_gaps_settles_an_absent_week_53():
    with pytest.warns(UserWarning, match="--weeks mmwr"):
        assert weeks_of([(2015, 52), (2016, 1)], gaps="missing").diff()[1].days == 14


def test_a_name_that_says_mmwr_is_not_read_as_iso_in_silence():
    with pytest.raises(InputError, match="--weeks mmwr"):
        weeks_of([(2022, 1)], ("MMWR Year", "MMWR Week"))
    with pytest.warns(UserWarning, match="--weeks mmwr"):
        weeks_of([(2022, 1)], ("year", "epi_week"))


def test_day_numbers_are_not_excels_in_silence():
    with pytest.raises(InputError, match="2024-01-01 in R"):
        column_labels(pd.Index([19723, 19724], name="date"), None, in_row)
    with pytest.warns(UserWarning, match="Excel.*2024-01-01"):
        column_labels(pd.Index([45292, 45293], name="date"), None, in_row)


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["d_1", "d_2", "d_3"], [1, 2, 3]),
        (["Week 1", "Week 2"], [1, 2]),
        (["2019 ", "2018 "], [2019, 2018]),
        (["X2018", "X2019"], [2018, 2019]),
        (["2018 [YR2018]", "2019*"], [2018, 2019]),
        ([2018, 2019], [2018, 2019]),
        (["1/22/20", "1/23/20", "1/24/20"], DAYS),
        (["X1.22.20", "X1.23.20", "X1.24.20"], DAYS),
        ([20200122, 20200123, 20200124], DAYS),
        (DAYS, DAYS),
        (DAYS.date, DAYS),
        (DAYS.to_period(), DAYS.to_period()),
        (["11/1/20", "12/1/20", "1/1/21"], pd.date_range("2020-11", periods=3, freq="MS")),
        (["2001-KW01", "2001-KW02"], pd.date_range("2001-01-01", periods=2, freq="7D")),
        (["2020M01", "2020M02"], pd.date_range("2020", periods=2, freq="MS")),
        (["2020-Q1", "2020-Q2"], pd.date_range("2020", periods=2, freq="QS")),
    ],
)
def test_times_in_a_header(names, labels):
    places, found = header_times(["id", *names, "Total"])
    assert places == list(range(1, len(names) + 1))
    assert list(found) == list(labels)


@pytest.mark.parametrize(
    "names", [["store_1", "store_2"], [10, 20], ["2018", "n"], [2001, 2002, 3001], ["d1", "d2"]]
)
def test_names_of_series_are_no_times(names):
    assert header_times(names) is None


def test_a_header_that_is_regular_both_ways_needs_dayfirst():
    with pytest.raises(InputError, match="dayfirst"):
        header_times(["2/1/20", "2/2/20", "2/3/20"])

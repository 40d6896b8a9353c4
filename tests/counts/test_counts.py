import datetime
import decimal
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from rrc_models.counts.conversion import as_counts, to_panel
from rrc_models.support.errors import InputError

NAN = np.nan
DAYS = pd.date_range("2024-01-01", periods=3)
HOLED = pd.Series([1, 2, 3], pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-04"]))


def labels(array):
    return [str(label) for label in array.indexes["time"].astype(str)]


@pytest.mark.parametrize(
    "data",
    [
        [3, None, 5],
        (3.0, NAN, 5.0),
        [3, pd.NA, decimal.Decimal(5)],
        np.array([3, NAN, 5], dtype=np.float32),
        np.ma.array([3, -1, 5], mask=[0, 1, 0]),
        pd.Series([3, None, 5], dtype="Int64"),
        pd.Series([3, None, 5], dtype="category"),
        pd.array([3, None, 5], dtype="Int64"),
        pd.DataFrame({"n": [3, None, 5]}),
        xr.DataArray([3, NAN, 5], dims="step"),
        xr.Dataset({"observed": ("time", [3, NAN, 5])}),
    ],
)
def test_one_series_without_labels(data):
    counts, panel = as_counts(data), to_panel(data)
    assert counts.dims == ("time",) and counts.dtype == np.float64
    assert_array_equal(counts, [3, NAN, 5])
    assert_array_equal(counts["time"], [0, 1, 2])
    assert_array_equal(panel.values, [[3, NAN, 5]])
    assert panel.labels.series is None and not panel.labelled


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}, DAYS),
        pd.DataFrame({"a": [3, 2, 1], "when": DAYS[::-1], "b": pd.array([6, 5, 4])}),
        pd.DataFrame({"Date": DAYS.astype(str), "a": [1, 2, 3], "b": [4.0, 5, 6]}),
        pd.DataFrame({"unique_id": list("ababab"), "ds": DAYS.repeat(2), "y": [1, 4, 2, 5, 3, 6]}),
        pd.Series(range(1, 7), pd.MultiIndex.from_product([["a", "b"], DAYS])),
        pd.Series([1, 4, 2, 5, 3, 6], pd.MultiIndex.from_product([DAYS, ["a", "b"]])),
        xr.DataArray([[1, 4], [2, 5], [3, 6]], {"time": DAYS, "series": ["a", "b"]}),
        xr.DataArray([[1, 4], [2, 5], [3, 6]], {"day": DAYS, "shop": ["a", "b"]}),
    ],
)
def test_many_series(data):
    expected = xr.DataArray([[1.0, 2, 3], [4, 5, 6]], {"series": ["a", "b"], "time": DAYS})
    xr.testing.assert_equal(as_counts(data), expected)
    panel = to_panel(data)
    assert panel.values.flags.c_contiguous and panel.values.flags.writeable and panel.labelled
    assert_array_equal(panel.values, expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, -2], r"-2 at position 1 is negative.*rrc\.RRINSpec"),
        (pd.Series([1, 2.5, 3], DAYS), r"2\.5 at position 1 \(time 2024-01-02\) is not a whole"),
        ([[1, 2], [3, np.inf]], "inf at position 1 of series 1 is infinite"),
        ([1, "3"], "'3' at position 1 is text"),
        ([1, 2j], "at position 1 is not a real"),
        ([1, 10**16], "past the limit"),
        ([1, 10**400], "position 1 is past the limit"),
        (DAYS, "2024-01-01 at position 0 is not a real"),
        ([], "empty"),
        (5, "not a series"),
        ("cases.csv", "read_counts"),
        ({"a": [1]}, "dict"),
        ([[1, 2], [3]], "different lengths"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.broadcast_to(0, 60_000_000), "past the limit"),
        (pd.Series([1, 2, 3], DAYS[[0, 1, 1]]), "more than once: 2024-01-02"),
        (pd.Series([1, 2], pd.to_datetime(["2024-01-01", None])), "position 1 is missing"),
        (pd.Series([1, 2, 3])[::-1], "reset_index"),
        (pd.Series([1, 2, 3], [1, 2, 4]), "hole: 3 is absent"),
        (pd.Series([1, 2], ["01/02/2024", "01/03/2024"]), "day or the month first"),
        (pd.DataFrame({"shop": ["x", "y"], "n": [1, 2]}), "'shop' holds text"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "more than once: 'a'"),
        (pd.DataFrame({"unique_id": "a", "ds": [1, 1], "y": 1}), "once in series 'a': 1"),
        (xr.DataArray(np.ones((2, 2)), dims=("a", "b")), "is time"),
        (HOLED, r'(?s)2024-01-03 is absent.*gaps="missing".*gaps="zero".*gaps="ignore"'),
    ],
)
@pytest.mark.parametrize("convert", [as_counts, to_panel])
def test_bad_input(convert, data, message):
    with pytest.raises(InputError, match=message) as error:
        convert(data)
    assert str(error.value).count("\n") <= 1


def test_signed():
    assert_array_equal(as_counts([-2, 3], signed=True), [-2, 3])


def test_the_result_is_a_copy():
    values = np.array([1.0, 2.0])
    for data in (values, pd.Series(values, copy=False), xr.DataArray(values)):
        as_counts(data)[0] = 9
    assert_array_equal(values, [1, 2])


def test_gaps():
    assert_array_equal(as_counts(HOLED, gaps="missing"), [1, 2, NAN, 3])
    assert_array_equal(as_counts(HOLED, gaps="zero"), [1, 2, 0, 3])
    ignored = as_counts(HOLED, gaps="ignore")
    assert to_panel(ignored[:3]).labels.time_attrs == {"gaps": "ignore"}
    xr.testing.assert_identical(as_counts(ignored), ignored)
    assert_array_equal(as_counts(ignored, gaps="zero"), [1, 2, 0, 3])
    with pytest.raises(InputError, match="gaps must be"):
        as_counts(HOLED, gaps="fill")


@pytest.mark.parametrize("freq", ["MS", "ME", "QS", "BME", "B", "W-WED", "YS", "6h"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_hole_is_filled_on_the_calendar(freq, zone):
    time = pd.date_range("2024-03-25", periods=30, freq=freq, tz=zone)
    filled = as_counts(pd.Series(1, time.delete(7)), gaps="zero")
    assert filled.indexes["time"].equals(time)
    assert_array_equal(np.flatnonzero(filled.values == 0), [7])


def test_a_stray_date_does_not_turn_weeks_into_days():
    time = pd.date_range("2024-01-01", periods=30, freq="7D").insert(1, pd.Timestamp("2024-01-02"))
    with pytest.raises(InputError, match="not evenly spaced"):
        as_counts(pd.Series(1, time), gaps="zero")


def test_a_fill_that_would_explode_is_refused():
    with pytest.raises(InputError, match="turn 3 times into 40,000,001"):
        as_counts(pd.Series(1, [0, 1, 40_000_000]), gaps="zero")


def test_series_of_a_long_table_have_their_own_spans():
    table = pd.DataFrame({"shop": list("aaabb"), "t": [1, 2, 4, 4, 5], "n": [1, 2, 3, 4, 5]})
    with pytest.raises(InputError, match="of series 'a' have a hole: 3"):
        as_counts(table, series="shop")
    filled = as_counts(table, series="shop", gaps="zero")
    assert_array_equal(filled, [[1, 2, 0, 3, 0], [NAN, NAN, NAN, 4, 5]])
    apart = as_counts(table.drop(index=2), series="shop", time="t", column="n")
    assert_array_equal(apart, [[1, 2, NAN, NAN, NAN], [NAN, NAN, NAN, 4, 5]])


def test_labels_are_kept():
    assert_array_equal(as_counts(pd.Series([1, 2], [2021, 2020]))["time"], [2020, 2021])
    months = pd.period_range("2024-01", periods=2, freq="M")
    assert as_counts(pd.Series([1, 2], months)).indexes["time"].equals(months)
    dates = [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)]
    assert labels(as_counts(pd.Series([1, 2], dates))) == ["2024-01-01", "2024-01-02"]
    assert labels(as_counts(pd.Series([1, 2], ["late", "early"]))) == ["late", "early"]
    weeks = pd.DataFrame({"year": [2020, 2020, 2021], "week": [52, 53, 1], "n": 1})
    assert labels(as_counts(weeks)) == ["2020-12-21", "2020-12-28", "2021-01-04"]


def test_one_series_of_a_panel_keeps_its_name():
    one = as_counts(pd.DataFrame({"a": [1], "b": [2]})).sel(series="b")
    assert as_counts(one)["series"].item() == "b" == to_panel(one).labels.name


def test_a_dask_array_stays_lazy():
    data = xr.DataArray([[1, -2, 3]], {"series": ["a"], "time": HOLED.index}).chunk()
    counts = as_counts(data, gaps="zero")
    assert counts.chunks is not None
    assert_array_equal(counts, [[1, -2, 0, 3]])
    with pytest.raises(InputError, match="negative"):
        to_panel(counts)


def test_a_panel_is_checked_in_place():
    values = np.zeros((2_000, 1_000))
    tracemalloc.start()
    panel = to_panel(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.shares_memory(panel.values, values) and peak < values.nbytes / 10
    assert to_panel(values[:0]).values.shape == (0, 1_000)

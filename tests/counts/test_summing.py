"""`every=`: logs and tables of counts, summed to a period."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import rrc_models as rrc

NAN = np.nan
DAYS = pd.date_range("2024-03-04", periods=28)  # four weeks from a Monday


def till(days=DAYS, size=1500):
    """A shop that is open from 9 to 20, and never on a Sunday."""
    rng = np.random.default_rng(0)
    seconds = pd.to_timedelta(rng.integers(9 * 3600, 20 * 3600, size), "s")
    times = np.sort(rng.choice(days[days.day_of_week < 6], size) + seconds)
    table = pd.DataFrame({"receipt": [f"R{i:05}" for i in range(size)], "time": times})
    table["store"] = rng.choice(["north", "south"], size)
    return table.assign(quantity=rng.integers(1, 5, size), price=rng.gamma(4, 2, size).round(2))


@pytest.mark.parametrize(("every", "rule"), [("h", "h"), ("D", "D"), ("W", "7D"), ("week", "7D")])
def test_a_log_is_summed_and_closed_times_are_no_part_of_a_period_that_is_lacking(every, rule):
    log = till()
    expected = log.resample(rule, on="time").quantity.agg(["sum", "size"])
    counts = rrc.as_counts(log.sample(frac=1, random_state=0), every=every)
    assert list(counts.indexes["time"]) == list(expected.index)
    assert_array_equal(counts, expected["sum"])
    assert_array_equal(rrc.as_counts(log, every=every, column="rows"), expected["size"])


def test_a_log_has_series_only_when_they_are_named():
    log = till()
    expected = pd.crosstab(log.store, log.time.dt.date, log.quantity, aggfunc="sum")
    counts = rrc.as_counts(log, every="D", series="store", gaps="ignore")
    assert_array_equal(counts.sel(series=["north", "south"]), expected)
    assert "summed over 'receipt', 'store', 'price'" in rrc.as_counts(log, every="D").read
    assert rrc.as_counts(log, every="D", gaps="missing").isnull().sum() == 3


def test_a_day_that_the_log_covers_in_part_is_dropped_and_named():
    log = till().query("'2024-03-04 15:00' < time < '2024-03-30 12:00'")
    counts = rrc.as_counts(log, every="D")
    assert list(counts.indexes["time"]) == list(DAYS[1:26])
    assert "dropped 2024-03-04, 2024-03-30, which the rows cover only in part" in counts.read
    assert rrc.as_counts(log, every="D", partial="keep").sum() == log.quantity.sum()


def test_orders_at_even_hours_are_still_a_log():
    placed = DAYS.repeat(3) + pd.to_timedelta([9, 13, 17] * 28, "h")
    log = pd.DataFrame({"order": [f"A{i}" for i in range(84)], "placed": placed, "quantity": 2})
    assert_array_equal(rrc.as_counts(log, every="D"), [6] * 28)


def test_a_rare_events_last_month_is_kept():
    cases = pd.DataFrame({"onset": ["2024-01-09", "2024-01-20", "2024-03-02", "2024-04-11"]})
    assert_array_equal(rrc.as_counts(cases, every="M"), [2, 0, 1, 1])


@pytest.mark.parametrize(
    ("time", "options", "sums"),
    [
        (pd.date_range("2024-01-02", "2024-04-29"), {"every": "MS"}, [29, 31]),
        (pd.period_range("2024-01-01", "2024-02-29"), {"every": "M"}, [31, 29]),
        (pd.bdate_range("2023-04-03", "2023-06-30"), {"every": "M"}, [20, 23, 22]),
        (pd.date_range("2024-01-31", periods=8, freq="ME"), {"every": "Q"}, [3, 3]),
        (DAYS, {"every": "W", "weeks": "mmwr"}, [7, 7, 7]),
        (pd.date_range("2024-03-30", periods=50, freq="h", tz="CET"), {"every": "D"}, [24, 23]),
        (DAYS.delete(9), {"every": "W", "gaps": "missing"}, [7, NAN, 7, 7]),
        (DAYS.delete(9), {"every": "W", "gaps": "zero"}, [7, 6, 7, 7]),
        (pd.Index(range(1998, 2011)), {"every": 5}, [5, 5]),
    ],
)
def test_counts_per_step_are_summed_to_whole_periods(time, options, sums):
    ones = pd.Series(1, time)
    assert_array_equal(rrc.as_counts(ones, **options), sums)
    assert_array_equal(rrc.as_counts(ones.to_frame().assign(b=1), **options), [sums, sums])


def test_a_panel_keeps_its_series_unless_told_not_to():
    table = pd.DataFrame({"shop": ["a", "b"] * 28, "date": DAYS.repeat(2), "sold": [1, 2] * 28})
    assert_array_equal(rrc.as_counts(table, every="W"), [[7] * 4, [14] * 4])
    assert_array_equal(rrc.as_counts(rrc.as_counts(table), every="W"), [[7] * 4, [14] * 4])
    assert_array_equal(rrc.as_counts(table, every="W", series=False), [21] * 4)


@pytest.mark.parametrize("size", [1500, 12_000])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S %z", "%m/%d/%Y %H:%M:%S"])
def test_a_day_is_the_local_one_when_the_offset_changes(size, spelling):
    log = till(size=size)
    expected = log.resample("D", on="time").quantity.sum()
    log["time"] = log.time.dt.tz_localize("America/Los_Angeles").dt.strftime(spelling)
    assert_array_equal(rrc.as_counts(log, every="D"), expected)


def test_the_hour_24_belongs_to_its_own_date():
    table = pd.DataFrame({"date": DAYS[:2].repeat(24), "hour": [*range(1, 25)] * 2})
    table["calls"] = table.date.dt.day
    assert_array_equal(rrc.as_counts(table, every="D"), [4 * 24, 5 * 24])


ONES = pd.Series(1, DAYS)
SEXES = pd.DataFrame({"date": DAYS.repeat(3), "sex": ["f", "m", "All"] * 28, "n": [1, 2, 3] * 28})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (till(), {}, "every="),
        (till().assign(time=lambda x: x.time.dt.date), {}, "log of single events.*every="),
        (till().rename(columns={"quantity": "age"}), {"every": "D"}, "'age'.*--column rows"),
        (till(), {"column": "rows"}, "To count rows"),
        (till().assign(quantity=-1), {"every": "D"}, "negative.*returns"),
        (pd.concat([till(), till()[:7]]), {"every": "D"}, "7 of the rows repeat"),
        (pd.concat([ONES, ONES[:3]]), {"every": "W"}, "3 of the rows repeat"),
        (SEXES, {"every": "W", "series": False, "column": "n"}, "position 2 looks like totals"),
        (
            SEXES.rename(columns={"sex": "metric"}).replace("All", "rate"),
            {"every": "W", "series": False, "column": "n"},
            "would mix 'f', 'm', 'rate'",
        ),
        (ONES.drop(DAYS[9]), {"every": "W"}, "hole"),
        (ONES, {"every": "h"}, "more than one period"),
        (pd.Series(1, pd.date_range("2024", periods=20, freq="7D")), {"every": "M"}, "than one"),
        (ONES, {"every": "Y"}, "no whole period"),
        (ONES, {"every": "fortnight"}, "no period"),
        (ONES, {"partial": "keep"}, "Give every="),
        ([1, 2, 3], {"every": "D"}, "needs dates"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(rrc.InputError, match=f"(?s){message}"):
        rrc.as_counts(data, **options)


def test_equal_rows_of_a_line_list_are_cases():
    cases = pd.DataFrame({"onset": DAYS.repeat(5), "sex": list("ffmmm") * 28})
    assert_array_equal(rrc.as_counts(cases, every="W", column="rows"), [35] * 4)


def test_summed_running_totals_give_a_warning():
    with pytest.warns(UserWarning, match="running totals"):
        rrc.as_counts(ONES.cumsum(), every="W")


def test_what_was_read_survives_a_fit_and_a_file(tmp_path):
    counts = rrc.as_counts(till(), every="D", series="store")
    fit = rrc.ModelSpec((1, 0)).compile().fit(counts)
    rrc.save(fit, tmp_path / "fit.nc")
    assert_array_equal(rrc.load(tmp_path / "fit.nc").observed, counts)
    assert rrc.as_counts(counts).read == counts.read


def test_the_versions_of_a_table_are_not_added_up():
    table = pd.concat(
        pd.DataFrame({"date": DAYS[:n], "as_of": DAYS[n], "cases": 5}) for n in (20, 27)
    )
    with pytest.raises(rrc.InputError, match="add up the versions of 'as_of'"):
        rrc.as_counts(table.reset_index(drop=True), time="date", every="W", series=False)


def test_picked_rows_that_end_before_the_table_give_a_warning():
    log = till()
    log = log[(log.store == "north") | (log.time < DAYS[14])]
    with pytest.warns(UserWarning, match="the table goes on until"):
        rrc.as_counts(log, every="D", where={"store": "south"})
    assert rrc.as_counts(log, every="D", where={"store": "north"}).size == 27


def test_the_margins_of_a_pivot_table_are_totals(tmp_path):
    log = till(pd.bdate_range(DAYS[0], DAYS[-1])).assign(day=lambda x: x.time.dt.date)
    table = log.pivot_table("quantity", "day", "store", "sum", margins=True)
    table.to_csv(tmp_path / "pivot.csv")
    read = rrc.read_counts(tmp_path / "pivot.csv", column="all", totals="drop")
    assert rrc.as_counts(table, totals="drop").sum() == read.sum() == log.quantity.sum()


@pytest.mark.parametrize("name", ["(All)", "Company total"])
def test_a_total_is_not_added_to_its_parts(name):
    rows = pd.DataFrame(
        {"date": DAYS.repeat(3), "store": ["a", "b", name] * 28, "sold": [1, 2, 3] * 28}
    )
    assert (rrc.as_counts(rows, every="W", series=False, totals="drop") == 21).all()


def test_a_source_line_that_a_comma_cuts_is_a_note(tmp_path):
    log = till()[["receipt", "time", "quantity"]]
    (tmp_path / "log.csv").write_text(log.to_csv(index=False) + "Source: till, 2024\n")
    assert rrc.read_counts(tmp_path / "log.csv", every="D").sum() == log.quantity.sum()


def test_idaho_is_no_code():
    table = pd.DataFrame(np.random.default_rng(0).poisson(9, (28, 2)), DAYS, ["ID", "WA"])
    assert_array_equal(rrc.as_counts(table), table.T)

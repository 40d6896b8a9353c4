"""Cells such as "<5" and the flags of `censored=`, in every layout."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import rrc_models as rrc

CELLS = ["7", "<5", "\u22644", "< 10", "1-4", "5 to 9", ">100", ">=100", "100+", "0", "<1", ""]
LOW = [7, 0, 0, 0, 1, 5, 101, 100, 100, 0, 0, np.nan]
HIGH = [7, 4, 4, 9, 4, 9, np.inf, np.inf, np.inf, 0, 0, np.nan]
WEEKS = pd.date_range("2024-01-01", periods=len(CELLS), freq="7D").strftime("%Y-%m-%d")
LONG = pd.DataFrame({"week": WEEKS, "county": "Ada", "cases": CELLS})
LONG = pd.concat([LONG, LONG.assign(county="Bay", cases=[str(x) for x in range(len(CELLS))])])
LAYOUTS = {
    "long": LONG,
    "columns": LONG.pivot(index="week", columns="county", values="cases").reset_index(),
    "rows": LONG.pivot(index="county", columns="week", values="cases").reset_index(),
}
TILL = """time,item,quantity,sold_out
2024-03-01 00:00,tea,2,no
2024-03-01 15:00,tea,3,yes
2024-03-02 10:00,tea,4,no
2024-03-03 23:59,tea,0,YES
"""


def ends(counts):
    return [counts.fillna(counts[name]).values for name in ("at_least", "at_most")]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_cells_are_read_as_what_they_say(layout, suffix, tmp_path):
    path, table = tmp_path / f"cases.{suffix}", LAYOUTS[layout]
    (table.to_csv if suffix == "csv" else table.to_excel)(path, index=False)
    found = [rrc.read_counts(path, column="all" if layout == "columns" else None)]
    if suffix == "csv":
        found += [rrc.as_counts(pd.read_csv(path)), rrc.as_counts(pl.read_csv(path))]
    for counts in (*found, rrc.as_counts(found[0])):
        np.testing.assert_array_equal(ends(counts.sel(series="Ada")), [LOW, HIGH])
        np.testing.assert_array_equal(counts.sel(series="Bay"), range(len(CELLS)))
        assert "read 8 of the counts as ranges" in counts.attrs["read"]


def test_ranges_are_summed_by_their_ends():
    days = pd.Series(["6", "<5", "1-4", "9", "8", "7", "5"] + ["5"] * 6 + [">9"])
    weeks = rrc.as_counts(days.set_axis(pd.date_range("2024-01-01", periods=14)), every="W")
    np.testing.assert_array_equal(ends(weeks), [[36, 40], [43, np.inf]])


def test_a_day_with_a_sale_that_sold_out_is_a_lower_bound(tmp_path):
    (path := tmp_path / "till.csv").write_text(TILL)
    options = {"every": "D", "censored": "sold_out", "partial": "keep"}
    for counts in (rrc.read_counts(path, **options), rrc.as_counts(pd.read_csv(path), **options)):
        # At least no sale says nothing, so the last count is missing.
        np.testing.assert_array_equal(
            np.squeeze(ends(counts)), [[5, 4, np.nan], [np.inf, 4, np.nan]]
        )


def test_a_file_of_ranges_alone_is_read_and_missing_still_wins(tmp_path):
    pd.DataFrame({"week": WEEKS, "cases": "<5"}).to_csv(path := tmp_path / "a.csv", index=False)
    assert (rrc.read_counts(path).at_most == 4).all()
    LONG.to_csv(path, index=False)
    assert rrc.read_counts(path, missing="<5").at_most[0, 1].isnull()


def test_the_users_table_is_left_as_it_was():
    table = pd.read_csv(io.StringIO(TILL)).assign(time=range(4), quantity=[2.0, 3.0, 4.0, 1.0])
    before = table.copy()
    assert rrc.as_counts(table, censored="sold_out").isnull().sum() == 2
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (("3,yes", "9-2,no"), {}, "runs from 9 down to 2"),
        (("yes", "maybe"), {"censored": "sold_out"}, "has 'maybe' at position 1"),
        (("yes", ""), {"censored": "sold_out"}, "at position 1. Give true or false"),
        (("", ""), {"censored": "empty"}, "must name one column"),
    ],
)
def test_bad_ranges_are_named(change, options, words):
    table = pd.read_csv(io.StringIO(TILL.replace(*change))).assign(time=range(4))
    with pytest.raises(rrc.InputError, match=words):
        rrc.as_counts(table, column="quantity", **options)

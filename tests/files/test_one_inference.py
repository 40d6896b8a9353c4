"""A file and the table that it was written from are read alike, and as publishers mean them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_array_equal

import rrc_models as rrc

DAYS = pd.date_range("2024-03-13", periods=14)


def long(counts, days):
    keys = pd.MultiIndex.from_product([counts.columns, days], names=["shop", "date"])
    return keys.to_frame(index=False).assign(sold=counts.to_numpy().T.ravel())


def log(counts, days):
    rows = long(counts, days).dropna()
    rows = pd.concat([rows.assign(sold=rows.sold // 2), rows.assign(sold=-(-rows.sold // 2))])
    return rows.assign(order=[f"A{i}" for i in range(len(rows))])


def among_rates(counts, days):
    rows = long(counts, days)
    return pd.concat([rows.assign(unit="n"), rows.assign(unit="rate", sold=rows.sold / 7 + 0.1)])


def iso_weeks(counts, days):
    weeks = pd.date_range("2020-11-30", periods=len(days), freq="7D").isocalendar()
    return counts.assign(year=weeks.year.to_numpy(int), week=weeks.week.to_numpy(int))


def hours(counts, days):
    return pd.date_range("2024-03-13 20:00", periods=len(days), freq="h")


# Each layout holds the same counts: it is made from a table with a column a series.
LAYOUTS = {
    "a column a series": (lambda x, days: x.assign(date=days), {"column": "all"}),
    "year and week": (iso_weeks, {"column": "all"}),
    "date and hour in one number": (
        lambda x, days: x.assign(slot=hours(x, days).strftime("%Y%m%d%H").astype(int)),
        {"column": "all"},
    ),
    "date and hour in two columns": (
        lambda x, days: x.assign(date=hours(x, days).normalize(), hour=hours(x, days).hour),
        {"column": "all"},
    ),
    "a row a count": (long, {}),
    "beside a flag and a rate": (
        lambda x, days: long(x, days).assign(late=lambda y: y.index % 3 > 0, share=0.25),
        {},
    ),
    "two keys": (lambda x, days: long(x, days).assign(item="tea"), {"series": ["shop", "item"]}),
    "among rates": (among_rates, {"where": {"unit": "n"}}),
    "twice": (lambda x, days: pd.concat([long(x, days)] * 2), {"duplicates": "drop"}),
    "with totals": (
        lambda x, days: long(x.assign(Total=x.sum(axis=1)), days),
        {"totals": "drop"},
    ),
    "a row an event": (log, {"every": "D", "series": "shop", "gaps": "missing"}),
    "a row a series": (
        lambda x, days: x.T.set_axis(days.strftime("%Y-%m-%d"), axis=1).reset_index(names="shop"),
        {},
    ),
    "a column a year": (
        lambda x, days: x.T.set_axis(range(2001, 2001 + len(days)), axis=1).reset_index(names="id"),
        {},
    ),
}
NAMES = st.sampled_from(["north", "Köln", "a, b", "007", "x;y", 'the "Bell"', "No 5"])


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=4)
@given(st.lists(NAMES, min_size=2, max_size=4, unique=True), st.integers(0, 999))
def test_a_file_is_read_as_its_table_is(tmp_path_factory, layout, names, seed):
    rng, (make, options) = np.random.default_rng(seed), LAYOUTS[layout]
    days = DAYS[: rng.integers(5, 15)]
    values = rng.poisson(rng.choice([2, 3000]), (len(days), len(names))).astype(float)
    values[rng.integers(1, len(days) - 1), 0] = np.nan
    table = make(pd.DataFrame(values, columns=names), days).sample(frac=1, random_state=seed)
    table = table.reset_index(drop=True).convert_dtypes()
    counts = rrc.as_counts(table, **options)
    labels = [f"{name}/tea" if layout == "two keys" else name for name in names]
    assert_array_equal(counts.sel(series=labels), values.T)
    folder = tmp_path_factory.mktemp("files")
    table.to_csv(folder / "a.csv", index=False, sep=rng.choice([",", ";", "\t"]))
    table.to_excel(folder / "a.xlsx", index=False, engine="openpyxl")
    others = [rrc.read_counts(folder / name, **options) for name in ("a.csv", "a.xlsx")]
    for other in *others, rrc.as_counts(pl.from_pandas(table.rename(columns=str)), **options):
        xr.testing.assert_equal(other.reset_coords(drop=True), counts.reset_coords(drop=True))
        assert (other.name, other.read) == (counts.name, counts.read)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "export.txt").write_text(text)
        return tmp_path / "export.txt"

    return write


NOTES = '"---"\n"Dataset: Deaths, 1999-2020"\n' + '"See the help, from"\n"2020."\n' * 9
MONTHS = '"Notes"\t"Month"\t"Month Code"\t"Sex"\tDeaths\tCrude Rate\n' + "".join(
    f'{note}\t"{month:%b., %Y}"\t"{month:%Y/%m}"\t{sex}\t{deaths + month.month}\tNot Applicable\n'
    for month in pd.date_range("2020-01", periods=3, freq="MS")
    for note, sex, deaths in [("", '"Female"', 10), ("", '"Male"', 20), ('"Total"', "", 31)]
)
WONDER = MONTHS + '"Total"\t\t\t\t102\tNot Applicable\n' + NOTES
TITLE = "# ------\n# All users\n# 20240313-20240315\n# ------\n\n"
VISITS = 'Day Index,Users\n3/13/24,"1,001"\n3/14/24,7\n3/15/24,9\n'


@pytest.mark.parametrize(
    ("text", "message", "options", "values"),
    [
        (WONDER, "line 11 looks like totals", {"totals": "drop"}, [[11, 12, 13], [21, 22, 23]]),
        (TITLE + VISITS + ',"1,010"\n', "line 10.*totals", {"totals": "drop"}, [1001, 7, 9]),
        (
            TITLE + "Date,Views\n,9,Grand total\n20240314,5\n20240313,4\n",
            "line 7 looks like totals",
            {"totals": "drop"},
            [4, 5],
        ),
        (
            TITLE + "Nth day,Users\n0001,5\n0000,4\n\n# New\nNth day,New users\n0000,1\n0001,2\n",
            "several tables.*line 10",
            {"header": 6},
            [4, 5],
        ),
        (
            "week,unit,value\n2024-W01,n,4\n2024-W01,%,1.5\n2024-W02,n,5\n2024-W02,%,2\n",
            "1.5 on line 3.*--where",
            {"where": {"Unit": "N"}},
            [4, 5],
        ),
        (
            "year,rate,population\n2020,1.5,900\n2021,2.5,910\n",
            "'rate', which are not whole numbers, or 'population'",
            {"column": "population"},
            [900, 910],
        ),
        (
            "date,kind,n\n2024-01-05,W,4\n2024-01-06,A,5\n2024-01-06,A,5\n",
            "1 of the rows repeat.*line 4",
            {"duplicates": "drop"},
            [4, 5],
        ),
    ],
)
def test_an_export_is_refused_with_its_cause_and_then_read(file, text, message, options, values):
    with pytest.raises(rrc.InputError, match=message):
        rrc.read_counts(file(text))
    assert_array_equal(rrc.read_counts(file(text), **options), values)


def test_notes_and_totals_are_found_in_a_data_frame_too():
    table = pd.read_csv(io.StringIO(WONDER), sep="\t")
    counts = rrc.as_counts(table, totals="drop")
    assert_array_equal(counts, [[11, 12, 13], [21, 22, 23]])
    assert "dropped 20 of the rows as notes" in counts.read
    assert_array_equal(rrc.as_counts(table, where={"Sex": "Male"}), [21, 22, 23])


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("Date + hour (YYYYMMDDHH),n\n2024030500,2\n2024030423,1", "2024-03-04 23:00"),
        ("dateHourMinute,n\n202403041531,2\n202403041530,1", "2024-03-04 15:30"),
        ("Date,Hour,n\n20240305,00,2\n20240304,23,1", "2024-03-04 23:00"),
        ("Date,Time,n\n2024-03-04,8,2\n2024-03-04,7,1", "2024-03-04 07:00"),
        ("when,hour,n\n2024-03-04 08:00,8,2\n2024-03-04 07:00,7,1", "2024-03-04 07:00"),
        ("Date,Avg. duration,n\n2024-03-05,0:02:10,2\n2024-03-04,0:01:55,1", "2024-03-04"),
        ("UPDATED,TIME_PERIOD,n\n2024-03-14,2021,2\n2024-03-14,2020,1", "2020"),
        ("date,late,area_code,n\n2024-03-05,True,11,2\n2024-03-04,False,11,1", "2024-03-04"),
    ],
)
def test_the_time_and_the_counts_among_other_columns(file, text, first):
    for counts in rrc.read_counts(file(text)), rrc.as_counts(pd.read_csv(file(text))):
        assert counts.values.tolist() == [1, 2]
        assert str(counts.indexes["time"][0]).startswith(first)


CODES = "fips,date,promo,n\n" + "".join(
    f"{code},{day:%Y-%m-%d},{day.day // 18},{n}\n"
    for code, n in [("01", 1), ("02", 2), ("10", 3)]
    for day in pd.date_range("2024-03-11", periods=14)
)


@pytest.mark.parametrize("codes", [["01", "10"], [1, 10], ("1.0", 10.0)])
def test_where_takes_a_code_however_it_is_written(file, codes):
    counts = rrc.read_counts(file(CODES), where={"fips": codes}, column="n")
    assert counts.to_pandas().sum(axis=1).to_dict() == {"01": 14, "10": 42}


@pytest.mark.parametrize(
    ("where", "message"),
    [({"fips": 3}, "No row has 3.*'01', '02', '10'"), ({"zip": 1}, "no column"), ("a=b", "dict")],
)
def test_where_names_what_it_cannot_find(file, where, message):
    with pytest.raises(rrc.InputError, match=message):
        rrc.read_counts(file(CODES), where=where)


def test_a_covariate_needs_one_value_in_each_period(file):
    options = {"every": "W", "where": {"fips": "02"}}
    assert rrc.read_covariates(file(CODES), "promo", **options).promo.tolist() == [0, 1]
    with pytest.raises(rrc.InputError, match="'promo' varies within a period"):
        rrc.read_covariates(file(CODES), "promo", every="M")


def test_a_long_file_keeps_its_keys_whole_where_spaces_stray(file):
    rows = (f"{'ab'[i % 2]}{' ' * (i > 20_000)},{i // 2},{i % 2}\n" for i in range(21_000))
    counts = rrc.read_counts(file("shop,t,n\n" + "".join(rows) + "Source: a till\n"))
    assert counts.to_pandas().sum(axis=1).to_dict() == {"a": 0, "b": 10_500}

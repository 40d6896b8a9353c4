"""Tables with a row a series, and long ones with several keys."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rrc_models.files.reading import read_counts, read_covariates, read_with_inputs
from rrc_models.support.errors import InputError

NAN = np.nan
M5 = "id,item_id,store_id,d_1,d_2,d_3\nA_CA,A,CA,0,1,2\nB_CA,B,CA,3,4,5\nA_TX,A,TX,6,7,8\n"
JHU = """Province/State,Country/Region,Lat,Long,1/22/20,1/23/20,1/24/20
,"Korea, South",35.9,127.766,0,1,2
Reunion,France,-21.1,55.5,3,4,5
,France,46.2,2.2,6,7,8
"""
EUROSTAT = (
    "freq,sex,geo\\TIME_PERIOD\t2020 \t2019 \t2018 \n"
    "A,F,DE\t2 p\t1 \t0 \nA,M,DE\t5 bep\t: c\t3 \nA,F,FR\t: \t7 \t6 \n"
)
SURVSTAT = (
    '"Kreis"\t"Meldejahr"\n""\t"2001"\t"2002"\t"2003"\n'
    '"LK Aue"\t"1"\t""\t"NA"\n"SK Ulm"\t""\t"2"\t""\n"SK Zell"\t""\t""\t""\n'
)
ONS = """Contents,,,,
Week number,,1,2,3
Week ended,,2019-01-04,2019-01-11,2019-01-18
,,,,
"Total deaths, all ages",,10,11,12
Total deaths: average,,9.5,9,8
,Males,,,
,85+,1,2,3
,Females,,,
,85+,4,5,6
E12,North East,7,8,9
,,,,
Footnotes,,,,
Source: ONS,,,Released:,
"""
LONG = (
    "store,item,size,date,promo,sales\n"
    "north,tea,9,2024-01-01,0,1\nnorth,tea,9,2024-01-02,1,2\nnorth,tea,9,2024-01-03,1,\n"
    "north,oil,9,2024-01-01,1,3\nnorth,oil,9,2024-01-02,0,4\nnorth,oil,9,2024-01-03,0,\n"
    "south,tea,7,2024-01-01,0,5\nsouth,tea,7,2024-01-02,0,6\nsouth,tea,7,2024-01-03,1,\n"
)


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "counts.csv").write_text(content, encoding="utf-8")
        return tmp_path / "counts.csv"

    return write


def rows(counts):
    return dict(zip(counts["series"].values, counts.values.tolist(), strict=True))


@pytest.mark.parametrize("options", [{}, {"series": "id"}, {"column": "all"}])
def test_m5(file, options):
    counts = read_counts(file(M5), **options)
    assert rows(counts) == {"A_CA": [0, 1, 2], "B_CA": [3, 4, 5], "A_TX": [6, 7, 8]}
    assert_array_equal(counts["time"], [1, 2, 3])
    assert_array_equal(counts["store_id"], ["CA", "CA", "TX"])


@pytest.mark.parametrize("series", [["item_id", "store_id"], "item_id,store_id"])
def test_several_keys(file, series):
    assert list(rows(read_counts(file(M5), series=series))) == ["A/CA", "B/CA", "A/TX"]


def test_johns_hopkins(file):
    counts = read_counts(file(JHU))
    assert list(rows(counts)) == ["Korea, South", "Reunion/France", "France"]
    assert counts.indexes["time"].equals(pd.date_range("2020-01-22", periods=3))
    assert_array_equal(counts["Lat"], [35.9, -21.1, 46.2])
    assert_array_equal(read_counts(file(JHU), column="france"), [6, 7, 8])
    assert_array_equal(read_counts(file(JHU), column="Korea, South"), [0, 1, 2])


def test_a_soiled_column_of_decimals_names_no_rows(file):
    counts = read_counts(file(JHU.replace("35.9", "about 36")))
    assert list(rows(counts)) == ["Korea, South", "Reunion/France", "France"]


def test_a_key_in_two_spellings_gives_a_warning(file):
    with pytest.warns(UserWarning, match="'North' and 'north' in column 'store'"):
        read_counts(file(LONG.replace("north", "North", 1)), column="sales", series="store,item")


def test_column_picks_rows(file):
    assert list(rows(read_counts(file(M5), column="CA"))) == ["A_CA", "B_CA"]
    assert list(rows(read_counts(file(M5), column="A_TX,A_CA"))) == ["A_TX", "A_CA"]
    assert read_counts(file(M5), column="B_CA").name == "B_CA"
    with pytest.raises(InputError, match="No row is called 'store 1'"):
        read_counts(file("id,2018,2019\nstore 12,1,2\nstore 2,3,4"), column="store 1")


@pytest.mark.parametrize("gaps", [None, "zero"])
def test_eurostat(file, gaps):
    counts = read_counts(file(EUROSTAT), gaps=gaps)
    assert_array_equal(counts, [[0, 1, 2], [3, NAN, 5], [6, 7, NAN]])
    assert_array_equal(counts["time"], [2018, 2019, 2020])
    assert list(rows(counts)) == ["F/DE", "M/DE", "F/FR"]
    assert_array_equal(counts["geo"], ["DE", "DE", "FR"])


def test_survstat(file):
    assert_array_equal(read_counts(file(SURVSTAT)), [[1, NAN, NAN], [NAN, 2, NAN], [NAN] * 3])
    counts = read_counts(file(SURVSTAT), series="Kreis", gaps="zero")
    assert_array_equal(counts, [[1, 0, NAN], [0, 2, 0], [0, 0, 0]])


def test_ons(file):
    counts = read_counts(file(ONS), column="Total deaths, all")
    assert_array_equal(counts, [10, 11, 12])
    assert counts.indexes["time"].equals(pd.date_range("2019-01-04", periods=3, freq="7D"))
    assert_array_equal(read_counts(file(ONS), column="North East"), [7, 8, 9])
    assert_array_equal(read_covariates(file(ONS), "Total deaths: average"), [[9.5], [9], [8]])


@pytest.mark.parametrize(
    "content",
    [
        "id,2018,2019\na,1,2\nb,3,4\n\nProvisional\n",
        "id,2018,2019\na,1,2\nb,3,4\nSource: a survey\n",
        "Cases by year\n\nid,2018,2019\n,n,n\na,1,2\n\nb,3,4\n",
        "id,2018,2019\n,-,-\na,1,2\nb,3,4\n",
        "lat,id,2018,2019\n1.5,a,1,2\n2.5,b,3,4\n",
        "2018,2019,geo\\time\n1 p,2,a\n3,4 e,b\n",
        "id,2018,2019\na,1,2\nid,2018,2019\nb,3,4\n",
        "id,2018,2019,Total\na,1,2,3\nb,3,4,7\n",
        ",id,2018,2019\n0,a,1,2\n1,b,3,4\n",
        ",2018,2019\na,1,2\nb,3,4\n",
        "2018,2019,id\n1,2,a\n3,4,b\n",
        '"X2018" "X2019"\n"a" 1 2\n"b" 3 4\n',
    ],
)
def test_what_surrounds_the_rows(file, content):
    counts = read_counts(file(content))
    assert rows(counts) == {"a": [1, 2], "b": [3, 4]}
    assert_array_equal(counts["time"], [2018, 2019])


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("week,2018,2019\n1,5,7\n2,6,8", {"column": "all"}, [[5, 6], [7, 8]]),
        ("name,2018,2019\na,5,7\nb,6,8", {"column": "2019", "header": 1}, [7, 8]),
        ("name,a,b\nx,2018,2019\ny,6,8", {"column": "all"}, [[2018, 6], [2019, 8]]),
        ("date,a,b\n2024-01-01,2018,2019\n2024-01-02,6,8", {"column": "b"}, [2019, 8]),
        ("id,1,2,3\na,5,7,9\nb,6,8,0", {"series": "id"}, [[5, 7, 9], [6, 8, 0]]),
        ("store,2018,2019\n1,5,7\n2,6,8", {}, [[5, 7], [6, 8]]),
    ],
)
def test_which_way_time_runs(file, content, options, values):
    assert_array_equal(read_counts(file(content), **options), values)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (M5.replace(",4,", ",x,"), {}, "'x' on line 3 in column 'd_2'"),
        (M5.replace(",4,", ",4.5,"), {}, "4.5 on line 3 in column 'd_2' is not a whole"),
        (M5.replace(",4,", ",1,400,"), {}, "Line 3 has more fields"),
        (M5.replace("d_3", "d_4"), {}, "hole"),
        (M5, {"series": "item_id"}, "lines 2, 4 are all called 'A'.*--series"),
        (M5 + "Total,,,9,12,15\n", {}, "line 5 looks like totals"),
        (M5 + ",,,9,12,15\n", {}, "line 5 looks like totals"),
        (ONS, {"column": "Total deaths"}, "Several rows begin"),
        (ONS, {"column": "85+"}, "lines 8, 10"),
        ("id,1/2/20,1/3/20,1/4/20\na,1,2,3", {}, "dayfirst"),
        (LONG + "Total,tea,9,2024-01-01,0,6", {"column": "sales"}, "line 11 looks like totals"),
    ],
)
def test_refusals(file, content, options, message):
    with pytest.raises(InputError, match=message):
        read_counts(file(content), **options)


@pytest.mark.parametrize("series", [None, ["store", "item"], "store,item"])
def test_a_long_file_with_its_own_covariates(file, series):
    counts, covariates = read_with_inputs(file(LONG), ["promo"], series=series)
    assert rows(counts) == {"north/tea": [1, 2], "north/oil": [3, 4], "south/tea": [5, 6]}
    assert_array_equal(counts["store"], ["north", "north", "south"])
    assert_array_equal(counts["size"], [9, 9, 7])
    assert covariates.index.names == ["series", "time"]
    assert list(covariates.loc["north/oil", "promo"]) == [1, 0, 0]
    assert covariates.equals(read_covariates(file(LONG), "promo", series=series))
    assert counts.identical(read_counts(file(LONG), column="sales", series=series))


@pytest.mark.parametrize(
    ("name", "options", "shape", "total"),
    [
        ("cdc_ILINet.csv", {"column": "ILITOTAL", "weeks": "mmwr"}, (1432,), 26_269_332),
        (
            "cdc_WHO_NREVSS_Clinical_Labs.csv",
            {"column": "TOTAL A", "weeks": "mmwr"},
            (492,),
            1_735_440,
        ),
        ("rki_survstat_weekly_diseases.zip", {}, (96, 992), None),
        (
            "ons_publishedweek522019.xls",
            {"sheet": "Weekly figures 2019", "column": "Total deaths, all ages"},
            (52,),
            527_234,
        ),
        ("montreal_bikes_2012.csv", {"column": "Berri 1"}, (310,), 925_365),
    ],
)
def test_files_as_published(data_dir, name, options, shape, total):
    counts = read_counts(data_dir / "as-published" / name, **options)
    assert counts.shape == shape
    assert total is None or counts.sum() == total


def test_survstat_as_published(data_dir):
    counts = read_counts(data_dir / "as-published" / "rki_survstat_legionella.csv", gaps="zero")
    assert counts.shape == (413, 20)
    assert counts.sel(time=2018).sum() == 1447
    assert not counts.isnull().any()


@pytest.mark.parametrize("name", ["ILINet", "WHO_NREVSS_Clinical_Labs"])
def test_the_cdcs_files_ask_for_mmwr_weeks(data_dir, name):
    with pytest.raises(InputError, match="--weeks mmwr"):
        read_counts(data_dir / "as-published" / f"cdc_{name}.csv")

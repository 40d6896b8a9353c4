import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rrc_models.files import archives
from rrc_models.files.reading import read_counts, read_covariates
from rrc_models.support import limits
from rrc_models.support.errors import InputError
from rrc_models.timeline.stepping import extend

NAN = np.nan
ROWS = "2024-01-08,3\n2024-01-15,1200\n2024-01-22,0\n"
CLEAN = "date,cases\n" + ROWS
SEMI = CLEAN.replace(",", ";")
WEEKS = pd.date_range("2024-01-08", periods=3, freq="7D")


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "counts.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "counts.xlsx")
        return tmp_path / "counts.xlsx"

    return write


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMI,
    "spaces": CLEAN.replace(",", "  "),
    "separator line": "sep=;\n" + SEMI,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "code page": ("Fälle je Woche\n" + SEMI).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": "date;cases\n2024-01-08;3,0\n2024-01-15;1.200,0\n2024-01-22;0,0\n",
    "thousands comma": CLEAN.replace("1200", '"1,200"'),
    "thousands space": SEMI.replace("1200", "1\u202f200"),
    "thousands apostrophe": SEMI.replace("1200", "1'200"),
    "mark proved elsewhere": "date;n;x\n2024-01-08;3;0,5\n2024-01-15;1.200;1,5\n2024-01-22;0;2,5",
    "title": "Weekly cases, by date\n\n" + CLEAN,
    "title of full width": "Weekly cases,\n" + CLEAN,
    "date as title": "2024-02-01\n" + CLEAN,
    "export details": "Exported,2024-02-01\nRows,3\n\n" + CLEAN,
    "units": "date,cases\n,persons\n" + ROWS,
    "footnote": CLEAN + "\nSource: a survey\n",
    "no header": ROWS,
    "title and no header": "Weekly\n" + ROWS,
    "empty rows": "\n" + CLEAN.replace("1200\n", "1200\n\n  \n,\n") + ",\n",
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "write.csv": '"","date","cases"\n"1",2024-01-08,3\n"2",2024-01-15,1200\n"5",2024-01-22,0\n',
    "write.table": '"date" "cases"\n"1" 2024-01-08 3\n"2" 2024-01-15 1200\n"3" 2024-01-22 0\n',
    "pandas series": ",0\n" + ROWS,
    "header case": " DATE , Cases \n" + ROWS,
    "newest first": "date,cases\n" + "\n".join(ROWS.split()[::-1]),
    "year and week": "Year,Week,n\n2024,2,3\n2024,3,1200\n2024,4,0\n",
    "year, month, day": "year,month,day,n\n2024,1,8,3\n2024,1,15,1200\n2024,1,22,0\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_each_form_gives_the_clean_result(file, content):
    counts = read_counts(file(content))
    assert_array_equal(counts, [3, 1200, 0])
    assert list(counts.indexes["time"]) == list(WEEKS)


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d %b %Y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a %d %B %Y",
        "%G-W%V",
        "%Y-%m-%dT%H:%M:%S",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_spellings_of_dates(file, spelling):
    counts = read_counts(file("date;n\n" + "".join(f"{day:{spelling}};1\n" for day in WEEKS)))
    assert list(counts.indexes["time"]) == list(WEEKS)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("year,week,n\n2020,53,1\n2021,1,2", "2020-12-28 2021-01-04"),
        ("week,n\n202053,1\n202101,2", "2020-12-28 2021-01-04"),
        ("week,n\n2021-01,1\n2021-02,2", "2021-01-04 2021-01-11"),
        ("year,month,n\n2020,12,1\n2021,1,2", "2020-12-01 2021-01-01"),
        ("month,year,n\nDecember,2020,1\nJan,2021,2", "2020-12-01 2021-01-01"),
        ("month,n\n2020-12,1\n2021-01,2", "2020-12-01 2021-01-01"),
        ("month,n\n202012,1\n202101,2", "2020-12-01 2021-01-01"),
        ("month,n\n12.2020,1\n01.2021,2", "2020-12-01 2021-01-01"),
        ("when,n\nDec-68,1\nJan-69,2", "1968-12-01 1969-01-01"),
        ("when,n\n2020M12,1\n2021M01,2", "2020-12-01 2021-01-01"),
        ("when,n\n2020 Q4,1\n2021 Q1,2", "2020-10-01 2021-01-01"),
        ("year,quarter,n\n2020,Q4,1\n2021,Q1,2", "2020-10-01 2021-01-01"),
        ("week,n\n45292,1\n45299,2", "2024-01-01 2024-01-08"),
        ("month,n\n45292,1\n45323,2", "2024-01-01 2024-02-01"),
        ("date,n\n45292,1\n45293,2", "2024-01-01 2024-01-02"),
        ("date,time,n\n2024-01-01,9:00,1\n2024-01-01,9:30,2", "2024-01-01T09:00 2024-01-01T09:30"),
        (
            "t,n\n2024-03-31 01:00+01:00,1\n2024-03-31 03:00+02:00,2",
            "2024-03-31T00Z 2024-03-31T01Z",
        ),
        ("t,n\n2024-03-31 00:00+01:00,1\n2024-04-01 00:00+02:00,2", "2024-03-31 2024-04-01"),
    ],
)
def test_calendars(file, content, expected):
    counts = read_counts(file(content))
    assert list(counts.indexes["time"]) == [pd.Timestamp(text) for text in expected.split()]
    assert_array_equal(counts, [1, 2])


@pytest.mark.parametrize(
    ("content", "time"),
    [
        ("3\n1\n4\n", [0, 1, 2]),
        ("Title\n\ncount\n3\n1\n4\n", [0, 1, 2]),
        ('"","x"\n"1",3\n"2",1\n"3",4\n', [0, 1, 2]),
        ("t,count\n1,3\n2,1\n3,4\n", [1, 2, 3]),
        ("2001,3\n2002,1\n2003,4\n", [2001, 2002, 2003]),
    ],
)
def test_positions(file, content, time):
    counts = read_counts(file(content))
    assert_array_equal(counts, [3, 1, 4])
    assert_array_equal(counts["time"], time)
    assert counts["time"].dtype.kind == "i"


@pytest.mark.parametrize("word", ["", "NA", "n/a", "NaN", "null", "#N/A", "-", ".", "?"])
@pytest.mark.parametrize("value", ["3", "1200"])
def test_spellings_of_a_missing_value(file, word, value):
    counts = read_counts(file(CLEAN.replace(f",{value}\n", f",{word}\n")))
    assert_array_equal(counts, [NAN, 1200, 0] if value == "3" else [3, NAN, 0])


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        (
            "d,n\n01/02/2024,1\n02/01/2024,2",
            "'01/02/2024' on line 2.*dayfirst",
            {"dayfirst": True},
            [2, 1],
        ),
        ("d,n\n24-01-13,1\n24-01-14,2", "year first or last", {"dayfirst": True}, [1, 2]),
        (
            SEMI.replace("1200", "1.234"),
            "'1.234' on line 3.*--thousands",
            {"thousands": "."},
            [3, 1234, 0],
        ),
        (CLEAN.replace("1200", "1.000"), "ambiguous.*--decimal", {"decimal": "."}, [3, 1, 0]),
        ("t,a,b\n1,5,7\n2,6,8", "'a', 'b'.*--column", {"column": " B"}, [7, 8]),
        ("t,10,20\n1,5,7\n2,6,8", "--column all", {"column": "all"}, [[5, 6], [7, 8]]),
        ("7,5\n3,6\n4,1", "'1', '2'", {"column": 2}, [5, 6, 1]),
        (CLEAN + "Total,1203\n", "line 5.*--totals drop", {"totals": "drop"}, [3, 1200, 0]),
        (CLEAN + ",1203\n", "line 5.*totals", {"totals": "drop"}, [3, 1200, 0]),
        ("n\n1\n2\n3\n4\n10\n", "line 6.*totals", {"totals": "keep"}, [1, 2, 3, 4, 10]),
        (CLEAN.replace("1200", "-999"), "-999 on line 3.*negative", {"missing": -999}, [3, NAN, 0]),
        (CLEAN.replace("1200", "-2"), "RRINSpec", {"signed": True}, [3, -2, 0]),
        (
            CLEAN.replace(",3", ",n.r."),
            "'n.r.' on line 2.*--missing",
            {"missing": "n.r."},
            [NAN, 1200, 0],
        ),
        (CLEAN + "2024-02-05,1", "2024-01-29 is absent", {"gaps": "zero"}, [3, 1200, 0, 0, 1]),
        ("n\n1\n2\n\n3\n", "Line 4 is empty", {"gaps": "missing"}, [1, 2, NAN, 3]),
        ("year,week,n\n2014,52,1\n2014,53,2", "not an ISO week", {"time": False}, [1, 2]),
        ("month,n\nMär 2024,1\nMai 2024,2", "'Mär 2024' on line 2", {"time": False}, [1, 2]),
        (
            "a,b,n\n2024-01-01,2024-01-09,1\n2024-01-02,2024-01-08,2",
            "--time",
            {"time": "b"},
            [2, 1],
        ),
        ("t,id,n\n1,NA,1\n1,7,2\n2,NA,3", "--series", {"series": "id"}, [[1, 3], [2, NAN]]),
    ],
)
def test_an_option_settles_what_is_ambiguous(file, content, message, options, values):
    with pytest.raises(InputError, match=message):
        read_counts(file(content))
    assert_array_equal(read_counts(file(content), **options), values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,cases\n", "no rows"),
        (CLEAN.replace("1200", "1,200"), "Line 3 has more fields"),
        (CLEAN.replace("1200", '"1200'), "never closed"),
        (CLEAN.replace("1200", "2.5"), "2.5 on line 3 in column 'cases' is not a whole"),
        (CLEAN.replace("1200", "inf"), "'inf' on line 3"),
        (CLEAN.replace(",3", ",three"), "'three' on line 2"),
        ("count\nabc\n3\n4", "'abc' on line 2"),
        (CLEAN.replace("01-15", "02-30"), "'2024-02-30' on line 3 is not a date"),
        (CLEAN.replace("2024-01-08", "unknown"), "'unknown' on line 2 is not a date"),
        (CLEAN.replace("2024-01-15", ""), "time on line 3 is missing"),
        (CLEAN.replace("01-15", "01-08"), "more than once: 2024-01-08"),
        ('t,note,n\n1,"a\nb",1\n2,c,x\n3,d,1', "'x' on line 4"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        (b"PK\x03\x04", "damaged"),
        (bytes(range(256)) * 9, "not a table|not text"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_counts(file(content))


def test_header_and_totals_of_a_wide_file(file):
    counts = read_counts(file("101,102\n1,2\n3,4"), column="all", header=1)
    assert counts.to_pandas().T.to_dict("list") == {"101": [1, 3], "102": [2, 4]}
    path = file("t,a,b,Total\n1,1,2,3\n2,3,4,7")
    with pytest.raises(InputError, match="'Total' looks like totals"):
        read_counts(path, column="all")
    assert list(read_counts(path, column="all", totals="drop")["series"]) == ["a", "b"]


def test_dates_in_the_header(file):
    path = file("shop,2024-01-08,2024-01-15,2024-01-22\na,1,2,3\nb,4,5,6")
    counts = read_counts(path, column="all")
    assert counts.to_pandas().T.to_dict("list") == {"a": [1, 2, 3], "b": [4, 5, 6]}
    assert list(counts.indexes["time"]) == list(WEEKS)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Köln", "Zürich"], "cp1252"),
        (["Москва", "Новосибирск"], "cp1251"),
        (["とうきょう", "大阪府"], "cp932"),
    ],
)
def test_code_pages(file, names, encoding):
    path = file(f"unique_id,ds,y\n{names[0]},1,5\n{names[1]},1,6\n".encode(encoding))
    with pytest.warns(UserWarning, match="--encoding"):
        assert list(read_counts(path)["series"]) == names
    assert list(read_counts(path, encoding=encoding)["series"]) == names


def test_workbook(workbook):
    rows = [[datetime.date(2024, 1, 8 + 7 * i), n, 1.234] for i, n in enumerate([3, None, 0.0])]
    rows = [["Weekly cases"], [], ["Date", "Cases", "Price"], *rows]
    counts = read_counts(workbook(data=rows))
    assert_array_equal(counts, [3, NAN, 0])
    assert list(counts.indexes["time"]) == list(WEEKS)
    assert_array_equal(read_counts(workbook(notes=[["About"]], data=rows)), [3, NAN, 0])
    path = workbook(earlier=rows, data=rows)
    with pytest.raises(InputError, match=r"'earlier', 'data'.*--sheet"):
        read_counts(path)
    assert list(read_covariates(path, "price", sheet="Data")["price"]) == [1.234] * 3
    with pytest.raises(InputError, match="formula in cell B3"):
        read_counts(workbook(data=[["t", "n"], [1, 1], [2, "=1+1"]]))


def test_limits(file, workbook, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(InputError, match="spans more than the limit"):
        read_counts(workbook(data=[*[[]] * 4000, {"XFD": 1}]))
    path = workbook(data=[[1]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(200_000))
    with pytest.raises(InputError, match="unpacks to"):
        read_counts(path)
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="past the limit of 10"):
        read_counts(file(CLEAN))


def test_future_covariates_sit_below_the_counts(file):
    path = file(
        "date;n;Price;sale\n2024-01-08;3;0,5;TRUE\n2024-01-15;4;-1,25;FALSE\n2024-01-22;;2;TRUE"
    )
    assert_array_equal(read_counts(path, column="n"), [3, 4])
    covariates = read_covariates(path, ["price", "sale"])
    assert covariates.to_dict("list") == {"price": [0.5, -1.25, 2], "sale": [1, 0, 1]}
    assert list(covariates.index) == list(WEEKS)


def test_covariates_of_a_long_file_and_over_a_hole(file):
    text = "unique_id,ds,y,x\na,1,1,0.5\na,2,1,1.5\na,4,1,2.5\nb,1,1,0.5\n"
    assert_array_equal(read_covariates(file(text), "x", gaps="zero")["x"], [0.5, 1.5, NAN, 2.5])
    own = read_covariates(file(text + "b,2,1,9"), "x", gaps="zero")["x"]
    assert_array_equal(own["a"], [0.5, 1.5, NAN, 2.5])
    assert_array_equal(own["b"], [0.5, 9, NAN, NAN])


@pytest.mark.parametrize(
    ("name", "options", "following"),
    [
        *[(name, {}, "2013-05-20") for name in ("ecoli", "ehec", "influenza", "measles")],
        ("asthma", {}, "1994-01-01"),
        ("campy", {}, "2000.769230769"),
        ("cuts", {}, "121"),
        ("downloads", {}, "268"),
        ("goldparticle", {}, "381"),
        ("polio", {}, "1984-01-01"),
        ("ibm_trades", {"gaps": "ignore"}, "1991-02-01 09:45"),
        ("carparts", {"column": "all"}, "2002-04-01"),
        ("wildlife_strikes", {}, "2002-07-22"),
        ("wildlife_strikes_by_state", {"column": "all"}, "2002-07-22"),
        ("seatbelts", {"column": "van_killed"}, "1985-01-01"),
    ],
)
def test_real_files(data_dir, name, options, following):
    path = next(data_dir.glob(f"*/{name}.csv"))
    counts, table = read_counts(path, **options), pd.read_csv(path)
    assert_array_equal(counts, table[counts.name] if counts.ndim == 1 else table.iloc[:, 1:].T)
    assert str(extend(counts.indexes["time"], 1)[0]).startswith(following)


def test_a_two_digit_year_needs_dayfirst(file):
    path = file("day,n\n08.01.24,3\n15.01.24,4\n22.01.24,5")
    with pytest.raises(InputError, match="dayfirst"):
        read_counts(path)
    assert str(read_counts(path, dayfirst=True).indexes["time"][0].date()) == "2024-01-08"

"""Archives, workbooks, spellings of numbers, and files that are read in blocks."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rrc_models.files import archives, opening
from rrc_models.files.reading import read_counts, read_covariates, read_with_inputs
from rrc_models.support.errors import InputError

NAN = np.nan
CLEAN = b"date,cases\n2024-01-08,3\n2024-01-15,1201\n2024-01-22,0\n"
DAYS = [datetime.date(2024, 1, day) for day in (8, 15, 22)]


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "counts").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "counts"

    return write


def zipped(members):
    raw = io.BytesIO()
    with zipfile.ZipFile(raw, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return raw.getvalue()


def xlsx(cases, stored=None, notes=None):
    """`stored` are the results of the formulas, which openpyxl leaves empty."""
    book, raw = openpyxl.Workbook(), io.BytesIO()
    for row in [("date", "cases"), *zip(DAYS, cases, strict=True)]:
        book.active.append(row)
    for row in notes or ():
        (book["Read me"] if len(book.worksheets) > 1 else book.create_sheet("Read me", 0)).append(
            row
        )
    book.calculation.fullCalcOnLoad = True
    book.save(raw)
    with zipfile.ZipFile(raw) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for value in stored or ():
        part = "xl/worksheets/sheet1.xml"
        parts[part] = re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, parts[part], count=1)
    return zipped(parts)


def ods(cases):
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    date = '<table:table-cell office:value-type="date" office:date-value="{}"/>'
    number = 'office:value-type="float" office:value="{}"'
    rows = row(text.format("date"), text.format("cases")) + "".join(
        row(
            date.format(day), f"<table:table-cell {n if isinstance(n, str) else number.format(n)}/>"
        )
        for day, n in zip(DAYS, cases, strict=True)
    )
    content = (
        f'<office:spreadsheet><table:table table:name="a">{rows}</table:table></office:spreadsheet>'
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


SAME = {
    "gz": gzip.compress(CLEAN),
    "bz2": bz2.compress(CLEAN, 1),
    "xz": lzma.compress(CLEAN),
    "zip": zipped(
        {"a/Data.csv": CLEAN, "Info.pdf": "%PDF", "README.txt": "a", "__MACOSX/._Data.csv": "a"}
    ),
    "workbook in a zip": zipped({"a.xlsx": xlsx([3, 1201, 0])}),
    "ods": ods([3, 1201, 0]),
    "exponent": CLEAN.replace(b"1201", b"1.201E+03"),
    "exponent and comma": CLEAN.replace(b",", b";").replace(b"1201", b"1,201E+03"),
    "text in a sheet": xlsx([3, "1,201", 0]),
    "read me": xlsx([3, 1201, 0], notes=[["Version", 2], ["Year", 2024]]),
    "calculated": xlsx(["=1+2", 1201, "=1-1"], stored=[3, 0]),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_each_format_gives_the_clean_result(file, content):
    counts = read_counts(file(content))
    assert_array_equal(counts, [3, 1201, 0])
    assert list(counts.indexes["time"].date) == DAYS


REFUSED = {
    "B3 has never been calculated": xlsx([3, "=1+1", 0], stored=[0]),
    "R3C2 has never been calculated": ods([3, 'table:formula="of:=1+1"', 0]),
    "'#DIV/0!' on line 4": xlsx([3, 1, "#DIV/0!"]),
    "'1.201' on line 3.*ambiguous": xlsx([3, "1.201", 0]),
    "damaged": gzip.compress(CLEAN)[:-9],
    "holds no table": zipped({"Info.pdf": "%PDF"}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(file, message):
    with pytest.raises(InputError, match=message):
        read_counts(file(REFUSED[message]))


def test_sheet_chooses_among_the_tables_of_an_archive(file):
    path = file(zipped({"a.csv": CLEAN, "b.csv": "n\n7\n8"}))
    with pytest.raises(InputError, match=r"'a.csv', 'b.csv'.*--sheet"):
        read_counts(path)
    for sheet in ("b.csv", "b", 2):
        assert_array_equal(read_counts(path, sheet=sheet), [7, 8])


@pytest.mark.parametrize("pack", [gzip.compress, lambda raw: zipped({"a.csv": raw})])
def test_the_limit_is_on_what_is_unpacked(file, monkeypatch, pack):
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to a size past the limit"):
        read_counts(file(pack(b"1\n" * 1000)))


def test_a_merged_label_belongs_to_each_of_its_rows(tmp_path):
    keys = pd.MultiIndex.from_product([["north", "south"], ["tea", "oil"]], names=["store", "item"])
    pd.DataFrame({2018: 1, 2019: 2}, keys).to_excel(tmp_path / "a.xlsx", engine="openpyxl")
    assert list(read_counts(tmp_path / "a.xlsx")["series"]) == ["/".join(key) for key in keys]


@pytest.mark.parametrize(
    ("cell", "missing"),
    [("99.0", 99), ("99", 99.0), ("9.9E+01", "99"), ("-99,90", -99.9), ("099", [-1, 99])],
)
def test_a_missing_code_is_a_number_but_never_a_time(file, cell, missing):
    path = file(f"t;n\n98;1\n99;{cell}\n100;2")
    assert_array_equal(read_counts(path, missing=missing), [1, NAN, 2])
    assert_array_equal(read_covariates(path, "n", missing=missing)["n"], [1, NAN, 2])


def long_text(separator=",", decimal="."):
    rng = np.random.default_rng(0)
    keys = [["1", "2", "007"], pd.date_range("2024-01-01", periods=40)]
    table = pd.MultiIndex.from_product(keys, names=["id", "date"]).to_frame(index=False)
    table["note"] = rng.choice(["a", "b\nc", 'd"e', ""], 120)
    table["price"] = np.where(rng.random(120) < 0.2, NAN, rng.random(120).round(3))
    table["n"] = np.arange(120) + 1000
    return table.to_csv(index=False, sep=separator, decimal=decimal)


def outcome(path):
    try:
        counts, covariates = read_with_inputs(path, ["price"], series="id", missing=1100)
    except InputError as error:
        return str(error)
    return counts.to_pandas().to_csv(), covariates.to_csv()


TOO_MANY = ["1,2;3", "1,2,3;4;5"]


@pytest.mark.parametrize("marks", [",.", ";,"])
@pytest.mark.parametrize(
    "cell",
    ["1110", "", "NA", "1.000", "1.5", "x", "-3", "inf", "TRUE", '"1', "9" * 30, *TOO_MANY],
)
def test_blocks_give_the_same_results_and_refusals(file, monkeypatch, marks, cell):
    path = file("Sales\n" + long_text(*marks).replace("1110", cell) + "\nSource: a till\n")
    whole = outcome(path)
    assert cell != "1110" or "007,1080.0" in whole[0]
    monkeypatch.setattr(opening, "FIRST_RECORDS", 20)
    assert outcome(path) == whole

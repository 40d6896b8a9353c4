"""The cells of a sheet of a workbook (xlsx, xls, xlsb or ods), as CSV text.

calamine reads the values. It does not tell a formula's placeholder from a result, nor an error
from an empty cell, so the sheet's XML is searched for those.
"""

import csv
import datetime
import html
import io
import re
import zipfile
from collections.abc import Callable
from functools import cache, partial
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rrc_models.files.archives import NOTES, ZIP, Sheet, damage_reported, pick
from rrc_models.support import InputError, limits, option, show, show_some
from rrc_models.timeline.calendars import plain_name

MAX_SHEET_CELLS = 50_000_000

_MOST_NUMBERS_IN_NOTES = 20
_NUMBER = re.compile(r"\s*-?\d[\d.,' e+-]*(?<!-\d\d-\d\d)\s*")
_XLSX_CELL = re.compile(r"<(?:\w+:)?c\b([^>]*)(?<!/)>(?!</)(.*?)</(?:\w+:)?c>", re.DOTALL)
_XLSX_PLACE = re.compile(r"""\br=["']([A-Z]+)(\d+)""")
_XLSX_VALUE = re.compile(r"<(?:\w+:)?v(?: [^>]*)?(?<!/)>([^<]*)")
_XLSX_FORMULA = re.compile(r"<(?:\w+:)?f\b")
_ODS_PART = re.compile(r"<table:(table-row|(?:covered-)?table-cell)\b([^>]*)>")

Flaws = tuple[dict[tuple[int, int], str], list[str]]
"""The errors of a sheet by row and column, and its cells that were never calculated."""


def read_sheet(raw: bytes, name: str, sheet: Sheet) -> bytes:
    with damage_reported(name):
        flaws = _flaws(raw, name) if raw.startswith(ZIP) else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
        if sheet is None:
            titles = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
        else:
            titles = [pick([page.name for page in pages], sheet, name, "sheet")]
        found: dict[str, Flaws] = {
            title: flaws[title]() if title in flaws else ({}, []) for title in titles
        }
        tables = {title: _texts(book.get_sheet_by_name(title)) for title in titles}
        filled = [title for title in titles if tables[title].size or found[title][1]] or titles[:1]
        if len(filled) > 1:
            filled = [t for t in filled if found[t][1] or not _is_notes(t, tables[t])] or filled
        if len(filled) > 1:
            raise InputError(
                f"{name} has several sheets: {show_some(filled)}. "
                f"Choose one with {option('sheet')}."
            )
        table, (errors, uncalculated) = tables[filled[0]], found[filled[0]]
    if uncalculated:
        raise InputError(
            f"The formula in cell {uncalculated[0]} has never been calculated. "
            "Open the workbook in a spreadsheet program, recalculate it and save it."
        )
    if errors:
        beyond = np.maximum(np.max(list(errors), axis=0) + 1 - table.shape, 0)
        table = np.pad(table, [(0, more) for more in beyond], constant_values=np.array("", object))
    for place, error in errors.items():
        table[place] = error
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([*row, ""] for row in table)
    return text.getvalue().encode(errors="replace")


def _is_notes(title: str, table: NDArray[Any]) -> bool:
    numbers = sum(_NUMBER.fullmatch(cell) is not None for cell in table[:1000].ravel())
    return numbers <= (_MOST_NUMBERS_IN_NOTES if NOTES.match(plain_name(title)) else 1)


def _texts(page: Any) -> NDArray[Any]:
    if page.end is None:
        return np.empty((0, 0), object)
    _check_span(page.name, page.end[0] + 1, page.end[1] + 1)
    rows = page.to_python(skip_empty_area=False)
    table = np.array([[_as_text(value) for value in row] for row in rows], dtype=object)
    # A label that is merged down several rows belongs to each. A number would be counted twice.
    for (top, left), (bottom, right) in page.merged_cell_ranges or ():
        inside = left == right < table.shape[1] and top < len(table)
        if inside and not isinstance(rows[top][left], int | float):
            table[top : bottom + 1, left] = table[top, left]
    return table


def _as_text(value: object) -> str:
    if isinstance(value, float):
        # This form is exact, and proves nothing about the decimal mark of cells that are text.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.datetime):
        # A spreadsheet's times are fractions of a day, a little off the whole second.
        value = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return " ".join(str(value).split())


def _check_span(title: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_SHEET_CELLS:
        raise InputError(
            f"The sheet {show(title)} spans more than the limit of {MAX_SHEET_CELLS:,} cells. "
            "Clear stray cells, or save it as CSV."
        )


def _flaws(raw: bytes, name: str) -> dict[str, Callable[[], Any]]:
    """For each sheet that is stored as XML, a function that checks its size and gives `Flaws`."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{name} unpacks to {unpacked:,} bytes, past the limit of {limits.MAX_FILE_BYTES:,}. "
            "Save the counts alone as CSV."
        )
    if archive.testzip():  # A part that is larger than it declares fails here.
        raise zipfile.BadZipFile
    if "content.xml" in archive.namelist():
        # calamine lays out all sheets of an ods file when it opens it.
        sheets = re.split(r"<table:table\s", archive.read("content.xml").decode())[1:]
        named = {html.unescape(_attribute(xml, "table:name")): xml for xml in sheets}
        return {title: partial(tuple, _ods_flaws(title, xml)) for title, xml in named.items()}
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): re.sub("^/?(xl/)?", "xl/", link.get("Target", "")) for link in links}
    stale = any(mode.get("fullCalcOnLoad") in ("1", "true") for mode in book.iterfind("{*}calcPr"))
    return {
        page.attrib["name"]: partial(_xlsx_flaws, page.attrib["name"], archive, parts[link], stale)
        for page in book.iterfind("{*}sheets/{*}sheet")
        for key, link in page.items()
        if key.endswith("}id") and link in parts
    }


def _attribute(tag: str, name: str) -> str:
    found = re.search(rf"""\b{name}=(["'])(.*?)\1""", tag)
    return found[2] if found else ""


@cache
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _xlsx_flaws(title: str, archive: zipfile.ZipFile, part: str, stale: bool) -> Flaws:
    """A writer that cannot calculate stores nothing, or stores 0 and marks the book as `stale`."""
    zeros: dict[str, str] = {}
    errors, blank, calculated, height, width = {}, [], set(), 0, 0
    for cell in _XLSX_CELL.finditer(archive.read(part).decode(errors="replace")):
        tag, inner = cell.groups()
        place = _XLSX_PLACE.search(tag)
        letters, row = (place[1], int(place[2])) if place else ("A", 1)
        column = _column_number(letters)
        height, width = max(height, row), max(width, column)
        if "#" not in inner and not _XLSX_FORMULA.search(inner):
            continue
        kind, stored = _attribute(tag, "t"), _XLSX_VALUE.search(inner)
        value = stored[1].strip() if stored else ""
        if kind == "e" and place:
            errors[row - 1, column - 1] = value
        elif _XLSX_FORMULA.search(inner):
            if not value and kind not in ("str", "inlineStr"):
                blank.append(f"{letters}{row}")
            elif stale and value in ("", "0", "0.0"):
                zeros.setdefault(letters, f"{letters}{row}")
            else:
                calculated.add(letters)
    _check_span(title, height, width)
    return errors, blank + [cell for letters, cell in zeros.items() if letters not in calculated]


def _ods_flaws(title: str, xml: str) -> Flaws:
    errors, blank, row, next_row, column, height, width = {}, [], 0, 0, 0, 0, 0
    for part in _ODS_PART.finditer(xml):
        kind, tag = part.groups()
        repeats = int(_attribute(tag, "repeated") or 1) if "repeated" in tag else 1
        if kind == "table-row":
            row, next_row, column = next_row, next_row + repeats, 0
            continue
        if "office:value-type" in tag:
            height, width = next_row, max(width, column + repeats)
            if 'value-type="error"' in tag:
                text = re.search(r"<text:p>([^<]+)", xml[part.end() : part.end() + 200])
                errors[row, column] = text[1] if text else "#ERROR"
        # LibreOffice writes the result "" as an empty paragraph, without a value.
        valueless = "table:formula" in tag and not re.search(r'office:[\w-]*value=|"string"', tag)
        if valueless and not xml.startswith("<text:p", part.end()):
            blank.append(f"R{row + 1}C{column + 1}")
        column += repeats
    _check_span(title, height, width)
    return errors, blank

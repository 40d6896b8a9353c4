"""The cells of a sheet of an xlsx workbook, as text."""

import contextlib
import datetime
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rrc_models._errors import InputError
from rrc_models._limits import MAX_FILE_BYTES
from rrc_models.data.calendars import plain_name
from rrc_models.data.messages import option, show, show_some

MAX_SHEET_CELLS = 50_000_000


def read_sheet(file: Path, sheet: str | int | None) -> NDArray[Any]:
    try:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_FILE_BYTES:
            raise InputError(
                f"{file.name} unpacks to {unpacked:,} bytes, past the limit of "
                f"{MAX_FILE_BYTES:,}. Save the counts alone as CSV."
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read(file, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The zip and XML readers report damage in many ways.
        raise InputError(
            f"{file.name} is damaged, or is not an xlsx workbook. Save it as xlsx or CSV."
        ) from error


def _read(file: Path, sheet: str | int | None) -> NDArray[Any]:
    from openpyxl import load_workbook
    from openpyxl.cell.read_only import EMPTY_CELL

    rows: list[list[str]] = []
    valueless, width = set(), 1
    with file.open("rb") as handle:
        with contextlib.closing(load_workbook(handle, read_only=True, data_only=True)) as book:
            page = _choose(book.worksheets, sheet, file.name)
            for cells in page.iter_rows():
                row = [_as_text(cell.value) for cell in cells]
                valueless |= {
                    (cell.row, cell.column)
                    for cell in cells
                    if cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n"
                }
                while row and not row[-1]:
                    row.pop()
                rows.append(row)
                width = max(width, len(row))
                if width * len(rows) > MAX_SHEET_CELLS:
                    raise InputError(
                        f"The sheet {show(page.title)} spans more than the limit of "
                        f"{MAX_SHEET_CELLS:,} cells. Clear stray cells, or save it as CSV."
                    )
        if valueless:
            with contextlib.closing(load_workbook(handle, read_only=True)) as book:
                _refuse_formulas(book[page.title], valueless)
    table = np.full((len(rows), width), "", dtype=object)
    for place, row in enumerate(rows):
        table[place, : len(row)] = row
    return table


def _refuse_formulas(page: Any, valueless: set[tuple[int, int]]) -> None:
    page.reset_dimensions()
    for cells in page.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and (cell.row, cell.column) in valueless:
                raise InputError(
                    f"The formula in cell {cell.coordinate} has never been calculated. "
                    "Open the workbook in a spreadsheet program and save it."
                )


def _choose(pages: list[Any], sheet: str | int | None, name: str) -> Any:
    for page in pages:
        page.reset_dimensions()
    if sheet is None:
        filled = [
            page
            for page in pages
            if page.sheet_state == "visible"
            and any(cell is not None for row in page.iter_rows(values_only=True) for cell in row)
        ]
        if len(filled) > 1:
            raise InputError(
                f"{name} has several sheets: {show_some(page.title for page in filled)}. "
                f"Choose one with {option('sheet')}."
            )
        return (filled or pages)[0]
    for keys in ([page.title for page in pages], range(1, len(pages) + 1)):
        for key, page in zip(keys, pages, strict=True):
            if plain_name(key) == plain_name(sheet):
                return page
    raise InputError(
        f"{name} has no sheet {show(sheet)}. Set {option('sheet')} to a number from 1, or to one "
        f"of {show_some(page.title for page in pages)}."
    )


def _as_text(value: object) -> str:
    if isinstance(value, float):
        # This form is exact, and cannot be mistaken for one with thousands separators.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.datetime):
        # A spreadsheet's times are fractions of a day, a little off the whole second.
        value = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)

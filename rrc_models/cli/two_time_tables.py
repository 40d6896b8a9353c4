"""Files whose rows have two times, and so are no counts yet: reports, and versions of counts."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from rrc_models.cli.options import Given
from rrc_models.support import InputError, show
from rrc_models.support.safe_files import readable

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_SEPARATORS = ",;\t|"
# A code such as 007 is text, and 1.000 may be a thousand.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.(\d{1,2}|\d{4,}))?|-?0\.\d+")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(\.\d{3})+")
_MISSING = ["", "NA", "NaN", "nan", "N/A", "null"]


def _typed(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return a column of text as numbers if it has nothing else. Among names, NA is one too."""
    cells = cells.str.strip()
    present = cells[~cells.isin(_MISSING)]
    if all(_NUMBER.fullmatch(text) for text in present.unique()):
        return pd.to_numeric(cells.mask(cells.isin(_MISSING)))
    return cells.mask(cells == "")


def refuse_thousands(table: pd.DataFrame, names: Any) -> None:
    """Refuse a column of counts in which a point may part the thousands."""
    for name in names:
        for cell in table[name].dropna().unique() if table[name].dtype.kind == "O" else ():
            if _THOUSANDS.fullmatch(str(cell)):
                raise InputError(
                    f"{show(cell)} in column {show(name)} may have thousands or decimals. "
                    "Write the counts without a separator."
                )


def _cells(path: Path, given: Given) -> pd.DataFrame:
    options: Given = {"dtype": str, "keep_default_na": False}
    if path.suffix.lower() in _WORKBOOKS:
        sheet = given["sheet"] or "1"
        sheet = int(sheet) - 1 if sheet.isdecimal() and int(sheet) else sheet
        return pd.read_excel(path, sheet, engine="calamine", **options)
    if given["sheet"]:
        raise InputError(f"--sheet is for a workbook, and {path.name} is none.")
    options["encoding"] = given["encoding"] or "utf-8-sig"

    def width(separator: str) -> int:
        return len(pd.read_csv(path, sep=separator, nrows=0, index_col=False, **options).columns)

    table = pd.read_csv(path, sep=given["separator"] or max(_SEPARATORS, key=width), **options)
    if not isinstance(table.index, pd.RangeIndex):
        raise InputError(f"The rows of {path.name} have more fields than its header.")
    return table


def read_table(given: Given) -> pd.DataFrame:
    """Return the table of FILE, whose first line names the columns."""
    path = readable(given["file"])
    try:
        table = _cells(path, given)
    except InputError:
        raise
    except UnicodeError:
        raise InputError(f"{path.name} is not in UTF-8. Give its --encoding, as cp1252.") from None
    except Exception as error:  # Readers of text, archives and workbooks each have their own.
        raise InputError(f"{path.name} is no table with a header: {error}") from None
    table = table.fillna("")
    return table[(table != "").any(axis=1)].apply(_typed)

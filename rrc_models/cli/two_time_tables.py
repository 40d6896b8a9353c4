"""Files whose rows have two times, and so are no counts yet: reports, and versions of counts."""

import collections
import re
from typing import Any

import pandas as pd

from rrc_models.cli import options
from rrc_models.counts.panel import Reading
from rrc_models.counts.row_filters import chosen_rows
from rrc_models.files.opening import open_table
from rrc_models.support import InputError, show

_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,]\d{3})+")


def refuse_thousands(table: pd.DataFrame, names: Any) -> None:
    """Refuse a column of counts in which a mark may part the thousands."""
    for name in names:
        for cell in table[name].dropna().unique() if table[name].dtype.kind == "O" else ():
            if _THOUSANDS.fullmatch(str(cell)):
                raise InputError(
                    f"{show(cell)} in column {show(name)} may have thousands or decimals. "
                    "Give --thousands or --decimal."
                )


def read_table(given: options.Given, *named: str | None) -> pd.DataFrame:
    """Return the rows of FILE. The `named` columns help to find its header."""
    reading = Reading(
        series=list(given["series"]) or None,
        inputs=tuple(filter(None, named)),
        where=options.where(given["where"]),
    )
    written = collections.defaultdict(lambda: None, given)
    table = chosen_rows(open_table(given["file"], written, reading), reading)
    rows = table.frame(table.places, typed=True)
    return rows.apply(lambda x: x.astype(object) if x.dtype == "category" else x)

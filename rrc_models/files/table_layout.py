"""Finding the table in a file: its header and rows, without titles, notes and empty parts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rrc_models.files.cells import Cells, Kind
from rrc_models.support import InputError, option, show
from rrc_models.timeline.calendars import plain_name, role

TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt\w*|insgesamt|overall)\b",
    re.IGNORECASE,
)

_SAMPLE_ROWS = 200
_USUAL_NAMES = {"count", "counts", "cases", "y", "value", "unique id"}
_ROW_NAMES = re.compile(r"|unnamed: 0|x|\.\.\.1|index|row\.?names?")
_WORDS = re.compile(r"```|.*[^\W\d_]")


@dataclass(frozen=True)
class Table:
    """The rows of a table, and its column `names`: "1", "2", ... if it is not `headed`."""

    names: list[str]
    body: Cells
    headed: bool


def find_table(cells: Cells, header: int | None, asked: Sequence[str], file: str) -> Table:
    """`header` is its line, 0 for none, or None to find it; `asked` are names it should hold."""
    filled = cells.columns(0).kinds() != Kind.EMPTY if cells.codes.size else np.zeros(0, bool)
    filled[~filled] = (cells.rows(~filled).kinds() != Kind.EMPTY).any(axis=1)
    if not filled.any():
        raise InputError(f"{file} is empty. Export the counts again.")
    cells = cells.rows(filled)
    if header is None:
        top, start = _find_header(cells, asked)
    elif header is True:
        top, start = 0, 1
    elif header == 0:
        top, start = None, 0
    elif header in cells.lines:
        top = int(np.searchsorted(cells.lines, header))
        start = top + 1
    else:
        raise InputError(f"Line {header} of {file} is empty. Set {option('header')} to its line.")
    body = _without_notes(cells.rows(slice(start, None)))
    if not len(body.lines):
        raise InputError(
            f"{file} has no rows of counts below line {cells.lines[start - 1]}. Export it again."
        )
    used = np.asarray(body.rows(0).kinds() != Kind.EMPTY)
    used[~used] = (body.columns(np.flatnonzero(~used).tolist()).kinds() != Kind.EMPTY).any(axis=0)
    if top is None:
        return Table([str(at + 1) for at in np.flatnonzero(used)], body.columns(used), False)
    names = _aligned(list(cells.rows(top).text()), body)
    keep = np.flatnonzero(used | np.array([bool(name) for name in names]))
    return Table([names[at] for at in keep], body.columns(keep.tolist()), True)


def _key_column(sample: Cells) -> tuple[int, int] | None:
    """The column whose kind tells rows of data from others: the first of dates or numbers."""
    kinds = sample.rows(slice(len(sample.lines) // 2, None)).column_kinds()
    for kind in (Kind.DATE, Kind.NUMBER):
        if (kinds == kind).any():
            return int((kinds == kind).argmax()), kind
    return None


def _find_header(cells: Cells, asked: Sequence[str]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    sample = cells.rows(slice(_SAMPLE_ROWS))
    key = _key_column(sample)
    if key is None:
        return 0, 1
    column, kind = key
    kinds, worded = sample.kinds(), sample.matches(_WORDS)
    own = kinds[:, column]
    widths = (kinds != Kind.EMPTY).sum(axis=1)
    is_data = (own == kind) | (own == Kind.MISSING) | ((own == Kind.TEXT) & ~worded[:, column])
    is_data &= (kinds == Kind.NUMBER).any(axis=1) | ~worded.any(axis=1) | np.roll(is_data, -1)
    # A year or a date above the header, as a title has it, is not yet data.
    is_header = (worded[:, column] & ~(kinds == Kind.NUMBER).any(axis=1)) & (widths > 1)
    is_data[:-1] &= ~(is_header[1:] & (widths[:-1] < widths[1:]))
    start = int(is_data.argmax())
    if start == 0:
        return None, 0
    wanted = _USUAL_NAMES | {plain_name(name) for name in asked}
    width = np.median(widths[start:])

    def merit(row: int) -> tuple[int, int, int]:
        names = [name for name in sample.rows(row).text() if name]
        known = sum(plain_name(name) in wanted or role(name) is not None for name in names)
        valued = np.isin(kinds[row], (Kind.NUMBER, Kind.DATE)).any()
        return known * (not valued), int(widths[row]), row

    def named(row: int) -> bool:
        return bool(widths[row] >= width - 1 and (widths[row] > 1 or width <= 2))

    rows = [row for row in range(start) if named(row)]
    if not rows:
        return None, start
    # Details of an export are set off from the table by an empty line.
    gaps = np.flatnonzero(np.diff(sample.lines[: rows[-1] + 1]) > 1)
    top = max((row for row in rows if not gaps.size or row > gaps[-1]), key=merit)
    if widths[top] == 1 < width and kinds[top, 0] != Kind.EMPTY and not merit(top)[0]:
        return None, start
    first = top + 1
    while first < start and width > 1 and not np.isin(kinds[first], (Kind.NUMBER, Kind.DATE)).any():
        first += 1
    return top, first


def _without_notes(body: Cells) -> Cells:
    """Drop lines of text below the table, such as its source."""
    key = _key_column(body.rows(slice(_SAMPLE_ROWS)))
    tail = body.rows(slice(-_SAMPLE_ROWS, None))
    kinds = tail.kinds()
    wide = ((kinds != Kind.EMPTY).sum(axis=1) > 1).any()
    note = tail.matches(_WORDS if wide else re.compile("```|#(?![A-Z])|(?i:source|note)"))[:, 0]
    note &= np.isin(kinds, (Kind.EMPTY, Kind.TEXT)).all(axis=1)
    if key is None or note.all():
        return body
    return body.rows(slice(len(body.lines) - int(note[::-1].argmin())))


def _aligned(names: list[str], body: Cells) -> list[str]:
    """R's write.table gives the row names no header; other unnamed cells are a stray separator."""
    last = max(place for place, name in enumerate(names) if name)
    beyond = body.columns(slice(last + 1, None)).kinds() != Kind.EMPTY
    if not beyond.any():
        return names
    first = body.codes[:, 0]
    if beyond[:, 0].mean() > 0.9 and names[0] and len(np.unique(first)) == len(first):
        numbers = body.with_point[first]
        counting = (numbers == np.arange(1, len(first) + 1)).all()
        labels = body.text_kinds[first[0]] == Kind.DATE or (np.diff(numbers) > 0).all()
        if counting or (labels and not role(names[0])):
            return ["", *names[:-1]]
    refuse_spill(body.columns(slice(last + 1, None)))
    return names


def refuse_spill(beyond: Cells) -> None:
    """A value to the right of the header's last name shows that its row has shifted."""
    spilled = np.isin(beyond.kinds(), (Kind.NUMBER, Kind.MISSING)).any(axis=1)
    if spilled.any():
        row = int(spilled.argmax())
        cell = next(text for text in beyond.rows(row).text() if text)
        raise InputError(
            f"Line {beyond.lines[row]} has more fields than the header: {show(cell)} is in no "
            "column. Name that column, or put quotes around values that hold the separator."
        )


def refuse_totals(what: str) -> InputError:
    return InputError(
        f"{what} looks like totals. Give {option('totals', 'drop')} to leave it out, or "
        f"{option('totals', 'keep')} if it is data."
    )


def is_row_numbers(name: str, column: Cells) -> bool:
    """Whether a first column is the row numbers that R and pandas write."""
    name = plain_name(name)
    if not _ROW_NAMES.fullmatch(name) or np.isnan(numbers := column.with_point[column.codes]).any():
        return False
    counting = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(counting or (name != "x" and len(np.unique(numbers)) == len(numbers)))

"""Finding a table that has a row for each series and a column for each time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.columns import header_times, named
from rrc_models.files.cells import Cells, Kind
from rrc_models.files.open_file import Options, names_in
from rrc_models.files.table_layout import refuse_spill
from rrc_models.support import InputError
from rrc_models.timeline.calendars import role

_HEADER_ROWS = 60
_SAMPLE_ROWS = 100
_MOST_NUMBER_ROWS_ABOVE = 3
_NOTE = re.compile(r"(?i)(source|quelle|(foot)?note)s?\b|[#*©(\[]|```|.*: |.{80}|(\S+ ){2,}\S+\.$")
_FLAGGED = re.compile(r"(:|-?[\d.]+) ?[a-z]{0,4}(@[A-Z]+)?")

Times = tuple[list[int], pd.Index]


@dataclass(frozen=True)
class WideTable:
    """The `values` as (series, time), their `times` and column `names`, and the texts `beside`."""

    values: Cells
    times: pd.Index
    names: list[str]
    beside: pd.DataFrame


def find_wide_table(cells: Cells, wanted: Sequence[str], options: Options) -> WideTable | None:
    """The table, or None if no row is a header of times; `wanted` are the names in `column=`."""
    top_rows = cells.rows(slice(_HEADER_ROWS + _SAMPLE_ROWS + (options.header or 0)))
    sample = top_rows.rows((top_rows.kinds() != Kind.EMPTY).any(axis=1))
    numeric = (sample.kinds() == Kind.NUMBER).sum(axis=1) > 1
    if options.header is None:
        tops = np.flatnonzero(numeric.cumsum()[:_HEADER_ROWS] <= _MOST_NUMBER_ROWS_ABOVE + 1)
    else:
        tops = np.flatnonzero(sample.lines == options.header)
    for top in tops[tops < len(sample.lines) - 1]:
        names = list(sample.rows(top).text())
        times = _times(sample, int(top), names, wanted, options)
        if times is not None:
            return _table(cells, sample.rows(slice(top + 1)), names, times)
    return None


def _times(
    sample: Cells, top: int, names: list[str], wanted: Sequence[str], options: Options
) -> Times | None:
    try:
        times = header_times(names, options.dayfirst, options.weeks, options.gaps)
    except InputError:
        dated = np.flatnonzero(sample.rows(top).kinds() == Kind.DATE).tolist()
        if _heads_counts(sample, top, dated):
            raise
        return None
    times = times or _counted(names, options)
    if times is None or not _heads_counts(sample, top, times[0]):
        return None
    places, labels = times
    own = [names[at] for at in places]
    side = sorted(set(range(len(names))) - set(places))
    if any(named(names, name) for name in names_in(options.time) if role(name) != "date"):
        return None
    if options.header and wanted and all(named(own, name) for name in wanted):
        return None
    if labels.dtype.kind != "i":
        return times
    # Years and weeks may also name the series of a table whose rows are times.
    kinds = sample.rows(slice(top + 1, None)).column_kinds()
    timed = [at for at in side if role(names[at]) and kinds[at] != Kind.TEXT]
    timed += [at for at in side if role(names[at]) and "\\" not in names[at] and at == 0]
    timed += [at for at in side[:1] if kinds[at] == Kind.DATE]
    if (timed and options.series is None) or any(named(names, n) for n in names_in(options.time)):
        return None
    if not all(name.isdigit() for name in own) or options.header is not None:
        return times
    return times if _years_are_names(sample, top, times, side) else None


def _counted(names: list[str], options: Options) -> Times | None:
    """Beside the columns of `series=`, columns called 1, 2, 3, ... are times."""
    places = [at for at, name in enumerate(names) if re.fullmatch("[0-9]{1,9}", name)]
    labels = pd.Index([int(names[at]) for at in places])
    keys = names_in(options.series)
    keyed = keys and all(named(names, key) and not key.isdigit() for key in keys)
    timed = any(map(role, names))
    if keyed and not timed and len(places) > 2 and (np.diff(labels) == 1).all():
        return places, labels
    return None


def _heads_counts(sample: Cells, top: int, places: list[int]) -> bool:
    """Whether the row has only names beside those places, and no more dates than numbers below."""
    kinds = sample.kinds()
    beside = np.delete(kinds[top], places)
    years = np.delete(sample.with_point[sample.codes[top]], places) >= 1600
    if len(places) < 2 or ((beside == Kind.DATE) | ((beside == Kind.NUMBER) & ~years)).any():
        return False
    below = kinds[top + 1 :, places]
    numbers = (below == Kind.NUMBER) | sample.matches(_FLAGGED)[top + 1 :, places]
    dates = (below == Kind.DATE).sum()
    return bool(numbers.any() and numbers.sum() >= dates and dates <= len(places))


def _years_are_names(sample: Cells, top: int, times: Times, side: list[int]) -> bool:
    """A row of counts can hold 2018 and 2019 too, but then a header or other counts precede it."""
    places, labels = times
    kinds = sample.kinds()
    above = sample.rows(slice(top)).columns(places)
    for row in above.text():
        if (row != "").all() and len(set(row)) > 1:
            return False
    ordered = labels.is_monotonic_increasing or labels.is_monotonic_decreasing
    keyed = (kinds[top:, side] == Kind.TEXT).any() and (kinds[top, side] != Kind.NUMBER).all()
    return bool(keyed and (ordered or len(places) > 3))


def _table(cells: Cells, head: Cells, names: list[str], times: Times) -> WideTable:
    places, labels = times
    body = cells.rows(slice(int(np.searchsorted(cells.lines, head.lines[-1])) + 1, None))
    last, first_row = max(at for at, name in enumerate(names) if name), body.rows(0).kinds()
    if places[0] == 0 and first_row[0] == Kind.TEXT and (first_row[last + 1 :] != Kind.EMPTY).any():
        # R's write.table gives the row names no header.
        names, places, last = ["", *names[:-1]], [at + 1 for at in places], last + 1
    if any("\\" in name for name in names):
        body = body.rewritten(_without_flag)
    side = sorted(set(range(len(names))) - set(places))
    body = body.rows(_rows_of_series(body, head.rows(-1), places, side))
    refuse_spill(body.columns(slice(last + 1, None)))
    # Of two header lines, the upper may name the keys.
    upper = head.text()[-2] if len(head.lines) > 1 else np.array([""])
    columns = []
    for at in side:
        name = names[at] or (upper[at] if (upper != "").sum() > 1 else "") or str(at + 1)
        texts = pd.Series(body.columns(at).text(), name=name, dtype=object)
        if (texts != "").any() or names[at]:
            columns += _unpacked(texts)
    beside = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=range(len(body.lines)))
    return WideTable(body.columns(places), labels, [names[at] for at in places], beside)


def _rows_of_series(body: Cells, header: Cells, places: list[int], side: list[int]) -> Any:
    """A row without values is a series too, unless it is empty or a note."""
    kinds, beside = body.columns(places).kinds(), body.columns(side)
    valued, labelled = (kinds != Kind.EMPTY).any(axis=1), beside.kinds() != Kind.EMPTY
    keep = valued | labelled.any(axis=1) | np.isin(body.lines, body.blank_records)
    for row in np.flatnonzero(keep)[:_MOST_NUMBER_ROWS_ABOVE]:
        own = kinds[row][kinds[row] != Kind.EMPTY]
        nameless = (beside.rows(row).kinds() <= Kind.MISSING).all()
        units = nameless and np.isin(own, (Kind.TEXT, Kind.MISSING) if side else Kind.TEXT).all()
        if not own.size or not (units or (own == Kind.DATE).all()):
            break
        keep[row] = False
    for row in np.flatnonzero(body.codes[:, places[0]] == header.codes[places[0]]):
        keep[row] &= not (body.codes[row] == header.codes).all()
    counted = np.flatnonzero(
        (kinds == Kind.NUMBER).any(axis=1) | (kinds == Kind.MISSING).any(axis=1)
    )
    keyed = labelled[counted].sum(axis=1).min(initial=len(side))
    for row in range(counted.max(initial=-1) + 1, len(keep)):
        texts = beside.rows(row).text()[labelled[row]]
        # An empty line sets notes off from the table.
        if not keep[row] or len(texts) < keyed or any(map(_NOTE.match, texts[:1])):
            keep[row:] &= (kinds[row:] != Kind.EMPTY).all(axis=1) & (len(places) > 1)
            break
    return keep


def _unpacked(column: "pd.Series[Any]") -> "list[pd.Series[Any]]":
    """Eurostat's first column holds several keys, and is called ``unit,geo\\time``."""
    if "\\" not in str(column.name):
        return [column]
    names = [name.strip() for name in str(column.name).partition("\\")[0].split(",")]
    parts = column.str.split(" ?, ?", regex=True, expand=True)
    if len(names) == 1 or parts.shape[1] != len(names):
        return [column.rename(",".join(names))]
    return [parts[at].fillna("").astype(object).rename(name) for at, name in enumerate(names)]


def _without_flag(text: str) -> str:
    """Eurostat writes letters after a value: "123 p" is provisional."""
    found = _FLAGGED.fullmatch(text)
    return found[1] if found and " " in text else text

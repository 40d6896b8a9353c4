"""Which columns of a table tell its series apart."""

import re
import warnings
from typing import Any

import pandas as pd

from rrc_models.counts.columns import find_all, is_list, named
from rrc_models.counts.gaps import HOW_TO_SUM
from rrc_models.counts.panel import Reading
from rrc_models.counts.series_keys import describe, first_rows, group_rows, is_constant
from rrc_models.counts.summing import has_one_row_a_time, is_dense, is_regular
from rrc_models.counts.table import Content, Table
from rrc_models.support import InputError, Ints, option, show, show_some
from rrc_models.timeline.calendars import plain_name
from rrc_models.timeline.coverage import dense_grid, distinct_times
from rrc_models.timeline.grid import is_ordered, plainly_regular

_NUMBERED = r"( ?(id|name|code|no|number))?"
_SERIES = "item|sku|product|part|article|store|shop|site|region|state|county|country|district"
_EVENTS = "order|invoice|receipt|transaction|ticket|booking|case|customer|client|user|patient"
_SERIES_NAME = re.compile(f"({_SERIES}){_NUMBERED}")
_EVENT_NAME = re.compile(f"({_EVENTS}){_NUMBERED}")
_WORDS = (Content.TEXT, Content.NUMERALS, Content.DATES)
_FEW_ROWS = 10  # Too few to tell a log from short series.
_SPARSEST = 20  # No panel has more than so many cells for each of its rows.


def declared_keys(table: Table, reading: Reading) -> list[int]:
    """The keys that an option, the earlier counts or a customary name gives."""
    if reading.series is False:
        return []
    if reading.series is not None:
        return list(dict.fromkeys(find_all(table.names, reading.series, "series")))
    earlier = [] if reading.like is None else reading.like.key_columns
    found = [named(table.names, key)[:1] for key in earlier]
    return [at for (at,) in found] if found and all(found) else named(table.names, "unique_id")[:1]


def inferred_keys(table: Table, free: list[int], time: pd.Index, reading: Reading) -> list[int]:
    """The columns among `free` that tell the series apart, if there can be no doubt of them."""
    words = [at for at in free if at < table.levels or table.contents[at] in _WORDS]
    known = None if reading.like is None else reading.like.known_series
    naming = [at for at in words if known is not None and table.cells(at).isin(known).any()]
    if not free or (time[:100_000].is_unique and time.is_unique):
        return naming[:1] or ([] if reading.every else _keys_by_name(table, words, time))
    words += [at for at in free if table.names[at] == "series" and at not in words]
    if reading.every:
        return _keys_of_steps(table, words, time)
    moments = pd.factorize(time, sort=is_ordered(time), use_na_sentinel=False)[0]
    if keys := _fewest_keys(table, words, moments, naming):
        _refuse_doubtful(table, keys, words, moments, reading)
        return keys
    # The error will show the times that are repeated, within a series if there are any.
    texts = [at for at in words if table.contents[at] is Content.TEXT]
    pairs = pd.unique(group_rows(table.frame(texts)) * len(table) + moments)
    return naming[:1] or (texts if len(pairs) > moments.max() + 1 else [])


def _keys_of_steps(table: Table, words: list[int], time: pd.Index) -> list[int]:
    """Rows that are to be summed keep their series only if they are counts per step, not a log."""
    grid = dense_grid(distinct_times(time)) if is_ordered(time) and not time.hasnans else None
    most = _SPARSEST * len(table) // grid.size if grid else 0
    head = table.rows(slice(2 * most + 1))
    words = [at for at in words if head.data.iloc[:, at].nunique() <= most]
    if not (words and has_one_row_a_time(time[: len(head)], group_rows(head.frame(words)))):
        return []
    keys = _fewest_keys(table, words, pd.factorize(time)[0], [])
    return keys if is_regular(time, group_rows(table.frame(keys))) else []


def describe_series(rows: Table, keys: list[int], others: list[int], reading: Reading) -> Any:
    """Return the fields of a `Source` that describe its series, from a row for each."""
    labels = rows.frame(keys)
    for column, cells in labels.items() if rows.is_file else ():
        names = cells.dropna().drop_duplicates().astype(object)
        plain = names.map(lambda name: plain_name(name).rstrip("."))
        for twin in plain[plain.duplicated()][:1]:  # A name typed in two ways splits its series.
            both = " and ".join(map(show, names[plain == twin]))
            message = f"{both} in column {show(column)} were read as different series."
            warnings.warn(f"{message} If they are one, spell them alike.", stacklevel=2)
    about = pd.concat([labels, rows.frame(others, typed=True)], axis=1)
    return describe(about, labels.columns.to_list(), is_list(reading.series))


def names_events(table: Table, places: list[int]) -> bool:
    """Whether a column gives orders, patients or the like as text, as only a log's would."""
    return any(_is_called(_EVENT_NAME, table, at) and table.contents[at] in _WORDS for at in places)


def _is_called(pattern: re.Pattern[str], table: Table, at: int) -> bool:
    return pattern.fullmatch(plain_name(table.names[at])) is not None


def _keys_by_name(table: Table, words: list[int], time: pd.Index) -> list[int]:
    """Series that never share a time, as rare sales may not, show only in the column's name."""
    likely = [at for at in words if _is_called(_SERIES_NAME, table, at)]
    keys = [at for at in likely if table.cells(at).nunique() > 1]
    if keys and table.is_file and plainly_regular(time.sort_values()):
        keys = []  # A publisher's column "state" may say "open" or "closed".
    return [at for at in words if table.names[at] == "series"][:1] or keys


def _fewest_keys(table: Table, places: list[int], moments: Ints, preferred: list[int]) -> list[int]:
    """The columns that are needed to tell apart the rows of one time; none if all do not."""
    times = moments.max() + 1

    def tell_apart(keys: list[int]) -> bool:
        rows = group_rows(table.frame(keys))
        if not keys or (rows.max() + 1) * times < len(rows):
            return False
        return bool(pd.Index(rows * times + moments).is_unique)

    def merit(at: int) -> tuple[bool, ...]:
        return at in preferred, table.contents[at] is Content.TEXT, not table.cells(at).hasnans

    keys = places if tell_apart(places) else []
    for at in sorted(reversed(keys), key=merit):
        if tell_apart(fewer := [key for key in keys if key != at]):
            keys = fewer
    return keys


def _refuse_doubtful(
    table: Table, keys: list[int], words: list[int], moments: Ints, reading: Reading
) -> None:
    """Keys that leave most series nearly empty may name events, or be keys only by chance."""
    rows = group_rows(table.frame(keys))
    if is_dense(rows, moments):
        return
    series, names = int(rows.max()) + 1, show_some(table.names[at] for at in keys)
    lonely = len(rows) < 2 * series and not all(_is_called(_SERIES_NAME, table, x) for x in keys)
    of_events = lonely or any(_is_called(_EVENT_NAME, table, at) for at in keys)
    if of_events and reading.like is None and len(rows) >= _FEW_ROWS and moments.max() > 1:
        raise InputError(
            f"The {len(rows):,} rows may be a log of single events, or {series:,} series by {names}"
            f". For the series, name their keys with {option('series')}. For a log, {HOW_TO_SUM}"
        )
    groups = [first_rows(codes)[codes] for codes in (rows, pd.factorize(moments)[0])]
    for at in words:
        cells = table.cells(at)
        described = at in keys or table.contents[at] is not Content.TEXT or cells.hasnans
        if not (described or any(is_constant(cells, twins) for twins in groups)):
            raise InputError(
                f"Which of the columns {show_some(table.names[x] for x in words)} tell the series "
                f"apart? Name them with {option('series')}. For a log of events, {HOW_TO_SUM}"
            )

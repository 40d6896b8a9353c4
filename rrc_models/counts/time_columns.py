"""Which columns of a table hold its time."""

import re

import numpy as np
import pandas as pd

from rrc_models.counts.columns import listed, time_labels
from rrc_models.counts.matching import read_like
from rrc_models.counts.panel import Reading
from rrc_models.counts.row_filters import counts_on, numbers_rows, without_totals
from rrc_models.counts.table import Content, Table
from rrc_models.support import InputError, option, show, show_some
from rrc_models.timeline.calendars import are_packed_dates, plain_name, role
from rrc_models.timeline.dates import as_labels, looks_like_date, mostly, on_local_clock
from rrc_models.timeline.grid import is_dated, is_ordered
from rrc_models.timeline.stepping import are_years

_YEAR_WITH = (("month", "day"), ("week",), ("month",), ("quarter",), ("period",), ("day",))
_ALONE = ("time", "year", "day", "week", "month", "quarter", "period", "hour")
_DURATION = re.compile(r"\b(avg|average|mean|duration|dauer|length|elapsed|spent|wait)")
_LEAST_YEAR = 1000  # An old index that starts here or later has counted years, not rows.
_MOST_COLUMNS = 50  # A wider table has a column a series, and its time is among the first.


def holds_dates(index: pd.Index) -> bool:
    return is_dated(index) or (index.dtype.kind in "OMU" and mostly(looks_like_date, index))


def row_labels(index: pd.Index, reading: Reading) -> pd.Index:
    """The time labels of a pandas index, unless it may be row numbers left over from sorting."""
    shuffled = index.dtype.kind in "iu" and index.name is None and not index.is_monotonic_increasing
    if shuffled and index.is_unique and not are_years(index):
        raise InputError(
            f"The index is not in order ({show_some(index[:4])}, ...), and may be times or old row "
            "numbers. Use .sort_index() for times, or .reset_index(drop=True) to keep this order."
        )
    if isinstance(index, pd.IntervalIndex | pd.CategoricalIndex) and len(index):
        index = pd.IntervalIndex(index).left if isinstance(index[0], pd.Interval) else index
    index = on_local_clock(index) if reading.sums_days else index
    return read_like(lambda first: as_labels(index, first, weeks=reading.weeks), reading)


def _read_time(table: Table, timing: list[int], reading: Reading) -> pd.Index:
    """Each row's time, from the columns that make it up."""
    # The user's code for a missing count, such as 99, may well be a time.
    columns = [table.cells(at) if (own := table.typed(at)).hasnans else own for at in timing]
    indexes = [pd.Index(cells, dtype=cells.dtype) for cells in columns]
    indexes = [on_local_clock(index) if reading.sums_days else index for index in indexes]
    if reading.every and len(timing) > 1 and role(table.names[timing[-1]]) in ("hour", "time"):
        hours = pd.to_numeric(indexes[-1].astype(object), errors="coerce")
        # The hours 1 to 24 are named by their ends, and the last belongs to its own date.
        indexes[-1] = hours - 1 if (hours.min(), hours.max()) == (1, 24) else indexes[-1]
    options = table.where, reading.weeks, reading.gaps
    time = read_like(lambda first: time_labels(indexes, first, *options), reading)
    if table.is_file and reading.time is None and not is_ordered(time):
        raise InputError(
            f"The time {show(time[0])} {table.where(0)} is not a date or a number. Write it "
            f"as 2024-01-31, or take the rows in their order with {option('time', False)}."
        )
    return time


def index_has_keys(table: Table, reading: Reading) -> bool:
    """Whether the index is more, or something else, than the time."""
    index = table.index
    if index.nlevels > 1:
        return True
    if index.name in table.names or (index.name is None and index.dtype.kind in "iufM"):
        return False
    earlier = reading.like and reading.like.key_columns
    if str(index.name) in listed(reading.time, reading.series, "unique_id", earlier):
        return True
    return not holds_dates(index) and bool(_time_columns(table, table.places, reading))


def with_time(
    table: Table, timing: list[int], long: bool, reading: Reading
) -> tuple[Table, pd.Index | None]:
    """The rows of data and their times. Totals show as rows whose time cannot be read."""
    if not timing or reading.time is False:
        if table.is_file or reading.totals:
            table = without_totals(table, timing, reading)
        indexed = not long or table.index.name or holds_dates(table.index)
        return table, row_labels(table.index, reading) if indexed and reading.time is None else None
    try:
        time = _read_time(table, timing, reading)
        if is_ordered(time) and not time.hasnans:
            return table, time
    except InputError:
        pass  # If totals are not the cause, the same error comes again below.
    table = without_totals(table, timing, reading)
    return table, _read_time(table, timing, reading)


def find_time(table: Table, free: list[int], reading: Reading) -> list[int]:
    """The columns among `free` that hold the time; none if the index or the row order does."""
    keyed = reading.series is not None or "unique_id" in table.names
    if table.levels > 1:
        levels = [at for at in free if at < table.levels]
        found = _year_and_part_levels(table, levels, keyed) or _time_columns(table, levels, reading)
        return found or _time_columns(table, free, reading) or _likeliest_level(table, levels)
    found = _time_columns(table, free, reading)
    # Among series called a, b, c and so on, "t" is one more.
    lettered = [table.names[at] for at in found] == ["t"] and "s" in table.names and not keyed
    if lettered and not counts_on(table.typed(found[0])):
        return []
    if found or free[:1] != [0] or len(table.names) == 1 or holds_dates(table.index):
        return found
    if numbers_rows(table, 0):
        first = table.typed(0)
        yearly = are_years(first) or (first.min() >= _LEAST_YEAR and counts_on(first))
        return [0] if yearly else []
    return [0] if not table.headed and len(table) > 2 and counts_on(table.typed(0)) else []


def _time_columns(table: Table, free: list[int], reading: Reading) -> list[int]:
    """The columns among `free` that hold the time, going by their names and their cells."""
    free = [at for at in free if not role(table.names[at]) or table.data.iloc[:, at].count()]
    dated = [at for at in free if table.contents[at] is Content.DATES]
    if not dated and (len(table.names) == 1 or holds_dates(table.index)):
        return []
    roles = {role(table.names[at]): at for at in reversed(free)}
    if usual := [at for at in free if role(table.names[at]) and table.names[at] in ("ds", "DS")]:
        return usual[:1]
    found = _date_column(table, dated, roles, reading) or _by_name(roles, ("date",))
    found = found or ([] if "year" in roles else _packed_dates(table, free))
    if not found and "year" in roles:
        parts = next((parts for parts in _YEAR_WITH if all(p in roles for p in parts)), None)
        found = [roles[part] for part in ("year", *parts)] if parts else []
    if len(found) in (1, 3):
        found += _time_of_day(table, [at for at in free if at not in found], found)
    return found or _by_name(roles, _ALONE)


def _by_name(roles: dict[str | None, int], wanted: tuple[str, ...]) -> list[int]:
    return [roles[name] for name in wanted if name in roles][:1]


def _date_column(
    table: Table, dated: list[int], roles: dict[str | None, int], reading: Reading
) -> list[int]:
    """A date that never changes, as the day of the export, gives way to a time that does."""
    others = [at for at in _by_name(roles, _ALONE[:-1]) if table.contents[at] is Content.NUMBERS]
    if dated and len(dated + others) > 1:
        sample = table.sample()
        varying = [at for at in dated + others if sample.cells(at).nunique() > 1]
        dated = [at for at in dated if at in varying] if varying else dated
    if len(dated) > 1 and not _same_times(table, dated, reading):
        raise InputError(
            f"Several columns hold dates: {show_some(table.names[at] for at in dated)}. "
            f"Choose one with {option('time')}."
        )
    return dated[:1]


def _same_times(table: Table, dated: list[int], reading: Reading) -> bool:
    """Whether columns only spell the same times differently, as "Mar., 2020" and "2020/03"."""
    table = table.rows(table.cells(dated[0]).notna().to_numpy())
    try:
        first, *others = (_read_time(table, [at], reading) for at in dated)
    except InputError:
        return False
    return all(np.array_equal(first, other) for other in others)


def _packed_dates(table: Table, free: list[int]) -> list[int]:
    """The first column of numbers such as 20240304 or 2024030415, whatever its name."""
    numbers = [at for at in free[:_MOST_COLUMNS] if table.contents[at] is Content.NUMBERS]
    sample = zip(numbers, table.sample().numbers(numbers), strict=True)
    return [at for at, own in sample if are_packed_dates(own)][:1]


def _time_of_day(table: Table, free: list[int], dates: list[int]) -> list[int]:
    """The column of clock times or of hours that goes with the `dates`."""
    free = [at for at in free if table.contents[at] is Content.CLOCKS or role(table.names[at])]
    clocks = [at for at in free if table.contents[at] is Content.CLOCKS]
    clocks = [at for at in clocks if not _DURATION.search(plain_name(table.names[at]))]
    hours = [at for at in free if role(table.names[at]) == "hour"]

    def divides_days(at: int) -> bool:
        distinct = [len(table.frame(places).drop_duplicates()) for places in (dates, [*dates, at])]
        return distinct[1] > distinct[0] and pd.Series(table.numbers([at])[0]).max() <= 24

    called_time = (at for at in free if role(table.names[at]) == "time" and divides_days(at))
    return (clocks or hours or list(called_time))[:1]


def _year_and_part_levels(table: Table, levels: list[int], keyed: bool) -> list[int]:
    """Grouping by .dt.year and .dt.month gives two levels that have the date's own name."""
    whole = [at for at in levels if table.cells(at).dtype.kind in "iu"]
    years = next((at for at in whole if are_years(table.cells(at))), None)
    if years is None or years + 1 not in whole:
        return []
    first, second = table.names[years : years + 2]
    if first == second and first is not None:
        return [years, years + 1]
    if not (keyed or role(first) or role(second)) and table.cells(years + 1).max() <= 53:
        raise InputError(
            f"The levels {show(first)} and {show(second)} may be a year and its parts, or "
            "series and their times. Name them, as 'year' and 'month', or give series=."
        )
    return []


def _likeliest_level(table: Table, levels: list[int]) -> list[int]:
    """Where nothing says which level is time, it is the last of numbers, or else the last."""
    levels = levels or [table.levels - 1]
    return ([at for at in levels if table.cells(at).dtype.kind in "iufm"] or levels)[-1:]

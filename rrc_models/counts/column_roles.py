"""Which columns of a pandas table hold its time, which tell its series apart, and which remain."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.counts.columns import find_all, find_time, named, time_labels
from rrc_models.counts.matching import read_like
from rrc_models.counts.panel import Reading
from rrc_models.counts.series_keys import first_rows, group_rows, is_constant, levels_of
from rrc_models.support import InputError, option, show, show_some
from rrc_models.timeline.calendars import plain_name, role
from rrc_models.timeline.dates import as_labels, in_row, looks_like_clock, looks_like_date, mostly
from rrc_models.timeline.grid import is_dated
from rrc_models.timeline.stepping import are_years

_ROW_NUMBERS = re.compile(r"Unnamed: 0(\.\d+)?|index|level_0|")
_KEY_NAMES = re.compile(
    r"(item|sku|product|part|article|store|shop|site|region|state|county|country|district)"
    r"( ?(id|name|code|no|number))?"
)


@dataclass(frozen=True)
class Roles:
    """A table with each row's `time`, and the places of its `keys` and of the `rest`.

    `indexed` says that the time is the table's own index, not columns.
    """

    frame: pd.DataFrame
    time: pd.Index | None
    keys: list[int]
    rest: list[int]
    indexed: bool

    def names(self, places: list[int]) -> list[Hashable]:
        return self.frame.columns[places].to_list()  # type: ignore[no-any-return]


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
    return read_like(lambda first: as_labels(index, first, weeks=reading.weeks), reading)


def holds_text(cells: Any) -> bool:
    """Whether a column or an index holds text, and nothing else but missing cells."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.dtype.categories
    if cells.dtype.kind not in "OUS":
        return False
    return bool(pd.api.types.infer_dtype(cells.dropna().to_numpy(object)[:1000]) == "string")


def holds_dates(index: pd.Index) -> bool:
    return is_dated(index) or (index.dtype.kind in "OMU" and mostly(looks_like_date, index))


def find_roles(frame: pd.DataFrame, reading: Reading, wanted: Any = None) -> Roles:
    """Find the time and the keys. The `wanted` columns and the model's inputs are neither."""
    frame, levels = _with_index_columns(frame, reading)
    names = frame.columns.to_list()
    keys = _declared_keys(frame, reading)
    taken = {*keys, *([] if wanted is None else find_all(names, wanted, "column"))}
    taken |= {at for at, name in enumerate(names) if name in reading.inputs}
    free = [at for at in range(len(names)) if at not in taken]
    if reading.time is None or reading.time is False:
        timing = _time_levels(frame, [at for at in free if at < levels], keys) if levels > 1 else []
        timing = timing or time_columns(frame, free, long=bool(keys))
        timing = timing or (_likeliest_level(frame, free, levels) if levels > 1 else [])
    else:
        timing = find_all(names, reading.time, "time")
    spare = {*keys, *timing, *(at for at in free if timing and role(names[at]))}
    spare |= {at for at in free[: levels + 2] if len(free) > 1 and _numbers_rows(frame, at)}
    if levels > 1 and reading.series is None:
        outer = [at for at in range(levels) if at not in spare]
        keys = keys or [at for at in outer if timing[0] < levels or _names_series(frame, at)]
    time = _row_times(frame, timing, bool(keys), reading)
    # Row numbers are no times that series could share.
    if not keys and time is not None and (timing or not isinstance(time, pd.RangeIndex)):
        keys = _inferred_keys(frame, [at for at in free if at not in spare], levels, time, reading)
    used = {*keys, *timing}
    rest = [at for at in range(levels, len(names)) if at not in used]
    rest = [at for at in rest if at not in spare] or rest
    return Roles(frame, time, keys, rest, indexed=not timing)


def _row_times(
    frame: pd.DataFrame, timing: list[int], long: bool, reading: Reading
) -> pd.Index | None:
    if reading.time is False:
        return None
    if timing:
        columns = [pd.Index(frame.iloc[:, at]) for at in timing]
        return read_like(lambda first: time_labels(columns, first, in_row, reading.weeks), reading)
    if not long or holds_dates(frame.index) or frame.index.name:
        return row_labels(frame.index, reading)
    return None


def _with_index_columns(frame: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, int]:
    """Move the index into the table, unless it is simply the time; say how many columns it gave."""
    index = frame.index
    if isinstance(index, pd.MultiIndex) and index.nlevels == 1:
        frame = frame.set_axis(index := index.get_level_values(0))
    if index.nlevels == 1:
        asked = [reading.time, reading.series, "unique_id"]
        asked += [] if reading.like is None else reading.like.key_columns
        flat = [
            x for names in asked for x in (names if isinstance(names, list | tuple) else [names])
        ]
        is_asked = index.name is not None and index.name in flat
        is_key = (index.name is not None or holds_text(index)) and not holds_dates(index)
        is_key = is_key and bool(time_columns(frame, list(range(frame.shape[1])), long=False))
        if index.name in frame.columns or not (is_asked or is_key):
            return frame, 0
    others = frame.reset_index(drop=True)
    others = others.drop(columns=[name for name in index.names if _repeats_level(frame, name)])
    names = pd.Index([*index.names, *others.columns], dtype=object, tupleize_cols=False)
    joined = pd.concat([levels_of(index), others], axis=1, ignore_index=True)
    return joined.set_axis(names, axis=1), index.nlevels


def _repeats_level(frame: pd.DataFrame, name: Hashable) -> bool:
    if frame.index.names.count(name) > 1 or frame.columns.to_list().count(name) != 1:
        return False
    return bool(frame.index.get_level_values(name).equals(pd.Index(frame[name])))


def _declared_keys(frame: pd.DataFrame, reading: Reading) -> list[int]:
    """The keys that an option, the earlier counts or a customary name gives."""
    names = frame.columns.to_list()
    if reading.series is not None:
        return find_all(names, reading.series, "series")
    earlier = [] if reading.like is None else reading.like.key_columns
    found = [named(names, key)[:1] for key in earlier]
    if found and all(found):
        return [places[0] for places in found]
    return named(names, "unique_id")[:1]


def _numbers_rows(frame: pd.DataFrame, at: int) -> bool:
    """Whether a column is the old index that `to_csv` or `reset_index` left behind."""
    name = frame.columns[at]
    if not (isinstance(name, str) and _ROW_NUMBERS.fullmatch(name)):
        return False
    cells = frame.iloc[:, at]
    counting = cells.dtype.kind in "iu" and cells.is_unique
    return bool(counting and (name != "index" or cells.max() - cells.min() < 2 * len(cells)))


def _names_series(frame: pd.DataFrame, at: int) -> bool:
    return frame.columns[at] is not None or frame.dtypes.iloc[at].kind not in "iu"


def time_columns(frame: pd.DataFrame, free: list[int], long: bool) -> list[int]:
    """The columns among `free` that hold the time, going by their names and their first cells."""
    names = frame.columns.to_list()
    kinds = [dtype.kind for dtype in frame.dtypes]
    if kinds in ([], ["b"], ["i"], ["u"], ["f"]):
        return []
    cells = {at: frame.iloc[:50, at].to_list() for at in free if kinds[at] in "OMU"}
    dated = [place for place in cells if mostly(looks_like_date, cells[place])]
    if not dated and holds_dates(frame.index):
        return []
    clocks = [place for place in cells if mostly(looks_like_clock, cells[place])]
    found = find_time(names, free, dated, clocks)
    # Among series called a, b, c and so on, "t" is one more.
    if [names[at] for at in found] == ["t"] and "s" in names and not long:
        return []
    return found


def _time_levels(frame: pd.DataFrame, levels: list[int], keys: list[int]) -> list[int]:
    """The levels of an index that hold the time."""
    whole = [at for at in levels if frame.dtypes.iloc[at].kind in "iu"]
    years = next((at for at in whole if are_years(frame.iloc[:, at])), None)
    if years is not None and years + 1 in whole:
        # Grouping by .dt.year and .dt.month gives two levels that have the date's own name.
        first, second = frame.columns[years : years + 2]
        if first == second and first is not None:
            return [years, years + 1]
        if not (keys or role(first) or role(second)) and frame.iloc[:, years + 1].max() <= 53:
            raise InputError(
                f"The levels {show(first)} and {show(second)} may be a year and its parts, or "
                "series and their times. Name them, as 'year' and 'month', or give series=."
            )
    return time_columns(frame, levels, long=True)


def _likeliest_level(frame: pd.DataFrame, free: list[int], levels: int) -> list[int]:
    """Where nothing says which level is time, it is the last of numbers, or else the last."""
    candidates = [at for at in free if at < levels] or [levels - 1]
    return ([at for at in candidates if frame.dtypes.iloc[at].kind in "iufm"] or candidates)[-1:]


def _inferred_keys(
    frame: pd.DataFrame, free: list[int], levels: int, time: pd.Index, reading: Reading
) -> list[int]:
    """The columns of text that tell the series apart, if there can be no doubt of them."""
    dtypes = frame.dtypes.to_list()
    words = [at for at in free if at < levels or dtypes[at].kind in "OUS"]
    words = [
        at
        for at in words
        if at < levels or dtypes[at] == "category" or holds_text(frame.iloc[:, at])
    ]
    known = None if reading.like is None else reading.like.known_series
    naming = [at for at in words if known is not None and frame.iloc[:, at].isin(known).any()]
    if time[:100_000].is_unique and time.is_unique:
        # Series that never share a time, as rare sales may not, show only in the column's name.
        likely = [at for at in words if _KEY_NAMES.fullmatch(plain_name(frame.columns[at]))]
        varied = [at for at in likely if frame.iloc[:, at].nunique() > 1]
        return naming[:1] or [at for at in words if frame.columns[at] == "series"][:1] or varied
    words += [at for at in free if frame.columns[at] == "series" and at not in words]
    moments = pd.factorize(time, use_na_sentinel=False)[0]
    times = moments.max() + 1

    def tell_apart(places: list[int]) -> bool:
        rows = group_rows(frame.iloc[:, places])
        if not places or (rows.max() + 1) * times < len(rows):
            return False
        return bool(pd.Index(rows * times + moments).is_unique)

    if not tell_apart(words):
        return naming[:1] or words[: len(words) == 1]  # The error then shows the repeated times.
    keys = list(words)
    for at in sorted(reversed(words), key=lambda at: at in naming):
        if tell_apart(fewer := [key for key in keys if key != at]):
            keys = fewer
    others = [at for at in words if at not in keys]
    if not others:
        return keys
    rows = group_rows(frame.iloc[:, keys])
    groups = [first_rows(codes)[codes] for codes in (rows, np.asarray(moments))]
    for at in others:
        if not any(is_constant(frame.iloc[:, at], twins) for twins in groups):
            raise InputError(
                f"Which of the columns {show_some(frame.columns[words])} tell the series apart? "
                f"Name them with {option('series')}, in rrc.as_counts or rrc.read_counts."
            )
    return keys

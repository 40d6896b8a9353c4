"""Time labels from the ways in which people write dates.

`pd.to_datetime` builds the dates and reads the clock. The spellings are matched here, because it
guesses the order of day and month in silence, and knows no weeks or financial years.
"""

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.support import InputError, option, show
from rrc_models.timeline.calendars import (
    MONTHS,
    check_weeks,
    from_numbers,
    from_year_and_part,
    month_number,
    role,
)
from rrc_models.timeline.grid import find_grid

Where = Callable[[int], str]
"""Describes where a row is, as "on line 7"."""

_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +)?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_GAP = r"[-/., ]+"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
_ZONE = r"z|utc|gmt|[+-]\d\d(?::?\d\d)?"
_TIME = rf"(?:(?:t|,? +)(?P<clock>{_CLOCK}) ?(?P<zone>{_ZONE})?)?"
_SPELLINGS = [
    re.compile(rf"{pattern}\Z", re.IGNORECASE | re.ASCII)
    for pattern in (
        rf"^(?P<year>\d{{4}}){_GAP}(?P<month>\d\d?|{_MONTH}){_GAP}{_DAY}\.?{_TIME}",
        rf"^{_WEEKDAY}(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}{_TIME}",
        rf"^{_WEEKDAY}{_DAY}[-/., ]*(?P<month>{_MONTH})[-/., ]*{_YEAR}{_TIME}",
        rf"^{_WEEKDAY}(?P<month>{_MONTH}){_GAP}{_DAY}{_GAP}{_YEAR}{_TIME}",
        rf"^(?P<month>{_MONTH})[-/.,' ]*{_YEAR}",
        rf"^(?P<year>\d{{4}})(?:[-/. ]*|[- ]?m)(?P<month>{_MONTH}|(?<=m)\d\d?)",
        r"^(?P<year>\d{4})[-/ ]?k?w ?(?P<week>\d\d?)(?:-(?P<weekday>[1-7]))?",
        r"^k?w ?(?P<week>\d\d?)[-/ ](?P<year>\d{4})",
        r"^(?P<year>\d{4})[-/ ]?q(?P<quarter>[1-4])",
        r"^q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})",
        r"^(?P<year>\d{4})[-/](?P<part>\d\d?)",
        r"^(?P<part>\d\d?)[-/](?P<year>\d{4})",
    )
]
_ANY_SPELLING = re.compile(
    "|".join(re.sub(r"\?P<\w+>", "?:", spelling.pattern) for spelling in _SPELLINGS),
    re.IGNORECASE | re.ASCII,
)
_CLOCK_ALONE = re.compile(_CLOCK, re.IGNORECASE | re.ASCII)
_NUMBER = re.compile(r"[+-]?\d{1,18}(\.\d*)?", re.ASCII)
MONTH_DOT_YEAR = re.compile(r"(0[1-9]|1[0-2])\.[12]\d{3}")
_CENTURY_PIVOT = 50
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?", re.ASCII)
_OFFSET = re.compile(rf"{_CLOCK}( ?(?:{_ZONE}))\Z", re.IGNORECASE | re.ASCII)
_MANY_TEXTS = 10_000  # From here on, matching each text against the spellings takes too long.


class DayOrMonthError(InputError):
    """Dates that can be read with the day first and with the month first."""


def in_row(row: int) -> str:
    return f"at position {row}"


def looks_like_date(cell: object) -> bool:
    if isinstance(cell, str):
        return _ANY_SPELLING.match(cell.strip()) is not None
    return isinstance(cell, datetime.date | pd.Period | np.datetime64)


def looks_like_clock(cell: object) -> bool:
    return isinstance(cell, datetime.time) or bool(_CLOCK_ALONE.fullmatch(str(cell)))


def mostly(test: Callable[[Any], bool], cells: Any) -> bool:
    """Whether at least half of the first cells that are not missing pass the test."""
    sample = [cell for cell in cells[:50] if not pd.isna(cell)]
    return bool(sample) and 2 * sum(map(test, sample)) >= len(sample)


def as_labels(
    index: pd.Index,
    dayfirst: bool | None = None,
    where: Where = in_row,
    weeks: str = "iso",
    gaps: str | None = None,
) -> pd.Index:
    """An index with its dates or numbers, which may be objects or text, in a type of their own.

    Pass the user's `gaps` on: without it, a hole that the other calendar of `weeks` would not
    have is refused.
    """
    check_weeks(weeks)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        return index
    if isinstance(index, pd.MultiIndex):
        raise InputError("The time has several levels. Make them columns, and name them in time=.")
    if (stamps := _many_timestamps(index, dayfirst)) is not None:
        return stamps.rename(index.name)
    codes, distinct = index.factorize()
    if (codes < 0).any():
        raise InputError(
            f"The time {where(int(codes.argmin()))} is missing. Give that row a time, or drop it."
        )
    labels: pd.Index = pd.Index(distinct.to_list())
    if labels.dtype.kind == "O" and not isinstance(labels, pd.PeriodIndex):
        texts = [str(cell).strip() for cell in labels]
        if all(map(MONTH_DOT_YEAR.fullmatch, texts)):
            texts = [text.replace(".", "/") for text in texts]
        if texts and all(map(_NUMBER.fullmatch, texts)):
            labels = pd.Index([float(text) if "." in text else int(text) for text in texts])
        elif mostly(looks_like_date, texts):
            labels = _parse(
                pd.Series(texts, name=index.name),
                dayfirst,
                lambda row: where(int((codes == row).argmax())),
                weeks,
                gaps,
            )
    return labels.take(codes).rename(index.name)


def _split_offsets(index: pd.Index) -> tuple[pd.Index, Any]:
    """Texts without their UTC offsets, and those; or the index and None unless all have one."""
    found = _OFFSET.search(str(index[0])) if len(index) and index.dtype.kind == "O" else None
    if found is None or index.hasnans:
        return index, None
    texts, cut = index.astype(str), len(found[1])
    codes, offsets = texts.str[-cut:].factorize()
    if not all(re.fullmatch(f" ?(?i:{_ZONE})", text) for text in offsets):
        return index, None
    return texts.str[:-cut], pd.Series(pd.Categorical.from_codes(codes, offsets.str.strip()))


def on_local_clock(index: pd.Index) -> pd.Index:
    """Texts without UTC offsets that change, which name no zone but do give the local day."""
    wall, offsets = _split_offsets(index)
    return wall if offsets is not None and offsets.nunique() > 1 else index


def _many_timestamps(index: pd.Index, dayfirst: bool | None) -> pd.DatetimeIndex | None:
    """A quick way for a log's many distinct texts; None if any needs a closer look."""
    if (
        len(index) < _MANY_TEXTS
        or isinstance(index, pd.CategoricalIndex)
        or ":" not in str(index[0])
    ):
        return None
    texts, offsets = _split_offsets(index)
    try:
        if _ISO_STAMP.fullmatch(texts[0]) and np.ptp(texts.str.len()) == 0:
            times = _iso_stamps(texts)
        else:
            days, clocks = (
                texts.str.replace(" .*", "", regex=True),
                texts.str.replace("^[^ ]* ", "", regex=True),
            )
            if not (looks_like_date(days[0]) and all(map(looks_like_clock, clocks.unique()))):
                return None
            times = as_labels(days, dayfirst) + clock_times(clocks, in_row)
    except (ValueError, TypeError, AttributeError):
        return None
    if times.hasnans or times.tz is not None:
        return None
    return times if offsets is None else _with_offsets(times, offsets)


def _iso_stamps(texts: pd.Index) -> pd.DatetimeIndex:
    """Where Arrow holds the texts, it reads them five times as fast as pandas."""
    if getattr(texts.dtype, "storage", None) == "pyarrow":
        return pd.DatetimeIndex(texts.astype("timestamp[us][pyarrow]").to_numpy())
    return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", cache=False))


def with_time_of_day(dates: pd.DatetimeIndex, clocks: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """Dates that have their time of day already do not get it twice."""
    own = dates - dates.normalize()
    # A date's midnight in another zone has two spellings, in winter and in summer.
    return (
        dates
        if own.nunique() > 2 or ((own.floor("h") == clocks.floor("h")).all() and own.max())
        else dates + clocks
    )


def column_labels(
    column: pd.Index,
    dayfirst: bool | None,
    where: Where,
    weeks: str = "iso",
    gaps: str | None = None,
) -> pd.Index:
    """As `as_labels`, and numbers such as 20240131 are dates if the column's name says so."""
    labels = as_labels(column, dayfirst, where, weeks, gaps)
    return from_numbers(labels, where, weeks, gaps) if labels.dtype.kind in "iuf" else labels


def clock_times(cells: pd.Index, where: Where) -> pd.TimedeltaIndex:
    """Times of day such as 9:45 or 1:30 PM, as the time since midnight."""
    codes, distinct = cells.astype(str).factorize()
    clocks = pd.to_datetime("1970-01-01 " + distinct, format="mixed", errors="coerce")
    bad = np.append(clocks.isna(), True)[codes]
    if bad.any():
        row = int(bad.argmax())
        raise InputError(f"{show(cells[row])} {where(row)} is no time of day. Write it as 13:45.")
    return pd.TimedeltaIndex(clocks - pd.Timestamp(0).as_unit("s")).take(codes)


def _parse(
    texts: "pd.Series[str]", dayfirst: bool | None, where: Where, weeks: str, gaps: str | None
) -> pd.Index:
    def refuse(bad: Any, remedy: str = "Correct it; 2024-01-31 is always understood.") -> None:
        if bad.any():
            row = int(np.argmax(bad))
            raise InputError(f"The time {show(texts[row])} {where(row)} is not a date. {remedy}")

    parts = _fields(texts)
    refuse(parts["year"].isna())
    year = parts["year"].astype(int)
    short = parts["year"].str.len() == 2
    year = year.where(~short, year + np.where(year < _CENTURY_PIVOT, 2000, 1900))
    for kind in ("week", "quarter", "part"):
        if kind in parts:
            refuse(parts[kind].isna(), "Write all times in one way.")
            own = kind == "part" or role(texts.name) == kind
            numbers = pd.Index(parts[kind].astype(int), name=texts.name if own else kind)
            if kind == "part" and year.nunique() > 1 and (numbers == (year + 1) % 100).all():
                return pd.Index(year)  # Seasons and financial years, as 2018/19.
            starts = from_year_and_part(pd.Index(year), numbers, where, weeks, gaps, True)
            if "weekday" in parts:
                return starts + pd.to_timedelta(parts["weekday"].fillna("1").astype(int) - 1, "D")
            return starts
    nothing = pd.Series(np.nan, index=texts.index)
    month = parts["month"].map(month_number, na_action="ignore") if "month" in parts else nothing
    day = pd.to_numeric(parts.get("day", nothing))
    first, second = (pd.to_numeric(parts.get(key, nothing)) for key in ("first", "second"))
    dates = _dates(year, month.fillna(second), day.fillna(first).fillna(1))
    if "first" in parts:
        swapped = _dates(year, month.fillna(first), day.fillna(second).fillna(1))
        if dayfirst is None:
            if short.all() and (parts["first"].str.len() == 2).all():
                _refuse_year_first(texts, _dates(first + 2000, second, year % 100), where)
            dayfirst = _is_day_first(texts, dates, swapped, where)
        dates = dates if dayfirst else swapped
        order = "day" if dayfirst else "month"
        refuse(dates.isna(), f"It was read {order} first: correct it, or set {option('dayfirst')}.")
    refuse(dates.isna())
    if "clock" in parts:
        dates = dates + clock_times(pd.Index(parts["clock"].fillna("0:00")), where)
    if "zone" in parts:
        refuse(parts["zone"].isna(), "Give all times a UTC offset, or none.")
        return _with_offsets(dates, parts["zone"])
    return dates


def written_units(texts: list[str], starts: pd.DatetimeIndex) -> list[str]:
    """Whether each text, read as in `starts`, names a day, a week, a month or a quarter.

    The units are pandas' frequencies, and a week is an ISO week.
    """
    parts = _fields(pd.Series(texts))
    given = {x: parts[x].notna() if x in parts else False for x in ("day", "first", "weekday")}
    daily = pd.Series(False, parts.index) | given["day"] | given["first"] | given["weekday"]
    monthly = "week" not in parts and (starts[~daily].day == 1).all()
    unit = "Q" if "quarter" in parts else "M" if monthly else "W"
    return ["D" if x else unit for x in daily]


def _fields(texts: "pd.Series[str]") -> pd.DataFrame:
    """The named parts of each text, by the first spelling that fits it."""
    found, left = [], texts.astype(object)
    for spelling in _SPELLINGS:
        parts = left.str.extract(spelling)
        fits = parts["year"].notna()
        if fits.any():
            found.append(parts[fits].dropna(axis=1, how="all"))
        left = left[~fits]
        if left.empty:
            break
    return pd.concat(found).reindex(texts.index) if found else parts


def _dates(year: Any, month: Any, day: Any) -> pd.DatetimeIndex:
    parts = pd.DataFrame({"year": year, "month": month, "day": day}).astype(float)
    return pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))


def _refuse_year_first(texts: "pd.Series[str]", dates: pd.DatetimeIndex, where: Where) -> None:
    grid = None if dates.hasnans else find_grid(dates.unique().sort_values())
    if grid and grid.complete:
        raise InputError(
            f"The date {show(texts[0])} {where(0)} may have the year first or last. Write years "
            f"in full, or if it is last, give {option('dayfirst', True)} or False."
        )


def _is_day_first(
    texts: "pd.Series[str]",
    day_first: pd.DatetimeIndex,
    month_first: pd.DatetimeIndex,
    where: Where,
) -> bool:
    failures = int(day_first.isna().sum()), int(month_first.isna().sum())
    differs = day_first != month_first
    if failures == (0, 0) and differs.any():
        row = int(differs.argmax())
        raise DayOrMonthError(
            f"The date {show(texts[row])} {where(row)} may have the day or the month first. Give "
            f"{option('dayfirst', True)} for {show(day_first[row])}, or "
            f"{option('dayfirst', False)} for {show(month_first[row])}."
        )
    return failures[0] <= failures[1]


def _with_offsets(wall: pd.DatetimeIndex, zones: "pd.Series[str]") -> pd.DatetimeIndex:
    """Offsets that change name no zone: days keep their local dates, shorter steps go to UTC."""
    minutes = {}
    for zone in zones.unique():
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        minutes[zone] = (int(digits[:2]) * 60 + int(digits[2:])) * (-1 if zone[0] == "-" else 1)
    offsets = pd.TimedeltaIndex(pd.to_timedelta(zones.map(minutes).astype(int), unit="min"))
    if offsets.nunique() == 1 and abs(offsets[0]) < pd.Timedelta(days=1):
        return wall.tz_localize(datetime.timezone(offsets[0].to_pytimedelta()))
    if (wall - wall.normalize()).nunique() == 1:
        return wall
    return pd.DatetimeIndex(wall - offsets).as_unit(wall.unit).tz_localize("UTC")

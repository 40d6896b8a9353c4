"""Dates from numbers: a year with its week, month, quarter or period, and 20240131."""

import functools
import re
import unicodedata
import warnings
from collections.abc import Callable
from typing import Any

import epiweeks
import numpy as np
import pandas as pd

from rrc_models.support import InputError, Ints, option, show

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = [name[:3] for name in _MONTH_NAMES.split()]

_WORDS = {
    "date": "date datetime timestamp ds datum fecha weekending weekstarting weekstart "
    "datehour datehourminute",
    "time": "t time zeit timeperiod",
    "year": "year yr jahr meldejahr annee année año ano",
    "quarter": "quarter qtr quartal trimestre",
    "month": "month yearmonth monat mois mes",
    "week": "week wk weekno weeknumber yearweek woche kw meldewoche semaine semana",
    "period": "period periode période",
    "day": "day tag jour dia día",
    "hour": "hour hourofday hr stunde heure hora",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_PARTS_OF_YEAR = {"week": 53, "month": 12, "quarter": 4}
_SERIAL_DAYS = (10_000, 80_000)
_EPOCHS = {"Excel": "1899-12-30", "R": "1970-01-01", "Stata and SAS": "1960-01-01"}
_ONLY_EXCEL_FROM = 29_221  # 1980 in Excel, and 2040 or later in the others.
_WEEK_SYSTEMS: dict[str, Any] = {"iso": "iso", "mmwr": "cdc"}
# What exports add to the name of a time: "Month Code", "Nth day", "Date + hour (YYYYMMDDHH)".
_TRIMMINGS = re.compile(r"^nth|(code|index|\([ymdh/]+\))$|\+")
_PACKED = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_CALENDAR_NAME = re.compile(r"^(mmwr|cdc|epi(?:demiologic(?:al)?)?|iso)(?=year|yr|week|wk)")


def plain_name(name: object) -> str:
    """A column name without regard to case, spaces and the way accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().replace("_", " ").split())


@functools.lru_cache(2**14)
def role(name: object) -> str | None:
    """The part of time that a column's name stands for, such as "week" for "ISO week"."""
    return _ROLES.get(_CALENDAR_NAME.sub("", _TRIMMINGS.sub("", _joined(name))))


def _joined(name: object) -> str:
    return re.sub(r"[ .-]", "", plain_name(name))


def check_weeks(weeks: object) -> None:
    if not isinstance(weeks, str) or weeks not in _WEEK_SYSTEMS:
        raise InputError(f'{option("weeks")} must be "iso" or "mmwr", not {show(weeks)}.')


def month_number(cell: Any) -> float:
    text = str(cell).strip().lower().rstrip(".")
    for number, name in enumerate(_MONTH_NAMES.split(), 1):
        if len(text) >= 3 and name.startswith(text):
            return number
    return float(pd.to_numeric(text, errors="coerce"))


def whole_numbers(
    column: pd.Index, what: str, least: int, most: int, where: Callable[[int], str]
) -> Ints:
    """A column of years, weeks or the like. They may be written as W07, Q1 or March."""
    cells: Any = column
    if column.dtype.kind not in "iuf":
        read = {
            cell: month_number(re.sub(r"^(?i:k?w|q|m|p) ?(?=\d)", "", str(cell)))
            for cell in set(column)
        }
        cells = column.map(read)
    numbers = cells.to_numpy(float, na_value=np.nan)
    bad = ~((numbers >= least) & (numbers <= most) & (np.floor(numbers) == numbers))
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"The {what} {show(column[row])} {where(row)} is not a whole number from {least} to "
            f"{most}. Correct it, or take the rows in their order with {option('time', False)}."
        )
    return np.asarray(numbers, dtype=np.int64)


def _as_dates(values: Any) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(values.astype("M8[us]"))


def _week_starts(years: Ints, numbers: Ints, weeks: str) -> tuple[Ints, Any]:
    """The first day of each week as days since 1970, and whether its year lacks that week.

    epiweeks serves both calendars, where `date.fromisocalendar` knows only ISO's.
    """
    codes, distinct = pd.factorize(years)
    calendar = [epiweeks.Year(int(year), _WEEK_SYSTEMS[weeks]) for year in distinct]
    first = np.array([year.startdate() for year in calendar], "M8[D]").astype(np.int64)
    lengths = np.array([year.totalweeks() for year in calendar])
    return first[codes] + 7 * (numbers - 1), numbers > lengths[codes]


def _check_calendar_name(name: object, weeks: str) -> None:
    """A column's name may say which weeks it counts. An "epiweek" is ISO in some countries."""
    found = _CALENDAR_NAME.match(_joined(name))
    own = found and ("iso" if found[1] == "iso" else "mmwr")
    if not found or own == weeks:
        return
    message = f"The name {show(name)} suggests {str(own).upper()} weeks"
    if not found[1].startswith("epi"):
        raise InputError(f"{message}. Give {option('weeks', own)}, or rename the column.")
    warnings.warn(
        f"{message}, but ISO weeks were read. If they begin on Sunday, give "
        f"{option('weeks', own)}.",
        stacklevel=2,
    )


def _from_weeks(
    years: Ints, numbers: Ints, where: Callable[[int], str], weeks: str, gaps: str | None
) -> pd.DatetimeIndex:
    """An ISO week is labelled by its Monday, and an MMWR week by its Sunday."""
    other = "mmwr" if weeks == "iso" else "iso"
    starts, beyond = _week_starts(years, numbers, weeks)
    other_starts, other_beyond = _week_starts(years, numbers, other)
    instead = f"For {other.upper()} weeks give {option('weeks', other)}"
    if beyond.any():
        row = int(beyond.argmax())
        raise InputError(
            f"Week 53 of {years[row]} {where(row)} is not an {weeks.upper()} week. "
            + ("" if other_beyond[row] else f"{instead}. ")
            + "For another calendar give dates, or take the rows in their order with "
            f"{option('time', False)}."
        )
    days = np.sort(pd.unique(starts))
    holes = np.diff(days) > 7
    if holes.any() and not other_beyond.any() and np.ptp(other_starts) == 7 * (len(days) - 1):
        year = years[(starts == days[holes.argmax()]).argmax()]
        message = (
            f"As {weeks.upper()} weeks the times have a hole: week 53 of {year} is absent. "
            f"{instead}, which leaves none"
        )
        if gaps is None:
            raise InputError(f"{message}; or say what the hole means with {option('gaps')}.")
        if gaps != "ignore":
            warnings.warn(f"{message}.", stacklevel=2)
    return _as_dates(starts.astype("M8[D]"))


def from_year_and_part(
    year: pd.Index,
    part: pd.Index,
    where: Callable[[int], str],
    weeks: str = "iso",
    gaps: str | None = None,
    written_as_date: bool = False,
) -> pd.Index:
    """The first days of weeks, months or quarters; fractional years for other periods.

    Without `gaps`, a hole that the other calendar of weeks would not have is refused.
    """
    years = whole_numbers(year, "year", 1000, 9998, where)
    kind = role(part.name)
    if kind not in _PARTS_OF_YEAR:
        parts = whole_numbers(part, "period", 1, 366, where)
        most = int(parts.max())
        kind = {4: "quarter", 12: "month", 52: "week", 53: "week"}.get(most)
        if written_as_date and most != 13:
            kind = "month" if most <= 12 else "week"
        elif most >= 365 or role(part.name) == "day":
            return _as_dates((years - 1970).astype("M8[Y]").astype("M8[D]") + (parts - 1))
        elif years.min() == years.max():
            return pd.Index(parts)
        if kind is None:
            return pd.Index(years + (parts - 1) / most)
    parts = whole_numbers(part, kind, 1, _PARTS_OF_YEAR[kind], where)
    if kind != "week":
        months = (years - 1970) * 12 + (parts - 1) * (12 // _PARTS_OF_YEAR[kind])
        return _as_dates(months.astype("M8[M]"))
    for name in (part.name, year.name):
        _check_calendar_name(name, weeks)
    return _from_weeks(years, parts, where, weeks, gaps)


def from_year_month_day(
    year: pd.Index, month: pd.Index, day: pd.Index, where: Callable[[int], str]
) -> pd.DatetimeIndex:
    starts = from_year_and_part(year, month.rename("month"), where).to_numpy()
    dates = starts.astype("M8[D]") + (whole_numbers(day, "day", 1, 31, where) - 1)
    beyond = dates.astype("M8[M]") != starts.astype("M8[M]")
    if beyond.any():
        row = int(beyond.argmax())
        raise InputError(f"The month {where(row)} has no day {show(day[row])}. Correct it.")
    return _as_dates(dates)


def _from_day_numbers(numbers: Any, where: Callable[[int], str]) -> pd.DatetimeIndex:
    """Programs count days from different origins. Excel's is taken only if no other is likely."""
    row = int(numbers.argmin())
    days = {name: np.datetime64(day) + int(numbers[row]) for name, day in _EPOCHS.items()}
    start = f"The day number {show(numbers[row])} {where(row)}"
    if numbers[row] < _ONLY_EXCEL_FROM:
        readings = ", ".join(f"{day} in {name}" for name, day in days.items())
        raise InputError(
            f"{start} is {readings}. Write the dates as 2024-01-31, or take the rows in their "
            f"order with {option('time', False)}."
        )
    warnings.warn(
        f"{start} was read as Excel counts days: {days['Excel']}. If that is wrong, write the "
        "dates as 2024-01-31.",
        stacklevel=2,
    )
    return _as_dates(np.datetime64(_EPOCHS["Excel"]) + np.rint(numbers * 86_400.0).astype("m8[s]"))


def _unpacked(numbers: Any) -> pd.DatetimeIndex | None:
    """The times of numbers such as 20240304 and 2024030415, or None unless all are such."""
    digits = len(str(int(numbers.min())))
    years = numbers // 10 ** max(digits - 4, 0)
    if digits not in _PACKED or years.min() < 1800 or years.max() > 2200 or (numbers % 1).any():
        return None
    codes, distinct = pd.factorize(numbers.astype(np.int64))
    times = pd.to_datetime(distinct.astype(str), format=_PACKED[digits], errors="coerce")
    # strptime would take the hour 24 for 2:04, so each must come back as it was written.
    if times.hasnans or (times.strftime(_PACKED[digits]) != distinct.astype(str)).any():
        return None
    return _as_dates(times.to_numpy()[codes])


def are_packed_dates(numbers: Any) -> bool:
    """Whether several distinct numbers are all dates, as counts of that size would not be."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    return len(distinct) > 2 and _unpacked(distinct) is not None


def from_numbers(
    column: pd.Index, where: Callable[[int], str], weeks: str = "iso", gaps: str | None = None
) -> pd.Index:
    """Dates for 2024013115, 20240131, 202401 and a spreadsheet's day numbers; others stay."""
    name = plain_name(column.name)
    numbers = column.to_numpy()
    if column.empty or column.hasnans or not np.isfinite(numbers).all():
        return column
    least, most = numbers.min(), numbers.max()
    called_date = re.search(r"\b(date|datum|fecha)\b", name)
    days_apart = {"week": 7, "month": 28}.get(role(name) or "")
    by_days = (
        len(steps := np.diff(np.sort(pd.unique(numbers))))
        and days_apart
        and steps.min() >= days_apart
    )
    if (called_date or by_days) and _SERIAL_DAYS[0] <= least and most <= _SERIAL_DAYS[1]:
        return _from_day_numbers(numbers, where)
    if (numbers % 1).any() or max(abs(least), abs(most)) > 2**62:
        return column
    numbers = numbers.astype(np.int64)
    if name == "t":
        return pd.Index(numbers, name=column.name)
    year, part = pd.Index(numbers // 100), pd.Index(numbers % 100, name=column.name)
    if least >= 1800_01_01 and most <= 2200_12_31 and 1 <= part.min() <= part.max() <= 31:
        return from_year_month_day(year // 100, year % 100, part, where)
    if least >= 1800_01_01_00 and (times := _unpacked(numbers)) is not None:
        return times
    if least >= 1800_01_01_00 and "hour" in name:
        raise InputError(
            f"The column {show(column.name)} has a number that is no date with an hour from 00 to "
            "23. Correct it; 2024-01-31 15:00 is always understood."
        )
    if least >= 1800_01 and most <= 2200_53 and 1 <= part.min() <= part.max() <= 53:
        return from_year_and_part(year, part, where, weeks, gaps, written_as_date=True)
    return pd.Index(numbers, name=column.name)

"""The days that one of a user's holidays covers: a date, a period, an interval, or a span."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rrc_models.support import InputError, show, show_some
from rrc_models.timeline.dates import as_labels, looks_like_date, written_units

_LONGEST = 36_525  # days in one span
_DAY = np.timedelta64(1, "D")


def is_date(cell: object) -> bool:
    """Whether a value is a date, a period, or an interval of dates."""
    return looks_like_date(cell.left if isinstance(cell, pd.Interval) else cell)


def _of_interval(cell: Any) -> tuple[datetime.date, datetime.date]:
    if cell.closed == "right" and cell.left == cell.left.normalize():
        raise InputError(
            f"The holiday from {show(cell.left)} to {show(cell.right)} is an interval that leaves "
            "out its start, as pandas' do by default. Say which days it has, with closed='both' "
            "or closed='left'."
        )
    skipped = not cell.closed_left and cell.left == cell.left.normalize()
    short = not cell.closed_right and cell.right == cell.right.normalize()
    day = datetime.timedelta(1)
    return cell.left.date() + skipped * day, cell.right.date() - short * day


def _of_texts(texts: list[str]) -> list[tuple[datetime.date, datetime.date]]:
    """They are read together, since one date may show whether all have the day first."""
    try:
        days = [datetime.date.fromisoformat(x if x[4::3] == "--" else "") for x in texts]
        return list(zip(days, days, strict=True))
    except ValueError:
        labels = as_labels(pd.Index(texts), None, gaps="ignore")
    if not isinstance(labels, pd.DatetimeIndex):
        raise InputError(f"Holidays need dates such as 2024-12-25, not {show_some(texts)}.")
    return [
        (x.date(), (x if unit == "D" else x.tz_localize(None).to_period(unit).end_time).date())
        for x, unit in zip(labels, written_units(texts, labels), strict=True)
    ]


def bounds(cells: Sequence[Any]) -> Any:
    """Return (2, cell): the first and the last day of each."""
    wrong = [x for x in cells if not is_date(x) or x is pd.NaT or x != x]
    if wrong:
        raise InputError(f"Holidays need dates such as 2024-12-25, not {show_some(wrong)}.")
    texts = iter(_of_texts([x.strip() for x in cells if isinstance(x, str)]))

    def of(cell: Any) -> tuple[datetime.date, datetime.date]:
        if isinstance(cell, str):
            return next(texts)
        if isinstance(cell, pd.Interval):
            return _of_interval(cell)
        if isinstance(cell, pd.Period):
            return cell.start_time.date(), cell.end_time.date()
        return (pd.Timestamp(cell).date(),) * 2

    return np.array([of(cell) for cell in cells], "datetime64[D]").reshape(-1, 2).T


def covered(
    name: str, first: Any, last: Any, lower: int = 0, upper: int = 0
) -> list[tuple[str, str]]:
    """Return the names and ISO dates of a span and of the days in the windows around it.

    The span's days share its name. The day after is "name +1", so that it has a factor of its own.
    """
    if not 0 <= (last - first) // _DAY <= _LONGEST:
        raise InputError(
            f"The holiday {name!r} runs from {first} to {last}. Its end must follow its start, "
            "within 100 years."
        )
    pairs = [(name, str(day)) for day in np.arange(first, last + _DAY)]
    offsets = [*range(lower, 0), *range(1, upper + 1)]
    return pairs + [(f"{name} {k:+d}", str((first if k < 0 else last) + k * _DAY)) for k in offsets]

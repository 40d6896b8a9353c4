"""Where times stand on the local clock and in the calendar, for seasons and holidays."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rrc_models.support import Floats

YEAR = 365.25
MONTH = YEAR / 12
_MONDAY = pd.Timestamp("1970-01-05")
_SAMPLE = 11  # The first times set the step, so that later ones never change it.


class Clock(NamedTuple):
    """The times of an index. Without dates, only `position` is known."""

    position: Floats  # in steps; with dates, from a Monday's midnight or from a January
    dates: pd.DatetimeIndex | None = None  # on the local clock
    step: float = np.nan  # the mean step, in days

    def spans(self, period: float, days: float) -> bool:
        """Whether `period` steps are that many days, as 52 weeks are a year."""
        return bool(abs(period * self.step / days - 1) < 0.02)

    @property
    def months(self) -> int:
        """The months in a step, or 0 if steps are not whole months."""
        return round(self.step / MONTH) if self.step % MONTH == 0 else 0


def clock_of(time: pd.Index) -> Clock:
    """Return the clock of rising time labels."""
    rows = np.arange(len(time), dtype=float)
    if isinstance(time, pd.PeriodIndex):
        time = time.to_timestamp()
    if not isinstance(time, pd.DatetimeIndex) or len(time) < 2:
        return Clock(rows)
    dates, day = time.tz_localize(None), pd.Timedelta(days=1)
    days = ((dates.as_unit("us") - _MONDAY.as_unit("us")) / day).to_numpy()
    gaps = np.diff(days[:_SAMPLE])
    step = float(np.median(gaps))
    if step < 1:  # The local clock may jump among the first times.
        head = time[:_SAMPLE]
        step = float(np.median((head[1:] - head[:-1]) / day))
    months = round(step / MONTH)
    if months and abs(step / months - MONTH) < 2.5 and not (gaps == 28 * months).all():
        position = (dates.year * 12 + dates.month - 1).to_numpy() // months
        return Clock(position.astype(float), dates, months * MONTH)
    if 13 <= step <= 17 and np.ptp(gaps) > 0 and dates[:_SAMPLE].day.nunique() < 6:
        return Clock(rows, dates, MONTH / 2)
    return Clock(np.floor(days / step + 1e-4), dates, step)

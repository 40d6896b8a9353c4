"""What each recent count will become, once its late reports are in."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.forecasting.forecast import QUANTILES
from rrc_models.laws.floored import FLOOR, FlooredLaws
from rrc_models.laws.mixture import COMPONENTS
from rrc_models.nowcasting.doubts import statuses
from rrc_models.nowcasting.replay import replay
from rrc_models.nowcasting.rows import Layout, read_rows
from rrc_models.nowcasting.settings import SETTINGS
from rrc_models.nowcasting.spread import laws_after
from rrc_models.nowcasting.triangle import Changes, Triangle, triangle_of
from rrc_models.results.building import build
from rrc_models.results.rolling_sums import rolling_sums
from rrc_models.support import Arrays, Floats, InputError, limits, probabilities, show, whole_number

_HISTORY = 104  # as in a forecast


def _checked_delay(max_delay: int | None, window: int, changes: Changes, time: pd.Index) -> int:
    """Return the longest delay, which the reports must have shown at least once."""
    first = int(changes.reports.min())
    steps = len(time) - first
    if max_delay is None:
        seen = changes.where(changes.times >= first)
        max_delay = seen.settling_delay(len(time), max(min(steps // 2, steps - window), 1))
    max_delay = whole_number("max_delay", max_delay, 1, limits.MAX_LAG)
    if steps < max_delay + window:
        most = steps - window
        remedy = f"Lower max_delay to {most} or less" if most > 0 else "Wait for more reports"
        raise InputError(
            f"The reports span {steps} steps, from {show(time[first])} to {show(time[-1])}: too "
            f"few to show what comes within max_delay={max_delay}, which with window={window} "
            f"needs {max_delay + window}. {remedy}, or give earlier ones."
        )
    return max_delay


def _triangle(changes: Changes, labels: Labels, delays: int) -> Triangle:
    """The times before a series' first report teach nothing: their early reports may have been
    cut off, or lumped into that one."""
    count = 1 if labels.series is None else len(labels.series)
    triangle = triangle_of(changes, labels.time, count, delays)
    times = np.arange(len(labels.time))[-triangle.by_delay.shape[1] :]
    triangle.by_delay[times < changes.first_reports()[:, None]] = np.nan
    return triangle


def _variables(laws: FlooredLaws, levels: Floats, count: int) -> Arrays:
    mean, variance = laws.moments()
    flat = {"cond_mean": mean, "cond_variance": variance}
    flat |= {"quantiles": laws.quantiles(levels).astype(np.int64), FLOOR: laws.floor}
    flat |= dict(zip(COMPONENTS, (laws.weight, laws.mean, laws.variance), strict=True))
    return {name: x.reshape(count, len(x) // count, *x.shape[1:]) for name, x in flat.items()}


def nowcast(
    rows: Any,
    *,
    time: Hashable = "date",
    reported: Hashable = "reported",
    series: Hashable | Sequence[Hashable] = None,
    column: Hashable | Literal[False] = None,
    now: Any = None,
    max_delay: int | None = None,
    window: int = 1,
    quantiles: Sequence[float] | float = QUANTILES,
    every: str | float | None = None,
    dayfirst: bool | None = None,
    weeks: str = "iso",
) -> xr.Dataset:
    """Estimate what each recent count will become, once its late reports are in.

    The delays are learnt from the reports. They may drift and depend on the weekday, and small
    series borrow them from the others. A forecast of each count is weighed against what is in so
    far, and the spread is that of the errors which the same method made at earlier dates.

    Parameters
    ----------
    rows
        A table of pandas, Polars or Arrow. A row is one case, or what was added to a count, which
        may be negative. Where there is no row, nothing was added.
    time, reported
        The columns with the date of the event and the date of its report, or with whole numbers.
    series
        The column or columns that tell series apart. Without them all rows are one series.
    column
        The column with what was added. Without it, or with False, each row is one case.
    now
        Only rows reported until then are used; by default all.
    max_delay
        The number of steps after which a count is taken as complete. By default it is the delay
        within which 99% of the changes came, but at most half the steps that the reports span.
    window
        Nowcast the sum of so many steps that ends at each time, as it will stand `max_delay` steps
        after that time.
    quantiles
        Levels strictly between 0 and 1.
    every
        The step by which to count the events, as in `count_events`. By default that of their times.
    dayfirst, weeks
        As in `as_counts`.

    Returns
    -------
    xarray.Dataset
        For the last `max_delay + 1` times, `reported` so far and the variables of a forecast:
        `cond_mean`, `cond_variance`, whole-number `quantiles` and the law. `history` has what is
        reported for the times before, and `status` is "ok" or names a doubt. `score`, `exceedance`,
        `plot_forecast`, `to_long` and `save` take it.

    Examples
    --------
    >>> import pandas as pd
    >>> import rrc_models as rrc
    >>> cases = [(day, day + delay) for day in range(60) for delay in [0] * 6 + [1] * 3 + [2]]
    >>> now = rrc.nowcast(pd.DataFrame(cases, columns=["date", "reported"]), now=59)
    >>> now.reported.values, now.cond_mean.values.round()
    (array([10.,  9.,  6.]), array([10., 10., 10.]))
    """
    levels = probabilities("quantile", quantiles)
    window = whole_number("window", window, 1, limits.MAX_LAG)
    layout = Layout(time, reported, series, column, every, dayfirst, weeks)
    changes, labels = read_rows(rows, layout, now)
    max_delay = _checked_delay(max_delay, window, changes, labels.time)
    triangle = _triangle(changes, labels, max_delay + window - 1)
    found = replay(triangle.since(changes.reports.min()), max_delay, window, SETTINGS)

    recent, before = slice(-max_delay - 1, None), slice(-max_delay - 1 - _HISTORY, -max_delay - 1)
    sums = rolling_sums(triangle.latest, window)
    arrays = {"reported": sums[:, recent]}
    arrays |= _variables(laws_after(found, SETTINGS), levels, len(sums))
    arrays |= {
        "history": sums[:, before],
        "status": statuses(changes, triangle, found, labels, window),
    }
    indexes = {"quantile": pd.Index(levels), "history_time": labels.time[before].rename(None)}
    result = build(arrays, labels.at(labels.time[recent]), indexes, law="matched")
    return result.assign_attrs(max_delay=max_delay, window=window)

"""Which steps each total over time adds up."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rrc_models.counts.summing import period_edges, period_offset, period_rule, week_attrs
from rrc_models.support import Floats, InputError, Ints, Mask, option, whole_number
from rrc_models.support.limits import MAX_HORIZON
from rrc_models.timeline.coverage import as_instants, partial_periods
from rrc_models.timeline.grid import is_dated
from rrc_models.timeline.stepping import extend


class Periods(NamedTuple):
    """Periods along a time axis. One that the axis covers only in part is not `whole`."""

    time: pd.Index
    start: Ints  # as positions on the axis
    stop: Ints
    whole: Mask
    attrs: dict[str, str]

    def take(self, which: Any) -> "Periods":
        own = self.time[which], self.start[which], self.stop[which], self.whole[which]
        return Periods(*own, self.attrs)


def _edges(moments: pd.Index, rule: Any, origin: int) -> pd.Index:
    """A period of several days, weeks or months begins with the one that holds the `origin`."""
    offset = period_offset(rule, "every")
    if offset.n == 1 or (isinstance(offset, pd.offsets.Tick) and offset.name != "D"):
        return period_edges(moments[0], moments[-1], offset, 1, "every")
    edges = period_edges(moments[0] - offset, moments[-1] + offset, offset.base, 1, "every")
    edges = edges[(edges.searchsorted(moments[origin], "right") - 1) % offset.n :: offset.n]
    first, last = edges.searchsorted(moments[[0, -1]], "right")
    return edges[first - 1 : last + 1]


def periods_along(time: pd.Index, every: Any, origin: int, weeks: str) -> Periods:
    """Return a calendar's periods, or blocks of `every` steps of which one starts at `origin`."""
    n = len(time)
    if isinstance(every, numbers.Real):
        size = whole_number("every", every, 1, MAX_HORIZON)
        start = np.arange(origin % size, n, size)
        stop = np.minimum(start + size, n)
        return Periods(time[start], start, stop, stop - start == size, {})
    if not is_dated(time):
        raise InputError(f"{option('every', every)} needs dates. Give a number of steps instead.")
    longer = time.append(extend(time, 1))  # The next step shows whether the last period is over.
    moments = as_instants(longer)
    edges = _edges(moments, period_rule(every, weeks), origin)
    partial = partial_periods(longer, edges, False, weeks)
    bounds = moments.searchsorted(edges)
    whole = bounds[1:] <= n
    whole[0] &= 0 not in partial
    start, stop = np.minimum(bounds[:-1], n), np.minimum(bounds[1:], n)
    return Periods(edges[:-1], start, stop, whole, week_attrs(every, weeks)).take(start < stop)


def summed_over(values: Floats, start: Ints, stop: Ints) -> Floats:
    """Return the sums over stretches of the last axis. NaN makes its sum NaN."""
    if not len(start):
        return values[..., :0]
    padded = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
    return np.add.reduceat(padded, np.stack([start, stop], axis=1).ravel(), axis=-1)[..., ::2]

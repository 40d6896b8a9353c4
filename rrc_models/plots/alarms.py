"""Monitored counts with their baseline, their limit and their alarms."""

from typing import Any

import numpy as np
import xarray as xr

from rrc_models.plots import canvas
from rrc_models.plots.canvas import colour, ink
from rrc_models.results.variables import require
from rrc_models.support import InputError


def _alarmed_first(watch: xr.Dataset) -> xr.Dataset:
    """Order the series by their latest alarm, and then by their number of alarms."""
    alarm = watch["alarm"].transpose("series", "time").to_numpy()
    latest = (alarm * np.arange(1, alarm.shape[1] + 1)).max(axis=1)
    return watch.isel(series=np.lexsort((-alarm.sum(axis=1), -latest)))


def plot_alarms(watch: xr.Dataset, ax: Any = None, *, most: int = 12) -> Any:
    """Plot the counts that `monitor` judged, with the expected counts, the limits and the alarms.

    Parameters
    ----------
    watch
        A result of `monitor`.
    ax
        The axes; by default those of a new figure.
    most
        A panel is drawn as a grid of at most so many series, those with the latest alarms first.
        Its axes are returned as an array.
    """
    require(watch, "a result of monitor", "observed", "expected", "limit", "alarm")
    if not watch.sizes.get("time"):
        raise InputError("plot_alarms needs some times. Select them with a slice or a list.")
    if watch.sizes.get("series", 1) > 1:
        return canvas.grid(_alarmed_first(watch), ax, most, plot_alarms)
    watch, ax = canvas.one_series(watch), canvas.single_axes(ax, (9, 3.6))
    counts, alarm = watch["observed"], watch["alarm"].to_numpy()
    if watch.sizes.get("history_time"):
        counts = xr.concat([watch["history"].rename(history_time="time"), counts], "time")
    times = canvas.time_axis(
        ax, counts.get_index("time"), watch["time"].attrs.get("gaps") == "ignore"
    )
    judged = times[-len(alarm) :]

    (seen,) = ax.plot(times, counts, ".-", color=ink(), linewidth=0.6, markersize=3)
    alone = "_" if len(alarm) == 1 else ""  # One point makes no line.
    (mean,) = ax.plot(judged, watch["expected"], color=colour(0), marker=alone)
    style = canvas.line_style(1) | {"drawstyle": "steps-mid", "marker": alone, "linewidth": 1.1}
    (limit,) = ax.plot(judged, watch["limit"], **style)
    (marks,) = ax.plot(judged[alarm], watch["observed"][alarm], "^", color=colour(1), zorder=3)
    canvas.count_axis(ax, canvas.name_of(watch))
    canvas.legend(ax, [(seen, "observed"), (mean, "expected"), (limit, "limit"), (marks, "alarm")])
    return ax

"""What a nowcast adds to the picture of a forecast: the counts that are reported so far."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from rrc_models.plots import canvas
from rrc_models.support import InputError

Entries = list[tuple[Any, str]]


def check_history(result: xr.Dataset, history: Any) -> None:
    """A nowcast has its own history, which ends where it begins and is summed as it is."""
    if "max_delay" in result.attrs and history is not None:
        raise InputError("A nowcast is drawn with its own reported counts. Leave history= out.")


def with_reported(ax: Axes, x: Any, result: xr.Dataset, entries: Entries) -> Entries:
    """Draw a nowcast's incomplete counts, and return the legend's entries in its words."""
    if "max_delay" not in result.attrs:
        return entries
    style: dict[str, Any] = {"color": canvas.colour(1), "linewidth": 0.8, "markersize": 3}
    (line,) = ax.plot(x, result["reported"], ".--", **style)
    words = {"observed": "complete", "forecast mean": "nowcast mean"}
    renamed = [(handle, words.get(label, label)) for handle, label in entries]
    first = int(entries[0][1] == "observed")
    if result.attrs["window"] > 1:
        ax.set_ylabel(f"{ax.get_ylabel()}, sum of {result.attrs['window']} steps")
    return [*renamed[:first], (line, "reported so far"), *renamed[first:]]

"""The parts of a structural model's mean, one above the other."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rrc_models.analysis.components import components
from rrc_models.forecasting.forecast import forecast
from rrc_models.plots import canvas
from rrc_models.plots.canvas import colour, ink
from rrc_models.results.variables import FOUND_CYCLE, RUNNING_TOTAL, require

_CYCLES = 30  # A season that repeats more often than this shows only its last cycles.
_IF_FOUND = (FOUND_CYCLE, RUNNING_TOTAL)  # drawn only where they differ from 1 by some percent


def _differs(factor: Any) -> bool:
    return bool((np.abs(factor - 1) > 0.05).any())


def _holidays(ax: Axes, x: Any, parts: xr.Dataset, names: list[str]) -> None:
    entries = []
    for i, name in enumerate(names):
        factor = parts[name].to_numpy()
        days = np.flatnonzero(np.abs(factor - 1) > 0.01)
        if len(days):
            ax.vlines(x[days], 1, factor[days], color=colour(i), linewidth=0.8)
            (dots,) = ax.plot(
                x[days], factor[days], linestyle="", markersize=4, **canvas.marker_style(i)
            )
            entries.append((dots, canvas.literal(name.removeprefix("holiday_"), 34)))
    if entries:
        canvas.legend(ax, entries, side=True)


def plot_components(result: xr.Dataset, ax: Any = None, *, horizon: int | None = None) -> Any:
    """Plot the level with the counts, and under it each factor. The times ahead are shaded.

    Parameters
    ----------
    result
        What `components` takes or returns, for one series.
    ax
        Axes for the level, for each other part, and for all holidays together. By default those of
        a new figure.
    horizon
        If given, a fit is forecast so many steps first.

    Returns
    -------
    numpy.ndarray
        The matplotlib axes.
    """
    parts = canvas.one_series(require(result, "a fit or a forecast"))
    if horizon is not None and "estimate" in parts:
        parts = forecast(parts, horizon)
    parts = parts if "level" in parts else components(parts)
    names = [str(name) for name in parts if name not in ("cond_mean", "observed")]
    names = [x for x in names if x not in _IF_FOUND or _differs(parts[x].to_numpy())]
    holidays = [name for name in names if name.startswith("holiday_")]
    rows = [name for name in names if name not in holidays] + ["holidays"] * bool(holidays)
    layout = [chr(0x100 + i) for i in range(len(rows))]
    heights = [2.0 if name in ("level", "holidays") else 1.2 for name in rows]
    axes = canvas.panels(ax, layout, (9, 0.6 + sum(heights)), height_ratios=heights)
    for one, name in zip(axes, rows, strict=True):
        shown = parts
        if name.startswith("season_") and parts.sizes["time"] > _CYCLES * (
            period := float(name[7:])
        ):
            steps = max(round(8 * period), parts.attrs.get("steps", 0))
            shown = parts.isel(time=slice(-steps, None))
        x = canvas.times_of(one, shown)
        if name == "holidays":
            _holidays(one, x, parts, holidays)
        else:
            one.plot(x, shown[name], color=colour(0), linewidth=1.1, zorder=3)
        if name == "level" and "exposure" not in parts:
            one.plot(x, parts["observed"], ".", color=ink(), markersize=2.5, alpha=0.5)
        elif name not in ("level", "exposure"):
            one.axhline(1, color=ink(), linewidth=0.5)
            one.set_ylim(min(one.get_ylim()[0], 0.98), max(one.get_ylim()[1], 1.02))
        if steps := parts.attrs.get("steps", 0):
            one.axvspan(x[max(len(x) - steps - 1, 0)], x[-1], color=ink(), alpha=0.07, linewidth=0)
        if len(x) > 1:
            one.set_xlim(x[0], x[-1])
        label = canvas.literal(name.replace("_", " ", 1), 16)
        one.set(ylabel=f"level of {canvas.name_of(parts)}" if name == "level" else label, xlabel="")
    return axes

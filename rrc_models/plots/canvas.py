"""What all plots share: axes, colours, literal text and the time axis."""

import textwrap
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from rrc_models.counts.ranges import ENDS
from rrc_models.support import InputError, whole_number

# Okabe and Ito's colours, which colour-blind readers can tell apart, without their yellow.
_SAFE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (3, 3)))
_MARKERS = "osD^vP*X"


def colour(i: int) -> Any:
    """Return the active style's colour, or a safe one if the style is matplotlib's default."""
    cycle = mpl.rcParams["axes.prop_cycle"]
    own = cycle.by_key().get("color") if cycle != mpl.rcParamsDefault["axes.prop_cycle"] else None
    return (own or _SAFE)[i % len(own or _SAFE)]


def ink() -> Any:
    """Return the colour of text, which also draws the data."""
    return mpl.rcParams["text.color"]


def line_style(i: int) -> dict[str, Any]:
    """Lines differ in dashes too, so that they show in grey and where they coincide."""
    return {"color": colour(i), "linestyle": _DASHES[i % len(_DASHES)]}


def marker_style(i: int) -> dict[str, Any]:
    return {"color": colour(i), "marker": _MARKERS[i % len(_MARKERS)]}


def literal(text: object, width: int = 40) -> str:
    """Return a user's text so that matplotlib draws it as typed, in lines of some width."""
    plain = "\n".join(textwrap.wrap(str(text), width)) if len(str(text)) > width else str(text)
    if mpl.rcParams["text.usetex"]:
        return "".join(f"\\symbol{{{ord(c)}}}" if c in "\\{}$&#^_%~" else c for c in plain)
    return plain.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else plain


def panels(ax: Any, layout: list[str], size: tuple[float, float], **options: Any) -> Any:
    """Return the user's axes, or those of a new figure, in the alphabetical order of `layout`."""
    names = sorted(set("".join(layout)) - {"."})
    if ax is None:
        rows: Any = [list(row) for row in layout]
        found = plt.figure(figsize=size, layout="constrained").subplot_mosaic(rows, **options)
        ax = [found[name] for name in names]
    axes = np.array(ax, dtype=object).ravel()
    if len(axes) != len(names) or not all(isinstance(one, Axes) for one in axes):
        raise InputError(f"This plot needs {len(names)} matplotlib axes as ax=, or none.")
    return axes


def single_axes(ax: Any, size: tuple[float, float]) -> Axes:
    found: Axes = panels(ax, ["a"], size)[0]
    return found


def legend(ax: Any, entries: list[tuple[Any, str]], side: bool = False) -> None:
    """Put a legend above or beside the axes, or below a figure, where it hides no data."""
    handles, labels = zip(*entries, strict=True)
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(labels)}
    if side:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    if not isinstance(ax, Axes):
        place = {"loc": "outside lower center", "ncols": min(len(labels), 6)}
    # Labels are set afterwards, because a legend drops those that start with an underscore.
    box = ax.legend(
        handles, ["."] * len(labels), frameon=False, fontsize="small", borderaxespad=0.1, **place
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def one_series(data: Any) -> Any:
    """Return a result of one series, computed."""
    if "series" in data.dims:
        if data.sizes["series"] != 1:
            first = data.get_index("series")[:1].tolist()[0]
            raise InputError(f"A plot shows one series. Select it, as in .sel(series={first!r}).")
        data = data.isel(series=0)
    return data.compute()


def grid(result: xr.Dataset, ax: Any, most: int, draw: Callable[[xr.Dataset, Axes], Any]) -> Any:
    """Draw a panel's first series side by side, under one legend, and say what is left out."""
    count = result.sizes["series"]
    shown = min(count, whole_number("most", most, 1, 400) if ax is None else np.size(ax))
    if isinstance(ax, Axes):
        one_series(result)
    columns = 1 + (shown > 1) + (shown > 4) + (shown > 12)
    cells = "".join(chr(0x100 + i) for i in range(shown))
    layout = [cells[i : i + columns].ljust(columns, ".") for i in range(0, shown, columns)]
    own, size = ax is None, (max(3.9 * columns, 7.8), 0.6 + 2.3 * len(layout))
    axes = panels(ax if own else np.ravel(ax)[:shown], layout, size)
    result = result.isel(series=slice(shown)).compute()
    for i, one in enumerate(axes):
        draw(result.isel(series=i), one)
        one.set_title(name_of(result.isel(series=i)), fontsize="medium", loc="left")
        one.set(xlabel="", ylabel="")
        one.tick_params(labelsize="small")
        key = one.get_legend()
        entries = [(x, y.get_text()) for x, y in zip(key.legend_handles, key.texts, strict=True)]
        key.remove()
    legend(axes[0].figure if own else axes[0], entries)
    if shown < count:
        note = f"The first {shown} of {count:,} series; {count - shown:,} are left out."
        axes[0].figure.suptitle(note, fontsize="medium")
    return axes


def name_of(data: xr.Dataset | xr.DataArray) -> str:
    """Return what the counts are called, ready to draw."""
    if "series" in data.coords and data["series"].ndim == 0:
        return literal(data["series"].item())
    own = data.name if isinstance(data, xr.DataArray) else data.attrs.get("name")
    return literal("count" if own is None else own)


def time_axis(ax: Axes, time: pd.Index, gaps_ignored: bool = False) -> Any:
    """Label the x axis with the times, and return the x value of each."""
    ax.set_xlabel("time")
    shown = time.to_timestamp() if isinstance(time, pd.PeriodIndex) else time
    if isinstance(shown, pd.DatetimeIndex) and not gaps_ignored:
        locator: Any = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        formatter: Any = dates.ConciseDateFormatter(locator)
        # By default days are bare numbers, under the month of the last one.
        formatter.formats[2] = formatter.zero_formats[2] = "%d %b"
        formatter.offset_formats[2] = "%Y"
        ax.xaxis.set_major_formatter(formatter)
        return shown.tz_localize(None).to_numpy()
    if shown.dtype.kind in "iuf":
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=shown.dtype.kind != "f"))
        return shown.to_numpy()

    def label(position: float, _: object) -> str:
        inside = 0 <= position < len(time) and position % 1 == 0
        return literal(str(time[int(position)]).removesuffix(":00"), 10) if inside else ""

    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(label))
    return np.arange(len(time))


def times_of(ax: Axes, data: xr.Dataset | xr.DataArray) -> Any:
    """`time_axis` for the times of a result."""
    return time_axis(ax, data.get_index("time"), data["time"].attrs.get("gaps") == "ignore")


def count_axis(ax: Axes, label: str) -> None:
    ax.set_ylabel(label)
    if 0 <= ax.dataLim.y0 <= ax.dataLim.y1 < 1:  # Or a mean of 0.001 would fill the picture.
        ax.set_ylim(-0.05, 1.05)
    ax.yaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def correlogram(ax: Axes, values: Any, n: int, label: str) -> None:
    """Draw correlations at lags 1, 2, ..., over the 95% band of white noise."""
    lags, reach = np.arange(1, len(values) + 1), 1.96 / np.sqrt(max(n, 1))
    ax.axhspan(-reach, reach, color=ink(), alpha=0.1, linewidth=0)
    ax.axhline(0, color=ink(), linewidth=0.6)
    ax.vlines(lags, 0, values, color=colour(0))
    ax.plot(lags, values, "o", color=colour(0), markersize=3)
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="lag", ylabel=label)


def draw_ranges(ax: Axes, x: Any, counts: Any) -> list[tuple[Any, str]]:
    """Mark the counts that are only a range, and return the legend's entries for them."""
    if ENDS[0] not in (counts.variables if isinstance(counts, xr.Dataset) else counts.coords):
        return []
    low, high = (counts[name].to_numpy() for name in ENDS)
    x, entries, size = np.asarray(x), list[tuple[Any, str]](), 4 if len(low) < 150 else 2.5
    if (at := np.isinf(high)).any():
        (marks,) = ax.plot(x[at], low[at], "^", color=colour(1), markersize=size, zorder=3)
        entries.append((marks, "at least"))
    if (at := np.isfinite(high)).any():
        bars = ax.vlines(x[at], low[at], high[at], color=colour(1), linewidth=size / 4, alpha=0.5)
        entries.append((bars, "within this range"))
    return entries

"""Counts over time: alone, with a fit, and with a forecast."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from rrc_models.analysis.diagnostics import autocorrelation
from rrc_models.counts.conversion import as_counts, to_panel
from rrc_models.counts.matching import in_order_of, ranges_in_order_of
from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import as_variables, ranges_in
from rrc_models.forecasting.ensemble_weights import blend
from rrc_models.forecasting.forecast import forecast
from rrc_models.forecasting.predictive_laws import laws_of
from rrc_models.models.registry import is_coupled
from rrc_models.plots import canvas
from rrc_models.plots.canvas import colour, ink
from rrc_models.plots.reported import check_history, with_reported
from rrc_models.results.stacking import is_comparison, working_models
from rrc_models.results.variables import is_state, require
from rrc_models.support import Floats, InputError, limits, probabilities, whole_number
from rrc_models.timeline.matching import comparable
from rrc_models.timeline.stepping import extend


def _partial(acf: Floats) -> Floats:
    """Return the partial autocorrelations, by the Durbin-Levinson recursion."""
    out, phi = np.empty(len(acf)), np.empty(0)
    for k in range(len(acf)):
        out[k] = (acf[k] - phi @ acf[:k][::-1]) / max(1 - phi @ acf[:k], 1e-12)
        phi = np.append(phi - out[k] * phi[::-1], out[k])
    return out


def _counts(data: Any) -> xr.DataArray:
    counts = as_counts(data, signed=True)
    if isinstance(data, xr.Dataset):
        counts.name = data.attrs.get("name")
    found: xr.DataArray = canvas.one_series(counts)
    return found


def _first_model(data: Any) -> Any:
    has_models = isinstance(data, xr.Dataset) and "model" in data.dims
    return data.isel(model=0) if has_models else data


def plot_series(counts: Any, ax: Any = None, *, lags: int | None = None) -> Any:
    """Plot a series with its ACF and PACF.

    Parameters
    ----------
    counts
        Anything that `as_counts` takes, or a result with `observed`.
    ax
        Three axes; by default those of a new figure. One axes gets the series alone.
    lags
        The last lag; by default 30.

    Returns
    -------
    numpy.ndarray
        The matplotlib axes.
    """
    series = _counts(_first_model(counts))
    axes = canvas.panels(ax, ["a"] if isinstance(ax, Axes) else ["aa", "bc"], (9, 5.2))
    y = series.to_numpy()
    axes[0].plot(canvas.times_of(axes[0], series), y, color=colour(0), linewidth=0.8)
    if ranges := canvas.draw_ranges(axes[0], canvas.times_of(axes[0], series), series):
        canvas.legend(axes[0], ranges)
    canvas.count_axis(axes[0], canvas.name_of(series))
    if len(axes) > 1:
        lags = min(30, max(len(y) // 2, 1)) if lags is None else lags
        acf = autocorrelation(y[None], whole_number("lags", lags, 1, limits.MAX_LAG))[0]
        canvas.correlogram(axes[1], acf, int(series.count()), "autocorrelation")
        canvas.correlogram(axes[2], _partial(acf), int(series.count()), "partial autocorrelation")
    return axes


def plot_fit(result: xr.Dataset, ax: Any = None, *, level: float = 0.9, most: int = 12) -> Any:
    """Plot the counts with their one-step means and a central interval.

    Parameters
    ----------
    result
        A fit, an ensemble or a prediction. A comparison shows each model's mean, and no interval.
        To look closer, select times first: `fit.sel(time=slice("2000", None))`.
    ax
        The axes; by default those of a new figure.
    level
        The interval's probability.
    most
        A panel is drawn as a grid of at most so many series, and its axes are returned as an array.
    """
    require(result, "a fit or a prediction", "observed", "cond_mean")
    if result.sizes.get("series", 1) > 1:
        return canvas.grid(result, ax, most, functools.partial(plot_fit, level=level))
    result = canvas.one_series(result)
    level = float(probabilities("level", level)[0])
    result, ax = blend(result), canvas.single_axes(ax, (9, 3.6))
    x, y = canvas.times_of(ax, result), _first_model(result)["observed"].to_numpy()
    (dots,) = ax.plot(x, y, ".", color=ink(), markersize=5 if len(y) < 150 else 2.5, zorder=3)
    entries: list[tuple[Any, str]] = [
        (dots, "observed"),
        *canvas.draw_ranges(ax, x, _first_model(result)),
    ]
    if is_comparison(result):
        for i, (name, fit) in enumerate(working_models(result).items()):
            (line,) = ax.plot(x, fit["cond_mean"], linewidth=1.1, **canvas.line_style(i))
            entries.append((line, canvas.literal(name, 28)))
    else:
        laws = laws_of(result)
        low, high = laws.quantile((1 - level) / 2), laws.quantile((1 + level) / 2)
        band = ax.fill_between(x, low, high, step="mid", color=colour(0), alpha=0.22, linewidth=0)
        (line,) = ax.plot(x, result["cond_mean"], color=colour(0), linewidth=1.1)
        entries += [(line, "one-step mean"), (band, canvas.literal(f"{100 * level:g}% interval"))]
    canvas.count_axis(ax, canvas.name_of(result))
    canvas.legend(ax, entries, side=is_comparison(result))
    return ax


def _fan(ax: Axes, x: Any, quantiles: xr.DataArray) -> list[tuple[Any, str]]:
    """Draw a band between each pair of quantiles, from the outermost in. x has the steps' edges."""
    quantiles = quantiles.sortby("quantile").transpose("quantile", "time")
    levels, values, entries = quantiles["quantile"].to_numpy(), quantiles.to_numpy(), []
    values, pairs = np.hstack([values, values[:, -1:]]), len(levels) // 2
    for i in range(pairs):
        depth = 0.2 + 0.3 * i / max(pairs - 1, 1)
        shade = np.dot([depth, 1 - depth], [to_rgb(colour(0)), to_rgb(ax.get_facecolor())])
        band = ax.fill_between(
            x, values[i], values[-1 - i], step="post", color=tuple(shade), linewidth=1
        )
        entries.append((band, canvas.literal(f"{100 * levels[i]:g}% to {100 * levels[-1 - i]:g}%")))
    return entries if pairs < 4 else [entries[0], entries[pairs // 2], entries[-1]]


def _forecast_grid(
    result: xr.Dataset, history: Any, ax: Any, horizon: int, last: int | None, most: int
) -> Any:
    if "estimate" in result and is_coupled(result):  # Its series cannot go on alone.
        result, history = forecast(result, horizon), result if history is None else history
    if history is not None:
        history = to_panel(_first_model(history), signed=True, like=Labels.of(result)).array()

    def draw(one: xr.Dataset, own: Axes) -> None:
        shown = max(3 * (horizon if "estimate" in one else one.sizes["time"]), 26)
        plot_forecast(one, history, own, horizon=horizon, last=shown if last is None else last)

    return canvas.grid(result, ax, most, draw)


def plot_forecast(
    result: xr.Dataset,
    history: Any = None,
    ax: Any = None,
    *,
    horizon: int = 8,
    last: int | None = None,
    most: int = 12,
) -> Any:
    """Plot a fan of whole-number bands after the history.

    Parameters
    ----------
    result
        A forecast or a nowcast; or a fit or an ensemble, which is then forecast and is its own
        history.
    history
        The earlier counts, or the fit. By default the last counts that the forecast carries.
    ax
        The axes; by default those of a new figure.
    horizon
        The number of steps, if `result` is a fit.
    last
        How many earlier counts to show; by default six times the horizon, and at least 40.
    most
        As in `plot_fit`.
    """
    if isinstance(history, Axes):
        history, ax = None, history
    if isinstance(history, xr.Dataset) and "quantiles" in history:
        result, history = history, result
    fitted = isinstance(result, xr.Dataset) and is_state(result)
    require(result, "a forecast or a fit", "estimate" if fitted else "cond_mean")
    check_history(result, history)
    if is_comparison(result):
        raise InputError("plot_forecast shows one model. Select it with .sel(model=...).")
    if result.sizes.get("series", 1) > 1:
        return _forecast_grid(result, history, ax, horizon, last, most)
    result = canvas.one_series(result)
    if "estimate" in result:
        result, history = forecast(result, horizon), result if history is None else history
    require(result, "a forecast or a fit", "quantiles")
    future, h = result.get_index("time"), result.sizes["time"]
    last = max(6 * h, 40) if last is None else whole_number("last", last, 0, 10**9)
    past = xr.DataArray(np.empty(0), {"time": future[:0]})
    if history is not None:
        own = Labels.of(result)
        panel = to_panel(_first_model(history), signed=True, like=own)
        pair = comparable(future, panel.labels.time)
        if pair is None:
            raise InputError(
                "The history's times are not of the forecast's kind. Pass the fit itself."
            )
        future = pair[0]
        arguments = own, panel, "The earlier counts"
        ends = as_variables(ranges_in_order_of(*arguments))
        coords = {"time": pair[1].rename("time")} | {k: ("time", x[0]) for k, x in ends.items()}
        past = xr.DataArray(in_order_of(*arguments)[0], coords, "time")
    elif "history" in result:
        ends = as_variables(ranges_in(result, "history_"))
        past = result["history"].rename(history_time="time")
        past = past.assign_coords({name: ("time", x[0]) for name, x in ends.items()})
    past = past[max(len(past) - last, 0) : 0 if result.attrs.get("cumulative") else None]
    ax, time = canvas.single_axes(ax, (9, 3.6)), past.get_index("time").append(future)
    time = time if len(time) > 1 else time.append(extend(time, 1))
    x = canvas.time_axis(ax, time, result["time"].attrs.get("gaps") == "ignore")
    before, ahead, half = x[: len(past)], x[len(past) :][:h], (x[-1] - x[-2]) / 2
    entries = _fan(ax, np.append(ahead - half, ahead[-1] + half), result["quantiles"])
    (mean,) = ax.plot(ahead, result["cond_mean"], ".-", color=colour(0), markersize=4)
    entries.insert(0, (mean, "forecast mean"))
    if len(past):
        (line,) = ax.plot(before, past, ".-", color=ink(), linewidth=0.8, markersize=3)
        entries[:0] = [(line, "observed"), *canvas.draw_ranges(ax, before, past)]
    prefix = "running total of " if result.attrs.get("cumulative") else ""
    canvas.count_axis(ax, prefix + canvas.name_of(result))
    canvas.legend(ax, with_reported(ax, ahead, result, entries))
    return ax

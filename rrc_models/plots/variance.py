"""The fitted variance against the mean, over what the residuals say."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from rrc_models.analysis.diagnostics import in_sums
from rrc_models.models.registry import model_in
from rrc_models.plots import canvas
from rrc_models.plots.canvas import ink
from rrc_models.results.stacking import working_models
from rrc_models.results.variables import require
from rrc_models.spec.base import structure_of, variance_labels
from rrc_models.spec.variance_kernels import conditional_variance, rounding_variance
from rrc_models.support import Floats, InputError, whole_number

_MOST_SCALLOPS = 14


def _binned(mean: Floats, squares: Floats, bins: int) -> Floats:
    """Return each bin's average mean, average square, and the log of its 95% error factor."""
    rows, order = [], mean.argsort(kind="stable")
    first, *rest = np.array_split(order, bins)
    groups, near = [first], 0.03 * (np.log1p(10 * mean[order[[0, -1]]]) @ [-1, 1])
    for group in rest:  # Bins at almost the same mean, as after runs of zeros, become one.
        if np.log1p(10 * mean[group].mean()) - np.log1p(10 * mean[groups[-1]].mean()) <= near:
            group = np.append(groups.pop(), group)
        groups.append(group)
    for group in groups:
        average = squares[group].mean()
        error = squares[group].std() / np.sqrt(max(len(group) - 1, 1))
        rows.append((mean[group].mean(), average, 1.96 * error / average if average else 0.0))
    return np.array(rows).T


def _variance_at(fit: xr.Dataset, grid: Floats, scalloped: bool) -> Floats:
    """Over a wide range of means, the scallops between whole numbers are averaged out."""
    spec = model_in(fit).spec
    own = {x: float(fit["estimate"].sel(parameter=x)) for x in variance_labels(spec)}
    pair = np.array([[own.get("tau", 0.5), own.get("sigma2", 0.0)]])
    reach = np.zeros_like(grid) if scalloped else np.clip(grid - 1, 0, 1)
    points = grid + np.linspace(-0.5, 0.5, 24, endpoint=False)[:, None] * reach + reach / 48
    variance = conditional_variance(structure_of(spec), points.reshape(1, -1), pair)
    return np.asarray(variance.reshape(points.shape).mean(axis=0))


def _plain_numbers(axis: Any, low: float, high: float) -> None:
    steps = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0)
    locator = ticker.LogLocator(subs=steps) if high > 8 * low else ticker.AutoLocator()
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.12g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def plot_mvs(
    result: xr.Dataset, ax: Axes | None = None, *, bins: int | None = None, log: bool | None = None
) -> Axes:
    """Plot each model's variance against the mean, over binned squared residuals.

    The times are sorted by fitted mean into bins. A point is a bin's average squared
    residual, with a 95% interval; a good structure passes through the points. Those above the
    Poisson line are overdispersed. The residuals are those of the best-ranked model.

    Parameters
    ----------
    result
        A fit, a comparison or an ensemble, of one series.
    ax
        The axes; by default those of a new figure.
    bins
        The number of bins; by default 4 to 14, by the length of the series.
    log
        Whether both axes are logarithmic; by default if the variances span a factor of 40,
        and for an ensemble.
    """
    result = canvas.one_series(require(result, "a fit or a comparison", "estimate", "spec"))
    fits = working_models(result) if "model" in result.dims else {"fitted": result}
    source = min(fits, key=lambda x: float(fits[x].get("rank", -fits[x].get("weight", 0))))
    used = in_sums(fits[source])[["cond_mean", "residual"]].dropna("time")
    mean, squares = used["cond_mean"].to_numpy(), used["residual"].to_numpy() ** 2
    if len(mean) < 2:
        raise InputError("There are too few residuals to plot.")
    bins = min(max(int(np.sqrt(len(mean)) / 2.2), 4), 14, len(mean)) if bins is None else bins
    x, y, factor = _binned(mean, squares, whole_number("bins", bins, 1, len(mean)))
    if log is None:
        log = bool(y.min() > 0 and x[0] > 0 and (y.max() > 40 * y.min() or "weight" in result))
    low, high = np.quantile(mean, [0.01, 0.99])
    low, high = max(min(low, x[0]), x[0] / 3 if log else 0, 1e-9), max(min(high, 2 * x[-1]), x[-1])
    if high - low < 1e-6 * (1 + high):
        low, high = max(low - 0.5, low / 2), high + 0.5
    grid = (np.geomspace if log else np.linspace)(low, high, 700)
    scalloped = bool(high - low <= _MOST_SCALLOPS)

    ax, entries, tops = canvas.single_axes(ax, (8.5, 4.8)), [], [(y * np.exp(factor)).max()]
    for i, (name, fit) in enumerate(fits.items()):
        variance = _variance_at(fit, grid, scalloped)
        (line,) = ax.plot(grid, variance, linewidth=2, **canvas.line_style(i))
        entries.append((line, canvas.literal(name, 28)))
        tops.append(variance[grid <= x[-1] * 1.1].max(initial=0))
    grey: dict[str, Any] = {"color": ink(), "zorder": 1}
    (poisson,) = ax.plot(grid, grid, linewidth=1, alpha=0.55, **grey)
    references: list[tuple[Any, str]] = [(poisson, "Poisson: variance = mean")]
    if scalloped and not log and max(tops) < 8:
        floor = ax.fill_between(grid, 0, rounding_variance(grid), alpha=0.15, linewidth=0, **grey)
        references.append((floor, "impossible for counts"))
    errors = np.stack([y - y * np.exp(-factor), y * np.exp(factor) - y])
    points = ax.errorbar(
        x, y, errors, fmt="o", color=ink(), markersize=4.5, elinewidth=1, capsize=2, zorder=5
    )
    of = f"\nof {canvas.literal(source, 24)}" if len(fits) > 1 else ""
    references.insert(0, (points, f"binned squared residuals{of}"))
    if log:
        ax.set(xscale="log", yscale="log")
        ax.set_ylim(bottom=0.5 * min(low, (y * np.exp(-factor))[y > 0].min(initial=low)))
        _plain_numbers(ax.xaxis, *ax.get_xlim())
        _plain_numbers(ax.yaxis, *ax.get_ylim())
    else:
        ax.set_ylim(0, 1.15 * max(*tops, min(x[-1], 4 * max(tops)), 1e-3))
    ax.set(xlabel=f"conditional mean of {canvas.name_of(result)}", ylabel="conditional variance")
    canvas.legend(ax, entries + references, side=True)
    return ax

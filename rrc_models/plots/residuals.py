"""The four diagnostic pictures of a fit or a prediction."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from rrc_models.analysis.diagnostics import diagnose, in_sums
from rrc_models.forecasting.predictive_laws import laws_of
from rrc_models.laws.mixture import Laws
from rrc_models.plots import canvas
from rrc_models.plots.canvas import colour, ink
from rrc_models.results.stacking import is_comparison
from rrc_models.results.variables import require
from rrc_models.support import Floats, InputError

_PIT_BINS, _MOST_BARS, _MOST_TERMS = 10, 40, 20_000


def _pit(ax: Axes, laws: Laws, y: Floats) -> None:
    """Each count is spread evenly between F(y - 1) and F(y), so nothing is drawn at random."""
    low, high, edges = laws.tail(y - 1), laws.tail(y), np.linspace(0, 1, _PIT_BINS + 1)
    below = np.clip((edges[1:-1, None] - low) / np.maximum(high - low, 1e-300), 0, 1).mean(axis=1)
    heights = _PIT_BINS * np.diff([0, *below, 1])
    reach = 1.96 * np.sqrt((_PIT_BINS - 1) / len(y))
    ax.bar(edges[:-1] + 0.5 / _PIT_BINS, heights, 0.92 / _PIT_BINS, color=colour(0), alpha=0.7)
    ax.axhspan(max(1 - reach, 0), 1 + reach, color=ink(), alpha=0.1, linewidth=0)
    ax.axhline(1, color=ink(), linewidth=0.8)
    ax.set(xlabel="probability integral transform", ylabel="density", xlim=(0, 1))
    ax.set_title("Calibration: flat is right", fontsize="medium")


def _rootogram(ax: Axes, laws: Laws, y: Floats) -> None:
    low = 0.0 if 0 <= y.min() < 0.2 * y.max() + 3 else y.min()
    high = max(np.quantile(y, 0.995, method="higher"), low + 2)
    width = np.ceil((high - low + 1) / _MOST_BARS)
    tops = np.arange(low - 1, high + width, width)
    expected = np.sqrt(np.maximum(np.diff([laws.tail(np.full(len(y), k)).sum() for k in tops]), 0))
    seen = np.sqrt(np.diff(np.searchsorted(np.sort(y), tops, side="right")))
    x = tops[1:] - (width - 1) / 2
    ax.bar(x, seen, 0.85 * width, bottom=expected - seen, color=colour(0), alpha=0.7)
    ax.plot(x, expected, ".-", color=colour(1))
    ax.axhline(0, color=ink(), linewidth=0.8)
    ax.use_sticky_edges = False
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="count", ylabel="square root of frequency")
    ax.set_title("Rootogram: bars should end at zero", fontsize="medium")


def plot_diagnostics(result: xr.Dataset, ax: Any = None) -> Any:
    """Plot the Pearson residuals, their ACF, the PIT histogram for counts, and a rootogram.

    A U-shaped PIT histogram means that the laws are too narrow, and a hump that they are too wide.
    In the rootogram the observed frequencies hang from the expected ones.

    Parameters
    ----------
    result
        A fit, an ensemble or a prediction, of one series.
    ax
        Four axes; by default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The matplotlib axes.
    """
    result = canvas.one_series(require(result, "a fit or a prediction", "pearson_residual"))
    if is_comparison(result):
        raise InputError("plot_diagnostics shows one model. Select it with .sel(model=...).")
    used, checks = in_sums(result), diagnose(result)
    rows = np.flatnonzero(used["pearson_residual"].notnull().to_numpy())
    if not len(rows):
        raise InputError("There are no residuals to plot: the series is too short.")
    axes = canvas.panels(ax, ["ab", "cd"], (9, 6))
    x = canvas.times_of(axes[0], used)
    axes[0].plot(x, used["pearson_residual"], ".", color=colour(0), markersize=3)
    axes[0].axhline(0, color=ink(), linewidth=0.8)
    axes[0].set_ylabel("Pearson residual")
    title = f"{canvas.name_of(result)}: mean square {float(checks['mspr']):.2f}"
    axes[0].set_title(title, fontsize="medium")
    canvas.correlogram(axes[1], checks["acf"].to_numpy(), len(rows), "residual autocorrelation")
    axes[1].set_title(f"Ljung-Box p = {float(checks['ljung_box_p_value']):.2g}", fontsize="medium")
    rows = rows[:: -(-len(rows) // _MOST_TERMS)]
    laws, y = laws_of(used).take(rows), used["observed"].to_numpy()[rows]
    _pit(axes[2], laws, y)
    _rootogram(axes[3], laws, y)
    return axes

"""Several models side by side: in a comparison, and in a backtest."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from rrc_models.estimation.compare import LOO, badness
from rrc_models.evaluation.scores import SCORES, ranking_score
from rrc_models.models.registry import model_in
from rrc_models.plots import canvas
from rrc_models.plots.canvas import ink
from rrc_models.results.stacking import working_models
from rrc_models.results.variables import require
from rrc_models.support import InputError, one_of

_MOST_COLUMNS = 5


def _criterion(ax: Axes, table: xr.Dataset, criterion: str | None) -> None:
    if criterion is None and "weight" in table:
        values, label, form = table["weight"].to_numpy(), "weight", "{:.2f}"
    else:
        criterion = criterion or table.attrs.get("criterion", "gaussian_bic")
        values = badness(require(table, "a comparison", criterion), criterion).to_numpy()
        side = "below" if criterion == LOO else "above"
        values, label, form = values - np.nanmin(values), f"{criterion} {side} the best", "{:.1f}"
    colours = [canvas.colour(i) for i in table["place"].to_numpy()]
    bars = ax.barh(np.arange(len(values)), np.nan_to_num(values), 0.55, color=colours)
    texts = ["failed" if np.isnan(x) else form.format(x) for x in values]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    ax.set_xlim(0, 1.45 * max(np.nanmax(values), 0.1))
    ax.set_title(canvas.literal(label, 16), fontsize="medium")


def plot_compare(table: xr.Dataset, ax: Any = None, *, criterion: str | None = None) -> Any:
    """Plot the models' differences in a criterion, and their estimates with 95% intervals.

    Parameters
    ----------
    table
        A comparison of one series. An ensemble shows its weights in place of the criterion.
    ax
        One axes for the criterion alone, or one more than there are parameters. By default those
        of a new figure.
    criterion
        By default the one that ranked the models.

    Returns
    -------
    numpy.ndarray
        The matplotlib axes.
    """
    table = canvas.one_series(require(table, "a comparison", "estimate", "model"))
    if "model" not in table.dims:
        raise InputError("plot_compare takes a comparison of several models, not one of them.")
    table = table.assign(place=("model", np.arange(table.sizes["model"])))  # It sets the colour.
    if "weight" in table or "rank" in table:
        table = table.sortby(-table["weight"] if "weight" in table else table["rank"])
    names = [canvas.literal(name, 26) for name in table.get_index("model")]
    estimates = table["estimate"].dropna("parameter", how="all")
    labels = [] if isinstance(ax, Axes) else list(estimates.get_index("parameter"))
    fits = working_models(table).values()
    compared = {label for fit in fits for label in model_in(fit).compared_labels(fit)}
    labels = [label for label in labels if label in compared]
    count = 1 + len(labels)
    rows = -(-count // _MOST_COLUMNS)
    columns = -(-count // rows)
    cells = "".join(chr(0x100 + i) for i in range(count)).ljust(rows * columns, ".")
    height = 0.9 + len(names) * (0.12 + 0.17 * max(name.count("\n") + 1 for name in names))
    layout = [cells[i : i + columns] for i in range(0, len(cells), columns)]
    axes = canvas.panels(ax, layout, (1.8 + 1.8 * columns, rows * height))
    _criterion(axes[0], table, criterion)
    for one, label in zip(axes[1:], labels, strict=True):
        errors = 1.96 * table["std_error"].sel(parameter=label).fillna(0).to_numpy()
        for i, value in enumerate(estimates.sel(parameter=label).to_numpy()):
            style = canvas.marker_style(int(table["place"][i]))
            one.errorbar(value, i, xerr=errors[i], markersize=5, **style)
        if label == "tau":
            one.set_xlim(max(one.get_xlim()[0], -0.05), min(one.get_xlim()[1], 1.05))
        if one.get_xlim()[0] < 0 < one.get_xlim()[1]:
            one.axvline(0, color=ink(), linewidth=0.6, alpha=0.5)
        one.set_title(canvas.literal(label, 18), fontsize="medium")
    for i, one in enumerate(axes):
        one.set_yticks(range(len(names)), names if i % columns == 0 else [""] * len(names))
        one.set_ylim(len(names) - 0.5, -0.5)
        one.xaxis.set_major_locator(ticker.MaxNLocator(3))
        one.tick_params(labelsize="small")
    return axes


def plot_backtest(backtest: xr.Dataset, ax: Any = None, *, score: str | None = None) -> Any:
    """Plot each model's mean score by horizon, and how its gap to the best model built up.

    Parameters
    ----------
    backtest
        A result of `backtest`. Many series are averaged.
    ax
        Two axes, or one for the mean scores alone. By default those of a new figure.
    score
        Such as `"rps"` or `"log_score"`. By default the first, unless some counts are only ranges.

    Returns
    -------
    numpy.ndarray
        The matplotlib axes.
    """
    require(backtest, "a backtest", "origin", "horizon")
    score = ranking_score(backtest) if score is None else score
    one_of("score", score, SCORES)
    require(backtest, "a backtest", score)
    scores = backtest[score].compute()
    scores = scores if "model" in scores.dims else scores.expand_dims("model")
    scores = scores if "series" in scores.dims else scores.expand_dims("series")
    axes = canvas.panels(ax, ["a"] if isinstance(ax, Axes) else ["abb"], (10, 3.8))
    overall = scores.mean(["series", "origin", "horizon"]).to_numpy()
    best = scores.isel(model=int(np.nanargmin(overall)))
    x = canvas.time_axis(axes[1], scores.get_index("origin")) if len(axes) > 1 else None
    entries = []
    for i, (name, own) in enumerate(working_models(scores.to_dataset(name=score)).items()):
        style = canvas.line_style(i) | canvas.marker_style(i)
        means = own[score].mean(["series", "origin"])
        (line,) = axes[0].plot(own["horizon"], means, markersize=5, **style)
        entries.append((line, canvas.literal(name, 24)))
        if x is not None:
            gap = (own[score] - best).mean(["series", "horizon"]).cumsum("origin")
            axes[1].plot(x, gap, **canvas.line_style(i))
    axes[0].xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    axes[0].set(xlabel="horizon", ylabel=canvas.literal(f"mean {score}"))
    if x is not None:
        axes[1].set(xlabel="origin", ylabel=canvas.literal(f"{score} lost to the best so far"))
    canvas.legend(axes[-1], entries, side=True)
    return axes

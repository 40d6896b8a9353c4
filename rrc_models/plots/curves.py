"""The shapes of links and of variance structures."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rrc_models.models.registry import model_in
from rrc_models.plots import canvas
from rrc_models.results.stacking import working_models
from rrc_models.results.variables import require
from rrc_models.spec.base import Spec
from rrc_models.spec.links import Laplace, ReLU, Softplus
from rrc_models.spec.structures import Basic, Extended, Mixture, Power
from rrc_models.spec.values import on_array
from rrc_models.support import InputError, real


def _parts(given: Any, field: str) -> dict[str, Any]:
    """Return the links or the structures in parts, specs or results, by the name to show."""
    if isinstance(given, xr.Dataset):
        require(given, "a fit or a comparison", "spec")
        fits = working_models(given).values() if "model" in given.dims else [given]
        given = [model_in(fit).spec for fit in fits]
    pairs = given.items() if isinstance(given, dict) else None
    pairs_ = pairs or [(None, x) for x in (given if isinstance(given, list | tuple) else [given])]
    found = {}
    for name, item in pairs_:
        part = getattr(item, field, None) if isinstance(item, Spec) else item
        if isinstance(part, type) or not callable(
            part if field == "link" else getattr(part, "dispersion", None)
        ):
            raise InputError(f"{item!r} is no {field}, nor a spec or a fit that has one.")
        own = type(part).__name__ if repr(part).startswith("<") else repr(part)
        found[getattr(part, "__name__", own) if name is None else str(name)] = part
    return found


def plot_link(
    links: Any = None, ax: Axes | None = None, *, limits: tuple[float, float] = (-4, 4)
) -> Axes:
    """Plot links against the linear predictor.

    Parameters
    ----------
    links
        Links, specs, or a fit or a comparison; by default `Laplace`, `Softplus` and `ReLU`.
    ax
        The axes; by default those of a new figure.
    limits
        The range of the linear predictor.
    """
    parts = _parts([Laplace(), Softplus(), ReLU()] if links is None else links, "link")
    ax, u, entries = canvas.single_axes(ax, (7, 4)), np.linspace(*limits, 401), []
    for i, (name, link) in enumerate(parts.items()):
        (line,) = ax.plot(u, on_array(link, u), linewidth=2, **canvas.line_style(i))
        entries.append((line, canvas.literal(name, 28)))
    ax.set(xlabel="linear predictor", ylabel="conditional mean")
    canvas.legend(ax, entries, side=True)
    return ax


def plot_dispersion(
    structures: Any = None, ax: Axes | None = None, *, tau: Any = None, highest: float = 4
) -> Axes:
    """Plot the curves D(mu, tau) that sigma2 multiplies. That of `Basic` is the paper's V.

    Parameters
    ----------
    structures
        Variance structures, specs, or a fit or a comparison; by default the paper's four.
    ax
        The axes; by default those of a new figure.
    tau
        One value or several; by default 0.75, or four values for a single structure.
    highest
        The largest mean.
    """
    default = [Basic(), Extended(), Power(), Mixture()]
    parts = _parts(default if structures is None else structures, "mvs")
    tau = ((0.25, 0.5, 0.75, 1.0) if len(parts) == 1 else 0.75) if tau is None else tau
    taus = [real("tau", value, 1e-9, 1) for value in np.atleast_1d(tau)]
    ax, mu = canvas.single_axes(ax, (7.5, 4)), np.linspace(0, real("highest", highest, 0), 801)
    entries: list[tuple[Any, str]] = []
    for name, part in parts.items():
        for value in taus:
            d = on_array(part.dispersion, mu, value)
            (line,) = ax.plot(mu, d, linewidth=2, **canvas.line_style(len(entries)))
            entries.append((line, canvas.literal(f"{name}, tau = {value:g}", 28)))
    ax.set(xlabel="conditional mean", ylabel="dispersion D")
    canvas.legend(ax, entries, side=True)
    return ax

"""Ensembles that keep only what forecasts need, fitted some series at a time."""

from collections.abc import Callable, Hashable

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Panel
from rrc_models.counts.ranges import ENDS
from rrc_models.models.exogenous import Exogenous, fully_labelled
from rrc_models.models.registry import model_in
from rrc_models.results.building import build
from rrc_models.results.parallel import progress_bar

PanelFit = Callable[[Panel, Exogenous], xr.Dataset]
_CHUNK_VALUES = 400_000
_DROPPED = ["cond_mean", "cond_variance", "residual", "pearson_residual", "covariance"]


def _state_of(ensemble: xr.Dataset) -> xr.Dataset:
    """Keep one copy of the counts and the inputs: the last member's, which has them all."""
    names: tuple[str, ...] = ("observed", "covariates", "exposure", *ENDS)
    names += model_in(ensemble.isel(model=-1)).signals
    shared = {x: ensemble[x].variable.isel(model=-1).copy() for x in names if x in ensemble}
    return ensemble.drop_vars([*_DROPPED, "parameter_2"]).assign(shared).assign_attrs(keep="state")


def in_chunks(fit: PanelFit, panel: Panel, exogenous: Exogenous, progress: bool) -> xr.Dataset:
    """Return the state of `fit`, without ever holding more than a chunk's whole result."""
    count, size = len(panel.values), max(_CHUNK_VALUES // max(len(panel.labels.time), 200), 1)
    if count <= size:
        return _state_of(fit(panel, exogenous))
    exogenous, firsts = fully_labelled(exogenous, panel.labels), range(0, count, size)
    whole: dict[Hashable, xr.Variable] = {}
    for first in progress_bar(firsts, len(firsts), "auto", progress):
        rows = slice(first, first + size)
        part = _state_of(fit(panel.take(rows), exogenous))
        for name in (name for name, x in part.items() if "series" in x.dims):
            x = part.variables[name]
            if name not in whole:  # Joining the parts at the end would hold them all twice.
                shape = tuple((dict(x.sizes) | {"series": count}).values())
                whole[name] = xr.Variable(x.dims, np.empty(shape, x.dtype), fastpath=True)
            whole[name][{"series": rows}] = x
    along = build({"level": np.zeros(count)}, panel.labels).coords
    return part.drop_dims("series").assign_coords(along).assign(whole)[list(part.data_vars)]

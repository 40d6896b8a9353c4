"""The results of some series, put into a fit in place of its own rows or after them."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import ENDS
from rrc_models.results.building import build
from rrc_models.results.variables import ADDED
from rrc_models.support import Ints

_BLANKS = {"f": np.nan, "O": "", "U": ""}


def _like(part: xr.Dataset, fit: xr.Dataset) -> xr.Dataset:
    """Return `part` with the fit's models, parameters and so on, and no others."""
    for dim in set(part.indexes) & set(fit.variables) - {"series", "time"}:
        if dim not in fit.dims:
            part = part.sel({dim: fit[dim].item()})
        elif not part.indexes[dim].equals(fit.indexes[dim]):
            part = part.reindex({dim: fit.indexes[dim]})
    return part


def _rows_replaced(
    old: xr.Variable | None, new: xr.Variable | None, rows: Ints, count: int
) -> xr.Variable:
    """Return a variable of `count` series. Either side may lack it, or have one for all."""
    present = [x for x in (old, new) if x is not None]
    dims = max((x.dims for x in present), key=len)
    if "series" not in dims:
        at = int(dims[:1] == ("model",))
        dims = (*dims[:at], "series", *dims[at:])
    sizes = {dim: max(x.sizes.get(dim, 1) for x in present) for dim in dims} | {"series": count}
    kind = np.result_type(*(x.dtype for x in present))
    out = xr.Variable(dims, np.full([sizes[x] for x in dims], _BLANKS.get(kind.kind, 0), kind))
    if old is not None:
        out[{dim: slice(size) for dim, size in old.sizes.items()}] = old
    if new is not None:
        out[{dim: slice(size) for dim, size in new.sizes.items()} | {"series": rows}] = new
    return out


def with_series(fit: xr.Dataset, part: xr.Dataset, rows: Ints, labels: Labels) -> xr.Dataset:
    """Return the fit of all the `labels`, whose `rows` are those of `part`."""
    part = _like(part, fit)
    if labels.series is None:
        return fit.assign({k: x.variable for k, x in part.items() if k in fit})
    known, count = fit.sizes["series"], len(labels.series)
    variables: dict[Hashable, xr.Variable] = {}
    for name in dict.fromkeys([*fit.data_vars, *(x for x in ENDS if x in part)]):
        old, new = fit.variables.get(name), part.variables.get(name)
        shared = old is not None and "series" not in old.dims
        if (
            old is not None
            and shared
            and ("time" not in old.dims or new is None or new.equals(old))
        ):
            variables[name] = old
        else:
            variables[name] = _rows_replaced(old, new, rows, count)
    if count > known:
        added = variables.setdefault(ADDED, xr.Variable("series", np.zeros(count, bool)))
        added[known:] = True
    if "graph_node" in fit:  # A new series has no neighbours.
        used = max(fit[x].to_numpy().max(initial=0) for x in ("graph_node", "edge_from", "edge_to"))
        variables["graph_node"][known:] = used + 1 + np.arange(count - known)
    along = build({ADDED: np.zeros(count)}, replace(labels, scalars={})).coords
    others = fit.drop_vars(list(fit.data_vars)).drop_dims("series")
    return others.assign_coords(along).assign(variables)

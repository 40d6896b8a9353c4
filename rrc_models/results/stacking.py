"""Results of several models, side by side along `model`."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def stack_models(results: Mapping[str, xr.Dataset], **shared: Any) -> xr.Dataset:
    """Join results along `model`. A label that one of them lacks gives NaN there.

    `xr.concat` cannot pad the unlabelled `component`, and turns the integers, flags and texts that
    a failed model lacks into floats.
    """
    parts = list(results.values())
    indexes: dict[Any, pd.Index] = {}
    for part in parts:
        for dim, index in part.indexes.items():
            known = indexes.setdefault(dim, index)
            if not known.equals(index):
                indexes[dim] = known.append(index.difference(known, sort=False))
    for dim in {"parameter", "parameter_2"} & set(indexes):
        indexes[dim] = pd.Index(sorted(indexes[dim], key=_parameter_order), dtype=object)
    moved = [
        {k: indexes[k].get_indexer(x) for k, x in part.indexes.items() if not x.equals(indexes[k])}
        for part in parts
    ]
    variables: dict[Any, xr.Variable] = {}
    for name in dict.fromkeys(name for part in parts for name in part.data_vars):
        found = {i: part.variables[name] for i, part in enumerate(parts) if name in part.data_vars}
        dims = max((x.dims for x in found.values()), key=len)
        sizes = {dim: max(x.sizes.get(dim, 1) for x in found.values()) for dim in dims}
        sizes |= {dim: len(indexes[dim]) for dim in dims if dim in indexes}
        kind = np.result_type(*(x.dtype for x in found.values()))
        blank = {"f": np.nan, "O": ""}.get(kind.kind, 0)
        values = np.empty((len(parts), *sizes.values()), dtype=kind)
        values[[i for i in range(len(parts)) if i not in found]] = blank
        for i, x in found.items():
            x = x if x.dims == dims else x.set_dims(sizes | dict(x.sizes))
            if x.shape == values.shape[1:] and not moved[i].keys() & set(dims):
                values[i, ...] = x.to_numpy()
                continue
            places = [moved[i].get(dim, np.arange(size)) for dim, size in x.sizes.items()]
            values[i] = blank
            values[i][np.ix_(*places)] = x.to_numpy()
        variables[name] = xr.Variable(("model", *dims), values, fastpath=True)
    coords: dict[Any, Any] = {k: x.variable for k, x in parts[0].coords.items()}
    coords = {name: x for name, x in coords.items() if name not in ("spec", "model")}
    for dim, index in indexes.items():
        if dim not in parts[0].indexes or not index.equals(parts[0].indexes[dim]):
            coords[dim] = index.to_numpy()
    coords["model"] = np.array(list(results), dtype=object)
    if all("spec" in part.coords for part in parts):
        coords["spec"] = ("model", np.array([part["spec"].item() for part in parts], dtype=object))
    return xr.Dataset(variables, coords, parts[0].attrs | shared)


def _parameter_order(label: str) -> tuple[int, int]:
    kinds = ("c", "phi", "psi", "", "tau", "sigma2", "omega", "alpha", "beta")
    kind, _, lag = label.partition("_")
    if kind in kinds and (lag.isdigit() or not lag):
        return kinds.index(kind), int(lag or 0)
    return kinds.index(""), 0


def working_places(table: xr.Dataset) -> list[int]:
    """Return where the models of a comparison stand that did not fail."""
    if "status" not in table:
        return list(range(table.sizes["model"]))
    status = table.variables["status"]
    if not status.size:  # Lazy work tries no series first. Only a fit's spec is compiled.
        specs = np.broadcast_to(table["spec"].to_numpy(), table.sizes["model"])
        return [i for i, spec in enumerate(specs) if "compile" in json.loads(spec)]
    firsts = status.isel({dim: 0 for dim in status.dims if dim != "model"}).to_numpy()
    texts = np.broadcast_to(firsts, table.sizes["model"])
    return [i for i, text in enumerate(texts) if not str(text).startswith("failed")]


def working_models(table: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the models of a comparison, without those that failed."""
    names = table.get_index("model")
    return {names[i]: table.isel(model=i) for i in working_places(table)}


def each_model(function: Callable[[xr.Dataset], xr.Dataset], table: xr.Dataset) -> xr.Dataset:
    """Apply a function of one model's result to every working model of a comparison."""
    return stack_models({name: function(model) for name, model in working_models(table).items()})


def is_ensemble(result: object) -> bool:
    """Whether a dataset is an ensemble."""
    return isinstance(result, xr.Dataset) and "model" in result.dims and "weight" in result


def is_comparison(result: object) -> bool:
    """Whether a dataset holds several models' results that are not combined."""
    return isinstance(result, xr.Dataset) and "model" in result.dims and "weight" not in result

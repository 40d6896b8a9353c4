"""Any function of many series, applied lazily to the chunks of a Dask-backed input."""

import functools
import uuid
from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Source
from rrc_models.results.parallel import in_worker
from rrc_models.results.status import LONGEST_STATUS
from rrc_models.spec import serial
from rrc_models.support import InputError


def is_lazy(data: object) -> TypeGuard[xr.DataArray | xr.Dataset]:
    """Whether `data` is a Dask-backed array or dataset of many series."""
    if isinstance(data, xr.DataArray):
        return data.chunks is not None and "series" in data.dims
    return isinstance(data, xr.Dataset) and any(map(is_lazy, data.data_vars.values()))


def _without_series(data: Any) -> Any:
    """Return the same variables for no series at all, computing none of them."""
    empty = data.isel(series=slice(0, 0))
    if isinstance(empty, xr.DataArray):
        return empty.copy(data=np.empty(empty.shape, empty.dtype))
    blank = {k: _without_series(x) for k, x in empty.data_vars.items() if "series" in x.dims}
    return empty.assign(blank).compute()


def _by_series(data: Any, chunks: tuple[int, ...]) -> Any:
    """Chunk the variables that have series, and hold the others and all labels in memory."""
    lazy_labels = {k: x for k, x in data.coords.variables.items() if x.chunks}
    data = data.assign_coords({k: x.compute() for k, x in lazy_labels.items()})
    if isinstance(data, xr.Dataset):
        own = {k: _by_series(x, chunks).variable for k, x in data.items() if "series" in x.dims}
        return data.assign(
            {k: own[k] if k in own else x.variable.compute() for k, x in data.items()}
        )
    variable = data.variable.chunk({dim: chunks if dim == "series" else -1 for dim in data.dims})
    return data.copy(data=variable.data)


def _in_memory(x: Any) -> Any:
    """Compute a function's own lazy arguments. A task that did so could block a cluster."""
    if isinstance(x, functools.partial):
        return functools.partial(x.func, *map(_in_memory, x.args), **_in_memory(x.keywords))
    if isinstance(x, dict):
        return {key: _in_memory(value) for key, value in x.items()}
    if isinstance(x, Source):
        return x._replace(values=x.values.compute()) if hasattr(x.values, "dask") else x
    if hasattr(type(x), "_fields"):  # a named tuple of options
        return type(x)(*map(_in_memory, x))
    return x.compute() if isinstance(x, xr.Dataset) else x


def _with_own_indexes(data: Any) -> Any:
    """A pandas index is not safe to share between threads."""
    labels = data.coords.to_dataset()[list(data.indexes)].copy(deep=True)
    return data.assign_coords(labels.coords)


class _OnChunk:
    """The work on one chunk. It carries the user's own parts, which another process lacks."""

    def __init__(self, function: Callable[..., xr.Dataset], inputs: list[Any]) -> None:
        self.function = function
        # map_blocks names its tasks by this and the inputs. Two models must not share tasks.
        self.__name__ = f"rrc-{uuid.uuid4().hex}"
        self.specs: Any = None
        specs = (x["spec"].to_numpy().flat for x in inputs if "spec" in x.coords)
        self.parts = serial.local_parts(str(text) for texts in specs for text in texts)

    def __call__(self, *chunks: Any) -> xr.Dataset:
        serial.remember(self.parts)
        token = in_worker.set(True)  # The scheduler has the threads, and shows the progress.
        try:
            own = (x.rename({f"time_{i}": "time"}) for i, x in enumerate(chunks))
            result = self.function(*map(_with_own_indexes, own))
        finally:
            in_worker.reset(token)
        if self.specs is not None:
            _require_same_models(result, self.specs)
        if "status" in result:  # A store must know the width of a text before it is computed.
            result["status"] = result["status"].astype(f"<U{LONGEST_STATUS}")
        return result.drop_vars(_about_series(result))


def _require_same_models(result: xr.Dataset, specs: Any) -> None:
    """A model that fails in a comparison fails for all series, which one chunk cannot arrange."""
    for at in np.flatnonzero(result["spec"].to_numpy() != specs):
        row = result.isel(model=at, series=0)
        raise InputError(
            f"The model {row['model'].item()!r} {row['status'].item()} A lazy comparison cannot "
            "drop a model that fails on some chunks only. Leave it out, or compute the counts."
        )


def _about_series(data: Any) -> list[Any]:
    return [k for k, x in data.coords.items() if "series" in x.dims and k != "series"]


def map_chunks(function: Callable[..., xr.Dataset], *inputs: Any) -> xr.Dataset:
    """Return `function(*inputs)` as a lazy dataset. Every input has the same series.

    The function's result for no series gives the variables' names, shapes and types.
    """
    import dask.array

    chunks = next(filter(is_lazy, inputs)).unify_chunks().chunksizes["series"]
    # map_blocks aligns its inputs, so each gets its own name for time.
    prepared = [_by_series(x, chunks).rename(time=f"time_{i}") for i, x in enumerate(inputs)]
    on_chunk = _OnChunk(_in_memory(function), prepared)
    empty = on_chunk(*map(_without_series, prepared))
    if "rank" in empty and "model" in empty.dims:
        on_chunk.specs = empty["spec"].to_numpy()
    variables = {}
    for name, x in empty.data_vars.items():
        layout = tuple(chunks if dim == "series" else (size,) for dim, size in x.sizes.items())
        shape = tuple(map(sum, layout))
        variables[name] = xr.Variable(x.dims, dask.array.empty(shape, chunks=layout, dtype=x.dtype))
    coords = {name: x for name, x in empty.coords.items() if "series" not in x.dims}
    series = prepared[0]["series"].variable
    template = xr.Dataset(variables, coords | {"series": series}, empty.attrs)
    result = xr.map_blocks(on_chunk, prepared[0], args=prepared[1:], template=template)
    # Labels and shared covariates are known already, and reading them must compute nothing.
    result = result.assign({k: x.variable for k, x in empty.items() if "series" not in x.dims})
    known = coords | {k: x for k, x in prepared[0].coords.items() if "column" in x.attrs}
    return result.assign_coords(
        {k: x.variable for k, x in known.items() if k not in result.indexes}
    )

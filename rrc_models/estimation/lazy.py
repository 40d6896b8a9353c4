"""Any function of many series, applied lazily to the chunks of a Dask-backed input."""

from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np
import xarray as xr

from rrc_models.estimation.parallel import in_worker
from rrc_models.estimation.status import LONGEST_STATUS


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


def _by_series(data: Any, series: Any, chunks: tuple[int, ...]) -> Any:
    """Chunk the variables that have series, and leave the others and all labels in memory."""
    if isinstance(data, xr.Dataset):
        own = {
            k: _by_series(x, series, chunks).variable for k, x in data.items() if "series" in x.dims
        }
        return data.assign(own).assign_coords(series=series)
    variable = data.variable.chunk({dim: chunks if dim == "series" else -1 for dim in data.dims})
    return data.copy(data=variable.data).assign_coords(series=series)


class _OnChunk:
    def __init__(self, function: Callable[..., xr.Dataset]) -> None:
        self.function = function

    def __call__(self, *chunks: Any) -> xr.Dataset:
        token = in_worker.set(True)  # The scheduler has the threads, and shows the progress.
        try:
            result = self.function(*chunks)
        finally:
            in_worker.reset(token)
        if "status" in result:  # A store must know the width of a text before it is computed.
            result["status"] = result["status"].astype(f"<U{LONGEST_STATUS}")
        return result


def map_chunks(function: Callable[..., xr.Dataset], *inputs: Any) -> xr.Dataset:
    """Return `function(*inputs)` as a lazy dataset. Every input has the same series.

    The function's result for no series gives the variables' names, shapes and types.
    """
    import dask.array

    lead = next(data for data in inputs if is_lazy(data))
    chunks = lead.unify_chunks().chunksizes["series"]
    series = lead.get_index("series")
    # map_blocks aligns its inputs, so each gets its own names for the other dimensions.
    prepared = [_by_series(data, series, chunks) for data in inputs]
    on_chunk = _OnChunk(function)
    empty = on_chunk(*map(_without_series, prepared))
    variables = {}
    for name, x in empty.data_vars.items():
        layout = tuple(chunks if dim == "series" else (size,) for dim, size in x.sizes.items())
        shape = tuple(map(sum, layout))
        variables[name] = xr.Variable(x.dims, dask.array.empty(shape, chunks=layout, dtype=x.dtype))
    coords = {name: x for name, x in empty.coords.items() if "series" not in x.dims}
    template = xr.Dataset(variables, coords | {"series": series}, empty.attrs)
    renamed = [data.rename(time=f"time_{i}") for i, data in enumerate(prepared)]
    result = xr.map_blocks(_Renaming(on_chunk), renamed[0], args=renamed[1:], template=template)
    # Labels such as the spec are known already, and reading them must compute nothing.
    return result.assign_coords(
        {k: x.variable for k, x in coords.items() if k not in result.indexes}
    )


class _Renaming:
    def __init__(self, function: _OnChunk) -> None:
        self.function = function

    def __call__(self, *chunks: Any) -> xr.Dataset:
        return self.function(*(x.rename({f"time_{i}": "time"}) for i, x in enumerate(chunks)))

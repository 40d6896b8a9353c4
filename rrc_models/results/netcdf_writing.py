"""Writing a dataset to a netCDF file, under any of Dask's schedulers."""

from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

_BATCH_BYTES = 2**28


def write(dataset: xr.Dataset, file: Path) -> None:
    """Write a dataset of numbers and text. What is lazy is never in memory all at once."""
    lazy = {name: x for name, x in dataset.variables.items() if x.chunks is not None}
    if not lazy or _in_this_process():
        dataset.to_netcdf(file, engine="h5netcdf")
        return
    import dask
    import h5py

    # A pool cannot share the file's lock, and a cluster stalls on it, so only this process writes.
    with dask.config.set(scheduler=dask.get):
        blanks = {k: xr.full_like(x, "" if x.dtype.kind == "O" else 0) for k, x in lazy.items()}
        blank = dataset.copy()
        for name, variable in blanks.items():
            blank.variables[name].data = variable.data.astype(lazy[name].dtype)
        blank.to_netcdf(file, engine="h5netcdf")
    with h5py.File(file, "r+") as root:
        for places in _batches(lazy):
            batch = dask.compute(*(lazy[name].data[at] for name, at in places.items()))
            for (name, at), values in zip(places.items(), batch, strict=True):
                root[name][at] = values


def _in_this_process() -> bool:
    import dask.base
    import dask.threaded

    return dask.base.get_scheduler() in (None, dask.get, dask.threaded.get)


def _batches(lazy: dict[Hashable, xr.Variable]) -> Iterator[dict[Hashable, tuple[slice, ...]]]:
    """Yield the places to compute together: runs of whole chunks of the most divided dimension."""
    cuts = [item for x in lazy.values() for item in x.chunksizes.items()]
    dim, chunks = max(cuts, key=lambda item: len(item[1]), default=(None, (0,)))
    stops, size = np.cumsum(chunks), sum(x.nbytes for x in lazy.values())
    step = max(len(chunks) * _BATCH_BYTES // max(size, 1), 1)
    start = 0
    for stop in [*stops[step - 1 : -1 : step], stops[-1]]:
        yield {
            name: tuple(slice(start, stop) if own == dim else slice(None) for own in x.dims)
            for name, x in lazy.items()
            if dim in x.dims or not start
        }
        start = int(stop)

"""Saving results as netCDF, and loading them."""

import numbers
from collections.abc import Hashable
from pathlib import Path

import xarray as xr

from rrc_models._errors import InputError
from rrc_models._limits import check_size
from rrc_models.data.encoding import NOTE, decode, decode_attrs, encode, encode_attrs
from rrc_models.data.messages import show
from rrc_models.data.paths import FilePath, readable, replacing

FORMAT_VERSION = 1


def save(dataset: xr.Dataset, path: FilePath) -> None:
    """Write a result to a netCDF file.

    The file is replaced all at once, so a save that fails leaves the old one whole. A lazy
    Dask dataset is computed and written chunk by chunk.

    Parameters
    ----------
    dataset : xarray.Dataset
        A fit, a forecast or any other result.
    path : str or path
        The file to write, by custom ending in ``.nc``.
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"save takes a result (an xarray.Dataset) and then a path, not a "
            f"{type(dataset).__name__}. For a DataArray use .to_dataset(name=...)."
        )
    stored = _encoded(dataset)
    with replacing(path) as draft:
        stored.to_netcdf(draft, engine="h5netcdf")


def _encoded(dataset: xr.Dataset) -> xr.Dataset:
    variables: dict[Hashable, xr.Variable] = {}
    for name in (*dataset.variables, *dataset.dims):
        if not isinstance(name, str) or not name or "/" in name or not name.isprintable():
            raise InputError(f"netCDF cannot hold the name {show(name)}. Rename it, without '/'.")
    for name, variable in dataset.variables.items():
        try:
            variables[name] = encode(variable)
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot save {show(name)}: {error}. Convert or drop it.") from None
    note = {
        "coords": list(dataset.coords),
        "added": [] if "format_version" in dataset.attrs else ["format_version"],
    }
    try:
        attrs = encode_attrs({"format_version": FORMAT_VERSION, **dataset.attrs}, note)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot save the attributes: {error}. Convert or drop it.") from None
    coords = [name for name in dataset.coords if " " not in str(name)]
    return xr.Dataset(variables, attrs=attrs).set_coords(coords)


def load(path: FilePath) -> xr.Dataset:
    """Read a result that `save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
        The netCDF file.

    Returns
    -------
    xarray.Dataset
        The result, in memory. The file is closed.

    Raises
    ------
    InputError
        If the file is not a saved result, is damaged, or has a newer format.
    """
    file = readable(path)
    with file.open("rb") as start:
        if start.read(4) != b"\x89HDF":
            raise _foreign(file)
    try:
        return _read(file)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception.
        raise InputError(
            f"{file} is damaged or incomplete, and cannot be loaded. Copy or save it again."
        ) from error


def _foreign(file: Path) -> InputError:
    return InputError(
        f"{file} is not a saved result. Load a netCDF file that rrc.save wrote; "
        "for a table of counts use rrc.read_counts."
    )


def _check_header(file: Path) -> None:
    import h5py

    with h5py.File(file, "r") as root:
        version = root.attrs.get("format_version")
        if getattr(version, "size", 0) == 1:
            version = version.item()
        if not isinstance(version, numbers.Real) or not float(version) >= 1:
            raise _foreign(file)
        if float(version) > FORMAT_VERSION:
            raise InputError(
                f"{file} has format_version {show(version)}, newer than the {FORMAT_VERSION} that "
                "this version reads. Upgrade rrc-models."
            )
        for name, item in root.items():
            size = getattr(item, "size", 0) or 0
            check_size(f"{show(name)} in {file}", size, "Open it lazily with xarray.open_dataset.")


def _read(file: Path) -> xr.Dataset:
    _check_header(file)
    stored = xr.load_dataset(
        file,
        engine="h5netcdf",
        decode_times=False,
        decode_timedelta=False,
        mask_and_scale=False,
        concat_characters=False,
    )
    if NOTE not in stored.attrs:
        return xr.decode_cf(stored).load()
    attrs, note = decode_attrs(stored.attrs)
    variables = {}
    for name, variable in stored.variables.items():
        if variable.dtype.kind == "f":
            variable.attrs.pop("_FillValue", None)
        variables[name] = decode(variable)
    coords = {name: variables.pop(name) for name in note["coords"] if name in variables}
    return xr.Dataset(variables, coords, attrs)

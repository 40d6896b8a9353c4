"""Saving results as netCDF, and loading them."""

import numbers
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from rrc_models.results.netcdf_names import renamed, stand_ins
from rrc_models.results.netcdf_variables import (
    NOTE,
    PERIOD_START,
    decode,
    decode_attrs,
    encode,
    encode_attrs,
)
from rrc_models.results.netcdf_writing import write
from rrc_models.spec import serial
from rrc_models.support import InputError, show
from rrc_models.support.limits import check_size
from rrc_models.support.safe_files import FilePath, readable, replacing

FORMAT_VERSION = 1
# Only a file with periods or with stand-in names has format 2, so older releases open all others.
NEWEST_FORMAT = 2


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
        write(stored, draft)


def _encoded(dataset: xr.Dataset) -> xr.Dataset:
    variables: dict[Hashable, xr.Variable] = {}
    names = stand_ins((*dataset.variables, *dataset.dims))
    for name, variable in dataset.variables.items():
        try:
            variables[names.get(name, name)] = renamed(encode(variable), names)
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot save {show(name)}: {error}. Convert or drop it.") from None
    added = [] if "format_version" in dataset.attrs else ["format_version"]
    note: dict[str, Any] = {"coords": list(dataset.coords), "added": added}
    attrs = {"format_version": FORMAT_VERSION, **dataset.attrs}
    if names or any(decode_attrs(x.attrs)[1]["kind"] == PERIOD_START for x in variables.values()):
        note["names"] = {new: old for old, new in names.items()}
        note["result_version"], attrs["format_version"] = attrs["format_version"], NEWEST_FORMAT
    try:
        attrs = encode_attrs(attrs, note)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot save the attributes: {error}. Convert or drop it.") from None
    coords = (names.get(name, name) for name in dataset.coords)
    return xr.Dataset(variables, attrs=attrs).set_coords([x for x in coords if " " not in str(x)])


def load(path: FilePath, *, check_parts: bool = True) -> xr.Dataset:
    """Open a result that `save` wrote. No code in the file is run.

    Parameters
    ----------
    path
        The netCDF file.
    check_parts
        Refuse a result whose spec names a link or a variance structure that is not installed.
        With False its numbers open all the same.

    Raises
    ------
    InputError
        If the file is not one of ours, has a newer format, or names a part that is missing.
    """
    result = _opened(path)
    if check_parts and "spec" in result.coords:
        for text in set(result["spec"].to_numpy().flat):
            try:
                serial.loads(str(text))
            except InputError as error:
                raise InputError(
                    f"{error} To read only the numbers, pass check_parts=False."
                ) from error
    return result


def _opened(path: FilePath) -> xr.Dataset:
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
        if float(version) > NEWEST_FORMAT:
            raise InputError(
                f"{file} has format_version {show(version)}, newer than the {NEWEST_FORMAT} that "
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
    if "result_version" in note and "format_version" in attrs:
        attrs["format_version"] = note["result_version"]
    names, variables = note.get("names", {}), {}
    for name, variable in stored.variables.items():
        if variable.dtype.kind == "f":
            variable.attrs.pop("_FillValue", None)
        variables[names.get(name, name)] = decode(renamed(variable, names))
    coords = {name: variables.pop(name) for name in note["coords"] if name in variables}
    return xr.Dataset(variables, coords, attrs)

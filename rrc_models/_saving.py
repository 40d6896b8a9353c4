"""Opening saved results, with a check that their models can be rebuilt."""

import os

import xarray as xr

from rrc_models.results import storage
from rrc_models.spec import serial
from rrc_models.support.errors import InputError


def load(path: str | os.PathLike[str], *, check_parts: bool = True) -> xr.Dataset:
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
    result = storage.load(path)
    if check_parts and "spec" in result.coords:
        for text in set(result["spec"].to_numpy().flat):
            try:
                serial.loads(str(text))
            except InputError as error:
                raise InputError(
                    f"{error} To read only the numbers, pass check_parts=False."
                ) from error
    return result

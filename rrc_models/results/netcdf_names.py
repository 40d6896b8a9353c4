"""Stand-ins for the names of variables and dimensions that netCDF refuses."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping

import xarray as xr

from rrc_models.support import InputError, show

_LONGEST = 200  # Bytes. netCDF allows 256, which leaves room for a number.


def _allowed(name: str) -> str:
    """The name itself if netCDF takes it, or else a similar one."""
    name = "".join(x if x.isprintable() and x != "/" else "_" for x in name)
    name = unicodedata.normalize("NFC", name).encode()[:_LONGEST].decode(errors="ignore")
    return re.sub(r"^(?![\w\x80-\U0010ffff])| $", "_", name)


def stand_ins(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """Return a name that is allowed and free for each that netCDF refuses."""
    taken = dict.fromkeys(names)
    found: dict[Hashable, str] = {}
    for name in list(taken):
        if not isinstance(name, str):
            raise InputError(f"netCDF cannot hold the name {show(name)}. Rename it to a text.")
        stem = new = _allowed(name)
        if new != name:
            while new in taken:
                new = f"{stem}_{len(taken)}" if new == stem else new + "_"
            found[name], taken[new] = new, None
    return found


def renamed(variable: xr.Variable, names: Mapping[Hashable, str]) -> xr.Variable:
    """Return the variable with other names for its dimensions."""
    dims = [names.get(dim, dim) for dim in variable.dims]
    return xr.Variable(dims, variable.data, variable.attrs, variable.encoding)

"""Reading a result's variables, with an error that says what was expected."""

from typing import Any

import xarray as xr

from rrc_models.support import InputError

# Two of the factors of a mean, which are 1 unless a model has found such a thing.
FOUND_CYCLE = "cycle"  # what repeats outside the declared seasons
RUNNING_TOTAL = "running_total"  # by which a total exceeds its step
# What `auto` keeps of its filter's last pass, in double and in single precision; and its weights at
# the checkpoint in there.
FILTER_STATE, SETTLED_WEIGHT = ("filter_state", "filter_tables"), "settled_weight"
ADDED = "added_later"  # marks the series that came with an `update`
PARTIAL = "partial"  # marks the periods of totals that their forecast covers only in part


def is_state(result: xr.Dataset) -> bool:
    """Whether a fit holds only what forecasts need."""
    return bool(result.attrs.get("keep") == "state")


def require(result: object, kind: str, *names: str) -> xr.Dataset:
    """Return `result` if it is a dataset with these variables, else say what was expected."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"Expected {kind}, an xarray.Dataset, but got {type(result).__name__}.")
    absent = [name for name in names if name not in result.variables]
    if absent and is_state(result):
        raise InputError(
            f'This needs {absent[0]!r}, which keep="state" leaves out. Fit these series again with '
            'keep="all".'
        )
    if absent:
        raise InputError(f"Expected {kind}, but this dataset has no {absent[0]!r}.")
    return result


def by_series(result: xr.Dataset, name: str, *dims: str) -> Any:
    """Return a variable as an array (series, *dims), with one row if it has no series."""
    variable = result.variables[name]
    lead = ("series",) if "series" in variable.dims else ()
    if set(variable.dims) != {*lead, *dims}:
        raise InputError(
            f"{name!r} has dimensions {variable.dims}, not {(*lead, *dims)}. Select from the "
            "others first, as in `.sel(model=...)`."
        )
    values = variable.transpose(*lead, *dims).to_numpy()
    return values if lead else values[None]


def like_series(result: xr.Dataset, values: Any, *dims: str) -> xr.Variable:
    """Return an array (series, *dims) as a variable of a result, which may have no series."""
    several = "series" in result.dims
    return xr.Variable(("series",) * several + dims, values if several else values[0])

"""Tables and columns of Polars, Arrow and other libraries, as pandas holds them."""

from typing import Any

import pandas as pd

from rrc_models.support import InputError

_OWN = {"builtins", "numpy", "pandas", "xarray", "rrc_models"}


def to_pandas(data: Any) -> Any:
    """Return a table as a DataFrame and a column as a Series. Anything else passes through."""
    library = type(data).__module__.partition(".")[0]
    if library in _OWN or isinstance(data, pd.DataFrame | pd.Series):
        return data
    import narwhals as nw

    if library == "pyarrow" and hasattr(data, "to_pandas"):
        return data.to_pandas()  # Also arrays and record batches, and the index that pandas stored.
    found = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.DataFrame):
        if isinstance(found.to_native(), pd.DataFrame):
            return found.to_native()
        return pd.DataFrame({name: _column(found[name]) for name in found.columns})
    return _column(found) if isinstance(found, nw.Series) else data


def _column(column: Any) -> "pd.Series[Any]":
    """Convert without pyarrow, which Polars does not require."""
    import narwhals as nw

    dtype, name = column.dtype, column.name or None
    if dtype.is_nested():
        raise InputError(f"The column {column.name!r} holds {dtype}. Unnest it, or drop it.")
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        instants = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(instants, name=name).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if isinstance(dtype, nw.Categorical | nw.Enum):
        column = column.cast(nw.String)
    return pd.Series(column.to_numpy(), name=name)

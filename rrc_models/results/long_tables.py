"""Results as long tables, and tables as CSV."""

import re
from typing import Any

import pandas as pd
import xarray as xr

from rrc_models.support import InputError
from rrc_models.support.safe_files import FilePath, replacing

_KEYS = {
    "series": "unique_id",
    "model": "model",
    "time": "ds",
    "origin": "origin",
    "horizon": "horizon",
}
_TIMES = {"time", "origin"}
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")


def to_long(dataset: xr.Dataset) -> pd.DataFrame:
    """Return the time variables of a result as a long table.

    Parameters
    ----------
    dataset : xarray.Dataset
        A fit, prediction, forecast, simulation, comparison or backtest.

    Returns
    -------
    pandas.DataFrame
        The columns `unique_id` (with series), the series' keys and other coordinates, `model` (with
        models) and `ds`, then one for each variable over time, and one for each quantile, such as
        `q0.05`. A backtest has `origin` and `horizon` in place of `ds`.
    """
    if not isinstance(dataset, xr.Dataset) or not _TIMES & set(dataset.dims):
        raise InputError("to_long needs a result with a time dimension, such as a fit or forecast.")
    sizes = {dim: dataset.sizes[dim] for dim in _KEYS if dim in dataset.dims}
    chosen: dict[str, xr.Variable] = {}
    for name, array in dataset.data_vars.items():
        others = set(array.dims) - set(sizes)
        if _TIMES & set(array.dims) and not others:
            chosen[str(name)] = array.variable
        elif name == "quantiles" and others == {"quantile"}:
            for index, level in enumerate(array["quantile"].values):
                chosen[f"q{level:.12g}"] = array.variable.isel(quantile=index)
    table = xr.Dataset(chosen | {"": xr.Variable((), 0).set_dims(sizes)}).to_dataframe(list(sizes))
    columns: dict[str, Any] = {}
    for dim, key in _KEYS.items():
        if dim in sizes:
            columns[key] = dataset.get_index(dim).take(table.index.get_level_values(dim))
        elif dim in dataset.coords and dataset[dim].ndim == 0:
            columns[key] = dataset[dim].values[()]
        if dim == "series":
            for name, x in dataset.coords.variables.items():
                if "column" in x.attrs:
                    taken = {*columns, *chosen, *(_KEYS[d] for d in dataset.coords if d in _KEYS)}
                    label = name if x.attrs["column"] in taken else x.attrs["column"]
                    label = f"{label}_" if label in taken else label
                    columns[str(label)] = x.set_dims(sizes).values.ravel()
    return pd.DataFrame(columns | {name: table[name].to_numpy() for name in chosen})


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(frame: pd.DataFrame, path: FilePath) -> None:
    """Write a table as UTF-8 CSV, replacing the file all at once.

    Text that a spreadsheet would run as a formula, such as ``=1+1``, gets a leading apostrophe.

    Parameters
    ----------
    frame : pandas.DataFrame
        The table. Its index is written too, unless it is unnamed row numbers.
    path : str or path
        The file to write.
    """
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, n)).strip() if isinstance(n, tuple) else n for n in frame.columns]
    columns = {
        place: column.astype(object).map(_as_text) if column.dtype.kind == "O" else column
        for place, (_, column) in enumerate(frame.items())
    }
    table = pd.DataFrame(columns).set_axis(pd.Index([_as_text(name) for name in names]), axis=1)
    with replacing(path) as draft:
        # With this line end, a cell that holds either line-break character is quoted.
        table.to_csv(draft, index=False, encoding="utf-8", errors="replace", lineterminator="\r\n")

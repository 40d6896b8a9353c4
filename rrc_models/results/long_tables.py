"""Results as long tables, and tables as CSV."""

import re
from typing import Any, Literal

import pandas as pd
import xarray as xr

from rrc_models.support import InputError, one_of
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


def to_long(
    dataset: xr.Dataset, style: Literal["rrc", "statsforecast"] = "rrc", *, alias: str = "AutoCount"
) -> pd.DataFrame:
    """Return the time variables of a result as a long table.

    Parameters
    ----------
    dataset : xarray.Dataset
        A fit, prediction, forecast, simulation, comparison or backtest; or `orders`.
    style
        `"statsforecast"` gives a forecast or a prediction the columns that utilsforecast's scores
        and plots take: `unique_id`, `ds`, `y` if there are counts, the mean under the model's name,
        and each central interval of the quantiles, such as `<name>-lo-90` and `<name>-hi-90`.
    alias
        That name, unless the result has models side by side.

    Returns
    -------
    pandas.DataFrame
        The columns `unique_id` (with series), the series' keys and other coordinates, `model` (with
        models) and `ds`, then one for each variable over time, and one for each quantile, such as
        `q0.05`. A backtest has `origin` and `horizon` in place of `ds`, and orders have neither.
    """
    is_plan = isinstance(dataset, xr.Dataset) and "order_up_to" in dataset
    if not is_plan and (not isinstance(dataset, xr.Dataset) or not _TIMES & set(dataset.dims)):
        raise InputError("to_long needs a result with a time dimension, such as a fit or forecast.")
    one_of("style", style, ("rrc", "statsforecast"))
    if style == "statsforecast":
        return _as_statsforecast(dataset, alias)
    sizes = {dim: dataset.sizes[dim] for dim in _KEYS if dim in dataset.dims}
    chosen: dict[str, xr.Variable] = {}
    for name, array in dataset.data_vars.items():
        others = set(array.dims) - set(sizes)
        if (is_plan or _TIMES & set(array.dims)) and not others:
            chosen[str(name)] = array.variable
        elif name == "quantiles" and others == {"quantile"}:
            for index, level in enumerate(array["quantile"].values):
                chosen[f"q{level:.12g}"] = array.variable.isel(quantile=index)
    sizes = sizes or {"row": 1}  # the order of one series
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


def _as_statsforecast(result: xr.Dataset, alias: str) -> pd.DataFrame:
    if "time" not in result.dims or "cond_mean" not in result or "weight" in result:
        raise InputError("style='statsforecast' takes a forecast or a prediction.")
    levels = result["quantile"].to_numpy().round(10).tolist() if "quantiles" in result else []
    lower = sorted(q for q in levels if q < 0.5 and round(1 - q, 10) in levels)
    bounds = {f"-lo-{100 - 200 * q:.8g}": q for q in lower}
    bounds |= {f"-hi-{100 - 200 * q:.8g}": round(1 - q, 10) for q in reversed(lower)}
    columns: dict[str, Any] = {}
    for i, name in enumerate(result.get_index("model") if "model" in result.dims else [alias]):
        one = result.isel(model=i, missing_dims="ignore")
        table = to_long(one.drop_vars([k for k, x in one.coords.items() if "column" in x.attrs]))
        columns |= {"unique_id": table.get("unique_id", result.attrs.get("name", "series"))}
        columns |= {"ds": table["ds"]} | ({"y": table["observed"]} if "observed" in table else {})
        columns[name] = table["cond_mean"]
        for suffix, q in bounds.items():
            columns[name + suffix] = table[f"q{result['quantile'].values[levels.index(q)]:.12g}"]
    return pd.DataFrame(columns)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table as `write_csv` writes it."""
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, n)).strip() if isinstance(n, tuple) else n for n in frame.columns]
    columns = {
        place: column.astype(object).map(_as_text) if column.dtype.kind == "O" else column
        for place, (_, column) in enumerate(frame.items())
    }
    return pd.DataFrame(columns).set_axis(pd.Index([_as_text(name) for name in names]), axis=1)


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
    with replacing(path) as draft:
        # With this line end, a cell that holds either line-break character is quoted.
        text = as_text(frame)
        text.to_csv(draft, index=False, encoding="utf-8", errors="replace", lineterminator="\r\n")

"""Who neighbours whom, from a table or a list of pairs, as a sparse matrix of weights."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series
from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.support import Floats, InputError, Ints, show, show_some
from rrc_models.timeline.grid import is_numeric

Graph = Any  # a SciPy CSR array; row i has the weights that series i gives to the others
_FORMS = "Give a square table with the series' labels on both sides, or a list of pairs."


def graph_of(rows: Ints, columns: Ints, weights: Floats, size: int) -> Graph:
    """Return the matrix of these edges. No series is its own neighbour."""
    from scipy import sparse

    kept = (rows != columns) & (weights > 0)
    return sparse.csr_array((weights[kept], (rows[kept], columns[kept])), shape=(size, size))


def _places(given: Iterable[Any], series: pd.Index) -> Ints:
    labels = pd.Index(list(given), tupleize_cols=False)
    places = find_series(labels, series)
    if (places < 0).any():
        raise InputError(
            f"neighbours names {show_some(labels[places < 0].unique())}, which the counts do not "
            f"have. Their series are {show_some(series, 3)}."
        )
    return places


def _weights(values: Any, rows: Ints, columns: Ints, series: pd.Index) -> Floats:
    weights = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float, na_value=np.nan)
    for at in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)) & (rows != columns))[:1]:
        raise InputError(
            f"The weight of {show(series[columns[at]])} as a neighbour of {show(series[rows[at]])} "
            f"is {show(values[at])}. Weights must be numbers, and not negative."
        )
    return np.asarray(weights)


def _from_square(table: pd.DataFrame, series: pd.Index) -> Graph:
    sides = [_places(labels, series) for labels in (table.index, table.columns)]
    for places, side in zip(sides, ("row", "column"), strict=True):
        times = np.bincount(places, minlength=len(series))
        for fault, wrong in {"no": times == 0, "more than one": times > 1}.items():
            if wrong.any():
                raise InputError(
                    f"neighbours has {fault} {side} for {show_some(series[wrong])}. Give each "
                    "series one, with zeros if it has no neighbours."
                )
    values = table.to_numpy()
    at = np.nonzero(values != 0)
    rows, columns = sides[0][at[0]], sides[1][at[1]]
    return graph_of(rows, columns, _weights(values[at], rows, columns, series), len(series))


def _from_pairs(pairs: list[Any], series: pd.Index) -> Graph:
    """A pair holds both ways, unless the reverse is listed too. A third item is its weight."""
    if not all(isinstance(x, tuple | list) and len(x) in (2, 3) for x in pairs):
        raise InputError(f"neighbours has the wrong shape for {len(series)} series. {_FORMS}")
    rows, columns = (_places((pair[i] for pair in pairs), series) for i in (0, 1))
    weights = _weights([pair[2] if len(pair) > 2 else 1.0 for pair in pairs], rows, columns, series)
    rows, columns = np.append(rows, columns), np.append(columns, rows)
    first = np.unique(rows * len(series) + columns, return_index=True)[1]
    return graph_of(rows[first], columns[first], np.tile(weights, 2)[first], len(series))


def _from_table(table: pd.DataFrame, series: pd.Index) -> Graph:
    def names_series(labels: Any) -> bool:
        return bool((find_series(pd.Index(labels), series) >= 0).mean() > 0.5)

    plain, numbered = (x.equals(pd.RangeIndex(len(x))) for x in (table.columns, table.index))
    if (table.shape[1] in (2, 3) and not names_series(table.columns[1:])) or (
        plain and table.shape[1] < 4 and len(table) != table.shape[1]
    ):
        return _from_pairs(list(table.itertuples(index=False, name=None)), series)
    if numbered and not plain and not names_series(table.columns[:1]):
        table = table.set_index(table.columns[0])  # as `read_csv` leaves it
    elif numbered and not names_series(table.index) and len(table) == table.shape[1]:
        table = table.set_axis(series if plain and len(table) == len(series) else table.columns)
        table = table.set_axis(table.index, axis=1)
    return _from_square(table, series)


def read_neighbours(given: Any, series: pd.Index | None) -> Graph:
    """Return the checked graph, in the order of the series."""
    if series is None:
        raise InputError("neighbours= needs counts of several series.")
    given = given.to_pandas() if isinstance(given, xr.DataArray) else to_pandas(given)
    if isinstance(given, pd.DataFrame):
        return _from_table(given, series)
    if getattr(given, "shape", None) == (len(series), len(series)) and given.dtype.kind in "biuf":
        from scipy import sparse

        edges = sparse.coo_array(given)
        return graph_of(
            edges.row, edges.col, _weights(edges.data, edges.row, edges.col, series), len(series)
        )
    if isinstance(given, np.ndarray) and given.dtype.kind in "biuf" and not is_numeric(series):
        raise InputError(f"neighbours has the wrong shape for {len(series)} series. {_FORMS}")
    if isinstance(given, Mapping):
        _places(given, series)
        return _from_pairs(
            [(one, other) for one, others in given.items() for other in others], series
        )
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"neighbours cannot be {show(given)}. {_FORMS}")
    return _from_pairs(given.tolist() if isinstance(given, np.ndarray) else list(given), series)


def averaged(graph: Graph, values: Floats) -> Floats:
    """Return each series' weighted mean of its neighbours' values, or NaN where none has one."""
    weight = graph @ (~np.isnan(values)).astype(float)
    return np.asarray(graph @ np.nan_to_num(values) / np.where(weight > 0, weight, np.nan))

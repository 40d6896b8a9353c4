"""The columns that tell series apart or describe them, as labels and coordinates."""

import json
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.support import Ints

# Results use these names themselves, so a user's column gets an underscore after such a name.
_TAKEN = """
acf aic alarm absolute_error at autocovariance bic chain component component_mean
component_variance component_weight cond_mean cond_variance converged covariance covariate
covariates coverage dawid_sebastiani df difference draw effect em_log_likelihood ergodic estimate
exceedance exposure future_covariates future_exposure future_time gaussian_aic gaussian_bic history
history_time horizon impossible_share initial_level innovation_pmf iteration lag law ljung_box
ljung_box_p_value ljung_box_squared ljung_box_squared_p_value log_likelihood log_score mar
max_abs_acf max_statistic model mspr nobs observed origin p_value parameter parameter_2 paths
pearson_residual pit pit_lower pit_upper prior_weight quadratic quantile quantiles rank residual
residual_mean residual_sd rps series spec spherical squared_error statistic status std_error
tail_probability tau time upper_limit weight zeta factor factor_name history_factor later_weight
edge edge_from edge_to edge_weight graph_node neighbour_counts neighbour_movement pool_counts
pool_movement posterior sample_stats sample_stat r_hat ess_bulk ess_tail prior_scale divergences
elpd_loo elpd_loo_se p_loo max_pareto_k at_least at_most history_at_least history_at_most
neighbour_incidence reported law_floor revised_low revised_high wis as_of added_later settled_weight
filter_state filter_state_item filter_tables filter_tables_item reconciling_factor reconciled_step
partial order_up_to safety_stock fill_rate on_order arrives
"""
RESERVED = frozenset(_TAKEN.split())


def series_labels(names: pd.Index) -> pd.Index:
    """Labels that xarray can select by and netCDF can hold."""
    if isinstance(names, pd.MultiIndex):
        return _joined(levels_of(names))
    if isinstance(names.dtype, np.dtype) and names.dtype != object:
        return names.rename(None)
    plain: pd.Index = pd.Index(names.to_list(), tupleize_cols=False)
    if plain.dtype.kind != "O":
        return plain
    return pd.Index([as_text(name) for name in names], dtype=object)


def levels_of(index: pd.Index) -> pd.DataFrame:
    """Return the levels of an index as columns, under their own names, which may be None."""
    levels = {at: index.get_level_values(at) for at in range(index.nlevels)}
    return pd.DataFrame(levels).set_axis(pd.Index(index.names, dtype=object), axis=1)


def as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return str(cell)
    if pd.isna(cell) is True:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _joined(keys: pd.DataFrame) -> pd.Index:
    """Join each row's keys with "/". Blank ones are left out, unless two labels then clash."""
    rows = list(zip(*(map(as_text, cells.to_list()) for _, cells in keys.items()), strict=True))
    labels = np.array(["/".join(filter(None, row)) for row in rows], dtype=object)
    for at in np.flatnonzero(pd.Index(labels).duplicated(keep=False)):
        labels[at] = "/".join(key.replace("/", "\\/") for key in rows[at])
    return pd.Index(labels, dtype=object)


def _codes(cells: "pd.Series[Any]") -> Any:
    """Return an integer from -1 for each cell, the same for cells that are equal or missing."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.cat.codes.to_numpy()
    return pd.factorize(cells)[0]


def _run_starts(columns: list[Any], length: int) -> Ints:
    """Return the rows that differ from the one above. Most long tables have few."""
    differs = np.zeros(length, dtype=bool)
    differs[:1] = True
    for codes in columns:
        differs[1:] |= codes[1:] != codes[:-1]
    return np.flatnonzero(differs)


def group_rows(keys: pd.DataFrame) -> Ints:
    """Number the distinct rows in the order in which they first occur."""
    columns = [_codes(cells) for _, cells in keys.items()]
    starts = _run_starts(columns, len(keys))
    rows = np.zeros(len(starts), dtype=np.int64)
    for codes in columns:
        rows = pd.factorize(rows * (int(codes.max(initial=0)) + 2) + codes[starts])[0]
    return np.repeat(rows, np.diff(starts, append=len(keys)))


def first_rows(rows: Ints) -> Ints:
    """Return where each group of `group_rows` first occurs."""
    starts = _run_starts([rows], len(rows))
    highest = np.maximum.accumulate(rows[starts])
    return starts[np.searchsorted(highest, np.arange(highest.max(initial=-1) + 1))]


def places_in_series(owner: Ints) -> pd.Index:
    """Return each row's place among those of its series, which stands in for a time."""
    return pd.Index(pd.Series(owner).groupby(owner).cumcount())


def series_of(keys: pd.DataFrame) -> tuple[Ints, pd.Index]:
    """Return each row's series, and the series' labels, such as "north/tea"."""
    rows = group_rows(keys)
    distinct = keys.iloc[first_rows(rows)]
    if keys.shape[1] == 1:
        return rows, series_labels(pd.Index(distinct.iloc[:, 0]))
    return rows, _joined(distinct)


def is_constant(cells: "pd.Series[Any]", twins: Ints) -> bool:
    """Whether each cell equals its twin, which is the first row of its group."""
    try:
        codes = _codes(cells)
    except TypeError:  # Cells such as lists cannot be compared in this way.
        return False
    return bool((codes == codes[twins]).all())


def _plain(cells: "pd.Series[Any]") -> Any:
    """Return numbers and dates as NumPy holds them, and all else as text."""
    values = pd.Series([None if x is pd.NA else x for x in cells.to_list()])
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufM":
        return values.to_numpy()
    return np.array([as_text(cell) for cell in values], dtype=object)


def key_coords(table: pd.DataFrame, keys: Sequence[Hashable] = ()) -> dict[str, xr.Variable]:
    """Return a coordinate for each column of a table that has a row a series, the keys first.

    Each has its column's name as the attribute `column`, which marks it as the user's own.
    """
    coords: dict[str, xr.Variable] = {}
    for column, cells in sorted(table.items(), key=lambda item: item[0] not in keys):
        name = str(column)
        while name in RESERVED or name in coords:
            name += "_"
        coords[name] = xr.Variable("series", _plain(cells), {"column": str(column)})
    return coords


def describe(table: pd.DataFrame, keys: Sequence[Hashable], listed: bool) -> dict[str, Any]:
    """Return the fields of a `Source` that describe its series, from a row for each.

    A lone key is the label itself, so it becomes a coordinate only if it was `listed`.
    """
    skipped = [None, "", *(keys if len(keys) == 1 and not listed else [])]
    table = table.iloc[:, [at for at, name in enumerate(table.columns) if name not in skipped]]
    usual = list(keys) in (["unique_id"], ["series"]) or not keys or None in keys
    attrs = {} if usual else {"keys": json.dumps([str(key) for key in keys])}
    return {"about": key_coords(table, keys), "series_attrs": attrs}


def series_axis(names: pd.Index) -> dict[str, Any]:
    """Return the fields of a `Source` for series that an index names, by one level or several."""
    if names.nlevels == 1 and names.name in (None, "series"):
        return {"series": series_labels(names), "about": {}, "series_attrs": {}}
    described = describe(levels_of(names), list(names.names), listed=False)
    return {"series": series_labels(names), **described}

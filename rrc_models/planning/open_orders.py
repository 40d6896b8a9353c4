"""The open orders of `arriving=`, by series and by the step at whose start they come."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series
from rrc_models.counts.panel import Labels
from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.results.per_series import as_series_labels, labels_in, places_of
from rrc_models.support import Floats, InputError, Ints, show, show_some
from rrc_models.timeline.dates import as_labels
from rrc_models.timeline.grid import is_dated, is_numeric
from rrc_models.timeline.matching import find_times
from rrc_models.timeline.stepping import as_moment, locate

_FORM = (
    "Give a table with a row for each step ahead or due date, and a column for each series; or "
    "for a list of orders, table.groupby([*keys, 'due'])['units'].sum()."
)
_MOST_STEPS = 1000  # A larger number, such as 202423, is a time's label.


def _by_due_level(given: "pd.Series[Any]", keys: list[str]) -> Any:
    """Return a table from a Series whose index has the keys and one more level: when it is due."""
    index, levels = given.index, list(range(given.index.nlevels))
    due = [i for i in levels if is_dated(index.get_level_values(i))]
    if not due and len(levels) == max(len(keys), 1) + 1:
        due = [i for i in levels if index.names[i] not in keys][-1:]
    if index.to_frame().isna().any(axis=None):
        raise InputError("arriving has an order without a date or a key. Fill it in, or drop it.")
    return given.groupby(level=levels).sum().unstack(due[0]).T if due else given


def _table(given: Any, forecast: xr.Dataset) -> tuple[pd.DataFrame, bool]:
    """Return a table with a row a step, and whether its columns are labelled."""
    given, alone = to_pandas(given), "series" not in forecast.dims
    given = given.to_pandas() if isinstance(given, xr.DataArray) else given
    if isinstance(given, Mapping):
        by_step = all(map(np.iterable, given.values()))
        given = (
            pd.DataFrame({k: pd.Series(x) for k, x in given.items()})
            if by_step
            else pd.Series(given)
        )
    if isinstance(given, pd.Series) and given.index.nlevels > 1:  # as from groupby
        given = _by_due_level(given, Labels.of(forecast).key_columns)
    if not isinstance(given, pd.DataFrame):
        if np.ndim(given) != 2 - alone:
            raise InputError(f"arriving must say when the open orders come. {_FORM}")
        return pd.DataFrame(given), False
    if "series" not in forecast.coords:
        return given, False

    def known(index: pd.Index) -> int:
        return int((find_series(as_series_labels(index, forecast), labels_in(forecast)) >= 0).sum())

    if known(given.columns) or not given.size:
        return given, True
    if known(given.index) and not isinstance(given.index, pd.RangeIndex):
        return given.T, True
    raise InputError(
        f"arriving has labels that the forecast lacks: {show_some(given.columns)}. {_FORM}"
    )


def _steps(rows: pd.Index, forecast: xr.Dataset) -> Ints:
    """Return each row's step, from 0."""
    time = forecast.get_index("time")
    if is_dated(time) and not is_numeric(rows):
        rows = as_labels(rows)
    if is_dated(rows):
        if not is_dated(time):
            raise InputError("arriving has dates, but the forecast has none. Number its steps.")
        axis = forecast.get_index("history_time").append(time)
        weeks, zone = forecast["time"].attrs.get("weeks", "iso"), getattr(time, "tz", None)
        early = [as_moment(x, zone) < as_moment(axis[0], zone) for x in rows]
        at = [-1 if old else locate(axis, x, weeks) for x, old in zip(rows, early, strict=True)]
        steps = np.array(at, np.int64) - (len(axis) - len(time))
        if (steps < 0).any():
            raise InputError(
                f"arriving has orders due on {show_some(rows[steps < 0])}, before the forecast's "
                f"first step, {show(time[0])}. Add them to on_hand, or give them a new date."
            )
        return steps
    if not is_numeric(rows) or not len(rows) or np.array_equal(rows, np.arange(len(rows))):
        return np.arange(len(rows))
    if is_numeric(time) and rows.min() >= time[0] and find_times(rows, time).max() >= 0:
        return np.array([locate(time, x) for x in rows], np.int64)
    if (rows < 1).any() or (rows % 1).any() or rows.max() > max(_MOST_STEPS, len(time)):
        raise InputError(
            f"arriving has the steps {show_some(rows)}. Number them from 1, or date them."
        )
    return np.asarray(rows, np.int64) - 1


def open_orders(given: Any, forecast: xr.Dataset) -> Floats:
    """Return (series, step). A blank, or a series that is left out, has no order."""
    count, horizon = forecast.sizes.get("series", 1), forecast.sizes["time"]
    out = np.zeros((count, horizon))
    if given is None:
        return out
    table, labelled = _table(given, forecast)
    if labelled:
        columns = places_of("arriving", table.columns, forecast, others=False)
    elif table.shape[1] == count:
        columns = np.arange(count)
    else:
        raise InputError(f"arriving has {table.shape[1]} columns for {count:,} series. {_FORM}")
    try:
        values = np.nan_to_num(table.to_numpy(float, na_value=np.nan), posinf=-1)
    except (TypeError, ValueError):
        raise InputError(f"arriving must hold numbers of units. {_FORM}") from None
    if (wrong := (values < 0) | (values % 1 != 0)).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"arriving has {show(table.iloc[row, column])} for {show(table.columns[column])}. "
            "Give whole numbers of units, none negative."
        )
    used = values.any(axis=1) | (not is_dated(table.index))  # A past date may have no order left.
    steps, values = _steps(table.index[used], forecast), values[used]
    values = np.pad(values, ((0, 0), (0, 1)))[:, columns]  # The last column is for those left out.
    np.add.at(out.T, steps[steps < horizon], values[steps < horizon])
    return out

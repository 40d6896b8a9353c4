"""Whatever holds a user's counts, converted to one checked form."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.arrays import from_array, from_data_array, variable_of
from rrc_models.counts.censoring import between_ends, by_either_end, flags_of, with_censored
from rrc_models.counts.covariates import align, read_input
from rrc_models.counts.frames import from_table
from rrc_models.counts.panel import Labels, Panel, Reading, Source
from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.counts.ranges import ENDS, range_in
from rrc_models.counts.summing import lay_out, week_attrs
from rrc_models.counts.table import Table
from rrc_models.counts.time_columns import row_labels
from rrc_models.counts.values import Place, check_counts, check_shape, to_floats, unwrap
from rrc_models.support import InputError, show, show_some
from rrc_models.timeline.coverage import step_name
from rrc_models.timeline.grid import is_ordered


def as_counts(
    data: object,
    *,
    column: Hashable | Sequence[Hashable] = None,
    time: Hashable | Sequence[Hashable] = None,
    series: Hashable | Sequence[Hashable] = None,
    gaps: str | None = None,
    signed: bool = False,
    dayfirst: bool | None = None,
    weeks: str = "iso",
    every: str | float | None = None,
    where: Mapping[Any, Any] | None = None,
    totals: str | None = None,
    duplicates: str | None = None,
    partial: str | None = None,
    censored: Any = None,
) -> xr.DataArray:
    """Check counts and put them in time order.

    Parameters
    ----------
    data : list, array, Series, table, DataArray or Dataset
        A table of pandas, Polars or Arrow has a column a series, a row a series, or a row a
        count, as statsforecast's `unique_id`, `ds`, `y`. A 2-D array is (series, time). Of a
        Dataset, `observed` is taken. A Dask-backed array stays lazy, and its values unchecked.
    column : label or list of labels, optional
        The column, columns or variable of counts, or ``"all"``. Where a row is a series, it picks
        rows. With `every`, ``"rows"`` counts the rows.
    time : label or pair of labels, optional
        The column or dimension of time, or two columns such as ``("year", "week")``.
        False takes the rows of a table in their order.
    series : label or list of labels, optional
        The columns or dimensions that tell series apart. Several give labels such as
        ``"north/tea"``, and each stays as a coordinate along `series`, as do the columns that
        are constant within a series. False takes no column as a key.
    gaps : {"missing", "zero", "ignore"}, optional
        What a hole in the times means: unknown counts, zeros, or time that does not count.
        Without it a hole is an error.
    signed : bool
        Allow negative integers.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    weeks : {"iso", "mmwr"}
        The calendar of numbered weeks: from Monday, or from Sunday as the CDC counts them.
    every : str or number, optional
        Sum the rows to this period: "h", "D", "W", "M" or any other of `count_events`.
    where : dict, optional
        Take only the rows with this value, or one of this list of values, in each column named.
    totals, duplicates, partial : {"drop", "keep"}, optional
        What to do with totals, with rows that repeat another in every cell, and with a first or
        last period that the rows cover only in part. Such a period is dropped by default.
    censored : label or table, optional
        Where a count means "at least so many", as on a day that sold out: the name of a column of
        true and false, or a table like the counts.

    Returns
    -------
    xarray.DataArray
        A float64 copy with dimensions (time) or (series, time), and NaN for missing counts.
        Its attribute `read` says how a table was read, and what was dropped, summed or filled.
        A count that is only a range, such as "<5", is NaN, with its ends in the coordinates
        `at_least` and `at_most`.

    Examples
    --------
    >>> as_counts([3, None, 5]).values
    array([ 3., nan,  5.])
    """
    reading = Reading.among(locals())
    if isinstance(data, xr.Dataset):
        flags = None if censored is None else flags_of(data, censored, reading)
        data = variable_of(data.set_coords([x for x in ENDS if x in data]), reading)
        reading = replace(reading, column=None, censored=flags)
    array = described_counts(data, reading)
    if isinstance(data, xr.DataArray):
        array.name, array.attrs = data.name, data.attrs | array.attrs
    return array


def described_counts(data: object, reading: Reading) -> xr.DataArray:
    """Return a copy of the counts, with a line on how they were read where there was a choice."""
    panel = _through(data, reading, copy=True, lazy=True)
    time, array = panel.labels.time, panel.array()
    span = f"{len(time):,} {step_name(time)}, {show(time[0])} to {show(time[-1])}"
    line = "; ".join([f"{len(panel.values):,} series of {span}", *reading.notes])
    array.attrs |= {} if panel.censored is None else {"censored": panel.censored}
    return array.assign_attrs(read=line) if reading.notes else array


def to_panel(
    data: object,
    *,
    signed: bool = False,
    inputs: Iterable[str] = (),
    like: Labels | None = None,
    lazy: bool = False,
    censored: Any = None,
) -> Panel:
    """Check counts as `as_counts` does, and return them as plain arrays with their labels.

    Parameters
    ----------
    data, signed, censored
        As in `as_counts`. The panel's values may share the memory of `data`.
    inputs
        The names of columns that are covariates or the exposure, and so no counts.
    like
        The labels of earlier counts, whose keys, calendar and zone these then share.
    lazy
        Whether a Dask-backed array of many series stays lazy.
    """
    reading = Reading.after(like, signed=signed, inputs=tuple(inputs), censored=censored)
    panel = _through(data, reading, copy=False, lazy=lazy)
    single = panel.is_lazy and panel.labels.series is None
    return _through(data, reading, copy=False, lazy=False) if single else panel


def stated_panel(data: object, reading: Reading, lazy: bool = False) -> Panel:
    """Return the counts that a table states, which go with the earlier ones of `reading.like`.

    Holes in time are neither filled nor refused, unless rows are summed, and `absent` tells the
    rows that a long table lacks from its blanks.
    """
    gaps = reading.gaps if reading.every is not None else "ignore"
    own = replace(reading, gaps=gaps, stated=True)
    panel = _through(data, own, copy=False, lazy=lazy)
    if panel.is_lazy and panel.labels.series is None:
        panel = _through(data, own, copy=False, lazy=False)
    attrs = {name: x for name, x in panel.labels.time_attrs.items() if name != "gaps"}
    given = getattr(data, "coords", {}).get("time")
    if "ignore" in (reading.gaps, None if given is None else given.attrs.get("gaps")):
        attrs["gaps"] = "ignore"
    return replace(panel, labels=replace(panel.labels, time_attrs=attrs))


def _through(data: Any, reading: Reading, copy: bool, lazy: bool) -> Panel:
    """Read the counts. If some are ranges, that gave their lower ends; the upper ones follow."""
    given = data = to_pandas(data)
    name = reading.censored if isinstance(reading.censored, str) else None
    flags, in_table = reading.censored, isinstance(data, pd.DataFrame | Table)
    if name is not None and in_table:
        flags, reading = None, replace(reading, inputs=(*reading.inputs, name))
    elif flags is not None:
        flags, reading = flags_of(data, flags, reading), replace(reading, censored=None)
    if isinstance(data, xr.Dataset) and ENDS[0] in data.variables:
        data = variable_of(data.set_coords([x for x in ENDS if x in data]), reading)
    ends, lazy = by_either_end(data), lazy and flags is None
    panel = _exact(ends[0] if ends else data, reading, copy, lazy and not ends)
    if ends or reading.ranged:
        upper = replace(reading, upper=True, notes=[], ranged=[])
        panel = between_ends(panel, _exact(ends[1] if ends else data, upper, False, False).values)
    if flags is not None:
        source = read_input("censored", flags, panel.labels)
        panel = with_censored(panel, align("censored", source, panel.labels))
    if panel.ranges is not None and (reading.ranged or flags is not None):
        reading.notes.append(f"read {np.isfinite(panel.ranges[0]).sum():,} of the counts as ranges")
    name = name or (given.attrs.get("censored") if isinstance(given, xr.DataArray) else None)
    return replace(panel, table=given if ends else panel.table, censored=name)


def _exact(data: Any, reading: Reading, copy: bool, lazy: bool) -> Panel:
    source = _source(data, reading)
    values, time, series = source.values, source.time, source.series
    lazy = lazy and hasattr(values, "dask") and values.dtype.kind in "biuf"
    check_shape(1 if lazy else values.shape[0], values.shape[1])
    scalars = {"series": series[0]} if source.single and series is not None else {}
    series = None if source.single else pd.RangeIndex(len(values)) if series is None else series
    if series is not None and not series.is_unique:
        repeated = show_some(series[series.duplicated()].unique())
        raise InputError(f"These series occur more than once: {repeated}. Give each its own name.")
    if isinstance(time, pd.RangeIndex) and time.start == 0 and time.step == 1:
        time = None
    if lazy:
        values = values.astype(np.float64)
    elif source.owner is None:  # A long table's values have been checked, and will be copied.
        place = _place(time, series)
        values = to_floats(np.asanyarray(values), place, copy=copy and not isinstance(data, Table))
        check_counts(values, place, reading.signed)
    attrs, labelled = _time_attrs(source, reading), time is not None
    time = pd.RangeIndex.from_range(range(values.shape[1])) if time is None else time
    absent = None
    if labelled or source.owner is not None or reading.every is not None:
        rows = values, time
        values, time = lay_out(*rows, source, reading)
        values = values if lazy else np.ascontiguousarray(values)
        if reading.stated and source.owner is not None and reading.every is None:
            blanks = np.isnan(rows[0]).any()
            marks = (
                lay_out(np.zeros_like(rows[0]), rows[1], source, reading)[0] if blanks else values
            )
            absent = np.isnan(marks)
    labels = Labels(
        time if time.name == "time" else time.rename("time"),
        series if series is None or series.name == "series" else series.rename("series"),
        None if source.name is None else str(source.name),
        attrs,
        scalars,
        source.about,
        source.series_attrs,
    )
    table = data if isinstance(data, pd.DataFrame | xr.Dataset | xr.DataArray) else None
    return Panel(values, labels, labelled, source.series is not None, table, absent=absent)


def _time_attrs(source: Source, reading: Reading) -> dict[str, str]:
    """The time's attributes, which tell later steps how it was read."""
    attrs = dict(source.time_attrs)
    if reading.gaps is not None:
        attrs.pop("gaps", None)
    if reading.gaps == "missing":
        attrs.pop("absent", None)
    elif reading.gaps == "zero" or (reading.every is not None and source.is_log):
        attrs["absent"] = "zero"
    attrs |= {"gaps": "ignore"} if reading.gaps == "ignore" else {}
    return attrs | week_attrs(reading.every, reading.weeks)


def _place(time: pd.Index | None, series: pd.Index | None) -> Place:
    def place(row: int, position: int) -> str:
        label = "" if time is None else f" (time {show(time[position])})"
        owner = "" if series is None else f" of series {show(series[row])}"
        return f"at position {position}{label}{owner}"

    return place


def _source(data: Any, reading: Reading) -> Source:
    if isinstance(data, xr.Dataset):
        data = variable_of(data, reading)
    if isinstance(data, xr.DataArray) and data.ndim == 1:
        data = data.to_series() if data.get_index(data.dims[0]).nlevels > 1 else data
    of_rows = any(x is not None for x in (reading.where, reading.totals, reading.duplicates))
    if isinstance(data, pd.Series) and isinstance(data.index, pd.MultiIndex):
        data = data.to_frame("y" if data.name in (None, *data.index.names) else data.name)
    elif isinstance(data, pd.Series) and (
        of_rows or reading.every or reading.time is False or _has_ranges(data)
    ):
        data = data.to_frame("" if data.name is None else data.name)
        reading = replace(reading, column=data.columns[0]) if reading.column is None else reading
    if isinstance(data, pd.DataFrame | Table):
        return from_table(data if isinstance(data, Table) else Table.of(data), reading)
    if isinstance(data, xr.DataArray) and reading.column is None and not of_rows:
        return from_data_array(data, reading)
    if of_rows or any(x is not None for x in (reading.column, reading.time, reading.series)):
        raise InputError(
            "column=, time=, series=, where=, totals= and duplicates= are for a table, but the "
            f"data is a {type(data).__name__}. Leave them out, or pass a DataFrame."
        )
    return _from_series(data, reading) if isinstance(data, pd.Series) else from_array(data)


def _has_ranges(data: "pd.Series[Any]") -> bool:
    return data.dtype.kind == "O" and any(map(range_in, data))


def _from_series(data: "pd.Series[Any]", reading: Reading) -> Source:
    time = row_labels(data.index, reading)
    tallied = data.name == "count" and len(data) > 2 and not is_ordered(time)
    if tallied and data.is_monotonic_decreasing:
        raise InputError(
            f"The labels {show_some(time[:3])}, ... are no dates, and value_counts() has put them "
            "in the order of their counts. Make them dates, or sort them and use .to_numpy()."
        )
    return Source(unwrap(data)[None], time, None, data.name, single=True)


def in_memory(panel: Panel) -> Panel:
    """Return a panel computed and checked."""
    if not panel.is_lazy:
        return panel
    return replace(panel, values=to_panel(panel.array().compute()).values)

"""Counts as plain arrays with their labels, before and after they are checked."""

import json
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.columns import named
from rrc_models.counts.ranges import as_variables
from rrc_models.support import Floats, InputError, Ints, Mask, one_of, option, show
from rrc_models.timeline.calendars import check_weeks


class Source(NamedTuple):
    """Values of shape (series, time), and the labels that came with them.

    Without `series`, the rows go by position; `single` says that there is no series axis at all.
    `about` has the coordinates that describe the series. A long table's values are one row,
    with the `owner` of each among the series. In a log, each is a single event.
    """

    values: Any
    time: pd.Index | None = None
    series: pd.Index | None = None
    name: Hashable = None
    time_attrs: Mapping[str, str] = {}
    about: Mapping[str, xr.Variable] = {}
    series_attrs: Mapping[str, str] = {}
    single: bool = False
    owner: Any = None
    is_log: bool | None = None


@dataclass(frozen=True, eq=False)
class Labels:
    """What the series and the times of counts, or of a result, are called.

    `about` has the users' own coordinates, along `series` or scalar; see `series_keys`.
    """

    time: pd.Index
    series: pd.Index | None = None
    name: Hashable = None
    time_attrs: Mapping[str, Any] = field(default_factory=dict)
    scalars: Mapping[str, Any] = field(default_factory=dict)
    about: Mapping[str, xr.Variable] = field(default_factory=dict)
    series_attrs: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        """Return the labels of an earlier result, to carry on to the next."""
        coords = result.coords.variables
        return cls(
            result.get_index("time"),
            result.get_index("series") if "series" in result.dims else None,
            result.attrs.get("name"),
            result.variables["time"].attrs if "time" in coords else {},
            {
                name: coords[name].values[()]
                for name in ("series", "model", "spec")
                if name in coords and coords[name].ndim == 0
            },
            {str(name): x.compute() for name, x in coords.items() if "column" in x.attrs},
            coords["series"].attrs if "series" in coords else {},
        )

    def at(self, time: pd.Index) -> Self:
        """Return the same labels with other times."""
        return replace(self, time=time)

    def take(self, rows: slice | Ints) -> Self:
        """Return the labels of some of the series."""
        if self.series is None:
            return self
        about = {k: x.isel(series=rows, missing_dims="ignore") for k, x in self.about.items()}
        return replace(self, series=self.series[rows], about=about)

    @property
    def known_series(self) -> pd.Index | None:
        """The series' labels, also of a single one that was selected from a panel."""
        if self.series is None and "series" in self.scalars:
            return pd.Index([self.scalars["series"]])
        return self.series

    @property
    def key_columns(self) -> list[str]:
        """The columns that told the series apart in the table that they came from."""
        return list(json.loads(self.series_attrs.get("keys", "[]")))

    def keys(self, count: int) -> list[str]:
        """Return a text for each series, the same alone as in a panel."""
        if self.series is not None:
            return [str(label) for label in self.series]
        return [str(self.scalars.get("series", ""))] * count


@dataclass(frozen=True, eq=False)
class Panel:
    """One or many series of checked counts on one time axis.

    Attributes
    ----------
    values : numpy.ndarray
        C-contiguous float64 of shape (series, time), NaN where missing; or a Dask array, which
        is unchecked. It may be the caller's memory: never write to it.
    labels : Labels
        Positions from 0 stand in for labels that the input lacked.
    labelled, named : bool
        Whether the input had labels of its own for its times, and for its series.
    table : DataFrame, DataArray, Dataset or None
        What the counts came in, if it may hold covariates too.
    ranges : numpy.ndarray or None
        The ends of the counts that are known only as a range; see `ranges`.
    """

    values: Any
    labels: Labels
    labelled: bool = True
    named: bool = True
    table: Any = None
    ranges: Floats | None = None
    censored: str | None = None  # the column that marked them, which later tables may have too
    absent: Mask | None = None  # where a long table has no row; only `stated_panel` tells

    def take(self, rows: slice | Ints, times: slice = slice(None)) -> Self:
        """Return some of the series at some of the times."""
        labels = self.labels.take(rows).at(self.labels.time[times])
        ranges = None if self.ranges is None else self.ranges[:, rows, times]
        return replace(
            self, values=self.values[rows, times], labels=labels, ranges=ranges, absent=None
        )

    @property
    def is_lazy(self) -> bool:
        return hasattr(self.values, "dask")

    def array(self) -> xr.DataArray:
        """Return the counts with dimensions (time) or (series, time)."""
        labels = self.labels
        coords: dict[str, Any] = {"time": ("time", labels.time, labels.time_attrs), **labels.about}
        for name, x in as_variables(self.ranges).items():
            coords[name] = ("time", x[0]) if labels.series is None else (("series", "time"), x)
        if labels.series is not None:
            coords = {"series": ("series", labels.series, labels.series_attrs), **coords}
            array = xr.DataArray(self.values, coords, ("series", "time"))
            array.name = labels.name  # For None, the constructor would take a Dask array's key.
            return array
        if "series" in labels.scalars:
            label = labels.scalars["series"]
            scalar = np.array(label, dtype=object if isinstance(label, str) else None)
            coords["series"] = xr.Variable((), scalar, labels.series_attrs)
        return xr.DataArray(self.values[0], coords, ("time",), labels.name)


@dataclass(frozen=True)
class Reading:
    """How to read a table: the options of `as_counts`, and what the caller knows already.

    `inputs` are columns that a model takes as covariates or exposure, and `like` are the labels of
    the earlier counts that these go with. The steps of reading add to `notes` what they did.
    """

    column: Any = None
    time: Any = None
    series: Any = None
    gaps: str | None = None
    signed: bool = False
    dayfirst: bool | None = None
    weeks: str = "iso"
    every: Any = None
    where: Any = None
    totals: str | None = None
    duplicates: str | None = None
    partial: str | None = None
    censored: Any = None
    upper: bool = False  # whether a range is read by its upper end; see `censoring`
    stated: bool = False  # whether absent rows are told from blanks; see `stated_panel`
    inputs: tuple[str, ...] = ()
    like: Labels | None = None
    notes: list[str] = field(default_factory=list)
    ranged: list[Hashable] = field(default_factory=list)  # the columns in which ranges were met

    def __post_init__(self) -> None:
        check_weeks(self.weeks)
        if self.gaps is not None and self.gaps not in ("missing", "zero", "ignore"):
            raise InputError(f'gaps must be "missing", "zero" or "ignore", not {show(self.gaps)}.')
        for name in ("totals", "duplicates", "partial"):
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), ("drop", "keep"))
        if self.every is None and (self.partial or self.duplicates == "keep"):
            given = option("partial") if self.partial else option("duplicates", "keep")
            raise InputError(f"{given} is for rows that are summed. Give {option('every')} too.")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**{x: arguments[x] for x in cls.__dataclass_fields__ if x in arguments})

    def counts_rows(self, names: Sequence[Hashable]) -> bool:
        """Whether `column` asks for the number of rows, and not for a column of that name."""
        return isinstance(self.column, str) and self.column == "rows" and not named(names, "rows")

    def wanted(self, names: Sequence[Hashable], is_file: bool) -> Any:
        """The columns that `column` names; None if it is "all" or "rows"."""
        every = isinstance(self.column, str) and self.column.lower() == "all"
        every = every and (is_file or not named(names, "all"))
        return None if every or self.counts_rows(names) else self.column

    @property
    def sums_days(self) -> bool:
        """Whether rows are summed to days or longer periods, which follow the local clock."""
        return isinstance(self.every, str) and not re.match(r"\d*(h|H|min|T|s)", self.every)

    @classmethod
    def after(cls, like: Labels | None, **options: Any) -> Self:
        """Return the reading of data that go with earlier counts, and so share their calendar."""
        attrs = {} if like is None else like.time_attrs
        return cls(gaps=attrs.get("gaps"), weeks=attrs.get("weeks", "iso"), like=like, **options)

"""What the mean depends on besides the past: covariates, exposure, and the terms' columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models._errors import InputError
from rrc_models.data.timeline import locate
from rrc_models.kernels.jit import Floats, Ints
from rrc_models.spec.links import Log
from rrc_models.spec.model import Spec
from rrc_models.spec.terms import Covariate, Intervention, Seasonal, Trend


def of_series(values: Floats, rows: slice | Ints) -> Floats:
    """Select series from an array whose first axis has length 1 if they all share it."""
    return values if len(values) == 1 else values[rows]


@dataclass(frozen=True)
class Inputs:
    """Covariates and exposure on a time axis. Each is (1, time), or (series, time)."""

    time: pd.Index
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    exposure: Floats | None = None

    def take(self, rows: slice | Ints = slice(None), times: slice = slice(None)) -> Self:
        """Return the inputs of some series at some times."""
        covariates = {name: of_series(x, rows)[:, times] for name, x in self.covariates.items()}
        exposure = None if self.exposure is None else of_series(self.exposure, rows)[:, times]
        return type(self)(
            self.time if times == slice(None) else self.time[times], covariates, exposure
        )

    def then(self, later: Self) -> Self:
        """Return these inputs followed by later ones."""

        def joined(a: Floats, b: Floats) -> Floats:
            rows = len(b) if len(a) == 1 else len(a)
            return np.hstack([np.broadcast_to(x, (rows, x.shape[1])) for x in (a, b)])

        covariates = {
            name: joined(x, later.covariates[name]) for name, x in self.covariates.items()
        }
        exposure = None
        if self.exposure is not None and later.exposure is not None:
            exposure = joined(self.exposure, later.exposure)
        return type(self)(self.time.append(later.time), covariates, exposure)

    def require(self, start: Ints, stop: Ints) -> None:
        """Refuse values that are missing or impossible between each series' start and stop."""
        named = [
            (f"The covariate {name!r}", x, np.isfinite(x)) for name, x in self.covariates.items()
        ]
        if self.exposure is not None:
            usable = np.isfinite(self.exposure) & (self.exposure > 0)
            named.append(("The exposure, which must be positive,", self.exposure, usable))
        for name, values, usable in named:
            if usable.all():
                continue
            steps = np.arange(len(self.time))
            wrong = ~usable & (steps >= start[:, None]) & (steps < stop[:, None])
            if wrong.any():
                s, t = np.argwhere(wrong)[0]
                value = values[s % len(values), t]
                found = "has no value" if np.isnan(value) else f"is {value:g}"
                raise InputError(f"{name} {found} at time {self.time[t]}. Give one for every time.")


def _as_pandas(name: str, data: Any, series: pd.Index | None) -> Any:
    """Return a Series by time, a frame with a column a series, or a plain array."""
    if isinstance(data, pd.Series) and data.index.nlevels == 2:
        data = data.unstack(0)
    if isinstance(data, xr.DataArray):
        if "series" in data.dims and series is not None and "series" in data.coords:
            data = data.sel(series=data["series"].isin(np.asarray(series)))
        data = data.transpose(..., "series") if "series" in data.dims else data
        if data.ndim > 2:
            raise InputError(f"{name} has dimensions {data.dims}; it may have time and series.")
        data = data.to_pandas() if data.ndim else data.item()
    if isinstance(data, pd.DataFrame) and series is not None and data.shape[1] > 1:
        absent = series.difference(data.columns)
        if len(absent):
            raise InputError(f"{name} has no values for the series {absent[0]!r}.")
        return data[series]
    return data


def _by_label(name: str, data: Any, time: pd.Index) -> Any:
    index = data.index
    if isinstance(time, pd.DatetimeIndex | pd.PeriodIndex) and index.inferred_type in (
        "string",
        "date",
    ):
        index = pd.to_datetime(index, errors="coerce")
    if isinstance(time, pd.PeriodIndex) and isinstance(index, pd.DatetimeIndex):
        index = index.to_period(time.freq)
    if isinstance(time, pd.DatetimeIndex) and isinstance(index, pd.PeriodIndex) and index.is_unique:
        return data.reindex(time.tz_localize(None).to_period(index.freq))
    if not index.is_unique:
        raise InputError(f"{name} has the time {index[index.duplicated()][0]} more than once.")
    found = index.get_indexer(time) >= 0
    unlabelled = any(x.equals(pd.RangeIndex(len(x))) for x in (index, time))
    by_position = unlabelled and len(index) == len(time) and not found.any()
    by_position |= index.equals(pd.RangeIndex(len(time))) and not found.all()
    return data if by_position else data.set_axis(index).reindex(time)


def align(name: str, data: Any, time: pd.Index, series: pd.Index | None) -> Floats:
    """Return `data` as (1, time) or (series, time): by label if it has times, else by position."""
    data = _as_pandas(name, data, series)
    try:
        if isinstance(data, pd.Series | pd.DataFrame):
            data = _by_label(name, data, time).to_numpy(dtype=float, na_value=np.nan).T
        values = np.array(data, dtype=float, order="C")
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from error
    values = np.full((1, len(time)), values) if values.ndim == 0 else np.atleast_2d(values)
    rows = 1 if series is None else len(series)
    if values.ndim > 2 or values.shape[1] != len(time) or len(values) not in (1, rows):
        shape = np.shape(data)
        raise InputError(
            f"{name} has {shape[0] if len(shape) == 1 else shape} values for {len(time)} times. "
            "Give one value a time, or label them with their times."
        )
    return values


def columns_of(covariates: Any, names: list[str]) -> Any:
    """Return the user's covariates as something that gives a column by its name."""
    if isinstance(covariates, pd.DataFrame) and "ds" in covariates:
        return covariates.set_index([key for key in ("unique_id", "ds") if key in covariates])
    if isinstance(covariates, xr.DataArray) and "covariate" in covariates.dims:
        return covariates.to_dataset("covariate")
    if isinstance(covariates, pd.DataFrame | Mapping):
        return covariates
    if covariates is None:
        return {}
    name = getattr(covariates, "name", None) or (names[0] if len(names) == 1 else None)
    if name is None:
        raise InputError(f"covariates must be a table or a dict with the columns {names}.")
    return {name: covariates}


def covariate_names(*specs: Spec) -> list[str]:
    """Return the names of the covariates that the specs use, each once."""
    terms = (term for spec in specs for term in spec.terms)
    return list(dict.fromkeys(term.name for term in terms if isinstance(term, Covariate)))


def gather(
    spec: Spec, time: pd.Index, series: pd.Index | None, covariates: Any, exposure: Any
) -> Inputs:
    """Return the user's covariates and exposure, as far as the spec uses them, on `time`."""
    names = covariate_names(spec)
    columns = columns_of(covariates, names) if names else {}
    absent = [name for name in names if name not in columns]
    if absent:
        raise InputError(
            f"The model needs the covariates {', '.join(map(repr, absent))} from time {time[0]} to "
            f"{time[-1]}. Pass them as covariates=, a table or a dict with these columns."
        )
    if exposure is not None and not isinstance(spec.link, Log):
        raise InputError(f"exposure= multiplies the mean, so it needs link=Log(), not {spec.link}.")
    return Inputs(
        time,
        {name: align(f"The covariate {name!r}", columns[name], time, series) for name in names},
        None if exposure is None else align("exposure", exposure, time, series),
    )


def design(spec: Spec, inputs: Inputs, start: Ints) -> Floats:
    """Return the terms' columns as (1 or series, column, time); t is 0 at each series' start."""
    n = len(inputs.time)
    if not spec.terms:
        return np.empty((1, 0, n))
    steps = np.arange(n, dtype=float)[None]
    own = steps - (start[:1] if (start == start[:1]).all() else start)[:, None]
    columns: list[Floats] = []
    for term in spec.terms:
        if isinstance(term, Seasonal):
            turn = 2 * np.pi * (own % term.period) / term.period
            columns += [getattr(np, wave)(k * turn) for wave, k in term._waves()]
        elif isinstance(term, Trend):
            columns.append(own)
        elif isinstance(term, Intervention):
            since = steps - locate(inputs.time, term.at)
            columns.append(np.where(since >= 0, term.decay ** np.maximum(since, 0), 0.0))
        else:
            columns.append(inputs.covariates[term.name])
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*columns), axis=1))


def check_design(spec: Spec, columns: Floats) -> None:
    """Name the free terms, given as (column, time), that the sample cannot tell apart."""
    labels = ["c", *spec._mean_labels[len(spec._mean_labels) - len(columns) :]]
    free = [i for i, label in enumerate(labels) if label not in spec.fixed]
    matrix = np.vstack([np.ones(columns.shape[1]), columns])[free]
    if len(free) < 2 or matrix.shape[1] <= len(free):
        return
    norms = np.linalg.norm(matrix, axis=1)
    if not norms.all():
        raise InputError(
            f"The term {labels[free[norms.argmin()]]} is zero at every time in the sums, so its "
            "effect cannot be estimated. Drop it, or hold it with fixed=."
        )
    _, sizes, directions = np.linalg.svd(np.linalg.qr((matrix / norms[:, None]).T, mode="r"))
    involved = (np.abs(directions[sizes < 1e-7]) > 1e-4).any(axis=0)
    if involved.any():
        names = ", ".join(labels[free[i]] for i in np.flatnonzero(involved))
        raise InputError(f"The terms {names} are collinear in this sample. Drop one of them.")

"""What the mean depends on besides the past: covariates, exposure, and the terms' columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rrc_models.counts.covariates import align
from rrc_models.counts.panel import Labels
from rrc_models.models.exogenous import Exogenous, covariate_names
from rrc_models.spec.base import Spec
from rrc_models.spec.links import Log
from rrc_models.support import Floats, InputError, Ints, Mask
from rrc_models.support.along_time import carried

Scalar = TypeVar("Scalar", bound=np.generic)


def of_series(values: NDArray[Scalar], rows: slice | Ints) -> NDArray[Scalar]:
    """Select series from an array whose first axis has length 1 if they all share it."""
    return values if len(values) == 1 else values[rows]


@dataclass(frozen=True)
class Inputs:
    """Covariates and exposure on a time axis. Each is (1, time), or (series, time).

    `by_series` names those of "covariates" and "exposure" of which each series has its own.
    `signals` are made of other series' counts, and so are unknown ahead. If `mask_closed`
    finds some times `closed`, `stated` has the values as the user gave them.
    """

    time: pd.Index
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    exposure: Floats | None = None
    by_series: frozenset[str] = frozenset()
    weeks: str = "iso"
    signals: Mapping[str, Floats] = field(default_factory=dict)
    closed: Mask | None = None  # (series, time)
    stated: "Inputs | None" = None
    ranges: Floats | None = None  # (2, series, time), of the counts that are only stand-ins

    @property
    def columns(self) -> list[Floats]:
        """The covariates and the exposure."""
        return [*self.covariates.values(), *([] if self.exposure is None else [self.exposure])]

    def as_stated(self) -> "Inputs":
        """Return the inputs as they were before any time was closed."""
        return (
            self
            if self.stated is None
            else replace(self.stated, signals=self.signals, ranges=self.ranges)
        )

    def take(self, rows: slice | Ints = slice(None), times: slice = slice(None)) -> Self:
        """Return the inputs of some series at some times."""
        covariates = {name: of_series(x, rows)[:, times] for name, x in self.covariates.items()}
        exposure = None if self.exposure is None else of_series(self.exposure, rows)[:, times]
        time = self.time if times == slice(None) else self.time[times]
        signals = {name: of_series(x, rows)[:, times] for name, x in self.signals.items()}
        own = replace(self, time=time, covariates=covariates, exposure=exposure, signals=signals)
        own = own if self.ranges is None else replace(own, ranges=self.ranges[:, rows, times])
        if self.closed is None or self.stated is None:
            return own
        closed = of_series(self.closed, rows)[:, times]
        return replace(own, closed=closed, stated=self.stated.take(rows, times))

    def then(self, later: Self) -> Self:
        """Return these inputs followed by later ones."""

        def joined(a: Floats, b: Floats) -> Floats:
            rows = len(b) if len(a) == 1 else len(a)
            return np.hstack([np.broadcast_to(x, (rows, x.shape[1])) for x in (a, b)])

        covariates = {k: joined(x, later.covariates[k]) for k, x in self.covariates.items()}
        exposure = None
        if self.exposure is not None and later.exposure is not None:
            exposure = joined(self.exposure, later.exposure)
        time, by_series = self.time.append(later.time), self.by_series | later.by_series
        unknown = np.full((1, len(later.time)), np.nan)
        signals = {k: joined(x, later.signals.get(k, unknown)) for k, x in self.signals.items()}
        return type(self)(time, covariates, exposure, by_series, self.weeks, signals)

    def bridged(self, counts: Floats) -> Self:
        """Carry the last value over times that have neither a value nor a count.

        An exposure of 0 is passed over, as nothing says that such a time is closed.
        """

        def bridge(values: Floats, usual: Floats) -> Floats:
            uncounted = np.isnan(counts)
            gaps = np.isnan(values) & (uncounted.all(axis=0) if len(values) == 1 else uncounted)
            return np.where(gaps, carried(usual), values) if gaps.any() else values

        covariates = {name: bridge(x, x) for name, x in self.covariates.items()}
        exposure = self.exposure
        if exposure is not None:
            exposure = bridge(exposure, np.where(exposure == 0, np.nan, exposure))
        return replace(self, covariates=covariates, exposure=exposure)

    def require(self, start: Ints, stop: Ints) -> None:
        """Refuse values that are missing or impossible between each series' start and stop."""
        named = [(f"The covariate {k!r}", x, np.isfinite(x)) for k, x in self.covariates.items()]
        if self.exposure is not None:
            usable = np.isfinite(self.exposure) & (self.exposure > 0)
            what = "The exposure, which must be positive, or 0 for closed,"
            named.append((what, self.exposure, usable))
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


def gather(spec: Spec, labels: Labels, exogenous: Exogenous) -> Inputs:
    """Return the given covariates and exposure, as far as the spec uses them, at `labels`."""
    time, exposure = labels.time, exogenous["exposure"]
    absent = [name for name in covariate_names(spec) if name not in exogenous["covariates"]]
    if absent:
        raise InputError(
            f"The model needs the covariates {', '.join(map(repr, absent))} from time {time[0]} to "
            f"{time[-1]}. Pass them to this call as covariates=, a table or a dict with these "
            "columns and times."
        )
    if exposure is not None and not isinstance(spec.link, Log):
        raise InputError(f"exposure= multiplies the mean, so it needs link=Log(), not {spec.link}.")
    used = {name: exogenous["covariates"][name] for name in covariate_names(spec)}
    own = {"covariates": used.values(), "exposure": filter(None, [exposure])}
    return Inputs(
        time,
        {name: align(f"The covariate {name!r}", x, labels) for name, x in used.items()},
        None if exposure is None else align("exposure", exposure, labels),
        frozenset(kind for kind, sources in own.items() if not all(x.single for x in sources)),
        labels.time_attrs.get("weeks", "iso"),
    )


def input_variables(
    inputs: Inputs, labels: Labels
) -> tuple[dict[str, xr.Variable], dict[str, pd.Index]]:
    """Return the variables and the index that keep the inputs in a result."""

    def variable(kind: str, values: Floats, *dims: str) -> xr.Variable:
        if kind not in inputs.by_series or labels.series is None:
            return xr.Variable(("time", *dims), values[0].copy())
        shape = (len(labels.series), *values.shape[1:])
        return xr.Variable(("series", "time", *dims), np.broadcast_to(values, shape).copy())

    variables, inputs = {}, inputs.as_stated()
    if inputs.covariates:
        stacked = np.stack(np.broadcast_arrays(*inputs.covariates.values()), axis=2)
        variables["covariates"] = variable("covariates", stacked, "covariate")
    if inputs.exposure is not None:
        variables["exposure"] = variable("exposure", inputs.exposure)
    for name, x in inputs.signals.items():
        own = labels.series is not None and len(x) != 1
        dims, rows = (("series", "time"), x) if own else ("time", x[0])
        variables[name] = xr.Variable(dims, rows.copy())
    names = pd.Index(list(inputs.covariates), dtype=object)
    return variables, {"covariate": names} if len(names) else {}

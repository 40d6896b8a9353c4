"""A fit read back from its dataset, as the arrays that later steps work on."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.estimation.estimator import plan_of
from rrc_models.estimation.job import Plan
from rrc_models.estimation.moments import conditional_moments
from rrc_models.kernels.jit import Floats, Ints
from rrc_models.models.given import Given, covariate_names, read_given
from rrc_models.models.inputs import Inputs, gather
from rrc_models.models.recursion import Sample, lay_out
from rrc_models.support.errors import InputError


def require(result: object, kind: str, *names: str) -> xr.Dataset:
    """Return `result` if it is a dataset with these variables, else say what was expected."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"Expected {kind}, an xarray.Dataset, but got {type(result).__name__}.")
    absent = [name for name in names if name not in result.variables]
    if absent:
        raise InputError(f"Expected {kind}, but this dataset has no {absent[0]!r}.")
    return result


def by_series(result: xr.Dataset, name: str, *dims: str) -> Any:
    """Return a variable as an array (series, *dims), with one row if it has no series."""
    variable = result.variables[name]
    lead = ("series",) if "series" in variable.dims else ()
    if set(variable.dims) != {*lead, *dims}:
        raise InputError(
            f"{name!r} has dimensions {variable.dims}, not {(*lead, *dims)}. Select from the "
            "others first, as in `.sel(model=...)`."
        )
    values = variable.transpose(*lead, *dims).to_numpy()
    return values if lead else values[None]


def plan_in(result: xr.Dataset) -> Plan:
    """Return the plan that made a result of one model."""
    return plan_of(str(result.variables["spec"].to_numpy().flat[0]))


def given_after(fit: xr.Dataset, covariates: Any, exposure: Any, table: Any = None) -> Given:
    """Return the covariates and the exposure for the times after a fit of any number of models."""
    return read_given(covariates_in(fit), covariates, exposure, Labels.of(fit), table, fit)


def covariates_in(fit: xr.Dataset) -> list[str]:
    """Return the names of the covariates that a fit's models use."""
    return list(fit.get_index("covariate")) if "covariate" in fit.dims else []


@dataclass(frozen=True)
class Fitted:
    """One model with its parameters and its counts, for any number of series."""

    text: str
    theta: Floats  # the model's own inner parameters
    values: Floats
    inputs: Inputs
    level: Floats
    labels: Labels

    @property
    def plan(self) -> Plan:
        return plan_of(self.text)

    @classmethod
    def of(cls, fit: object) -> Self:
        """Read a fit of one model."""
        fit = require(fit, "a fit", "estimate", "spec", "observed", "initial_level")
        if "model" in fit.dims:
            raise InputError("This takes one model. Select it first, as in `.sel(model=...)`.")
        texts = set(map(str, fit.variables["spec"].to_numpy().flat))
        if len(texts) != 1:
            raise InputError("The series of this fit have different specs. Select one kind first.")
        text, labels = texts.pop(), Labels.of(fit)
        plan = plan_of(text)
        columns = fit.get_index("parameter").get_indexer(pd.Index(plan.spec.labels))
        estimate = by_series(fit, "estimate", "parameter")[:, columns]
        if (columns < 0).any() or not np.isfinite(estimate).all():
            cause = f" Its status: {fit['status'].values.flat[0]}" if "status" in fit else ""
            raise InputError(f"This fit lacks some of its estimates.{cause}")
        covariates = {}
        for name in covariate_names(plan.spec):
            column = fit.get_index("covariate").get_loc(name)
            covariates[name] = by_series(fit, "covariates", "time", "covariate")[:, :, column]
        exposure = by_series(fit, "exposure", "time") if "exposure" in fit else None
        values = by_series(fit, "observed", "time").astype(float, copy=False)
        own = frozenset(
            x for x in ("covariates", "exposure") if x in fit and "series" in fit[x].dims
        )
        inputs = Inputs(
            labels.time, covariates, exposure, own, labels.time_attrs.get("weeks", "iso")
        )
        fitted = cls(
            text, plan.inner(estimate), values, inputs, by_series(fit, "initial_level"), labels
        )
        fitted._check_whole(by_series(fit, "cond_mean", "time"))
        return fitted

    @classmethod
    def of_one_series(cls, fit: object, caller: str = "This") -> Self:
        """Read a fit of one model to one series."""
        fitted = cls.of(fit)
        if fitted.labels.series is not None:
            raise InputError(
                f"{caller} takes the fit of one series. Select it with .sel(series=...)."
            )
        return fitted

    def _check_whole(self, stored: Floats) -> None:
        """Refuse a fit whose beginning was cut off: its seasons and its start would be wrong."""
        head = self.take(slice(0, 1))
        sample = head.sample()
        mean = sample.blank_before_start(self.plan.mean.run_own(sample, head.theta)[:, 0])
        scale = 1e-6 * (1 + np.abs(sample.centre[:, None]) + np.abs(mean))
        if (np.abs(mean - stored[:1]) > scale).any():
            raise InputError(
                "This fit's means no longer follow from its counts and estimates: it was edited, "
                "or its first times were cut off. Use the whole fit; to try other values, give "
                "them as ModelSpec(fixed=...)."
            )

    def take(self, rows: slice | Ints) -> Self:
        """Return some of the series. Their labels are not selected."""
        return replace(
            self,
            theta=self.theta[rows],
            values=self.values[rows],
            inputs=self.inputs.take(rows),
            level=self.level[rows],
        )

    def sample(self) -> Sample:
        plan = self.plan
        return lay_out(plan.spec, plan.mean, self.values, self.inputs, plan.skip, self.level)

    def moments(self) -> tuple[Floats, Floats]:
        """Return the conditional means and variances at all times."""
        sample = self.sample()
        mean, variance = conditional_moments(self.plan, sample, self.theta)
        return sample.blank_before_start(mean), sample.blank_before_start(variance)

    def followed_by(self, values: Floats, time: pd.Index, given: Given) -> Self:
        """Return the fit with later counts, which may all be missing, and their inputs."""
        exposure = given["exposure"]
        if (exposure is None) != (self.inputs.exposure is None):
            raise InputError(
                f"The fit has an exposure, so pass exposure= from time {time[0]} to {time[-1]}."
                if exposure is None
                else "The model was fitted without exposure=, so it takes none now."
            )
        later = gather(self.plan.spec, self.labels.at(time), given)
        inputs = self.inputs.then(later)
        joined = np.hstack([self.values, values])
        return replace(self, values=joined, inputs=inputs, labels=self.labels.at(inputs.time))


def stack_models(results: Mapping[str, xr.Dataset], **shared: Any) -> xr.Dataset:
    """Join results along `model`. A label that one of them lacks gives NaN there."""
    parts = list(results.values())
    indexes: dict[Any, pd.Index] = {}
    for part in parts:
        for dim, index in part.indexes.items():
            known = indexes.setdefault(dim, index)
            if not known.equals(index):
                indexes[dim] = known.append(index.difference(known, sort=False))
    for dim in {"parameter", "parameter_2"} & set(indexes):
        indexes[dim] = pd.Index(sorted(indexes[dim], key=_parameter_order), dtype=object)
    variables: dict[Any, xr.Variable] = {}
    for name in dict.fromkeys(name for part in parts for name in part.data_vars):
        found = {i: part.variables[name] for i, part in enumerate(parts) if name in part.data_vars}
        dims = max((x.dims for x in found.values()), key=len)
        shape = [
            len(indexes[dim])
            if dim in indexes
            else max(x.sizes.get(dim, 1) for x in found.values())
            for dim in dims
        ]
        kind = np.result_type(*(x.dtype for x in found.values()))
        blank = {"f": np.nan, "O": ""}.get(kind.kind, 0)
        values = np.full((len(parts), *shape), blank, dtype=kind)
        for i, x in found.items():
            own = parts[i].indexes
            places = [
                indexes[dim].get_indexer(own[dim])
                if dim in own and not own[dim].equals(indexes[dim])
                else None
                for dim in dims
            ]
            x = x.set_dims(
                {dim: x.sizes.get(dim, size) for dim, size in zip(dims, shape, strict=True)}
            )
            if all(place is None for place in places) and list(x.shape) == shape:
                values[i, ...] = x.to_numpy()
            else:
                ranges = [
                    np.arange(n) if p is None else p for p, n in zip(places, x.shape, strict=True)
                ]
                values[i][np.ix_(*ranges)] = x.to_numpy()
        variables[name] = xr.Variable(("model", *dims), values)
    coords: dict[Any, Any] = {
        name: x.variable for name, x in parts[0].coords.items() if name not in ("spec", "model")
    }
    for dim, index in indexes.items():
        if dim not in parts[0].indexes or not index.equals(parts[0].indexes[dim]):
            coords[dim] = index.to_numpy()
    coords["model"] = np.array(list(results), dtype=object)
    if all("spec" in part.coords for part in parts):
        coords["spec"] = ("model", np.array([part["spec"].item() for part in parts], dtype=object))
    return xr.Dataset(variables, coords, parts[0].attrs | shared)


def _parameter_order(label: str) -> tuple[int, int]:
    kinds = ("c", "phi", "psi", "", "tau", "sigma2", "omega", "alpha", "beta")
    kind, _, lag = label.partition("_")
    if kind in kinds and (lag.isdigit() or not lag):
        return kinds.index(kind), int(lag or 0)
    return kinds.index(""), 0


def working_models(table: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the models of a comparison, without those that failed."""
    models = {name: table.isel(model=i) for i, name in enumerate(table.get_index("model"))}
    return {name: model for name, model in models.items() if not _has_failed(model)}


def _has_failed(model: xr.Dataset) -> bool:
    if "status" not in model:
        return False
    if not model["status"].size:  # Lazy work tries no series first. Only a fit's spec is compiled.
        return "compile" not in json.loads(model["spec"].item())
    return str(model["status"].values.flat[0]).startswith("failed")


def each_model(function: Callable[[xr.Dataset], xr.Dataset], table: xr.Dataset) -> xr.Dataset:
    """Apply a function of one model's result to every working model of a comparison."""
    return stack_models({name: function(model) for name, model in working_models(table).items()})

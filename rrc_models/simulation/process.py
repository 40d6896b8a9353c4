"""Simulation of the literal process (equations 2.3 and 2.5)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.column_roles import find_roles
from rrc_models.counts.neighbours import read_neighbours
from rrc_models.counts.other_tables import to_pandas
from rrc_models.counts.panel import Labels, Reading
from rrc_models.kernels.paths import LARGEST_MEAN
from rrc_models.models.closures import closing, with_zeros
from rrc_models.models.coupling import coupling_of, require_whole
from rrc_models.models.from_fit import read_fit, read_one_series
from rrc_models.models.given import covariate_names, read_given
from rrc_models.models.inputs import Inputs, design, gather
from rrc_models.models.kinds import model_in, model_of
from rrc_models.models.model import Shocks
from rrc_models.models.paths import Origin, driving, history_length
from rrc_models.models.plan import Plan, as_plan
from rrc_models.results.building import build
from rrc_models.simulation.coupled_process import for_each, series_in, simulate_panel
from rrc_models.spec.base import Spec, check_parameter
from rrc_models.spec.variance_kernels import is_classical
from rrc_models.support import Floats, InputError, one_of, whole_number
from rrc_models.support.limits import MAX_LENGTH, check_paths
from rrc_models.support.seeds import Seed, generator
from rrc_models.timeline.dates import as_labels
from rrc_models.timeline.grid import is_ordered
from rrc_models.timeline.stepping import extend


def parameter_values(spec: Spec, parameters: Any) -> tuple[Plan, Floats]:
    """Return a plan for a spec, and its inner parameters from the user's values by label."""
    if not isinstance(spec, Spec):
        raise InputError(
            f"Expected a spec and its parameters, or a fit, not {type(spec).__name__}."
        )
    given = as_mapping(parameters)
    for label, value in given.items():
        if label not in spec.labels:
            raise InputError(
                f"There is no parameter {label!r}; the model has {', '.join(spec.labels)}."
            )
        if spec.fixed.get(label, value) != value:
            raise InputError(f"{label} is {value}, but the spec fixes it at {spec.fixed[label]}.")
    given = {**spec.fixed, **given}
    absent = [label for label in spec.labels if label not in given]
    if absent:
        raise InputError(f"The parameters lack {', '.join(absent)}. Give a value for each.")
    # Without the fixed values, which need not lie in any space of the estimators.
    plan = as_plan(model_of(spec.replace(fixed={}).to_json()))
    return plan, plan.inner(np.array([[check_parameter(spec, x, given[x]) for x in spec.labels]]))[
        0
    ]


def as_mapping(parameters: Any) -> dict[str, Any]:
    """Return parameters by label, from a mapping, a pandas Series or a fit's `estimate`."""
    if isinstance(parameters, xr.Dataset) and "estimate" in parameters:
        parameters = parameters["estimate"]
    if isinstance(parameters, xr.DataArray) and parameters.dims == ("parameter",):
        parameters = parameters.to_series().dropna()
    if parameters is not None and not isinstance(parameters, Mapping | pd.Series):
        raise InputError(
            f"The parameters must be a dict such as {{'c': 1.0, ...}}, not {parameters!r}."
        )
    return {} if parameters is None else dict(parameters)


def from_probabilities(pmf: Floats) -> Shocks:
    """Return a sampler of the law with these probabilities of 0, 1, 2, ..."""
    return lambda rng, shape: rng.choice(len(pmf), shape, p=pmf / pmf.sum()).astype(float)


def _innovation(innovation: Any, signed: bool) -> tuple[Shocks, float]:
    """Return a sampler of the user's innovation law, and its variance."""
    if isinstance(innovation, list | tuple | np.ndarray) and not signed:
        pmf = np.asarray(innovation, dtype=float)
        if pmf.ndim != 1 or not (pmf >= 0).all() or abs(pmf.sum() - 1) > 1e-8:
            raise InputError(
                "The innovation's probabilities must not be negative, and must sum to 1."
            )
        mean, sampler = float(pmf @ np.arange(len(pmf))), from_probabilities(pmf)
        variance = float(pmf @ (np.arange(len(pmf)) - mean) ** 2)
    elif all(hasattr(innovation, name) for name in ("rvs", "mean", "var")):
        mean, variance = float(innovation.mean()), float(innovation.var())

        def sampler(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
            drawn = np.asarray(innovation.rvs(size=shape, random_state=rng), dtype=float)
            wrong = (drawn % 1 != 0) | ((drawn < 0) & (not signed))
            if wrong.any():
                kind = "the integers" if signed else "the counts"
                raise InputError(f"The innovation drew {drawn[wrong][0]:g}. Use a law on {kind}.")
            return drawn
    else:
        raise InputError(
            f"innovation must be a frozen SciPy law, such as binom(2, 0.5), not {innovation!r}."
        )
    if (
        not abs(mean - (not signed)) < 1e-6
        or not np.isfinite(variance)
        or (signed and abs(variance - 1) > 1e-6)
    ):
        wanted = "mean 0 and variance 1" if signed else "mean 1 and a finite variance"
        raise InputError(
            f"The innovation has mean {mean:g} and variance {variance:g}; it needs {wanted}."
        )
    return sampler, variance


def _time_axis(n: int | None, time: Any, names: list[str], *labelled: Any) -> pd.Index:
    """Return the given times, or those of the covariates if there are n, or the positions."""
    if time is not None:
        time = time.to_index() if isinstance(time, xr.DataArray) else to_pandas(time)
        index = as_labels(pd.Index(time))
        n = len(index) if n is None else whole_number("n", n, 1, MAX_LENGTH)
        return index[:n] if n <= len(index) else index.append(extend(index, n - len(index)))
    for data in labelled:
        for part in map(to_pandas, data.values() if isinstance(data, dict) else [data]):
            if isinstance(part, pd.Series | pd.DataFrame) and n in (None, len(part)):
                found = find_roles(pd.DataFrame(part), Reading(inputs=tuple(names))).time
                return (
                    part.index
                    if found is None
                    else found.sort_values()
                    if is_ordered(found)
                    else found
                )
    return pd.RangeIndex(whole_number("n", n, 1, MAX_LENGTH))


def resting_origin(plan: Plan, theta: Floats, inputs: Floats) -> Origin:
    """Return an origin at the level where the model would rest under its first inputs."""
    recursion = plan.mean
    gap = 1 - theta[recursion.lagged].sum()
    level = (
        (theta[0] + inputs[0, 0] + (not recursion.kernel.rates) * inputs[1, 0]) / gap
        if gap > 1e-6
        else 0.0
    )
    rows = plan.at_rest(theta, level)
    return Origin(plan, theta, np.outer(rows, np.ones(history_length(plan))), inputs)


def simulate(
    spec: Spec | xr.Dataset,
    parameters: Any = None,
    n: int | None = None,
    *,
    series: int | None = None,
    innovation: Any = None,
    burn_in: int = 500,
    seed: Seed = None,
    law: Literal["literal", "matched"] = "literal",
    covariates: Any = None,
    exposure: Any = None,
    time: Any = None,
    neighbours: Any = None,
) -> xr.Dataset:
    """Simulate a model.

    Parameters
    ----------
    spec
        A spec, or a fit of one series, whose estimates, times and covariates are then the defaults.
    parameters
        A value for each of `spec.labels` that is not fixed. `sigma2` may be left to `innovation`.
    n
        The length of each series.
    series
        The number of independent series. By default there is one, and no `series` dimension.
    innovation
        The law of zeta: a frozen SciPy law on the counts with mean 1, or its probabilities of 0, 1,
        2, ... By default the matched law with variance `sigma2`. For an `RRINSpec`, a law on the
        integers with mean 0 and variance 1; by default a difference of two Poisson counts.
    burn_in
        Steps run first and dropped. Terms hold their first value during them.
    seed
        A whole number or a NumPy generator.
    law
        `"literal"` is the paper's process of random roundings. `"matched"` draws each count from
        the matched law, as forecasts do. `Poisson` and `NegativeBinomial` always use their own law.
    covariates, exposure
        As in `Estimator.fit`, common to all series.
    time
        The time labels. By default those of the covariates, or the positions.
    neighbours
        For the term `Neighbours`, as in `Estimator.fit`; they name the series. All series then move
        together under the matched law, and a parameter may have a value for each.

    Returns
    -------
    xarray.Dataset
        `observed`, `cond_mean` and `cond_variance`.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> truth = {"c": 1.0, "phi_1": 0.3, "psi_1": 0.4, "tau": 0.5, "sigma2": 0.5}
    >>> rrc.simulate(rrc.ModelSpec(), truth, n=500, series=3, seed=0).observed.shape
    (3, 500)
    """
    one_of("law", law, ("literal", "matched"))
    declared = (
        model_in(spec).spec if isinstance(spec, xr.Dataset) and "spec" in spec.coords else spec
    )
    if neighbours is not None or (isinstance(declared, Spec) and coupling_of(declared)):
        if innovation is not None or not isinstance(declared, Spec) or not coupling_of(declared):
            raise InputError("neighbours= needs the term Neighbours(), and takes no innovation=.")
        given = as_mapping(parameters)
        return _coupled(
            spec, given, n, series, burn_in, seed, covariates, exposure, time, neighbours
        )
    if isinstance(spec, xr.Dataset):
        fitted = read_one_series(spec, "simulate")
        spec, own = fitted.model.spec, fitted.inputs.as_stated()
        parameters = dict(
            zip(spec.labels, fitted.theta[0, fitted.plan.shown], strict=True)
        ) | as_mapping(parameters)
        time = own.time if time is None else time
        if covariates is None:
            covariates = {name: pd.Series(x[0], own.time) for name, x in own.covariates.items()}
        if exposure is None and own.exposure is not None:
            exposure = pd.Series(own.exposure[0], own.time)
    given, shocks = as_mapping(parameters), None
    literal = law == "literal" and not is_classical(getattr(spec, "mvs", None))  # type: ignore[arg-type]
    if innovation is not None:
        if not literal:
            raise InputError(
                "innovation= belongs to the literal process, which this model does not use."
            )
        shocks, variance = _innovation(innovation, spec.signed)
        stated = (
            spec.fixed.get("sigma2", variance)
            if spec.signed
            else given.setdefault("sigma2", spec.fixed.get("sigma2", variance))
        )
        if abs(stated - variance) > 1e-6 * (1 + variance):
            raise InputError(
                f"sigma2 is {stated:g}, but the innovation's variance is {variance:g}. They are "
                "the same thing: leave sigma2 out, or change one."
            )
    plan, theta = parameter_values(spec, given)
    if literal and shocks is None:
        family, (mean, spread) = plan.family, (0.0, 1.0) if spec.signed else (1.0, theta[-1])
        shocks = lambda rng, shape: family.sample(rng, np.full(shape, mean), spread)  # noqa: E731

    burn_in = whole_number("burn_in", burn_in, 0, MAX_LENGTH)
    count = 1 if series is None else whole_number("series", series, 1, MAX_LENGTH)
    names = covariate_names(spec)
    index = _time_axis(n, time, names, covariates, exposure)
    check_paths(len(index) + burn_in, count, "Simulate fewer series at a time.")
    labels = Labels(index)
    inputs = gather(spec, labels, read_given(names, covariates, exposure, labels))
    inputs = closing(np.full((1, len(index)), np.nan), inputs)[1]
    steps = _driving(plan, theta, inputs)
    origin = resting_origin(plan, theta, np.pad(steps, ((0, 0), (burn_in, 0)), mode="edge"))
    out = origin.walk(generator(seed), count, shocks)
    if not (np.abs(out[1]).max() < LARGEST_MEAN and np.abs(out[0]).max() < 2.0**53):
        raise InputError(
            f"The process exploded: it passed {LARGEST_MEAN:g}. Use parameters for which it is "
            "stable, such as phi and psi with an absolute sum below 1."
        )
    out = with_zeros(out[:, burn_in:].swapaxes(1, 2), inputs.closed)
    arrays = {
        "observed": np.ascontiguousarray(out[0], dtype=np.int64),
        "cond_mean": np.ascontiguousarray(out[1]),
        "cond_variance": np.ascontiguousarray(out[2]),
    }
    return build(
        arrays, Labels(index, None if series is None else pd.RangeIndex(count)), spec=spec.to_json()
    )


def _coupled(
    spec: Spec | xr.Dataset,
    given: dict[str, Any],
    n: int | None,
    count: int | None,
    burn_in: int,
    seed: Seed,
    covariates: Any,
    exposure: Any,
    time: Any,
    neighbours: Any,
) -> xr.Dataset:
    fit, graph = (spec, None) if isinstance(spec, xr.Dataset) else (None, None)
    if isinstance(spec, xr.Dataset):
        fitted = read_fit(spec)
        require_whole(fitted.whole)
        spec, labels, graph = fitted.model.spec.replace(fixed={}), fitted.labels, fitted.graph
        given = dict(zip(spec.labels, fitted.theta[:, fitted.plan.shown].T, strict=True)) | given
        time = labels.time if time is None else time
    elif neighbours is None:
        raise InputError(
            "The term Neighbours needs neighbours=: a square table, or a list of pairs."
        )
    else:
        labels = Labels(pd.RangeIndex(0), series_in(neighbours, count))
    if fit is not None:
        covariates = fit.get("covariates") if covariates is None else covariates
        exposure = fit.get("exposure") if exposure is None else exposure
    graph = graph if neighbours is None else read_neighbours(neighbours, labels.series)
    assert labels.series is not None
    found = [parameter_values(spec, own) for own in for_each(given, labels.series)]
    names = covariate_names(spec)
    labels = replace(labels.at(_time_axis(n, time, names, covariates, exposure)), scalars={})
    burn_in = whole_number("burn_in", burn_in, 0, MAX_LENGTH)
    check_paths(len(labels.time) + burn_in, len(found), "Simulate fewer times.")
    inputs = gather(spec, labels, read_given(names, covariates, exposure, labels))
    theta = np.array([own for _, own in found])
    return build(
        simulate_panel(found[0][0], theta, graph, inputs, burn_in, generator(seed)),
        labels,
        spec=spec.to_json(),
    )


def _driving(plan: Plan, theta: Floats, inputs: Inputs) -> Floats:
    start = np.zeros(1, dtype=np.int64)
    inputs.require(start, start + len(inputs.time))
    offset = None if inputs.exposure is None else np.log(inputs.exposure[0])
    return driving(plan, theta, design(plan.spec, inputs, start)[0], offset)

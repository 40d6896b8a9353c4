"""Simulation of the literal process (equations 2.3 and 2.5)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.forecasting.native_law import from_probabilities
from rrc_models.forecasting.simulation import SimulationRequest, as_mapping, require_spec
from rrc_models.kernels.variance import SIGMA2
from rrc_models.models.closed_times import with_zeros
from rrc_models.models.fitted_from_dataset import read_one_series
from rrc_models.models.inputs import Inputs
from rrc_models.models.protocol import Shocks
from rrc_models.models.registry import model_of
from rrc_models.models.term_columns import design
from rrc_models.results.building import build
from rrc_models.spec.base import Spec, check_parameter, structure_of
from rrc_models.spec.variance_kernels import is_classical
from rrc_models.support import Floats, InputError

from .kernels.paths import LARGEST_MEAN
from .model import RecursiveModel, as_recursive
from .paths import Origin, driving


def parameter_values(spec: Spec, parameters: Any) -> tuple[RecursiveModel, Floats]:
    """Return the model of a spec, and its inner parameters from the user's values by label."""
    spec, given = require_spec(spec), as_mapping(parameters)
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
    model = as_recursive(model_of(spec.replace(fixed={}).to_json()))
    values = [check_parameter(spec, label, given[label]) for label in spec.labels]
    return model, model.inner(np.array([values]))[0]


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


def resting_origin(model: RecursiveModel, theta: Floats, inputs: Floats) -> Origin:
    """Return an origin at the level where the model would rest under its first inputs."""
    recursion = model.mean
    gap = 1 - theta[recursion.lagged].sum()
    drift = theta[0] + inputs[0, 0] + (not recursion.kernel.rates) * inputs[1, 0]
    level = drift / gap if gap > 1e-6 else 0.0
    rows = model.at_rest(theta, level)
    return Origin(theta, np.outer(rows, np.ones(model.history_length)), inputs)


def _like_fit(fit: xr.Dataset, request: SimulationRequest) -> tuple[Spec, SimulationRequest]:
    """Return a fit's spec, and the request with the fit's own values as its defaults."""
    fitted = read_one_series(fit, "simulate")
    model, own = as_recursive(fitted.model), fitted.inputs.as_stated()
    defaults = {
        "time": own.time,
        "covariates": {name: pd.Series(x[0], own.time) for name, x in own.covariates.items()},
        "exposure": None if own.exposure is None else pd.Series(own.exposure[0], own.time),
    }
    estimates = dict(zip(model.labels, fitted.theta[0, model.shown], strict=True))
    return model.spec, request.with_defaults(estimates, defaults)


def simulated_dataset(spec: Spec, paths: Floats, inputs: Inputs, labels: Labels) -> xr.Dataset:
    """Return the result of `simulate` from (3, series, time), unless the process exploded."""
    if not (np.abs(paths[1]).max() < 0.99 * LARGEST_MEAN and np.abs(paths[0]).max() < 2.0**53):
        raise InputError(
            f"The process exploded: it passed {LARGEST_MEAN:g}. Use parameters for which it is "
            "stable, such as phi, psi and any neighbours with an absolute sum below 1."
        )
    kept = with_zeros(paths[:, :, -len(labels.time) :], inputs.closed)
    counts, mean, variance = np.ascontiguousarray(kept)
    arrays = {"observed": counts.astype(np.int64), "cond_mean": mean, "cond_variance": variance}
    return build(arrays, labels, spec=spec.to_json())


def simulate_recursion(spec: Spec | xr.Dataset, request: SimulationRequest) -> xr.Dataset:
    """Simulate independent series, each from the level at which the model would rest."""
    if isinstance(spec, xr.Dataset):
        spec, request = _like_fit(spec, request)
    given, shocks = dict(request.parameters), None
    literal = request.law == "literal" and (spec.signed or not is_classical(structure_of(spec)))
    if request.innovation is not None:
        if not literal:
            raise InputError(
                "innovation= belongs to the literal process, which this model does not use."
            )
        shocks, variance = _innovation(request.innovation, spec.signed)
        stated = spec.fixed.get("sigma2", variance)
        stated = stated if spec.signed else given.setdefault("sigma2", stated)
        if abs(stated - variance) > 1e-6 * (1 + variance):
            raise InputError(
                f"sigma2 is {stated:g}, but the innovation's variance is {variance:g}. They are "
                "the same thing: leave sigma2 out, or change one."
            )
    model, theta = parameter_values(spec, given)
    if literal and shocks is None:
        mean, spread = (0.0, 1.0) if spec.signed else (1.0, theta[SIGMA2])
        shocks = lambda rng, shape: model.family.sample(rng, np.full(shape, mean), spread)  # noqa: E731

    count = request.series or 1
    labels, inputs = request.inputs(spec, Labels(pd.RangeIndex(0)), count)
    offset = None if inputs.exposure is None else np.log(inputs.exposure[0])
    steps = driving(model.mean, theta, design(spec, inputs, np.zeros(1, np.int64))[0], offset)
    steps = np.pad(steps, ((0, 0), (request.burn_in, 0)), mode="edge")
    origin = resting_origin(model, theta, steps)
    paths = model.walk(origin, request.rng, count, shocks).swapaxes(1, 2)
    labels = replace(labels, series=pd.RangeIndex(count)) if request.series else labels
    return simulated_dataset(spec, paths, inputs, labels)

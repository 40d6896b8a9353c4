"""Draws from an estimator's sampling distribution, and counts that follow from each."""

from typing import Any

import numpy as np
import xarray as xr

from rrc_models.models.closed_times import with_zeros
from rrc_models.models.fitted import Fitted
from rrc_models.results.arviz_data import SAMPLE, DrawRequest
from rrc_models.results.variables import by_series
from rrc_models.support import Floats, InputError, warn
from rrc_models.timeline.stepping import extend

from ..model import as_recursive
from .bootstrap import refits

_ROUNDS = 500


def normal_draws(fitted: Fitted, fit: xr.Dataset, draws: int, rng: np.random.Generator) -> Floats:
    """Return inner parameters from the normal approximation, cut to the parameter space.

    A parameter without a standard error stays at its estimate.
    """
    model, labels = as_recursive(fitted.model), list(fitted.model.spec.labels)
    own = fit[["covariance"]].sel(parameter=labels, parameter_2=labels)
    covariance = np.nan_to_num(by_series(own, "covariance", "parameter", "parameter_2")[0])
    scale = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    units = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    kept = np.empty((0, fitted.theta.shape[1]))
    for _ in range(_ROUNDS):
        theta = np.repeat(fitted.theta, max(draws, 1000), axis=0)
        theta[:, model.shown] += rng.standard_normal((len(theta), len(labels))) @ root.T
        kept = np.vstack([kept, theta[model.allows(theta)]])
        if len(kept) >= draws:
            return kept[:draws]
    raise InputError(
        "Almost no draw of the normal approximation lies inside the parameter space, so it does "
        "not describe this fit. Use draws_from='bootstrap', or a simpler model."
    )


def paths_from(many: Fitted, first: int, rng: np.random.Generator) -> Floats:
    """Return (draw, time): for each draw of the parameters, one path from a position to the end."""
    model = as_recursive(many.model)
    states = model.states(many)
    origins = (states.origin(s, first) for s in range(len(many.theta)))
    return np.array([model.walk(origin, rng, 1)[0, :, 0] for origin in origins])


def parameter_group(fitted: Fitted, theta: Floats) -> xr.Dataset:
    """Return a variable for each kind of parameter. `theta` is (chain, draw, inner parameter)."""
    model = as_recursive(fitted.model)
    values = dict(zip(model.labels, np.moveaxis(theta[..., model.shown], 2, 0), strict=True))
    terms = list(model.labels[model.mean.lagged.stop : model.mean.size])
    lags: dict[str, tuple[int, ...]] = {}
    for names, recursion in model.recursions.items():
        lags.update(zip(names, (recursion.phi_lags, recursion.psi_lags), strict=True))
    variables: dict[str, Any] = {"c": (SAMPLE, values.pop("c"))}
    groups = [(x, f"{x}_lag", list(own), [f"{x}_{k}" for k in own]) for x, own in lags.items()]
    coords = {}
    for name, dim, index, labels in [*groups, ("effect", "term", terms, terms)]:
        if labels:
            variables[name] = ((*SAMPLE, dim), np.stack([values.pop(x) for x in labels], axis=2))
            coords[dim] = index
    return xr.Dataset(variables | {name: (SAMPLE, x) for name, x in values.items()}, coords)


def groups_at(fitted: Fitted, theta: Floats, request: DrawRequest) -> dict[str, xr.Dataset]:
    """Return the draws `theta` as a group, with a count for each time and a path for each draw."""
    many, rng = fitted.with_parameters(theta), request.rng
    replicas = many.model.family.sample(rng, *(np.nan_to_num(x) for x in many.moments()))
    groups = {
        "posterior": parameter_group(fitted, theta.reshape(*request.shape, -1)),
        "posterior_predictive": request.counts(replicas[:, request.seen]),
    }
    if request.steps:
        longer = many.extended_to(extend(many.labels.time, request.steps), request.exogenous)
        first = int(np.flatnonzero(~np.isnan(many.values[0]))[-1]) + 1
        paths = paths_from(longer, first, rng)[:, -request.steps :]
        groups["predictions"] = request.counts(with_zeros(paths, longer.inputs.closed))
    return groups


def sampling_groups(fitted: Fitted, fit: xr.Dataset, request: DrawRequest) -> dict[str, xr.Dataset]:
    """Return the groups of a point estimate, from the bootstrap or the normal approximation."""
    if request.bootstrap:
        theta = refits(fitted, request.count, request.rng, request.n_jobs, request.progress).theta
        return groups_at(fitted, theta, request)
    if "not identified" in str(fit["status"].item()):
        warn("A parameter that is not identified stays at its estimate in every draw.")
    return groups_at(fitted, normal_draws(fitted, fit, request.count, request.rng), request)

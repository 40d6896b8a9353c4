"""Draws from an estimator's sampling distribution, and counts that follow from each."""

import numpy as np
import xarray as xr

from rrc_models.models.closures import with_zeros
from rrc_models.models.fitted import Fitted
from rrc_models.models.given import Given
from rrc_models.models.paths import Tracks
from rrc_models.results.variables import by_series
from rrc_models.support import Floats, InputError
from rrc_models.timeline.stepping import extend

_ROUNDS = 500


def normal_draws(fitted: Fitted, fit: xr.Dataset, draws: int, rng: np.random.Generator) -> Floats:
    """Return inner parameters from the normal approximation, cut to the parameter space.

    A parameter without a standard error stays at its estimate.
    """
    plan, labels = fitted.plan, list(fitted.plan.labels)
    own = fit[["covariance"]].sel(parameter=labels, parameter_2=labels)
    covariance = np.nan_to_num(by_series(own, "covariance", "parameter", "parameter_2")[0])
    scale = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    units = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    kept = np.empty((0, fitted.theta.shape[1]))
    for _ in range(_ROUNDS):
        theta = np.repeat(fitted.theta, max(draws, 1000), axis=0)
        theta[:, plan.shown] += rng.standard_normal((len(theta), len(labels))) @ root.T
        kept = np.vstack([kept, theta[plan.allows(theta)]])
        if len(kept) >= draws:
            return kept[:draws]
    raise InputError(
        "Almost no draw of the normal approximation lies inside the parameter space, so it does "
        "not describe this fit. Use draws_from='bootstrap', or a simpler model."
    )


def one_step_counts(many: Fitted, rng: np.random.Generator) -> Floats:
    """Return (draw, time): a count for each time, given the observed past."""
    mean, variance = (np.nan_to_num(x) for x in many.moments())
    return many.model.family.sample(rng, mean, variance)


def paths_from(many: Fitted, first: int, rng: np.random.Generator) -> Floats:
    """Return (draw, time): for each draw of the parameters, one path from a position to the end."""
    tracks = Tracks.of(many.plan, many)
    return np.array([tracks.origin(s, first).walk(rng, 1)[0, :, 0] for s in range(len(many.theta))])


def future_counts(many: Fitted, horizon: int, given: Given, rng: np.random.Generator) -> Floats:
    """Return (draw, time), a path for each draw of the parameters."""
    longer = many.reaching(extend(many.labels.time, horizon), given)
    first = int(np.flatnonzero(~np.isnan(many.values[0]))[-1]) + 1
    return with_zeros(paths_from(longer, first, rng)[:, -horizon:], longer.inputs.closed)

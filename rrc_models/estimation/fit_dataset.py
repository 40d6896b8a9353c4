"""The variables that every fit has, for a kind that gives a law for each count."""

import numpy as np

from rrc_models.laws.ranges import log_mass
from rrc_models.models.protocol import Model
from rrc_models.results.building import time_variables
from rrc_models.results.status import Flags
from rrc_models.support import Arrays, Floats, Ints, limits
from rrc_models.support.along_time import first_level, used_terms

Pair = tuple[Floats, Floats]


def variables_of_fit(
    model: Model,
    values: Floats,
    moments: Pair,
    estimates: Pair,
    flags: Flags,
    penalised: int = 0,
    ranges: Floats | None = None,
) -> Arrays:
    """Take the one-step means and variances, and the estimates with their variances.

    The criteria pay for `penalised` parameters. Laws that were made before their counts need none.
    """
    used, series = used_terms(values, model.skip), time_variables(values, *moments)
    mean, variance = moments[0], np.maximum(moments[1], limits.LEAST_VARIANCE)
    logs = (
        model.family.log_pmf(values, mean, variance)
        if ranges is None
        else log_mass(values, ranges, mean, variance)
    )
    likelihood = np.where(used, logs, 0.0).sum(axis=1)
    terms = np.log(2 * np.pi * variance) + (values - mean) ** 2 / variance
    gaussian, nobs = np.where(used, terms, 0.0).sum(axis=1), used.sum(axis=1)
    return {
        "estimate": estimates[0],
        "std_error": np.sqrt(estimates[1]),
        "covariance": np.where(np.eye(len(model.spec.labels)), estimates[1][:, None], np.nan),
        **series,
        "nobs": nobs,
        "converged": flags.fitted,
        "status": flags.messages(),
        "ergodic": np.zeros(len(values), dtype=bool),
        **criteria(-2 * likelihood, gaussian, nobs, penalised, penalised),
        "log_likelihood": likelihood,
        "initial_level": first_level(values),
    }


def criteria(deviance: Floats, gaussian: Floats, nobs: Ints, counted: int, free: int) -> Arrays:
    """Return the four criteria. The deviance pays for `counted` of the `free` parameters."""
    log_n = np.log(np.maximum(nobs, 1))
    return {
        "aic": deviance + 2 * counted,
        "bic": deviance + counted * log_n,
        "gaussian_aic": gaussian + 2 * free,
        "gaussian_bic": gaussian + free * log_n,
    }

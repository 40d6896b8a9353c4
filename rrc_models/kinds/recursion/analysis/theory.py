"""What a model implies: ergodicity (Proposition 3.1) and its moments (Proposition 3.2)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.analysis.diagnostics import autocorrelation
from rrc_models.counts.panel import Labels
from rrc_models.forecasting.simulation import simulate
from rrc_models.models.fitted_from_dataset import read_one_series
from rrc_models.models.registry import kind_for
from rrc_models.results.building import build
from rrc_models.spec.base import Spec
from rrc_models.spec.links import linear_shift
from rrc_models.spec.variance_kernels import conditional_variance
from rrc_models.support import Floats, InputError, limits, whole_number
from rrc_models.support.seeds import Seed

from .. import ergodicity
from ..model import RecursiveModel, as_recursive
from ..simulation import parameter_values

_PATHS, _STEPS = 100, 10_000


def _parameters(model: Spec | xr.Dataset, parameters: Any) -> tuple[RecursiveModel, Floats]:
    if isinstance(model, Spec) and kind_for(model).coupled_forecast:
        raise InputError("The paper's theory is for one series, not for one coupled to neighbours.")
    if not isinstance(model, xr.Dataset):
        return parameter_values(model, parameters)
    fitted = read_one_series(model)
    return as_recursive(fitted.model), fitted.theta[0]


def is_ergodic(model: Spec | xr.Dataset, parameters: Any = None) -> bool:
    """Return whether a model meets the conditions of Proposition 3.1, as a fit's `ergodic` does.

    They are that psi(z) is invertible, that the positive parts of phi and psi sum to less than 1,
    and that tau < 1. At tau = 1 the last is replaced by a condition for a finite variance. They
    are sufficient, not necessary, and say nothing of terms. The `Log` link never meets them.

    Parameters
    ----------
    model
        A spec, or a fit of one series.
    parameters
        For a spec, a value for each of its labels that is not fixed.
    """
    recursive, theta = _parameters(model, parameters)
    return bool(recursive.is_ergodic(theta[None])[0])


def _is_linear(recursive: RecursiveModel, theta: Floats) -> bool:
    """Whether the linear predictor never leaves the link's straight part.

    Theta_1 is not enough: with c < 0 a run of zeros takes it below zero.
    """
    shift, mean = linear_shift(recursive.spec.link), recursive.mean
    if recursive.spec.signed or shift is None:
        return recursive.spec.signed
    psi = theta[mean.psi].sum()
    return bool((theta[mean.lagged] >= 0).all() and psi < 1 and theta[0] + psi * shift >= 0)


def _unit_autocovariance(recursive: RecursiveModel, theta: Floats, lags: int) -> Floats:
    """Return the sums of varpi_i varpi_{i+k}, for k = 0 to `lags`."""
    mean, pad = recursive.mean, recursive.mean.kernel.pad
    coefficients, at = theta[mean.lagged], mean.kernel.lags
    gamma = np.zeros(lags + pad + 1)
    gamma[: pad + 1] = ergodicity.autoregression_covariances(mean, coefficients[None])[0]
    for k in range(pad + 1, len(gamma)):
        gamma[k] = coefficients @ gamma[k - at]
    delta, places = np.append(1.0, -theta[mean.psi]), np.array([0, *mean.psi_lags])
    shifted = np.abs(np.arange(lags + 1)[:, None, None] + places[:, None] - places)
    return np.asarray(gamma[shifted] @ delta @ delta)


def theoretical_moments(
    model: Spec | xr.Dataset, parameters: Any = None, lags: int = 20, *, seed: Seed = 0
) -> xr.Dataset:
    """Return the stationary mean, variance, autocovariance and ACF of a model without terms.

    Where the mean is linear, the mean and the ACF are those of an ARMA process, exactly
    (Proposition 3.2). The variance then needs the expected conditional variance, which has no
    closed form and is averaged over a million simulated steps. Otherwise all are simulated.

    Parameters
    ----------
    model, parameters
        As in `is_ergodic`.
    lags
        The last lag.
    seed
        For the simulation.

    Returns
    -------
    xarray.Dataset
        `mean`, `variance`, and `autocovariance` and `acf` by `lag` from 0. `attrs["method"]` is
        `"exact"` or `"simulation"`, and `attrs["note"]` says what was simulated.
    """
    recursive, theta = _parameters(model, parameters)
    spec, lags = recursive.spec, whole_number("lags", lags, 1, limits.MAX_LAG)
    if spec.terms:
        raise InputError(
            "A model with terms is not stationary, so it has no such moments. Drop the terms."
        )
    linear = _is_linear(recursive, theta)
    if linear and not recursive.is_ergodic(theta[None])[0]:
        raise InputError(
            "The process has no finite stationary variance at these parameters. Lower phi, "
            "psi or sigma2."
        )
    values = dict(zip(spec.labels, theta[recursive.shown], strict=True))
    paths = simulate(spec, values, _STEPS + lags, series=_PATHS, burn_in=5000, seed=seed)
    if linear:
        persistence = theta[recursive.mean.lagged].sum()
        level = (theta[0] + (linear_shift(spec.link) or 0.0)) / (1 - persistence)
        unit = _unit_autocovariance(recursive, theta, lags)
        v = paths["cond_variance"].to_numpy().ravel()
        error_variance = v.mean()
        gap = paths["cond_mean"].to_numpy().ravel() - level
        if not spec.signed and gap.std() > 1e-9 * level:
            # The mean's own mean is known, and its variance is (unit[0] - 1) times the result.
            basis = np.stack([np.ones_like(gap), gap / gap.std(), gap**2 / gap.var()], axis=1)
            constant, _, square = np.linalg.lstsq(basis, v)[0]
            error_variance = constant / (1 - square / gap.var() * (unit[0] - 1))
        elif not spec.signed:
            at_level = conditional_variance(recursive.mvs, np.array([[level]]), theta[None, -2:])
            error_variance = at_level[0, 0]
        gamma, acf = error_variance * unit, unit / unit[0]
        note = "The mean and the ACF are exact. The mean conditional variance is simulated."
    else:
        counts = paths["observed"].to_numpy().astype(float)
        level = float(paths["cond_mean"].mean())
        joined = np.pad(counts, ((0, 0), (0, lags)), constant_values=counts.mean()).reshape(1, -1)
        overlap = 1 - np.arange(1, lags + 1) / counts.shape[1]
        acf = np.append(1.0, autocorrelation(joined, lags)[0] / overlap)
        gamma = counts.var() * acf
        note = "The mean is not linear at these parameters, so all values come from a simulation."
    arrays = {
        "mean": np.array([level]),
        "variance": gamma[:1],
        "autocovariance": gamma[None],
        "acf": acf[None],
    }
    result = build(arrays, Labels(pd.RangeIndex(0)), {"lag": pd.RangeIndex(lags + 1)})
    return result.assign_attrs(method="exact" if linear else "simulation", note=note)

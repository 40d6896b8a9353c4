"""The parametric bootstrap: series simulated from a fit, and fitted again."""

from dataclasses import replace

import numpy as np

from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import require_point_estimates
from rrc_models.results.status import is_fallback
from rrc_models.support import Floats, InputError, limits

from ..fit import fit_arrays
from ..model import as_recursive


def refits(
    fitted: Fitted, draws: int, rng: np.random.Generator, n_jobs: int | None, progress: bool
) -> Fitted:
    """Return fits to `draws` series from the matched law. One that falls back is drawn again.

    Each search starts at the first fit's estimates, so it stays with the same local optimum.
    """
    require_point_estimates(fitted, "A bootstrap")
    model = as_recursive(fitted.model)
    kept: list[tuple[np.ndarray, ...]] = []
    for _ in range(20):
        count = draws - sum(len(part[0]) for part in kept)
        if not count:
            theta, values, level = map(np.concatenate, zip(*kept, strict=True))
            return replace(fitted, theta=theta, values=values, level=level)
        values = replicate(fitted, count, rng)
        start = np.repeat(fitted.theta, count, axis=0)
        found = fit_arrays(model, values, fitted.inputs, None, start, n_jobs, progress)
        good = ~is_fallback(found["status"])
        theta = model.inner(found["estimate"])
        kept.append((theta[good], values[good], found["initial_level"][good]))
    raise InputError(
        "Most series simulated from this fit cannot be fitted, so it has no bootstrap."
    )


def replicate(fitted: Fitted, draws: int, rng: np.random.Generator) -> Floats:
    """Return (draws, time): new counts from a fit of one series, missing where its own are."""
    limits.check_paths(fitted.values.shape[1], draws, "Use fewer draws.")
    model = as_recursive(fitted.model)
    states = model.states(fitted)
    start = states.sample.batch.span[0, 0]
    out = np.full((draws, fitted.values.shape[1]), np.nan)
    out[:, start:] = model.walk(states.origin(0, start), rng, draws)[0].T
    out[:, np.isnan(fitted.values[0])] = np.nan
    return out

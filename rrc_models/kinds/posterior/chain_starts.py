"""Where the chains begin."""

from collections.abc import Callable

import numpy as np

from rrc_models.kernels.variance import SIGMA2, TAU
from rrc_models.kinds.recursion.fitting.fallback import fallback_parameters
from rrc_models.kinds.recursion.mean_recursion import Sample
from rrc_models.support import Floats

from .kernels.transform import Transform, point_near
from .model import Posterior

Density = Callable[[Floats], tuple[float, Floats]]
STARTS = 32


def scattered(model: Posterior, sample: Sample, rng: np.random.Generator) -> Floats:
    """Return parameters of many persistences that all keep the series' level and spread."""
    mean = model.mean
    theta = fallback_parameters(model, sample).repeat(STARTS, axis=0)
    for lags in (slice(1, mean.psi.start), mean.psi):
        theta[:, lags] = rng.uniform(0.05, 0.48, (STARTS, 1)) / max(lags.stop - lags.start, 1)
    theta[:, mean.lagged.stop : mean.size] = 1e-30
    theta[:, TAU] = rng.uniform(0.45, 0.65, STARTS)
    theta[:, SIGMA2] = np.maximum(theta[:, SIGMA2], 0.05) * rng.uniform(0.5, 1.5, STARTS)
    theta[:, 1:] = np.where(model.free, theta, model.held)[:, 1:]
    theta[:, 0] -= sample.centre * theta[:, mean.lagged].sum(axis=1)
    return np.where(model.free, theta, model.held)


def possible(transform: Transform, density: Density, theta: Floats) -> list[Floats]:
    """Return the points of the chart near some parameters, where a chain can start."""
    points = np.empty((len(theta), len(transform.order)))
    for own, z in zip(theta, points, strict=True):
        point_near(transform, own.copy(), z)
    return _usable(density, points)


def _usable(density: Density, points: Floats) -> list[Floats]:
    """nutpie refuses a start at which a slope is exactly zero, as it is at a symmetric middle."""
    return [z for z in points if density(z)[0] > -np.inf and density(z)[1].all()]


def by_mass(density: Density, pilot: Floats, rng: np.random.Generator) -> list[Floats]:
    """Return starts that fall into the cells of a rough posterior about as its mass does.

    A chain seldom leaves its cell, so its start decides which cell counts. Points from a wide law
    around a pilot run are resampled by importance, twice. None is taken again, so the starts
    differ, and R-hat still shows that the chains stay apart.
    """
    from scipy import stats

    best, size = pilot, pilot.shape[1]
    for count, widening in ((2000, 2.0), (6000, 1.3)):
        shape = np.atleast_2d(np.cov(best.T))
        shape = widening * shape + np.diag(1e-3 * np.diag(shape) + 1e-12)
        unit = stats.multivariate_t(np.zeros(size), df=4)
        steps = unit.rvs(count, random_state=rng).reshape(count, size)
        points = best.mean(axis=0) + steps @ np.linalg.cholesky(shape).T
        logs = np.array([density(z)[0] for z in points]) - unit.logpdf(steps)
        best = points[np.argsort(-logs - rng.gumbel(size=count))[: 2 * STARTS]]
    return _usable(density, best[:STARTS])

"""A posterior of three parameters on a grid, with SciPy alone."""

import numpy as np
from scipy import stats

COUNTS = np.array([3, 5, 2, 0, 1, 4, 9, 6, 7, 3, 1, 2, 2, 8, 12, 5, 4, 6, 1, 0, 3, 2, 5, 4, 7])
PRIORS = {
    "c": stats.gamma(3, scale=1),
    "phi_1": stats.beta(2, 3),
    "sigma2": stats.lognorm(0.8, 0, 0.3),
}


def negative_binomial(c, phi, sigma2, before):
    mu = c + np.log(2) + phi * before
    return stats.nbinom(1 / sigma2, 1 / (1 + sigma2 * mu))


def grid():
    """Return the points (3, point) and their weights, for order (1, 0) with two counts skipped."""
    axes = [(np.arange(60) + 0.5) * top / 60 for top in (7, 1, 1.8)]
    points = np.array(np.meshgrid(*axes)).reshape(3, -1)
    log = sum(law.logpdf(x) for law, x in zip(PRIORS.values(), points, strict=True))
    for t in range(2, len(COUNTS)):
        log = log + negative_binomial(*points, COUNTS[t - 1]).logpmf(COUNTS[t])
    weight = np.exp(log - log.max())
    return points, weight / weight.sum()


def assert_agrees(draws):
    """Means and standard deviations of (draw, 3) are within 0.1 standard deviations."""
    points, weight = grid()
    mean = points @ weight
    sd = np.sqrt((points - mean[:, None]) ** 2 @ weight)
    assert (abs(draws.mean(axis=0) - mean) < 0.1 * sd).all()
    assert (abs(draws.std(axis=0) - sd) < 0.1 * sd).all()

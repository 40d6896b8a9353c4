import numpy as np
from numpy.testing import assert_array_equal
from scipy import stats

from rrc_models.laws.mixture import Laws

LEVELS = np.array([0.91, 0.001, 0.05, 0.5, 0.99, 0.999999])


def test_summed_quantiles_are_scipys():
    rng = np.random.default_rng(0)
    mean, excess = 10 ** rng.uniform(-3, 5.5, 300), 10 ** rng.uniform(-3, 3, 300)
    found = Laws.plain(mean, mean * (1 + excess)).quantiles(LEVELS)
    law = stats.nbinom((mean / excess)[:, None], 1 / (1 + excess[:, None]))
    assert_array_equal(found, law.ppf(LEVELS))
    assert_array_equal(
        Laws.plain(mean, mean).quantiles(LEVELS), stats.poisson(mean[:, None]).ppf(LEVELS)
    )


def test_components_far_apart_and_narrow():
    weight, mean = np.array([[0.3, 0.0, 0.5, 0.2]]), np.array([[2.5, 0, 3000, 9000]])
    k = np.arange(12_000)
    cdf = 0.15 * (k >= 2) + 0.15 * (k >= 3) + 0.5 * stats.poisson.cdf(k, 3000)
    cdf += 0.2 * stats.nbinom.cdf(k, 9000, 0.5)
    found = Laws(weight, mean, np.array([[0.25, 0, 3000, 18_000]])).quantiles(LEVELS)
    assert_array_equal(found[0], np.searchsorted(cdf, LEVELS))

"""The matched law within a range, against plain sums of SciPy's probabilities."""

import numpy as np
import pytest
from scipy import special, stats

import rrc_models as rrc
from rrc_models.laws.ranges import within


@pytest.mark.parametrize(
    ("low", "high", "mean", "variance", "error"),
    [
        (12, np.inf, 10, 20, 1e-9),
        (0, 4, 3, 3, 1e-9),
        (0, 4, 3, 2, 1e-9),
        (1, 9, 500, 900, 1e-9),
        (50, np.inf, 3, 4, 1e-9),
        (10_000, np.inf, 9000, 9e6, 1e-4),  # These are summed in panels.
        (3000, np.inf, 10, 1e5, 1e-4),
        (5, 900, 2000, 1e6, 1e-4),
    ],
)
def test_mass_and_moments(low, high, mean, variance, error):
    k = np.arange(low, min(high, 400_000) + 1)
    if variance > mean:
        logs = stats.nbinom(mean**2 / (variance - mean), mean / variance).logpmf(k)
    else:
        logs = (stats.poisson(mean) if variance == mean else rrc.MatchedLaw(3, 2)).logpmf(k)
    p = special.softmax(logs)
    found = within(np.array([[low], [high]], float), np.array([mean]), np.array([variance]))
    expected = special.logsumexp(logs), p @ k, p @ (k - p @ k) ** 2
    np.testing.assert_allclose(found[:, 0], expected, rtol=error)

"""The matched law."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc
from tests import reference


@settings(max_examples=200)
@given(st.floats(0.01, 200) | st.integers(1, 20).map(float), st.floats(0, 1) | st.floats(1, 8))
def test_mass_mean_and_variance(mu, place):
    floor = reference.rounding(mu)
    variance = floor + place * (mu - floor)
    law, k = rrc.MatchedLaw(mu, variance), np.arange(3000)
    p = law.pmf(k)
    assert_allclose([p.sum(), p @ k, p @ (k - mu) ** 2], [1, mu, variance], rtol=1e-8, atol=1e-10)
    assert_allclose(law.cdf(k[:300]), p.cumsum()[:300], atol=1e-10)
    assert place < 1e-6 or np.isfinite(law.logpmf(k)).all()


@pytest.mark.parametrize("mu", [0.3, 7.5, 2e4])
def test_it_is_negative_binomial_above_the_poisson_variance_and_poisson_at_it(mu):
    k = np.round(mu + np.sqrt(mu) * np.arange(0, 9))
    assert_allclose(
        rrc.MatchedLaw(mu, 3 * mu).logpmf(k), reference.nb_log_pmf(k, mu, 3 * mu), rtol=1e-9
    )
    assert_allclose(rrc.MatchedLaw(mu, mu).logpmf(k), stats.poisson.logpmf(k, mu), rtol=1e-9)
    levels = [0.001, 0.3, 0.5, 0.9999]
    assert (rrc.MatchedLaw(mu, 3 * mu).ppf(levels) == stats.nbinom.ppf(levels, mu / 2, 1 / 3)).all()


@pytest.mark.parametrize(
    ("mu", "variance"), [(0.4, 0.3), (5.3, 0.21), (5.3, 2), (5.3, 5.3), (5.3, 20)]
)
def test_draws_follow_it(mu, variance):
    law = rrc.MatchedLaw(mu, variance)
    shares = np.bincount(law.rvs(100_000, 0), minlength=40)[:40] / 100_000
    assert_allclose(shares, law.pmf(np.arange(40)), atol=0.006)


def test_no_law_has_a_variance_below_the_floor():
    with pytest.raises(rrc.InputError, match="No law"):
        rrc.MatchedLaw(2.5, 0.2)

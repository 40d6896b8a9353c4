"""Laws whose mean or variance is subnormal, or whose size underflows."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import rrc_models as rrc
from rrc_models.kernels.ensemble_weights import adapt
from rrc_models.laws.two_moment_laws import SIGNED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MEANS = [5e-324, 1e-310, 1e-300, 1e-170, 1e-40, 1e-19]
LAWS = [(m, v) for m in MEANS for v in (m, 3 * m, m**0.5, m**0.01, 7.0)]


def exact(mean, variance):
    """P(0), ..., P(4) of the Poisson or negative binomial law, as decimals."""
    m, v = Decimal(mean), Decimal(variance)
    p = [(-m).exp() if m == v else (m / v) ** (m * m / (v - m))]
    for k in range(4):
        p.append(p[-1] * (m * m + k * (v - m)) / v / (k + 1))
    return p


@pytest.mark.parametrize(("mean", "variance"), LAWS)
def test_probabilities_tails_quantiles_and_draws(mean, variance):
    with localcontext(prec=700):
        p = exact(mean, variance)
        upper = [float(1 - p[0]), float(1 - p[0] - p[1])]
    law, logs = rrc.MatchedLaw(mean, variance), [float(x.ln()) for x in p]
    assert_allclose(law.logpmf(range(5)), logs, rtol=1e-12, atol=1e-320)
    assert_allclose(law.sf([0, 1]), upper, rtol=1e-10, atol=1e-320)
    assert law.cdf([-1, 0, 3]).tolist() == [0, 1, 1]
    assert not law.ppf([0.01, 0.5, 1 - 1e-12]).any() and not law.rvs(20, 0).any()


@pytest.mark.parametrize("y", [0, 1, 3])
def test_scores_are_those_of_a_law_at_zero(y):
    mean, variance = np.array(LAWS).T
    parts = {"observed": np.full(len(mean), y), "cond_mean": mean, "cond_variance": variance}
    scores = rrc.score(xr.Dataset({name: ("time", x) for name, x in parts.items()}))
    assert np.isfinite(scores.to_array()).all()
    expected = {"rps": y, "quadratic": 1 - 2 * (y == 0), "spherical": -1.0 * (y == 0)}
    for name, value in (expected | {"coverage": y == 0, "pit_lower": y > 0}).items():
        assert_allclose(scores[name], value, atol=1e-12)


def test_weights_follow_members_whose_probabilities_underflow():
    log_p = rrc.MatchedLaw([1e-310, 2e-310], 1e-3).logpmf(1)  # In the ratio of the squared means.
    weight = np.full((1, 2, 2), 0.5)
    adapt(log_p.reshape(1, 1, 2), weight[:, 0].copy(), 1.0, 0.0, weight)
    assert_allclose(weight[0, 1], [0.2, 0.8])


@pytest.mark.parametrize("h", [5e-324, 1e-310, 1e-150, 1e-9])
def test_the_signed_law_with_a_vanishing_variance(h):
    logs = [d * (math.log(h) - math.log(2)) - math.lgamma(d + 1) - h for d in (0, 1, 3)]
    assert_allclose(SIGNED.log_pmf(np.array([4, 5, 1]), 4.0, h), logs, rtol=1e-12)
    assert_allclose(SIGNED.tail(np.array([3, 4]), 4.0, h, False), [0, 1], atol=h)


def test_an_ensemble_out_of_season():
    rate = np.tile(np.r_[np.zeros(6), [0.5, 1, 1, 0.5], np.zeros(42)], 8)
    y = np.random.default_rng(8).poisson(rate)
    ensemble = rrc.auto(y[:312], 52)
    for result in (rrc.predict(ensemble, y[312:]), ensemble):
        assert np.isfinite(rrc.score(result).to_array()).all()
    assert np.isfinite(rrc.score(rrc.forecast(ensemble, 52, draws=200), y[312:364]).rps).all()

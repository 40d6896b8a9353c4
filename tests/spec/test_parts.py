"""Links from distributions, and users' own links and variance structures."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import rrc_models as rrc
from rrc_models.testing import check_link, check_mvs
from tests import reference
from tests.reference import ScalarSoftplus


class PlainMixture:
    def dispersion(self, mu, tau):
        return reference.DISPERSIONS["mixture"](mu, tau)


@pytest.mark.parametrize("method", ["ols", "owls", "poisson", "ml"])
@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        ({"link": rrc.CdfLink(stats.laplace(), 2)}, {"link": rrc.Laplace(2)}),
        ({"link": rrc.CdfLink(stats.logistic())}, {"link": rrc.Softplus()}),
        ({"link": ScalarSoftplus()}, {"link": rrc.Softplus()}),
        ({"mvs": PlainMixture()}, {"mvs": rrc.Mixture()}),
    ],
)
def test_a_twin_part_gives_the_built_in_fit(own, built_in, method, states):
    for counts in (states.sel(series="California"), states.sum("series")):
        a, b = (rrc.ModelSpec(**x).compile(method).fit(counts) for x in (own, built_in))
        assert_allclose(a.estimate, b.estimate, atol=1e-5, rtol=1e-5)
        assert_allclose(a.std_error, b.std_error, rtol=1e-3)
    assert_allclose(rrc.forecast(a, 3).cond_mean, rrc.forecast(b, 3).cond_mean, rtol=0.01)


def test_own_parts_simulate_as_their_twins():
    truth = {"c": -0.2, "phi_1": 0.3, "psi_1": 0.4, "tau": 0.7, "sigma2": 0.8}
    specs = (
        rrc.ModelSpec((1, 1), ScalarSoftplus(), PlainMixture()),
        rrc.ModelSpec((1, 1), rrc.Softplus(), rrc.Mixture()),
    )
    a, b = (rrc.simulate(x, truth, 100, series=500, seed=0) for x in specs)
    assert float(((a.observed - a.cond_mean) ** 2 / a.cond_variance).mean()) == pytest.approx(
        1, abs=0.05
    )
    assert float(a.observed.mean()) == pytest.approx(float(b.observed.mean()), rel=0.05)


def test_cdf_link_is_accurate_in_both_tails():
    u = np.array([-600.0, -40, -1, 0, 1, 40, 800, 1e9])
    assert_allclose(rrc.CdfLink(stats.laplace())(u), [reference.laplace(x) for x in u], rtol=1e-9)
    assert_allclose(rrc.CdfLink(stats.logistic())(u), np.logaddexp(0, u), rtol=1e-9)
    with pytest.warns(UserWarning, match="grows faster"):
        assert_allclose(rrc.CdfLink(stats.norm())(u[2:]), -special.log_ndtr(-u[2:]), rtol=1e-9)


def test_a_tabulated_link_is_exact_at_zero():
    spec = rrc.ModelSpec((1, 0), rrc.CdfLink(stats.t(4)), rrc.Poisson(), fixed={"c": 0, "phi_1": 0})
    assert_allclose(spec.compile().fit([1, 0, 2, 1]).cond_mean, math.log(2))


def test_cdf_link_refuses_a_cdf_that_reaches_one():
    with pytest.raises(rrc.InputError, match="reaches 1"):
        rrc.CdfLink(stats.uniform())


def test_built_ins_pass_the_checks_and_bad_parts_fail():
    for link in (
        rrc.Laplace(),
        rrc.Softplus(3),
        rrc.ReLU(),
        rrc.CdfLink(stats.t(4)),
        ScalarSoftplus(),
    ):
        check_link(link)
    for mvs in (rrc.Basic, rrc.Extended, rrc.Power, rrc.Mixture, rrc.Poisson, rrc.NegativeBinomial):
        check_mvs(mvs())
    for link, words in ((lambda u: u, "negative"), (np.abs, "increasing"), (rrc.Log(), "faster")):
        with pytest.raises(AssertionError, match=words):
            check_link(link)

    class Constant:
        def dispersion(self, mu, tau):
            return np.ones_like(mu)

    with pytest.raises(AssertionError, match="vanish"):
        check_mvs(Constant())


def test_an_error_in_a_users_part_reaches_the_user(strikes):
    class Fragile:
        def dispersion(self, mu, tau):
            if tau < 0.2:
                raise KeyError("my own fault")
            return mu

    with pytest.raises(KeyError, match="my own fault"):
        rrc.ModelSpec(mvs=Fragile()).compile().fit(strikes)

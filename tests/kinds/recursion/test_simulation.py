import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc
from tests import reference

UNIFORM = (np.arange(20_000) + 0.5) / 20_000
TRUTH = {"c": 1, "phi_1": 0.3, "psi_1": 0.4, "tau": 0.5}


@given(st.floats(0, 100))
def test_the_rounding_operators_keep_their_moment(x):
    first, second = rrc.round_first_order(x, UNIFORM), rrc.round_second_order(x, UNIFORM)
    assert_allclose(
        [first.mean(), first.var(), (second**2).mean()], [x, reference.rounding(x), x], atol=1e-3
    )


@pytest.mark.parametrize("name", reference.DISPERSIONS)
@settings(max_examples=12)
@given(st.floats(0.1, 12), st.floats(0.1, 1), st.floats(0.1, 2))
def test_the_moments_of_proposition_2_1(name, mu, tau, sigma2):
    spec = rrc.ModelSpec((1, 0), rrc.ReLU(), getattr(rrc, name.title())())
    truth = {"c": mu, "phi_1": 0, "tau": tau, "sigma2": sigma2}
    path = rrc.simulate(spec, truth, 400, series=250, burn_in=0, seed=0)
    variance = reference.rounding(mu) + sigma2 * reference.DISPERSIONS[name](mu, tau)
    e = path.observed.values.ravel() - mu
    assert path.observed.min() >= 0
    assert_allclose(path.cond_variance, variance, atol=1e-12)
    assert abs(e.mean()) <= 4.5 * np.sqrt(variance / len(e)) + 1e-4
    assert abs((e**2).mean() - variance) <= 4.5 * (e**2).std() / np.sqrt(len(e)) + 1e-3


def test_the_literal_process_lives_on_a_lattice():
    truth = {"c": 10, "phi_1": 0, "tau": 1}
    path = rrc.simulate(
        rrc.ModelSpec((1, 0), rrc.ReLU()), truth, 500, innovation=stats.binom(2, 0.5), seed=0
    )
    assert set(path.observed.values) == {0, 10, 20}


def test_a_seed_repeats_and_the_means_follow_the_recursion():
    a, b, c = (rrc.simulate(rrc.ModelSpec(), TRUTH | {"sigma2": 1}, 50, seed=x) for x in (1, 1, 2))
    assert a.identical(b) and not a.equals(c)
    y, mu = a.observed.values, a.cond_mean.values
    assert_allclose(mu[1:], [reference.laplace(u) for u in 1 + 0.3 * y[:-1] + 0.4 * mu[:-1]])


@pytest.mark.parametrize(
    ("truth", "innovation", "words"),
    [
        (TRUTH, stats.poisson(2), "mean 2"),
        (TRUTH, None, "lack sigma2"),
        (TRUTH | {"sigma2": 2}, stats.poisson(1), "variance is 1"),
        (TRUTH | {"phi_1": 2}, stats.poisson(1), "exploded"),
    ],
)
def test_impossible_simulations(truth, innovation, words):
    with pytest.raises(rrc.InputError, match=words):
        rrc.simulate(rrc.ModelSpec(), truth, 100, innovation=innovation)

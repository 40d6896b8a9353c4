"""The compiled recursion and variance structures against plain twins and finite differences."""

import numpy as np
import pandas as pd
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import rrc_models as rrc
from rrc_models.kinds.recursion.mean_recursion import Recursion, lay_out
from rrc_models.models.inputs import Inputs
from rrc_models.spec.variance_kernels import dispersion_rows
from tests import reference

LINKS = [
    (rrc.Laplace(), reference.laplace),
    (rrc.Softplus(), reference.softplus),
    (rrc.ReLU(), reference.relu),
    (rrc.Log(), None),
]
STRUCTURES = {
    "basic": rrc.Basic(),
    "extended": rrc.Extended(),
    "power": rrc.Power(),
    "mixture": rrc.Mixture(),
}
seeds = st.integers(0, 2**32)


def lags(least):
    return st.lists(st.integers(1, 7), min_size=least, max_size=3, unique=True).map(sorted)


@given(st.sampled_from(LINKS), lags(1), lags(0), st.sampled_from([0, 0.2]), seeds)
def test_means_and_their_derivatives(links, phi, psi, missing, seed):
    rng = np.random.default_rng(seed)
    y, z = rng.poisson(2, 40).astype(float), rng.normal(size=40)
    y[1:][rng.random(39) < missing] = np.nan
    theta = rng.uniform(-1, 1, len(phi) + len(psi) + 2)
    theta[1:-1] /= len(phi) + len(psi)

    def plain(x):
        a, b = dict(zip(phi, x[1:], strict=False)), dict(zip(psi, x[1 + len(phi) :], strict=False))
        return reference.means(y, x[0], a, b, links[1], drift=x[-1] * z)

    spec = rrc.ModelSpec((phi, psi), links[0], terms=[rrc.Covariate("z")], initial="zero")
    recursion = Recursion.of(spec)
    batch = lay_out(spec, recursion, y[None], Inputs(pd.RangeIndex(40), {"z": z[None]}), 0).batch
    batch.levels[:, 2] = 0
    mu, rows = recursion.linearise(batch, theta[None])
    assert_allclose(mu[0], plain(theta), rtol=1e-11, atol=1e-13)
    assert_allclose(rows[0].T, reference.slopes(plain, theta), rtol=1e-5, atol=1e-6)


@given(
    st.sampled_from(list(STRUCTURES)),
    st.floats(0.05, 0.99).filter(lambda x: abs(x - 0.5) > 1e-4),
    seeds,
)
def test_dispersions_and_their_derivatives(name, tau, seed):
    mu, plain = np.random.default_rng(seed).lognormal(1, 2, 30), reference.DISPERSIONS[name]
    d, by_mu, by_tau = dispersion_rows(STRUCTURES[name], mu[None], np.array([tau]))[0]
    assert_allclose(d, plain(mu, tau), rtol=1e-10)
    assert_allclose(
        by_mu, (plain(mu + 1e-6, tau) - plain(mu - 1e-6, tau)) / 2e-6, rtol=1e-4, atol=1e-6
    )
    assert_allclose(
        by_tau, (plain(mu, tau + 1e-6) - plain(mu, tau - 1e-6)) / 2e-6, rtol=1e-5, atol=1e-7
    )


def test_the_laplace_link_keeps_its_digits_far_below_zero():
    assert_allclose(rrc.Laplace()(-50.0), np.exp(-50) / 2, rtol=1e-13)

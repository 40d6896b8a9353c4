"""Estimates, covariances and criteria against independent computations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rrc_models as rrc
from rrc_models.kinds.recursion.fitting.search import LEAST_SQUARES, descend
from rrc_models.models.fitted_from_dataset import read_fit
from tests import reference

NAMES = """ecoli campy polio measles ehec influenza ibm_trades seatbelts asthma cuts downloads
goldparticle wildlife_strikes"""


@pytest.mark.parametrize("name", NAMES.split())
def test_the_sum_of_squares_is_as_low_as_scipys(data_dir, name):
    y = reference.single_series(data_dir)[name][0]
    for space, starts in (("stable", 8), ("absolute", 2), ("nonnegative", 2)):
        for order in reference.ORDERS:
            fit = rrc.ModelSpec(order).compile("ols", space=space).fit(y)
            theta, before = fit.estimate.values[:-2], y[:10].mean()
            best = reference.least_sum_of_squares(y, order, space, before, starts)[0]
            assert fit.converged
            assert reference.sum_of_squares(theta, y, order[0], before) <= best * (1 + 1e-5), (
                space,
                order,
            )
            assert any(
                (a @ theta[1:] <= b + 1e-9).all() for a, b in reference.polytopes(*order, space)
            )


def test_the_narrow_minimum_after_an_outbreak_is_found(data_dir):
    y = reference.single_series(data_dir)["influenza"][0]
    fit = rrc.ModelSpec((1, 2)).compile("ols").fit(y)
    by_slsqp = reference.sum_of_squares(
        np.array([34.5128, 2.057, -1.8653, -0.866]), y, 1, y[:10].mean()
    )
    assert (fit.residual[3:] ** 2).sum() <= by_slsqp


def plain_mean(y, x):
    return reference.means(y, x[0], {1: x[1]}, {1: x[2]}, before=y[:10].mean())[2:]


@pytest.mark.parametrize("name", reference.DISPERSIONS)
def test_profile_estimates_and_the_joint_sandwich(strikes, name):
    y, shape = strikes.values, reference.DISPERSIONS[name]
    fit = rrc.ModelSpec(mvs=getattr(rrc, name.title())()).compile("ols").fit(y)
    theta, pair = fit.estimate.values[:3], fit.estimate.values[3:]

    def excess(x, pair):
        mu = plain_mean(y, x)
        return (y[2:] - mu) ** 2 - reference.rounding(mu) - pair[1] * shape(mu, pair[0])

    ends = [
        optimize.least_squares(lambda p: excess(theta, p), [t, 1], bounds=([0, 0], [1, 99]))
        for t in (0.3, 0.8)
    ]
    assert (excess(theta, pair) ** 2).sum() <= 2 * min(x.cost for x in ends) * (1 + 1e-9)
    d, e = reference.slopes(lambda x: plain_mean(y, x), theta), y[2:] - plain_mean(y, theta)
    g, u = -reference.slopes(lambda p: excess(theta, p), pair), excess(theta, pair)
    on_mean = np.linalg.solve(d.T @ d, d.T * e)
    passed_on = g.T @ reference.slopes(lambda x: excess(x, pair), theta, 1e-8) @ on_mean
    influence = np.vstack([on_mean, np.linalg.solve(g.T @ g, g.T * u + passed_on)])
    assert_allclose(fit.covariance, influence @ influence.T, rtol=2e-3)


def test_the_sandwich_of_a_long_series_holds_every_term(strikes):
    y = np.tile(strikes.values, 35)
    fit = rrc.ModelSpec().compile("ols").fit(y)
    theta = fit.estimate.values[:3]
    d, e = reference.slopes(lambda x: plain_mean(y, x), theta), y[2:] - plain_mean(y, theta)
    influence = np.linalg.solve(d.T @ d, d.T * e)
    assert_allclose(fit.covariance[:3, :3], influence @ influence.T, rtol=1e-6)


def test_owls_is_wls_with_the_inverse_variances(strikes):
    spec = rrc.ModelSpec()
    weights = 1 / spec.compile("ols").fit(strikes).cond_variance
    owls, wls = spec.compile().fit(strikes), spec.compile("ols").fit(strikes, weights=weights)
    y, root = strikes.values, np.sqrt(weights.values[2:])
    plain = optimize.least_squares(
        lambda x: root * (y[2:] - plain_mean(y, x)), [1, 0.3, 0.3], xtol=1e-13, ftol=1e-13
    )
    assert_allclose(owls.estimate[:3], plain.x, atol=1e-5)
    assert_allclose(wls.estimate, owls.estimate, atol=1e-8)
    gaussian = -2 * stats.norm.logpdf(y, owls.cond_mean, np.sqrt(owls.cond_variance))[2:].sum()
    assert_allclose(
        [owls.gaussian_aic, owls.gaussian_bic], [gaussian + 10, gaussian + 5 * np.log(652)]
    )


def test_negative_binomial_likelihood_and_its_sandwich(strikes):
    y = strikes.values
    fit = rrc.ModelSpec(mvs=rrc.NegativeBinomial()).compile("ml").fit(y)

    def terms(x):
        mu = plain_mean(y, x)
        return reference.nb_log_pmf(y[2:], mu, mu + x[3] * mu**2)

    x = fit.estimate.values
    scores = reference.slopes(terms, x)
    inverse = np.linalg.inv(
        reference.slopes(lambda z: reference.slopes(terms, z, 1e-5).sum(axis=0), x, 1e-4)
    )
    assert_allclose(inverse @ scores.sum(axis=0), 0, atol=1e-5)
    assert_allclose([fit.log_likelihood, fit.aic], [terms(x).sum(), 8 - 2 * terms(x).sum()])
    assert_allclose(
        fit.std_error, np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse)), rtol=5e-3
    )


@pytest.mark.parametrize("name", ["goldparticle", "campy", "polio"])
@pytest.mark.parametrize("mvs", ["basic", "power", "mixture"])
def test_no_nearby_point_has_a_higher_likelihood(data_dir, name, mvs):
    y = reference.single_series(data_dir)[name][0]
    fit = rrc.ModelSpec(mvs=getattr(rrc, mvs.title())()).compile("ml").fit(y)

    def loss(x):
        mu = plain_mean(y, x)
        variance = reference.rounding(mu) + x[4] * reference.DISPERSIONS[mvs](mu, x[3])
        return -rrc.MatchedLaw(mu, variance).logpmf(y[2:]).sum()

    bounds = [(None, None), (-1, 1), (-1, 1), (1e-4, 1), (1e-6, None)]
    found = optimize.minimize(loss, fit.estimate.values, method="Nelder-Mead", bounds=bounds)
    assert -float(fit.log_likelihood) == pytest.approx(loss(fit.estimate.values))
    assert found.fun > -fit.log_likelihood - 0.02  # The corners make tiny local maxima.


def test_a_descent_takes_few_passes_over_the_data(ecoli):
    fitted = read_fit(rrc.ModelSpec().compile("ols").fit(ecoli))
    sample, region = fitted.model.sample(fitted), fitted.model.region
    start = np.array([[[sample.centre[0], 0.3, 0.4]]])
    found = descend(region, region.kernel(), LEAST_SQUARES, sample.batch, start)
    assert found.converged[0] and found.passes[0] <= 10

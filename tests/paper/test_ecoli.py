"""Values printed by Liu & Yuan, or recomputed independently from the first 616 E. coli counts."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from tests import reference
from tests.paper import real_data
from tests.paper.real_data import PRINTED_CHECKS, PRINTED_CRITERIA, paper_fit


@pytest.fixture(scope="module")
def y(ecoli):
    return ecoli[:616]


def test_ols_row_of_table_7(y):
    fit = paper_fit(y, (2, 0))
    assert_allclose(fit.estimate[:3], [4.8473, 0.4833, 0.2468], atol=1e-4, rtol=0)
    assert_allclose(fit.std_error[:3], [1.3041, 0.0796, 0.0692], atol=1e-4, rtol=0)
    assert_allclose(fit.estimate[3:], [1, 0.1039], atol=2e-4, rtol=0)
    assert_allclose(fit.std_error[3:], [0.0955, 0.0688], atol=1e-3, rtol=0)
    assert fit.converged and "tau is on the edge" in fit.status.item()


@pytest.mark.parametrize(
    ("covariance", "errors"),
    [("sandwich", [0.8426, 0.0588, 0.0480]), ("model", [0.7058, 0.0390, 0.0388])],
)
def test_owls_is_the_minimiser(y, covariance, errors):
    fit = paper_fit(y, (2, 0), "owls", covariance=covariance)
    assert_allclose(fit.estimate[:3], [7.290, 0.3805, 0.2248], atol=2e-3, rtol=0)
    assert_allclose(fit.std_error[:3], errors, atol=1e-3, rtol=0)


def test_the_printed_owls_row_is_not(y):
    at_the_papers_bound = rrc.ModelSpec((2, 0), fixed={"tau": 0.9999}, initial="zero")
    weights = 1 / at_the_papers_bound.compile("ols").fit(y).cond_variance
    fits = real_data.at_printed_owls(y), paper_fit(y, (2, 0), "owls")
    assert_allclose(
        [(weights * x.residual**2)[3:].sum() for x in fits], [704.67, 703.63], atol=0.02
    )


def test_ols_rows_of_tables_8_and_9(y, ecoli):
    found = real_data.checks(paper_fit(y, (2, 0)), ecoli[616:])
    assert_allclose(found["fit"], [0.0222, 1.0824, 0.134, 5.2645, 1.1702], atol=2e-3, rtol=0)
    assert_allclose(found["prediction"], PRINTED_CHECKS["prediction", "ols"], atol=2e-3, rtol=0)


def test_owls_rows_of_tables_8_and_9_at_the_printed_estimates(y, ecoli):
    for kind, values in real_data.checks(real_data.at_printed_owls(y), ecoli[616:]).items():
        assert_allclose(values, PRINTED_CHECKS[kind, "owls"], atol=2e-3, rtol=0)


@pytest.mark.parametrize("i", range(5))
def test_table_6(y, i):
    order = reference.ORDERS[i]
    for method in ("ols", "owls"):
        fit = paper_fit(y, order, method)
        for name, printed in PRINTED_CRITERIA.items():
            assert float(fit[name]) == pytest.approx(printed[i], abs=1.5 if order[1] else 0.1)


def test_table_6_at_order_2_2_is_a_local_minimum(y):
    """The printed value is that of an inner minimum. The edge has a sum 1.5% lower."""
    estimator = rrc.ModelSpec((2, 2), initial="zero").compile("ols")
    start = dict(zip(estimator.spec.labels, (4, 0.45, 0.4, -0.45, 0.3, 1, 0.1), strict=True))
    local, lowest = estimator.fit(y, start=start), estimator.fit(y)
    for name, printed in PRINTED_CRITERIA.items():
        assert float(local[name]) == pytest.approx(printed[5], abs=1.5)
    sums = [
        reference.sum_of_squares(x.estimate.values[:5], y * 1.0, 2, 0.0) for x in (local, lowest)
    ]
    assert sums[1] < 0.99 * sums[0]
    assert "edge of the parameter space" in lowest.status.item()


def test_order_2_0_wins_both_criteria_in_the_papers_space(y):
    fits = [paper_fit(y, order, space="absolute") for order in reference.ORDERS]
    for name in PRINTED_CRITERIA:
        assert reference.ORDERS[np.argmin([x[name] for x in fits])] == (2, 0)


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        (rrc.Laplace(), [6.9480 - math.log(2), 0.42813, 0.23359]),
        (rrc.Log(), [0.89169, 0.46534, 0.23704]),
    ],
)
def test_poisson_quasi_likelihood_agrees_with_glm_and_tscount(y, link, expected):
    fit = rrc.ModelSpec((2, 0), link).compile("poisson", skip=2).fit(y)
    assert_allclose(fit.estimate[:3], expected, atol=1e-4, rtol=0)

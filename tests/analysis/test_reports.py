"""Summaries, diagnostics, advice and tests of effects."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc

TRUTH = {"c": 2, "phi_1": 0.4, "tau": 0.5, "sigma2": 1}


def test_ljung_box(strikes_fit):
    r = strikes_fit.pearson_residual.values[2:]
    r, n = r - r.mean(), len(r)
    acf = np.array([r[k:] @ r[:-k] for k in range(1, 11)]) / (r @ r)
    statistic, found = (
        n * (n + 2) * (acf**2 / (n - np.arange(1, 11))).sum(),
        rrc.diagnose(strikes_fit, 10),
    )
    assert_allclose(found.acf, acf)
    assert_allclose(
        [found.ljung_box, found.ljung_box_p_value], [statistic, stats.chi2.sf(statistic, 8)]
    )


def test_wald_tests_agree_with_the_summary_and_the_quadratic_form(strikes_fit):
    assert_allclose(rrc.wald_test(strikes_fit, "c").p_value, rrc.summary(strikes_fit).p_value["c"])
    gap = strikes_fit.estimate.values[1:3] - [0.5, 0.4]
    expected = gap @ np.linalg.solve(strikes_fit.covariance.values[1:3, 1:3], gap)
    assert_allclose(rrc.wald_test(strikes_fit, {"phi_1": 0.5, "psi_1": 0.4}).statistic, expected)


def test_check_finds_what_is_wrong_and_nothing_else(strikes):
    spec = rrc.ModelSpec((1, 0))
    assert rrc.check(spec.compile().fit(rrc.simulate(spec, TRUTH, 2000, seed=0).observed)) == []
    found = rrc.check(spec.replace(mvs=rrc.Poisson()).compile().fit(strikes))
    assert "Autocorrelation is left" in found and "variance is too small" in found
    assert "on the edge" in rrc.check(spec.compile().fit(np.arange(50) ** 2))


@pytest.mark.parametrize(("decay", "size"), [(0, 20), (0.8, 10), (1, 5)])
def test_the_scan_finds_an_intervention(decay, size):
    spec, term = rrc.ModelSpec((1, 0)), rrc.Intervention(120, decay)
    counts = rrc.simulate(
        spec.replace(terms=[term]), TRUTH | {term.labels[0]: size}, 200, seed=0
    ).observed
    found = rrc.scan_intervention(spec.compile("poisson").fit(counts), decay, draws=99)
    assert abs(found["at"] - 120) <= 3 and found.p_value <= 0.05


def test_the_scan_is_quiet_without_one():
    spec = rrc.ModelSpec((1, 0))
    fits = spec.compile().fit(rrc.simulate(spec, TRUTH, 100, series=40, seed=0).observed)
    p = [
        float(rrc.scan_intervention(fits.isel(series=i), draws=39, seed=i).p_value)
        for i in range(40)
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_check_names_a_season_and_a_trend(strikes):
    assert "season of 52.18 steps" in rrc.check(rrc.ModelSpec().compile().fit(strikes))
    one_wave = rrc.ModelSpec(terms=[rrc.Seasonal(52.18)]).compile().fit(strikes)
    assert "more harmonics" in rrc.check(one_wave)
    rng, t = np.random.default_rng(0), np.arange(300)
    estimator = rrc.ModelSpec((1, 0)).compile()
    assert "season of 12 steps" in rrc.check(
        estimator.fit(rng.poisson(20 + 6 * np.sin(t * np.pi / 6)))
    )
    assert "falling trend" in rrc.check(estimator.fit(rng.poisson(30 - t / 30)))
    sound = rrc.check(estimator.fit(rng.poisson(20, (200, 300))))
    assert sum("A season" in x or "trend is left" in x for x in sound) <= 8

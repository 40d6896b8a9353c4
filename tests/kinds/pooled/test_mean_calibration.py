"""The means of a pooled forecast add up, on panels whose true means are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc
from tests.benchmarks.bias import without_shortfalls

POOLED = rrc.StructuralSpec(pool=True).compile()
USUAL, CHANCE, LIFT = 20, 0.05, 7


@pytest.fixture(scope="module")
def promoted():
    """Unannounced promotions, which the filter takes for outliers."""
    rng = np.random.default_rng(0)
    return POOLED.fit(rng.poisson(USUAL * np.where(rng.random((500, 50)) < CHANCE, LIFT, 1)))


def test_surprises_count_in_the_mean_and_leave_the_median(promoted):
    true = USUAL * (1 + CHANCE * (LIFT - 1))
    now, before = (rrc.forecast(x, 8, 0.5) for x in (promoted, without_shortfalls(promoted)))
    bias, former = (x.cond_mean.mean("series") / true - 1 for x in (now, before))
    assert (abs(bias) < abs(former) / 3).all()
    median = stats.poisson(USUAL).ppf(0.5 / (1 - CHANCE))
    assert_allclose(now.quantiles[:, 1:].mean(), median, atol=1.5)


def test_rare_batches_keep_their_mean():
    rng = np.random.default_rng(0)
    counts = (rng.random((300, 80)) < 0.1) * rng.poisson(50, (300, 80))
    assert_allclose(rrc.forecast(POOLED.fit(counts), 6).cond_mean.mean(), 5, rtol=0.15)


def test_a_first_sale_is_not_taken_for_the_usual_rate():
    counts = np.random.default_rng(0).poisson(0.1, (800, 24))
    begun = (counts > 0).any(axis=1)
    with pytest.warns(rrc.FitWarning, match="all counts are zero"):
        now = POOLED.fit(counts)
    means = [rrc.forecast(x, 4).cond_mean[begun].mean() for x in (now, without_shortfalls(now))]
    assert abs(means[0] - 0.1) < 0.5 * abs(means[1] - 0.1)


def test_plain_poisson_counts_keep_their_mean_and_variance():
    ahead = rrc.forecast(POOLED.fit(np.random.default_rng(0).poisson(8, (100, 60))), 8)
    assert_allclose(ahead.cond_mean.mean("series"), 8, rtol=0.02)
    assert_allclose(ahead.cond_variance.mean("series"), 8, rtol=0.3)


def test_laws_paths_predictions_and_parts_tell_one_story(promoted):
    fit = promoted.isel(series=slice(3))
    ahead = rrc.forecast(fit, 4, 0.9, paths=True, draws=20_000)
    assert_allclose(ahead.paths.mean("draw"), ahead.cond_mean, rtol=0.04)
    assert_allclose((ahead.paths <= ahead.quantiles[..., 0]).mean(), 0.91, atol=0.015)
    later = rrc.predict(fit, np.tile([np.nan, np.nan, np.nan, 20], (3, 1)))
    ahead = rrc.forecast(fit.drop_dims("reconciled_step"), 4)  # as `predict` knows no sums
    for name in ("cond_mean", "cond_variance"):
        assert_allclose(later[name], ahead[name])
    assert_allclose(rrc.components(fit).cond_mean, fit.cond_mean)

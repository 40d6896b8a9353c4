import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc
from tests import reference


def prediction(y, mean, variance):
    columns = {"observed": y, "cond_mean": mean, "cond_variance": variance}
    return xr.Dataset(
        {name: ("time", np.atleast_1d(x).astype(float)) for name, x in columns.items()}
    )


def test_tscounts_values():
    mu = np.array([0.5, 2.5, 9, 12])
    scores = rrc.score(prediction([0, 3, 7, 20], mu, mu + mu**2 / 4)).mean()
    expected = {
        "log_score": 2.1511716,
        "rps": 1.8920234,
        "dawid_sebastiani": 2.5123958,
        "quadratic": -0.2617471,
        "spherical": -0.4399548,
    }
    assert_allclose([scores[name] for name in expected], list(expected.values()), atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("y", "mu", "size"),
    [(0, 0.01, 0.01), (5000, 3, 2), (0, 900, 0.3), (120_000, 100_000, 50), (2_001_000, 2e6, 1e6)],
)
def test_sums_agree_with_brute_force(y, mu, size):
    law = stats.nbinom(size, size / (size + mu))
    k = np.arange(min(law.ppf(1e-15), y), max(law.isf(1e-15), y) + 1)
    scores = rrc.score(prediction(y, mu, law.var())).isel(time=0)
    assert_allclose(
        scores.rps, np.where(k < y, law.cdf(k) ** 2, law.sf(k) ** 2).sum(), rtol=1e-10, atol=1e-8
    )
    assert_allclose(scores.quadratic, (law.pmf(k) ** 2).sum() - 2 * law.pmf(y), atol=1e-10)
    assert_allclose([scores.pit_lower, scores.pit_upper], law.cdf([y - 1, y]), atol=1e-9)
    assert scores.coverage == (law.ppf(0.05) <= y <= law.ppf(0.95))


def test_counts_in_the_billions_approach_the_normal_score():
    rps = rrc.score(prediction(10**9, 1e9, 4e9)).rps
    assert_allclose(rps, np.sqrt(4e9) * (np.sqrt(2) - 1) / np.sqrt(np.pi), rtol=1e-4)


def test_a_missing_count_has_no_score():
    scores = rrc.score(prediction([np.nan, 1], [1, 1], [2, 2]))
    assert all(x.isnull().values.tolist() == [True, False] for x in scores.values())


def test_an_ensembles_law_is_the_weighted_mixture(strikes):
    table = rrc.compare([rrc.ModelSpec((1, 0)), rrc.ModelSpec(link=rrc.Log())], strikes[:600], "ml")
    each, mixed = (
        rrc.predict(table, strikes[600:]),
        rrc.predict(rrc.combine(table, [1, 3]), strikes[600:]),
    )
    p = np.exp(
        reference.nb_log_pmf(strikes.values[600:], each.cond_mean.values, each.cond_variance.values)
    )
    assert_allclose(rrc.score(mixed).log_score, -np.log([0.25, 0.75] @ p))
    assert_allclose(mixed.cond_mean, [0.25, 0.75] @ each.cond_mean.values)

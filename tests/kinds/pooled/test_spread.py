"""The endemic-epidemic model within `pool=True`, on small districts with a yearly wave."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from rrc_models.counts.neighbours import read_neighbours
from rrc_models.kinds.pooled.power_law import incidence_around, rings_of
from rrc_models.models.registry import model_in
from tests.benchmarks.districts import districts, rps_over_the_truth

POOLED = rrc.StructuralSpec("damped", [52.18], pool=True)
TRUTH, BORDERS = districts(0, count=40, weeks=288, endemic=0.03)
COUNTS, N = TRUTH.observed, 216


@pytest.fixture(scope="module")
def fit():
    return POOLED.compile().fit(COUNTS[:, :N], neighbours=BORDERS)


def test_incidence_on_a_chain_of_three():
    """With a decay of 1, a sends 2/3 to b and 1/3 to c; b sends half each way."""
    rings = rings_of(read_neighbours([(0, 1), (1, 2)], pd.RangeIndex(3)))
    counts, size = (
        np.array([[6.0, 6.0], [2.0, np.nan], [3.0, 3.0]]),
        np.array([[1.0], [2.0], [3.0]]),
    )
    wanted = [[(1 + 1) / (1 + 1), 1], [9 / 4, 9 / 4], [(2 + 1) / (1 / 3 + 1), 6]]
    assert_allclose(incidence_around(rings, 1.0, counts, size), wanted)


def test_the_true_model_is_nearly_reached(fit):
    """The filter alone is about 10% above it. Forty districts cost 1% more than 140."""
    assert rps_over_the_truth(TRUTH, lambda _: fit)[1] < 1.03
    spread = model_in(fit).pool.spread
    assert 1.5 <= spread.decay <= 2.5
    assert_allclose(spread.dispersion, [0, 0.9], atol=0.2)


def test_no_later_count_changes_a_prediction_and_every_route_agrees(fit, tmp_path):
    whole = rrc.predict(fit, COUNTS[:, N:])
    rrc.save(rrc.update(fit, COUNTS[:, N : N + 47]), tmp_path / "fit.nc")
    moved = rrc.load(tmp_path / "fit.nc")
    for name in ("cond_mean", "cond_variance"):
        assert_allclose(rrc.forecast(moved, 2)[name][:, 0], whole[name][:, 47], rtol=1e-5)
    alone = rrc.forecast(moved.isel(series=3), 1)
    assert_allclose(alone.cond_mean, whole.cond_mean[3, 47], rtol=1e-5)
    assert rrc.predict(moved.isel(series=3), COUNTS[3, N + 47 :]).cond_mean.notnull().all()


def test_a_slip_of_the_pen_or_a_gap_does_not_spread(fit):
    later = COUNTS[:, N : N + 4].copy()
    later[0, 1], later[1, 1], later[:, 2] = 1e7, np.nan, np.nan
    clean = rrc.predict(fit, COUNTS[:, N : N + 4]).cond_mean
    found = rrc.predict(fit, later).cond_mean
    assert found.notnull().all() and (found[1:, 2] < 2 * clean[1:, 2] + 0.5).all()


def test_a_series_unlike_the_rest_keeps_its_own_law():
    counts = COUNTS[:, :N].copy()
    counts[0] = np.random.default_rng(0).poisson(50, N)
    near, apart = (
        rrc.forecast(POOLED.compile().fit(counts, neighbours=x), 1).isel(series=0)
        for x in (BORDERS, None)
    )
    assert_allclose(near.cond_mean, 50, rtol=0.1)
    assert_allclose(near.cond_variance, apart.cond_variance, rtol=0.1)  # The panel's is 2,300.

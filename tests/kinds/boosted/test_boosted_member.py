"""Boosted trees as a member of `auto(pool=True)`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import rrc_models as rrc
from rrc_models.ensembles.boosted_member import likeliest_weight


@pytest.fixture(scope="module")
def counts():
    """Items that sell for twelve steps and then pause for four, each from its own start. No series
    shows that often enough to tell, but the panel does."""
    rng = np.random.default_rng(0)
    selling = (np.arange(70) + rng.integers(0, 16, (240, 1))) % 16 < 12
    selling &= np.arange(70) < rng.integers(20, 200, (240, 1))
    return rng.poisson(selling * rng.uniform(3, 10, (240, 1)) * rng.gamma(8, 1 / 8, selling.shape))


@pytest.fixture(scope="module")
def ensemble(counts):
    return rrc.auto(counts[:, :64], None, pool=True, keep="state")


def test_the_weight_is_the_mixtures_own():
    """Of two laws that exclude each other, it is the share of counts from the first."""
    own, other = np.where(np.arange(100) < 30, [[0.0], [-np.inf]], [[-np.inf], [0.0]])
    assert likeliest_weight(own, other, 1.0, 1.0) == pytest.approx(0.3)
    assert likeliest_weight(own, other, 0.5, 1.0) == pytest.approx(0.6)


def test_trees_join_where_they_help(ensemble, counts):
    assert list(ensemble.model.values[-2:]) == ["boosted", "pooled"]
    assert ensemble.boosted_weight > 0.4  # the prior's
    both, alone = (
        rrc.score(rrc.forecast(x, 6), counts[:, 64:]).rps.mean()
        for x in (ensemble, ensemble.sel(model="pooled"))
    )
    assert both < 0.9 * alone


def test_a_small_panel_has_none(counts):
    assert "boosted" not in rrc.auto(counts[:20], None, pool=True).model


def test_it_is_saved_selected_updated_and_drawn(ensemble, counts, tmp_path):
    rrc.save(ensemble, tmp_path / "fit.nc")
    fit, expected = rrc.load(tmp_path / "fit.nc"), rrc.forecast(ensemble, 4)
    one = rrc.forecast(fit.sel(series=5), 4, paths=True, draws=20_000)
    assert_allclose(one.cond_mean, expected.cond_mean[5])
    assert_allclose(one.paths.mean("draw"), one.cond_mean, rtol=0.03)
    assert rrc.summary(fit.sel(series=5)).loc["boosted", "horizons"] == "all steps"
    assert_allclose(rrc.predict(fit, counts[:, 64:]).cond_mean[:, 0], expected.cond_mean[:, 0])
    longer = rrc.update(fit, by_label(np.vstack([counts, counts[5]])))
    assert longer.later_weight.sel(model="boosted", series=240) > 0.3


def by_label(counts):
    return xr.DataArray(counts, {"series": range(len(counts)), "time": range(counts.shape[1])})


@pytest.mark.slow
def test_lazy_counts_give_the_same(ensemble, counts):
    lazy = rrc.auto(by_label(counts[:, :64]).chunk(series=100), None, pool=True)
    assert_allclose(rrc.forecast(lazy, 3).cond_mean, rrc.forecast(ensemble, 3).cond_mean)


@pytest.mark.slow
def test_what_only_the_filter_knows_is_left_to_it():
    """A yearly closure, a running total, steady counts and a series without any."""
    rng, days = np.random.default_rng(0), pd.date_range("2021-06-01", "2023-12-20")
    stocked = rng.random((100, len(days) // 20 + 1)).repeat(20, axis=1)[:, : len(days)] < 0.8
    counts = 1.0 * rng.poisson(30 * stocked * rng.gamma(8, 1 / 8, stocked.shape))
    counts[:, (days.month == 12) & (days.day == 25)] = 0
    counts[0], counts[1], counts[2] = counts[0].cumsum(), 500, np.nan
    fit = rrc.auto(pd.DataFrame(counts.T, days), pool=True, holidays="US", keep="state")
    weight = fit.later_weight.sel(model="boosted").values
    assert weight[:3].max() < 0.05 < np.median(weight)
    laws = rrc.forecast(fit.isel(series=slice(3, 20)), 7).component_weight
    trees = laws.isel(component=fit.sizes["model"] - 2)
    assert (trees.sel(time="2023-12-25") == 0).all()
    assert trees.sel(time="2023-12-22").median() > 0.2


@pytest.mark.slow
def test_an_effect_beyond_all_that_was_seen_is_left_to_the_filter(counts):
    rng = np.random.default_rng(0)
    discount = rng.random((240, 67))
    sold = rng.binomial(4 * counts[:, :64], np.exp(discount[:, :64] - 1))
    discount[:, 64:] = [0.5, 0.5, 3.0]
    given = {"discount": by_label(discount)}
    fit = rrc.auto(
        by_label(sold), None, pool=True, terms=[rrc.Covariate("discount")], covariates=given
    )
    with pytest.warns(rrc.FitWarning, match="far outside"):
        weight = rrc.forecast(fit, 3).component_weight.isel(component=fit.sizes["model"] - 2)
    assert weight[:, 1].median() > 0.2 and weight[:, 2].median() == 0

"""What `auto` finds in each series: a cycle outside the calendar, or a running total."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc

STEPS, DAYS = np.arange(430), pd.date_range("2023-01-01", periods=430)
MEANS = {
    "wave": 100 * np.exp(0.5 * np.sin(2 * np.pi * STEPS / 17.3)),
    "spikes": 60 * np.where(STEPS % 10 == 3, 4, 1),
    "flat": np.full(430, 50),
}


@pytest.fixture(scope="module")
def table():
    return pd.DataFrame(np.random.default_rng(0).poisson(pd.DataFrame(MEANS)), DAYS, list(MEANS))


@pytest.fixture(scope="module")
def totals():
    steps = np.random.default_rng(0).poisson([2, 6, 80], (120, 3))
    return pd.DataFrame(steps.cumsum(axis=0) + 1000, DAYS[:120], ["few", "some", "many"])


@pytest.mark.parametrize("pool", [False, True])
def test_each_series_has_its_own_cycle(table, pool, tmp_path):
    fit = rrc.auto(table[:400], pool=pool, keep="state")
    lengths = fit.estimate.sel(parameter="cycle_length").isel(model=-1)
    assert_allclose(lengths, [17.3, 10, 0], atol=0.03)
    rrc.save(fit, tmp_path / "fit.nc")
    forecast = rrc.forecast(rrc.update(rrc.load(tmp_path / "fit.nc"), table[400:410]), 20)
    assert_allclose(forecast.cond_mean, [x[410:] for x in MEANS.values()], rtol=0.12)


def test_no_cycle_is_found_in_noise_or_in_a_restless_level():
    rng = np.random.default_rng(1)
    levels = np.exp(np.outer([0, 0.05] * 100, np.ones(300)) * rng.normal(size=(200, 300)).cumsum(1))
    fit = rrc.StructuralSpec(cycle=True).compile().fit(rng.poisson(20 * levels))
    assert (fit.estimate.sel(parameter="cycle_length") > 0).mean() <= 0.01


def test_a_cycle_can_be_declined_or_held(table):
    assert "cycle_length" not in rrc.auto(table["wave"][:200], None).parameter
    held = rrc.StructuralSpec(cycle=True, fixed={"cycle_length": 17.3}).compile()
    found = rrc.components(held.fit(table["wave"][:120])).cycle[-17:]
    assert_allclose(np.log(found / MEANS["wave"][103:120]).std(), 0, atol=0.08)
    with pytest.raises(rrc.InputError, match="seasons="):
        rrc.StructuralSpec(cycle=17.3)


@pytest.mark.parametrize("pool", [False, True])
def test_a_running_total_never_falls_and_grows_by_its_steps(totals, pool):
    forecast = rrc.forecast(rrc.auto(totals, pool=pool), 10, (0.001, 0.5, 0.999), paths=True)
    last = xr.DataArray(totals.iloc[-1].to_numpy(), dims="series")
    assert (forecast.paths.diff("time") >= 0).all() and (forecast.quantiles >= last).all()
    assert_allclose((forecast.cond_mean - last)[:, -1], [20, 60, 800], rtol=0.2)


def test_a_total_is_the_model_of_its_steps(totals):
    counts = totals["some"].astype(float)
    counts.iloc[-2:] = np.nan
    summed = rrc.StructuralSpec(running_total=True).compile().fit(counts)
    steps = rrc.StructuralSpec().compile().fit(counts.diff())
    assert_allclose(summed.cond_mean[2:-2], (counts.shift() + steps.cond_mean)[2:-2])
    ahead = np.r_[steps.cond_mean[-2:], rrc.forecast(steps, 3).cond_mean].cumsum()[2:]
    assert_allclose(rrc.forecast(summed, 3).cond_mean, counts.iloc[-3] + ahead)
    parts = rrc.components(summed)
    assert_allclose((parts.level * parts.running_total)[2:], summed.cond_mean[2:])


def test_a_correction_leaves_a_total_one(totals):
    counts = totals["many"] - 200 * (np.arange(120) >= 60)
    assert "running total" in rrc.check(rrc.auto(counts))
    assert "running total" not in rrc.check(rrc.auto(counts, running_total=False))


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
@pytest.mark.parametrize(
    "counts",
    [[0] * 50 + [1], [40] * 30 + [60] * 30, list(range(1, 13)) * 4, [2, 5, 9, 20, 41, 77]],
    ids=["first-sale", "standing-order", "sawtooth", "short-growth"],
)
def test_other_counts_are_no_totals(counts):
    inferred, plain = (
        rrc.StructuralSpec(running_total=x).compile().fit(counts) for x in ("infer", False)
    )
    assert_array_equal(inferred.cond_mean, plain.cond_mean)

"""`auto` beyond the next count: its seasons, its paths, and its state."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc
from rrc_models.ensembles import state_only
from tests.benchmarks import suite

SAVED = Path(__file__).parents[1] / "results" / "saved"
RELEASED = "laplace laplace_2 log laplace_season_1 log_season_1 laplace_season_3 log_season_3"


@pytest.fixture(scope="module")
def ensemble(strikes):
    return rrc.auto(strikes[:600])


def test_seasons_are_found_and_reported(ensemble, strikes):
    assert ensemble.attrs["seasons"] == [52.18]
    assert rrc.auto(strikes[:200], None).attrs["seasons"] == []
    assert rrc.auto(strikes[:200].to_numpy()).attrs["seasons"] == []
    assert rrc.auto(strikes[:200], [52.18, 4]).attrs["seasons"] == [4, 52.18]
    row = rrc.summary(ensemble).loc["structural"]
    assert (row["horizons"], row["seasons"], row["later_weight"]) == ("all steps", "52.18", 1)
    assert rrc.summary(ensemble).loc["log_season_3", "horizons"] == "step 1"


def test_each_member_is_a_fit_at_its_optimum(ensemble, strikes):
    assert list(ensemble.model[:7].values) == RELEASED.split()
    for name in ensemble.model.values:
        member = ensemble.sel(model=name)
        assert len(rrc.summary(member)) and rrc.forecast(member, 2, draws=50).cond_mean.min() > 0
        assert isinstance(rrc.check(member), list)
    spec = rrc.ModelSpec((2, 1), mvs=rrc.Power())
    thorough = spec.compile("ml", space="absolute", skip=3).fit(strikes[:600])
    assert_allclose(
        ensemble.log_likelihood.sel(model="laplace_2"), thorough.log_likelihood, atol=0.02
    )
    assert list(rrc.to_arviz(ensemble, draws=5, horizon=2)) == list(ensemble.model.values)


def test_later_counts_change_no_earlier_forecast(strikes):
    other = strikes.where(strikes.time < strikes.time[620], 3 * strikes + 7)
    first, second = (
        rrc.backtest(rrc.auto, x, 8, initial=600, step=5, refit_every=2) for x in (strikes, other)
    )
    known = first.origin < strikes.time[620]
    for name in ("cond_mean", "cond_variance"):
        assert_array_equal(first[name][:, known], second[name][:, known])
        assert (first[name][0, ~known] != second[name][0, ~known]).all()


def test_quantiles_paths_and_totals_tell_one_story(ensemble):
    steps = rrc.forecast(ensemble, 12, paths=20_000)
    totals = rrc.forecast(ensemble, 12, paths=20_000, cumulative=True)
    assert_array_equal(steps.quantiles, rrc.forecast(ensemble, 12, seed=1).quantiles)
    assert_array_equal(totals.paths, steps.paths.cumsum("time"))
    for forecast in (steps, totals):
        drawn = forecast.paths.quantile(forecast["quantile"], "draw", method="inverted_cdf")
        assert abs(drawn - forecast.quantiles).max() <= 1
        assert_allclose(forecast.paths.mean("draw"), forecast.cond_mean, rtol=0.01)
        assert_allclose(forecast.paths.var("draw"), forecast.cond_variance, rtol=0.08)
    assert_allclose(totals.cond_mean, steps.cond_mean.cumsum())
    high = int(totals.quantiles[-1, -1])
    assert_allclose(
        rrc.exceedance(totals, high)[-1], (totals.paths[:, -1] > high).mean(), atol=0.01
    )


def test_chosen_weights_hold_at_every_horizon(ensemble):
    for chosen in (rrc.combine(ensemble, {"log": 1}), ensemble.sel(model=["log"])):
        assert_array_equal(
            rrc.forecast(chosen, 3).quantiles, rrc.forecast(ensemble.sel(model="log"), 3).quantiles
        )


@pytest.mark.parametrize("lazy", [False, True])
def test_the_state_forecasts_as_the_whole_does(states, lazy, monkeypatch, tmp_path):
    monkeypatch.setattr(state_only, "_CHUNK_VALUES", 400)
    counts = states.sel(series=["Texas", "Ohio", "California"])[:, -220:]
    price = counts.copy(data=np.random.default_rng(0).random(counts.shape))
    given = {"covariates": {"price": price}}
    options = {"terms": [rrc.Covariate("price")], **given}
    past, later = counts[:, :200], counts[:, 200:210]
    whole = rrc.auto(past, **options)
    state = rrc.auto(past.chunk(series=2) if lazy else past, keep="state", **options)
    rrc.save(state, tmp_path / "state.nc")
    state = rrc.load(tmp_path / "state.nc")
    assert state.drop_vars("status").nbytes < whole.nbytes / 12
    xr.testing.assert_allclose(
        rrc.predict(state, later, **given), rrc.predict(whole, later, **given)
    )
    moved = (rrc.forecast(rrc.update(x, later, **given), 10, **given) for x in (state, whole))
    xr.testing.assert_allclose(*moved)
    pd.testing.assert_series_equal(rrc.summary(state)["weight"], rrc.summary(whole)["weight"])
    xr.testing.assert_allclose(rrc.components(state), rrc.components(whole))
    with pytest.raises(rrc.InputError, match='keep="all"'):
        rrc.check(state)


def test_a_released_ensemble_serves_as_a_start():
    old = rrc.load(SAVED / "1-ensemble.nc")
    counts = old.observed.isel(model=0, drop=True)
    warm, cold = (rrc.forecast(rrc.auto(counts, 12, start=x), 3).cond_mean for x in (old, None))
    assert_allclose(warm, cold, rtol=0.02)


def test_the_suites_loss():
    # Quantiles 2 and 6 miss a count of 5 by 3 at the level 0.1, and by 1 at 1 - 0.9.
    assert_allclose(suite.pinball(np.array(5.0), np.array([2, 6]), np.array([0.1, 0.9])), 0.4)


@pytest.mark.parametrize("name", ["births_monthly", "offences", "dengue", "emergency_arrivals"])
def test_it_beats_the_best_opponent_far_ahead(data_dir, name):
    peers = pd.read_csv(data_dir / "suite" / "peers.csv").groupby("task")["loss"].min()
    chronos = pd.read_csv(data_dir / "suite" / "leaderboard.csv", index_col=0).loc["chronos-2"]
    task = suite.tasks(data_dir).loc[name]
    loss = suite.run(suite.counts_of(data_dir, name), task, suite.structural)[0]
    assert loss < (peers[name] if name in peers else chronos[name])


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
@pytest.mark.slow
def test_no_forecast_explodes_within_three_horizons(data_dir):
    for name, task in suite.tasks(data_dir).iterrows():
        counts = suite.counts_of(data_dir, name).iloc[-3000:]
        counts = counts.iloc[: -task.horizon, :: 1 + counts.size // 40_000]
        fit = suite.structural(counts, suite.period_of(counts, task))
        forecast, top = rrc.forecast(fit, 3 * task.horizon), 1 + fit.observed.max("time")
        assert ((forecast.cond_mean > 0) & (forecast.cond_mean < 10 * top)).all(), name
        assert ((forecast.quantiles >= 0) & (forecast.quantiles < 25 * top)).all(), name

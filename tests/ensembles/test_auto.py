import numpy as np
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from rrc_models.forecasting.ensemble_weights import blend
from tests import reference
from tests.benchmarks.peers import against_peers


def test_it_beats_the_best_peers(data_dir):
    table, pit = against_peers(data_dir)
    assert table["difference"].mean() <= -0.08
    assert np.exp(np.log(table["ratio"]).mean()) <= 0.97
    assert 0.87 <= np.mean(abs(pit - 0.5) < 0.45) <= 0.93


def test_weights_follow_the_earlier_counts_alone(strikes):
    ensemble, later = rrc.auto(strikes[:600], 52.18), strikes[600:]
    prediction, weight = rrc.predict(ensemble, later), ensemble.weight.values
    each = rrc.predict(ensemble.drop_vars("weight"), later)
    p = rrc.MatchedLaw(each.cond_mean, each.cond_variance).pmf(later.values)
    for t in range(len(later)):
        assert_allclose(prediction.component_weight[t], weight)
        weight = weight * p[:, t] ** 0.4
        weight = 0.975 * weight / weight.sum() + 0.025 * ensemble.prior_weight.values
    assert_allclose(rrc.update(ensemble, later).weight, weight)
    assert_allclose(
        rrc.forecast(rrc.update(ensemble, later[:9])).cond_mean[0], prediction.cond_mean[9]
    )


def assert_tame(counts, period):
    forecast = rrc.forecast(rrc.auto(counts, period), 52, draws=500)
    top = 1 + rrc.as_counts(counts).max("time")
    assert ((forecast.cond_mean >= 0) & (forecast.cond_mean < 4 * top)).all()
    assert (forecast.cond_variance < (20 * top) ** 2).all()
    assert ((forecast.quantiles >= 0) & (forecast.quantiles < 25 * top)).all()


def test_no_forecast_of_a_real_series_explodes(data_dir, states):
    for counts, period in reference.single_series(data_dir).values():
        assert_tame(counts, period)
    assert_tame(states, 52.18)


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
def test_no_forecast_of_a_car_part_explodes(data_dir):
    assert_tame(rrc.read_counts(data_dir / "test-only" / "carparts.csv", column="all")[::6], 12)


@pytest.mark.parametrize(("counts", "median"), [([3], 3), ([0] * 30, 0), ([5] * 30, 5)])
def test_a_hopeless_series_still_gets_a_forecast(counts, median):
    with pytest.warns(rrc.FitWarning, match="fell back"):
        ensemble = rrc.auto(counts, 12)
    assert (rrc.forecast(ensemble, 2, 0.5).quantiles == median).all()


@pytest.mark.filterwarnings("error::rrc_models.FitWarning")
def test_the_structural_model_takes_over_where_recursions_lack_counts():
    counts = [6, 10, 4, 7, 12, 8]
    alone = rrc.StructuralSpec("damped").compile("ml").fit(counts)
    means = [rrc.forecast(x, 3).cond_mean for x in (rrc.auto(counts), alone)]
    assert_allclose(*means)


def test_a_series_gets_the_same_ensemble_in_a_panel(states):
    together = rrc.auto(states[:3], 52.18).isel(series=1)
    assert_allclose(together.weight, rrc.auto(states[1], 52.18).weight, atol=1e-7)


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
@pytest.mark.parametrize(("keep", "pool"), [("all", False), ("state", False), ("all", True)])
def test_no_step_stays_at_a_fallback_once_counts_come(keep, pool):
    past, rng = np.full((5, 40), np.nan), np.random.default_rng(0)
    past[0], past[1], past[2, -3:], past[4] = 0, 5, [1, 2, 1], rng.poisson(100, 40)
    fit, later = rrc.auto(past, keep=keep, pool=pool), rng.poisson(100.0, (5, 40))
    ahead = rrc.forecast(rrc.update(fit, later), 3)
    assert_allclose(ahead.cond_mean, 100, rtol=0.15)
    alone = rrc.forecast(rrc.update(fit, later).isel(model=-1), 3)
    assert_allclose(ahead.cond_variance[:4], alone.cond_variance[:4])
    prediction = rrc.predict(fit, later).cond_mean
    assert_allclose(prediction[:, 0], rrc.forecast(fit).cond_mean[:, 0])
    for size in (1, 39):
        moved = rrc.update(fit, later[:, :size])
        assert_allclose(prediction[:, size], rrc.forecast(moved).cond_mean[:, 0])


def test_a_member_without_weight_keeps_a_simpler_members_estimates(strikes):
    short = strikes[:200].where(strikes.time[:200] >= strikes.time[155])  # 42 terms in the sums
    panel = np.stack([short, strikes[:200], short])
    ensemble = rrc.auto(panel, 12)
    large, small = (ensemble.sel(model=f"laplace_season_{k}") for k in (3, 1))
    assert [x.startswith("set by a rule") for x in large.status.values] == [True, False, True]
    assert (large.prior_weight > 0).values.tolist() == [False, True, False]
    assert_allclose(large.cond_mean[0], small.cond_mean[0])
    assert large.std_error[0].isnull().all() and large.log_likelihood[1] > small.log_likelihood[1]
    for s in (0, 1):
        assert_allclose(ensemble.estimate[:, s], rrc.auto(panel[s], 12).estimate, atol=1e-9)


@pytest.mark.slow
def test_a_members_intervals_cover_as_often_as_they_claim():
    spec, truth = rrc.ModelSpec(mvs=rrc.Power()), {"c": 3.0, "phi_1": 0.4, "psi_1": 0.4}
    counts = rrc.simulate(spec, truth | {"tau": 0.7, "sigma2": 0.6}, 400, series=200, seed=1)
    member = rrc.auto(counts.observed, None).sel(model="laplace", parameter=list(truth))
    covered = abs(member.estimate - list(truth.values())) < 1.96 * member.std_error
    assert_allclose(covered.mean("series"), 0.95, atol=0.045)  # three standard errors


def test_the_first_count_moves_no_weight():
    fit = rrc.auto(np.random.default_rng(0).poisson(500, 40))
    assert_allclose(blend(fit).component_weight[1], fit.prior_weight)

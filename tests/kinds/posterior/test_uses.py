"""A posterior is a fit like any other, and each use of it averages over its draws."""

import json
import subprocess
import sys

import arviz as az
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special

import rrc_models as rrc
from tests.kinds.posterior.grid import COUNTS, PRIORS, negative_binomial

matplotlib.use("agg")
SPEC = rrc.ModelSpec((1, 0), mvs=rrc.NegativeBinomial())
SMALL = {"draws": 300, "chains": 2, "tune": 200}


@pytest.fixture(scope="module")
def fit():
    return SPEC.compile("bayes", priors=PRIORS).fit(COUNTS, progress=False)


def laws(fit, before):
    """The law after each count, as (draw, time)."""
    return negative_binomial(*fit.posterior.values.reshape(-1, 3).T[..., None], np.array(before))


def test_the_summary_has_credible_intervals(fit):
    table, draws = rrc.summary(fit, level=0.9), fit.posterior.values
    assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.05, 0.95], axis=(0, 1)))
    assert_allclose(table["r_hat"].iloc[1], az.rhat(rrc.to_arviz(fit))["phi"].item())
    assert (table[["ess_bulk", "ess_tail"]] > 400).all(axis=None) and "z" not in table


def test_predictions_and_scores_average_over_the_draws(fit):
    later = np.array([0, 22, 3, 5])
    law, prediction = laws(fit, [COUNTS[-1], *later[:-1]]), rrc.predict(fit, later)
    assert_allclose(prediction.cond_mean, law.mean().mean(axis=0))
    assert_allclose(prediction.cond_variance, law.var().mean(axis=0) + law.mean().var(axis=0))
    exact = -np.log(law.pmf(later).mean(axis=0))
    assert_allclose(rrc.score(fit, later).log_score, exact, atol=0.03)
    assert_allclose(rrc.score(rrc.update(fit, later)).log_score[-4:], exact, atol=0.03)
    inside = -np.log(laws(fit, COUNTS[:-1]).pmf(COUNTS[1:]).mean(axis=0))
    assert_allclose(rrc.score(fit).log_score[1:], inside, atol=0.03)


def test_a_forecast_keeps_each_draw_along_its_path(fit):
    c, phi, _ = fit.posterior.values.reshape(-1, 3).T
    ahead, mean = rrc.forecast(fit, 20, draws=40_000, paths=True), np.full_like(c, COUNTS[-1])
    means = np.array([mean := c + np.log(2) + phi * mean for _ in range(20)])
    assert_allclose(ahead.cond_mean, means.mean(axis=1), rtol=0.02)
    # Far apart, two counts of a path share only their parameters.
    shared = np.cov(ahead.paths[:, 7], ahead.paths[:, 19])[0, 1]
    assert_allclose(shared, np.cov(means[7], means[19])[0, 1], rtol=0.4)
    cdf = laws(fit, COUNTS[-1:]).cdf(np.arange(60)).mean(axis=0)
    assert list(ahead.quantiles[0]) == list(cdf.searchsorted(ahead["quantile"]))


def test_it_is_saved_with_its_priors_as_data(fit, tmp_path):
    rrc.save(fit, tmp_path / "fit.nc")
    loaded = rrc.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded, fit)
    xr.testing.assert_identical(rrc.forecast(loaded, 3), rrc.forecast(fit, 3))
    prior = json.loads(loaded.spec.item())["compile"]["priors"]["values"]["phi_1"]
    assert prior == {"scipy": "beta", "args": [2, 3], "keywords": {}}


def test_a_backtest_is_the_forecasts_that_a_user_would_have_made():
    estimator = SPEC.compile("bayes", **SMALL)
    test = rrc.backtest(estimator, COUNTS, 2, initial=22, refit_every=1, baselines=False)
    expected = rrc.forecast(estimator.fit(COUNTS[:23]), 2)
    assert_allclose(test.cond_mean[0, -1], expected.cond_mean)
    assert_allclose(test.rps[0, -1], rrc.score(expected, COUNTS[23:]).rps)


def test_arviz_gets_every_group(fit):
    data = rrc.to_arviz(fit, horizon=2)
    logs = laws(fit, COUNTS[1:-1]).logpmf(COUNTS[2:])
    assert_allclose(data.log_likelihood["observed"].values.reshape(logs.shape), logs)
    assert_allclose(data.posterior["sigma2"], fit.posterior.sel(parameter="sigma2"))
    assert_allclose(data.prior["phi"].mean(), PRIORS["phi_1"].mean(), atol=0.02)
    first = PRIORS["c"].mean() + np.log(2) + PRIORS["phi_1"].mean() * COUNTS[1]
    assert_allclose(data.prior_predictive["observed"][..., 0].mean(), first, rtol=0.05)
    assert data.posterior_predictive["observed"].shape == (4, 1000, len(data.observed_data["time"]))
    assert data.predictions["observed"].shape == (4, 1000, 2)
    assert data.sample_stats["diverging"].dtype == bool and len(az.summary(data)) == 3
    loo = az.loo(data)
    plain = (np.log(len(logs)) - special.logsumexp(-logs, axis=0)).sum()
    assert_allclose(loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd, plain, atol=0.1)
    az.plot_trace(data)
    az.plot_energy(data)
    plt.close("all")


def test_compare_ranks_by_expected_log_predictive_density(strikes):
    variants = (rrc.Basic, rrc.Power, rrc.Mixture, rrc.Poisson)
    models = {
        x.__name__: rrc.ModelSpec((1, 0), mvs=x()).compile("bayes", **SMALL) for x in variants
    }
    models["Poisson"] = rrc.ModelSpec((2, 0), mvs=rrc.Poisson()).compile("bayes", draws=100)
    table = rrc.compare(models, strikes[300:400], progress=False)
    theirs = az.compare(rrc.to_arviz(table))
    ours = rrc.summary(table)
    column = theirs["elpd_loo" if "elpd_loo" in theirs else "elpd"][ours.index]
    assert_allclose(ours["elpd_loo"], column, atol=0.1 if "elpd_loo" in theirs else 5)
    assert ours["elpd_loo"].is_monotonic_decreasing and ours.index[-1] == "Poisson"
    assert ours["difference"].iloc[0] == 0 < ours["difference"].iloc[-1]
    assert np.isfinite(rrc.forecast(table, 2).cond_mean).all()
    assert np.isfinite(rrc.forecast(rrc.combine(table), 2).cond_mean).all()
    assert "below the best" in rrc.plot_compare(table)[0].get_title().replace("\n", " ")
    assert rrc.summary(rrc.best(table)).notna().all(axis=None)
    plt.close("all")


def test_it_stands_beside_other_methods():
    models = {"bayes": SPEC.compile("bayes", **SMALL), "ml": SPEC.compile("ml")}
    table = rrc.compare(models, COUNTS, progress=False)
    later = rrc.score(rrc.update(table, [1, 2])).log_score
    for name, model in models.items():
        alone = rrc.update(model.fit(COUNTS, progress=False), [1, 2])
        assert_allclose(later.sel(model=name), rrc.score(alone).log_score)
    with pytest.raises(rrc.InputError, match="elpd_loo needs posteriors"):
        rrc.compare(models, COUNTS, criterion="elpd_loo")


def test_neighbours_and_exposure(by_state):
    counts, pairs = (
        by_state.iloc[-150:, :3],
        list(zip(by_state.columns[:2], by_state.columns[1:3], strict=True)),
    )
    spec = rrc.ModelSpec((1, 0), rrc.Log(), rrc.NegativeBinomial(), [rrc.Neighbours()])
    given = {"neighbours": pairs, "exposure": 1000, "progress": False}
    fit, ml = (
        spec.compile("bayes", **SMALL).fit(counts, **given),
        spec.compile("ml").fit(counts, **given),
    )
    assert (abs(fit.estimate - ml.estimate) < fit.std_error)[:, :3].all()
    ahead, plugged = (rrc.forecast(x, 3, exposure=1000).cond_mean for x in (fit, ml))
    assert_allclose(ahead, plugged, rtol=0.15)
    with pytest.raises(rrc.InputError, match="fixed="):
        spec.replace(terms=[rrc.Neighbours("power")]).compile("bayes")


def test_what_needs_point_estimates_says_so(fit):
    for use in (rrc.scan_intervention, rrc.fit_innovation):
        with pytest.raises(rrc.InputError, match="not from a posterior"):
            use(fit)


def test_the_command_line(tmp_path):
    (tmp_path / "cases.csv").write_text("\n".join(map(str, ["cases", *COUNTS])))
    words = "fit cases.csv --method bayes --order 1,0 --draws 200 --chains 3 --seed 2 --json"
    command = [sys.executable, "-m", "rrc_models", *words.split()]
    rows = json.loads(subprocess.check_output(command, cwd=tmp_path))["parameters"]
    expected = rrc.ModelSpec((1, 0)).compile("bayes", draws=200, chains=3, seed=2).fit(COUNTS)
    assert_allclose([x["estimate"] for x in rows], expected.estimate)

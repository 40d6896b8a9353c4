"""Counts that are only a range: sold out, or suppressed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import rrc_models as rrc

DAYS = pd.date_range("2023-01-01", periods=400, name="date")
DEMAND = stats.nbinom(10, 0.5)  # The mean is 10, and the variance 20.
NB = rrc.ModelSpec(mvs=rrc.NegativeBinomial())
FITS = {
    "auto": rrc.auto,
    "state": lambda *x, **more: rrc.auto(*x, keep="state", **more),
    "ml": NB.compile("ml").fit,
    "structural": rrc.StructuralSpec().compile().fit,
}
pytestmark = pytest.mark.filterwarnings("ignore:Some counts are only a range")


def shop(count, seed=0):
    """Return sales and whether they sold out, which a third did, with a column an item."""
    rng = np.random.default_rng(seed)
    demand, stock = DEMAND.rvs((400, count), rng), rng.integers(9, 16, (400, count))
    return pd.DataFrame(np.minimum(demand, stock), DAYS), pd.DataFrame(demand >= stock, DAYS)


@pytest.fixture(scope="module")
def table():
    sold, out = shop(1)
    return pd.DataFrame({"date": DAYS, "sold": sold[0].values, "sold_out": out[0].values})


def log_mass(law, table):
    return np.where(table.sold_out, law.logsf(table.sold - 1), law.logpmf(table.sold))


@pytest.mark.parametrize(
    "estimator",
    [
        rrc.ModelSpec().compile("ml"),
        rrc.StructuralSpec("damped", [7]).compile(),
        rrc.StructuralSpec("damped", [7], pool=True).compile(),
    ],
    ids=["ml", "structural", "pooled"],
)
def test_demand_is_recovered_when_a_third_sold_out(estimator):
    sold, out = shop(24)
    assert out.values.mean() == pytest.approx(1 / 3, abs=0.03)
    ahead = rrc.forecast(estimator.fit(sold, censored=out), 7, draws=500)
    assert ahead.cond_mean.mean() == pytest.approx(10, rel=0.03)
    later = (DEMAND.rvs((24, 7), random_state=seed) for seed in range(8))
    pit = np.array([rrc.score(ahead, x, seed=i).pit for i, x in enumerate(later)])
    assert 0.87 <= np.mean(abs(pit - 0.5) < 0.45) <= 0.93


def test_the_likelihood_is_that_of_the_ranges(table):
    def law(x):
        return stats.nbinom(1 / x[1], 1 / (1 + x[0] * x[1]))

    best = optimize.minimize(
        lambda x: -log_mass(law(x), table).sum(), [9, 0.1], method="Nelder-Mead", tol=1e-8
    )
    spec = NB.replace(order=(1, 0), link=rrc.ReLU(), fixed={"phi_1": 0.0})
    fit = spec.compile("ml", skip=0).fit(table, censored="sold_out")
    np.testing.assert_allclose(fit.estimate.sel(parameter=["c", "sigma2"]), best.x, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun)
    assert rrc.score(fit).log_score.sum() == pytest.approx(best.fun)


@pytest.mark.parametrize("link", [rrc.ReLU(), rrc.Log()])
def test_a_recursion_is_fed_the_count_expected_within_the_range(table, link):
    log, k, past, means = link == rrc.Log(), np.arange(400), (0.0, 0.0), []
    c, phi, psi, sigma2 = (0.7 if log else 3.0), 0.3, 0.4, 0.1
    for sold, out in zip(table.sold[:40], table.sold_out, strict=False):
        state = c + phi * past[0] + psi * past[1]
        means.append(np.exp(state) if log else state)
        p = stats.nbinom.pmf(k, 1 / sigma2, 1 / (1 + sigma2 * means[-1])) * (k >= sold)
        fed = p @ k / p.sum() if out else sold
        past = np.log1p(fed) if log else fed, state
    fixed = {"c": c, "phi_1": phi, "psi_1": psi, "sigma2": sigma2}
    estimator = NB.replace(link=link, fixed=fixed, initial="zero").compile("ml")
    np.testing.assert_allclose(estimator.fit(table[:40], censored="sold_out").cond_mean, means)


def test_dependence_is_recovered_and_checks_stay_quiet():
    truth = {"c": 3.0, "phi_1": 0.4, "psi_1": 0.25, "sigma2": 0.1}
    demand = rrc.simulate(NB, truth, 600, series=20, seed=1).observed
    fit = NB.compile("ml").fit(demand.clip(max=12), censored=demand >= 12)
    errors = (fit.estimate - list(truth.values())) / fit.std_error
    assert (abs(errors.mean("series")) < 3 / np.sqrt(20)).all() and 0.7 < errors.std() < 1.3
    assert rrc.diagnose(fit).mspr.mean() == pytest.approx(1, abs=0.05)


def test_the_posterior_and_shared_parameters_agree_with_the_likelihood(table):
    spec = NB.replace(order=(1, 0))
    best = spec.compile("ml").fit(table, censored="sold_out")
    drawn = spec.compile("bayes", draws=150, chains=2, tune=150).fit(table, censored="sold_out")
    assert (abs(drawn.estimate - best.estimate) < 0.5 * best.std_error).all()
    groups = rrc.to_arviz(drawn)
    assert groups["log_likelihood"].sizes["time"] == 398
    assert groups["observed_data"].sizes["time"] == (~table.sold_out[2:]).sum()
    twice = pd.concat([table.assign(item="a"), table.assign(item="b")])
    shared = spec.compile("ml", shared=["phi_1", "sigma2"]).fit(twice, censored="sold_out")
    assert (abs(shared.estimate - best.estimate) < 0.05 * best.std_error).all()


@pytest.mark.parametrize("name", FITS)
def test_later_ranges_are_followed_saved_and_never_seen_early(table, name, tmp_path):
    fit = FITS[name](table[:150], censored="sold_out")
    predicted = rrc.predict(fit, table[150:190])  # The fit knows the column.
    rrc.save(rrc.update(fit, table[150:170]), tmp_path / "fit.nc")
    moved = rrc.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        rrc.predict(moved, table[170:190]).cond_mean, predicted.cond_mean[20:]
    )
    assert rrc.forecast(moved).cond_mean.item() == pytest.approx(predicted.cond_mean[20].item())
    later = table[150:190]
    np.testing.assert_array_equal(predicted.at_least, later.sold.where(later.sold_out))
    np.testing.assert_array_equal(predicted.observed, later.sold.mask(later.sold_out))
    exact = rrc.predict(fit, later.assign(sold_out=later.sold_out & (later.index < 170)))
    np.testing.assert_array_equal(exact.cond_mean[:21], predicted.cond_mean[:21])
    assert (exact.cond_mean != predicted.cond_mean).any()


@pytest.mark.parametrize("name", FITS)
def test_a_series_without_ranges_is_fitted_as_ever(name):
    sold, out = (x[:100] for x in shop(2))
    out[1] = False
    beside, alone = FITS[name](sold, censored=out), FITS[name](sold[[1]])
    np.testing.assert_array_equal(beside.estimate.sel(series=1), alone.estimate)


def test_scores_of_a_forecast_and_of_its_running_total(table):
    fit = rrc.StructuralSpec().compile().fit(table[:380], censored="sold_out")
    ahead, later = rrc.forecast(fit, 20), table[380:]
    mean, variance = ahead.cond_mean.values, ahead.cond_variance.values
    law = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    with pytest.warns(rrc.FitWarning, match="Rank models by log_score"):
        scores = rrc.score(ahead, later)
    np.testing.assert_allclose(scores.log_score, -log_mass(law, later))
    np.testing.assert_array_equal(scores.rps.isnull(), later.sold_out)
    above = law.sf(later.sold - 1)
    inside = np.clip(law.cdf(law.ppf(0.95)) - 1 + above, 0, None) / above
    np.testing.assert_allclose(scores.coverage[later.sold_out.values], inside[later.sold_out])
    total = rrc.score(rrc.forecast(fit, 20, cumulative=True), later)
    np.testing.assert_array_equal(total.rps.isnull(), later.sold_out.cummax())


def test_a_backtest_and_a_comparison_prefer_the_model_that_knows_the_demand(table):
    def constant(mean):
        return NB.replace(link=rrc.ReLU(), fixed={"c": mean, "phi_1": 0, "psi_1": 0, "sigma2": 0.1})

    models = {"sales": constant(table.sold.mean()), "demand": constant(10.0)}
    test = rrc.backtest(models, table, 2, initial=380, method="ml", censored="sold_out")
    found = test.log_score.sel(model="demand", horizon=1)
    np.testing.assert_allclose(found, -log_mass(DEMAND, table[380:399]))
    ranked = rrc.compare(models, table, "ml", censored="sold_out")
    assert rrc.best(ranked).model == "demand"
    with pytest.raises(rrc.InputError, match="gaussian_bic needs exact counts"):
        rrc.compare(models, table, "ml", censored="sold_out", criterion="gaussian_bic")


def test_ranges_follow_lazy_chunks():
    sold, out = (x[:60] for x in shop(4))
    fit, later = (NB.compile("ml").fit(sold[:50], censored=out), sold[50:])
    lazily = rrc.predict(fit.chunk(series=2), later, censored=out).compute()
    xr.testing.assert_allclose(lazily, rrc.predict(fit, later, censored=out))


@pytest.mark.parametrize("name", FITS)
def test_a_series_that_is_censored_throughout_says_so(table, name):
    with pytest.warns(rrc.FitWarning, match="every count is only a range"):
        fit = FITS[name](table[:60].assign(sold_out=True), censored="sold_out")
    assert table.sold.mean() / 1.5 < rrc.forecast(fit, 3).cond_mean.mean() < 5 * table.sold.max()


def test_weeks_of_selling_out_raise_the_forecast_but_not_without_bound():
    sold, out = shop(10)
    sold[340:], out[340:] = 12, True
    fit = rrc.StructuralSpec("damped", [7]).compile().fit(sold, censored=out)
    mean = rrc.forecast(fit, 28).cond_mean
    assert mean.min() > 12 and mean.max() < 5 * 12


def test_pictures_mark_the_ranges(table):
    fit = rrc.auto(table[:40], censored="sold_out")
    for ax in (rrc.plot_fit(fit), rrc.plot_forecast(fit), rrc.plot_forecast(rrc.forecast(fit))):
        (marks,) = (line for line in ax.lines if line.get_marker() == "^")
        np.testing.assert_array_equal(marks.get_ydata(), table.sold[:40][table.sold_out[:40]])


def test_what_needs_exact_counts_refuses_ranges(table):
    for spec, method in [(NB, "owls"), (NB, "poisson"), (rrc.RRINSpec(), "ols")]:
        with pytest.raises(rrc.InputError, match=f"cannot use under the method '{method}'"):
            spec.compile(method).fit(table, censored="sold_out")
    with pytest.raises(rrc.InputError, match="cannot use under the method 'owls'"):
        rrc.update(NB.compile().fit(table.iloc[:99, :2]), table[99:], censored="sold_out")
    fit = rrc.ModelSpec().compile("ml").fit(table, censored="sold_out")
    for call in (rrc.fit_innovation, rrc.scan_intervention):
        with pytest.raises(rrc.InputError, match="needs exact counts"):
            call(fit)


def test_bad_ranges_are_named(table):
    counts = rrc.as_counts([3, 4, 5])
    with pytest.raises(rrc.InputError, match="at time 1 runs from 9 down to 2"):
        rrc.auto(
            counts.assign_coords(
                at_least=("time", [np.nan, 9, 1]), at_most=("time", [np.nan, 2, 6])
            )
        )
    with pytest.raises(rrc.InputError, match="has 2 at position 0"):
        rrc.auto(table.assign(sold_out=2), censored="sold_out")


@pytest.mark.parametrize(("mean", "within"), [(2, 0.07), (3, 0.04), (5, 0.02)])
def test_counts_that_are_mostly_suppressed_keep_their_mean(mean, within):
    counts = np.random.default_rng(3).poisson(mean, (300, 150))
    cells = pd.DataFrame(np.where(counts < 5, "<5", counts.astype(str)))
    fit = rrc.StructuralSpec("damped", [52]).compile().fit(cells)
    assert abs(rrc.forecast(fit, 8).cond_mean.mean() / mean - 1) < within

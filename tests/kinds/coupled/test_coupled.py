"""The term `Neighbours`, and parameters that series share."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rrc_models as rrc
from tests import reference

NAMES = list("abcdefgh")
PAIRS = list(pairwise(NAMES[:7]))  # a chain; h has no neighbour
BORDERS = np.abs(np.subtract.outer(np.arange(8), np.arange(8))) * np.outer(*[np.arange(8) < 7] * 2)
SPEC = rrc.ModelSpec((1, 0), rrc.ReLU(), rrc.NegativeBinomial(), [rrc.Neighbours()])
SHARED = ["phi_1", "neighbours", "sigma2"]
C = np.linspace(2, 9, 8)


def averaging(decay=None):
    weights = 1.0 * (BORDERS == 1)
    if decay is not None:
        weights = np.where((BORDERS > 0) & (BORDERS <= 5), np.maximum(BORDERS, 1.0) ** -decay, 0)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)


def plain_panel(seed, n=300, decay=None, common=0.0):
    """mu = c + 0.3 own + 0.4 neighbours; negative binomial counts, tied by a normal copula."""
    rng, counts = np.random.default_rng(seed), [np.full(8, 15.0)]
    noise = common**0.5 * rng.normal(size=(n, 1)) + (1 - common) ** 0.5 * rng.normal(size=(n, 8))
    weights = averaging(decay)
    for u in stats.norm.cdf(noise):
        mu = C + 0.3 * counts[-1] + 0.4 * weights @ counts[-1]
        counts.append(stats.nbinom._ppf(u, 10, 10 / (10 + mu)))
    return pd.DataFrame(counts[1:], columns=NAMES)


@pytest.mark.parametrize("law", ["first", "power"])
def test_the_estimates_maximise_the_joint_likelihood(law):
    counts = plain_panel(0, decay=None if law == "first" else 1.5)
    y = counts.to_numpy()

    def loss(x):
        mu = (
            x[:8] + x[8] * y[1:-1] + x[9] * y[1:-1] @ averaging(x[11] if law == "power" else None).T
        )
        return -stats.nbinom.logpmf(y[2:], 1 / x[10], 1 / (1 + x[10] * mu)).sum()

    start = np.r_[C, 0.3, 0.4, 0.1, 1.5]
    best = optimize.minimize(loss, start, bounds=[(1e-3, 50)] * 12, options={"ftol": 1e-14})
    spec = SPEC.replace(terms=[rrc.Neighbours(law)])
    fit = spec.compile("ml", shared=SHARED).fit(counts, neighbours=PAIRS)
    assert_allclose(fit.log_likelihood.sum(), -best.fun, atol=1e-3)
    labels = SHARED + ["neighbour_decay"] * (law == "power")
    assert_allclose(
        fit.estimate.sel(parameter=labels), [best.x[8 : 8 + len(labels)]] * 8, rtol=5e-3
    )
    assert_allclose(fit.aic.sum(), 2 * best.fun + 2 * (8 + len(labels)), atol=0.01)
    assert (fit.status == "ok").all()
    xr.testing.assert_allclose(
        rrc.predict(fit, counts[:3].to_numpy().T).cond_mean[:, 0], rrc.forecast(fit).cond_mean[:, 0]
    )


def test_shared_least_squares_is_one_regression():
    y = plain_panel(1).to_numpy()
    near = y[1:-1] @ averaging().T
    columns = np.c_[np.tile(np.eye(8), (len(near), 1)), y[1:-1].ravel(), near.ravel()]
    beta = np.linalg.lstsq(columns, y[2:].ravel(), rcond=None)[0]
    scores = (columns * (y[2:].ravel() - columns @ beta)[:, None]).reshape(-1, 8, 10).sum(axis=1)
    influence = scores @ np.linalg.inv(columns.T @ columns)
    errors = np.sqrt((influence**2).sum(axis=0))
    fit = SPEC.compile("ols", shared=SHARED[:2]).fit(y.T, neighbours=BORDERS == 1)
    for name, expected in {"estimate": beta, "std_error": errors}.items():
        assert_allclose(fit[name][:, 0], expected[:8], rtol=1e-3)
        assert_allclose(fit[name][0, 1:3], expected[8:], rtol=1e-3)


@pytest.mark.parametrize("method", ["ml", "owls"])
def test_intervals_cover_when_series_share_their_shocks(method):
    estimator = SPEC.compile(method, shared=SHARED[: 2 + (method == "ml")])
    fits = [estimator.fit(plain_panel(i, common=0.5), neighbours=PAIRS) for i in range(100)]
    z = [((x.estimate[0, 1:3] - [0.3, 0.4]) / x.std_error[0, 1:3]).values for x in fits]
    assert 0.9 <= (np.abs(z) < 1.96).mean() <= 0.99


@pytest.mark.parametrize("link", [rrc.Laplace(), rrc.Log(), reference.ScalarSoftplus()])
@pytest.mark.parametrize("mvs", [rrc.Basic(), rrc.Poisson()])
def test_a_simulation_is_recovered(link, mvs):
    spec = rrc.ModelSpec((1, 1), link, mvs, [rrc.Neighbours()])
    truth = {"c": 0.4, "phi_1": 0.25, "psi_1": 0.3, "neighbours": 0.3, "tau": 0.6, "sigma2": 0.8}
    truth = {label: truth[label] for label in spec.labels}
    counts = rrc.simulate(spec, truth, 1000, neighbours=PAIRS, seed=0).observed
    fit = spec.compile("ml", shared=spec.labels).fit(counts, neighbours=PAIRS).sel(series="c")
    assert (abs(fit.estimate - list(truth.values())) < 3.5 * fit.std_error).all()
    assert fit.converged and fit.std_error[1:4].max() < 0.04


def test_the_whole_panel_moves_together(tmp_path):
    counts = plain_panel(2)
    counts.iloc[-1, 0] = 200
    fit = SPEC.replace(fixed={"sigma2": 0.1}).compile("ml").fit(counts, neighbours=PAIRS)
    assert "not identified" in fit.status.sel(series="h").item()
    rrc.save(fit, tmp_path / "fit.nc")
    forecast = rrc.forecast(rrc.load(tmp_path / "fit.nc"), 4, paths=True)
    c, phi, near = fit.estimate.values[:, :3].T
    step, mean = np.diag(phi) + near[:, None] * averaging(), counts.to_numpy()[-1]
    for t in range(4):
        mean = c + step @ mean
        assert_allclose(forecast.cond_mean[:, t], mean, rtol=0.02)
    assert_allclose(
        rrc.totals(forecast).paths.mean("draw"), forecast.cond_mean.sum("series"), rtol=0.01
    )
    assert_allclose(
        rrc.forecast(fit, 4, cumulative=True).cond_mean[:, -1],
        forecast.cond_mean.sum("time"),
        rtol=0.02,
    )
    assert rrc.simulate(fit, n=20, seed=0).observed.shape == (8, 20)
    # Coupled series are not promised the same bits alone: sums over neighbours may be reordered.
    alone = rrc.forecast(fit.sel(series="b")).cond_mean
    assert_allclose(alone, forecast.cond_mean.sel(series="b")[0], rtol=1e-13)
    with pytest.raises(rrc.InputError, match="whole panel"):
        rrc.forecast(fit.sel(series="b"), 2)


def test_updates_comparisons_and_backtests():
    counts, estimator = rrc.as_counts(plain_panel(3)), SPEC.compile("ml", shared=SHARED)
    fit = estimator.fit(counts[:, :280].chunk(series=3), neighbours=PAIRS)
    c, phi, near = fit.estimate.values[:, :3, None].swapaxes(0, 1)
    expected = (c + phi * counts.values + near * (averaging() @ counts.values))[:, 279:]
    assert_allclose(rrc.predict(fit, counts[:, 280:]).cond_mean, expected[:, :-1])
    assert_allclose(rrc.forecast(rrc.update(fit, counts[:, 280:])).cond_mean, expected[:, -1:])
    test = rrc.backtest(
        estimator, counts, 2, initial=280, refit_every=None, neighbours=PAIRS, draws=50
    )
    assert_allclose(test.cond_mean.sel(model="model", horizon=1), expected[:, :19])
    table = rrc.compare(
        {"near": SPEC, "alone": SPEC.replace(terms=())}, counts, "ml", neighbours=PAIRS
    )
    assert (table["rank"].sel(model="near")[:7] == 1).all()
    assert rrc.forecast(table, 2, draws=50).sizes["model"] == 2


def test_sharing_needs_no_neighbours_and_ends_on_an_edge(states):
    estimator = rrc.ModelSpec(mvs=rrc.Power()).compile("ml", shared=["phi_1", "psi_1"])
    fit = estimator.fit(states[:8])
    assert fit.converged.all() and np.ptp(fit.estimate.values[:, 1:3], axis=0).max() == 0
    held = dict(zip(("phi_1", "psi_1"), fit.estimate.values[0, 1:3], strict=True))
    for change in (0.005, -0.005):
        moved = {"phi_1": held["phi_1"] + change, "psi_1": held["psi_1"] - change}
        other = estimator.spec.replace(fixed=moved).compile("ml").fit(states[:8])
        assert other.log_likelihood.sum() < fit.log_likelihood.sum()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda y: SPEC.compile().fit(y), "needs neighbours="),
        (lambda y: rrc.ModelSpec().compile().fit(y, neighbours=PAIRS), "needs the term"),
        (lambda y: SPEC.compile().fit(y["a"], neighbours=PAIRS), "several series"),
        (lambda y: SPEC.compile(shared=["rho"]), "shared names 'rho'"),
        (lambda y: SPEC.compile(shared="sigma2"), "Only the method 'ml'"),
        (lambda y: rrc.StructuralSpec().compile(shared="tau"), "pool=True"),
    ],
)
def test_a_wrong_call_is_refused(call, words):
    with pytest.raises(rrc.InputError, match=words):
        call(plain_panel(0, 30))

"""The posterior itself, against a grid, its priors and simulation."""

import os
import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rrc_models as rrc
from rrc_models.estimation.estimator import compiled
from rrc_models.kinds.posterior import chain_starts as starts, nuts
from tests.benchmarks.calibration import ROUGH, VARIANTS, uniformity
from tests.kinds.posterior.grid import COUNTS, PRIORS, assert_agrees
from tests.reference import ScalarSoftplus, slopes

SMALL = {"draws": 150, "chains": 2, "tune": 150}


class Linear:
    def dispersion(self, mu, tau):
        return mu ** (2 * tau)


def test_it_agrees_with_a_grid():
    spec = rrc.ModelSpec((1, 0), mvs=rrc.NegativeBinomial())
    fit = spec.compile("bayes", priors=PRIORS).fit(COUNTS, progress=False)
    draws = fit.posterior.values.reshape(-1, 3)
    assert_agrees(draws)
    assert_allclose(fit.estimate, draws.mean(axis=0))
    assert_allclose(fit.covariance, np.cov(draws.T))
    assert fit.status == "ok" and fit.converged and fit.nobs == len(COUNTS) - 2


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.slow
def test_the_truth_has_uniform_ranks(variant):
    quick = {"draws": 150, "chains": 1, "tune": 100}
    p = uniformity(variant, 30, **ROUGH | {"chains": 2} if variant == "Extended" else quick)
    p = p.drop("mixed")
    assert p.min() > 0.001


def test_starts_fall_into_cells_as_their_mass_does():
    """The cell on the right has the higher peak, a fifth of the mass, and most of the pilot."""

    def density(z):
        cells = np.exp(-0.5 * ((z[0] - [-2, 2]) / [0.5, 0.05]) ** 2) @ [0.8 / 0.5, 0.2 / 0.05]
        return np.log(cells + 1e-300), np.ones(1)

    rng = np.random.default_rng(0)
    pilot = rng.normal(rng.choice([-2, 2, 2], (400, 1)), 0.05)
    found = np.ravel([starts.by_mass(density, pilot, rng) for _ in range(4)])
    assert len(set(found)) == 4 * starts.STARTS
    assert abs((found > 0).mean() - 0.2) < 3 * np.sqrt(0.16 / len(found))


def examine(estimator, counts, monkeypatch, check):
    """Call `check` in place of the sampler, with a density, a start and the map to parameters."""
    charts, transform_of, plan = [], nuts.transform_of, compiled(estimator)

    def parameters(z):
        theta = plan.held[None].copy()
        nuts.parameters_at(charts[0], z[None], theta)
        return theta[0, plan.free]

    monkeypatch.setattr(
        nuts, "transform_of", lambda *x: charts.append(transform_of(*x)) or charts[0]
    )
    monkeypatch.setattr(nuts, "is_rough", lambda *_: [False])
    monkeypatch.setattr(nuts, "_run", lambda make, z, *_: check(make(), z[0], parameters))
    estimator.fit(counts)


@pytest.mark.parametrize("space", ["stable", "absolute", "nonnegative"])
@pytest.mark.parametrize(
    "spec",
    [
        rrc.ModelSpec((2, 2), mvs=rrc.Mixture(), terms=[rrc.Seasonal(12), rrc.Trend()]),
        rrc.ModelSpec(([1, 3], 1), rrc.Log(), rrc.Poisson(), [rrc.Intervention(9, 0.5)]),
        rrc.ModelSpec((2, 1), ScalarSoftplus(), Linear(), fixed={"phi_2": 0.1}, initial="zero"),
        rrc.ModelSpec((1, 1), rrc.ReLU(), rrc.Extended(), fixed={"c": 1.0}),
    ],
    ids=["terms", "log", "own parts", "fixed c"],
)
def test_the_density_is_the_likelihood_of_ml_times_the_priors(spec, space, monkeypatch):
    counts = np.where(np.arange(len(COUNTS)) % 9 == 7, np.nan, COUNTS)
    odd = {"tau": stats.beta(0.5, 0.5), "sigma2": stats.gamma(0.01, scale=100), "c": stats.cauchy()}
    odd |= {"phi_1": stats.truncnorm(-1, 2, scale=0.4), "psi_1": stats.gumbel_l(0.3, 0.2)}
    free = [label for label in spec.labels if label not in spec.fixed]
    priors = {label: odd.get(label, stats.t(3, 0.1, 0.5)) for label in free}
    estimator = spec.compile("bayes", space=space, priors=priors)
    checked = []

    def check(density, start, parameters):
        for shift in np.random.default_rng(0).normal(0, 0.02, (3, len(start))):
            z = start + shift
            values = dict(zip(free, parameters(z), strict=True))
            held = spec.replace(fixed={**spec.fixed, **values}).compile("ml").fit(counts)
            prior = sum(priors[label].logpdf(x) for label, x in values.items())
            jacobian = np.linalg.slogdet(slopes(parameters, z))[1]
            assert_allclose(density(z)[0], held.log_likelihood + prior + jacobian, atol=1e-4)
            numerical = slopes(lambda x: np.array([density(x)[0]]), z)[0]
            assert_allclose(density(z)[1], numerical, rtol=1e-4, atol=1e-4)
            checked.append(z)

    examine(estimator, counts, monkeypatch, check)
    assert len(checked) == 3


@pytest.mark.parametrize("space", ["stable", "absolute", "nonnegative"])
def test_without_information_it_is_the_prior_cut_to_the_space(space):
    """From zeros, the first count says nothing of phi and psi."""
    priors = dict.fromkeys(("phi_1", "psi_1"), stats.norm(0.3, 0.6))
    spec = rrc.ModelSpec(mvs=rrc.Poisson(), initial="zero")
    fit = spec.compile("bayes", space=space, skip=0, priors=priors).fit([3], progress=False)
    phi, psi = np.random.default_rng(0).normal(0.3, 0.6, (2, 10**6))
    inside = {
        "stable": (abs(psi) < 1) & (phi + psi < 1),
        "absolute": abs(phi) + abs(psi) < 1,
        "nonnegative": (phi > 0) & (psi > 0) & (phi + psi < 1),
    }[space]
    expected = np.stack([phi, psi])[:, inside]
    assert (abs(fit.estimate[1:] - expected.mean(axis=1)) < 0.1 * expected.std(axis=1)).all()
    assert_allclose(fit.std_error[1:], expected.std(axis=1), rtol=0.1)


def test_default_priors_follow_the_size_of_counts_and_covariates():
    rng = np.random.default_rng(0)
    year = 2000 + rng.normal(size=300) / 1000
    counts = rng.poisson(1e6 + 4e6 * (year - 2000))
    spec = rrc.ModelSpec((1, 0), mvs=rrc.Poisson(), terms=[rrc.Covariate("year")])
    fits = [spec.compile(x).fit(counts, covariates={"year": year}) for x in ("bayes", "ml")]
    assert (abs(fits[0].estimate - fits[1].estimate) < 0.2 * fits[0].std_error).all()
    assert fits[0].status == "ok"


def test_a_series_has_the_same_draws_alone_in_a_panel_and_lazily(by_state):
    panel = rrc.as_counts(by_state.iloc[:40, :4].astype(float))
    panel[1], panel[2], panel[3, :25] = np.nan, 0, np.nan
    estimator = rrc.ModelSpec((1, 0)).compile("bayes", **SMALL)
    with pytest.warns(rrc.FitWarning, match="1 of 4 series fell back"):
        fit = estimator.fit(panel, progress=False)
    assert_array_equal(estimator.fit(panel[0], n_jobs=1).posterior, fit.posterior[0])
    assert (estimator.fit(panel[0], seed=1).posterior != fit.posterior[0]).all()
    ahead = rrc.forecast(fit, 3)
    assert np.isfinite(ahead.cond_variance).all() and (ahead.cond_mean[2] < 0.2).all()
    pytest.importorskip("dask")
    lazy = estimator.fit(panel.chunk(series=2))
    assert_array_equal(lazy.posterior, fit.posterior)
    assert_allclose(rrc.forecast(lazy.persist(), 3).cond_mean, ahead.cond_mean)


def test_poor_sampling_says_so(strikes):
    rough = rrc.ModelSpec((2, 2)).compile("bayes", draws=50, chains=2, tune=20, target_accept=0.02)
    fit = rough.fit(strikes[:100], progress=False)
    assert "divergences" in fit.status.item() and "poor mixing" in fit.status.item()
    assert "target_accept" in rrc.check(fit) and "more draws" in rrc.check(fit)
    assert not fit.converged and set(rrc.summary(fit)["note"]) == {"doubtful"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"phi": stats.norm()}}, "priors names 'phi', but"),
        ({"priors": {"c": stats.poisson(3)}}, "'c' is discrete"),
        ({"priors": {"c": stats.norm}}, "'c' must be one of SciPy's"),
        ({"priors": {"c": 3}}, "'c' must be one of SciPy's"),
        ({"priors": {"c": stats.norm(0, -1)}}, "'c'.*invalid"),
        ({"priors": {"c": stats.norm([0, 1])}}, "'c'.*single numbers"),
        ({"priors": {"tau": stats.uniform(2, 1)}}, "'tau'.*no mass between 0 and 1"),
        ({"priors": {"sigma2": stats.norm(-9, 1)}}, "'sigma2'.*no mass"),
        ({"priors": {"phi_1": stats.uniform(2, 1)}}, "'phi_1'.*no mass"),
        ({"priors": {"phi_1": stats.uniform(-1, 1)}, "space": "nonnegative"}, "'phi_1'.*no mass"),
        ({"priors": dict.fromkeys(["phi_1", "psi_1"], stats.norm(0.9, 0.01))}, "other priors"),
        ({"priors": [stats.norm()]}, "mapping"),
        ({"draws": 0}, "draws must be"),
        ({"shared": "c"}, "CountSeries"),
        ({"method": "ml", "priors": PRIORS}, "priors= is for the method 'bayes'"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(rrc.InputError, match=words):
        rrc.ModelSpec().compile(**{"method": "bayes", **options})


def test_an_estimator_with_priors_is_a_value():
    estimator = rrc.ModelSpec().compile("bayes", priors=PRIORS, draws=200)
    assert pickle.loads(pickle.dumps(estimator)) == estimator
    names = {name: getattr(rrc, name) for name in rrc.__all__ if name[0].isupper()}
    assert eval(repr(estimator), names | {"scipy": sys.modules["scipy"]}) == estimator
    assert len({estimator, rrc.ModelSpec().compile("bayes", draws=200)}) == 2
    for spec in (rrc.StructuralSpec(), rrc.RRINSpec()):
        with pytest.raises(rrc.InputError, match="for a ModelSpec"):
            spec.compile("bayes")


def test_without_the_extra_the_error_has_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(ImportError, match=r"pip install 'rrc-models\[bayes\]'"):
        rrc.compare([rrc.ModelSpec()], COUNTS, "bayes")


@pytest.mark.skipif(os.name == "nt", reason="signals")
@pytest.mark.slow
def test_ctrl_c_stops_sampling():
    code = """import rrc_models as rrc
estimator, counts = rrc.ModelSpec().compile("bayes"), rrc.datasets.wildlife_strikes()
estimator.fit(counts[:20], draws=8, progress=False)
print(flush=True)
estimator.fit(counts, draws=10**6, progress=False)"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen([sys.executable, "-c", code], preexec_fn=restore, **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(2)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()

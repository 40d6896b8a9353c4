import numpy as np
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from tests.adapters.libraries import library
from tests.kinds.posterior.grid import COUNTS, assert_agrees, negative_binomial
from tests.reference import slopes

pm = library("pymc")
from rrc_models.adapters.pymc import CountSeries  # noqa: E402

SPEC = rrc.ModelSpec((1, 0), mvs=rrc.NegativeBinomial())


def test_it_gives_the_posterior_of_the_grid():
    with pm.Model():
        c, phi = pm.Gamma("c", 3, 1), pm.Beta("phi", 2, 3)
        sigma2 = pm.LogNormal("sigma2", np.log(0.3), 0.8)
        CountSeries("y", SPEC, c=c, phi_1=phi, sigma2=sigma2, observed=COUNTS)
        data = pm.sample(2000, tune=500, chains=2, cores=2, random_seed=0, progressbar=False)
        logs = pm.compute_log_likelihood(data, progressbar=False).log_likelihood["y"]
        drawn = pm.sample_posterior_predictive(data, random_seed=0, progressbar=False)
    draws = np.column_stack([data.posterior[x].values.ravel() for x in ("c", "phi", "sigma2")])
    assert_agrees(draws)
    law = negative_binomial(*draws.T[..., None], COUNTS[1:-1])
    assert_allclose(logs.values.reshape(len(draws), -1), law.logpmf(COUNTS[2:]))
    paths = drawn.posterior_predictive["y"].values.reshape(len(draws), -1)
    second = negative_binomial(*draws.T, law.mean()[:, 0]).mean()
    assert_allclose(paths[:, :2].mean(axis=0), [law.mean()[:, 0].mean(), second.mean()], rtol=0.04)


@pytest.mark.parametrize("ragged", [False, True])
def test_a_panel_has_the_likelihood_of_ml_and_its_gradient(by_state, ragged):
    counts = by_state.iloc[:60, :3].astype(float)
    if ragged:
        counts.iloc[:9, 1], counts.iloc[30, 2] = np.nan, np.nan
    spec = rrc.ModelSpec(mvs=rrc.Power(), terms=[rrc.Covariate("x")], fixed={"tau": 0.6})
    x = {"x": np.sin(np.arange(60))}
    with pm.Model() as model:
        v = pm.Normal("v", shape=6)
        given = {"c": v[:3], "phi_1": v[3], "psi_1": 0.2, "x": v[4], "sigma2": v[5]}
        y = CountSeries("y", spec, given, observed=counts, covariates=x)
    point = np.array([0.3, 0.5, 0.1, 0.35, -0.2, 1.4])

    def expected(v):
        shared = {"phi_1": v[3], "psi_1": 0.2, "x": v[4], "sigma2": v[5], "tau": 0.6}
        held = (spec.replace(fixed={"c": c, **shared}).compile("ml") for c in v[:3])
        fits = (one.fit(counts[s], covariates=x) for one, s in zip(held, counts, strict=True))
        return np.array([sum(float(fit.log_likelihood) for fit in fits) - v @ v / 2])

    logp = model.compile_logp()
    assert_allclose(logp({"v": point}), expected(point) - 3 * np.log(2 * np.pi))
    assert_allclose(model.compile_dlogp()({"v": point}), slopes(expected, point)[0], rtol=1e-4)
    assert logp({"v": point + np.eye(6)[3]}) == -np.inf
    drawn = pm.draw(pm.do(model, {"v": point})[y.name], random_seed=0)
    assert drawn.shape == ((58 * 3 - 10,) if ragged else (3, 58)) and drawn.min() >= 0


def test_wrong_parameters_are_named():
    with pm.Model():
        with pytest.raises(rrc.InputError, match="'sigma2' has no value"):
            CountSeries("y", SPEC, c=1, phi_1=0.3, observed=COUNTS)
        with pytest.raises(rrc.InputError, match="'tau' is no free parameter"):
            CountSeries("y", SPEC, c=1, phi_1=0.3, sigma2=1, tau=1, observed=COUNTS)
        with pytest.raises(rrc.InputError, match="each of the 1 series"):
            CountSeries("y", SPEC, c=np.ones(2), phi_1=0.3, sigma2=1, observed=COUNTS)

"""Bad input, degenerate series, terms and missing counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from rrc_models import InputError, ModelSpec
from tests import reference

RNG = np.random.default_rng(0)
DEGENERATE = {
    "zero": (np.zeros(60), "all counts are zero"),
    "constant": (np.full(60, 7), "constant"),
    "spike": (np.r_[RNG.poisson(3, 50), 10**9, RNG.poisson(3, 50)], "spike"),
    "large": (RNG.poisson(1e9, 200), ""),
}


@pytest.mark.parametrize("method", ["owls", "poisson", "ml"])
@pytest.mark.parametrize("link", [rrc.Laplace(), rrc.ReLU(), rrc.Log()])
@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_series_has_an_honest_status(name, link, method):
    counts, words = DEGENERATE[name]
    fit = ModelSpec(link=link).compile(method).fit(counts)
    assert words in fit.status.item()
    for variable in ("estimate", "cond_mean", "cond_variance", "pearson_residual", "gaussian_bic"):
        assert np.isfinite(fit[variable]).all()
    assert fit.status != "ok" or np.isfinite(fit.std_error).all()
    assert np.isfinite(rrc.forecast(fit, 1).cond_variance).all()


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (-2, "-2.*position 5.*RRINSpec"),
        (1.5, r"1\.5.*position 5"),
        (np.inf, "inf.*position 5"),
        ("x", "'x'.*position 5"),
    ],
)
def test_a_bad_value_is_named(value, words):
    with pytest.raises(InputError, match=words):
        ModelSpec().compile().fit([1, 2, 3, 4, 2, value, 3, 1, 2, 5, 1])


def test_too_few_values():
    with pytest.raises(InputError, match=r"has 4 counts.*at least 8"):
        ModelSpec().compile().fit([1, 2, 3, 4])


def test_every_container_gives_one_fit_and_stays_unchanged(strikes):
    array = strikes.values.copy()
    array[30] = np.nan
    kept, estimator = array.copy(), ModelSpec().compile()
    fit = estimator.fit(array)
    for counts in (array.tolist(), pd.Series(array).astype("Int64"), strikes.copy(data=array)):
        assert estimator.fit(counts).estimate.equals(fit.estimate)
    fit["observed"][:] = 0
    np.testing.assert_array_equal(array, kept)


def test_a_missing_count_leaves_the_sums_and_is_fed_back_as_its_mean(strikes):
    y = np.where(RNG.random(654) < 0.1, np.nan, strikes.values)
    y[:10] = strikes[:10]
    fit = ModelSpec().compile().fit(y)
    c, phi, psi = fit.estimate.values[:3]
    assert_allclose(fit.cond_mean, reference.means(y, c, {1: phi}, {1: psi}, before=y[:10].mean()))
    assert fit.nobs == np.isfinite(y).sum() - 2


def test_tau_has_no_error_when_every_mean_is_below_one():
    truth = {"c": -1, "phi_1": 0.1, "tau": 0.5, "sigma2": 0.3}
    fit = (
        ModelSpec((1, 0))
        .compile()
        .fit(rrc.simulate(ModelSpec((1, 0)), truth, 500, seed=0).observed)
    )
    assert "tau is not identified" in fit.status.item() and "not identified" in rrc.check(fit)
    assert fit.std_error.isnull().values.tolist() == [False, False, True, False]


def test_extended_with_tau_only_rescales_sigma2(strikes):
    table = rrc.compare([ModelSpec(), ModelSpec(mvs=rrc.Extended("tau"))], strikes)
    assert_allclose(*table.cond_variance, rtol=1e-6)


@pytest.mark.parametrize("method", ["owls", "poisson", "ml"])
def test_rescaling_a_covariate_changes_only_its_coefficient(strikes, method):
    estimator, z = (
        ModelSpec(terms=[rrc.Covariate("z")]).compile(method),
        np.sin(np.arange(654) / 8.3),
    )
    a, b = (estimator.fit(strikes, covariates={"z": z * scale}) for scale in (1, 1e6))
    for name in ("estimate", "std_error"):
        assert_allclose(b[name] * np.array([1, 1, 1, 1e6, 1, 1]), a[name], rtol=1e-5)


def test_covariates_are_aligned_by_time_and_named_when_absent():
    table = rrc.datasets.seatbelts()
    estimator = ModelSpec((1, 0), terms=[rrc.Covariate("law")]).compile()
    fit = estimator.fit(table.van_killed[:180], covariates=table[::-1])
    cut = estimator.fit(table.van_killed[:180], covariates=table[:180])
    assert fit.estimate.equals(cut.estimate)
    assert rrc.forecast(fit, 3).cond_mean.equals(rrc.forecast(cut, 3, covariates=table).cond_mean)
    for own, covariates in ((cut, None), (cut, table[:182]), (fit, table[:182])):
        with pytest.raises(InputError, match="'law'"):
            rrc.forecast(own, 3, covariates=covariates)


def test_collinear_terms_are_named():
    table = rrc.datasets.seatbelts()
    spec = ModelSpec(terms=[rrc.Trend(), rrc.Covariate("law"), rrc.Intervention("1983-02-01")])
    with pytest.raises(InputError, match="law, shift_1983-02-01 are collinear"):
        spec.compile().fit(table.van_killed, covariates=table)


def test_exposure_is_an_offset(strikes):
    exposure = np.linspace(1, 3, 654)
    fit = ModelSpec((1, 0), rrc.Log()).compile("poisson").fit(strikes, exposure=exposure)
    c, phi = fit.estimate.values[:2]
    assert_allclose(fit.cond_mean[1:], exposure[1:] * np.exp(c) * (strikes.values[:-1] + 1) ** phi)
    assert abs(fit.residual[2:].sum()) < 1e-2
    assert_allclose(
        rrc.forecast(fit, exposure=[4.0]).cond_mean, 4 * np.exp(c) * (strikes.values[-1] + 1) ** phi
    )


def test_rrin_fits_the_differences_of_trades(data_dir):
    changes = np.diff(reference.single_series(data_dir)["ibm_trades"][0])
    table = rrc.compare([rrc.RRINSpec((1, 1), x) for x in ((0, 0), (1, 1))], changes)
    fit = rrc.best(table)
    assert table["rank"].values.tolist() == [2, 1] and fit.converged
    assert 0.9 < rrc.diagnose(fit).mspr < 1.1
    assert rrc.forecast(fit, 3).quantiles.min() < 0
    _, _, _, omega, alpha, beta = fit.estimate.values
    h = (fit.cond_variance - reference.rounding(fit.cond_mean)).values
    assert_allclose(h[1:], omega + alpha * fit.residual.values[:-1] ** 2 + beta * h[:-1])


def test_a_named_time_index_is_called_time_in_the_fit(strikes):
    fit = rrc.ModelSpec().compile().fit(strikes.to_series().rename_axis("week"))
    assert fit.get_index("time").equals(strikes.get_index("time"))

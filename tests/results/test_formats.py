"""Files saved by releases. They are never written again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from tests import reference

SAVED = Path(__file__).with_name("saved")


def test_a_fit_of_format_1():
    fit, table = rrc.load(SAVED / "1-fit.nc"), rrc.datasets.seatbelts()
    names = """estimate std_error covariance observed cond_mean cond_variance residual
    pearson_residual nobs converged status ergodic aic bic gaussian_aic gaussian_bic"""
    assert set(names.split()) <= set(fit.data_vars)
    assert list(fit.get_index("time")) == list(table.index[:60])
    c, phi, psi, petrol = fit.estimate.values[:4]
    y, drift = table.van_killed.values[:62], petrol * table.petrol_price.values
    mu = reference.means(y, c, {1: phi}, {1: psi}, before=y[:10].mean(), drift=drift)
    assert_allclose(fit.cond_mean, mu[:60])
    assert_allclose(rrc.predict(fit, table.van_killed[60:62], covariates=table).cond_mean, mu[60:])
    assert rrc.ModelSpec.from_json(fit.spec) == rrc.ModelSpec(terms=[rrc.Covariate("petrol_price")])


def test_an_ensemble_and_its_forecast_of_format_1():
    ensemble, forecast = rrc.load(SAVED / "1-ensemble.nc"), rrc.load(SAVED / "1-forecast.nc")
    assert ensemble.series.values.tolist() == ["California", "Texas"]
    assert_allclose(ensemble.weight.sum("model"), 1)
    first = forecast.isel(time=[0])
    assert rrc.forecast(ensemble).quantiles.equals(first.quantiles)
    assert_allclose(rrc.forecast(ensemble).cond_mean, first.cond_mean)
    assert np.isfinite(rrc.exceedance(forecast, 3)).all()


def test_periods_of_formats_1_and_2_and_a_stand_in_name():
    old, new = rrc.load(SAVED / "1-periods.nc"), rrc.load(SAVED / "2-periods.nc")
    for result in (old, new):
        assert result.get_index("time").equals(pd.period_range("2024-01", "2024-03", freq="M"))
    assert new["Province/State"].item() == "Yukon"


@pytest.mark.parametrize(
    ("name", "released"), [("2-structural", 145.95), ("2-pooled", [18.13, 8.82, 8.99, 3.4])]
)
def test_structural_fits_of_format_2_forecast_about_as_their_release_did(name, released):
    fit = rrc.load(SAVED / f"{name}.nc")
    assert_allclose(rrc.forecast(fit, 4).cond_mean.sum("time"), released, rtol=0.15)
    assert "cycle" not in rrc.components(fit) and len(rrc.summary(fit))

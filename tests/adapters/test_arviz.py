"""ArviZ's own functions on our output. CI runs this under ArviZ 0.23 and under 1.x."""

import arviz as az
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import rrc_models as rrc

matplotlib.use("agg")
OLD = az.__version__.startswith("0.")


@pytest.fixture(scope="module")
def converted(strikes_fit):
    return rrc.to_arviz(strikes_fit, horizon=4)


def test_the_groups(converted, strikes_fit):
    assert isinstance(converted, az.InferenceData if OLD else xr.DataTree)
    assert converted.posterior["phi"].dims == ("chain", "draw", "phi_lag")
    assert "not MCMC" in converted.posterior.attrs["note"]
    replicas = converted.posterior_predictive["observed"]
    assert replicas.dtype.kind == "i"
    assert_allclose(replicas.mean(["chain", "draw"]), strikes_fit.cond_mean, atol=1)
    assert_allclose(
        converted.predictions["observed"].mean(["chain", "draw"]),
        rrc.forecast(strikes_fit, 4).cond_mean,
        atol=1,
    )


@pytest.mark.parametrize("source", ["normal", "bootstrap"])
def test_the_summary_is_the_fits(strikes_fit, source):
    table = az.summary(rrc.to_arviz(strikes_fit, draws_from=source), kind="stats", round_to=6)
    rows, fit = ["phi[1]", "psi[1]"], strikes_fit.sel(parameter=["phi_1", "psi_1"])
    assert_allclose(table.loc[rows, "mean"].astype(float), fit.estimate, atol=0.015)
    assert_allclose(table.loc[rows, "sd"].astype(float), fit.std_error, rtol=0.25)


def test_arviz_plots(converted, strikes):
    table = rrc.compare(
        {"a": rrc.ModelSpec(), "b": rrc.ModelSpec((2, 1), mvs=rrc.Power())}, strikes
    )
    models = rrc.to_arviz(table, draws=100)
    if OLD:
        plots = [
            az.plot_forest(list(models.values()), model_names=list(models), combined=True),
            az.plot_posterior(converted),
            az.plot_ppc(converted, num_pp_samples=10),
        ]
    else:
        plots = [
            az.plot_forest(models, combined=True),
            az.plot_dist(converted),
            az.plot_ppc_dist(converted, num_samples=10),
        ]
    plots += [az.plot_forest(converted), az.plot_pair(converted, var_names=["c", "phi", "tau"])]
    assert len(az.summary(converted)) == 5 and len(plt.get_fignums()) >= len(plots)
    plt.close("all")


def test_draws_stay_inside_the_space(states):
    fit = rrc.ModelSpec().compile(space="nonnegative").fit(states.sel(series="California"))
    draws = rrc.to_arviz(fit).posterior
    phi, psi = draws["phi"].values, draws["psi"].values
    assert ((phi >= 0) & (psi >= 0) & (phi + psi < 1)).all()
    assert ((draws["tau"] > 0) & (draws["tau"] <= 1) & (draws["sigma2"] >= 0)).all()


def test_terms_missing_counts_and_signed_models():
    table = rrc.datasets.seatbelts()
    spec = rrc.ModelSpec((1, 0), rrc.Log(), terms=[rrc.Seasonal(12), rrc.Covariate("law")])
    fit = spec.compile("ml").fit(table.van_killed[:180].mask(np.arange(180) == 9), covariates=table)
    found = rrc.to_arviz(fit, draws=50, horizon=3, covariates=table)
    assert found.posterior["term"].values.tolist() == ["sin_12_1", "cos_12_1", "law"]
    assert found.observed_data.sizes["time"] == 179
    signed = rrc.to_arviz(rrc.RRINSpec().compile().fit(table.van_killed.diff()[1:]), draws=50)
    assert signed.posterior_predictive["observed"].min() < 0 <= signed.posterior["alpha"].min()


@pytest.mark.parametrize(("hours", "zone"), [(60, "Europe/Berlin"), (99, "UTC"), (200, "UTC")])
def test_times_stay_distinct_when_clocks_go_back(strikes, hours, zone):
    time = pd.date_range("2023-10-25", periods=hours + 3, freq="h", tz="Europe/Berlin")
    fit = rrc.ModelSpec().compile().fit(pd.Series(strikes.values[:hours], time[:hours]))
    draws = rrc.to_arviz(fit, draws=5, horizon=3)
    past, future = (
        x["observed"].get_index("time") for x in (draws.observed_data, draws.predictions)
    )
    assert past.append(future).equals(time.tz_convert(zone).tz_localize(None))

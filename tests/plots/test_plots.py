import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from tests import reference

matplotlib.use("agg")
NAME = r"$5 parts_a $\x"
VARIANTS = {"_basic": rrc.ModelSpec(), NAME: rrc.ModelSpec(mvs=rrc.Power())}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn_texts(axes):
    figure = np.ravel(axes)[0].figure
    figure.canvas.draw()
    return " ".join(x.get_text().replace(r"\$", "$") for x in figure.findobj(matplotlib.text.Text))


@pytest.mark.parametrize("kind", ["large", "sparse", "narrow"])
def test_every_plot_draws_a_users_text_as_typed(kind, strikes, states):
    truth = {"c": 3, "phi_1": -0.4, "tau": 0.3, "sigma2": 0.1}
    narrow = strikes.copy(
        data=rrc.simulate(rrc.ModelSpec((1, 0)), truth, 654, seed=0).observed.values
    )
    counts = {"large": strikes * 1000, "sparse": states[0].drop_vars("series"), "narrow": narrow}[
        kind
    ]
    table = rrc.compare(VARIANTS, counts[-200:].rename(NAME))
    fit = rrc.best(table)
    for axes in (
        rrc.plot_series(fit),
        rrc.plot_fit(fit),
        rrc.plot_forecast(rrc.forecast(fit, 5)),
        rrc.plot_diagnostics(fit),
        rrc.plot_compare(table),
        rrc.plot_backtest(rrc.backtest(VARIANTS, counts[-200:], refit_every=None)),
    ):
        assert NAME in drawn_texts(axes)
    assert "_basic" in drawn_texts(rrc.plot_mvs(table))


def test_ensembles_and_signed_fits_plot(strikes):
    ensemble, signed = rrc.auto(strikes), rrc.RRINSpec().compile().fit(strikes.diff("time"))
    for plot in (rrc.plot_fit, rrc.plot_forecast, rrc.plot_diagnostics):
        assert "strikes" in drawn_texts(plot(ensemble)) and "strikes" in drawn_texts(plot(signed))
    assert "smooth_0.1" in drawn_texts(rrc.plot_compare(ensemble))


def test_the_lines_are_the_models(strikes_fit, states):
    ax = plt.subplots()[1]
    assert rrc.plot_fit(strikes_fit, ax=ax) is ax
    assert (ax.lines[1].get_xdata() == strikes_fit.time.values).all()
    fit = rrc.ModelSpec().compile().fit(states.sel(series="California"))
    (mu, variance), (tau, sigma2) = rrc.plot_mvs(fit).lines[0].get_data(), fit.estimate.values[3:]
    assert_allclose(variance, reference.rounding(mu) + sigma2 * reference.v_tau(mu, tau))
    u, mean = rrc.plot_link().lines[0].get_data()
    assert_allclose(mean, [reference.laplace(x) for x in u])
    mu, d = rrc.plot_dispersion(rrc.Basic(), tau=0.8).lines[0].get_data()
    assert_allclose(d, reference.v_tau(mu, 0.8))


def test_the_active_style_sets_the_colours():
    with plt.style.context("ggplot"):
        assert matplotlib.colors.same_color(rrc.plot_link().lines[0].get_color(), "C0")


def test_importing_the_package_loads_neither_arviz_nor_matplotlib():
    code = "import sys, rrc_models; sys.exit(bool({'arviz', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_components_past_and_future(strikes):
    forecast = rrc.forecast(rrc.auto(strikes, holidays="US"), 26)
    axes = rrc.plot_components(forecast)
    assert [ax.get_ylabel() for ax in axes] == [
        "level of strikes",
        "trend",
        "season 52.18",
        "holidays",
    ]
    drawn = axes[2].lines[0].get_ydata()
    assert (
        len(drawn) == 104 + 26 and drawn[-1] == forecast.factor.sel(factor_name="season_52.18")[-1]
    )


def test_a_panel_is_a_grid_that_says_what_it_leaves_out(by_state):
    fit = rrc.ModelSpec().compile().fit(by_state.iloc[-60:, :7])
    forecast = rrc.forecast(fit, 4)
    for axes in (
        rrc.plot_forecast(fit, horizon=4, most=5),
        rrc.plot_forecast(forecast, by_state, most=5),
    ):
        assert [x.get_title("left") for x in axes] == list(by_state.columns[:5])
        assert axes[0].figure.get_suptitle() == "The first 5 of 7 series; 2 are left out."
        assert list(axes[3].lines[0].get_ydata()) == list(forecast.cond_mean[3])
    axes = rrc.plot_fit(fit)
    assert len(axes) == 7 and not axes[0].figure.get_suptitle()
    assert list(axes[6].lines[0].get_ydata()) == list(by_state.iloc[-60:, 6])


def test_a_ragged_backtest_is_averaged_over_all_its_counts(states):
    counts = states[:3, -80:].copy()
    counts[0, -12::2] = np.nan
    test = rrc.backtest(rrc.ModelSpec((1, 0)), counts, 2, initial=60, step=3)
    expected = np.nanmean(test.rps[0].transpose("horizon", ...).values.reshape(2, -1), axis=1)
    assert_allclose(rrc.plot_backtest(test)[0].lines[0].get_ydata(), expected)


def test_the_axis_of_zeros_reaches_one():
    assert rrc.plot_forecast(rrc.ModelSpec().compile().fit([0] * 50)).get_ylim()[1] >= 1

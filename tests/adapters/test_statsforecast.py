import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc
from tests.adapters.libraries import library

StatsForecast = library("statsforecast").StatsForecast
from statsforecast.models import AutoETS  # noqa: E402
from utilsforecast import evaluation, losses, plotting  # noqa: E402

from rrc_models.adapters.statsforecast import AutoCount  # noqa: E402


@pytest.fixture(scope="module")
def table(by_state):
    wide = (
        by_state.iloc[:150, :3]
        .astype(float)
        .reset_index(drop=True)
        .rename_axis("ds")
        .sort_index(axis=1)
    )
    return wide.melt(var_name="unique_id", value_name="y", ignore_index=False).reset_index()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_it_stands_beside_autoets(table, n_jobs):
    models = StatsForecast([AutoETS(), AutoCount(52.18)], freq=1, n_jobs=n_jobs)
    fit = rrc.auto(table, 52.18)
    ours = rrc.to_long(rrc.forecast(fit, 4), "statsforecast")
    at_once = models.forecast(4, table, level=[90, 50], fitted=True)
    fitted = models.forecast_fitted_values()
    for theirs in (at_once, models.fit(table).predict(4, level=[50, 90])):
        assert list(theirs.filter(regex="^(?!AutoETS)")) == list(ours)
        assert_allclose(theirs[ours.columns[1:]], ours.iloc[:, 1:], rtol=1e-6)
    error = rrc.score(fit).absolute_error.values.ravel()
    assert_allclose(abs(fitted["AutoCount"] - fitted["y"]), error, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("refit", "every"), [(True, 1), (False, None), (2, 2)])
@pytest.mark.parametrize("model", [None, rrc.ModelSpec(terms=[rrc.Covariate("x")])])
def test_cross_validation_gives_the_forecasts_of_backtest(table, model, refit, every):
    counts = table
    if model:  # A recursion's paths follow from a series' label, which statsforecast keeps.
        table = table[:150].assign(x=np.arange(150) % 4 / 4)
        counts = table.drop(columns="unique_id")
    models = StatsForecast([AutoCount(model=model)], freq=1)
    theirs = models.cross_validation(3, table, n_windows=3, step_size=5, refit=refit, level=[80])
    ours = rrc.backtest(model or rrc.auto, counts, 3, initial=137, step=5, refit_every=every)
    assert_allclose(theirs["AutoCount"], ours.cond_mean[0].values.ravel(), rtol=1e-6)
    assert_array_equal(theirs["y"], ours.observed[0].values.ravel())


def test_utilsforecast_takes_our_long_table(table):
    past, later = table[table.ds < 146], table[table.ds >= 146]
    forecast = rrc.forecast(rrc.auto(past, pool=True), 4)
    ours = rrc.to_long(forecast, "statsforecast")
    scores = evaluation.evaluate(ours.merge(later), [losses.mae, losses.coverage], level=[90])
    expected = rrc.score(forecast, later).mean("time")
    assert_allclose(
        scores["AutoCount"], np.concatenate([expected.absolute_error, expected.coverage])
    )
    assert len(plotting.plot_series(past, ours, level=[50, 90]).axes) >= 3


def test_fractions_are_refused():
    table = pd.DataFrame({"unique_id": "a", "ds": range(20), "y": np.arange(20) / 2})
    with pytest.raises(rrc.InputError, match=r"0\.5 is not a count"):
        StatsForecast([AutoCount()], freq=1).forecast(2, table)

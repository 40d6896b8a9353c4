import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc


@pytest.mark.parametrize(("horizon", "window"), [(1, "expanding"), (3, "rolling")])
def test_later_data_changes_no_earlier_forecast(strikes, horizon, window):
    counts = strikes[:200]
    changed = counts.where(counts.time < counts.time[180], 3 * counts + 7)
    models = {"spec": rrc.ModelSpec(), "auto": rrc.auto}
    options = {
        "initial": 165,
        "step": 2,
        "refit_every": 5,
        "window": window,
        "period": 52.18,
        "draws": 300,
    }
    a, b = (
        rrc.backtest(models, x, horizon, **options)[["cond_mean", "cond_variance"]]
        for x in (counts, changed)
    )
    early = a.origin < counts.time.values[180]
    assert a.model.values.tolist() == ["spec", "auto", "naive", "seasonal_naive"]
    assert a.sel(origin=early).equals(b.sel(origin=early))
    assert (a.cond_variance != b.cond_variance).sel(origin=~early).all()


def test_it_is_fit_predict_and_score(strikes, strikes_fit):
    test = rrc.backtest(rrc.ModelSpec(), strikes, initial=600, refit_every=None, period=52).sel(
        horizon=1
    )
    assert_allclose(
        test.rps.sel(model="model"), rrc.score(rrc.predict(strikes_fit, strikes[600:])).rps
    )
    assert_allclose(test.cond_mean.sel(model="naive"), strikes[599:-1])
    assert_allclose(test.cond_mean.sel(model="seasonal_naive"), strikes[548:-52])


def test_diebold_mariano_at_one_step_is_the_paired_t_test(strikes):
    test = rrc.backtest(rrc.ModelSpec(), strikes)
    found, expected = (
        rrc.diebold_mariano(test, "model", "naive"),
        stats.ttest_rel(*test.rps.values[:, :, 0]),
    )
    assert_allclose([found.statistic[0], found.p_value[0]], [expected.statistic, expected.pvalue])
    assert np.all(found.difference < 0)


def test_a_panels_backtest_as_a_long_table(states):
    test = rrc.backtest(rrc.ModelSpec(), states[:2], 2, step=50)
    table = rrc.to_long(test).set_index(["model", "unique_id", "origin", "horizon"])
    assert table.rps.sort_index().tolist() == test.rps.to_series().sort_index().tolist()
    alone = rrc.backtest(rrc.ModelSpec(), states[1], 2, step=50)
    assert_allclose(test.rps.isel(series=1), alone.rps)

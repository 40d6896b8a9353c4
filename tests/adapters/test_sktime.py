import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc
from tests.adapters.libraries import library

library("sktime")
from sktime.forecasting.model_evaluation import evaluate  # noqa: E402
from sktime.split import ExpandingWindowSplitter  # noqa: E402
from sktime.utils.estimator_checks import parametrize_with_checks  # noqa: E402

from rrc_models.adapters.sktime import CountForecaster  # noqa: E402


@parametrize_with_checks(CountForecaster)
def test_every_check_of_sktime(obj, test_name):
    from sktime.utils.estimator_checks import check_estimator

    results = check_estimator(obj, tests_to_run=test_name, raise_exceptions=True, verbose=False)
    assert set(results.values()) <= {"PASSED"}


@pytest.mark.parametrize("model", [None, rrc.ModelSpec(), rrc.StructuralSpec(seasons=[52.18])])
@pytest.mark.parametrize(("strategy", "every"), [("refit", 1), ("no-update_params", None)])
def test_evaluate_gives_the_forecasts_of_backtest(strikes, model, strategy, every):
    y = strikes[:200].to_series().to_period("W")
    folds = ExpandingWindowSplitter([1, 2, 3], initial_window=180, step_length=7)
    theirs = evaluate(
        CountForecaster(model), folds, y, strategy=strategy, return_data=True, error_score="raise"
    )
    ours = rrc.backtest(model or rrc.auto, y, 3, initial=180, step=7, refit_every=every)
    assert_allclose(np.array(theirs["y_pred"].tolist()), ours.cond_mean[0])


def test_a_hierarchy_with_covariates_is_one_pooled_fit():
    rng, days = np.random.default_rng(0), pd.period_range("2024-01-01", periods=67, freq="D")
    index = pd.MultiIndex.from_product(
        [["south", "north"], [7, 3], days], names=["store", "item", "day"]
    )
    table = pd.DataFrame({"promo": rng.integers(0, 2, len(index))}, index).sort_index()
    table["sales"] = rng.poisson((1 + 2 * table.promo) * table.index.get_level_values("item"))
    past = table.index.get_level_values("day") < days[60]
    model = CountForecaster(pool=True).fit(table.loc[past, ["sales"]], table.loc[past, ["promo"]])
    future, fh = table.loc[~past, ["promo"]], np.arange(1, 8)
    long = table.assign(sales=table.sales.where(past)).reset_index()
    counts = rrc.as_counts(long[past], column="sales", series=["store", "item"])
    promo = rrc.as_counts(long, column="promo", series=["store", "item"])
    fit = rrc.auto(counts, pool=True, terms=[rrc.Covariate("promo")], covariates={"promo": promo})
    expected = rrc.forecast(fit, 7, (0.1, 0.9), covariates={"promo": promo})
    assert model.predict(fh, future).index.equals(future.index)
    assert_allclose(model.predict(fh, future).sales, expected.cond_mean.values.ravel())
    assert_allclose(model.predict_var(fh, future).sales, expected.cond_variance.values.ravel())
    assert_array_equal(
        model.predict_interval(fh, future, 0.8), expected.quantiles.values.reshape(-1, 2)
    )


def test_other_values_are_refused_unless_asked_for():
    y = pd.Series([3, 1.4, -2, 5, 2, 4, 1, 0, 3, 2])
    with pytest.raises(rrc.InputError, match=r"1\.4 is not a count.*non_counts='round'"):
        CountForecaster().fit(y)
    expected = rrc.forecast(rrc.auto([3, 1, 0, 5, 2, 4, 1, 0, 3, 2]), 2).cond_mean
    assert_allclose(CountForecaster(non_counts="round").fit(y).predict([1, 2]), expected)

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rrc_models as rrc

POOLED = rrc.StructuralSpec(seasons=[7], pool=True)


@pytest.fixture(scope="module")
def sales():
    """Days from a Monday to a Wednesday."""
    keys = [["north", "south"], ["tea", "rice", "jam"], pd.date_range("2024-01-01", periods=143)]
    table = pd.MultiIndex.from_product(keys, names=["store", "item", "day"]).to_frame(index=False)
    return table.assign(sold=np.random.default_rng(0).poisson(np.repeat([6, 1, 2, 9, 3, 4], 143)))


@pytest.fixture(scope="module")
def ahead(sales):
    return rrc.forecast(POOLED.compile().fit(sales), 21, paths=True, draws=500)


def test_weeks_are_the_sums_of_their_days_and_a_part_says_so(ahead, sales):
    with pytest.warns(UserWarning, match="2024-05-20, 2024-06-10, so their totals are of 4 and 3"):
        weeks = rrc.totals(ahead, every="W")
    expected = ahead.resample(time="W-MON", closed="left", label="left").sum()
    assert_array_equal(weeks.time, expected.time)
    assert_array_equal(weeks.paths, expected.paths.transpose(*weeks.paths.dims))
    assert_allclose(weeks.cond_mean, expected.cond_mean.transpose(*weeks.cond_mean.dims))
    upper = np.quantile(weeks.paths, 0.95, axis=1, method="inverted_cdf")
    assert_array_equal(weeks.quantiles.sel(quantile=0.95), upper)
    assert rrc.to_long(weeks)["partial"].tolist() == [True, False, False, True] * 6
    assert_array_equal(weeks.history, rrc.as_counts(sales, every="W").sel(time=weeks.history_time))
    assert rrc.totals(ahead, every="W", partial="drop").paths.equals(weeks.paths[..., 1:3])
    scores = rrc.score(weeks, weeks.quantiles.sel(quantile=0.5, drop=True))
    assert_array_equal(scores.rps.isnull().all("series"), weeks.partial)


@pytest.mark.parametrize(
    ("every", "starts", "steps"),
    [
        (10, ["05-23", "06-02", "06-12"], [10, 10, 1]),
        ("7D", ["05-23", "05-30", "06-06"], [7, 7, 7]),
        ("2W", ["05-20", "06-03"], [11, 10]),
        ("M", ["05-01", "06-01"], [9, 12]),
    ],
)
def test_periods_start_with_the_forecast(ahead, every, starts, steps):
    ones = ahead.assign(paths=xr.ones_like(ahead.paths)).isel(series=0)
    found = rrc.totals(ones, every=every, partial="keep")
    assert found.get_index("time").strftime("%m-%d").tolist() == starts
    assert found.paths[0].values.tolist() == steps
    running = ones.assign(paths=ones.paths.cumsum("time")).assign_attrs(cumulative=1)
    assert_array_equal(rrc.totals(running, every=every, partial="keep").paths[0], np.cumsum(steps))
    rrc.plot_forecast(found)


def test_levels_agree_in_every_path(ahead, tmp_path):
    found = rrc.totals(ahead, [[], ["store"], "item", ["store", "item"]], "W", partial="drop")
    rrc.save(found, tmp_path / "totals.nc")
    found = rrc.load(tmp_path / "totals.nc")
    assert list(found.series.values[:4]) == ["total", "north", "south", "tea"]
    for _, level in found.paths.groupby("level"):
        assert_array_equal(level.sum("series"), found.paths.sel(series="total"))
    north = rrc.totals(rrc.totals(ahead, "store"), every="W", partial="drop").sel(series="north")
    assert_array_equal(north.quantiles, found.quantiles.sel(series="north"))
    row = rrc.to_long(found).set_index("unique_id").loc["tea"].iloc[0]
    assert row[["level", "store", "item"]].tolist() == ["item", "", "tea"]


def test_labels_that_two_levels_share_get_their_keys(ahead):
    coded = ahead.assign_coords(shop=("series", [1, 1, 1, 2, 2, 2]), sku=("series", [1, 2, 3] * 2))
    labels = rrc.totals(coded, [["shop"], ["sku"], []]).series.values
    assert list(labels) == ["shop=1", "shop=2", "sku=1", "sku=2", "sku=3", "total"]


def test_what_cannot_be_added_is_refused(ahead):
    with pytest.raises(rrc.InputError, match="every step"):
        rrc.totals(ahead.isel(time=slice(None, None, 2)), every="W")
    with pytest.raises(rrc.InputError, match="every="):
        rrc.totals(ahead, partial="drop")
    with pytest.raises(rrc.InputError, match="several levels"):
        rrc.totals(rrc.totals(ahead, [[], ["store"]]))
    weekly = rrc.totals(ahead, every="W", partial="keep")
    with pytest.raises(rrc.InputError, match="more than one period"):
        rrc.totals(weekly, every="M")
    with pytest.raises(rrc.InputError, match="every step"):
        rrc.orders(rrc.totals(ahead, every="W", partial="drop"), 0, service=0.9)
    with pytest.warns(UserWarning, match="first period has begun"):
        rrc.orders(weekly, 1, service=0.9)
    deaths = np.random.default_rng(0).poisson(5, 60).cumsum()
    with pytest.raises(rrc.InputError, match="running totals"):
        rrc.totals(rrc.forecast(rrc.auto(deaths), 4, paths=True), every=2)


def test_a_backtest_scores_the_totals_that_a_user_would_have_made(sales):
    counts = rrc.as_counts(sales)
    test = rrc.backtest(POOLED, sales, 15, initial=110, by=[[], ["store"]], every="W", draws=500)
    assert test.get_index("origin").day_name().tolist() == ["Sunday"] * 3
    assert test.horizon.values.tolist() == [1, 2]
    weeks = rrc.as_counts(sales, every="W").sum("series").values
    total = test.sel(series="total")
    assert_array_equal(total.observed[0], [weeks[16:18], weeks[17:19], weeks[18:20]])
    assert_array_equal(total.cond_mean.sel(model="naive")[0], 7 * counts[:, 111].sum())
    first = rrc.forecast(POOLED.compile().fit(counts[:, :112]), 14, paths=True, draws=500)
    scores = rrc.score(rrc.totals(first, [], "W"), weeks[16:18])
    assert_allclose(total.rps[0, 0], scores.rps)


def test_a_backtest_of_running_totals_covers_what_it_says():
    counts = np.random.default_rng(0).poisson(4, (20, 560))
    how = {"initial": 448, "step": 14, "refit_every": None, "draws": 500, "period": 7}
    test = rrc.backtest(rrc.StructuralSpec(), counts, [3, 14], cumulative=True, **how)
    assert_array_equal(test.observed[0, :, 0], counts[:, 448:462].cumsum(axis=1)[:, [2, 13]])
    assert_array_equal(test.cond_mean[2, :, 0, -1], 2 * counts[:, 441:448].sum(axis=1))
    # Two weeks less twice the week before have the variance 14 * 4 + 4 * 7 * 4.
    assert_allclose(test.cond_variance[2, :, -1, -1].mean(), 168, rtol=0.1)
    table = rrc.summary(test).loc["model"]
    assert 0.93 <= table["within q0.95"] <= 0.99
    assert abs(table["bias"]) < 0.03


def test_a_steady_series_has_narrower_sums_than_a_wandering_one():
    rng = np.random.default_rng(0)
    rates = np.repeat([0, 0.03], 10)[:, None] * rng.normal(size=(20, 600)).cumsum(axis=1)
    fit = rrc.StructuralSpec().compile().fit(rng.poisson(20 * np.exp(rates - rates[:, -1:])))
    total = rrc.forecast(fit, 14, cumulative=True, draws=1000).cond_variance[:, -1] / 280
    # A walk adds 20^2 * 0.03^2 * (1^2 + ... + 14^2) = 365, and more for the doubt about its level.
    assert total[:10].median() < 1.8 < 1 + 365 / 280 < total[10:].median()


def test_paths_have_the_laws_of_their_steps(ahead):
    assert_allclose(ahead.paths.mean("draw"), ahead.cond_mean, rtol=0.03)
    for level in (0.25, 0.95):
        shown = ahead.paths.quantile(level, "draw", method="inverted_cdf")
        assert abs(shown - ahead.quantiles.sel(quantile=level)).max() <= 1


def test_the_sum_shows_a_season_that_its_sparse_parts_hide():
    rng, days = np.random.default_rng(0), pd.date_range("2023-01-02", periods=434)
    rate = 0.3 * np.exp(0.5 * np.sin(2 * np.pi * np.arange(434) / 23))
    counts = pd.DataFrame(rng.poisson(rate[:, None], (434, 60)), days)
    fit = rrc.auto(rrc.as_counts(counts[:-23], column="all"), pool=True)
    means = [
        rrc.forecast(x, 23).cond_mean.sum("series") for x in (fit, fit.drop_dims("reconciled_step"))
    ]
    reconciled, plain = (abs(x[1:] / (60 * rate[-22:]) - 1).mean() for x in means)
    assert reconciled < 0.1 < 0.2 < plain


def test_launches_gaps_and_promotions_do_not_move_the_other_series():
    rng, promo = np.random.default_rng(0), np.zeros((20, 126))
    promo[:8, 5::9] = promo[:8, 122] = 1
    counts = rng.poisson(20 * 3**promo)[:, :120].astype(float)
    counts[16:] *= 5
    counts[16:, :117], counts[12:16, 116:] = 0, np.nan
    spec = rrc.StructuralSpec(terms=[rrc.Covariate("promo")], pool=True)
    given = {"promo": xr.DataArray(promo, {"time": np.arange(126)}, ("series", "time"))}
    ahead = rrc.forecast(spec.compile().fit(counts, covariates=given), 6, covariates=given)
    assert_allclose(ahead.cond_mean[:16], 20 * 3 ** promo[:16, 120:], rtol=0.15)


def test_independent_series_have_the_total_of_their_laws():
    counts = np.random.default_rng(0).poisson(5, (30, 300))
    total = rrc.totals(rrc.forecast(POOLED.compile().fit(counts), 3, (0.05, 0.95), paths=True))
    expected = stats.poisson(total.cond_mean.values[:, None]).ppf([0.05, 0.95])
    assert_allclose(total.quantiles, expected, atol=4)


def test_a_week_with_a_sold_out_day_sold_at_least_its_sum(sales):
    table = sales.assign(empty=(sales["day"] == "2024-05-14") & (sales["item"] == "tea"))
    ahead = rrc.forecast(POOLED.compile().fit(table, censored="empty"), 4, paths=True, draws=50)
    last = rrc.totals(ahead, [], "W", partial="keep").isel(history_time=-1)
    assert last.history.isnull()
    assert last.history_at_least == table.query("'2024-05-13' <= day <= '2024-05-19'")["sold"].sum()

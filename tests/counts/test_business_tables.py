"""Long tables with several keys, each series' own covariates, and rows for the future."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rrc_models as rrc
from rrc_models.counts.series_keys import RESERVED

DAYS = pd.date_range("2024-01-01", periods=64)
SPEC = rrc.ModelSpec((1, 0), rrc.Log(), terms=[rrc.Covariate("promo")])


@pytest.fixture(scope="module")
def sales():
    """Four series of 60 days, and the plans for 4 more, read from a shuffled file."""
    rng = np.random.default_rng(0)
    keys = [["north", "south"], ["tea", "rice"], DAYS]
    table = pd.MultiIndex.from_product(keys, names=["store", "item", "date"]).to_frame(index=False)
    table["aisle"] = table["item"].map({"tea": "drinks", "rice": "food"})
    table["promo"] = rng.integers(0, 2, len(table))
    table["visits"] = rng.integers(80, 120, len(table))
    table["sold"] = rng.poisson(0.05 * table.visits * (1 + table.promo))
    table["sold"] = table.sold.where(table.date < DAYS[60])
    return pd.read_csv(io.StringIO(table.sample(frac=1, random_state=0).to_csv(index=False)))


def rows_of(table, store, item):
    return table[(table.store == store) & (table["item"] == item)].sort_values("date")


def test_keys_and_constant_columns_come_back_as_columns(sales):
    past = sales.dropna()
    counts = rrc.as_counts(past, series=["store", "item"], column="sold")
    one = counts.sel(series="south/tea")
    assert (one.store, one["item"], one.aisle) == ("south", "tea", "drinks")
    assert one.values.tolist() == rows_of(past, "south", "tea").sold.tolist()
    table = rrc.to_long(rrc.forecast(rrc.ModelSpec().compile().fit(counts), 2))
    found = set(table[["store", "item", "aisle"]].itertuples(index=False))
    assert found == set(past[["store", "item", "aisle"]].itertuples(index=False))


def test_each_series_takes_its_own_covariates_and_exposure_from_the_table(sales):
    forecast = rrc.forecast(SPEC.compile().fit(sales, exposure="visits"), 4)
    assert list(forecast.get_index("time")) == list(DAYS[60:])
    for store, item in ("north", "rice"), ("south", "tea"):
        rows = rows_of(sales, store, item)
        y, promo, visits = (rows[name].to_numpy() for name in ("sold", "promo", "visits"))
        alone = SPEC.compile().fit(y[:60], covariates={"promo": promo[:60]}, exposure=visits[:60])
        ahead = rrc.forecast(alone, 1, covariates={"promo": promo[60:61]}, exposure=visits[60:61])
        own = forecast.cond_mean.where((forecast.store == store) & (forecast["item"] == item))
        assert own.max("series")[0].item() == pytest.approx(ahead.cond_mean.item())


def test_future_rows_survive_saving_and_end_where_the_table_ends(sales, tmp_path):
    fit = SPEC.compile().fit(sales, exposure="visits")
    rrc.save(fit, tmp_path / "fit.nc")
    loaded = rrc.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(rrc.forecast(loaded, 4).cond_mean, rrc.forecast(fit, 4).cond_mean)
    with pytest.raises(rrc.InputError, match=r"promo.*2024-03-05"):
        rrc.forecast(fit, 5)


def test_an_item_is_zero_after_its_last_sale_and_absent_before_its_first():
    text = "item,day,sold\nold,2024-01-01,2\nold,2024-01-02,1\nnew,2024-01-03,4\nnew,2024-01-05,1\n"
    counts = rrc.as_counts(pd.read_csv(io.StringIO(text)), gaps="zero")
    np.testing.assert_array_equal(counts.sel(series="old"), [2, 1, 0, 0, 0])
    np.testing.assert_array_equal(counts.sel(series="new"), [np.nan, np.nan, 4, 0, 1])


def test_no_key_can_take_the_name_of_a_variable(sales):
    fit = SPEC.compile().fit(sales, exposure="visits")
    counts = fit.observed.reset_coords(drop=True).isel(series=[0])
    ensemble = rrc.auto(counts[:, :56])
    prediction, forecast = rrc.predict(ensemble, counts[:, 56:]), rrc.forecast(ensemble, 2, paths=2)
    results = [
        fit.drop_vars(["store", "item", "aisle"]),
        ensemble,
        prediction,
        forecast,
        rrc.score(prediction),
        rrc.alarms(prediction),
        rrc.diagnose(ensemble),
        rrc.backtest(rrc.ModelSpec(), counts),
    ]
    assert {name for result in results for name in result.variables} <= RESERVED | {"observed"}
    renamed = sales.dropna().rename(columns={"store": "status"})
    keyed = rrc.as_counts(renamed, series=["status", "item"], column="sold")
    assert set(rrc.ModelSpec().compile().fit(keyed).status_.values) == {"north", "south"}


@pytest.mark.parametrize("chunks", [None, {"series": 1}])
@pytest.mark.parametrize("pool", [False, True])
def test_a_fit_keeps_the_future_rows_of_its_covariates(pool, chunks):
    keys = [[7, 3], pd.date_range("2024-01-01", periods=64)]
    table = pd.MultiIndex.from_product(keys, names=["item", "date"]).to_frame(index=False)
    rng = np.random.default_rng(0)
    table["promo"] = rng.integers(0, 2, len(table))
    table["sold"] = np.where(table["date"] < "2024-03-01", rng.poisson(4 + 9 * table.promo), np.nan)
    counts = rrc.as_counts(table.drop(index=9), column="sold", series="item", gaps="zero")
    counts = counts if chunks is None else counts.chunk(chunks)
    terms = [rrc.Covariate("promo")]
    for fit in (
        rrc.auto(counts, terms=terms, covariates=table, pool=pool),
        rrc.StructuralSpec(terms=terms, pool=pool).compile().fit(counts, covariates=table),
    ):
        kept = rrc.forecast(fit, 4).cond_mean
        assert (kept == rrc.forecast(fit, 4, covariates=table).cond_mean).all()
        planned = table.pivot(index="item", columns="date", values="promo").iloc[:, -4:]
        assert ((kept > 8) == planned.loc[kept.series.values].to_numpy()).all()

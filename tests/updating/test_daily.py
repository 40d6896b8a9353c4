"""`update` as a daily job uses it."""

import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc
from rrc_models.cli.entry import commands

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::rrc_models.FitWarning")
DAYS, FITTED = pd.date_range("2024-01-01", periods=90), 70
PRICE = [rrc.Covariate("price")]
OLD = [f"{store}/{item}" for store in ("north", "south") for item in ("jam", "rice", "tea")]


def shop():
    """A long table, in which two items begin after the fit and one ends early."""
    rng = np.random.default_rng(0)
    keys = [["north", "south"], ["jam", "rice", "tea", "new"], DAYS]
    rows = pd.MultiIndex.from_product(keys, names=["store", "item", "date"]).to_frame(index=False)
    rows["price"] = rng.choice([1.0, 0.8], len(rows))
    rows["hours"] = np.where(rows.date.dt.day == 15, 0.0, rng.choice([8.0, 10.0], len(rows)))
    mean = rows.hours * np.where(rows.date.dt.day_of_week == 5, 1.6, 0.8) / rows.price**2
    rows["sold"] = rng.poisson(mean * np.where(rows.store == "north", 1, 0.3)).astype(float)
    rows["out"] = (rng.random(len(rows)) < 0.05) & (rows.sold > 0)
    early = (rows.item == "new") & (rows.date < DAYS[FITTED + 2])
    late = (rows.item == "jam") & (rows.store == "south") & (rows.date > DAYS[FITTED + 1])
    return rows[~early & ~late].reset_index(drop=True)


SHOP = shop()
PLAIN = SHOP[["store", "item", "date", "sold"]]
WIDE = rrc.as_counts(PLAIN).to_pandas().T


def as_known(rows, size):
    """The last two days are provisional, and one item's row of the day is still missing."""
    rows = rows[rows.date < DAYS[size]].copy()
    rows.loc[rows.date >= DAYS[size - 2], "sold"] //= 2
    if "price" in rows:
        rows.loc[rows.date == DAYS[size - 1], "price"] = 0.9
    return rows[~((rows.date == DAYS[size - 1]) & (rows.item == "tea") & (rows.store == "north"))]


LOG = rrc.ModelSpec((1, 1), rrc.Log(), rrc.Poisson(), [rrc.Seasonal(7), *PRICE])
INPUTS = {"exposure": "hours", "censored": "out"}
CASES = {
    "spec": (PLAIN, {}, rrc.ModelSpec().compile().fit),
    "comparison": (
        SHOP,
        INPUTS,
        lambda x, **given: rrc.compare(
            {"log": LOG, "level": rrc.StructuralSpec(), "failed": rrc.ModelSpec()}, x, "ml", **given
        ),
    ),
    "auto": (PLAIN, {}, rrc.auto),
    "state": (SHOP, INPUTS, lambda x, **given: rrc.auto(x, terms=PRICE, keep="state", **given)),
    "pooled": (PLAIN, {}, lambda x: rrc.auto(x, pool=True, keep="state")),
    "pooled, all": (SHOP, INPUTS, lambda x, **given: rrc.auto(x, terms=PRICE, pool=True, **given)),
    "neighbours": (
        PLAIN,
        {},
        lambda x: rrc.auto(x, neighbours=list(pairwise(OLD))),
    ),
}


def ahead(fit):
    future = {"covariates": {"price": 1.0}, "exposure": 9.0} if "exposure" in fit else {}
    return rrc.forecast(fit, 3, draws=50, **future)[["cond_mean", "cond_variance"]]


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.slow] * (i in (2, 4, 5, 6))) for i, x in enumerate(CASES)],
)
def test_daily_updates_end_where_one_update_does(name, tmp_path):
    rows, given, fitter = CASES[name]
    first = daily = fitter(as_known(rows, FITTED), **given)
    for size in (FITTED + 1, FITTED + 3):
        daily = rrc.update(daily, as_known(rows, size), **given)
    rrc.save(daily, tmp_path / "fit.nc")
    final = rows[rows.date < DAYS[FITTED + 12]]
    daily, once = (rrc.update(x, final, **given) for x in (rrc.load(tmp_path / "fit.nc"), first))
    xr.testing.assert_allclose(ahead(daily), ahead(once), rtol=1e-7)
    assert list(daily.series.values) == [*OLD, "north/new", "south/new"]
    assert list(daily.store.values[-2:]) == ["north", "south"]
    assert_array_equal(daily.added_later, [False] * 6 + [True] * 2)
    for kept in ("estimate", "nobs", "status"):
        assert daily[kept].sel(series=OLD).variable.equals(first[kept].variable)
    if "pool" not in name and name != "neighbours":  # Each series is fitted as if alone.
        new = {"series": ["north/new", "south/new"]}
        xr.testing.assert_allclose(ahead(daily).sel(new), ahead(fitter(final, **given).sel(new)))
    else:
        mean = ahead(daily).cond_mean.mean("time")
        assert 0.6 < mean.sel(series="north/new") / mean.sel(series="north/rice") < 1.6


def test_a_revision_alone_gives_the_recursion_of_the_revised_counts():
    fixed = {"c": 1.0, "phi_1": 0.3, "psi_1": 0.5}
    fit = rrc.ModelSpec(link=rrc.ReLU(), mvs=rrc.Poisson(), fixed=fixed).compile().fit(WIDE[OLD[0]])
    moved = rrc.update(fit, pd.Series([50], DAYS[[80]]))
    effect = 0.3 * (50 - WIDE[OLD[0]].iloc[80]) * 0.5 ** np.arange(9)
    assert_allclose(moved.cond_mean - fit.cond_mean, np.r_[np.zeros(81), effect], atol=1e-12)


@pytest.mark.parametrize("pool", [False, True])
def test_revised_weights_are_those_of_counts_that_came_right(pool):
    fit, final = rrc.auto(WIDE[OLD][:FITTED], pool=pool, keep="state"), WIDE[OLD]
    wrong = rrc.update(fit, 3 * final[FITTED:])
    revised, right = rrc.update(wrong, final), rrc.update(fit, final[FITTED:])
    assert_allclose(revised.weight, right.weight, atol=1e-9)
    xr.testing.assert_allclose(ahead(revised), ahead(right), rtol=1e-7)
    if pool:  # A selection keeps what the others have taught it.
        some = rrc.update(fit.isel(series=[0, 1]), final.iloc[:FITTED, :2] + 1)
        assert_array_equal(some.pool_counts, fit.isel(series=[0, 1]).pool_counts)


def test_neighbours_feel_a_revision():
    fixed = {"c": 1.0, "phi_1": 0.3, "neighbours": 0.4}
    spec = rrc.ModelSpec((1, 0), rrc.ReLU(), rrc.Poisson(), [rrc.Neighbours()], fixed)
    table = WIDE[OLD[:2]].copy()
    fit = spec.compile("ml").fit(table, neighbours=[OLD[:2]])
    table.iloc[-1] = 20, 30
    assert_allclose(rrc.forecast(rrc.update(fit, table)).cond_mean[:, 0], [19, 18])
    with pytest.raises(rrc.InputError, match="'south/rice' is new"):
        rrc.update(fit, WIDE[[*OLD[:2], "south/rice"]])


LEVEL = rrc.StructuralSpec().compile()


@pytest.fixture(scope="module")
def fit():
    return LEVEL.fit(PLAIN[PLAIN.date < DAYS[FITTED]])


def observed(fit):
    return fit.observed.to_pandas().T[WIDE.columns].to_numpy()


def test_any_layout_gives_the_same_counts(fit, tmp_path):
    PLAIN.to_csv(tmp_path / "long.csv", index=False)
    WIDE.to_csv(tmp_path / "wide.csv")
    tables = [PLAIN.sample(frac=1, random_state=0), PLAIN[PLAIN.date > DAYS[60]], WIDE, WIDE.T]
    for table in (*tables, rrc.as_counts(PLAIN), tmp_path / "long.csv", str(tmp_path / "wide.csv")):
        assert_array_equal(observed(rrc.update(fit, table)), WIDE)
    assert rrc.update(fit, PLAIN[PLAIN.date < DAYS[FITTED]]).equals(fit)
    recent = rrc.update(LEVEL.fit(WIDE[OLD][30:FITTED]), WIDE)
    assert_array_equal(observed(recent), WIDE[30:])


def test_counts_without_times_may_come_whole_again():
    counts = WIDE[OLD[0]].to_numpy()
    fit = LEVEL.fit(counts[:40])
    assert_array_equal(rrc.update(fit, counts).observed, counts)
    assert_array_equal(rrc.update(fit, counts[40:]).observed, counts)


def test_a_wide_table_may_have_one_column(fit):
    moved = rrc.update(fit, WIDE[OLD[1:2]]).observed[:, -1]
    assert moved.dropna("series").to_series().to_dict() == WIDE[OLD[1:2]].iloc[-1].to_dict()


def test_times_without_an_order_take_the_tables():
    table = WIDE[OLD].set_axis([f"day {chr(200 - i)}" for i in range(len(WIDE))])
    assert_array_equal(rrc.update(LEVEL.fit(table[30:FITTED]), table).observed.T, table[30:])


def test_a_known_count_is_not_erased_in_silence(fit):
    hole = (PLAIN.date == DAYS[60]) & (PLAIN.item == "tea")
    erased = WIDE.copy()
    erased.loc[DAYS[60], ["north/tea", "south/tea"]] = np.nan
    for table in (PLAIN[~hole], PLAIN.assign(sold=PLAIN.sold.mask(hole)), erased):
        with pytest.warns(UserWarning, match="2 of the known counts, the first at 2024-03-01 in"):
            assert_array_equal(observed(rrc.update(fit, table)), WIDE)
        assert_array_equal(observed(rrc.update(fit, table, erase=False)), WIDE)
        assert_array_equal(observed(rrc.update(fit, table, erase=True)), erased)
    corrections = PLAIN[(PLAIN.date >= DAYS[FITTED]) | hole]
    assert_array_equal(observed(rrc.update(fit, corrections)), WIDE)


def test_in_a_log_an_absent_item_sold_nothing():
    def read(rows):
        return rrc.as_counts(
            rows, every="D", column="sold", series=["store", "item"], partial="keep"
        )

    log = PLAIN[PLAIN.sold > 0].assign(date=lambda x: x.date + pd.Timedelta(hours=9))
    log = pd.concat([log, log.assign(date=log.date + pd.Timedelta(hours=1))])
    daily = fit = LEVEL.fit(read(log[log.date < DAYS[FITTED]]))
    for day in DAYS[FITTED : FITTED + 4]:
        daily = rrc.update(daily, read(log[log.date.dt.normalize() == day]))
    assert_array_equal(daily.observed.sel(series=OLD).T, 2 * WIDE[OLD][: FITTED + 4].fillna(0))
    late = pd.concat([log[log.date > DAYS[60]].head(1), log[log.date > DAYS[FITTED]]])
    with pytest.raises(rrc.InputError, match="Give all rows of every time"):
        rrc.update(fit, read(late))


def test_gaps_says_what_an_absent_row_is(fit):
    rows = PLAIN[(PLAIN.sold > 0) & (PLAIN.date >= DAYS[FITTED])]
    zeros = rrc.update(fit, rows, gaps="zero").observed
    assert_array_equal(zeros.sel(series=OLD).T, WIDE[OLD].fillna(0))
    assert_array_equal(zeros.sel(series="north/new"), WIDE["north/new"])
    sparse = LEVEL.fit(rrc.as_counts(PLAIN[PLAIN.date < DAYS[FITTED]], gaps="zero"))
    assert_array_equal(rrc.update(sparse, rows).observed, zeros)
    with pytest.raises(rrc.InputError, match=r"no row for 2024-03-11.*gaps="):
        rrc.update(sparse, WIDE[FITTED + 1 :])
    assert rrc.update(fit, WIDE[FITTED + 1 :], gaps="missing").observed[:, FITTED].isnull().all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.resample("W").sum(), "7 of the fit's steps apart"),
        (WIDE.shift(freq="5h"), "but is none of them"),
        (WIDE.shift(-200, freq="D"), "before the fit's begin"),
    ],
)
def test_other_times_are_refused(fit, table, message):
    with pytest.raises(rrc.InputError, match=message):
        rrc.update(fit, table)


def test_other_labels_are_remarked_on(fit):
    with pytest.warns(UserWarning, match="None of the series"):
        rrc.update(fit, WIDE.rename(columns=str.upper))


def test_a_series_that_begins_earlier_keeps_its_weekdays():
    estimator, table = rrc.ModelSpec((1, 0), terms=[rrc.Seasonal(7)]).compile(), WIDE[OLD[:2]]
    late = table.copy()
    late.iloc[:3, 0] = np.nan
    moved = rrc.update(estimator.fit(late), table)
    assert_allclose(moved.cond_mean, estimator.fit(table).cond_mean)


def test_an_added_series_settles():
    counts = pd.DataFrame(np.random.default_rng(1).poisson(9, (130, 2)), columns=["old", "new"])
    counts.index += 1
    fits = [rrc.ModelSpec().compile().fit(counts[["old"]][:50].assign(other=counts.new[:50]))]
    for size in (60, 110, 130):
        fits.append(rrc.update(fits[-1], counts[:size]))
    assert [x.nobs.sel(series="new").item() for x in fits[1:]] == [58, 108, 108]


def test_future_covariates_outlast_an_absent_row():
    rows = SHOP[SHOP.item.isin(["rice", "tea"])][["store", "item", "date", "price", "sold"]]
    planned = rows.assign(sold=rows.sold.where(rows.date < DAYS[FITTED]))
    fit = rrc.StructuralSpec(terms=PRICE).compile().fit(planned)
    moved = rrc.update(fit, rows[(rows.date == DAYS[FITTED]) & (rows.item == "tea")])
    prices = rows.price.to_numpy().reshape(4, -1)
    assert_array_equal(moved.covariates[..., 0], prices[:, : FITTED + 1])
    assert_array_equal(moved.future_covariates.squeeze(), prices[:, FITTED + 1 :])


@pytest.mark.parametrize("name", ["1-ensemble", "1-fit", "2-pooled", "2-structural"])
def test_files_of_earlier_releases_are_updated(name):
    fit = rrc.load(Path(__file__).parents[1] / "results" / "saved" / f"{name}.nc")
    counts = fit.observed.isel(model=0, missing_dims="ignore", drop=True).copy()
    counts[..., -1] += 1
    with warnings.catch_warnings(action="ignore"):
        moved = rrc.update(fit, counts)
    assert_array_equal(moved.observed.isel(model=0, missing_dims="ignore"), counts)
    assert moved.estimate.equals(fit.estimate)


def test_the_command_is_the_librarys(tmp_path, monkeypatch):
    def run(words):
        return CliRunner().invoke(commands, words.split(), catch_exceptions=False).stdout

    monkeypatch.chdir(tmp_path)
    rows = SHOP[SHOP.item != "jam"].drop(columns="hours")
    for name, size in (("first", FITTED), ("today", FITTED + 5)):
        rows.assign(sold=rows.sold.where(rows.date < DAYS[size]))[
            (rows.item != "new") | (size > FITTED)
        ].to_csv(f"{name}.csv", index=False)
    model = "--structural --covariate price --censored out"
    run(f"forecast first.csv --column sold {model} --save-fit fit.nc")
    expected = rrc.update(rrc.load("fit.nc"), pd.read_csv("today.csv", parse_dates=["date"]))
    said = run("update fit.nc today.csv --horizon 2 -o forecast.csv")
    assert "new times: 5; new series: 2; revised counts: 0" in said
    xr.testing.assert_allclose(rrc.load("fit.nc").cond_mean, expected.cond_mean)
    table = pd.read_csv("forecast.csv")
    assert_allclose(table.cond_mean, rrc.forecast(expected, 2).cond_mean.values.ravel())
    assert '"new_times": 0' in run("update fit.nc today.csv --json -o copy.nc")
    assert rrc.load("copy.nc").sizes["series"] == 6

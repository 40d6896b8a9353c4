import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc

WEEKS = pd.date_range("2023-01-07", periods=44, freq="7D")
FIRST = 24  # the weeks of the first version


def snapshots(size=300, early=(0.6, 0.9), pace=None):
    """Return each week's snapshot, published four days after it, and the final counts."""
    rng = np.random.default_rng(1)
    final = rng.poisson(size * np.exp(rng.normal(0, 0.15, (2, len(WEEKS))).cumsum(axis=1)))
    second = rng.binomial(final, early[1])
    share = early[0] / early[1]
    first = rng.binomial(
        second, rng.beta(pace * share, pace * (1 - share), final.shape) if pace else share
    )
    rows = [
        (
            WEEKS[last] + pd.Timedelta(days=4),
            name,
            WEEKS[t],
            (first, second, final)[min(last - t, 2)][s, t],
        )
        for last in range(FIRST - 1, len(WEEKS))
        for s, name in enumerate("ab")
        for t in range(last + 1)
    ]
    return pd.DataFrame(rows, columns=["version", "state", "week", "cases"]), final


def latest(table):
    return table[table["version"] == table["version"].max()].drop(columns="version")


@pytest.fixture(scope="module")
def table():
    return snapshots()[0]


@pytest.fixture(scope="module")
def fit(table):
    return rrc.auto(table, as_of="version")


def test_the_last_counts_are_completed(table, fit):
    final, counts = snapshots()[1], fit.observed.isel(model=0)
    assert_array_equal(fit.reported, rrc.as_counts(latest(table)))
    assert_array_equal(counts[:, :-2], final[:, :-2])
    # Given the first report, the final count has a relative deviation of root(0.4 / 0.6 n).
    assert (abs(counts[:, -2:] - final[:, -2:]) < 3 * np.sqrt(final[:, -2:] * 0.4 / 0.6)).all()
    assert (fit.revised_low[:, -1] < counts[:, -1]).all()


def test_every_layout_of_the_versions_gives_one_fit(table, fit):
    changed = table.groupby(["state", "week"])["cases"].diff() != 0
    log = table[changed].sample(frac=1, random_state=0).astype({"version": str, "week": str})
    wide = table.pivot(index=["version", "week"], columns="state", values="cases")
    cube = table.set_index(["version", "state", "week"])["cases"].to_xarray()
    for other in (log, wide, cube):
        assert_array_equal(rrc.auto(other, as_of="version").revised_high, fit.revised_high)


def test_counts_that_were_never_revised_give_the_plain_forecast():
    table = snapshots(early=(1, 1))[0].query("state == 'a'").drop(columns="state")
    plain, own = rrc.auto(latest(table)), rrc.auto(table, as_of="version")
    assert rrc.forecast(own, 3).identical(rrc.forecast(plain, 3))


def test_the_doubt_is_carried_into_the_forecast_and_saved(tmp_path):
    fit = rrc.auto(snapshots(pace=6)[0], as_of="version", pool=True, keep="state")
    rrc.save(fit, tmp_path / "fit.nc")
    ahead = rrc.forecast(rrc.load(tmp_path / "fit.nc"), 2, paths=500)
    sure = fit.drop_vars(["revised_low", "revised_high"])
    each = [
        rrc.forecast(sure.assign(observed=fit[name]), 2)
        for name in ("observed", "revised_low", "revised_high")
    ]
    weight = (0.63, 0.185, 0.185)
    mean = sum(w * x.cond_mean for w, x in zip(weight, each, strict=True))
    squares = sum(w * (x.cond_variance + x.cond_mean**2) for w, x in zip(weight, each, strict=True))
    assert_allclose([ahead.cond_mean, ahead.cond_variance], [mean, squares - mean**2])
    assert (ahead.cond_variance > each[0].cond_variance).all()
    assert_allclose(ahead.paths.std("draw"), np.sqrt(ahead.cond_variance), rtol=0.15)


def test_a_backtest_replays_what_was_known_and_nothing_later(table, tmp_path):
    models = {"auto": rrc.auto, "plain": rrc.StructuralSpec()}
    task = {"initial": 38, "step": 3, "as_of": "version", "progress": False}
    test = rrc.backtest(models, table, 2, **task)
    assert_array_equal(test.origin, WEEKS[[37, 40]])
    known = table[table["version"] <= test.as_of.values[0]]
    first = test.isel(origin=0)
    by_hand = rrc.forecast(rrc.auto(known, as_of="version"), 2)
    assert_allclose(first.cond_variance.sel(model="auto"), by_hand.cond_variance)
    assert_array_equal(
        first.cond_mean.sel(model="naive")[:, 0], rrc.as_counts(latest(known))[:, -1]
    )
    assert_array_equal(first.observed.sel(model="auto"), snapshots()[1][:, 38:40])
    assert test.wis.sel(model="auto").mean() < test.wis.sel(model="naive").mean()

    later = table["version"] > test.as_of.values[0]
    older = table[later & (table["week"] == WEEKS[0])].assign(week=WEEKS[0] - pd.Timedelta(days=7))
    changed = pd.concat([table.assign(cases=table["cases"] * (1 + 2 * later)), older])
    other = rrc.backtest(models, changed, 2, **task | {"initial": 39, "step": 9}).isel(origin=0)
    assert other[["cond_mean", "cond_variance"]].equals(first[["cond_mean", "cond_variance"]])
    rrc.save(test, tmp_path / "test.nc")
    assert rrc.load(tmp_path / "test.nc").identical(test)


def test_a_backtest_begins_with_the_first_version(table):
    test = rrc.backtest(rrc.auto, table, initial=5, step=15, as_of="version", progress=False)
    assert_array_equal(test.origin, WEEKS[[FIRST - 1, FIRST + 14]])
    assert np.isfinite(test.rps).all()


def test_a_missed_version_is_no_count_of_zero():
    table = snapshots(early=(1, 1))[0]
    table.loc[table["week"] == WEEKS[30], "cases"] += table["version"] > WEEKS[32]
    missed = table["version"].isin(WEEKS[[34, 37, 41]] + pd.Timedelta(days=4))
    fit = rrc.auto(table[~missed], as_of="version")
    assert_array_equal(fit.observed.isel(model=0), fit.reported)


def test_a_restatement_is_no_habit():
    table = snapshots(early=(1, 1))[0]
    table["cases"] *= 1 + (table["version"] > WEEKS[-3])
    fit = rrc.auto(table, as_of="version")
    assert_array_equal(fit.revised_high, fit.reported)


def test_closed_times_stay_zero(table):
    closed = table["week"] == WEEKS[-1]
    table = table.assign(cases=table["cases"] * ~closed, days=7.0 * ~closed)
    fit = rrc.auto(table, as_of="version", exposure="days")
    assert not fit.revised_high[:, -1].any() and (fit.revised_low > fit.reported)[:, -2].all()


def test_what_cannot_be_learnt_is_said(table, fit):
    with pytest.warns(rrc.FitWarning, match="taken as final"):
        rrc.auto(latest(table).assign(version=1), as_of="version")
    with pytest.warns(rrc.FitWarning, match="stay estimates"):
        rrc.predict(fit, np.array([[300], [300]]))


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (lambda x: x, {"as_of": "issue"}, "no column 'issue'"),
        (lambda x: x, {"as_of": "week"}, "still to come"),
        (lambda x: x, {"refit_every": 4}, "every origin gets a new fit"),
        (lambda x: x.drop(columns="state"), {}, "more than once"),
        (lambda x: x.assign(cases=x.cases.mask(x.index == 3, -1)), {}, "-1 in row 3"),
        (lambda x: x[x.week != WEEKS[5]], {}, "a row for each time"),
        (lambda x: x[x.version > WEEKS[-1]], {}, "no origin"),
        (lambda x: x.cases.to_numpy(), {}, "takes a table"),
    ],
)
def test_bad_versions_name_their_cause(table, edit, options, message):
    with pytest.raises(rrc.InputError, match=message):
        rrc.backtest(rrc.auto, edit(table), **{"as_of": "version"} | options)

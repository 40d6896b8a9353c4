import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rrc_models as rrc
from rrc_models.laws.floored import FlooredLaws
from rrc_models.laws.score_sums import score_sums
from tests.benchmarks import nowcasts
from tests.nowcasting.worlds import DELAYS, START, additions, as_rows

DAYS = pd.date_range(START, periods=70)
TASK = {"series": "region", "column": "cases", "now": DAYS[-1], "max_delay": DELAYS}


def world(kind, size, series):
    added = additions(kind, size, series, len(DAYS), seed=3)
    rows = as_rows(added)
    return rows, pd.DataFrame(added.sum(axis=2).T, DAYS, rows["region"].unique())


@pytest.fixture(scope="module")
def small():
    return world("weekends", 8, 3)


@pytest.fixture(scope="module")
def now(small):
    return rrc.nowcast(small[0], **TASK)


def test_nothing_reported_later_changes_a_nowcast(small, now):
    rows = small[0]
    later = rows["reported"] > DAYS[-1]
    strangers = rows[later].assign(region="new", date=START - pd.Timedelta(days=9.5))
    changed = pd.concat([rows.assign(cases=rows["cases"] + 500 * later), strangers])
    assert rrc.nowcast(changed.sample(frac=1, random_state=0), **TASK).identical(now)
    assert rrc.nowcast(rows[~later], **TASK).identical(now)


def test_a_line_list_as_text_is_its_additions(small, now):
    cases = small[0].loc[small[0].index.repeat(small[0]["cases"])].drop(columns="cases")
    cases["reported"] = (cases["reported"] + pd.Timedelta(hours=15)).astype(str)
    cases["date"], cases["age"] = cases["date"].dt.strftime("%d/%m/%Y"), np.arange(len(cases)) % 90
    found = rrc.nowcast(cases, **TASK | {"column": None, "now": str(DAYS[-1].date())})
    assert found.equals(now)


def test_a_stray_old_date_is_only_history(small, now):
    stray = small[0][:1].assign(date=pd.Timestamp("2014-01-01"))
    assert rrc.nowcast(pd.concat([small[0], stray]), **TASK).quantiles.equals(now.quantiles)


def test_what_is_reported_is_the_rows_sum_and_a_floor(small, now):
    known = small[0][small[0]["reported"] <= DAYS[-1]]
    sums = known.pivot_table("cases", "region", "date", "sum").reindex(columns=DAYS).fillna(0)
    assert_array_equal(np.hstack([now.history, now.reported]), sums)
    assert (now.quantiles >= now.reported).all() and (now.status == "ok").all()
    assert (now.quantiles.isel(time=0) == now.reported.isel(time=0)).all()
    one = now.isel(series=0, time=-2)
    assert rrc.exceedance(one, one.reported.item() - 1) == pytest.approx(1)


def test_a_floored_law_is_a_shifted_one():
    laws = FlooredLaws(np.ones((1, 1)), np.array([[43.0]]), np.array([[6.0]]), floor=np.array([40]))
    twin, k, levels = stats.nbinom(3, 0.5, loc=40), np.arange(30.0, 200), np.array([0.1, 0.9999])
    assert_allclose(np.exp(laws.log_pmf(k[None])[0]), twin.pmf(k))
    assert_array_equal(laws.quantiles(levels)[0], twin.ppf(levels))
    assert laws.quantile(0.1) == twin.ppf(0.1)
    assert_allclose(score_sums(laws, np.array([38.0]))[0], ((twin.cdf(k) - (k >= 38)) ** 2).sum())


@pytest.mark.parametrize(
    ("kind", "size", "window"), [("steady", 2, 1), ("weekends", 50, 1), ("withdrawals", 20, 7)]
)
def test_the_law_is_calibrated(kind, size, window):
    rows, final = world(kind, size, 40)
    found = rrc.nowcast(rows, **TASK, window=window)
    pit = rrc.score(found.isel(time=slice(-8, None)), final).pit
    assert 0.84 < (abs(pit - 0.5) < 0.45).mean() < 0.96
    assert abs(pit.mean() - 0.5) < 0.08
    assert (kind == "withdrawals") == (found.quantiles < found.reported).any()


def test_a_day_without_reports_is_its_forecast():
    rows, final = world("weekends", 400, 4)
    found = rrc.nowcast(rows, **TASK).isel(time=-1)
    assert DAYS[-1].day_name() == "Sunday" and not found.reported.any()
    assert_allclose(found.cond_mean, final.iloc[-1], rtol=0.35)


def test_it_follows_delays_that_shorten():
    """Against delays that are taken as fixed: the shares of the complete days."""
    added = additions("faster", 500, 4, len(DAYS))
    shares = added[:, :-DELAYS].sum(axis=(0, 1)).cumsum() / added[:, :-DELAYS].sum()
    found = rrc.nowcast(as_rows(added), **TASK).isel(time=slice(-5, None))
    final, fixed = added[:, -5:].sum(), (found.reported.values / shares[4::-1]).sum()
    assert abs(found.cond_mean.sum() - final) < abs(fixed - final) / 3


def test_it_follows_an_outbreak():
    rows, final = world("outbreak", 500, 4)
    found = rrc.nowcast(rows, **TASK).cond_mean.isel(time=slice(-5, None))
    assert_allclose(found.sum(), final[-5:].to_numpy().sum(), rtol=0.08)


def test_a_small_series_borrows_delays_and_a_large_one_keeps_its_own():
    shares = {"slow": (20000, 0.2), "fast": (200, 0.9), "tiny": (1, 0.2)}
    rng, rows = np.random.default_rng(0), []
    for name, (size, early) in shares.items():
        for day in range(56 * (name == "tiny"), 60):
            rows += [
                (name, day, day + x, rng.poisson(size * p))
                for x, p in enumerate([early, 1 - early])
            ]
    rows = pd.DataFrame(rows, columns=["region", "date", "reported", "cases"])
    last = rrc.nowcast(rows, **TASK | {"now": 59, "max_delay": 1}).isel(time=-1)
    coming = (last.cond_mean - last.reported).to_series()
    assert_allclose(coming[["slow", "fast"]], [16000, 20], rtol=0.3)
    assert 0.25 < coming["tiny"] < 2


def test_a_week_that_is_not_over_is_completed():
    rows, _ = world("steady", 300, 1)
    for day, unit in [("2024-03-05", "W"), ("2024-03-10", "W"), ("2024-03-05", "W-SUN")]:
        found = rrc.nowcast(rows, column="cases", every=unit, now=day, max_delay=3)
        assert_allclose(found.cond_mean[-1], 7 * 300 * (1 - 0.8**15), rtol=0.08)


def test_months_keep_their_periods():
    months = pd.period_range("2020-01", periods=30, freq="M")
    rows = [(x, x.start_time + pd.Timedelta(days=d), 50) for x in months for d in (10, 40)]
    rows = pd.DataFrame(rows, columns=["date", "reported", "n"])
    found = rrc.nowcast(rows, column="n", now="2022-06-30")
    assert found.get_index("time").equals(months[-2:]) and found.max_delay == 1
    assert_allclose(found.cond_mean, 100, atol=1)


def test_sums_are_scored_from_counts_or_from_sums(small):
    found, sums = rrc.nowcast(small[0], **TASK, window=7), small[1].rolling(7).sum()
    scores = rrc.score(found, small[1])
    assert_allclose(scores.absolute_error, abs(found.cond_mean - sums[-15:].T.to_numpy()))
    with pytest.warns(rrc.FitWarning, match="as large as sums"):
        assert rrc.score(found, sums).identical(scores)


def test_it_is_saved_drawn_and_made_a_table(now, tmp_path):
    import matplotlib.pyplot as plt

    rrc.save(now, tmp_path / "now.nc")
    assert rrc.load(tmp_path / "now.nc").identical(now)
    table = rrc.to_long(now).set_index(["unique_id", "ds"])
    assert_array_equal(table["reported"], now.reported.values.ravel())
    lines = rrc.plot_forecast(now)[1].get_lines()
    assert_array_equal(lines[-1].get_ydata(), now.reported[1])
    plt.close("all")


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (None, {"time": "reported", "reported": "date"}, "before its event"),
        (None, {"now": "2024-01-10"}, "Lower max_delay to 9"),
        (None, {"now": "2023-01-10"}, "Nothing was reported"),
        (None, {"column": None}, "does 'cases' hold their number"),
        (None, {"series": "state"}, "no column 'state'"),
        (None, {"window": 0}, "window must be at least 1"),
        (lambda x: x.assign(cases=x.cases / 2), {}, "no whole number"),
        (lambda x: x.assign(reported=3), {}, "If you have delays"),
        (lambda x: x.assign(date=x.date.mask(x.index == 4)), {}, "in row 4 of column 'date'"),
        (lambda x: x.assign(region=x.region.mask(x.index == 4)), {}, "missing in row 4"),
        (lambda x: x.assign(date=x.date + pd.to_timedelta(x.index, "s")), {}, "every="),
        (lambda x: x[:0], {}, "no rows"),
    ],
)
def test_bad_input_names_its_cause(small, edit, options, message):
    with pytest.raises(rrc.InputError, match=message):
        rrc.nowcast(edit(small[0]) if edit else small[0], **TASK | options)


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (lambda x: x, {"max_delay": 3}, "Late reports"),
        (lambda x: x[x.reported < DAYS[-1]], {}, "No new report"),
        (lambda x: x, {"now": "2024-06-30"}, "No new report"),
        (lambda x: x.sample(20, random_state=0).assign(cases=1), {}, "Few reports"),
        (lambda x: x.assign(cases=x.cases - 999 * (x.date == DAYS[-2])), {}, "More was withdrawn"),
        (lambda x: x.assign(cases=x.groupby("date").cases.cumsum()), {}, "their differences"),
    ],
)
def test_a_doubtful_nowcast_says_so(edit, options, message):
    with pytest.warns(rrc.FitWarning, match=message):
        found = rrc.nowcast(edit(world("steady", 100, 1)[0]), **TASK | options)
    assert np.isfinite(found.cond_variance).all() and (found.quantiles >= 0).all()


def test_german_hospitalisations_beat_the_chain_ladder(data_dir):
    """Three of the benchmark's dates, against the simple reference's scores over all of them."""
    scores = nowcasts.german_scores(data_dir, nowcasts.SCORED[5::10]).groupby("level")
    peers = pd.read_csv(data_dir / "nowcast" / "peers.csv").query("model == 'reference'")
    ratios = scores["WIS"].mean() / peers.set_index("level")["wis"]
    assert np.log(ratios).mean() < 0 and (scores["95% cover"].mean() > 0.85).all()


@pytest.mark.parametrize("weeks", [{"every": "W", "weeks": "mmwr"}, {"every": "W-SUN"}])
def test_weeks_from_sunday_are_those_of_as_counts_and_end_on_saturday(weeks):
    onset = pd.date_range("2023-01-01", "2023-12-30").repeat(3)
    cases = pd.DataFrame({"date": onset, "reported": onset})
    now = rrc.nowcast(cases, max_delay=2, **weeks)
    counts = rrc.as_counts(cases[["date"]], column="rows", **weeks)
    assert now.get_index("time")[-1] == counts.get_index("time")[-1] == pd.Timestamp("2023-12-24")
    assert (now["reported"] == 21).all()
    forecast = rrc.forecast(rrc.StructuralSpec().compile().fit(counts), 1)
    assert str(rrc.to_hubverse(forecast, "t", location="x")["target_end_date"][0]) == "2024-01-06"


def test_a_week_named_as_in_pandas_warns_that_it_begins_there():
    onset = pd.date_range("2023-01-07", periods=70).repeat(3)
    with pytest.warns(UserWarning, match="begin on that day.*W-SUN"):
        rrc.as_counts(pd.DataFrame({"date": onset}), column="rows", every="W-SAT")

"""`monitor`, its picture and its command."""

import json

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rrc_models as rrc
from rrc_models.cli.entry import commands
from rrc_models.monitoring.alarm_limits import Recent, alarm_limits
from tests.benchmarks.outbreak_worlds import world

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
doubtful = pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
BY_TIME = ["observed", "expected", "limit", "alarm", "tail_probability"]
WEEKS = pd.date_range("2015-01-05", periods=330, freq="7D")
MEAN = 40 * np.exp(0.4 * np.sin(2 * np.pi * np.arange(330) / 52.18))


def weekly(*rises, size=1, seed=0):
    """Each rise is a slice of weeks and its factor."""
    mean = size * MEAN
    for weeks, factor in rises:
        mean[weeks] *= factor
    return pd.Series(np.random.default_rng(seed).poisson(mean), WEEKS, dtype=float)


@doubtful
@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("a fifth missing", 85),
        ("a fifth missing", 400),
        ("daily, with weekdays", 430),
        ("monthly", 40),
    ],
)
def test_no_later_count_changes_an_alarm(name, length):
    counts = world(name, 3, seed=0)[0][:length]
    then = rrc.monitor(counts[:-6], 5, accumulate=3)[BY_TIME]
    counts[-6:] = [[0, 9000, np.nan]] * 6
    later = rrc.monitor(counts, 13, accumulate=3)[BY_TIME]
    assert then.limit.notnull().all()
    xr.testing.assert_allclose(later.sel(time=then.time), then, rtol=1e-7)


def test_a_count_does_not_move_its_own_limit():
    usual, high = (rrc.monitor(weekly((slice(-1, None), x)), 1) for x in (1, 50))
    assert usual.limit == high.limit and high.alarm and not usual.alarm


def test_a_series_is_judged_alike_alone_and_in_a_panel():
    late = weekly(seed=1)[130:]
    panel = rrc.monitor(pd.DataFrame({"old": weekly(size=100), "late": late}), 4)
    for name in BY_TIME:
        assert_allclose(panel[name].sel(series="late"), rrc.monitor(late, 4)[name], rtol=1e-4)


@doubtful
@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize(
    "rise",
    [(slice(290, None), 3), (slice(265, 280), 8), (slice(230, 260), 2), (slice(270, 271), 1e7)],
    ids=["running", "a year ago", "long", "a slip of the pen"],
)
def test_no_outbreak_raises_the_baseline(rise, size):
    counts = weekly(rise, (slice(-10, None), 3), size=size)
    watch = rrc.monitor(counts, 12, accumulate=1)
    assert_allclose(watch.expected, size * MEAN[-12:], rtol=0.1)
    assert_allclose(watch.limit, stats.poisson.ppf(0.99, size * MEAN[-12:]), rtol=0.12)
    assert watch.alarm[-10:].all()


@doubtful
@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize("factor", [0.3, 3])
def test_a_new_level_is_doubted_and_then_followed(factor, size):
    counts = weekly((slice(200, None), factor), size=size)
    assert ("above" if factor > 1 else "below") in rrc.monitor(counts[:229], 1).status.item()
    assert_allclose(rrc.monitor(counts, 4).expected, factor * size * MEAN[-4:], rtol=0.2)


def test_a_peak_that_comes_every_year_is_expected():
    days = pd.date_range("2020-06-01", "2024-01-03")
    mean = np.where(days.day_of_year == 1, 200, 40) * (days.day_of_week != 6)
    watch = rrc.monitor(pd.Series(np.random.default_rng(0).poisson(mean), days), 4)
    assert_allclose(watch.expected, mean[-4:], rtol=0.15, atol=0.5)


def test_false_alarms_come_at_the_level():
    """1,600 steps at 5% have a standard error of 0.6%."""
    counts = world("variance 4 times the mean", 200, seed=0)[0][-160:]
    assert 0.035 < rrc.monitor(counts, 8, level=0.95).alarm.mean() < 0.065


@pytest.mark.parametrize("steps", [1, 2, 6])
def test_the_level_holds_for_all_sums_together(steps):
    counts = np.random.default_rng(0).poisson(400.0, (4_000, steps))
    known = np.full(counts.shape, 400.0)
    limit = alarm_limits(Recent(1.0 * counts, known, known, 0 * known, 0 * known), 0.95)
    assert_allclose(stats.poisson.sf(limit, 400).mean(), 0.05, atol=0.004)


def test_evidence_adds_up_but_one_spike_does_not_linger():
    counts = pd.DataFrame({"rise": weekly(), "spike": weekly()})
    counts[-8:] = np.round(MEAN[-8:, None] + [1.7, -0.3] * np.sqrt(MEAN[-8:, None]))
    counts.iloc[-8, 1] = 5000
    alone, together = (rrc.monitor(counts, 8, accumulate=x).alarm.values for x in (1, 8))
    assert not alone[0].any() and together[0, -4:].all()
    assert_array_equal(together[1], np.arange(8) == 0)


def test_the_first_cases_after_years_of_none():
    counts = [0] * 200 + [1, 0, 4]
    assert rrc.monitor(counts, 3).alarm.values.tolist() == [True, False, True]
    watch = rrc.monitor(counts, 3, min_cases=4)
    assert watch.alarm.values.tolist() == [False, False, True] and (watch.limit == 3).all()


def test_an_outbreak_among_zeros_leaves_no_trace():
    watch = rrc.monitor([0] * 50 + [900] + [0] * 50)
    assert (watch.expected < 0.02).all() and (watch.limit <= 1).all()


def test_a_history_full_of_spikes_is_doubted():
    with pytest.warns(rrc.FitWarning, match="much of the history"):
        rrc.monitor(100 * np.random.default_rng(0).poisson(0.15, 300))


@doubtful
def test_each_high_week_of_the_outbreak_of_2011_alarms(ecoli):
    watch = rrc.monitor(ecoli[:556], 30, period=52)
    assert watch.alarm[watch.observed >= 54].values.tolist() == [True] * 7
    assert watch.expected.max() < 30


def test_doubts_are_told():
    counts = pd.DataFrame(dict.fromkeys(["fine", "new", "young", "silent"], weekly()))
    counts.iloc[:-6, 1] = counts.iloc[:-45, 2] = counts.iloc[-4:, 3] = np.nan
    with pytest.warns(rrc.FitWarning) as told:
        watch = rrc.monitor(counts.assign(total=weekly().cumsum(), empty=np.nan), 4)
    words = ["ok", "not judged", "shorter than a season", "no count", "running totals", "no count"]
    assert [x in text for x, text in zip(words, watch.status.values, strict=True)] == [True] * 6
    assert any("'young'" in str(x.message) for x in told)
    assert watch.limit[1].isnull().all() and not watch.alarm[[1, 3, 5]].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"last": 0}, "last must be at least 1"),
        ({"last": 331}, "more than the 330 times"),
        ({"level": 99}, "as a fraction"),
        ({"level": 0.01}, "level must be between"),
        ({"level": [0.9, 0.99]}, "level must be a finite number"),
        ({"period": "year"}, "period"),
        ({"accumulate": 0}, "accumulate"),
        ({"min_cases": 2.5}, "min_cases"),
        ({"guard": 400}, "No step can be judged"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(rrc.InputError, match=message):
        rrc.monitor(weekly(), **options)


@pytest.fixture(scope="module")
def table():
    places = {"calm": weekly(), "=$x^$": weekly((slice(-2, None), 3), seed=1)}
    table = pd.concat(places, names=["place", "week"]).rename("cases").reset_index()
    return table.assign(limit=np.where(table["place"] == "calm", "a", "b"))


def test_a_result_is_saved_listed_and_drawn(table, tmp_path):
    watch = rrc.monitor(rrc.as_counts(table, column="cases", series="place"), 4)
    rrc.save(watch, tmp_path / "watch.nc")
    xr.testing.assert_identical(rrc.load(tmp_path / "watch.nc"), watch)
    rows = rrc.to_long(watch).query("alarm")
    assert rows["ds"].tolist() == list(WEEKS[-2:]) and set(rows["limit_"]) == {"b"}
    first, second = rrc.plot_alarms(watch)
    first.figure.canvas.draw()
    assert_array_equal(first.lines[-1].get_ydata(), rows["observed"])
    assert second.get_title("left") == "calm"
    matplotlib.pyplot.close("all")


def test_the_command(table, tmp_path):
    table.drop(columns="limit").to_csv(tmp_path / "cases.csv", index=False)

    def run(*words):
        words = ["monitor", tmp_path / "cases.csv", "--last", 4, *words]
        return CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False).stdout

    assert "Alarms: 2 of the 8" in run("-o", tmp_path / "a.csv", "--plot", tmp_path / "a.svg")
    assert "'=$x^$" in set(pd.read_csv(tmp_path / "a.csv")["unique_id"])
    assert "Alarms: 0 of the 8" in run("--min-cases", 999)
    steps = json.loads(run("--json", "--period", "none", "--accumulate", 1))["steps"]
    watch = rrc.monitor(rrc.read_counts(tmp_path / "cases.csv"), 4, period=None, accumulate=1)
    assert [x["limit"] for x in steps] == watch.limit.values.ravel().tolist()
    matplotlib.pyplot.close("all")


def test_suppressed_counts_neither_raise_the_baseline_nor_pass_in_silence():
    counts = rrc.as_counts(np.append(np.random.default_rng(0).poisson(2.5, 300), 12))
    hidden = counts.assign_coords(at_most=xr.where(counts < 5, 4.0, np.nan))
    with pytest.warns(rrc.FitWarning, match="only a range"):
        watch = rrc.monitor(hidden, last=5)
    assert watch.alarm.values.tolist() == [False] * 4 + [True]
    np.testing.assert_allclose(watch.expected, 2.5, rtol=0.15)

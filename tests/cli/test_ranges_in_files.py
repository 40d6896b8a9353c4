import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc
from tests.cli.test_late_reports import run


@pytest.fixture
def shop(tmp_path):
    demand, days = np.random.default_rng(0).poisson(10, 120), pd.date_range("2024", periods=120)
    sales = pd.DataFrame({"date": days, "sales": np.minimum(demand, 12), "out": demand >= 12})
    sales.to_csv(tmp_path / "shop.csv", index=False)
    return tmp_path / "shop.csv", sales


def test_censored_is_the_librarys(shop):
    found = json.loads(run(shop[0], "forecast --censored out --structural --horizon 2 --json"))
    expected = rrc.forecast(rrc.StructuralSpec().compile().fit(shop[1], censored="out"), 2)
    assert_allclose(pd.DataFrame(found["forecast"])["cond_mean"], expected.cond_mean)


@pytest.mark.filterwarnings("ignore:.*range")
def test_a_backtest_with_ranges_ranks_by_the_log_score(shop):
    assert "Mean log score" in run(shop[0], "backtest --censored out --structural --origins 3")


@pytest.mark.parametrize(("gaps", "filled"), [("missing", np.nan), ("zero", 0)])
def test_one_column_keeps_its_ranges_beside_empty_lines(tmp_path, gaps, filled):
    (tmp_path / "cases.csv").write_text("cases\n7\n<5\n\n9\n6\n8\n")
    counts = rrc.read_counts(tmp_path / "cases.csv", gaps=gaps)
    assert_array_equal(counts, [7, np.nan, filled, 9, 6, 8])
    assert (counts["at_least"][1], counts["at_most"][1]) == (0, 4)


def test_versions_refuse_ranges():
    known = pd.date_range("2024", periods=40)
    table = pd.DataFrame({"ds": known, "version": known, "y": 7, "out": False})
    with pytest.raises(rrc.InputError, match="Drop censored=, or as_of="):
        rrc.auto(table, as_of="version", censored="out")
    with pytest.raises(rrc.InputError, match="'<5'"):
        rrc.auto(table[["ds", "version"]].assign(y=["<5"] + ["7"] * 39), as_of="version")


def test_a_pivot_has_text_also_in_the_columns_without_a_range():
    counts = rrc.as_counts(pd.DataFrame({"a": ["7", "<5", "8"], "b": ["29", "31", "30"]}))
    assert_array_equal(counts, [[7, np.nan, 8], [29, 31, 30]])


def test_later_counts_without_the_remembered_column_give_a_warning(shop):
    fit = rrc.StructuralSpec().compile().fit(shop[1][:100], censored="out")
    later = shop[1][100:].drop(columns="out")
    with pytest.warns(UserWarning, match="taken as exact"):
        told = rrc.update(fit, later)
    assert told.equals(rrc.update(fit, later, censored=False))


@pytest.mark.filterwarnings("ignore:.*range")
def test_the_picture_of_a_backtest_with_ranges_has_the_log_score(shop):
    test = rrc.backtest(rrc.StructuralSpec(), shop[1], 2, step=10, censored="out")
    assert rrc.plot_backtest(test)[0].get_ylabel().replace("\\", "") == "mean log_score"

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import rrc_models as rrc

STOCK = """Item;Store;On hand;arrives_2;weeks;note
tea;2;30;;1;x
tea;1;4;6;2;
rice;1;0;0;2;
rice;2;9;1;3;
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    keys = [[1, 2], ["tea", "rice"], pd.date_range("2024-01-01", periods=70)]
    sales = pd.MultiIndex.from_product(keys, names=["store", "item", "day"]).to_frame(index=False)
    sales["sold"] = np.random.default_rng(0).poisson(np.repeat([6, 1, 12, 3], 70))
    sales.to_csv(folder / "sales.csv", index=False)
    (folder / "stock.csv").write_text(STOCK)
    return folder


def sales_in(folder):
    return [folder / "sales.csv", "--series", "store", "--series", "item", "--pool"]


def test_orders_from_files_are_those_of_the_library(run, folder):
    terms = ["--stock", folder / "stock.csv", "--lead-time", "weeks", "--draws", 500]
    terms += ["--holding", 0.2, "--shortage", 1]
    run("orders", *sales_in(folder), *terms, "-o", folder / "orders.csv")
    fit = rrc.auto(rrc.read_counts(folder / "sales.csv", series=["store", "item"]), pool=True)
    own = {"on_hand": [4, 0, 30, 9], "arriving": [[0] * 4, [6, 0, 0, 1]], "holding": 0.2}
    plan = rrc.orders(rrc.forecast(fit, 12, paths=True, draws=500), [2, 2, 1, 3], shortage=1, **own)
    assert_array_equal(pd.read_csv(folder / "orders.csv")["order"], plan.order)
    rrc.save(fit, folder / "fit.nc")
    rows = json.loads(run("orders", folder / "fit.nc", *terms, "--json"))["orders"]
    assert [row["order"] for row in rows] == plan.order.values.tolist()


def test_orders_say_what_is_lacking(run, folder):
    assert "--stock" in run("orders", *sales_in(folder), "--lead-time", 2, fails=True)
    stock = ["--stock", folder / "stock.csv", "--service", 0.9]
    assert "--lead-time" in run("orders", *sales_in(folder), *stock, fails=True)
    assert "no column 'days'" in run(
        "orders", *sales_in(folder), *stock, "--lead-time", "days", fails=True
    )


def test_totals_are_forecast_and_backtested(run, folder):
    sums = ["--by", "total", "--by", "store", "--sum-every", "W", "--horizon", 14]
    run(
        "forecast", *sales_in(folder), *sums, "-o", folder / "weeks.csv", "--plot", folder / "a.png"
    )
    means = pd.read_csv(folder / "weeks.csv").groupby("level")["cond_mean"].sum()
    assert means["total"] == pytest.approx(means["store"]) == pytest.approx(14 * 22, rel=0.1)
    ten_days = ["--sum-every", "W", "--horizon", 10, "--partial", "drop", "--json"]
    assert len(json.loads(run("forecast", *sales_in(folder), *ten_days))["forecast"]) == 4
    out = run("backtest", *sales_in(folder), *sums, "--cumulative", "--origins", 19)
    assert "running totals of 3 series" in out
    assert "by periods ahead" in out

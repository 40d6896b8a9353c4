import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rrc_models as rrc
from tests.planning.inventory import Shop, known_forecast, service_delivered

COSTS = {"holding": 0.2, "shortage": 1.0}
STOCK = "store,item,stock,weeks\nsouth,tea,30,1\nnorth,tea,4,2\nnorth,rice,0,2\nsouth,rice,9,3\n"


@pytest.fixture(scope="module")
def ahead():
    weeks = pd.date_range("2024-01-01", periods=60, freq="7D")
    keys = [["north", "south"], ["tea", "rice"], weeks]
    sales = pd.MultiIndex.from_product(keys, names=["store", "item", "week"]).to_frame(index=False)
    sales["sold"] = np.random.default_rng(0).poisson(np.repeat([6, 1, 12, 3], 60))
    return rrc.forecast(rrc.auto(sales, pool=True), 8, paths=True, draws=1000)


def test_the_programme_finds_the_published_optimum():
    # Zipkin (2008), "Old and new methods for lost-sales inventory systems", has 4.04 and 4.40.
    costs = [Shop(stats.poisson(5), lead, 1, 4, 24).best_cost() for lead in (1, 2)]
    assert_allclose(costs, [4.04, 4.40], atol=0.006)


@pytest.mark.parametrize(
    ("law", "lead_time", "most", "horizon"),
    [
        (stats.poisson(0.2), 2, 4, 13),
        (stats.poisson(1), 2, 9, 13),
        (stats.poisson(1), 2, 9, 3),
        (stats.poisson(5), 1, 20, 13),
        (stats.nbinom(0.5, 1 / 3), 2, 10, 13),
    ],
)
def test_lost_sales_cost_within_two_percent_of_the_best_policy(law, lead_time, most, horizon):
    shop = Shop(law, lead_time, 0.2, 1.0, most)
    assert shop.cost_of(shop.our_orders(horizon, draws=2000)) <= 1.02 * shop.best_cost()


@pytest.mark.parametrize("unmet", ["lost", "backordered"])
def test_the_service_asked_for_is_delivered(unmet):
    assert 0.94 <= service_delivered(stats.poisson(8), 2, 0.95, unmet, 100, draws=500) <= 0.96


def test_back_orders_are_met_up_to_the_quantile_of_the_lead_times_demand():
    forecast = known_forecast(stats.poisson(10), 3, 13, draws=20_000)
    stock = {"on_hand": [-4, 12, 80], "arriving": [[5, 0, 0], [7, 7, 7]], "unmet": "backordered"}
    plan, total = rrc.orders(forecast, 2, **COSTS, **stock), stats.poisson(30)
    level = total.ppf(5 / 6)
    assert_array_equal(plan.order_up_to, level)
    assert_array_equal(plan.order, [level - 8, level - 19, 0])
    assert_allclose(plan.safety_stock, level - 30, atol=0.15)
    assert_allclose(plan.service[:2], total.cdf(level), atol=0.01)
    cost = total.expect(lambda x: np.maximum(0.2 * (level - x), x - level))
    assert_allclose(plan.cost[:2], cost, rtol=0.03)


def test_an_order_serves_every_step_until_the_next():
    forecast = known_forecast(stats.poisson(10), 1, 7, draws=20_000)
    own = {"order_every": 5, "unmet": "backordered"}
    plan = rrc.orders(forecast, 2, service=0.925, **own)
    assert plan.order.item() == stats.poisson(70).ppf(0.925)
    levels, demand = np.arange(40, 90), np.arange(200)
    loss = np.maximum(0.2 * (levels[:, None] - demand), demand - levels[:, None])
    costs = sum(loss @ stats.poisson(10 * k).pmf(demand) for k in range(3, 8))
    assert abs(rrc.orders(forecast, 2, **COSTS, **own).order.item() - levels[costs.argmin()]) <= 1


def test_a_fill_rate_is_the_share_of_demand_met():
    law = stats.poisson(10)
    plan = rrc.orders(known_forecast(law, 1, 1, draws=20_000), 0, fill_rate=0.975)
    met = np.array([law.expect(lambda x, q=q: np.minimum(x, q)) / 10 for q in range(30)])
    assert plan.order.item() == (met >= 0.975).argmax()


def test_less_is_ordered_of_what_stops_selling():
    steady, ending = ([5.0] + [rate] * 12 for rate in (5.0, 0.05))
    plans = [
        rrc.orders(known_forecast(stats.poisson(x), 1, 13), 0, **COSTS) for x in (steady, ending)
    ]
    # The seventh unit sells 24% of the time, and the fourth 73%. Left over, each costs about 1.
    assert plans[0].order.item() == 7
    assert plans[1].order.item() in (4, 5)


def test_tables_are_matched_by_label_whatever_their_order_and_layout(ahead):
    stock = pd.read_csv(io.StringIO(STOCK)).set_index(["item", "store"])
    due = pd.DataFrame({"store": ["south", "north", "north"], "item": ["rice", "tea", "tea"]})
    due = due.assign(
        units=[2, 5, 1], day=pd.to_datetime(["2025-02-26", "2025-03-03", "2025-03-07"])
    )
    by_step = np.array([[0, 0, 0, 2], [6, 0, 0, 0]])
    expected = rrc.orders(ahead, [2, 2, 1, 3], **COSTS, on_hand=[4, 0, 30, 9], arriving=by_step)
    assert_array_equal(expected.on_order, [6, 0, 0, 2])
    assert_array_equal(expected.arrives, ahead.time.values[[2, 2, 1, 3]])
    named = pd.DataFrame(by_step, ["next", "after"], ahead.series.values)
    for arriving in (
        due.groupby(["store", "item", "day"])["units"].sum(),
        due.pivot(index="day", columns=["store", "item"], values="units"),
        due.astype({"day": str}).set_index(["day", "item", "store"])["units"],
        due.assign(day=[1, 2, 2]).set_index(["store", "item", "day"])["units"],
        named.T,
        named.set_axis([1, 2]).iloc[::-1, ::-1],
        {"north/tea": [0, 6], "south/rice": [2]},
    ):
        plan = rrc.orders(ahead, stock["weeks"], **COSTS, on_hand=stock["stock"], arriving=arriving)
        assert plan.equals(expected)


def test_a_series_is_ordered_alike_alone_and_from_running_totals(ahead, tmp_path):
    plan = rrc.orders(ahead, 2, **COSTS, on_hand=3, arriving=np.ones((2, 4)))
    one = rrc.orders(ahead.sel(series="south/tea"), 2, **COSTS, on_hand=3, arriving=[1, 1])
    assert one.order == plan.order.sel(series="south/tea") == rrc.to_long(one)["order"].item()
    running = ahead.assign(paths=ahead.paths.cumsum("time")).assign_attrs(cumulative=1)
    assert rrc.orders(running, 2, **COSTS, on_hand=3, arriving=np.ones((2, 4))).equals(plan)
    rrc.save(plan, tmp_path / "plan.nc")
    table = rrc.to_long(rrc.load(tmp_path / "plan.nc"))
    assert list(table.columns[:4]) == ["unique_id", "store", "item", "order"]
    assert table["order"].dtype.kind == "i"
    assert table.equals(rrc.to_long(plan))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"lead_time": 8}, "horizon=9"),
        ({"lead_time": 1.5}, "whole number"),
        ({"holding": -0.2}, "holding is -0.2"),
        ({"shortage": {"north/tea": 1}}, "no value for the series 'north/rice'"),
        ({"service": 0.95}, "one target"),
        ({"holding": None}, "one target"),
        ({"holding": None, "shortage": None, "service": 95}, "fraction"),
        ({"on_hand": {"west/tea": 1}}, "forecast lacks: 'west/tea'"),
        ({"on_hand": [1, -2, 3, 4]}, "'north/rice' is -2.*backordered"),
        ({"on_hand": [1, np.nan, 3, 4]}, "'north/rice' must be a finite"),
        ({"arriving": {"west/tea": [1]}}, "forecast lacks: 'west/tea'"),
        ({"arriving": {"north/tea": 5}}, "when the open orders come"),
        ({"arriving": {"north/tea": {202509: 4}}}, "Number them from 1"),
        ({"arriving": {"north/tea": [-1]}}, "none negative"),
        ({"arriving": pd.DataFrame({"north/tea": [1]}, ["2025-02-20"])}, "before the forecast"),
    ],
)
def test_bad_arguments_say_what_to_pass(ahead, given, message):
    with pytest.raises(rrc.InputError, match=message):
        rrc.orders(ahead, **{"lead_time": 2} | COSTS | given)


def test_a_forecast_needs_its_paths_and_its_first_steps(ahead):
    with pytest.raises(rrc.InputError, match="paths=True"):
        rrc.orders(ahead.drop_vars("paths"), 2, **COSTS)
    with pytest.raises(rrc.InputError, match="every step"):
        rrc.orders(ahead.isel(time=slice(1, None)), 2, **COSTS)
    with pytest.warns(rrc.FitWarning, match="too few"):
        rrc.orders(ahead, 2, service=0.999)

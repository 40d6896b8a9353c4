"""How many units to order today, from a forecast, the stock and the costs."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.planning.open_orders import open_orders
from rrc_models.planning.order_rule import Order, Policy, order_for
from rrc_models.planning.whole_paths import require_every_step, require_paths
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series
from rrc_models.results.per_series import labels_in, per_series
from rrc_models.results.stacking import each_model, is_comparison
from rrc_models.results.variables import PARTIAL
from rrc_models.support import Arrays, Floats, InputError, Ints, Mask, one_of, show, warn
from rrc_models.timeline.coverage import as_instants

_COLUMNS = tuple(Order.__annotations__)
_FEWEST_BEYOND = 10  # paths beyond a target's quantile, for it to be more than chance


def _refuse(name: str, values: Floats, wrong: Mask, forecast: xr.Dataset, rule: str) -> None:
    if wrong.any():
        at, differ = int(wrong.argmax()), "series" in forecast.dims and np.ptp(values) > 0
        whose = f" of {show(labels_in(forecast)[at])}" if differ else ""
        raise InputError(f"{name}{whose} is {show(values[at])}, but it must be {rule}.")


def _whole(name: str, given: Any, forecast: xr.Dataset, least: float, others: bool = True) -> Ints:
    values = per_series(name, given, forecast, others)
    _refuse(name, values, values % 1 != 0, forecast, "a whole number")
    hint = '. For demand that waits, give unmet="backordered"' * (name == "on_hand")
    _refuse(name, values, values < least, forecast, f"at least {least:g}{hint}")
    return values.astype(np.int64)


def _targets(given: dict[str, Any], forecast: xr.Dataset) -> list[Floats]:
    """Return the holding cost, the shortage cost, the service and the fill rate, or NaN."""
    named = {name for name, x in given.items() if x is not None}
    if named not in ({"holding", "shortage"}, {"service"}, {"fill_rate"}):
        raise InputError(
            "Give one target: both costs, as holding=0.2, shortage=1.0; or service=0.95; or "
            f"fill_rate=0.98. This call has {' and '.join(sorted(named)) or 'none'}."
        )
    found = {name: per_series(name, given[name], forecast) for name in named}
    for name, x in found.items():
        if name in ("holding", "shortage"):
            _refuse(name, x, x <= 0, forecast, "a cost above 0")
        else:
            _refuse(name, x, (x <= 0) | (x >= 1), forecast, "a fraction such as 0.95")
    blank = np.full(forecast.sizes.get("series", 1), np.nan)
    return [found.get(name, blank) for name in given]


def _usable_steps(forecast: xr.Dataset, needed: Ints) -> int:
    """Return the steps of a forecast, but for a last period that it covers in part."""
    if PARTIAL in forecast and forecast[PARTIAL][0]:
        warn(
            "The first period has begun, and what is left of it counts as one step of the lead "
            "time. To count in days, order from the daily forecast with order_every=7.",
            UserWarning,
        )
    cut = PARTIAL in forecast and bool(forecast[PARTIAL][-1])
    steps = forecast.sizes["time"] - cut
    if needed.max(initial=0) > steps:
        raise InputError(
            f"The forecast has {steps} {'whole ' * cut}steps, but the lead time and the steps that "
            f"the order serves make {needed.max():.0f}. Forecast with horizon={needed.max():.0f} "
            "or more; a longer one also shows how long a leftover would stay."
        )
    return int(steps)


def _warn_of_few_paths(draws: int, targets: list[Floats]) -> None:
    holding, shortage, service, fill_rate = targets
    risk = np.nanmin([holding / (holding + shortage), 1 - service, 1 - fill_rate], initial=1)
    if draws * risk < _FEWEST_BEYOND - 1e-9:
        warn(
            f"{draws:,} paths are too few for this target, so the orders are partly chance. "
            f"Forecast with paths={np.ceil(2 * _FEWEST_BEYOND / risk):.0f} or more."
        )


def orders(
    forecast: xr.Dataset,
    lead_time: Any,
    *,
    holding: Any = None,
    shortage: Any = None,
    service: Any = None,
    fill_rate: Any = None,
    on_hand: Any = 0,
    arriving: Any = None,
    order_every: Any = 1,
    unmet: Literal["lost", "backordered"] = "lost",
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Say how many units to order now, before the forecast's first step.

    Every number may be one for all series, or one for each: a pandas Series or a dict by label, or
    a list in the series' order. The target is the two costs, or `service`, or `fill_rate`.

    Parameters
    ----------
    forecast
        A forecast of the demand with `paths=True`, or its `totals`. With costs, let it reach some
        orders past the lead time: the rule then sees how long a leftover would stay.
    lead_time
        The whole steps that pass before the order comes. With 2, it serves the third step.
    holding
        The cost of a unit that is left at the end of a step.
    shortage
        The cost of a sale that is lost, or of a back-order for each step that it waits.
    service
        The probability that the steps which the order serves have no shortage.
    fill_rate
        The share of those steps' demand that is met from the shelf.
    on_hand
        The stock now. With back-orders it may be negative.
    arriving
        The open orders: a table with a column for each series, and a row for each step ahead or
        each due date. A row's units come at the start of its step. For one series, a list will do.
    order_every
        The steps until the next order, which this one must serve.
    unmet
        Whether demand that finds no stock is lost, or waits for the next delivery.
    n_jobs, progress
        As in `Estimator.fit`.

    Returns
    -------
    xarray.Dataset
        By series: the `order`; `order_up_to`, the level to which it lifts `on_hand` and `on_order`;
        and `safety_stock`, by which that level exceeds the expected sales until the next order
        comes. `service`, `fill_rate` and, with costs, `cost` are those expected of the steps that
        it serves, from `arrives` on. `to_long` gives the table.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> ahead = rrc.forecast(rrc.auto(rrc.datasets.wildlife_strikes()), 13, paths=True)
    >>> plan = rrc.orders(ahead, lead_time=2, service=0.95, on_hand=30, arriving=[10, 0])
    >>> int(plan.order_up_to - plan.order)
    40
    """
    arguments = dict(locals())
    require_paths(arguments.pop("forecast"), "orders")
    if is_comparison(forecast):
        return each_model(lambda one: orders(one, **arguments), forecast)
    require_every_step(forecast, "orders")
    one_of("unmet", unmet, ("lost", "backordered"))
    lost = unmet == "lost"
    lead = _whole("lead_time", lead_time, forecast, 0)
    interval = _whole("order_every", order_every, forecast, 1)
    costs = {"holding": holding, "shortage": shortage, "service": service, "fill_rate": fill_rate}
    targets, steps = _targets(costs, forecast), _usable_steps(forecast, lead + interval)
    stock = _whole("on_hand", on_hand, forecast, 0 if lost else -np.inf, others=False)
    inflow = open_orders(arriving, forecast).astype(np.int64)
    _warn_of_few_paths(forecast.sizes["draw"], targets)
    variable = forecast["paths"].variable
    paths = variable.set_dims({"series": 1} | dict(variable.sizes)).transpose("series", "time", ...)

    def work(rows: slice) -> Arrays:
        demand, found = np.ascontiguousarray(paths[rows, :steps].to_numpy(), np.int64), []
        demand = np.diff(demand, axis=1, prepend=0) if forecast.attrs.get("cumulative") else demand
        if (demand < 0).any():
            raise InputError("orders takes a forecast of demand, but these paths go below zero.")
        for s, own in zip(range(len(stock))[rows], demand, strict=True):
            policy = Policy(int(lead[s]), int(interval[s]), lost, *(float(x[s]) for x in targets))
            found.append(order_for(own, int(stock[s]), inflow[s], policy))
        return {name: np.array([x[i] for x in found]) for i, name in enumerate(_COLUMNS)}

    arrays = map_series(work, len(stock), paths[0].size // 20, "orders", n_jobs, progress)
    if holding is None:
        del arrays["cost"]
    on_order = (inflow * (np.arange(inflow.shape[1]) < (lead + interval)[:, None])).sum(axis=1)
    time = forecast.get_index("time")
    arrives = as_instants(time)
    arrives = arrives.tz_localize(None) if getattr(arrives, "tz", None) else arrives
    arrays |= {"on_hand": stock, "on_order": on_order, "arrives": arrives.to_numpy()[lead]}
    return build(arrays, Labels.of(forecast)).assign_attrs(unmet=unmet)

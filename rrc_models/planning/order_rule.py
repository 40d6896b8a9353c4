"""One series' order, from paths of its demand.

An order serves the steps from its arrival until the next order's. On each path the stock is played
forward to them, and what they would lack is read off. The newsvendor's order is the quantile of
that lack at which one more unit costs as much in holding as it saves in shortage.

That charges a leftover for the served steps alone. But a slow item's leftover, or a falling one's,
stays for longer. So smaller orders are tried too, each followed by the later orders that would
come of it, and the cheapest over the steps ahead is taken: a rollout of the newsvendor's rule.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rrc_models.support import Ints

# The orders tried are the newsvendor's if a leftover were held so many times as long.
_HELD = (1, 1.15, 1.3, 1.5, 1.8, 2.2, 3, 4, 6, 10, 30)
_MOST_ORDERS = 12  # that are played ahead
_STOCK_CLASSES = 16  # A later order depends on the stock then known, in so many classes.
# Of the risk that a service level allows. Where one unit less is nearer the level and exceeds the
# risk by at most this share, it is left out: rounding up alone would overshoot on average.
_RISK_SLACK = 0.2


class Policy(NamedTuple):
    """Either both costs are NaN, or both targets."""

    lead_time: int
    interval: int  # the steps between orders
    lost: bool  # whether unmet demand is lost, and not back-ordered
    holding: float
    shortage: float
    service: float
    fill_rate: float


class Order(NamedTuple):
    order: int
    order_up_to: int
    safety_stock: float
    service: float
    fill_rate: float
    cost: float


@dataclass(frozen=True)
class _Shelf:
    """Demand is (step, path), and `inflow` has what arrives at the start of each step."""

    demand: Ints
    inflow: Ints
    policy: Policy

    def lacks(self, stock: Ints, first: int) -> Ints:
        """Return (served step, path): the least arrival at `first` that avoids a shortage."""
        served = slice(first, first + self.policy.interval)
        lack = (self.demand[served] - self.inflow[served, None]).cumsum(axis=0) - stock
        return np.maximum.accumulate(lack) if self.policy.lost else lack

    def played(self, stock: Ints, steps: range) -> tuple[Ints, Ints]:
        """Return (step, path) from the `stock` before the steps: that at their ends, and the
        demand that is unmet then."""
        left, short = np.empty((2, len(steps), len(stock)), np.int64)
        for i, t in enumerate(steps):
            stock = stock + self.inflow[t] - self.demand[t]
            short[i] = np.maximum(-stock, 0)
            left[i] = stock = stock + short[i] if self.policy.lost else stock
        return left, short

    def cost(self, left: Ints, short: Ints) -> float:
        held = np.maximum(left, 0).sum() * self.policy.holding
        return float((held + short.sum() * self.policy.shortage) / left.shape[1])

    def newsvendor(self, lacks: Ints, classes: Ints, held: float = 1.0) -> Ints:
        """Return for each class of paths the arrival that costs least over the served steps.

        One more unit is held at each step whose lack it exceeds. It saves a back-order at each
        other step, but a lost sale only once.
        """
        steps, h, p = len(lacks), held * self.policy.holding, self.policy.shortage
        saves = np.arange(steps)[:, None] >= (steps - 1 if self.policy.lost else 0)
        low, sizes = lacks.min(), np.bincount(classes)
        width = lacks.max() - low + 1
        keys = np.sort(2 * (classes * width + lacks - low) + saves, axis=None)
        rise = np.append(0.0, (h + p * (keys & 1)).cumsum())
        first = steps * (sizes.cumsum() - sizes)
        due = rise[first] + p * saves.sum() * sizes * (1 - 1e-12)
        places = (np.searchsorted(rise, due) - 1).clip(first).clip(max=len(keys) - 1)
        return np.asarray((keys[places] >> 1) % width + low)

    def cost_ahead(self, order: int, early: Ints) -> float:
        """Return the cost of an order and of the next ones. `early` is the stock before each step
        up to its arrival, as (step, path)."""
        lead, interval, policy = self.policy.lead_time, self.policy.interval, self.policy
        # A unit that is held for longer than this costs more than it can save.
        worth = math.ceil(min(policy.shortage / policy.holding / interval, _MOST_ORDERS)) + 1
        orders = min((len(self.demand) - lead) // interval, worth, _MOST_ORDERS)
        stocks, arrivals, total = list(early), {lead: np.full(early.shape[1], order)}, 0.0
        for first in range(lead, lead + orders * interval, interval):
            if first not in arrivals:
                placed = first - lead
                known = stocks[placed] + sum(x for t, x in arrivals.items() if t >= placed)
                span = known.max() - known.min() + 1
                classes = (known - known.min()) * min(span, _STOCK_CLASSES) // span
                wanted = self.newsvendor(self.lacks(stocks[first], first), classes)
                arrivals[first] = wanted.clip(0)[classes]
            left, short = self.played(
                stocks[first] + arrivals[first], range(first, first + interval)
            )
            stocks, total = [*stocks, *left], total + self.cost(left, short)
        return total

    def by_costs(self, early: Ints) -> int:
        """Return the cheapest arrival. It is negative by as much as the stock is too large."""
        lacks, alike = self.lacks(early[-1], self.policy.lead_time), np.zeros_like(early[-1])
        best, least = int(self.newsvendor(lacks, alike)[0]), None
        for held in _HELD[1:]:
            other = max(int(self.newsvendor(lacks, alike, held)[0]), 0)
            if other >= best:
                continue
            least = self.cost_ahead(best, early) if least is None else least
            if (cost := self.cost_ahead(other, early)) >= least:
                break
            best, least = other, cost
        return best

    def by_service(self, stock: Ints) -> int:
        """Return the arrival with which the served steps have no shortage, as often as asked."""
        lack = np.sort(self.lacks(stock, self.policy.lead_time).max(axis=0))
        level = self.policy.service
        enough = int(lack[max(math.ceil(level * len(lack) - 1e-9), 1) - 1])
        under, over = np.searchsorted(lack, [enough - 1, enough], "right") / len(lack) - level
        return enough - bool(-under < min(over, _RISK_SLACK * (1 - level)))

    def outcome(self, stock: Ints, arrival: int) -> tuple[float, float, float]:
        """Return the service, the fill rate and the cost of the served steps."""
        lead, interval = self.policy.lead_time, self.policy.interval
        left, short = self.played(stock + arrival, range(lead, lead + interval))
        demand = self.demand[lead : lead + interval]
        unmet = np.minimum(short, demand).sum() / max(demand.sum(), 1)
        return float((short == 0).all(axis=0).mean()), float(1 - unmet), self.cost(left, short)

    def by_fill_rate(self, stock: Ints) -> int:
        """Return the least arrival with which the shelf meets that share of the demand."""
        lacks = self.lacks(stock, self.policy.lead_time)
        low, high = min(int(lacks.min()), 0) - 1, int(lacks.max())
        while high - low > 1:
            middle = (low + high) // 2
            met = self.outcome(stock, middle)[1] >= self.policy.fill_rate
            low, high = (low, middle) if met else (middle, high)
        return high


def order_for(demand: Ints, on_hand: int, inflow: Ints, policy: Policy) -> Order:
    """Return the order now, for demand (step, path) and the open orders' `inflow` by step."""
    lead, end = policy.lead_time, policy.lead_time + policy.interval
    if len(demand) < end + policy.interval:  # The next order meets demand like this one's.
        demand = np.vstack([demand[:end], np.roll(demand[lead:end], 1, axis=1)])
        inflow = np.pad(inflow, (0, policy.interval))
    shelf, stock = _Shelf(demand, inflow, policy), np.full(demand.shape[1], on_hand)
    early = np.vstack([stock, shelf.played(stock, range(lead))[0]])
    if not math.isnan(policy.holding):
        arrival = shelf.by_costs(early)
    elif not math.isnan(policy.service):
        arrival = shelf.by_service(early[-1])
    else:
        arrival = shelf.by_fill_rate(early[-1])
    level = max(on_hand + int(inflow[:end].sum()) + arrival, 0)
    # Demand that is lost before the order comes needs no stock.
    sold = on_hand + inflow[:lead].sum() - early[-1].mean() + demand[lead:end].sum(axis=0).mean()
    order = max(arrival, 0)
    return Order(order, level, float(level - sold), *shelf.outcome(early[-1], order))

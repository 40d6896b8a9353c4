"""The best policy for known, independent demand by dynamic programming, and the exact cost of any.

A state is the stock after this step's delivery, and then the orders still on their way.
"""

import itertools

import numpy as np
import xarray as xr

import rrc_models as rrc


class Shop:
    """Sales are lost. `law` is a frozen SciPy law, and no state holds more than `most` units."""

    def __init__(self, law, lead_time, holding, shortage, most):
        self.law, self.lead_time, self.costs = law, lead_time, (holding, shortage)
        grid = itertools.product(range(most + 1), repeat=lead_time)
        self.states = np.array([x for x in grid if sum(x) <= most])
        stock, demand = np.arange(most + 1), np.arange(10 * most + 100)
        gap = stock[:, None] - demand
        self.step_cost = (holding * gap.clip(0) - shortage * gap.clip(max=0)) @ law.pmf(demand)
        self.left = law.pmf(stock[:, None] - stock)  # from each stock to each leftover
        self.left[:, 0] = law.sf(stock - 1)
        self.most = most

    def _average_cost(self, orders):
        """Relative value iteration, for the best of the orders (state, choice)."""
        most, states = self.most, self.states
        value, own = np.zeros((most + 1,) * self.lead_time), tuple(states.T)
        coming = [*states.T[1:, :, None], orders]
        allowed = states.sum(axis=1, keepdims=True) + orders <= most
        after = (np.arange(most + 1) + coming[0][..., None]).clip(max=most)
        places = after, *(x[..., None].clip(max=most) for x in coming[1:])
        for _ in range(5000):
            later = (value[places] * self.left[states[:, 0], None]).sum(axis=2)
            new = self.step_cost[states[:, 0]] + np.where(allowed, later, np.inf).min(axis=1)
            change = new - value[own]
            value[own] += 0.9 * (change - change[0])
            if np.ptp(change) < 1e-6:
                break
        return change.mean()

    def best_cost(self):
        return self._average_cost(np.tile(np.arange(self.most + 1), (len(self.states), 1)))

    def cost_of(self, orders):
        room = self.most - self.states.sum(axis=1)
        return self._average_cost(np.minimum(orders, room)[:, None])

    def our_orders(self, horizon=13, draws=4000):
        """Return what `rrc.orders` says in each state."""
        count, (holding, shortage) = len(self.states), self.costs
        ahead = known_forecast(self.law, count, horizon, draws)
        arriving = np.vstack([np.zeros(count), *self.states.T[1:]])
        stock = {"on_hand": self.states[:, 0], "arriving": arriving}
        plan = rrc.orders(ahead, self.lead_time, holding=holding, shortage=shortage, **stock)
        return plan.order.to_numpy()


def known_forecast(law, series, horizon, draws=4000, seed=0):
    """A forecast whose paths are independent draws from a law, which may vary by step."""
    paths = law.rvs((series, draws, horizon), np.random.default_rng(seed))
    variables = {
        "paths": (("series", "draw", "time"), paths),
        "cond_mean": (("series", "time"), paths.mean(axis=1)),
        "quantiles": (("series", "time", "quantile"), np.median(paths, axis=1)[..., None]),
    }
    return xr.Dataset(variables, {"series": np.arange(series), "time": np.arange(horizon)})


def service_delivered(law, lead_time, level, unmet, shops=60, steps=60, draws=1000):
    """Play many shops on fresh demand, and return the share of steps without a shortage."""
    demand = law.rvs((steps, shops), np.random.default_rng(1))
    stock, pipeline, met = np.zeros(shops, int), np.zeros((lead_time, shops), int), []
    for t, sold in enumerate(demand):
        ahead = known_forecast(law, shops, lead_time + 1, draws, seed=t + 2)
        own = {"on_hand": stock, "arriving": pipeline, "unmet": unmet}
        order = rrc.orders(ahead, lead_time, service=level, **own).order.to_numpy()
        pipeline = np.vstack([pipeline, order])
        stock, pipeline = stock + pipeline[0] - sold, pipeline[1:]
        met.append(stock >= 0)
        stock = stock.clip(0) if unmet == "lost" else stock
    return np.mean(met[2 * lead_time :])

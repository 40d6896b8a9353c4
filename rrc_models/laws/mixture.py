"""Predictive laws. Each is a weighted mixture of laws of one family; most have one component."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rrc_models.kernels.quantiles import summed_quantiles
from rrc_models.laws.two_moment_laws import MATCHED, Family
from rrc_models.support import Floats

COMPONENTS = ("component_weight", "component_mean", "component_variance")


def pooled(weight: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance of mixtures whose components are on the last axis."""
    centre = (weight * mean).sum(axis=-1)
    return centre, (weight * (variance + (mean - centre[..., None]) ** 2)).sum(axis=-1)


@dataclass(frozen=True)
class Laws:
    """Many laws. Each array is (law, component), and `k` is (law,) or (law, value)."""

    weight: Floats
    mean: Floats
    variance: Floats
    family: Family = MATCHED

    @classmethod
    def plain(cls, mean: Floats, variance: Floats, family: Family = MATCHED) -> Self:
        """Return laws of one component each."""
        return cls(np.ones((mean.size, 1)), mean.reshape(-1, 1), variance.reshape(-1, 1), family)

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, rows: Any) -> Self:
        return type(self)(self.weight[rows], self.mean[rows], self.variance[rows], self.family)

    def moments(self) -> tuple[Floats, Floats]:
        return pooled(self.weight, self.mean, self.variance)

    def _components(self, k: Floats) -> Any:
        """Yield the laws that have each component, and its weight and arguments for them."""
        shape = (-1,) + (1,) * (k.ndim - 1)
        for c in range(self.weight.shape[1]):
            rows = np.flatnonzero(self.weight[:, c] != 0)
            parts = self.weight, self.mean, self.variance
            weight, mean, variance = (x[rows, c].reshape(shape) for x in parts)
            yield rows, weight, (k[rows], mean, variance)

    def log_pmf(self, k: Floats) -> Floats:
        total = np.full(k.shape, -np.inf)
        with np.errstate(invalid="ignore"):
            for rows, weight, arguments in self._components(k):
                log_p = np.log(weight) + self.family.log_pmf(*arguments)
                total[rows] = np.logaddexp(total[rows], log_p)
        return total

    def tail(self, k: Floats, upper: bool = False) -> Floats:
        """Return P(X > k) if `upper`, else P(X <= k)."""
        total = np.zeros(k.shape)
        for rows, weight, (at, mean, variance) in self._components(k):
            total[rows] += weight * self.family.tail(at, mean, variance, upper)
        return np.minimum(total, 1.0)

    def quantile(self, level: float | Floats) -> Floats:
        """Return the least integers k with P(X <= k) >= level, or NaN for a law that is NaN."""
        q = np.broadcast_to(level, len(self))
        mean, variance = self.moments()
        # Cantelli's inequality brackets the quantile: P(X <= low) < q <= P(X <= high).
        low = np.ceil(mean - np.sqrt(variance * (1 - q) / q)) - 2
        low = np.maximum(low, self.family.lowest - 1)
        high = np.minimum(np.floor(mean + np.sqrt(variance * q / (1 - q))) + 1, 2.0**53)
        while len(rows := np.flatnonzero(high - low > 1)):
            middle = np.floor((low[rows] + high[rows]) / 2)
            far, reached = q[rows] > 0.999, np.empty(len(rows), dtype=bool)
            reached[~far] = self.take(rows[~far]).tail(middle[~far]) >= q[rows[~far]] * (1 - 1e-14)
            if far.any():
                reached[far] = self.take(rows[far]).tail(middle[far], True) <= 1 - q[rows[far]]
            high[rows[reached]], low[rows[~reached]] = middle[reached], middle[~reached]
        return np.asarray(high)

    def _summed_quantiles(self, rising: Floats) -> Floats:
        """Return (law, level) from one sum a law, or NaN where that is too long."""
        found = np.full((len(self), len(rising)), np.nan)
        if found.size and self.family is MATCHED:
            arrays = (np.array(x, order="C") for x in (self.weight, self.mean, self.variance))
            weight, mean, variance = arrays
            work = np.empty((2, self.mean.shape[1]))
            summed_quantiles(weight, mean, variance, rising, work, found)
        return found

    def quantiles(self, levels: Floats) -> Floats:
        """Return (law, level): `quantile` at each level, more quickly."""
        order, out = levels.argsort(), np.full((len(self), len(levels)), np.nan)
        order = order[levels[order] <= 0.999]
        out[:, order] = self._summed_quantiles(levels[order])
        rows, columns = np.nonzero(np.isnan(out))
        if len(rows):
            out[rows, columns] = self.take(rows).quantile(levels[columns])
        return out

    def ordered_draws(self, rng: np.random.Generator, count: int) -> Floats:
        """Return (law, draw), rising. Where that is quick they are evenly spaced quantiles, which
        show a law better than random draws do."""
        shares = (np.arange(count) + rng.random(count)) / count
        out = self._summed_quantiles(shares)
        for i in np.flatnonzero(np.isnan(out[:, -1])):
            picks = np.searchsorted(self.weight[i].cumsum()[:-1], shares, "right")
            out[i] = np.sort(self.family.sample(rng, self.mean[i, picks], self.variance[i, picks]))
        return out

    def ranked_like(self, rng: np.random.Generator, counts: Floats) -> Floats:
        """Return each law's draws in the order of its row of `counts`. Ties fall at random."""
        out, order = np.empty_like(counts), np.argsort(counts + 0.5 * rng.random(counts.shape))
        np.put_along_axis(out, order, self.ordered_draws(rng, counts.shape[1]), axis=1)
        return out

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

    def quantiles(self, levels: Floats) -> Floats:
        """Return (law, level): `quantile` at each level, from one sum a law where that is quick."""
        order = levels.argsort()
        order = order[(levels[order] <= 0.999) & (self.family is MATCHED)]
        out, found = (np.full((len(self), len(x)), np.nan) for x in (levels, order))
        if found.size:
            arrays = (np.array(x, order="C") for x in (self.weight, self.mean, self.variance))
            weight, mean, variance = arrays
            work = np.empty((2, self.mean.shape[1]))
            summed_quantiles(weight, mean, variance, levels[order], work, found)
        out[:, order] = found
        rows, columns = np.nonzero(np.isnan(out))
        if len(rows):
            out[rows, columns] = self.take(rows).quantile(levels[columns])
        return out

    def ranked_like(self, rng: np.random.Generator, counts: Floats) -> Floats:
        """Return draws from the first law, in the order of `counts`, whose ties fall at random."""
        picks = rng.choice(self.weight.shape[1], len(counts), p=self.weight[0])
        out = np.empty_like(counts)
        out[np.argsort(counts + 0.5 * rng.random(len(counts)))] = np.sort(
            self.family.sample(rng, self.mean[0, picks], self.variance[0, picks])
        )
        return out

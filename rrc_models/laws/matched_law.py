"""The matched law for users, with the methods of a frozen SciPy distribution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rrc_models.laws.mixture import Laws
from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats, InputError, probabilities
from rrc_models.support.seeds import Seed, generator


class MatchedLaw:
    """The law on the counts with exactly a given mean and variance.

    It is negative binomial above the Poisson variance, and Poisson at it. Below, it mixes the
    Poisson law with two binomial laws, down to the least possible variance R(mean). Every count
    has a positive probability while the variance is above that floor.

    Parameters
    ----------
    mean, variance
        Numbers, or arrays that broadcast.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> rrc.MatchedLaw(4.0, 2.0).ppf([0.05, 0.5, 0.95]).tolist()
    [2, 4, 6]
    """

    def __init__(self, mean: ArrayLike, variance: ArrayLike) -> None:
        mean, variance = np.array(mean, float), np.array(variance, float)
        self._mean, self._variance = np.broadcast_arrays(mean, variance)
        with np.errstate(invalid="ignore"):
            floor = rounding_variance(self._mean)
        fine = np.isfinite(self._mean + self._variance) & (self._mean >= 0)
        fine &= self._variance >= floor - 1e-12 * (1 + self._mean)
        fine &= (self._mean > 0) | (self._variance == 0)
        if not fine.all():
            raise InputError(
                f"No law on the counts has mean {self._mean[~fine].flat[0]:g} and variance "
                f"{self._variance[~fine].flat[0]:g}. The mean must not be negative, the variance "
                "must be at least f (1 - f) for the mean's fraction f, and 0 if the mean is 0."
            )

    def __repr__(self) -> str:
        return f"MatchedLaw({self._mean.tolist()}, {self._variance.tolist()})"

    def mean(self) -> Floats:
        """Return the mean."""
        return self._mean[()]

    def var(self) -> Floats:
        """Return the variance."""
        return self._variance[()]

    def logpmf(self, k: ArrayLike) -> Floats:
        """Return log P(X = k)."""
        return MATCHED.log_pmf(k, self._mean, self._variance)[()]

    def pmf(self, k: ArrayLike) -> Floats:
        """Return P(X = k)."""
        return np.exp(self.logpmf(k))

    def cdf(self, k: ArrayLike) -> Floats:
        """Return P(X <= k)."""
        return MATCHED.tail(k, self._mean, self._variance, False)[()]

    def sf(self, k: ArrayLike) -> Floats:
        """Return P(X > k)."""
        return MATCHED.tail(k, self._mean, self._variance, True)[()]

    def ppf(self, q: ArrayLike) -> NDArray[np.int64]:
        """Return the least count k with P(X <= k) >= q."""
        levels = probabilities("quantile", np.ravel(q)).reshape(np.shape(q))
        levels, mean, variance = np.broadcast_arrays(levels, self._mean, self._variance)
        found = Laws.plain(mean, variance).quantile(levels.ravel())
        return found.reshape(levels.shape).astype(np.int64)[()]

    def rvs(self, size: Any = None, random_state: Seed = None) -> NDArray[np.int64]:
        """Draw counts."""
        mean = self._mean if size is None else np.broadcast_to(self._mean, size)
        return MATCHED.sample(generator(random_state), mean, self._variance).astype(np.int64)[()]

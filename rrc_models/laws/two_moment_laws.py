"""Laws on the integers that are fixed by a mean and a variance. Arguments broadcast."""

from typing import Any, Protocol

import numpy as np

from rrc_models.kernels import matched_law as law
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats


class Family(Protocol):
    name: str  # as in a result's coordinate `law`
    lowest: float

    def log_pmf(self, k: Any, mean: Any, variance: Any) -> Floats: ...

    def tail(self, k: Any, mean: Any, variance: Any, upper: bool) -> Floats:
        """Return P(X > k) if `upper`, else P(X <= k)."""

    def sample(self, rng: np.random.Generator, mean: Any, variance: Any) -> Floats: ...


def _flat(*arrays: Any) -> tuple[tuple[int, ...], list[Floats]]:
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    flat = [np.array(np.broadcast_to(x, shape), dtype=float, order="C").ravel() for x in arrays]
    return shape, flat


def _beta(a: Floats, b: Floats, x: Floats, rest: Floats, upper: bool) -> Floats:
    """Return the incomplete beta function or its complement, from the smaller of x and 1 - x."""
    from scipy import special

    out, small = np.empty(len(x)), x < 0.5
    same, other = (special.betainc, special.betaincc)[:: -1 if upper else 1]
    out[small] = same(a[small], b[small], x[small])
    out[~small] = other(b[~small], a[~small], rest[~small])
    return out


def _poisson_tail(k: Floats, mu: Floats, upper: bool) -> Floats:
    # SciPy's own Poisson tails lose digits for means in the millions. This limit does not.
    size = 1e17 * (1 + mu + k) ** 2 / (1 + mu)
    out, tiny = _beta(size, k + 1, size / (size + mu), mu / (size + mu), upper), mu < 1e-20
    if tiny.any():  # The next count has all of the upper tail, and mu / size may underflow.
        out[tiny] = np.exp(MATCHED.log_pmf(k[tiny] + 1, mu[tiny], mu[tiny])) if upper else 1.0
    return out


def _negative_binomial_tail(k: Floats, mu: Floats, variance: Floats, upper: bool) -> Floats:
    size = mu * (mu / (variance - mu))
    usable, p = np.maximum(size, law.SMALL_SIZE), np.maximum(mu / variance, 1e-300)
    out = _beta(usable, k + 1, p, (variance - mu) / variance, upper)
    return out * (size / usable) if upper else np.where(size < usable, 1.0, out)


def _binomial_tail(k: Floats, mu: Floats, trials: Floats, upper: bool) -> Floats:
    narrowest = trials <= mu
    above = np.where(narrowest, np.clip(mu - k, 0, 1), 0.0)
    out = above if upper else 1 - above
    rows = ~narrowest & (k < trials)
    k, mu, trials = k[rows], mu[rows], trials[rows]
    out[rows] = _beta(trials - k, k + 1, (trials - mu) / trials, mu / trials, upper)
    return out


class Matched:
    """The matched law on the counts; see `kernels.law`."""

    name, lowest = "matched", 0.0

    def log_pmf(self, k: Any, mean: Any, variance: Any) -> Floats:
        shape, rows = _flat(k, mean, variance)
        out = np.empty(shape)
        law.log_probabilities(rows[0], rows[1], rows[2], out.reshape(-1))
        return out

    def tail(self, k: Any, mean: Any, variance: Any, upper: bool) -> Floats:
        shape, (k, mu, v) = _flat(np.floor(k), mean, variance)
        out = np.where(np.isnan(k) | np.isnan(mu + v), np.nan, (k < 0) == upper)
        live = (k >= 0) & (k < np.inf) & (mu > 0)
        with np.errstate(over="ignore"):
            excess = (v - mu) / np.where(live, mu, 1.0)
        rows = live & (excess > law.POISSON_BAND)
        out[rows] = _negative_binomial_tail(k[rows], mu[rows], v[rows], upper)
        rows = live & (excess <= law.POISSON_BAND)
        out[rows] = _poisson_tail(k[rows], mu[rows], upper)
        rows = live & (excess < -law.POISSON_BAND) & (mu >= law.POISSON_BAND)
        if rows.any():
            k, mu, parts = k[rows], mu[rows], np.empty((3, rows.sum()))
            law.narrow_parts_of(mu, v[rows], parts)
            w, trials, a = parts[0] ** 3, parts[1], parts[2]
            rest = a * _binomial_tail(k, mu, trials, upper)
            rest += (1 - a) * _binomial_tail(k, mu, trials + 1, upper)
            out[rows] = w * out[rows] + (1 - w) * rest
        return out.reshape(shape)

    def sample(self, rng: np.random.Generator, mean: Any, variance: Any) -> Floats:
        shape, rows = _flat(mean, variance)
        out = np.empty(shape)
        law.draws(rng, rows[0], rows[1], out.reshape(-1))
        return out


class Signed:
    """The mean rounded at random, plus a difference of two Poisson counts for the rest."""

    name, lowest = "signed", -np.inf

    @staticmethod
    def _parts(mean: Any, variance: Any) -> tuple[Floats, Floats, Floats]:
        below = np.floor(mean)
        return below, mean - below, np.maximum(variance - rounding_variance(mean), 0.0)

    def log_pmf(self, k: Any, mean: Any, variance: Any) -> Floats:
        from scipy import special

        below, fraction, h = self._parts(mean, variance)

        def log_difference(d: Floats) -> Floats:
            value, root = special.ive(np.abs(d), h), np.hypot(d, h)
            # Debye's expansion takes over where the Bessel function underflows or is too large.
            debye = (
                d * d / (root + h)
                - np.abs(d) * np.arcsinh(np.abs(d) / h)
                - np.log(2 * np.pi * root) / 2
                + (3 - 5 * (d / root) ** 2) / (24 * root)
            )
            first_term = special.xlogy(np.abs(d), h) - np.abs(d) * np.log(2) - h
            first_term -= special.gammaln(np.abs(d) + 1)
            logs = np.where(value > 1e-290, np.log(value), debye)
            return np.asarray(np.where(h < 1e-8, first_term, logs))

        with np.errstate(all="ignore"):
            low = np.log(below + 1 - mean) + log_difference(k - below)
            return np.asarray(np.logaddexp(low, np.log(fraction) + log_difference(k - below - 1)))

    def tail(self, k: Any, mean: Any, variance: Any, upper: bool) -> Floats:
        from scipy import special

        below, fraction, h = self._parts(mean, variance)

        def at_most(d: Floats) -> Floats:
            """P(difference <= d), from its far side, by symmetry."""
            far = np.where(d < 0, -d, d + 1)
            beyond = special.chndtr(np.minimum(h, 1e8), 2 * far, np.minimum(h, 1e8))
            normal = special.ndtr((0.5 - far) / np.sqrt(np.maximum(h, 1)))
            beyond = np.where(h > 1e8, normal, beyond)
            return np.asarray(np.where(d < 0, beyond, 1 - beyond))

        gap = np.floor(k) - below
        first, second = (-gap - 1, -gap) if upper else (gap, gap - 1)
        return (1 - fraction) * at_most(first) + fraction * at_most(second)

    def sample(self, rng: np.random.Generator, mean: Any, variance: Any) -> Floats:
        below, fraction, h = self._parts(*np.broadcast_arrays(mean, variance))
        return below + (rng.random(h.shape) < fraction) + rng.poisson(h / 2) - rng.poisson(h / 2)


MATCHED, SIGNED = Matched(), Signed()
FAMILIES: dict[str, Family] = {"signed": SIGNED, "matched": MATCHED, "native": MATCHED}

"""Plain implementations that share no code with the library. Expected values come from these."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy import optimize, stats

ORDERS = [(1, 0), (1, 1), (1, 2), (2, 0), (2, 1), (2, 2)]


def laplace(u, sigma=1.0):
    return u + sigma * math.log(2) if u > 0 else -sigma * math.log1p(-0.5 * math.exp(u / sigma))


def softplus(u, sigma=1.0):
    return sigma * float(np.logaddexp(0, u / sigma))


@dataclass(frozen=True)
class ScalarSoftplus:
    def __call__(self, u):
        return max(u, 0) + math.log1p(math.exp(-abs(u)))


def relu(u):
    return max(u, 0.0)


def means(y, c, phi, psi, link=laplace, before=0.0, drift=None):
    """The mean recursion; `phi` and `psi` map lags to coefficients. `link=None` is the log link."""
    feeds, states, out = [], [], []
    for t, count in enumerate(y):
        u = c + (0.0 if drift is None else drift[t])
        u += sum(a * (feeds[t - lag] if t >= lag else before) for lag, a in phi.items())
        u += sum(b * (states[t - lag] if t >= lag else before) for lag, b in psi.items())
        mu = math.exp(u) if link is None else link(u)
        filled = mu if math.isnan(count) else count
        feeds.append(math.log(filled + 1) if link is None else filled)
        states.append(u if link is None else mu)
        out.append(mu)
    return np.array(out)


def rounding(mu):
    return (np.floor(mu) + 1 - mu) * (mu - np.floor(mu))


def v_tau(mu, tau):
    low = np.floor(mu)
    return low ** (2 * tau) * (1 + low - mu) + (1 + low) ** (2 * tau) * (mu - low)


DISPERSIONS = {
    "basic": v_tau,
    "extended": lambda mu, tau: rounding(mu) * v_tau(mu, tau),
    "power": lambda mu, tau: np.minimum(mu ** (2 * tau), v_tau(mu, tau)),
    "mixture": lambda mu, tau: (mu + np.minimum(mu ** (2 * tau), v_tau(mu, tau))) / 2,
}


@numba.njit
def sum_of_squares(theta, y, p1, before):
    """Laplace link, lags 1 and 2 at most, the first max(p1, p2) + 1 terms left out."""
    p2 = len(theta) - 1 - p1
    x1 = x2 = m1 = m2 = before
    total = 0.0
    for t in range(len(y)):
        u = theta[0] + theta[1] * x1 + (theta[2] * x2 if p1 > 1 else 0.0)
        u += (theta[1 + p1] * m1 if p2 > 0 else 0.0) + (theta[2 + p1] * m2 if p2 > 1 else 0.0)
        mu = u + math.log(2) if u > 0 else -math.log1p(-0.5 * math.exp(u))
        if t > max(p1, p2):
            total += (y[t] - mu) ** 2
        x1, x2, m1, m2 = y[t], x1, mu, m1
    return total if total < 1e200 else 1e200


def polytopes(p1, p2, space):
    """The space as a union of sets {x: A x <= b}, for x = (phi, psi)."""
    k, signs = p1 + p2, np.array(np.meshgrid(*[[0, 1]] * (p1 + p2))).reshape(p1 + p2, -1).T
    if space == "absolute":
        return [(2.0 * signs - 1, np.ones(len(signs)))]
    if space == "nonnegative":
        return [(np.vstack([np.ones(k), -np.eye(k)]), np.append(1.0, np.zeros(k)))]
    triangle = np.array([[1.0, 1.0], [-1.0, 1.0], [0.0, -1.0]])
    psi = np.hstack([np.zeros((3, p1)), triangle[:, :p2]])
    arma = np.hstack([triangle[:, :p1], triangle[:, :p2]])
    return [(np.vstack([psi, rows]), np.ones(3 + len(rows))) for rows in (arma, signs)]


def least_sum_of_squares(y, order, space="stable", before=0.0, starts=10, seed=0):
    """The lowest value that SLSQP finds from random starts in each part of the space."""
    rng, (p1, p2), level = np.random.default_rng(seed), order, y.mean()
    scale = y.var() * len(y)

    def theta(z):
        return np.append(z[0] * y.std() + level * (1 - z[1:].sum()), z[1:])

    best = (np.inf, None)
    for rows, bound in polytopes(p1, p2, space):
        bound = bound * (1 - 1e-7)

        def slack(z, rows=rows, bound=bound):
            least_c = [theta(z)[0] + math.log(2) - 1e-7] if space == "nonnegative" else []
            return np.append(bound - rows @ z[1:], least_c)

        points = rng.uniform(-1, 1, (20000, p1 + p2)) * rng.choice([0.6, 1, 2], (20000, 1))
        for point in points[(points @ rows.T <= bound).all(axis=1)][:starts]:
            found = optimize.minimize(
                lambda z: sum_of_squares(theta(z), y, p1, before) / scale,
                np.append(-math.log(2) / y.std(), point),
                method="SLSQP",
                constraints={"type": "ineq", "fun": slack},
                options={"ftol": 1e-10, "maxiter": 150},
            )
            if slack(found.x).min() > -1e-8 and found.fun * scale < best[0]:
                best = (found.fun * scale, theta(found.x))
    return best


def single_series(data_dir):
    """The thirteen real series, by name, with their periods."""
    rows = pd.read_csv(data_dir / "peer_scores.csv").drop_duplicates("file")
    return {
        row.file.split("/")[1].removesuffix(".csv"): (
            pd.read_csv(data_dir / row.file)[row.column].to_numpy(float),
            None if np.isnan(row.period) else row.period,
        )
        for row in rows.itertuples()
    }


def data_folder():
    """The folder of real series that may not be shipped; see docs/development.md."""
    default = Path(__file__).parents[2] / "shared" / "data"
    return Path(os.environ.get("RRC_TEST_DATA", default)).resolve()


def nb_log_pmf(y, mu, variance):
    size = mu**2 / (variance - mu)
    return stats.nbinom.logpmf(y, size, size / (size + mu))


def slopes(function, x, step=1e-6):
    """Central differences: a column for each element of x."""
    x = np.asarray(x, float)
    return np.stack(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))], axis=-1
    )

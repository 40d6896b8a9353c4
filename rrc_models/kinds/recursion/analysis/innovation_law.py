"""The nonparametric maximum likelihood estimate of zeta's law, which section 8 leaves open.

EM treats the two roundings as hidden. Given them a count reveals zeta, unless k is 0. The M-step
maximises the expected likelihood among the laws with mean 1.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.forecasting.native_law import lattices, zeta_variance
from rrc_models.kernels.variance import LEAST_TAU, SIGMA2, TAU
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import read_fit, require_point_estimates
from rrc_models.results.building import build, time_variables
from rrc_models.results.parallel import progress_bar
from rrc_models.results.status import Flag, Flags, is_fallback
from rrc_models.results.variables import by_series
from rrc_models.spec.variance_kernels import is_classical
from rrc_models.support import Floats, InputError, warn
from rrc_models.support.matrices import matrix_power

from ..model import as_recursive

MOST_IMPOSSIBLE = 0.05
_LARGEST_ZETA = 1000
_ROUNDS = 20


class _Terms:
    """Each count's probability as `plain + sum(chance * pmf[zeta])` over the four roundings."""

    def __init__(self, mvs: Any, y: Floats, mu: Floats, tau: float) -> None:
        r, k, chance = lattices(mvs, mu, tau)
        zeta = (y[:, None] - r) / np.maximum(k, 1) + 1
        reveals = (k > 0) & (zeta >= 0) & (zeta % 1 == 0) & (zeta <= _LARGEST_ZETA) & (chance > 0)
        self.plain = np.where((k == 0) & (r == y[:, None]), chance, 0.0).sum(axis=1)
        self.chance = np.where(reveals, chance, 0.0)
        self.zeta = np.where(reveals, zeta, 0).astype(int)

    def probability(self, pmf: Floats) -> Floats:
        known = np.append(pmf, 0.0)[np.minimum(self.zeta, len(pmf))]
        return np.asarray(self.plain + (self.chance * known).sum(axis=1))


def _with_mean_one(counts: Floats) -> Floats:
    """Maximise sum(counts * log pmf): pmf is counts / (1 + multiplier (zeta - 1)), scaled."""
    from scipy.optimize import brentq

    share, gap = counts / counts.sum(), np.arange(len(counts)) - 1.0

    def law(multiplier: float) -> Floats:
        return np.asarray(share / (1 + multiplier * gap))

    low, high = -(1 - 1e-12) / gap[-1], 1 - 1e-12
    if law(low) @ gap > 0 > law(high) @ gap:
        pmf = law(brentq(lambda x: law(x) @ gap, low, high, xtol=1e-15))
    else:
        pmf = law(low if law(low) @ gap <= 0 else high)
    excess = pmf @ gap  # What the data leave over goes to an end of the support.
    pmf[0 if excess > 0 else -1] += abs(excess) / (1 if excess > 0 else gap[-1])
    return np.asarray(pmf / pmf.sum())


def _em(terms: _Terms, pmf: Floats, trace: list[float]) -> Floats:
    """Iterate from `pmf`, appending each log-likelihood to the trace."""
    for step in range(2000):
        p = terms.probability(pmf)
        trace.append(float(np.log(p).sum()))
        known = np.minimum(terms.zeta, len(pmf))
        posterior = terms.chance * np.append(pmf, 0.0)[known] / p[:, None]
        counts = np.bincount(known.ravel(), posterior.ravel(), len(pmf) + 1)[:-1]
        if (
            (step and trace[-1] - trace[-2] < 1e-9 * (1 + len(p)))
            or not counts.sum()
            or step == 1999
        ):
            break
        pmf = _with_mean_one(counts.astype(float))
    return pmf


class _Series:
    """The literal likelihood of one series, over the counts that its first fit makes possible."""

    def __init__(self, fitted: Fitted) -> None:
        self.model = as_recursive(fitted.model)
        self.sample, self.theta = self.model.sample(fitted), fitted.theta[0].copy()
        self.times = np.flatnonzero(self.sample.used[0])
        possible = self.terms(self.theta).probability(np.ones(_LARGEST_ZETA + 1)) > 0
        self.count, self.times = len(self.times), self.times[possible]
        self.trace: list[float] = []

    def terms(self, theta: Floats) -> _Terms:
        y, mu = self.sample.batch.target[0], self.model.mean.run_own(self.sample, theta[None])[0, 0]
        return _Terms(self.model.mvs, y[self.times], mu[self.times], float(theta[TAU]))

    def log_terms(self, theta: Floats, pmf: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.terms(theta).probability(pmf))

    def estimate(self, joint: bool) -> Floats:
        terms = self.terms(self.theta)
        geometric = 0.5 ** np.minimum(np.arange(max(terms.zeta.max(initial=0), 2) + 1), 20)
        pmf = _em(terms, _with_mean_one(geometric), self.trace)
        free = np.flatnonzero(self.model.free[:-1])
        for _ in range(_ROUNDS if joint and len(free) else 0):
            before = self.trace[-1]
            self._maximise(free, pmf)
            pmf = _em(self.terms(self.theta), pmf, self.trace)
            if self.trace[-1] - before < 1e-3:
                break
        return pmf

    def _maximise(self, free: Any, pmf: Floats) -> None:
        """Raise the likelihood over the other parameters. Its corners rule out slopes."""
        from scipy.optimize import minimize

        def loss(values: Floats) -> float:
            theta = self.theta.copy()
            theta[free] = values
            if not (LEAST_TAU <= theta[TAU] <= 1 and self.model.region.contains(theta[None])[0]):
                return 1e300
            return min(1e300, -float(self.log_terms(theta, pmf).sum()))

        start, step = self.theta[free], 1 / np.sqrt(len(self.times) + 25)
        scales = np.ones(len(self.theta))
        columns = self.sample.batch.design[0][:, self.times]
        largest = np.abs(columns).max(axis=1, initial=0)
        scales[self.model.mean.lagged.stop : -2] = 1 / np.maximum(largest, 1e-300)
        simplex = np.vstack([start, start - np.diag(step * scales[free])])
        options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-4}
        self.theta[free] = minimize(loss, start, method="Nelder-Mead", options=options).x

    def covariance(self, pmf: Floats) -> Floats:
        """Return the inverse of the scores' outer products, with zeta's law as a nuisance."""
        size, terms = len(self.theta), self.terms(self.theta)
        p, support = terms.probability(pmf), np.flatnonzero(pmf > 1e-6)
        rows = []
        for step in 1e-7 * np.eye(size)[:-1]:
            rows.append((p - self.terms(self.theta - step).probability(pmf)) / (1e-7 * p))
        directions = np.linalg.svd(np.stack([np.ones(len(support)), support]))[2][2:]
        by_value = np.stack([(terms.chance * (terms.zeta == z)).sum(axis=1) / p for z in support])
        scores = np.vstack([rows, directions @ by_value])
        free = np.append(self.model.free[:-1], np.ones(len(directions), dtype=bool))
        free[size - 2] &= np.abs(scores[size - 2]).max(initial=0) > 1e-5
        inverse, singular = matrix_power((scores @ scores.T)[None], free[None])
        change = np.zeros((size, len(scores)))
        change[:-1, : size - 1] = np.eye(size - 1)
        change[-1, size - 1 :] = directions @ (support - 1.0) ** 2
        covariance = change @ inverse[0] @ change.T
        lost = singular[0, : size - 1] | (self.model.free[:-1] & ~free[: size - 1])
        unknown = np.append(lost, False)
        return np.where(unknown[:, None] | unknown, np.nan, covariance)


def _refitted(
    fitted: Fitted, problems: list[_Series], pmf: Floats, fit: xr.Dataset
) -> dict[str, Any]:
    """Return the variables of a fit that the joint estimates change."""
    theta = np.stack([problem.theta for problem in problems])
    theta[:, SIGMA2] = zeta_variance(pmf)
    covariance = np.stack([x.covariance(row) for x, row in zip(problems, pmf, strict=True)])
    model = problems[0].model
    sample, status = model.sample(fitted), by_series(fit, "status")
    moments = map(sample.blank_before_start, model.moments(sample, theta))
    errors = np.sqrt(np.einsum("sii->si", covariance))
    flags = Flags(len(theta))
    flags.add(Flag.EDGE, model.region.on_edge(theta))
    flags.add(Flag.TAU_UNIDENTIFIED, np.isnan(errors[:, TAU]))
    at_edge = (theta[:, TAU] > 1 - 1e-3) | (theta[:, TAU] < 1e-3)
    flags.add(Flag.TAU_EDGE, (errors[:, TAU] > 0) & at_edge)
    flags.add(Flag.UNIDENTIFIED, np.isnan(errors[:, :-2]).any(axis=1))
    return {
        "estimate": theta,
        "std_error": errors,
        "covariance": covariance,
        "ergodic": model.is_ergodic(theta),
        "status": np.where(is_fallback(status), status, flags.messages()),
        **time_variables(fitted.values, *moments),
    }


def fit_innovation(fit: xr.Dataset, *, joint: bool = False, progress: bool = True) -> xr.Dataset:
    """Estimate the law of zeta, with mean 1, by maximum likelihood under the literal process.

    It suits sparse counts. Where the mean is below 1, the process is intermittent demand with a
    free law of order sizes. With large means most counts are impossible under any law of zeta.

    Parameters
    ----------
    fit
        A fit of one of the paper's variance structures, of one series or many.
    joint
        Also maximise over the mean's parameters and tau. The estimates, their covariance and the
        time variables then change; the criteria stay those of the first fit.
    progress
        Whether long work shows a progress bar.

    Returns
    -------
    xarray.Dataset
        The fit with `innovation_pmf` (zeta), `native_log_likelihood`, its value at each step of EM
        as `em_log_likelihood` (iteration), and `impossible_share`. `predict`, `forecast` and
        `score` then take `law="native"`.

    Raises
    ------
    InputError
        If more than 5% of the counts are impossible. Fewer are left out, with a warning.
    """
    fitted = read_fit(fit)
    require_point_estimates(fitted, "fit_innovation")
    if is_classical(as_recursive(fitted.model).mvs):
        raise InputError(
            "Only the paper's variance structures have an innovation zeta to estimate."
        )
    if joint and not as_recursive(fitted.model).free[SIGMA2]:
        raise InputError(
            "joint=True makes sigma2 the variance of zeta's law, so it cannot be fixed."
        )
    problems = [_Series(fitted.take(slice(s, s + 1))) for s in range(len(fitted.values))]
    counts, possible = np.array([[x.count, len(x.times)] for x in problems]).T
    lost, total = counts.sum() - possible.sum(), max(counts.sum(), 1)
    if lost:
        found = f"{lost} of {total} counts ({lost / total:.1%}) are impossible"
        found += " under any law of zeta"
        if lost / total > MOST_IMPOSSIBLE:
            raise InputError(
                f"{found}: the literal process's steps are too coarse for counts this large. "
                "Use the matched law."
            )
        warn(f"{found}. They are left out.")
    fallen = is_fallback(by_series(fit, "status"))
    pairs = progress_bar(
        zip(problems, fallen, strict=True), len(fallen), "fit_innovation", progress
    )
    laws = [problem.estimate(joint and not skipped) for problem, skipped in pairs]
    width, steps = max(map(len, laws)), max(len(x.trace) for x in problems)
    pmf = np.stack([np.pad(law, (0, width - len(law))) for law in laws])
    trace = np.stack([np.pad(x.trace, (0, steps - len(x.trace)), mode="edge") for x in problems])
    arrays = {
        "innovation_pmf": pmf,
        "em_log_likelihood": trace,
        "native_log_likelihood": trace[:, -1],
        "impossible_share": 1 - possible / np.maximum(counts, 1) - (counts == 0),
    }
    indexes = {"zeta": pd.RangeIndex(width)}
    if joint:
        arrays |= _refitted(fitted, problems, pmf, fit)
        indexes |= dict.fromkeys(("parameter", "parameter_2"), pd.Index(fitted.model.spec.labels))
    found_ = build(arrays, fitted.labels, indexes)
    return fit.drop_dims(["zeta", "iteration"], errors="ignore").assign(found_.data_vars)

"""Parameters that all series of a panel have in common.

The shared parameters take Newton steps, and at each the other parameters are fitted again series by
series. The covariance is a sandwich whose scores are summed over the series at each time, so it
holds however the series depend on each other at that time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rrc_models.kernels.variance import LEAST_TAU
from rrc_models.kinds.recursion.kernels.constraints import MARGIN
from rrc_models.kinds.recursion.methods.table import method_of
from rrc_models.kinds.recursion.model import RecursiveModel
from rrc_models.kinds.recursion.parameter_space import EDGE
from rrc_models.models.inputs import Inputs
from rrc_models.results.status import OK, Flag, is_fallback
from rrc_models.support import Arrays, Floats, InputError, Ints, Mask
from rrc_models.support.matrices import matrix_power

from .model import DECAY, MOST_DECAY
from .score_function import PanelScores, panel_scores

_MOST_STEPS = 60
_TOLERANCE = 1e-3  # standard errors

Refit = Callable[[dict[str, float], Floats | None], tuple[Arrays, Inputs]]
"""Fits all series with some parameters held, from inner parameters or afresh."""


@dataclass(frozen=True)
class _Point:
    x: Floats
    arrays: Arrays
    scores: PanelScores
    own: Mask  # (series, parameter): those that vary within a series

    def is_worse_than(self, other: "_Point", by: float = 0.0) -> bool:
        return self.scores.loss_at(other.scores) < self.scores.loss_at(self.scores) - by


def _secant(information: Floats, move: Floats, fall: Floats) -> Floats:
    """BFGS's update by the last move, since a wrong model's information is not its curvature."""
    expected = information @ move
    if not 0.2 * (move @ expected) < move @ fall < 5 * (move @ expected):
        return information
    seen = np.outer(fall, fall) / (move @ fall)
    return information + seen - np.outer(expected, expected) / (move @ expected)


class _Problem:
    def __init__(
        self, model: RecursiveModel, values: Floats, names: list[str], refit: Refit
    ) -> None:
        self.model, self.values, self.names, self.refit = model, values, names, refit
        self.at: Ints = np.array([model.labels.index(name) for name in names])
        lagged = np.isin(self.at, np.arange(model.mean.size)[model.mean.lagged])
        ranges = {"tau": (LEAST_TAU, 1.0), "sigma2": (1e-12, np.inf), DECAY: (0.0, MOST_DECAY)}
        self.low, self.high = np.array([ranges.get(x, (-np.inf, np.inf)) for x in names]).T
        self.low[lagged & (model.region.name == "nonnegative")] = 0.0
        held = np.nansum(model.held[model.mean.lagged])
        whole = lagged.sum() == model.free[model.mean.lagged].sum()
        self.sum, self.room = lagged * 1.0 * whole, 1 - held * whole - 100 * MARGIN

    def evaluate(self, x: Floats, start: Arrays | None) -> _Point:
        theta = None if start is None else self.model.inner(start["estimate"])
        arrays, inputs = self.refit(dict(zip(self.names, x.tolist(), strict=True)), theta)
        live = ~is_fallback(arrays["status"])
        scores = panel_scores(self.model, self.values, inputs, arrays["estimate"], live)
        own = (arrays["std_error"] > 0) & live[:, None]
        own[:, self.at] = False
        return _Point(x, arrays, scores, own)

    def profile(self, point: _Point) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the shared parameters' information and their scores by time, net of the others;
        and for each series the inverse of its own information, and how they move its own."""
        information, scores = point.scores.information, point.scores.terms
        inverse = matrix_power(information, point.own)[0]
        moves = inverse @ information[:, :, self.at]
        net = (information[:, self.at][:, :, self.at] - information[:, self.at] @ moves).sum(axis=0)
        return net, (scores[:, self.at] - moves.swapaxes(1, 2) @ scores).sum(axis=0), inverse, moves

    def step(self, point: _Point, before: _Point) -> tuple[Floats, float]:
        """Return Newton's step within the bounds, and its length in standard errors."""
        from scipy import optimize

        information, scores, _, _ = self.profile(point)
        fall = (self.profile(before)[1] - scores).sum(axis=1)
        information = _secant(information, point.x - before.x, fall)
        unit = np.sqrt(np.maximum(np.diag(information), 1e-300))
        matrix = information / np.outer(unit, unit) + 1e-9 * np.eye(len(unit))
        slope = scores.sum(axis=1) / unit
        z = np.linalg.solve(matrix, slope)
        target = point.x + z / unit
        if (target < self.low).any() or (target > self.high).any() or self.sum @ target > self.room:
            size = np.abs(z).max()
            room = (self.room - self.sum @ point.x) / size
            z = (
                size
                * optimize.minimize(
                    lambda z: (0.5 * z @ matrix @ z - z @ slope / size, matrix @ z - slope / size),
                    np.zeros(len(z)),
                    jac=True,
                    method="SLSQP",
                    bounds=optimize.Bounds(
                        *((x - point.x) * unit / size for x in (self.low, self.high))
                    ),
                    constraints=[optimize.LinearConstraint(self.sum / unit, ub=room)]
                    * bool(self.sum.any()),
                    options={"ftol": 1e-14},
                ).x
            )
        move = (point.x + z / unit).clip(self.low, self.high) - point.x
        noise = np.sum(np.linalg.solve(matrix, scores / unit[:, None]) * scores / unit[:, None])
        return move, float(np.sqrt(len(z) * max(z @ matrix @ z, 0) / (noise + 1e-300)))

    def try_at(self, x: Floats, start: Arrays) -> _Point | None:
        try:
            return self.evaluate(x, start)
        except InputError:  # These values leave no parameters in the space.
            return None


def _descend(problem: _Problem, point: _Point) -> tuple[_Point, bool]:
    before = point
    for _ in range(_MOST_STEPS):
        move, length = problem.step(point, before)
        if length < _TOLERANCE:
            return point, True
        for share in 0.4 ** np.arange(6):
            trial = problem.try_at(point.x + share * move, point.arrays)
            if trial is not None and point.is_worse_than(trial):
                before, point = point, trial
                break
        else:  # No step gains: a corner of the likelihood, or an edge of the space.
            return point, length < 1
    return point, False


def _with_errors(problem: _Problem, point: _Point, converged: bool) -> Arrays:
    arrays, at = dict(point.arrays), problem.at
    information, scores, inverse, moves = problem.profile(point)
    bread, lost = (x[0] for x in matrix_power(information[None], np.ones((1, len(at)), bool)))
    shared = bread @ scores
    influence = inverse @ point.scores.terms - moves @ shared
    influence[:, at] = shared
    covariance = influence @ influence.swapaxes(1, 2)
    if problem.model.covariance == "model" and method_of(problem.model).full_likelihood:
        reach = np.eye(len(problem.model.labels))[:, at] - moves
        covariance = inverse + reach @ bread @ reach.swapaxes(1, 2)
    kept = ~(point.own | np.isin(np.arange(point.own.shape[1]), at)) | ~point.scores.scored
    unknown, live = np.isnan(arrays["std_error"]), ~is_fallback(arrays["status"])
    unknown[:, at] = lost | ~live[:, None]
    covariance = np.where(kept[:, :, None] & kept[:, None], arrays["covariance"], covariance)
    arrays["covariance"] = np.where(unknown[:, :, None] | unknown[:, None], np.nan, covariance)
    arrays["std_error"] = np.sqrt(np.einsum("sii->si", arrays["covariance"]).clip(0))
    arrays["converged"] = arrays["converged"] & converged
    at_bound = (point.x <= problem.low + EDGE) | (point.x >= problem.high - EDGE)
    edge = at_bound.any() or problem.sum @ point.x > problem.room - EDGE
    for flag, raised in {
        Flag.UNCONVERGED: not converged,
        Flag.EDGE: edge,
        Flag.UNIDENTIFIED: lost.any(),
    }.items():
        for s in np.flatnonzero(live & raised):
            if flag.value not in (status := arrays["status"][s]):
                arrays["status"][s] = flag.value if status == OK else f"{status}; {flag.value}"
    # Each series pays its share of the penalty, so that the criteria add up over the panel.
    share, log_n = len(at) / max(live.sum(), 1), np.log(max(arrays["nobs"].sum(), 1))
    for name, penalty in {"aic": 2, "bic": log_n, "gaussian_aic": 2, "gaussian_bic": log_n}.items():
        arrays[name] = arrays[name] + share * penalty * live
    return arrays


def fit_shared(
    model: RecursiveModel, values: Floats, names: list[str], refit: Refit
) -> tuple[Arrays, dict[str, float]]:
    """Return the variables of a fit, and the shared values. They start at the series' medians."""
    problem = _Problem(model, values, names, refit)
    apart = refit({DECAY: 2.0} if DECAY in names else {}, None)[0]
    live = ~is_fallback(apart["status"])
    if not live.any():
        return apart, {DECAY: 2.0}
    x = np.median(apart["estimate"][live][:, problem.at], axis=0).clip(problem.low, problem.high)
    lagged = np.isin(problem.at, np.arange(model.mean.size)[model.mean.lagged])
    for share in (1.0, 0.9, 0.5):
        if (point := problem.try_at(np.where(lagged, share * x, x), apart)) is not None:
            break
    point, converged = _descend(problem, point or problem.evaluate(np.where(lagged, 0.0, x), apart))
    fresh = problem.evaluate(point.x, None)  # A series may have a better optimum than the nearest.
    if point.is_worse_than(fresh, by=1e-3):
        point, converged = _descend(problem, fresh)
    return _with_errors(problem, point, converged), dict(zip(names, point.x.tolist(), strict=True))

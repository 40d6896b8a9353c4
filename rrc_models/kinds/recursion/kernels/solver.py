"""Gauss-Newton descent inside the parameter space, from several starts.

Gauss-Newton alone crawls when residuals are large and the model is nearly redundant, as at order
(2, 2). So the last few steps correct its matrix by BFGS updates, which keep it positive.
"""

import numpy as np

from rrc_models.kernels.jit import entry, inner, leaf
from rrc_models.kernels.variance import LEVELS, SIGMA2
from rrc_models.support import Floats

from .constraints import LOWER, SLACK, UPPER, Space, cut, pull_inside
from .losses import LIKELIHOOD, ROWS, Loss, Work, derivatives, evaluate, score_products
from .quadratic_step import best_step, inner_product, step_scratch
from .recursion import CENTRE, Batch, MeanKernel, allocate, copy, load

VALUE, CONVERGED, PASSES = range(3)
MEMORY, MOST_STEPS, MOST_TRIALS = 3, 400, 4  # BFGS pairs; steps; lengths tried for a step
LEAST_DAMPING, UNDAMPED, FIRST_DAMPING = 1e-12, 1e-6, 1e-5
_POWELL = 0.1  # the least share of the expected curvature that an update may leave
_WILD = 1e6  # times the expected curvature: a pair beyond it is rounding, not evidence
_ARMIJO = 1e-4  # the least share of its predicted gain that a step must make
_FAST = 0.02  # A step that gains this share of the loss is far off, and BFGS forgets the past.
_MOST_SLOW = 6  # steps in a row without a gain
_SIGMA2_STEP, _LEAST_LOG_SIGMA2 = 3.0, -80.0  # Unbounded, log sigma2 jumps to minus infinity.
# A later start is given up if it gains, or differs from the best, by these shares of a term's loss.
_HOPELESS, _SAME_BASIN, _TIE = 1e-3, 1e-2, 1e-11


@leaf
def _correct(matrix: Floats, step: Floats, change: Floats, image: Floats) -> None:
    """Apply one BFGS update, damped as Powell proposed."""
    n = len(step)
    for i in range(n):
        image[i] = inner_product(matrix[i], step)
    expected, seen = inner_product(step, image), inner_product(step, change)
    if not 0 < expected < np.inf or not abs(seen) < _WILD * expected:
        return
    mix = 1.0 if seen > _POWELL * expected else (1.0 - _POWELL) * expected / (expected - seen)
    seen = mix * seen + (1.0 - mix) * expected
    for i in range(n):
        for j in range(n):
            a = mix * change[i] + (1.0 - mix) * image[i]
            b = mix * change[j] + (1.0 - mix) * image[j]
            matrix[i, j] += a * b / seen - image[i] * image[j] / expected


@leaf
def _same_basin(matrix: Floats, x: Floats, best: Floats, gap: float, scratch: Floats) -> bool:
    """Whether the model's least point x is so near `best` that the descent would end there."""
    for i in range(len(x)):
        scratch[i] = x[i] - best[i]
    distance = 0.0
    for i in range(len(x)):
        distance += scratch[i] * inner_product(matrix[i], scratch)
    return distance < gap


@inner
def _descend(
    mean: MeanKernel,
    loss: Loss,
    scorer: int | None,
    space: Space,
    centre: float,
    work: Work,
    n: int,
    x: Floats,
    best: Floats,
    best_value: float,
) -> tuple[float, bool, int]:
    """Move x to a local minimum; return its value, whether it is one, and the passes made."""
    size = len(x)
    vectors, matrices = np.empty((5 + 2 * MEMORY, size)), np.empty((2, size, size))
    gradient, previous, target = vectors[0], vectors[1], vectors[2]
    trial, spare, history = vectors[3], vectors[4], vectors[5:]
    plain, matrix, scratch = matrices[0], matrices[1], step_scratch(size)
    pull_inside(space, centre, x, spare)
    value, passes = evaluate(mean, loss, scorer, x, centre, work, n), 1
    if value == np.inf:
        return value, False, passes
    damping, pairs, moved, slow = LEAST_DAMPING, 0, True, 0
    for iteration in range(MOST_STEPS):
        if moved:
            derivatives(mean, x, centre, work, n, gradient, plain)
            for i in range(size):
                history[MEMORY + (pairs - 1) % MEMORY, i] = gradient[i] - previous[i]
            copy(gradient, previous)
        for i in range(size):
            copy(plain[i], matrix[i])
        for age in range(max(pairs - MEMORY, 0), pairs):
            _correct(matrix, history[age % MEMORY], history[MEMORY + age % MEMORY], spare)
        if loss.kind == LIKELIHOOD:
            space.box[LOWER, SIGMA2] = max(x[SIGMA2] - _SIGMA2_STEP, _LEAST_LOG_SIGMA2)
            space.box[UPPER, SIGMA2] = x[SIGMA2] + _SIGMA2_STEP
        pieces = 0
        for piece in range(space.first, space.last + 1):
            if not cut(space, piece, centre, x, spare, SLACK, False) > 0:
                pieces |= 1 << piece
        gain = best_step(space, centre, x, gradient, matrix, damping, pieces, target, scratch)
        if loss.kind == LIKELIHOOD:
            space.box[LOWER, SIGMA2], space.box[UPPER, SIGMA2] = -np.inf, np.inf
        small = loss.tolerance * abs(value) + loss.negligible
        if abs(gain) <= small and damping < UNDAMPED:
            return value, True, passes
        hopeless = gain < _HOPELESS * (value / n + value - best_value) and damping < UNDAMPED
        if value > best_value and hopeless and iteration > MEMORY:
            return np.inf, False, passes
        if value > best_value and _same_basin(plain, target, best, _SAME_BASIN * value / n, spare):
            return np.inf, False, passes
        length, reached, moved = 1.0, value, False
        for _ in range(MOST_TRIALS if gain > 0 else 0):
            for i in range(size):
                trial[i] = x[i] + length * (target[i] - x[i])
            pull_inside(space, centre, trial, spare)
            reached, passes = evaluate(mean, loss, scorer, trial, centre, work, n), passes + 1
            moved = reached < value - _ARMIJO * length * gain
            if moved:
                break
            slope = 2.0 * gain * length
            length *= min(max(0.5 * slope / (reached - value + slope), 0.1), 0.5)
        slow = slow + 1 if not moved or value - reached <= 10 * small else 0
        if moved:
            pairs = pairs if value - reached < _FAST * value else -1
            for i in range(size):
                history[pairs % MEMORY, i] = trial[i] - x[i]
            copy(trial, x)
            value, pairs = reached, pairs + 1
        else:
            pairs = 0
        if slow >= _MOST_SLOW:  # No damping finds a descent: a corner of the loss, or rounding.
            return value, gain == gain, passes
        if moved and length == 1.0:
            damping = max(damping / 30.0, LEAST_DAMPING)
        elif length < 0.2 or not moved:
            damping = max(damping * (10.0 if moved else 100.0), FIRST_DAMPING)
    return value, False, passes


def workspace(mean: MeanKernel, batch: Batch) -> Work:
    """Return the arrays that `minimise` and `gradients` write to."""
    rows, jacobian = allocate(mean, batch)
    terms = np.empty((ROWS, rows.shape[1]))
    return Work(rows, jacobian, terms, np.empty((LEVELS, 2)), np.empty((4, 3)))


@entry
def minimise(
    mean: MeanKernel,
    loss: Loss,
    scorer: int | None,
    space: Space,
    batch: Batch,
    work: Work,
    starts: Floats,
    best: Floats,
    report: Floats,
) -> None:
    """Descend from each of starts[s] that is not NaN, and keep the lowest end in best[s].

    A start is overwritten by its end, or by NaN if it led to nothing new. report[s] gets the
    VALUE, whether it CONVERGED, and the number of PASSES over the data.
    """
    for s in range(len(best)):
        n, centre = load(mean, batch, s, work.rows), batch.levels[s, CENTRE]
        report[s, VALUE], report[s, CONVERGED], report[s, PASSES] = np.inf, 0.0, 0.0
        for i in range(starts.shape[1]):
            x, lowest = starts[s, i], report[s, VALUE]
            if x[0] != x[0]:
                continue
            value, converged, passes = _descend(
                mean, loss, scorer, space, centre, work, n, x, best[s], lowest
            )
            report[s, PASSES] += passes
            if value < lowest - _TIE * abs(value):
                report[s, VALUE], report[s, CONVERGED] = value, converged
                copy(x, best[s])
            elif value == np.inf:
                x[0] = np.nan


@entry
def gradients(
    mean: MeanKernel,
    loss: Loss,
    scorer: int,
    batch: Batch,
    work: Work,
    points: Floats,
    out: Floats,
    curvature: Floats,
    outer: Floats,
) -> None:
    """Fill out[s, i] with the likelihood's gradient at points[s, i].

    At the first point, curvature[s] gets the matrix that the descent uses, and outer[s] the sum of
    the outer products of the terms' gradients.
    """
    for s in range(len(points)):
        n, centre = load(mean, batch, s, work.rows), batch.levels[s, CENTRE]
        for i in range(points.shape[1] - 1, -1, -1):
            value = evaluate(mean, loss, scorer, points[s, i], centre, work, n)
            derivatives(mean, points[s, i], centre, work, n, out[s, i], curvature[s])
            if value == np.inf:
                out[s, i, 0] = np.nan
        if points.shape[1]:
            score_products(work, mean.pad, n, outer[s])

"""The step of the solver: the least of a quadratic model over one piece of the parameter space.

This is Goldfarb and Idnani's dual method. It starts at the free minimum and adds the planes that
`space.cut` names, so a step slides along an edge and leaves it when that pays.
"""

import math

import numpy as np

from rrc_models.kernels.jit import inner, leaf
from rrc_models.support import Floats

from .constraints import FREE, LOWER, SLACK, UPPER, Space, cut
from .recursion import copy

PLANES, GRAM, ROWS, FACTOR, VECTORS, SCRATCH = range(6)  # the matrices of `step_scratch`
_LEAST_PIVOT, _TINY = 1e-14, 1e-290  # relatively, and absolutely
_PARALLEL, _ON_BOUND = 1e-18, 1e-11  # What is left of a normal, or of an excess, is then rounding.


@leaf
def cholesky(matrix: Floats, n: int) -> None:
    """Factor the lower triangle in place. A direction without curvature gets a tiny pivot."""
    for i in range(n):
        least = _LEAST_PIVOT * abs(matrix[i, i]) + _TINY
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(total, least)) if i == j else total / matrix[j, j]


@leaf
def forward(factor: Floats, x: Floats, n: int) -> None:
    for i in range(n):
        for k in range(i):
            x[i] -= factor[i, k] * x[k]
        x[i] /= factor[i, i]


@leaf
def backward(factor: Floats, x: Floats, n: int) -> None:
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            x[i] -= factor[k, i] * x[k]
        x[i] /= factor[i, i]


@leaf
def inner_product(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@leaf
def _add_plane(
    z: Floats, planes: Floats, active: int, excess: float, gram: Floats, rows: Floats
) -> int:
    """Move z onto planes[active], dropping planes that stop binding; return the number active."""
    multipliers, shares, direction = rows[0], rows[1], rows[2, : len(z)]
    multipliers[active] = 0.0
    while True:
        for i in range(active):
            shares[i] = inner_product(planes[i], planes[active])
            for j in range(i + 1):
                gram[i, j] = inner_product(planes[i], planes[j])
        cholesky(gram, active)
        forward(gram, shares, active)
        backward(gram, shares, active)
        copy(planes[active], direction)
        length, dropped = np.inf, -1
        for i in range(active):
            for k in range(len(z)):
                direction[k] -= shares[i] * planes[i, k]
            if shares[i] > 0 and multipliers[i] / shares[i] < length:
                length, dropped = multipliers[i] / shares[i], i
        reach = inner_product(direction, direction)
        if active < len(z) and reach > _PARALLEL and excess / reach <= length:
            length, dropped = excess / reach, -1
        if not length < np.inf:
            return -1
        for k in range(len(z)):
            z[k] -= length * direction[k]
        for i in range(active):
            multipliers[i] -= length * shares[i]
        multipliers[active] += length
        if dropped < 0:
            return active + 1
        excess -= length * reach
        for i in range(dropped, active):
            multipliers[i] = multipliers[i + 1]
            copy(planes[i + 1], planes[i])
        active -= 1


@leaf
def _project(
    space: Space,
    piece: int,
    centre: float,
    x: Floats,
    factor: Floats,
    z: Floats,
    target: Floats,
    scratch: Floats,
) -> int:
    """Move z, a step scaled by the factor, into the piece; return the number of planes met."""
    n, box, active = len(x), space.box, 0
    planes, gram, rows = scratch[PLANES], scratch[GRAM], scratch[ROWS]
    for attempt in range(20 + 4 * n):
        copy(z, target)
        backward(factor, target, n)
        for i in range(n):
            target[i] += x[i]
        normal = planes[active, :n]
        excess = 0.0
        for i in range(n):
            beyond = max(box[LOWER, i] - target[i], target[i] - box[UPPER, i]) * box[FREE, i]
            normal[i] = 0.0
            if excess == 0 and beyond > _ON_BOUND:
                excess, normal[i] = beyond, 1.0 if target[i] > box[UPPER, i] else -1.0
        if excess == 0:
            excess = cut(space, piece, centre, target, normal, SLACK / 4, True)
        if not excess > 0:
            return attempt
        for i in range(n):
            normal[i] *= box[FREE, i]
        forward(factor, normal, n)
        size = math.sqrt(inner_product(normal, normal))
        if not size > 0:
            break
        for i in range(n):
            normal[i] /= size
        active = _add_plane(z, planes[:, :n], active, excess / size, gram, rows)
        if active < 0:
            break
    return 1


@inner
def best_step(
    space: Space,
    centre: float,
    x: Floats,
    gradient: Floats,
    matrix: Floats,
    damping: float,
    pieces: int,
    target: Floats,
    scratch: Floats,
) -> float:
    """Fill `target` with the model's least point in the pieces whose bits are set.

    Return the decrease that the model predicts. `scratch` comes from `step_scratch`.
    """
    n, free, vectors = len(x), space.box[FREE], scratch[VECTORS]
    factor, start, z, trial = scratch[FACTOR], vectors[0, :n], vectors[1, :n], vectors[2, :n]
    for i in range(n):
        for j in range(i):
            factor[i, j] = matrix[i, j] * free[i] * free[j]
        moves = free[i] > 0 and matrix[i, i] > 0
        factor[i, i] = matrix[i, i] * (1.0 + damping) if moves else 1.0
        start[i] = -gradient[i] if moves else 0.0
    cholesky(factor, n)
    forward(factor, start, n)
    best = -np.inf
    copy(x, target)
    for piece in range(space.first, space.last + 1):
        if pieces >> piece & 1:
            copy(start, z)
            planes = _project(space, piece, centre, x, factor, z, trial, scratch)
            decrease = inner_product(start, z) - 0.5 * inner_product(z, z)
            if decrease > best:
                best = decrease
                copy(trial, target)
            if planes == 0:
                break
    return best


@inner
def step_scratch(n: int) -> Floats:
    return np.empty((SCRATCH, n + 3, n + 3))

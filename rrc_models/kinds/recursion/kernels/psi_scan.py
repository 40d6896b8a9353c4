"""Starts for the solver, from a scan over psi.

Where the link is linear and psi is given, the mean is linear in every other parameter. So one pass
gives the least sum of squares at each psi of a grid, with the grid in the lanes of vector loops.
The local minima of that profile are the starts.
"""

import numpy as np

from rrc_models.kernels.jit import entry, hot, inline, leaf
from rrc_models.kernels.links import LOG
from rrc_models.support import Floats, Ints

from .constraints import ANCHOR, FREE, Space
from .quadratic_step import best_step, inner_product, step_scratch
from .recursion import (
    CENTRE,
    DESIGN,
    FEED,
    OFFSET,
    STATE,
    TARGET,
    WEIGHT,
    Batch,
    MeanKernel,
    copy,
    fill,
    is_first_order,
    load,
)

LANES = 32
# Where the rows of a flat 3 x 3 `gram` begin. Its upper triangle holds the filtered regressors.
AA, A, B, AB, BB, KNOWN, AY, BY, YY = range(0, 9 * LANES, LANES)
EVERY_PIECE, _RIDGE = -1, 1e-12
LONGEST = 20_000  # A longer series is scanned on its beginning.


@inline
def _input(mean: MeanKernel, work: Floats, row: int, t: int, centre: float) -> float:
    """The regressor `row` at t: 1, the past feeds, the terms, and last the offset."""
    if row == 0:
        return 1.0
    if row <= mean.p1:
        past = work[FEED, t - mean.lags[row - 1]]
        return float(past - centre) if past == past else 0.0
    if row <= mean.p1 + mean.terms:
        return float(work[DESIGN + row - 1 - mean.p1, t])
    return 0.0 if mean.rates else float(work[OFFSET, t])


@hot
def _accumulate_first_order(
    work: Floats, n: int, centre: float, psi: Floats, lanes: Floats
) -> None:
    """`_accumulate` for order (1, 1) without terms, with all sums in one loop."""
    fill(lanes, 0.0)
    fill(lanes[KNOWN:AY], work[STATE, 0] - centre)
    for t in range(1, 1 + n):
        w, past = work[WEIGHT, t], work[FEED, t - 1] - centre
        x, y = past if past == past else 0.0, work[TARGET, t] - centre if w > 0 else 0.0
        for g in range(LANES):
            a = lanes[A + g] = 1.0 + psi[g] * lanes[A + g]
            b = lanes[B + g] = x + psi[g] * lanes[B + g]
            known = lanes[KNOWN + g] = psi[g] * lanes[KNOWN + g]
            lanes[AA + g] += w * a * a
            lanes[AB + g] += w * a * b
            lanes[BB + g] += w * b * b
            lanes[AY + g] += w * a * (y - known)
            lanes[BY + g] += w * b * (y - known)
            lanes[YY + g] += w * (y - known) * (y - known)


@hot
def _accumulate(
    mean: MeanKernel, work: Floats, n: int, centre: float, psi: Floats, past: Floats, gram: Floats
) -> None:
    """Sum the products of the filtered regressors, the last of which becomes the response.

    `past` is (ring, rows, LANES), `psi` is (p2, LANES) and `gram` is (rows * rows, LANES).
    """
    ring, rows, pad = past.shape[0] - 1, past.shape[1], mean.pad
    for slot in range(ring):
        for row in range(rows):
            fill(past[slot, row], work[STATE, 0] - centre if row == rows - 1 else 0.0)
    for pair in range(rows * rows):
        fill(gram[pair], 0.0)
    now = 0
    for t in range(pad, pad + n):
        now = now + 1 if now + 1 < ring else 0
        for row in range(rows):
            value, out = _input(mean, work, row, t, centre), past[now, row]
            for g in range(LANES):
                out[g] = value
            for j in range(len(psi)):
                earlier, gain = past[:ring][now - mean.lags[mean.p1 + j], row], psi[j]
                for g in range(LANES):
                    out[g] += gain[g] * earlier[g]
        w = work[WEIGHT, t]
        if not w > 0:
            continue
        response, known = past[ring, 0], past[now, rows - 1]
        y = work[FEED if mean.link.kind == LOG else TARGET, t] - centre
        for g in range(LANES):
            response[g] = y - known[g]
        for i in range(rows):
            a = response if i == rows - 1 else past[now, i]
            for j in range(i + 1):
                b, total = response if j == rows - 1 else past[now, j], gram[i * rows + j]
                for g in range(LANES):
                    total[g] += w * a[g] * b[g]


@leaf
def _quadratic(
    mean: MeanKernel,
    gram: Floats,
    lane: int,
    at: float,
    slope: float,
    x: Floats,
    gradient: Floats,
    matrix: Floats,
) -> float:
    """Return half the sum of squares at x in one lane, and fill its gradient and its Hessian."""
    p1, p2, rows = mean.p1, len(mean.lags) - mean.p1, 2 + mean.p1 + mean.terms
    fill(gradient, 0.0)
    for i in range(len(x)):
        fill(matrix[i], 0.0)
    for i in range(rows - 1):
        a = i if i <= p1 else i + p2
        gradient[a] = -slope * gram[(rows - 1) * rows + i, lane]
        for j in range(i + 1):
            b = j if j <= p1 else j + p2
            matrix[a, b] = matrix[b, a] = slope * slope * gram[i * rows + j, lane]
    value = 0.5 * gram[rows * rows - 1, lane]
    for i in range(len(x)):
        pull = inner_product(matrix[i], x) - matrix[i, 0] * at
        value += (x[i] - at * (i == 0)) * (gradient[i] + 0.5 * pull)
        gradient[i] += pull
    return float(value)


def ring(mean: MeanKernel) -> Floats | None:
    """Return the `past` of `scan`. The plain (1, 1) needs none, and numba then compiles less."""
    if getattr(is_first_order, "py_func", is_first_order)(mean):
        return None
    return np.empty((2 + mean.lags[mean.p1 :].max(initial=0), 2 + mean.p1 + mean.terms, LANES))


@entry
def scan(
    mean: MeanKernel,
    space: Space,
    batch: Batch,
    work: Floats,
    past: Floats | None,
    which: Ints,
    tangent: Floats,
    grid: Floats,
    points: Floats,
    values: Floats,
) -> None:
    """For series which[s], fill points[s, g] and values[s, g] with the profile at psi = grid[g].

    The link is replaced by its tangent at the centre: tangent[series] is the argument at which the
    link gives the centre, and its slope there. The FREE row of `space` must hold psi.
    """
    p1, p2, size = mean.p1, len(mean.lags) - mean.p1, points.shape[2]
    rows = 2 + p1 + mean.terms
    psi = np.empty((p2, LANES))
    gram, matrix = np.empty((rows * rows, LANES)), np.empty((size, size))
    lanes = gram.reshape(-1)
    vectors, scratch = np.empty((2, size)), step_scratch(size)
    x, gradient = vectors[0], vectors[1]
    for s in range(len(which)):
        n, centre = load(mean, batch, which[s], work), batch.levels[which[s], CENTRE]
        at, slope = tangent[which[s], 0], tangent[which[s], 1]
        for g in range(len(grid)):
            lane = g % LANES
            if lane == 0:
                for j in range(p2):
                    for k in range(LANES):
                        psi[j, k] = slope * grid[min(g + k, len(grid) - 1), j]
                if past is None:
                    _accumulate_first_order(work, n, centre, psi[0], lanes)
                else:
                    _accumulate(mean, work, n, centre, psi, past, gram)
            copy(space.box[ANCHOR, :size], x)
            copy(grid[g], x[1 + p1 :])
            x[0] = at if space.box[FREE, 0] else x[0]
            value = _quadratic(mean, gram, lane, at, slope, x, gradient, matrix)
            best = points[s, g]
            gain = best_step(space, centre, x, gradient, matrix, _RIDGE, EVERY_PIECE, best, scratch)
            values[s, g] = value - gain

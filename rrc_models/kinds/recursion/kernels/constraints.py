"""The parameter spaces for the solver: given a point outside, name a plane that cuts it off.

The stable space is the union of two pieces, ARMA and POSITIVE_PART; both need an invertible psi(z).
Up to order 2 every piece is a polytope and the cuts are exact. Beyond it the region of stable
polynomials has a curved side, where the cut is a tangent plane.
"""

from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import entry, inner, leaf
from rrc_models.support import Floats, Ints

from .recursion import copy, fill, intercept

ARMA, POSITIVE_PART, ABSOLUTE, NONNEGATIVE = range(4)
LOWER, UPPER, FREE, ANCHOR = range(4)

MARGIN = 1e-8  # The spaces are open; estimates stay this far inside.
SLACK = MARGIN / 2
_HALVINGS = 36  # of an interval of length 1, which then is far shorter than the margin
_STEP, _ROUNDING = 1e-8, 1e-14  # of a slope by differences; of a sum, relatively


class Space(NamedTuple):
    first: int  # the space is the union of the pieces first, ..., last
    last: int
    lags: Ints
    p1: int
    least_c: float
    box: Floats  # rows LOWER, UPPER, FREE (1 or 0) and ANCHOR (a point inside)
    scratch: Floats  # (2, largest lag + 1)


@leaf
def _reflection(space: Space, begin: int, x: Floats, rho: float, stop: int) -> tuple[int, float]:
    """Step the polynomial of x[1 + begin:], scaled by rho^lag, down as in the Schur-Cohn test.

    Return the degree and the reflection coefficient at `stop`, or, if that is 0, at the first
    degree above 1 where the test fails.
    """
    a, b = space.scratch[0], space.scratch[1]
    fill(a, 0.0)
    degree = 0
    for i in range(begin, len(space.lags)):
        a[space.lags[i]] += x[1 + i] * rho ** float(space.lags[i])
        degree = max(degree, space.lags[i])
    for m in range(degree, 1, -1):
        k = a[m]
        if m == stop or (stop == 0 and not abs(k) < 1.0 - SLACK):
            return m, k
        for j in range(1, m):
            b[j] = (a[j] + k * a[m - j]) / (1.0 - k * k)
        a, b = b, a
    return 0, 0.0


@leaf
def _tangent_cut(space: Space, begin: int, x: Floats, normal: Floats) -> float:
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        if _reflection(space, begin, x, middle, 0)[0]:
            high = middle
        else:
            low = middle
    degree, k = _reflection(space, begin, x, high, 0)
    excess = abs(k) - (1.0 - MARGIN)
    for i in range(begin, len(space.lags)):
        kept, scale = x[1 + i], high ** float(space.lags[i])
        x[1 + i] = kept + _STEP / scale
        normal[1 + i] = (abs(_reflection(space, begin, x, high, degree)[1]) - abs(k)) / _STEP
        x[1 + i] = kept
        excess += normal[1 + i] * kept * (1.0 - scale)
    return excess


@leaf
def _polynomial_cut(
    space: Space, begin: int, x: Floats, normal: Floats, slack: float, tangent: bool
) -> float:
    """Cut x off from the stable polynomials 1 - sum x[1 + i] z^lag[i], over i >= begin."""
    lags = space.lags
    degree, size = 0, 0.0
    for i in range(begin, len(lags)):
        degree, size = max(degree, lags[i]), size + abs(x[1 + i])
    if size - (1.0 - MARGIN) <= slack:
        return 0.0
    for side in range(4):  # The polynomial at 1 and at -1, and both signs of its last coefficient.
        total = 0.0
        for i in range(begin, len(lags)):
            if side < 2:
                normal[1 + i] = 1.0 - 2.0 * side * (lags[i] % 2)
            else:
                normal[1 + i] = (5.0 - 2.0 * side) * (lags[i] == degree)
            total += normal[1 + i] * x[1 + i]
        if total - (1.0 - MARGIN) > slack:
            return max(total - (1.0 - MARGIN), SLACK)
    if degree > 2 and _reflection(space, begin, x, 1.0 - min(slack, 0.0), 0)[0]:
        return _tangent_cut(space, begin, x, normal) if tangent else 1.0
    return 0.0


@leaf
def cut(
    space: Space, piece: int, centre: float, x: Floats, normal: Floats, slack: float, tangent: bool
) -> float:
    """Return how far x lies beyond a plane, and fill its `normal`; zero if x is within `slack`.

    Without `tangent`, only whether the result is positive means anything.
    """
    count = len(space.lags)
    fill(normal, 0.0)
    if piece == NONNEGATIVE and space.box[FREE, 0]:
        excess = space.least_c + MARGIN - intercept(count, x, centre)
        if excess > slack + _ROUNDING * centre:
            fill(normal[: 1 + count], centre)
            normal[0] = -1.0
            return max(excess, SLACK)
    if piece != ARMA:
        total = 0.0
        for i in range(1, 1 + count):
            normal[i] = 1.0 if x[i] > 0 else -1.0 if piece == ABSOLUTE else 0.0
            total += normal[i] * x[i]
        if total - (1.0 - MARGIN) > slack:
            return max(total - (1.0 - MARGIN), SLACK)
        if piece != POSITIVE_PART:
            return 0.0
        fill(normal, 0.0)
    excess = _polynomial_cut(space, space.p1, x, normal, slack, tangent)
    if excess > 0 or piece == POSITIVE_PART:
        return excess
    return _polynomial_cut(space, 0, x, normal, slack, tangent)


@leaf
def contains(space: Space, centre: float, x: Floats, normal: Floats, slack: float) -> bool:
    for piece in range(space.first, space.last + 1):
        if not cut(space, piece, centre, x, normal, slack, False) > 0:
            return True
    return False


@inner
def pull_inside(space: Space, centre: float, x: Floats, normal: Floats) -> None:
    """Move x into the space, by shrinking each lag's coefficient by rho^lag toward the anchor."""
    box, count = space.box, len(space.lags)
    for i in range(len(x)):
        if box[FREE, i]:
            x[i] = min(max(x[i], box[LOWER, i]), box[UPPER, i])
    far = np.empty(len(x))
    copy(x, far)
    low, high, rho = 0.0, 1.0, 1.0
    for attempt in range(_HALVINGS + 2):
        for i in range(1, 1 + count):
            if rho < 1:
                anchor = box[ANCHOR, i]
                x[i] = anchor + (far[i] - anchor) * rho ** float(space.lags[i - 1])
        if space.first == NONNEGATIVE and box[FREE, 0]:
            x[0] = far[0]
            x[0] += max(space.least_c + MARGIN - intercept(count, x, centre), 0.0)
        if contains(space, centre, x, normal, SLACK):
            if attempt == 0:
                return
            low = rho
        else:
            high = rho
        rho = 0.5 * (low + high) if attempt < _HALVINGS else low


@entry
def inside(space: Space, centre: Floats, theta: Floats, slack: float, out: Floats) -> None:
    """Set out[s] to 1 if theta[s] is in the space, which a negative `slack` narrows; else 0."""
    normal = np.empty(theta.shape[1])
    for s in range(len(out)):
        out[s] = contains(space, centre[s], theta[s], normal, slack)

"""The link functions and their slopes. A link from outside the library arrives as a table."""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import entry, inline, leaf
from rrc_models.support import Floats

LAPLACE, SOFTPLUS, RELU, LOG, IDENTITY, TABLE = range(6)
LOG2 = math.log(2.0)
LARGEST_LOG = 40.0

# A table holds a polynomial for each of CELLS cells in each octave of |u|, on both sides of zero.
# The first octave is stretched down to zero, and the last polynomial is continued as a line.
CELLS, DEGREE, FIRST_OCTAVE, OCTAVES = 32, 5, -6, 62
NO_TABLE = np.zeros((0, DEGREE + 1))


class LinkKernel(NamedTuple):
    kind: int
    sigma: float
    table: Floats


@leaf
def _look_up(table: Floats, u: float) -> tuple[float, float]:
    size = abs(u)
    if not size < np.inf:
        return np.nan, np.nan
    exponent = math.frexp(size)[1] if size > 0 else FIRST_OCTAVE
    exponent = min(max(exponent, FIRST_OCTAVE), FIRST_OCTAVE + OCTAVES - 1)
    start = 0.0 if exponent == FIRST_OCTAVE else math.ldexp(0.5, exponent)
    scale = CELLS / (math.ldexp(1.0, exponent) - start)
    position = (size - start) * scale
    cell = int(min(position, CELLS - 1))
    x = min(position - cell, 1.0)
    row = (exponent - FIRST_OCTAVE) * CELLS + cell + (OCTAVES * CELLS if u < 0 else 0)
    value, slope = table[row, DEGREE], 0.0
    for power in range(DEGREE - 1, -1, -1):
        slope = slope * x + value
        value = value * x + table[row, power]
    value += slope * (position - cell - x)
    return max(value, 0.0), slope * (-scale if u < 0 else scale)


@inline
def apply_link(link: LinkKernel, u: float) -> tuple[float, float]:
    """Return the state that the recursion feeds back, and its slope in u.

    The state is the mean itself, except under the log link, where it is the log of the mean.
    """
    if link.kind == LAPLACE:
        if u > 0:
            return u + link.sigma * LOG2, 1.0
        tail = 0.5 * math.exp(u / link.sigma)
        return -link.sigma * math.log1p(-tail), tail / (1.0 - tail)
    if link.kind == SOFTPLUS:
        tail = math.exp(-abs(u) / link.sigma)
        return max(u, 0.0) + link.sigma * math.log1p(tail), (1.0 if u > 0 else tail) / (1.0 + tail)
    if link.kind == RELU:
        return (0.0, 0.0) if u <= 0 else (u, 1.0)
    if link.kind == TABLE:
        return _look_up(link.table, u)
    return u, 1.0


@inline
def exponential(u: float) -> float:
    """Return the mean under the log link, capped so that it stays finite."""
    return math.exp(LARGEST_LOG if u > LARGEST_LOG else u)


@entry
def link_values(link: LinkKernel, u: Floats, value: Floats, slope: Floats) -> None:
    """Fill `value` and `slope` with the link and its derivative at each u."""
    for i in range(len(u)):
        value[i], slope[i] = apply_link(link, u[i])
        if link.kind == LOG:
            value[i] = slope[i] = math.exp(u[i])

"""Any Python link as a table of polynomials, so that the compiled recursion can use it."""

import numpy as np

from rrc_models.kernels import links as kernels
from rrc_models.kernels.links import CELLS, DEGREE, FIRST_OCTAVE, OCTAVES, LinkKernel
from rrc_models.spec.links import CompiledLink, Link, evaluate
from rrc_models.spec.values import on_array
from rrc_models.support import Floats, InputError

_NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
_TOPS = 2.0 ** np.arange(FIRST_OCTAVE, FIRST_OCTAVE + OCTAVES)
_EDGES = np.append(np.linspace(np.append(0, _TOPS[:-1]), _TOPS, CELLS, endpoint=False).T, _TOPS[-1])
_KNOTS = np.concatenate([-_EDGES[:0:-1], _EDGES])


def _one_side(link: Link, sign: float) -> Floats:
    widths = np.diff(_EDGES)
    points = sign * (_EDGES[:-1, None] + widths[:, None] * _NODES)
    values = on_array(link, points.reshape(-1)).reshape(points.shape)
    # A formula such as log(1 + exp(u)) overflows far out. From there on it is continued as a line.
    broken = ~np.isfinite(values).all(axis=1)
    first = int(broken.argmax()) if broken.any() else len(values)
    if _EDGES[first] < 30:
        raise InputError(f"The link {link!r} is not finite near u = {sign * _EDGES[first]:g}.")
    slope = (values[first - 1, -1] - values[first - 1, 0]) / widths[first - 1] if sign > 0 else 0.0
    values[first:] = values[first - 1, -1] + slope * (np.abs(points[first:]) - _EDGES[first])
    if (values < -1e-9 * (1 + np.abs(points))).any():
        worst = values.argmin()
        raise InputError(
            f"The link {link!r} gives {values.flat[worst]:g} at u = {points.flat[worst]:g}, "
            "but a mean cannot be negative."
        )
    table = np.linalg.solve(np.vander(_NODES, increasing=True), (values - values[:, :1]).T).T
    table[:, 0] = values[:, 0]
    return table


class Curve:
    """A link as the kernels take it, with its inverse."""

    def __init__(self, link: Link) -> None:
        if isinstance(link, CompiledLink):
            self.kernel = link._kernel()
        else:
            table = np.ascontiguousarray(np.vstack([_one_side(link, 1), _one_side(link, -1)]))
            self.kernel = LinkKernel(kernels.TABLE, getattr(link, "sigma", 1.0) * 1.0, table)
        # The recursion's state under the log link is the linear predictor itself.
        self._state = self.kernel
        if self.kernel.kind == kernels.LOG:
            self._state = self.kernel._replace(kind=kernels.IDENTITY)
        self._heights: Floats | None = None

    def tangent(self, state: Floats) -> Floats:
        """Return, as two columns, the argument that gives each state and the slope there."""
        if self._heights is None:
            self._heights = np.maximum.accumulate(evaluate(self._state, _KNOTS)[0])
        u = np.interp(state, self._heights, _KNOTS)
        for _ in range(2):
            value, slope = evaluate(self._state, u)
            off = np.abs(state - value) > 1e-12 * np.abs(state)
            if not off.any():
                break
            step = (state - value) / np.maximum(slope, 1e-300)
            u = np.where(off & (np.abs(step) < 0.1 * (1 + np.abs(u))), u + step, u)
        return np.stack([u, slope], axis=1)

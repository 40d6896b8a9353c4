"""The parameter spaces of a recursion, with its fixed parameters."""

import numpy as np

from rrc_models.kernels.variance import LEAST_TAU
from rrc_models.spec.links import Identity, linear_shift
from rrc_models.support import Floats, InputError, Mask

from .kernels import constraints as kernels
from .kernels.constraints import ANCHOR, FREE, LOWER, UPPER, Space
from .mean_recursion import Recursion

_PIECES = {
    "stable": (kernels.ARMA, kernels.POSITIVE_PART),
    "absolute": (kernels.ABSOLUTE, kernels.ABSOLUTE),
    "nonnegative": (kernels.NONNEGATIVE, kernels.NONNEGATIVE),
    "positive part": (kernels.POSITIVE_PART, kernels.POSITIVE_PART),
    "arma": (kernels.ARMA, kernels.ARMA),
}
EDGE = 1e-6


class ParameterSpace:
    """Where a recursion's parameters may lie."""

    def __init__(self, recursion: Recursion, name: str, held: Floats | None = None) -> None:
        self.recursion, self.name = recursion, name
        held = recursion.held if held is None else held
        self.box = np.empty((4, recursion.size))
        self.box[LOWER], self.box[UPPER] = -np.inf, np.inf
        self.box[FREE], self.box[ANCHOR] = np.isnan(held), np.nan_to_num(held)
        self.least_c = -np.inf
        if name == "nonnegative":
            self.box[LOWER, recursion.lagged] = 0.0
            shift = linear_shift(recursion.link)
            if shift is not None and not isinstance(recursion.link, Identity):
                self.least_c = -shift
        if not np.isnan(held[recursion.lagged]).all() or held[0] < self.least_c:
            self._find_anchor()

    def _find_anchor(self) -> None:
        """Find a point inside that has the fixed values, or say that there is none."""
        free = np.flatnonzero(self.box[FREE, self.recursion.lagged]) + 1
        rng = np.random.default_rng(0)
        points = np.tile(self.box[ANCHOR], (20_000 if len(free) else 1, 1))
        points[:, 0] = 1.0 if self.box[FREE, 0] else points[:, 0]
        radii = np.linspace(0, 2, len(points))[:, None]
        points[:, free] = radii * rng.uniform(-1, 1, (len(points), len(free)))
        for batch in (points[:1], points):
            inside = self.contains(batch)
            if inside.any():
                self.box[ANCHOR, free] = batch[inside.argmax(), free]
                return
        raise InputError(
            f"The fixed values leave no parameters in the {self.name!r} space. Change them, or "
            "compile with another space=; 'stable' is the widest."
        )

    def kernel(self, variance_held: Floats | None = None) -> Space:
        """Return a fresh description for the kernels, which write to it.

        With `variance_held`, (tau, sigma2) or NaN for the free, it also covers tau and log sigma2.
        """
        box, mean = self.box.copy(), self.recursion.kernel
        if variance_held is not None:
            tail = [[LEAST_TAU, -np.inf], [1.0, np.inf], np.isnan(variance_held), [0.5, 0.0]]
            box = np.hstack([box, np.array(tail)])
        scratch = np.empty((2, mean.pad + 1))
        return Space(*_PIECES[self.name], mean.lags, mean.p1, self.least_c, box, scratch)

    def contains(self, theta: Floats, margin: float = 0.0) -> Mask:
        """Return whether each row of the model's own parameters lies `margin` inside."""
        theta = np.array(theta[:, : self.recursion.size], order="C")
        out = np.empty(len(theta))
        slack = -margin if margin else 0.9 * kernels.MARGIN
        kernels.inside(self.kernel(), np.zeros(len(theta)), theta, slack, out)
        clear = (theta >= self.box[LOWER] + margin * self.box[FREE]).all(axis=1)
        return np.asarray((out > 0) & clear & (theta[:, 0] >= self.least_c - 1e-6))

    def on_edge(self, theta: Floats) -> Mask:
        """Return whether each estimate lies on the edge."""
        return np.asarray(~self.contains(theta, EDGE) & self.box[FREE].any())

"""Laws of counts that cannot fall below a floor, such as what has been reported already."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from rrc_models.laws.mixture import Laws
from rrc_models.support import Floats

FLOOR = "law_floor"  # the variable of a result that has such laws


@dataclass(frozen=True)
class FlooredLaws(Laws):
    """Each count is its `floor` plus a count of the family. `mean` includes the floor."""

    floor: Floats = field(kw_only=True)

    @property
    def _above(self) -> Laws:
        return Laws(self.weight, self.mean - self.floor[:, None], self.variance, self.family)

    def _less_floor(self, k: Floats) -> Floats:
        return k - self.floor.reshape((-1,) + (1,) * (k.ndim - 1))

    def take(self, rows: Any) -> Self:
        parts = self.weight[rows], self.mean[rows], self.variance[rows]
        return type(self)(*parts, self.family, floor=self.floor[rows])

    def log_pmf(self, k: Floats) -> Floats:
        return self._above.log_pmf(self._less_floor(k))

    def tail(self, k: Floats, upper: bool = False) -> Floats:
        return self._above.tail(self._less_floor(k), upper)

    def quantiles(self, levels: Floats) -> Floats:
        return self._above.quantiles(levels) + self.floor[:, None]

    def ranked_like(self, rng: np.random.Generator, counts: Floats) -> Floats:
        return np.asarray(self._above.ranked_like(rng, counts) + self.floor[0])

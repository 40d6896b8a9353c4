"""What a panel has taught the trees. It is saved with the spec, so each series stands alone."""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np

from rrc_models.support import Floats, InputError

from .forest import Forest, Table

POWER = 1.5  # of the mean in the variance, halfway between Poisson's and a constant variation
MOST_LOG = 12.0  # of either sum of trees, up or down


def with_ratio(table: Table, log_ratio: Floats) -> Table:
    """Return what the trees of the dispersion see: also what those of the mean have said."""
    return np.vstack([table, log_ratio.astype(np.float32)])


@dataclass(frozen=True)
class Trees:
    """The mean is the level times exp(`mean`), and the variance m + exp(`dispersion`) m^POWER."""

    mean: Forest
    dispersion: Forest
    ranks: dict[str, dict[str, int]]  # of each key's groups, by size
    correlation: float = 0.0  # between a series' errors at two leads from one origin

    def moments(self, table: Table, base: Floats) -> tuple[Floats, Floats]:
        """Return the means and variances of cases."""
        if self.mean.feature.max() >= len(table) or self.dispersion.feature.max() > len(table):
            raise InputError("This fit's trees ask for more than its spec gives. Fit it again.")
        log_ratio = self.mean(table).clip(-MOST_LOG, MOST_LOG)
        log_dispersion = self.dispersion(with_ratio(table, log_ratio)).clip(-MOST_LOG, MOST_LOG)
        mean = base * np.exp(log_ratio)
        return mean, mean + np.exp(log_dispersion) * mean**POWER

    def to_json(self) -> str:
        forests = {"mean": self.mean.to_texts(), "dispersion": self.dispersion.to_texts()}
        return json.dumps({"ranks": self.ranks, "correlation": self.correlation, **forests})

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            fields = json.loads(text)
            mean, dispersion = (Forest.from_texts(fields[x]) for x in ("mean", "dispersion"))
            return cls(mean, dispersion, dict(fields["ranks"]), float(fields["correlation"]))
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"This fit's trees are damaged ({error!r}). Fit it again.") from error

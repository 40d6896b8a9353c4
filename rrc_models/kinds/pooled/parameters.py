"""What a panel has taught. It is saved with the spec, so each series of the fit stands alone."""

import json
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from rrc_models.support import Floats

# The signals by time: a group's counts and its movement, and the movement of the neighbours.
COUNTS, MOVEMENT, NEIGHBOURS = "pool_counts", "pool_movement", "neighbour_movement"


@dataclass(frozen=True)
class Pool:
    """Lists by lead have an entry for each of the leads 1, 2, 4, ..., 64."""

    key: str | None  # the coordinate that names the groups
    cap: float  # A series with a larger mean weighs only as much as one with this mean.
    mass: float  # the mean of a group's counts
    neighbours: bool
    prior: list[float] = field(default_factory=list)  # the logs of the settings' first weights
    effects: dict[str, float] = field(default_factory=dict)
    coefficients: list[list[float]] = field(default_factory=list)  # by lead
    dispersion: list[list[float]] = field(default_factory=list)  # by lead; see `usual_dispersion`
    level_variance: float = 1.0  # of a series' level around its group's, relatively
    table: str = ""  # the fingerprint of the settings that `prior` is for

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))


def variance_unit(mean: Floats) -> Floats:
    """Return a usual variance. A series' dispersion is the log of its own over this."""
    return np.asarray(mean + mean**1.6)

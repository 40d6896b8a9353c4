"""What a panel has taught. It is saved with the spec, so each series of the fit stands alone."""

import json
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from rrc_models.support import Floats

# The signals by time: a group's counts and its movement, and the movement of the neighbours.
COUNTS, MOVEMENT, NEIGHBOURS = "pool_counts", "pool_movement", "neighbour_movement"
INCIDENCE = "neighbour_incidence"  # of all other series, by a power law of distance


@dataclass(frozen=True)
class Spread:
    """The endemic-epidemic model of a panel with neighbours."""

    decay: float  # the power of the distance
    coefficients: list[list[float]]  # of the log rates, by source
    dispersion: list[float]  # a and b of the variance mean * (1 + a + b * mean)
    weight: float = 1.0  # in the next count's law, beside the filter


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
    spread: Spread | None = None
    shortfalls: list[list[float]] = field(default_factory=list)  # by lead and age; none if empty

    def to_json(self) -> str:
        fields = asdict(self)
        return json.dumps({k: x for k, x in fields.items() if k != "spread" or x is not None})

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        spread = fields.pop("spread", None)
        return cls(**fields, spread=None if spread is None else Spread(**spread))


def variance_unit(mean: Floats) -> Floats:
    """Return a usual variance. A series' dispersion is the log of its own over this."""
    return np.asarray(mean + mean**1.6)

"""Where paths of a recursion start: after any time of a fitted series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rrc_models.support import Floats, limits

from .mean_recursion import Recursion, Sample


class Origin(NamedTuple):
    """Where paths of one series start, and what drives them."""

    theta: Floats
    history: Floats  # the last feeds and states; for RRIN-GARCH also those of h
    inputs: Floats  # (2, step): the sum of the terms, and the offset


def driving(mean: Recursion, theta: Floats, columns: Floats, offset: Floats | None) -> Floats:
    """Return `Origin.inputs` from the terms' columns and the offset of one series."""
    drift = theta[mean.lagged.stop : mean.size] @ columns
    return np.stack([drift, np.zeros_like(drift) if offset is None else offset])


def path_start(values: Floats, horizon: int, paths: int) -> int:
    """Return the position after a series' last count, so that missing ones add their spread."""
    present = np.flatnonzero(~np.isnan(values))
    first = int(present[-1]) + 1 if len(present) else len(values) - horizon
    limits.check_paths(len(values) - first, paths, "Use fewer draws or a shorter horizon.")
    return first


@dataclass(frozen=True)
class FilteredStates:
    """The recursions of fitted series at all their times."""

    mean: Recursion
    theta: Floats
    sample: Sample
    rows: Floats  # (series, row of a history, padding and time)

    def history(self, first: int) -> Floats:
        """Return (series, row, past step): the history before position `first`."""
        return self.rows[:, :, first : first + self.rows.shape[2] - self.sample.used.shape[1]]

    def origin(self, s: int, first: int) -> Origin:
        """Return the origin of series s whose first step is at position `first`."""
        batch, theta = self.sample.batch, self.theta[s]
        columns = batch.design[s % len(batch.design), :, first:]
        offset = batch.offset[s % len(batch.offset), first:] if batch.offset.size else None
        return Origin(theta, self.history(first)[s], driving(self.mean, theta, columns, offset))

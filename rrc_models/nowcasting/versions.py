"""Counts as they were published again and again: whole snapshots, or a log of what changed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.support import Floats, Ints


@dataclass(frozen=True)
class Versions:
    """A row says that a count had some value from a version on. The rows are in order of version.

    `counts` are those of the last version, until its last count. `series` and `times` are positions
    in them, and `versions` in `names`.
    """

    counts: xr.DataArray
    names: pd.Index
    series: Ints
    times: Ints
    versions: Ints
    values: Floats

    @cached_property
    def lengths(self) -> Ints:
        """The number of times that each version reached."""
        lengths, counted = np.zeros(len(self.names), np.int64), ~np.isnan(self.values)
        np.maximum.at(lengths, self.versions[counted], self.times[counted] + 1)
        return np.maximum.accumulate(lengths)

    def first_with(self, length: Any) -> Any:
        """Return the first version that reached so many times."""
        return np.searchsorted(self.lengths, length)

    def values_at(self, version: int) -> Floats:
        """Return (series, time): the counts of a version, NaN where it had none."""
        n, stop = self.counts.sizes["time"], np.searchsorted(self.versions, version, side="right")
        cells = self.series[:stop] * n + self.times[:stop]
        last = ~pd.Index(cells).duplicated(keep="last")
        values = np.full(self.counts.size, np.nan)
        values[cells[last]] = self.values[:stop][last]
        return values.reshape(-1, n)

    def until(self, version: int, start: int = 0) -> Self:
        """Return all that was known at a version, of the times from `start` on."""
        rows = (self.versions <= version) & (self.times < self.lengths[version])
        start = max(start, int(self.times[rows].min()))
        rows &= self.times >= start
        counts = self.counts.copy(data=self.values_at(version).reshape(self.counts.shape))
        return replace(
            self,
            counts=counts.isel(time=slice(start, self.lengths[version])),
            names=self.names[: version + 1],
            series=self.series[rows],
            times=self.times[rows] - start,
            versions=self.versions[rows],
            values=self.values[rows],
        )

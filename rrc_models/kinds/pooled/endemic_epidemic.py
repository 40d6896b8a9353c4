"""The next count as the sum of three sources, after Meyer and Held (2014):

    mean = own share * last count + inflow * the others' last incidence + endemic cases

A filter multiplies a level by factors, so it is slow to rise from zero when a wave comes from
next door. A sum is not. The log of each source's rate is a regression, shared by all series, on
the series' size and the seasons' waves. Each series has its own multiple of each source, which it
learns from its earlier counts alone.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rrc_models.models.inputs import Inputs
from rrc_models.support import Floats, Mask
from rrc_models.support.along_time import discounted, lagged
from rrc_models.timeline.clock import clock_of
from rrc_models.timeline.seasons import phase

from .parameters import Spread
from .power_law import believable

SOURCES = 3  # own, inflow, endemic
HARMONICS = (1, 2)
_MULTIPLE_SD = np.array([0.15, 0.4, 0.5])  # between series, by source
_LEAST_MULTIPLE = 0.1
_MEMORY = 0.998  # a step; about ten years of weeks


def waves_of(seasons: tuple[float, ...], inputs: Inputs) -> Floats:
    """Return (time, column): a cosine and a sine for each season and harmonic."""
    clock = clock_of(inputs.time)
    angles = (2 * np.pi * k * phase(clock, x) for x in seasons for k in HARMONICS)
    columns = [f(angle) for angle in angles for f in (np.cos, np.sin)]
    return np.reshape(columns, (len(columns), len(inputs.time))).T


@dataclass(frozen=True)
class Sources:
    """Some series, with what each source's rate multiplies."""

    counts: Floats  # (series, time)
    drivers: Floats  # (series, time, source), 1 where they are not `known`
    known: Mask  # (series, time)
    log_size: Floats  # (series, 1)
    waves: Floats

    @classmethod
    def of(cls, values: Floats, size: Floats, incidence: Floats, waves: Floats) -> Self:
        counts = believable(values, size)
        parts = lagged(counts, 1), size * lagged(incidence, 1), size
        drivers = np.stack(np.broadcast_arrays(*parts), axis=2)
        known = ~np.isnan(drivers).any(axis=2) & (np.arange(values.shape[1]) > 0)
        return cls(counts, np.where(known[..., None], drivers, 1.0), known, np.log(size), waves)

    @property
    def scored(self) -> Mask:
        return np.asarray(self.known & ~np.isnan(self.counts))

    def cases(self, coefficients: Floats) -> Floats:
        """Return (series, time, source) for coefficients (source, 2 + wave)."""
        by_series = np.exp(coefficients[:, 0] + self.log_size * coefficients[:, 1])
        return np.asarray(
            self.drivers * by_series[:, None] * np.exp(self.waves @ coefficients[:, 2:].T)
        )


def variance_at(mean: Floats, dispersion: list[float]) -> Floats:
    return np.asarray(mean * (1 + dispersion[0] + dispersion[1] * mean))


def multiples(sources: Sources, cases: Floats, spread: Spread) -> Floats:
    """Return (series, time, source) after each count: a Bayesian regression of the errors so far
    on the sources' cases, with the variances of the shared model."""
    mean = cases.sum(axis=2)
    weighted = cases * (sources.scored / variance_at(mean, spread.dispersion))[..., None]
    evidence = discounted(weighted * (sources.counts - mean)[..., None], _MEMORY)
    precision = discounted(weighted[..., None] * cases[..., None, :], _MEMORY)
    precision += np.diag(_MULTIPLE_SD**-2)
    change = np.linalg.solve(precision, evidence[..., None])[..., 0]
    return np.asarray(np.maximum(1 + change, _LEAST_MULTIPLE))


def next_means(sources: Sources, spread: Spread) -> Floats:
    """Return each time's mean from the counts before it, or NaN where a source is unknown."""
    cases = sources.cases(np.array(spread.coefficients))
    mean = (cases * lagged(multiples(sources, cases, spread), 1)).sum(axis=2)
    return np.where(sources.known, mean, np.nan)

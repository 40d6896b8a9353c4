"""The next count's law as a blend of a series' filter and the endemic-epidemic model."""

from dataclasses import replace

import numpy as np

from rrc_models.kinds.structural.filtering import FilterResult
from rrc_models.kinds.structural.spec import StructuralSpec
from rrc_models.kinds.structural.state_layout import is_calendar
from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.models.inputs import Inputs
from rrc_models.support import Floats, Mask
from rrc_models.support.along_time import discounted, lagged

from .endemic_epidemic import Sources, next_means, variance_at, waves_of
from .parameters import INCIDENCE, Spread
from .power_law import size_of

_LEAST_COUNTS = 10  # for a series' size
_SHARPEST_TURN = np.log(2)  # of the filter's calendar: beyond it lies a peak or a closure
_STEADY_EXPOSURE = 0.2  # the most by which it may differ from its mean, as a population does
_FIRST_ODDS = 100.0  # that a series is like the rest of its panel
_MEMORY = 0.99
_MOST_EVIDENCE = 3.0  # from one count, in log-likelihood


def ordinary_times(found: FilterResult, inputs: Inputs, sample: Mask) -> Mask:
    """Return the times at which the filter knows of nothing that the other model lacks."""
    counts = sample.sum(axis=1, keepdims=True)
    calendar = sum((x for k, x in found.logs.items() if is_calendar(k)), np.zeros(sample.shape))
    turn = calendar - 2 * lagged(calendar, 1) + lagged(calendar, 2)
    ordinary = (found.mean > 0) & (counts >= _LEAST_COUNTS) & (np.abs(turn) < _SHARPEST_TURN)
    if inputs.exposure is not None:
        total = np.where(sample, inputs.exposure, 0.0).sum(axis=1, keepdims=True)
        ordinary &= np.abs(inputs.exposure * counts - total) <= _STEADY_EXPOSURE * total
    return np.asarray(ordinary)


def blended(
    mean: Floats, variance: Floats, other: Floats, spread: Spread, weight: Floats | float
) -> tuple[Floats, Floats]:
    """Return a filter's moments moved toward those of the `other` means, by their weight."""
    centre = (1 - weight) * mean + weight * other
    own = centre * variance / mean
    return centre, (1 - weight) * own + weight * variance_at(centre, spread.dispersion)


def _likeness(values: Floats, filtered: Floats, blend: Floats) -> Floats:
    """Return before each count the probability that the blend suits a series better than its own
    filter does. Each is (2, series, time): means and variances."""
    from scipy import special

    evidence = MATCHED.log_pmf(values, *blend) - MATCHED.log_pmf(values, *filtered)
    so_far = discounted(evidence.clip(-_MOST_EVIDENCE, _MOST_EVIDENCE), _MEMORY)
    return np.asarray(special.expit(np.log(_FIRST_ODDS) + lagged(so_far, 1)))


def with_spread(
    found: FilterResult,
    values: Floats,
    inputs: Inputs,
    sample: Mask,
    spec: StructuralSpec,
    spread: Spread,
) -> FilterResult:
    """Return the filter's pass with the blend for each count that follows a known one."""
    size, waves = size_of(values, sample), waves_of(spec.seasons, inputs)
    other = next_means(Sources.of(values, size, inputs.signals[INCIDENCE], waves), spread)
    used = ordinary_times(found, inputs, sample) & ~np.isnan(other)
    filtered = np.where(used, [found.mean, found.variance], np.nan)
    whole = np.array(blended(filtered[0], filtered[1], other, spread, spread.weight))
    weight = spread.weight * _likeness(values, filtered, whole)
    moments = blended(filtered[0], filtered[1], other, spread, weight)
    mean, variance = np.where(used, moments, [found.mean, found.variance])
    return replace(found, mean=mean, variance=variance)

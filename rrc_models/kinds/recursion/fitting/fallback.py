"""Series that cannot be fitted get a constant mean, so that they still have a forecast.

The mean is the series' own, or 1 / (2 (n + 1)) after n zeros. The variance is the sample's and at
least the Poisson's, or the least possible for a constant series, as far as the structure allows.
"""

import numpy as np

from rrc_models.counts.ranges import has_only_ranges
from rrc_models.kernels.variance import SIGMA2
from rrc_models.results.status import Flag, Flags
from rrc_models.spec.variance_kernels import base_variance, dispersion_rows
from rrc_models.support import Floats

from ..mean_recursion import Sample
from ..model import RecursiveModel


def screen(model: RecursiveModel, sample: Sample) -> Flags:
    """Flag the series that hold too little to estimate anything."""
    values, flags = sample.batch.target, Flags(len(sample.used))
    high = np.fmax.reduce(values, axis=1)
    flags.add(Flag.EMPTY, np.isnan(high))
    if model.free.any():
        flags.add(Flag.RANGES, has_only_ranges(values, sample.ranges))
        flags.add(Flag.SHORT, sample.nobs < model.least_terms)
    if model.mean.free.any():
        constant = high == np.fmin.reduce(values, axis=1)
        flags.add(Flag.ZERO, constant & (high == 0))
        flags.add(Flag.CONSTANT, constant)
    return flags


def fallback_parameters(model: RecursiveModel, sample: Sample) -> Floats:
    """Return each series' fallback, as the model's own inner parameters."""
    values, offset, k = sample.batch.target, sample.batch.offset, model.mean.size
    present = ~np.isnan(values)
    count = present.sum(axis=1)
    level = np.nansum(values, axis=1) / np.maximum(count, 1)
    spread = np.nansum((values - level[:, None]) ** 2, axis=1) / np.maximum(count - 1, 1)
    theta = np.zeros((len(values), len(model.held)))
    constant = (spread == 0) & (count >= model.least_terms)
    constant &= sample.ranges is None or np.isnan(sample.ranges[0]).all(axis=1)
    if model.spec.signed:
        theta[:, 0], theta[:, k] = level, np.where(constant, 0.0, np.maximum(spread, 1.0))
        return theta
    spread = np.maximum(spread, np.maximum(level, 0.5 / (count + 1)))
    spread[constant & (level > 0)] = 0.0
    level = state = np.where(level > 0, level, 0.5 / (count + 1))
    if model.mean.is_log:
        exposure = np.where(present, np.exp(offset) if offset.size else 1.0, 0.0).sum(axis=1)
        state = np.log(level * np.where(count > 0, count / np.maximum(exposure, 1e-300), 1.0))
    theta[:, 0] = model.mean.curve.tangent(state)[:, 0]
    theta[:, k:] = np.where(model.free[k:], 0.5, model.variance_held)
    if model.free[SIGMA2]:
        d = dispersion_rows(model.mvs, level[:, None], theta[:, k])[:, 0, 0]
        excess = np.maximum(spread - base_variance(model.mvs, level), 0.0)
        theta[:, SIGMA2] = np.divide(excess, d, out=np.zeros_like(d), where=d > 1e-12)
    return theta

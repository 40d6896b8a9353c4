"""What a recursion is fed where a count is only a range: the count expected within it."""

import math

import numpy as np

from rrc_models.kernels.jit import entry
from rrc_models.kernels.links import LOG
from rrc_models.kernels.range_law import EXPECTED, Ranges, is_range, score_at
from rrc_models.kernels.variance import (
    LEVELS,
    SIGMA2,
    TAU,
    D,
    VarianceKernel,
    base_variance,
    dispersion,
)
from rrc_models.support import Floats

from .recursion import FEED, MEAN, OFFSET, START, TARGET, Batch, MeanKernel, advance, load


@entry
def feed_expected(
    mean: MeanKernel,
    variance: VarianceKernel,
    batch: Batch,
    s: int,
    ranges: Ranges,
    theta: Floats,
    work: Floats,
) -> None:
    """Write them into the batch's feed of series s, at the model's own parameters."""
    n, start, pad, done = load(mean, batch, s, work), batch.span[s, START], mean.pad, 0
    d, levels = np.empty((3, 1)), np.empty((LEVELS, 2))
    for t in range(n):
        if is_range(ranges, start + t) and work[TARGET, pad + t] >= 0:
            advance(mean, theta, 0.0, work[:, done:], t + 1 - done)
            mu, done = work[MEAN, pad + t : pad + t + 1], t + 1
            dispersion(variance, mu, theta[TAU], d, levels)
            v = base_variance(variance, mu[0])[0] + theta[SIGMA2] * d[D, 0]
            score_at(ranges, start + t, 0.0, mu[0], v)
            feed = ranges.scores[EXPECTED]
            if mean.link.kind == LOG:
                feed = math.log1p(feed) - mean.rates * work[OFFSET, pad + t]
            batch.feed[s, start + t] = work[FEED, pad + t] = feed

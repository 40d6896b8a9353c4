"""The mean recursion (equation 2.4) and its exact derivatives.

One series at a time is loaded into the rows of a work array, behind `pad` columns that hold the
values before the sample. The parameters are (c, phi..., psi..., term coefficients..., tau, sigma2).

Inside the kernels c is *centred*: it multiplies 1 while phi and psi multiply the past minus a
`centre`. Otherwise the three are nearly collinear when counts are large.
"""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import entry, hot, inline, leaf
from rrc_models.kernels.links import LOG, LinkKernel, apply_link, exponential
from rrc_models.support import Floats, Ints

TARGET, MEAN, VARIANCE, LOW, HIGH, FEED, STATE, SLOPE, WEIGHT, OFFSET, DESIGN = range(11)
START, STOP = range(2)  # the columns of `Batch.span`
FIRST_FEED, FIRST_STATE, CENTRE = range(3)  # those of `Batch.levels`
OUT_MEAN, OUT_FEED, OUT_STATE, OUT_SLOPES = range(4)  # the rows that `run_recursion` fills


class MeanKernel(NamedTuple):
    link: LinkKernel
    lags: Ints  # those of phi, then those of psi
    p1: int
    terms: int
    pad: int
    rates: bool  # whether the offset is kept out of what is fed back


class Batch(NamedTuple):
    """Series on a common time axis. An axis of length 1 in `design` or `offset` is shared."""

    target: Floats  # (series, time); NaN where missing
    feed: Floats  # what phi multiplies
    weight: Floats  # zero for the terms left out of the sums
    design: Floats  # (series, term, time)
    offset: Floats  # (series, time); no columns if there is none
    span: Ints  # (series, 2): the recursion's first position, and one past its last
    levels: Floats  # (series, 3): the feed and the state before the sample, and the centre
    ranges: Floats = np.empty((2, 0, 0))  # (2, series, time), where the target is only a stand-in


def allocate(mean: MeanKernel, batch: Batch) -> tuple[Floats, Floats]:
    """Return the work array and the rows of the Jacobian.

    NumPy makes them, because it asks for huge pages, which long series need.
    """
    width = mean.pad + batch.target.shape[1]
    work = np.empty((DESIGN + mean.terms, width))
    return work, np.empty((1 + len(mean.lags) + mean.terms, width))


@hot
def copy(source: Floats, out: Floats) -> None:
    for i in range(len(source)):
        out[i] = source[i]


@hot
def fill(out: Floats, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@leaf
def load(mean: MeanKernel, batch: Batch, s: int, work: Floats) -> int:
    """Copy series s into the work array, and return its length."""
    start, stop, pad = batch.span[s, START], batch.span[s, STOP], mean.pad
    fill(work[TARGET, :pad], 0.0)
    fill(work[FEED, :pad], batch.levels[s, FIRST_FEED])
    fill(work[STATE, :pad], batch.levels[s, FIRST_STATE])
    copy(batch.target[s, start:stop], work[TARGET, pad:])
    copy(batch.feed[s, start:stop], work[FEED, pad:])
    copy(batch.weight[s, start:stop], work[WEIGHT, pad:])
    if batch.offset.shape[1]:
        copy(batch.offset[s % len(batch.offset), start:stop], work[OFFSET, pad:])
    else:
        fill(work[OFFSET], 0.0)
    for end in range(2 if batch.ranges.shape[1] else 0):
        copy(batch.ranges[end, s, start:stop], work[LOW + end, pad:])
    for j in range(mean.terms):
        copy(batch.design[s % len(batch.design), j, start:stop], work[DESIGN + j, pad:])
    return int(stop - start)


@inline
def is_first_order(mean: MeanKernel) -> bool:
    """Whether the model is the plain (1, 1), which has kernels of its own."""
    return mean.pad == 1 and len(mean.lags) == 2 and mean.terms == 0 and mean.link.kind != LOG


@inline
def intercept(lag_count: int, theta: Floats, centre: float) -> float:
    """Return the model's own c from the centred parameters."""
    total = 0.0
    for i in range(lag_count):
        total += theta[1 + i]
    return float(theta[0] - centre * total)


@hot
def advance(mean: MeanKernel, theta: Floats, centre: float, work: Floats, n: int) -> None:
    """Fill the MEAN, STATE and SLOPE rows. A missing count is fed back as its mean."""
    lags, p1, pad = mean.lags, mean.p1, mean.pad
    c = intercept(len(lags), theta, centre)
    inside = 0.0 if mean.rates else 1.0
    drift, offset = work[MEAN, pad:], work[OFFSET, pad:]
    for t in range(n):
        drift[t] = c + inside * offset[t]
    for j in range(mean.terms):
        beta, column = theta[1 + len(lags) + j], work[DESIGN + j, pad:]
        for t in range(n):
            drift[t] += beta * column[t]
    target, feed, state, slope, mu = work[TARGET], work[FEED], work[STATE], work[SLOPE], work[MEAN]
    for t in range(pad, pad + n):
        at = np.uint64(t)  # Unsigned positions spare the test for a negative index.
        u = mu[at]
        for i in range(p1):
            u += theta[1 + i] * feed[np.uint64(t - lags[i])]
        for i in range(p1, len(lags)):
            u += theta[np.uint64(1 + i)] * state[np.uint64(t - lags[np.uint64(i)])]
        value, slope[at] = apply_link(mean.link, u)
        state[at] = value
        if mean.link.kind == LOG:
            outside = (1.0 - inside) * work[OFFSET, at]
            mu[at] = exponential(value + outside)
            if target[at] != target[at]:
                feed[at] = math.log1p(mu[at]) - outside
        else:
            mu[at] = value
            if target[at] != target[at]:
                feed[at] = value


@hot
def differentiate(
    mean: MeanKernel, theta: Floats, centre: float, work: Floats, n: int, jacobian: Floats
) -> None:
    """After `advance`, fill `jacobian` with the derivatives of the state."""
    lags, p1, pad = mean.lags, mean.p1, mean.pad
    slope = work[SLOPE, pad:]
    for k in range(len(jacobian)):
        fill(jacobian[k, :pad], 0.0)
        row, shift = jacobian[k, pad:], 0.0
        if k == 0:
            copy(slope[:n], row)
            continue
        if k <= len(lags):
            source, shift = work[FEED if k <= p1 else STATE, pad - lags[k - 1] :], centre
        else:
            source = work[DESIGN + k - 1 - len(lags), pad:]
        for t in range(n):
            row[t] = slope[t] * (source[t] - shift)
    first = p1
    for t in range(n):
        if work[TARGET, pad + t] != work[TARGET, pad + t]:
            first = 0
    for t in range(pad, pad + n):
        at = np.uint64(t)
        for i in range(first, len(lags)):
            past = np.uint64(t - lags[np.uint64(i)])
            gain = work[SLOPE, at] * theta[np.uint64(1 + i)]
            if i < p1:  # A past count depends on the parameters only if it was missing.
                if work[TARGET, past] == work[TARGET, past]:
                    continue
                if mean.link.kind == LOG:
                    gain *= work[MEAN, past] / (1.0 + work[MEAN, past])
            for k in range(len(jacobian)):
                jacobian[k, at] += gain * jacobian[k, past]


@entry
def run_recursion(
    mean: MeanKernel, batch: Batch, theta: Floats, work: Floats, jacobian: Floats, out: Floats
) -> None:
    """Fill out[s] within each span, for centred parameters theta[s], as far as it has rows."""
    pad = mean.pad
    for s in range(len(out)):
        n, start = load(mean, batch, s, work), batch.span[s, START]
        advance(mean, theta[s], batch.levels[s, CENTRE], work, n)
        mu = work[MEAN, pad : pad + n]
        copy(mu, out[s, OUT_MEAN, start:])
        if out.shape[1] >= OUT_SLOPES:
            copy(work[FEED, pad : pad + n], out[s, OUT_FEED, start:])
            copy(work[STATE, pad : pad + n], out[s, OUT_STATE, start:])
        if out.shape[1] > OUT_SLOPES:
            differentiate(mean, theta[s], batch.levels[s, CENTRE], work, n, jacobian)
            for k in range(len(jacobian)):
                source, row = jacobian[k, pad:], out[s, OUT_SLOPES + k, start:]
                for t in range(n):
                    row[t] = source[t] * (mu[t] if mean.link.kind == LOG else 1.0)

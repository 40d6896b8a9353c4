"""Paths of series that are coupled to their neighbours, and so must all move together."""

from collections.abc import Iterator

import numpy as np

from rrc_models.counts.neighbours import Graph
from rrc_models.kinds.recursion.kernels.paths import LARGEST_MEAN
from rrc_models.kinds.recursion.model import RecursiveModel
from rrc_models.models.term_columns import on_link_scale
from rrc_models.spec.values import on_array
from rrc_models.spec.variance_kernels import conditional_variance
from rrc_models.support import Floats

from .model import COUPLING


def coupled_steps(
    model: RecursiveModel,
    theta: Floats,
    weights: Graph,
    history: Floats,
    near: Floats,
    columns: Floats,
    offset: Floats,
    rng: np.random.Generator,
    paths: int,
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each step's counts, means and variances as (series, path), under the matched law.

    `theta` is (series, parameter, 1 or path), and `history` (series, 2, past step, 1 or path), with
    the feeds and the states. `near` has the neighbours' last average. The terms' `columns` are
    (series, term, step), and the `offset` (1 or series, step).
    """
    mean, at = model.mean, model.labels.index(COUPLING)
    others = np.array([i for i in range(mean.lagged.stop, mean.size) if i != at], dtype=np.int64)
    columns = columns[:, others - mean.lagged.stop]
    pairs = theta[:, -2:].swapaxes(1, 2).reshape(-1, 2)
    outside = offset * mean.kernel.rates
    feeds, states = (list(history[:, row].swapaxes(0, 1)) for row in range(2))
    total, near = np.maximum(weights.sum(axis=1), 1e-300)[:, None], near[:, None]
    for t in range(columns.shape[2]):
        u = theta[:, 0] + (theta[:, others] * columns[:, :, t, None]).sum(axis=1)
        u = u + (offset[:, t] - outside[:, t])[:, None]
        u = u + theta[:, at] * on_link_scale(model.spec, near)
        past = [feeds[-lag] for lag in mean.phi_lags] + [states[-lag] for lag in mean.psi_lags]
        for i, values in enumerate(past, 1):
            u = u + theta[:, i] * values
        if mean.is_log:
            state, mu = u, np.exp(np.minimum(u + outside[:, t, None], np.log(LARGEST_MEAN)))
        else:
            state = mu = np.minimum(on_array(mean.link, u.ravel()).reshape(u.shape), LARGEST_MEAN)
        variance = conditional_variance(model.mvs, mu.reshape(len(pairs), -1), pairs)
        variance = variance.reshape(mu.shape)
        mu, variance = (np.broadcast_to(x, (len(theta), paths)) for x in (mu, variance))
        counts = model.family.sample(rng, mu, variance)
        feeds = [*feeds[1:], np.log1p(counts) - outside[:, t, None] if mean.is_log else counts]
        states, near = [*states[1:], state], weights @ counts / total
        yield counts, mu, variance

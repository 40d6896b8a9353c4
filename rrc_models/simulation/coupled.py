"""Paths of series that are coupled to their neighbours, and so must all move together."""

from collections.abc import Iterator

import numpy as np

from rrc_models.counts.neighbours import Graph
from rrc_models.kernels.paths import LARGEST_MEAN
from rrc_models.models.coupling import COUPLING, fed
from rrc_models.models.plan import Plan
from rrc_models.spec.values import on_array
from rrc_models.spec.variance_kernels import conditional_variance
from rrc_models.support import Floats


def coupled_steps(
    plan: Plan,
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

    `history` is (series, 2, past step), with the feeds and the states, and `near` has the
    neighbours' last average. The terms' `columns` are (series, term, step), and the `offset`
    (1 or series, step).
    """
    mean, at = plan.mean, plan.labels.index(COUPLING)
    effects = np.where(np.arange(mean.size) == at, 0.0, theta[:, : mean.size])[
        :, mean.lagged.stop :
    ]
    drift = theta[:, :1] + np.einsum(
        "sk,skt->st", effects, np.broadcast_to(columns, (len(theta), *columns.shape[1:]))
    )
    outside = offset * mean.kernel.rates
    feeds, states = (list(history[:, row].T[:, :, None]) for row in range(2))
    total, near = np.maximum(weights.sum(axis=1), 1e-300)[:, None], near[:, None]
    for t in range(drift.shape[1]):
        u = (drift[:, t] + offset[:, t] - outside[:, t])[:, None] + theta[:, at, None] * fed(
            plan.spec, near
        )
        past = [feeds[-lag] for lag in mean.phi_lags] + [states[-lag] for lag in mean.psi_lags]
        for i, values in enumerate(past, 1):
            u = u + theta[:, i, None] * values
        state = (
            u
            if mean.is_log
            else np.minimum(on_array(mean.link, u.ravel()).reshape(u.shape), LARGEST_MEAN)
        )
        mu = (
            np.exp(np.minimum(state + outside[:, t, None], np.log(LARGEST_MEAN)))
            if mean.is_log
            else state
        )
        variance = conditional_variance(plan.mvs, mu, theta[:, -2:])
        mu, variance = (np.broadcast_to(x, (len(theta), paths)) for x in (mu, variance))
        counts = plan.family.sample(rng, mu, variance)
        feeds = [*feeds[1:], np.log1p(counts) - outside[:, t, None] if mean.is_log else counts]
        states, near = [*states[1:], state], weights @ counts / total
        yield counts, mu, variance

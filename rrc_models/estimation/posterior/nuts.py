"""Draws of one series' parameters, by nutpie's NUTS."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrc_models.estimation.fallback import fallback_parameters
from rrc_models.estimation.posterior.bounds import chart_of
from rrc_models.estimation.posterior.prior_laws import laws_of_free, prior_draws, tabulated
from rrc_models.kernels import law, solver
from rrc_models.kernels.losses import LIKELIHOOD, Loss
from rrc_models.kernels.posterior.chart import Chart, parameters_at, point_near
from rrc_models.kernels.posterior.density import log_posterior
from rrc_models.models.posterior import Posterior
from rrc_models.models.recursion import Sample
from rrc_models.spec.variance_kernels import variance_kernel
from rrc_models.support import Floats

# ArviZ's name for each statistic of a draw, and nutpie's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
    "step_size": "step_size",
    "tree_depth": "depth",
    "n_steps": "n_steps",
}
Density = Callable[[Floats], tuple[float, Floats]]
_STARTS = 32


@dataclass(frozen=True)
class Sampling:
    """The checked options of a run."""

    draws: int
    chains: int
    tune: int
    target_accept: float
    cores: int
    progress: bool


def _scattered(plan: Posterior, sample: Sample, rng: np.random.Generator) -> Floats:
    """Return parameters of many persistences that all keep the series' level and spread."""
    mean = plan.mean
    theta = fallback_parameters(plan, sample).repeat(_STARTS, axis=0)
    for lags in (slice(1, mean.psi.start), mean.psi):
        theta[:, lags] = rng.uniform(0.05, 0.48, (_STARTS, 1)) / max(lags.stop - lags.start, 1)
    theta[:, mean.lagged.stop : mean.size] = 1e-30
    theta[:, -2] = rng.uniform(0.45, 0.65, _STARTS)
    theta[:, -1] = np.maximum(theta[:, -1], 0.05) * rng.uniform(0.5, 1.5, _STARTS)
    theta[:, 1:] = np.where(plan.free, theta, plan.held)[:, 1:]
    theta[:, 0] -= sample.centre * theta[:, mean.lagged].sum(axis=1)
    return np.where(plan.free, theta, plan.held)


def _possible(chart: Chart, density: Density, theta: Floats) -> list[Floats]:
    """nutpie refuses a start at which a slope is exactly zero, as it is at a symmetric middle."""
    points = np.empty((len(theta), len(chart.order)))
    for own, z in zip(theta, points, strict=True):
        point_near(chart, own.copy(), z)
    return [z for z in points if density(z)[0] > -np.inf and density(z)[1].all()]


def _run(density: Callable[[], Density], starts: list[Floats], how: Sampling, seed: int) -> Any:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    model = from_pyfunc(
        len(starts[0]),
        density,
        lambda *_: lambda z: {"z": z.copy()},
        [np.dtype(float)],
        [starts[0].shape],
        ["z"],
        make_initial_point_fn=lambda own: starts[own % len(starts)].copy(),
    )
    has_names = "adaptation" in inspect.signature(nutpie.sample).parameters
    running = nutpie.sample(
        model,
        draws=how.draws,
        tune=how.tune,
        chains=how.chains,
        cores=min(how.cores, how.chains),
        seed=seed,
        target_accept=how.target_accept,
        save_warmup=False,
        progress_bar=how.progress,
        blocking=False,  # Or nutpie would answer Ctrl-C with half a sample.
        **({"adaptation": "low_rank"} if has_names else {"low_rank_modified_mass_matrix": True}),
    )
    try:
        return running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise


def sample_series(
    plan: Posterior, sample: Sample, scales: Floats, how: Sampling, rng: np.random.Generator
) -> tuple[Floats, Floats] | None:
    """Return (chain, draw, ...): inner parameters and `STATISTICS`; or None if none can start."""
    laws = laws_of_free(plan, scales)
    chart = chart_of(plan, laws, sample)
    mean, batch, tables = plan.mean.kernel, sample.batch, tabulated(laws, chart.order)
    with variance_kernel(plan.mvs) as variance:
        model = mean, Loss(LIKELIHOOD, variance), law.scorer().address

        def for_chain() -> Density:
            work = solver.workspace(mean, batch)
            own = (*model, plan.region.kernel(), chart, tables, batch, work, plan.held.copy())

            def density(z: Floats) -> tuple[float, Floats]:
                gradient = np.zeros(len(z))
                return log_posterior(*own, z, gradient), gradient

            return density

        starts = _possible(chart, for_chain(), _scattered(plan, sample, rng)) or _possible(
            chart, for_chain(), prior_draws(plan, laws, chart.bounds, 10 * _STARTS, rng)
        )
        trace = _run(for_chain, starts, how, int(rng.integers(2**63))) if starts else None
    if trace is None:
        return None
    z = np.array(trace["posterior"]["z"], dtype=float).reshape(-1, len(chart.order))
    theta = np.tile(plan.held, (len(z), 1))
    parameters_at(chart, z, theta)
    statistics = [np.array(trace["sample_stats"][x], dtype=float) for x in STATISTICS.values()]
    return theta.reshape(how.chains, how.draws, -1), np.stack(statistics, axis=2)

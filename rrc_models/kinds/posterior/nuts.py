"""Draws of one series' parameters, by nutpie's NUTS."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rrc_models.kinds.recursion.kernels import solver
from rrc_models.kinds.recursion.kernels.losses import LIKELIHOOD, Loss
from rrc_models.kinds.recursion.mean_recursion import Sample, scorer_for
from rrc_models.kinds.recursion.methods.likelihood import is_rough
from rrc_models.models.protocol import Options
from rrc_models.results.parallel import in_worker, workers
from rrc_models.spec.variance_kernels import variance_kernel
from rrc_models.support import Floats
from rrc_models.support.extras import import_extra

from .bounds import transform_of
from .chain_starts import STARTS, Density, by_mass, possible, scattered
from .kernels.log_density import log_posterior
from .kernels.transform import parameters_at
from .model import Posterior
from .prior_laws import laws_of_free, prior_draws, tabulated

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


@dataclass(frozen=True)
class Sampling:
    """The checked options of a run."""

    draws: int
    chains: int
    tune: int
    target_accept: float
    cores: int
    progress: bool

    @classmethod
    def of(cls, options: Options, n_jobs: int | None, progress: bool) -> Self:
        import_extra("nutpie", "bayes", "The method 'bayes'")
        own = options["draws"], options["chains"], options["tune"], options["target_accept"]
        return cls(*own, 1, False) if in_worker.get() else cls(*own, workers(n_jobs), progress)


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


def _points(trace: Any) -> Floats:
    return np.concatenate(np.array(trace["posterior"]["z"], dtype=float))


def sample_series(
    model: Posterior, sample: Sample, scales: Floats, how: Sampling, rng: np.random.Generator
) -> tuple[Floats, Floats] | None:
    """Return (chain, draw, ...): inner parameters and `STATISTICS`; or None if none can start."""
    laws = laws_of_free(model, scales)
    transform = transform_of(model, laws, sample)
    mean, batch, tables = model.mean.kernel, sample.batch, tabulated(laws, transform.order)
    with variance_kernel(model.mvs) as variance:
        likelihood = mean, Loss(LIKELIHOOD, variance), scorer_for(batch)

        def for_chain() -> Density:
            work = solver.workspace(mean, batch)
            space, theta = model.region.kernel(), model.held.copy()
            own = (*likelihood, space, transform, tables, batch, work, theta)

            def density(z: Floats) -> tuple[float, Floats]:
                gradient = np.zeros(len(z))
                return log_posterior(*own, z, gradient), gradient

            return density

        starts = possible(transform, for_chain(), scattered(model, sample, rng)) or possible(
            transform, for_chain(), prior_draws(model, laws, transform.bounds, 10 * STARTS, rng)
        )
        if starts and is_rough(model, batch.target)[0]:
            brief = replace(how, draws=100, chains=4, tune=100, progress=False)
            pilot = _points(_run(for_chain, starts, brief, int(rng.integers(2**63))))
            starts = by_mass(for_chain(), pilot, rng) or starts
        trace = _run(for_chain, starts, how, int(rng.integers(2**63))) if starts else None
    if trace is None:
        return None
    z = _points(trace)
    theta = np.tile(model.held, (len(z), 1))
    parameters_at(transform, z, theta)
    statistics = [np.array(trace["sample_stats"][x], dtype=float) for x in STATISTICS.values()]
    return theta.reshape(how.chains, how.draws, -1), np.stack(statistics, axis=2)

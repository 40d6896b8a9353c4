"""The variables of a fit by `"bayes"`: the draws, their summaries, and whether to trust them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import has_only_ranges
from rrc_models.kinds.recursion.fit import check_terms
from rrc_models.kinds.recursion.fitting.fallback import fallback_parameters, screen
from rrc_models.kinds.recursion.fitting.problem import Estimates, Problem
from rrc_models.kinds.recursion.fitting.variables import fit_variables
from rrc_models.kinds.recursion.mean_recursion import Sample
from rrc_models.kinds.recursion.methods.likelihood import MaximumLikelihood, is_rough
from rrc_models.laws.mixture import COMPONENTS, pooled
from rrc_models.models.fitted_data import FittedData
from rrc_models.models.inputs import Inputs
from rrc_models.models.registry import FitOptions, FitOutput
from rrc_models.results.parallel import progress_bar
from rrc_models.results.status import Flag, Flags
from rrc_models.support import Arrays, Floats, Mask, limits
from rrc_models.support.along_time import first_level, spans
from rrc_models.support.seeds import series_generator

from .model import Posterior
from .nuts import STATISTICS, Sampling, sample_series
from .prior_laws import default_scales

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.01


def _mixing(draws: Floats, sampled: Mask) -> Arrays:
    """Return R-hat and the effective sample sizes of (series, chain, draw, parameter)."""
    out = {name: np.full(sampled.shape, np.nan) for name in ("r_hat", "ess_bulk", "ess_tail")}
    chosen = np.moveaxis(draws, 3, 1)[sampled]
    if not len(chosen):
        return out
    import arviz

    def by(function: str, chains: Floats, **options: str) -> Floats:
        data = xr.Dataset({"x": (("chain", "draw", "own"), np.moveaxis(chains, 0, 2))})
        with np.errstate(all="ignore"):  # Chains that never moved have no variance.
            return np.asarray(getattr(arviz, function)(data, **options)["x"])

    half = chosen.shape[2] // 2
    split = chosen if chosen.shape[1] > 1 else chosen[:, :, : 2 * half].reshape(-1, 2, half)
    out["r_hat"][sampled] = by("rhat", split)
    for kind in ("bulk", "tail"):
        out[f"ess_{kind}"][sampled] = by("ess", chosen, method=kind)
    return out


def _feed_at_maximum(model: Posterior, sample: Sample) -> None:
    """While sampling, a past range is fed back as the count expected under maximum likelihood."""
    with np.errstate(all="ignore"):
        found = MaximumLikelihood().estimate(model, Problem(sample, screen(model, sample)))
    model.feed_ranges(
        sample, np.where(found.converged[:, None], found.theta, fallback_parameters(model, sample))
    )


def _draw_all(
    fitted: FittedData, model: Posterior, problem: Problem, scales: Floats, how: Sampling, seed: int
) -> tuple[Floats, Floats]:
    """The series go one by one, with the chains in threads, so that Ctrl-C reaches the sampler."""
    count = len(fitted.values)
    shape = (count, how.chains, how.draws)
    draws = np.broadcast_to(fitted.theta[:, None, None], (*shape, len(model.held))).copy()
    statistics, keys = np.zeros((*shape, len(STATISTICS))), fitted.labels.keys(count)
    own = replace(how, progress=how.progress and count == 1)
    for s in progress_bar(
        np.flatnonzero(problem.flags.fitted).tolist(), count, "fit", how.progress
    ):
        sample = model.sample(fitted.take(slice(s, s + 1)))
        if sample.ranges is not None:
            _feed_at_maximum(model, sample)
        found = sample_series(model, sample, scales[s], own, series_generator(seed, keys[s]))
        if found is None:
            problem.flags.add(Flag.FAILED, np.arange(count) == s)
        else:
            draws[s], statistics[s] = found
    return draws, statistics


def fit_posterior(
    model: Posterior, values: Floats, inputs: Inputs, labels: Labels, options: FitOptions
) -> FitOutput:
    """Sample each series alone."""
    check_terms(model, values, inputs, labels)
    how, seed = Sampling.of(model.options, options.n_jobs, options.progress), model.options["seed"]
    count, total, size = len(values), how.chains * how.draws, len(model.held)
    held = count * (total * (size + len(STATISTICS)) + 170 * values.shape[1])
    limits.check_size("The posterior", held, "Use fewer draws, or fewer series at a time.")
    inputs.require(*spans(~np.isnan(values)).T)
    level, nobs = first_level(values), np.zeros(count, int)
    fitted = FittedData(np.empty(0), values.copy(), inputs, level, labels, nobs)
    sample, flags = model.sample(fitted), Flags(count)
    fitted = replace(fitted, theta=fallback_parameters(model, sample))
    problem, method = Problem(sample, flags), MaximumLikelihood()
    flags.add(Flag.EMPTY, np.isnan(values).all(axis=1))
    flags.add(Flag.SHORT, sample.nobs == 0)
    flags.add(Flag.ONLY_RANGES, has_only_ranges(values, inputs.ranges))
    scales = default_scales(model, sample)
    draws, statistics = _draw_all(fitted, model, problem, scales, how, seed)

    sampled = flags.fitted[:, None] & model.free
    mixing, divergences = _mixing(draws, sampled), statistics[..., 0].sum(axis=(1, 2))
    sizes = np.minimum(mixing["ess_bulk"], mixing["ess_tail"])
    unmixed = (sampled & ~((mixing["r_hat"] < MOST_R_HAT) & (sizes >= LEAST_ESS))).any(axis=1)
    diverged = divergences >= MOST_DIVERGENT * total
    flags.add(Flag.DIVERGED, diverged)
    flags.add(Flag.UNMIXED, unmixed)

    flat = draws.reshape(count, total, size)
    theta = np.where(sampled, flat.mean(axis=1), flat[:, 0])
    gaps = flat - theta[:, None]
    laws = model.mixtures(replace(fitted, draws=flat), 0)
    assert laws is not None
    mean, variance = pooled(*laws)
    flags.add(Flag.ROUGH, is_rough(model, mean))
    covariance = gaps.swapaxes(1, 2) @ gaps / (total - 1)
    misfit = method.deviance(model, sample, mean, variance)
    unknown = np.repeat(~flags.fitted[:, None], size, axis=1)
    converged = flags.fitted & ~unmixed & ~diverged
    found = Estimates(theta, covariance, unknown, mean, variance, converged, misfit)
    by_parameter = {"posterior": draws, "prior_scale": scales, **mixing}
    arrays = fit_variables(model, method, problem, found)
    del arrays["log_likelihood"]  # It is no maximum.
    arrays |= {name: x[..., model.shown] for name, x in by_parameter.items()}
    arrays |= dict(zip(COMPONENTS, laws, strict=True))
    arrays |= {"sample_stats": statistics, "divergences": divergences.astype(np.int64)}
    return FitOutput(arrays, indexes={"sample_stat": tuple(STATISTICS)})

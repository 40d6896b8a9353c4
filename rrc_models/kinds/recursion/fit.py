"""The fit of a recursion by a method of point estimation, with the checks of its arguments."""

from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.covariates import align
from rrc_models.counts.matching import find_series
from rrc_models.counts.panel import Labels, Source
from rrc_models.models.inputs import Inputs, of_series
from rrc_models.models.registry import FitOptions, FitOutput
from rrc_models.models.term_columns import design
from rrc_models.results.parallel import map_series
from rrc_models.spec.base import Spec, mean_labels
from rrc_models.support import Arrays, Floats, InputError, limits
from rrc_models.support.along_time import spans, used_terms

from .fitting.fallback import screen
from .fitting.problem import Problem
from .fitting.variables import fit_series, variables_at
from .mean_recursion import lay_out
from .methods.table import method_of
from .model import RecursiveModel


def _check_design(spec: Spec, columns: Floats) -> None:
    """Name the free terms, given as (column, time), that the sample cannot tell apart."""
    labels = ["c", *mean_labels(spec)[len(mean_labels(spec)) - len(columns) :]]
    free = [i for i, label in enumerate(labels) if label not in spec.fixed]
    matrix = np.vstack([np.ones(columns.shape[1]), columns])[free]
    if len(free) < 2 or matrix.shape[1] <= len(free):
        return
    norms = np.linalg.norm(matrix, axis=1)
    if not norms.all():
        raise InputError(
            f"The term {labels[free[norms.argmin()]]} is zero at every time in the sums, so its "
            "effect cannot be estimated. Drop it, or hold it with fixed=."
        )
    _, sizes, directions = np.linalg.svd(np.linalg.qr((matrix / norms[:, None]).T, mode="r"))
    involved = (np.abs(directions[sizes < 1e-7]) > 1e-4).any(axis=0)
    if involved.any():
        names = ", ".join(labels[free[i]] for i in np.flatnonzero(involved))
        raise InputError(f"The terms {names} are collinear in this sample. Drop one of them.")


def _weights(model: RecursiveModel, weights: Source, values: Floats, labels: Labels) -> Floats:
    if not method_of(model).takes_weights:
        raise InputError(f'weights= needs method="ols"; {model.method!r} chooses its own.')
    aligned = align("weights", weights, labels)
    wrong = used_terms(values, model.skip) & ~(np.isfinite(aligned) & (aligned > 0))
    if wrong.any():
        s, t = np.argwhere(wrong)[0]
        raise InputError(
            f"The weight at time {labels.time[t]} is {aligned[s % len(aligned), t]:g}. Weights "
            "must be positive and finite; to leave a count out, make it NaN."
        )
    return aligned


def _start(model: RecursiveModel, start: Any, labels: Labels, count: int, member: bool) -> Floats:
    names = list(model.spec.labels)
    if isinstance(start, xr.Dataset):
        estimate = start["estimate"].reindex(parameter=names)
        if "series" in estimate.dims:
            known = labels.known_series
            places = [-1] if known is None else find_series(known, start.get_index("series"))
            if -1 in places:
                raise InputError("start lacks some of the counts' series. Give a fit of them all.")
            estimate = estimate.isel(series=places).transpose("series", "parameter")
        values = estimate.to_numpy()
    elif member:  # from another member, as (series, parameter)
        values = start
    else:
        values = np.array([start.get(x, model.spec.fixed.get(x, np.nan)) for x in names], float)
    theta = model.inner(np.broadcast_to(values, (count, len(names))))
    theta = np.where(model.free, theta, model.held)
    if not np.isfinite(theta).all():
        raise InputError(f"start must have a finite value for each of {', '.join(names)}.")
    return theta


def check_terms(model: RecursiveModel, values: Floats, inputs: Inputs, labels: Labels) -> None:
    """Refuse terms that no series can identify."""
    single, columns = labels.series is None, model.mean.kernel.terms
    used = used_terms(values, model.skip)[0] if single else np.arange(values.shape[1]) >= model.skip
    if columns and not model.signals and (single or "covariates" not in inputs.by_series):
        span = spans(~np.isnan(values[:1])) if single else np.zeros((1, 2), dtype=np.int64)
        if single:
            inputs.require(span[:, 0], span[:, 1])
        shared = design(model.spec, inputs, span[:, 0])
        _check_design(model.spec, shared[0][:, used & np.isfinite(shared[0]).all(axis=0)])


def fit_arrays(
    model: RecursiveModel,
    values: Floats,
    inputs: Inputs,
    weights: Floats | None = None,
    start: Floats | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    quick: bool = False,
) -> Arrays:
    """Return the variables of a fit of checked counts (series, time)."""
    limits.check_size("The derivatives", values.shape[1] * model.mean.size, "Fit a shorter series.")

    def work(rows: slice) -> Arrays:
        counts, own = values[rows].copy(), inputs.take(rows)
        if own.columns:
            own.require(*spans(~np.isnan(counts)).T)
        sample = lay_out(model.spec, model.mean, counts, own, model.skip)
        weight = None if weights is None else np.where(sample.used, of_series(weights, rows), 0.0)
        first = None if start is None else start[rows]
        return fit_series(model, Problem(sample, screen(model, sample), weight, first, quick))

    slow = not quick and (method_of(model).full_likelihood or len(model.mean.psi_lags) > 1)
    # Quick fits get larger blocks, so that threads spend less time waiting for the GIL.
    cost = values.shape[1] * 4 if slow else values.shape[1] if quick else values.shape[1] // 2
    return map_series(work, len(values), cost, "fit", n_jobs, progress)


def arrays_by_rule(
    model: RecursiveModel, values: Floats, inputs: Inputs, theta: Floats, n_jobs: int | None
) -> Arrays:
    """Return the variables of a fit whose inner parameters are given."""

    def work(rows: slice) -> Arrays:
        return variables_at(model, values[rows].copy(), inputs.take(rows), theta[rows])

    return map_series(work, len(values), values.shape[1] // 2, "fit", n_jobs, progress=False)


def _partly_by_rule(
    model: RecursiveModel, values: Floats, inputs: Inputs, start: Floats, options: FitOptions
) -> Arrays:
    """Keep the start in the series that `options.by_rule` marks, and fit the rest."""
    assert options.by_rule is not None
    kept, rest = np.flatnonzero(options.by_rule), np.flatnonzero(~options.by_rule)
    ruled = arrays_by_rule(model, values[kept], inputs.take(kept), start[kept], options.n_jobs)
    if not len(rest):
        return ruled
    how = options.n_jobs, options.progress, options.member
    fitted = fit_arrays(model, values[rest], inputs.take(rest), None, start[rest], *how)
    order = np.concatenate([kept, rest]).argsort()
    return {name: np.concatenate([ruled[name], x])[order] for name, x in fitted.items()}


def fit_recursion(
    model: RecursiveModel, values: Floats, inputs: Inputs, labels: Labels, options: FitOptions
) -> FitOutput:
    """Fit each series alone."""
    weights = options.weights and _weights(model, options.weights, values, labels)
    start = options.start
    start = None if start is None else _start(model, start, labels, len(values), options.member)
    if start is not None and options.by_rule is not None and options.by_rule.any():
        return FitOutput(_partly_by_rule(model, values, inputs, start, options))
    if not options.member:
        check_terms(model, values, inputs, labels)
    how = options.n_jobs, options.progress, options.member
    return FitOutput(fit_arrays(model, values, inputs, weights, start, *how))

"""Ensembles: comparisons with a `weight` for each model, whose law is the weighted mixture."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from rrc_models._errors import InputError
from rrc_models.estimation.fitted import by_series, plan_in, require, working_models
from rrc_models.estimation.moments import time_variables
from rrc_models.estimation.results import Labels, build
from rrc_models.forecasting.mixture import pooled
from rrc_models.kernels.jit import Floats


def is_ensemble(result: object) -> bool:
    """Whether a dataset is an ensemble."""
    return isinstance(result, xr.Dataset) and "model" in result.dims and "weight" in result


def is_comparison(result: object) -> bool:
    """Whether a dataset holds several models' results that are not combined."""
    return isinstance(result, xr.Dataset) and "model" in result.dims and "weight" not in result


def members(result: xr.Dataset) -> tuple[list[xr.Dataset], Floats]:
    """Return the fits that make up a result, and their weights as (series, member)."""
    if not is_ensemble(result):
        return [result], np.ones((result.sizes.get("series", 1), 1))
    working = working_models(result)
    weight = by_series(result.sel(model=list(working)), "weight", "model")
    if not ((weight >= 0).all() and (weight.sum(axis=1) > 0).all()):
        raise InputError("An ensemble's weights must not be negative, and some must be positive.")
    weight = np.broadcast_to(weight, (result.sizes.get("series", 1), len(working)))
    return list(working.values()), weight / weight.sum(axis=1, keepdims=True)


def mixture_variables(
    observed: Floats, weight: Floats, means: list[Floats], variances: list[Floats]
) -> dict[str, Floats]:
    """Return the time variables of a mixture, and its components."""
    mean, variance = np.stack(means, axis=2), np.stack(variances, axis=2)
    weight = np.broadcast_to(weight[:, None], mean.shape).copy()
    return time_variables(observed, *pooled(weight, mean, variance)) | {
        "component_weight": weight,
        "component_mean": mean,
        "component_variance": variance,
    }


def family_name(fit: xr.Dataset) -> str:
    """Return the `law` of a model's predictions."""
    return "signed" if plan_in(fit).spec.signed else "matched"


def mixed_labels(result: xr.Dataset) -> Labels:
    """Return the labels for what follows from a fit or an ensemble, with its law's family."""
    labels = Labels.of(result)
    first = next(iter(working_models(result).values())) if is_ensemble(result) else result
    return Labels(
        labels.time,
        labels.series,
        labels.name,
        labels.time_attrs,
        {**labels.scalars, "law": family_name(first)},
    )


def blend(ensemble: xr.Dataset) -> xr.Dataset:
    """Return an ensemble's one-step predictions over its own sample. Other results pass through."""
    if not is_ensemble(ensemble):
        return ensemble
    fits, weight = members(ensemble)
    means, variances = (
        [by_series(fit, x, "time") for fit in fits] for x in ("cond_mean", "cond_variance")
    )
    observed = by_series(fits[0], "observed", "time")
    return build(mixture_variables(observed, weight, means, variances), mixed_labels(ensemble))


def combine(table: xr.Dataset, weights: Mapping[str, float] | Any = None) -> xr.Dataset:
    """Make an ensemble of the models of a comparison.

    Parameters
    ----------
    table
        A result of `compare`.
    weights
        A weight for each model, by name or in order. By default they are equal. They are scaled to
        sum to 1, and a model that failed gets none.

    Returns
    -------
    xarray.Dataset
        The comparison with `weight`. `predict`, `forecast` and `score` use the weighted mixture.
    """
    require(table, "a comparison", "model", "estimate", "status")
    names, working = list(table.get_index("model")), working_models(table)
    if len({family_name(fit) for fit in working.values()}) > 1:
        raise InputError("Models of counts and of signed integers cannot be mixed.")
    if isinstance(weights, Mapping):
        unknown = [name for name in weights if name not in names]
        if unknown:
            raise InputError(f"There is no model {unknown[0]!r}; the comparison has {names}.")
        weights = [weights.get(name, 0.0) for name in names]
    given = np.ones(len(names)) if weights is None else np.asarray(weights, dtype=float)
    if given.shape != (len(names),) or not (np.isfinite(given) & (given >= 0)).all():
        raise InputError(f"weights must be {len(names)} numbers, none negative, not {weights!r}.")
    given = given * [name in working for name in names]
    if not given.sum():
        raise InputError("No model that was fitted has a positive weight.")
    return table.assign(weight=("model", given / given.sum()))

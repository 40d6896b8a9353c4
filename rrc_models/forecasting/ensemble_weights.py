"""Ensembles: comparisons with a `weight` for each model, whose law is the weighted mixture."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import ranges_in, with_stand_ins
from rrc_models.forecasting.member_substitution import (
    extrapolating_in,
    weights_after_fallback,
    with_strays_replaced,
)
from rrc_models.kernels.ensemble_weights import adapt
from rrc_models.laws.mixture import COMPONENTS, pooled
from rrc_models.laws.ranges import log_mass
from rrc_models.models.closed_times import with_closed_times
from rrc_models.models.registry import model_in
from rrc_models.models.reported_ranges import with_ranges
from rrc_models.results.building import build, time_variables
from rrc_models.results.parallel import map_series
from rrc_models.results.stacking import is_ensemble, working_models, working_places
from rrc_models.results.variables import SETTLED_WEIGHT, by_series
from rrc_models.support import Floats, InputError
from rrc_models.support.along_time import used_terms

_UNFORESEEN = 1  # The first count has no past, so it cannot tell the members apart.


class Predictions(NamedTuple):
    """Counts, and the members' laws for them as (series, time, member)."""

    observed: Floats
    mean: Floats
    variance: Floats
    ranges: Floats | None

    @property
    def counted(self) -> Floats:
        """The counts or their stand-ins, and NaN where the members are all certain of a 0."""
        return np.where(self.mean.any(axis=-1), with_stand_ins(self.observed, self.ranges), np.nan)


def _weights(result: xr.Dataset, name: str = "weight") -> Floats:
    """Return (series, member): the weights of the fits that make up a result."""
    if not is_ensemble(result):
        return np.ones((result.sizes.get("series", 1), 1))
    weight = by_series(result, name, "model")[:, working_places(result)]
    if not ((weight >= 0).all() and (weight.sum(axis=1) > 0).all()):
        raise InputError("An ensemble's weights must not be negative, and some must be positive.")
    weight = np.broadcast_to(weight, (result.sizes.get("series", 1), weight.shape[1]))
    weight = np.ascontiguousarray(weight)  # so that each row is summed in the same order
    return np.asarray(weight / weight.sum(axis=1, keepdims=True))


def members(result: xr.Dataset, name: str = "weight") -> tuple[list[xr.Dataset], Floats]:
    """Return the fits that make up a result, and their weights as (series, member)."""
    fits = list(working_models(result).values()) if is_ensemble(result) else [result]
    return fits, _weights(result, name)


def multistep_weights(result: xr.Dataset) -> Floats:
    """Return (series, member): the weights for the counts after the next."""
    apart = is_ensemble(result) and "later_weight" in result
    apart = apart and bool((result["later_weight"].sum("model") > 0).all())  # or they were left out
    return _weights(result, "later_weight" if apart else "weight")


def weights_ahead(result: xr.Dataset, last_counts: Floats) -> Floats:
    """Return (2, series, member): the weights for the next count, and for those after it.

    After a missing count even the first step lies further ahead.
    """
    first, later = _weights(result), multistep_weights(result)
    return np.stack([np.where(np.isnan(last_counts)[:, None], later, first), later])


def with_weight(ensemble: xr.Dataset, weight: Floats, name: str = "weight") -> xr.Dataset:
    """Return an ensemble with weights that are given as (series, member)."""
    if "series" in ensemble.dims:
        return ensemble.assign({name: (("model", "series"), weight.T)})
    return ensemble.assign({name: ("model", weight[0])})


def without_fallbacks(ensemble: xr.Dataset, later_counts: Floats) -> xr.Dataset:
    """Return an ensemble in which no series with a later count rests on a fallback."""
    if not is_ensemble(ensemble) or (weight := weights_after_fallback(ensemble)) is None:
        return ensemble
    moves = ~np.isnan(weight) & ~np.isnan(later_counts).all(axis=1, keepdims=True)
    for name in (
        "weight",
        "prior_weight",
        "later_weight",
        *[SETTLED_WEIGHT] * (SETTLED_WEIGHT in ensemble),
    ):
        own = np.where(moves, weight, by_series(ensemble, name, "model"))
        ensemble = with_weight(ensemble, own, name)
    return ensemble


def weights_by_time(
    ensemble: xr.Dataset, first: Floats, sample: Predictions, skip: int = 0
) -> Floats:
    """Return (series, time + 1, member): the weights before each count, and after the last.

    They start at `first`, and move only if the ensemble has a `prior_weight`. Each series'
    first `skip` counts do not move them.
    """
    _, mean, variance, ranges = sample
    weight = np.repeat(first[:, None], mean.shape[1] + 1, axis=1)
    if "prior_weight" in ensemble:
        rate, share = (float(ensemble.attrs[x]) for x in ("learning_rate", "prior_share"))
        observed = sample.counted
        if skip:
            observed[~used_terms(observed, skip)] = np.nan
        ranges = None if ranges is None else ranges[..., None]
        log_p = log_mass(observed[..., None], ranges, mean, variance)
        adapt(log_p, _weights(ensemble, "prior_weight"), rate, share, weight)
    return weight


def later_weights(ensemble: xr.Dataset, later: Predictions) -> Floats:
    """Return `weights_by_time` over later counts. A fallback serves only for the first of them."""
    weight = weights_by_time(ensemble, _weights(ensemble), later)
    if (heir := weights_after_fallback(ensemble)) is not None:
        begun = np.logical_or.accumulate(~np.isnan(later.counted), axis=1)
        np.copyto(weight[:, 1:], heir[:, None], where=begun[..., None] & ~np.isnan(heir[:, None]))
    return weight


def _over_sample(ensemble: xr.Dataset) -> Predictions:
    places = working_places(ensemble)
    first = ensemble.isel(model=places[0])

    def stacked(name: str) -> Floats:
        return np.take(by_series(ensemble, name, "time", "model"), places, axis=2)

    mean, variance = stacked("cond_mean"), stacked("cond_variance")
    if "covariates" in ensemble:
        if "later_weight" in ensemble:
            fits = working_models(ensemble).values()
            loose = np.stack([extrapolating_in(fit) for fit in fits], axis=2)
            moments, carriers = np.stack([mean, variance]), multistep_weights(ensemble)
            mean, variance = with_strays_replaced(moments, loose, carriers)
        # Only the members that take a covariate see that an item is not on sale yet.
        closed = ((mean == 0) & np.isnan(stacked("pearson_residual"))).any(axis=2)
        mean[closed] = variance[closed] = 0.0
    observed, ranges = by_series(first, "observed", "time"), ranges_in(first)
    return Predictions(observed, mean, variance, ranges)


def reweighted(ensemble: xr.Dataset, checkpoint: int, n_jobs: int | None = None) -> xr.Dataset:
    """Return an ensemble whose `weight` has seen its counts. If `checkpoint` is not 0, it also
    keeps the weights before that position, from which an update can weigh revised counts."""

    def work(rows: slice) -> dict[str, Floats]:
        part = ensemble.isel(series=rows, missing_dims="ignore")
        weight = weights_by_time(part, _weights(part), _over_sample(part), _UNFORESEEN)
        return {"weight": weight[:, -1], SETTLED_WEIGHT: weight[:, checkpoint]}

    count, cost = ensemble.sizes.get("series", 1), ensemble.sizes["time"]
    found = map_series(work, count, cost, "weights", n_jobs, progress=False)
    ensemble = with_weight(ensemble, found["weight"])
    return with_weight(ensemble, found[SETTLED_WEIGHT], SETTLED_WEIGHT) if checkpoint else ensemble


def mixture_variables(
    ensemble: xr.Dataset, weight: Floats, sample: Predictions
) -> dict[str, Floats]:
    """Return the time variables of a mixture, and its components, given `weights_by_time`."""
    weight, (observed, mean, variance, ranges) = weight[:, :-1], sample
    arrays = time_variables(observed, *pooled(weight, mean, variance))
    if "exposure" in ensemble or "covariates" in ensemble:
        arrays = with_closed_times(arrays, observed, np.asarray(~mean.any(axis=-1)))
    return with_ranges(arrays, ranges) | dict(
        zip(COMPONENTS, (weight, mean, variance), strict=True)
    )


def mixed_labels(result: xr.Dataset) -> Labels:
    """Return the labels for what follows from a fit or an ensemble, with its law's family."""
    labels = Labels.of(result)
    first = result.isel(model=working_places(result)[0]) if is_ensemble(result) else result
    return replace(labels, scalars={**labels.scalars, "law": model_in(first).family.name})


def blend(ensemble: xr.Dataset) -> xr.Dataset:
    """Return an ensemble's one-step predictions over its own sample. Other results pass through."""
    if not is_ensemble(ensemble):
        return ensemble
    first = _weights(ensemble, "prior_weight" if "prior_weight" in ensemble else "weight")
    sample = _over_sample(ensemble)
    weight = weights_by_time(ensemble, first, sample, _UNFORESEEN)
    arrays = mixture_variables(ensemble, weight, sample)
    return build(arrays, mixed_labels(ensemble))

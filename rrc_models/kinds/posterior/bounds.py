"""Where the priors and the space together let each parameter lie, as a `Transform`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rrc_models.kernels.variance import SIGMA2, TAU
from rrc_models.kinds.recursion.kernels.constraints import LOWER
from rrc_models.kinds.recursion.mean_recursion import Sample
from rrc_models.spec.cdf_link import show_distribution
from rrc_models.spec.variance_kernels import dispersion_rows
from rrc_models.support import Floats, InputError, Ints

from .kernels.transform import HIGH, LOW, ROOM, Transform
from .model import Posterior

_NO_MASS = 1e-12


def _lags_in_order(model: Posterior) -> list[int]:
    """The past counts come before the past means: they are better known, so less is bent."""
    mean = model.mean
    lags = (*range(mean.psi.start - 1, 0, -1), *range(mean.psi.stop - 1, mean.psi.start - 1, -1))
    return [i for i in lags if model.free[i]]


def bounds_of(model: Posterior, supports: Mapping[int, tuple[float, float]]) -> Floats:
    """Return `Transform.bounds`, given intervals for some inner parameters.

    They are the whole space, but for the other sides of a stable polynomial of degree 2 or more.
    """
    mean, region, absolute = model.mean, model.region, model.region.name == "absolute"
    bounds = np.tile([-np.inf, np.inf, np.inf], (len(model.held), 1))
    bounds[: mean.size, LOW], bounds[0, LOW] = region.box[LOWER], region.least_c
    bounds[-2:, LOW], bounds[TAU, HIGH] = 0.0, 1.0
    for i, lag in enumerate(mean.psi_lags, mean.psi.start):
        reach = float(min(math.comb(max(mean.psi_lags), lag), 10**300))
        if reach < 100:
            bounds[i, :2] = max(bounds[i, LOW], -reach), reach
    for i, (low, high) in supports.items():
        bounds[i, :2] = max(bounds[i, LOW], low), min(bounds[i, HIGH], high)
    held = np.nan_to_num(model.held[mean.lagged])
    room = 1.0 - (np.abs(held) if absolute else held).sum()
    for i in reversed(_lags_in_order(model)):
        bounds[i, ROOM] = room
        room -= _least(bounds[i], absolute)
    return bounds


def _least(bounds: Floats, absolute: bool) -> float:
    """Return the least that a coefficient takes of the budget."""
    return float(max(bounds[LOW], -bounds[HIGH], 0.0) if absolute else bounds[LOW])


def _informed_centre(model: Posterior, sample: Sample) -> float:
    """Return the level at which c is best known: small counts vary less, so they say more."""
    if model.mean.is_log:
        return float(sample.centre[0])
    counts = sample.batch.target[0, sample.used[0]]
    local = np.convolve(counts, np.ones(min(len(counts), 8)) / min(len(counts), 8), "valid")
    return float(np.average(local, weights=(1 + local) ** -1.5))


def transform_of(model: Posterior, laws: Mapping[int, Any], sample: Sample) -> Transform:
    """Return the transform for one series. Its shears undo the strongest correlations."""
    bounds, mean = bounds_of(model, {i: law.support() for i, law in laws.items()}), model.mean
    others = (*range(mean.lagged.stop, mean.size), 0, mean.size, mean.size + 1)
    order: Ints = np.array([*_lags_in_order(model), *(i for i in others if model.free[i])])
    shear = np.zeros((len(bounds), len(bounds)))
    if np.isinf(bounds[0]).all():
        shear[0, mean.lagged] = -_informed_centre(model, sample)
        shear[0, mean.lagged.stop : mean.size] = -sample.batch.design[0][:, sample.used[0]].mean(1)
    if model.free[-2:].all() and bounds[SIGMA2, :2].tolist() == [0.0, np.inf]:
        level = np.full((2, 1), np.floor(sample.average(sample.batch.target)[0]) + 0.5)
        low, high = dispersion_rows(model.mvs, level, np.array([0.5, 1.0]))[:, 0, 0]
        shear[SIGMA2, TAU] = 2 * math.log(low / high) if 0 < low < high < np.inf else 0.0
    return Transform(order, bounds, shear, model.region.name == "absolute")


def check_priors(model: Posterior) -> None:
    """Refuse a prior that belongs to no free parameter, or that lies outside the space."""
    if model.options.get("shared"):
        raise InputError(
            "The method 'bayes' samples each series alone. To share parameters, use 'ml', or "
            "rrc_models.adapters.pymc.CountSeries."
        )
    if not model.free.any():
        raise InputError("Every parameter is fixed, so there is no posterior. Use method 'ml'.")
    for label in model.priors:
        if label not in model.labels:
            raise InputError(
                f"priors names {label!r}, but the parameters are {', '.join(model.labels)}."
            )
        if label in model.spec.fixed:
            raise InputError(f"{label!r} is fixed, and also has a prior. Drop one of the two.")
    laws = {int(model.shown[model.labels.index(x)]): law for x, law in model.priors.items()}
    bulk = {i: (law.ppf(_NO_MASS), law.isf(_NO_MASS)) for i, law in laws.items()}
    absolute, lags = model.region.name == "absolute", _lags_in_order(model)
    for together in (False, True):  # A prior that is wrong by itself is named first.
        for label, (i, law) in zip(model.priors, laws.items(), strict=True):
            bounds = bounds_of(model, {j: x for j, x in bulk.items() if together and j != i})
            low, high = bounds[i, :2]
            if i in lags:
                others = sum(_least(bounds[j], absolute) for j in lags if j != i)
                room = bounds[lags[-1], ROOM] - others
                low, high = max(low, -room) if absolute else low, min(high, room)
            if not law.cdf(high) - law.cdf(low) > _NO_MASS:
                raise InputError(
                    f"The prior of {label!r}, {show_distribution(law)}, has no mass between "
                    f"{low:.3g} and {high:.3g}, where the {model.region.name!r} space"
                    f"{' and the other priors put' if together else ' puts'} it. Move the prior."
                )

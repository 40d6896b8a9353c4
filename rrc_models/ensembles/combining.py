"""Ensembles with weights that the user chooses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.models.registry import model_in
from rrc_models.results.stacking import working_models
from rrc_models.results.variables import SETTLED_WEIGHT, require
from rrc_models.support import InputError


def combine(table: xr.Dataset, weights: Mapping[str, float] | Any = None) -> xr.Dataset:
    """Make an ensemble of the models of a comparison.

    Parameters
    ----------
    table
        A result of `compare`, or of `auto`, whose weights then stay the same at all times and
        horizons.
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
    if len({model_in(fit).family.name for fit in working.values()}) > 1:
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
    table = table.drop_vars(["prior_weight", "later_weight", SETTLED_WEIGHT], errors="ignore")
    return table.assign(weight=("model", given / given.sum()))

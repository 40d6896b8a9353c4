"""The Wald test of several parameters at once."""

from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.models.registry import model_in
from rrc_models.results.building import build
from rrc_models.results.status import Flag
from rrc_models.results.variables import by_series, require
from rrc_models.spec.terms import Term
from rrc_models.support import InputError, warn
from rrc_models.support.matrices import matrix_power


def wald_test(fit: xr.Dataset, parameters: Any, values: Any = 0.0) -> xr.Dataset:
    """Test that several parameters have given values, with the fit's covariance.

    Parameters
    ----------
    fit
        A fit of one model, of one series or many.
    parameters
        Labels, terms (a `Seasonal` stands for all its coefficients), or a dict of labels to values.
    values
        Their values under the hypothesis.

    Returns
    -------
    xarray.Dataset
        The chi-square `statistic`, `df` and `p_value`.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> season = rrc.Seasonal(52.18)
    >>> fit = rrc.ModelSpec(terms=[season]).compile().fit(rrc.datasets.wildlife_strikes())
    >>> int(rrc.wald_test(fit, season).df)
    2
    """
    from scipy import special

    require(fit, "a fit", "estimate", "covariance", "spec")
    if isinstance(parameters, dict):
        values = list(parameters.values())
    given = [parameters] if isinstance(parameters, str | Term) else list(parameters)
    labels = [label for x in given for label in (x.labels if isinstance(x, Term) else [x])]
    spec = model_in(fit).spec
    free = [label for label in spec.labels if label not in spec.fixed]
    for label in labels or [None]:
        if label not in free or labels.count(label) > 1:
            raise InputError(f"{label!r} cannot be tested. Name each once, from {', '.join(free)}.")
    if np.size(values) not in (1, len(labels)):
        raise InputError(f"There are {np.size(values)} values for {len(labels)} parameters.")
    chosen = fit.sel(parameter=labels, parameter_2=labels)
    gap = by_series(chosen, "estimate", "parameter") - np.asarray(values, dtype=float)
    covariance = by_series(chosen, "covariance", "parameter", "parameter_2")
    inverse, singular = matrix_power(covariance, np.ones(len(labels), dtype=bool))
    statistic = np.where(singular.any(axis=1), np.nan, np.einsum("si,sij,sj->s", gap, inverse, gap))
    if singular.any() or any(Flag.EDGE.value in str(x) for x in by_series(fit, "status")):
        warn("The Wald test is doubtful or NaN: a fit is on an edge or not identified.")
    arrays = {
        "statistic": statistic,
        "df": np.full(len(gap), len(labels)),
        "p_value": special.chdtrc(len(labels), statistic),
    }
    return build(arrays, Labels.of(fit))

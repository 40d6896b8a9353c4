"""The doubt about a fit's last counts, carried into its forecast.

Each member is run on three versions of those counts: their medians, and their 5% and 95% quantiles.
With Pearson and Tukey's weights, three such points have nearly a law's mean and variance.
"""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from rrc_models.models.fitted import Fitted
from rrc_models.results.variables import by_series
from rrc_models.support import FitWarning, Floats

LEVELS = (0.5, 0.05, 0.95)
REVISED = ("revised_low", "revised_high")  # `observed` has the medians
_WEIGHTS = (0.63, 0.185, 0.185)


def with_revisions(
    fit: xr.Dataset, models: list[Fitted], weight: Floats
) -> tuple[list[Fitted], Floats]:
    """Return the members once for each version of the counts, and their weights."""
    if REVISED[0] not in fit:
        return models, weight
    n, versions = fit.sizes["time"], [by_series(fit, name, "time") for name in REVISED]
    if np.array_equal(versions[0], versions[1], equal_nan=True):
        return models, weight
    others = []
    for counts in versions:
        for model in models:
            values = model.values.copy()
            np.copyto(values[:, :n], counts, where=~np.isnan(values[:, :n]))
            others.append(replace(model, values=values))
    return models + others, np.concatenate([share * weight for share in _WEIGHTS], axis=-1)


def kept_paths(fit: xr.Dataset, kept: int, draws: int) -> slice:
    """Return which paths to keep. Joint ones are in the order of the versions that they are of."""
    stride = draws // kept if REVISED[0] in fit else 1
    return slice(0, kept * stride, stride)


def warn_of_stale_counts(fit: xr.Dataset) -> None:
    """Later counts come with revisions of the earlier ones, which a frozen fit cannot take."""
    if REVISED[0] in fit:
        warnings.warn(
            "This fit was made with as_of=. The counts given now are taken as final, and its other "
            "last counts stay estimates. To nowcast again, call rrc.auto on the newer versions.",
            FitWarning,
            stacklevel=4,
        )

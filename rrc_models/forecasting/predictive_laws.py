"""The predictive laws that a fit, a prediction or a forecast stands for."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rrc_models.forecasting.native_law import native_law_in
from rrc_models.laws.floored import FLOOR, FlooredLaws
from rrc_models.laws.mixture import COMPONENTS, Laws
from rrc_models.laws.two_moment_laws import FAMILIES
from rrc_models.models.registry import model_in
from rrc_models.results.variables import by_series, require


def _has_components(result: xr.Dataset) -> bool:
    """A comparison pads them for the models that have none."""
    if "component_weight" not in result:
        return False
    return not result["component_weight"].size or bool(result["component_weight"].notnull().any())


def laws_of(result: xr.Dataset, law: str | None = None) -> Laws:
    """Return the law of each series at each time, flattened. Blend an ensemble first.

    By default it is the law that the result was made with.
    """
    require(result, "a prediction or a forecast", "cond_mean", "cond_variance")
    own = "matched"
    if "law" in result.coords:
        own = str(result["law"].values.flat[0])
    elif "spec" in result.coords:
        own = model_in(result).family.name
    mean = by_series(result, "cond_mean", "time")
    if _has_components(result) and law in (None, own):
        parts = [by_series(result, name, "time", "component") for name in COMPONENTS]
        padding = np.isnan(parts[0]) & ~np.isnan(mean)[..., None]
        parts = [np.where(padding, 0.0, x).reshape(-1, x.shape[2]) for x in parts]
        laws = Laws(*parts)
        if FLOOR in result:
            laws = FlooredLaws(*parts, floor=by_series(result, FLOOR, "time").ravel())
    else:
        law = law or ("native" if own == "native" else "matched")
        native = native_law_in(result, law)
        if native is not None and law == "native":
            return native.laws(mean)
        laws = Laws.plain(mean, by_series(result, "cond_variance", "time"))
    return replace(laws, family=FAMILIES[own])

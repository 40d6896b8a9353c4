"""The predictive laws that a fit, a prediction or a forecast stands for."""

from dataclasses import replace

import xarray as xr

from rrc_models.forecasting.native_law import native_parts
from rrc_models.laws.mixture import COMPONENTS, Laws
from rrc_models.laws.two_moment_laws import FAMILIES
from rrc_models.models.kinds import model_in
from rrc_models.results.variables import by_series, require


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
    if "component_mean" in result and law in (None, own):
        parts = [by_series(result, name, "time", "component") for name in COMPONENTS]
        laws = Laws(*(x.reshape(-1, x.shape[2]) for x in parts))
    else:
        law = law or ("native" if own == "native" else "matched")
        native = native_parts(result, law)
        if native is not None and law == "native":
            return native.laws(mean)
        laws = Laws.plain(mean, by_series(result, "cond_variance", "time"))
    return replace(laws, family=FAMILIES[own])

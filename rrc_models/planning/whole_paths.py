"""The paths of a forecast, checked for adding them up or ordering from them."""

import numpy as np
import xarray as xr

from rrc_models.results.variables import RUNNING_TOTAL, require
from rrc_models.support import InputError
from rrc_models.timeline.matching import find_times
from rrc_models.timeline.stepping import extend


def require_paths(forecast: xr.Dataset, caller: str) -> xr.Dataset:
    """Refuse what is no forecast with paths."""
    if isinstance(forecast, xr.Dataset) and "estimate" in forecast:
        raise InputError(
            f"{caller} takes a forecast, not a fit. Pass rrc.forecast(fit, horizon, paths=True)."
        )
    require(forecast, "a forecast", "quantiles", "cond_mean")
    if "paths" not in forecast or "draw" not in forecast.dims:
        raise InputError(f"{caller} works on a forecast's paths. Forecast with paths=True.")
    return forecast


def require_every_step(forecast: xr.Dataset, caller: str) -> None:
    """Refuse a forecast whose steps cannot be added up from the first on."""
    time = forecast.get_index("time") if "time" in forecast.dims else None
    past = forecast.get_index("history_time") if "history_time" in forecast.dims else None
    if time is not None and past is not None and len(past) > 2 and past.dtype == time.dtype:
        steps = extend(past, len(time))
        follows = np.array_equal(find_times(time, steps), np.arange(len(time)))
        # The few times of the history may not tell a timetable that the whole fit showed.
        time = time if follows or forecast.attrs.get("steps") == len(time) else None
    if time is None or forecast.attrs.get("steps") == 0:
        raise InputError(
            f"{caller} needs every step from the first on, but some of this forecast's times were "
            "left out. Pass the whole forecast, and select from the result."
        )
    refuse_running_totals(forecast, caller)


def refuse_running_totals(forecast: xr.Dataset, caller: str) -> None:
    """Refuse a forecast of counts that are sums over time already."""
    if "factor" in forecast and RUNNING_TOTAL in forecast["factor_name"]:
        factor = forecast["factor"].sel(factor_name=RUNNING_TOTAL)
        if (abs(factor - 1) > 1e-6).any():
            raise InputError(
                f"Some of these series were taken for running totals, which {caller} cannot add "
                "over time. Fit their differences, or give running_total=False if they are none."
            )

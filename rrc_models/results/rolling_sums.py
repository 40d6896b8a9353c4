"""The sums over a window of steps that a nowcast may be of."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.results.variables import by_series
from rrc_models.support import FitWarning, Floats
from rrc_models.timeline.matching import find_times

_ENOUGH = 30.0  # in the nowcast's sums, to tell them from single counts by their size


def rolling_sums(values: Floats, window: int) -> Floats:
    """Return (series, time): the sums that end at each time, NaN where they lack a count."""
    padded = np.pad(values, ((0, 0), (window - 1, 0)), constant_values=np.nan)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, window, axis=1).sum(axis=2))


def summed_like(result: xr.Dataset, values: Floats, time: pd.Index) -> Floats:
    """Return counts (series, time) summed over the result's window, unless they are such sums."""
    window = int(result.attrs.get("window", 1))
    if window == 1:
        return values
    own = result.get_index("time")
    places = find_times(own, time)
    places = np.arange(len(own)) if (places < 0).all() and len(own) == len(time) else places
    given = np.where(places >= 0, values[:, places], np.nan)
    means = result["cond_mean"].isel(model=0, missing_dims="ignore").to_dataset()
    expected = by_series(means, "cond_mean", "time")[~np.isnan(given)].sum()
    if expected < _ENOUGH or np.nansum(given) < expected / np.sqrt(window):
        return rolling_sums(values, window)
    warnings.warn(
        f"The observed counts are as large as sums of {window} steps, and are taken as such. "
        "To say so, score nowcast.assign(observed=sums).",
        FitWarning,
        stacklevel=5,
    )
    return values

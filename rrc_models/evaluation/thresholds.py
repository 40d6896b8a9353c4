"""A threshold for all series or one for each, matched to a result's series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series
from rrc_models.support import Floats, InputError, real, show, show_some

Thresholds = float | dict[Any, float]  # by the result's own labels
_FORMS = "Give a number, or one for each series: a dict or a Series by label, or a list in order."


def _labels(result: xr.Dataset) -> pd.Index:
    return pd.Index(np.atleast_1d(result["series"].to_numpy()))


def _by_label(given: "pd.Series[Any]", series: pd.Index) -> list[Any]:
    labels = given.index
    if labels.nlevels > 1:  # As several keys make a series' label.
        labels = pd.Index(["/".join(map(str, keys)) for keys in labels])
    if not labels.is_unique:
        raise InputError(f"threshold names {show_some(labels[labels.duplicated()])} twice.")
    places = find_series(series, labels)
    if (places < 0).any():
        raise InputError(
            f"threshold has no value for the series {show_some(series[places < 0])}. Its labels "
            f"are {show_some(labels, 3) or 'none'}. {_FORMS}"
        )
    return list(given.iloc[places])


def read_thresholds(given: Any, result: xr.Dataset) -> Thresholds:
    """Return checked thresholds. Labels that the result lacks are passed over."""
    if isinstance(given, xr.DataArray) and given.ndim:
        if given.dims != ("series",):
            raise InputError(f"threshold has the dimensions {given.dims}. {_FORMS}")
        given = given.to_series() if "series" in given.coords else given.to_numpy()
    given = pd.Series(dict(given), dtype=object) if isinstance(given, Mapping) else given
    if not isinstance(given, list | tuple) and not getattr(given, "shape", ()):
        return real("threshold", given)
    if "series" not in result.coords:
        raise InputError("This result has one series without a label, so threshold is one number.")
    series = _labels(result)
    values = _by_label(given, series) if isinstance(given, pd.Series) else given
    if len(getattr(values, "shape", ())) > 1 or len(values) != len(series):
        raise InputError(f"threshold has the wrong shape for {len(series):,} series. {_FORMS}")
    pairs = zip(series, values, strict=True)
    return {label: real(f"The threshold of {show(label)}", x) for label, x in pairs}


def thresholds_of(thresholds: Thresholds, part: xr.Dataset) -> Floats:
    """Return a threshold for each series of some part of the result."""
    if isinstance(thresholds, dict):
        return np.array([thresholds[label] for label in _labels(part)], dtype=float)
    return np.full(part.sizes.get("series", 1), thresholds)

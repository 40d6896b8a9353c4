"""An argument that is one number for all series or one for each, matched to a result's series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series
from rrc_models.counts.panel import Labels
from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.counts.series_keys import series_labels
from rrc_models.support import Floats, InputError, Ints, real, show, show_some

_FORMS = "Give a number, or one for each series: a dict or a Series by label, or a list in order."


def labels_in(result: xr.Dataset) -> pd.Index:
    """Return the labels of a result's series, also of one that was selected."""
    return pd.Index(np.atleast_1d(result["series"].to_numpy()))


def as_series_labels(given: pd.Index, result: xr.Dataset) -> pd.Index:
    """Return labels of several keys as the result writes them, whatever the keys' order."""
    keys = Labels.of(result).key_columns if "time" in result.dims else []
    if isinstance(given, pd.MultiIndex) and set(map(str, given.names)) == set(keys):
        given = given.rename(list(map(str, given.names))).reorder_levels(keys)
    return series_labels(given) if given.nlevels > 1 else given


def places_of(name: str, labels: pd.Index, result: xr.Dataset, others: bool) -> Ints:
    """Return where each of the result's series is among the labels, or -1.

    Without `others`, a label that the result lacks is refused.
    """
    labels, series = as_series_labels(labels, result), labels_in(result)
    if not labels.is_unique:
        raise InputError(f"{name} names {show_some(labels[labels.duplicated()])} twice.")
    if not others and len(unknown := labels[find_series(labels, series) < 0]):
        raise InputError(
            f"{name} has labels that the forecast lacks: {show_some(unknown)}. The forecast's are "
            f"{show_some(series, 3)}. Correct them, or leave those rows out."
        )
    return find_series(series, labels)


def per_series(name: str, given: Any, result: xr.Dataset, others: bool = True) -> Floats:
    """Return a finite number for each series. Labels that the result lacks are `others`."""
    given = to_pandas(given)
    if isinstance(given, xr.DataArray) and given.ndim:
        if given.dims != ("series",):
            raise InputError(f"{name} has the dimensions {given.dims}. {_FORMS}")
        given = given.to_series() if "series" in given.coords else given.to_numpy()
    given = pd.Series(dict(given), dtype=object) if isinstance(given, Mapping) else given
    if not isinstance(given, list | tuple) and not getattr(given, "shape", ()):
        return np.full(result.sizes.get("series", 1), real(name, given))
    if "series" not in result.coords:
        raise InputError(f"This result has one series without a label, so {name} is one number.")
    series = labels_in(result)
    if isinstance(given, pd.Series):
        places = places_of(name, given.index, result, others)
        if (places < 0).any():
            raise InputError(
                f"{name} has no value for the series {show_some(series[places < 0])}. Its labels "
                f"are {show_some(as_series_labels(given.index, result), 3) or 'none'}. {_FORMS}"
            )
        given = list(given.iloc[places])
    if len(getattr(given, "shape", ())) > 1 or len(given) != len(series):
        raise InputError(f"{name} has the wrong shape for {len(series):,} series. {_FORMS}")
    pairs = zip(series, given, strict=True)
    return np.array([real(f"The {name} of {show(label)}", x) for label, x in pairs])

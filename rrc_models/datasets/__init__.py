"""Real series of counts to try the models on."""

from importlib import resources

import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import as_counts

__all__ = ["seatbelts", "wildlife_strikes", "wildlife_strikes_by_state"]

_STRIKES_SOURCE = (
    "FAA Wildlife Strike Database (US government, public domain), counted by week from the "
    "10,000-record extract in vega-datasets"
)


def _read(name: str, freq: str) -> pd.DataFrame:
    with (resources.files(__name__) / name).open("rb") as file:
        table = pd.read_csv(file, index_col=0)
    return table.set_axis(pd.DatetimeIndex(table.index, freq=freq, name="time"))


def wildlife_strikes() -> xr.DataArray:
    """Weekly wildlife strikes on aircraft at 50 US airports, 1990 to 2002.

    Returns
    -------
    xarray.DataArray
        654 counts along `time`, each labelled by the Monday of its week.

    Notes
    -----
    From the FAA Wildlife Strike Database (US government, public domain), counted by week from
    the 10,000-record extract in vega-datasets.
    """
    counts = as_counts(_read("wildlife_strikes.csv", "W-MON"))
    return counts.assign_attrs(long_name="wildlife strikes", source=_STRIKES_SOURCE)


def wildlife_strikes_by_state() -> xr.DataArray:
    """The weekly wildlife strikes of 29 states, with many zeros.

    Returns
    -------
    xarray.DataArray
        Counts along (series, time) that add up to `wildlife_strikes`.

    Notes
    -----
    From the FAA Wildlife Strike Database (US government, public domain), counted by week from
    the 10,000-record extract in vega-datasets.
    """
    counts = as_counts(_read("wildlife_strikes_by_state.csv", "W-MON")).rename("strikes")
    return counts.assign_attrs(long_name="wildlife strikes", source=_STRIKES_SOURCE)


def seatbelts() -> pd.DataFrame:
    """Van drivers killed in Great Britain by month, 1969 to 1984.

    Returns
    -------
    pandas.DataFrame
        192 months of `van_killed`, `petrol_price` and `law`, which is 1 from February 1983,
        when seat belts had to be worn.

    Notes
    -----
    From Harvey & Durbin (1986), as in R's `Seatbelts`.
    """
    table = _read("seatbelts.csv", "MS")
    table.attrs["source"] = "Harvey & Durbin (1986), as in R's Seatbelts"
    return table

"""A threshold for each series."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc

BEDS = {"north/a": 3, "south/a": 12.5, "west/a": 40}
MEANS = np.array([[2.0, 4.0], [10.0, 11.0], [30.0, 45.0]])
LAWS = xr.Dataset(
    dict.fromkeys(("cond_mean", "cond_variance"), (("series", "time"), MEANS)),
    {"series": list(BEDS), "time": [0, 1]},
)
WANTED = stats.poisson.sf(np.array([[3], [12], [40]]), MEANS)


@pytest.mark.parametrize(
    "threshold",
    [
        {"east/a": 1, **dict(reversed(BEDS.items()))},
        pd.Series(BEDS)[::-1],
        pd.Series({tuple(name.split("/")): x for name, x in BEDS.items()})[::-1],
        pd.Series(BEDS).rename_axis("series").to_xarray()[::-1],
        list(BEDS.values()),
        np.array(list(BEDS.values())),
    ],
)
def test_each_series_has_its_own(threshold):
    assert_allclose(rrc.exceedance(LAWS, threshold), WANTED)


def test_parts_of_a_result_keep_their_thresholds():
    assert_allclose(rrc.exceedance(LAWS.sel(series="south/a"), BEDS), WANTED[1])
    assert_allclose(rrc.exceedance(LAWS.isel(time=1), BEDS), WANTED[:, 1])
    assert_allclose(rrc.exceedance(LAWS.chunk(series=2), list(BEDS.values())), WANTED)


@pytest.mark.parametrize(
    ("threshold", "message"),
    [
        ({"north/a": 3}, "no value for the series 'south/a'"),
        (pd.Series([3, 12, 40]), "Its labels are 0, 1, 2"),
        ([3, 12], "wrong shape for 3 series"),
        (pd.DataFrame({"beds": BEDS}), "wrong shape"),
        (BEDS | {"west/a": np.nan}, "threshold of 'west/a' must be a finite number"),
        (pd.Series([1, 2], ["west/a"] * 2), "twice"),
        (LAWS.cond_mean, "dimensions"),
        ("3", "finite number"),
    ],
)
def test_bad_thresholds(threshold, message):
    with pytest.raises(rrc.InputError, match=message):
        rrc.exceedance(LAWS, threshold)

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import rrc_models as rrc

COLUMNS = "reference_date location horizon target target_end_date output_type output_type_id value"
LEVELS = [0.01, 0.025, *np.round(np.arange(0.05, 0.96, 0.05), 2), 0.975, 0.99]


def ahead(time, horizon=3, **options):
    counts = pd.Series(np.random.default_rng(0).poisson(20, len(time)), time)
    return rrc.forecast(rrc.StructuralSpec().compile().fit(counts), horizon, **options)


def test_a_flusight_file(data_dir):
    log = pd.read_csv(data_dir / "flusight" / "vintages.csv")
    known = log[log.as_of <= "2023-12-16"].drop_duplicates(["unique_id", "ds"], keep="last")
    fips = pd.read_csv(data_dir / "flusight" / "locations.csv", dtype=str, index_col=0)["fips"]
    fit = rrc.auto(known.drop(columns="as_of"), pool=True)
    table = rrc.to_hubverse(rrc.forecast(fit, 4), "wk inc flu hosp", location=fips)
    file = pd.read_csv(io.StringIO(table.to_csv(index=False)), dtype=str)
    assert list(file) == COLUMNS.split() and len(file) == 52 * 4 * 23
    assert list(file.iloc[0, :7]) == [
        "2023-12-16",
        "01",
        "0",
        "wk inc flu hosp",
        "2023-12-16",
        "quantile",
        "0.01",
    ]
    assert list(file.output_type_id[:23]) == list(map(str, LEVELS))
    days = pd.to_datetime(file.target_end_date) - pd.to_datetime(file.reference_date)
    assert (days.dt.days == 7 * table.horizon).all() and table.horizon.max() == 3
    values = file.value.astype(int).to_numpy().reshape(52, 4, 23)
    assert (np.diff(values) >= 0).all() and values.min() >= 0
    assert_array_equal(values, rrc.forecast(fit, 4, LEVELS).quantiles)


@pytest.mark.parametrize(
    ("time", "ends"),
    [
        (pd.date_range(end="2024-01-06", periods=30, freq="7D"), ["01-13", "01-20", "01-27"]),
        (pd.date_range(end="2024-01-01", periods=30, freq="7D"), ["01-14", "01-21", "01-28"]),
        (pd.period_range(end="2024-01-03", periods=30, freq="W-SAT"), ["01-13", "01-20", "01-27"]),
        (pd.date_range(end="2024-01-06", periods=30, tz="Asia/Tokyo"), ["01-07", "01-08", "01-09"]),
        (pd.date_range(end="2024-01-01", periods=30, freq="MS"), ["02-29", "03-31", "04-30"]),
        (pd.date_range(end="2023-10-01", periods=30, freq="QS"), ["03-31", "06-30", "09-30"]),
    ],
)
def test_a_target_ends_on_the_last_day_of_its_step(time, ends):
    forecast = ahead(time, quantiles=0.5)
    table = rrc.to_hubverse(forecast, "cases", location="US")
    assert list(map(str, table.target_end_date)) == [f"2024-{x}" for x in ends]
    assert list(table.horizon) == [0, 1, 2] and set(table.reference_date) == {
        table.target_end_date[0]
    }
    later = rrc.to_hubverse(forecast, "cases", location="US", reference_date=f"2024-{ends[1]}")
    assert list(later.horizon) == [-1, 0, 1]
    assert list(rrc.to_hubverse(forecast.isel(time=[2]), "cases", location="US").horizon) == [2]


@pytest.mark.parametrize(
    ("time", "ends"),
    [
        (pd.bdate_range(end="2024-02-09", periods=30), ["02-12", "02-13", "02-14"]),
        (pd.bdate_range(end="2024-02-08", periods=30), ["02-09", "02-12", "02-13"]),
        (
            pd.date_range(end="2024-01-01", periods=30, freq="MS") + pd.Timedelta(days=14),
            ["02-15", "03-15", "04-15"],
        ),
        (pd.date_range(end="2024-01-31", periods=30, freq="BME"), ["02-29", "03-29", "04-30"]),
        (pd.date_range(end="2024-01-15", periods=30, freq="SME"), ["01-31", "02-15", "02-29"]),
    ],
)
def test_uneven_steps_are_counted_from_the_first(time, ends):
    forecast = ahead(time, quantiles=0.5)
    table = rrc.to_hubverse(forecast, "cases", location="US")
    assert list(map(str, table.target_end_date)) == [f"2024-{x}" for x in ends]
    assert list(table.horizon) == [0, 1, 2] and str(table.reference_date[0]) == f"2024-{ends[0]}"
    earlier = rrc.to_hubverse(forecast, "cases", location="US", reference_date=time[-2])
    assert list(earlier.horizon) == [2, 3, 4]
    assert list(rrc.to_hubverse(forecast.isel(time=[2]), "cases", location="US").horizon) == [2]


def test_a_reference_date_off_the_labels():
    for time, date, horizons in [
        (pd.bdate_range(end="2024-02-09", periods=30), "2024-02-11", [1, 2, 3]),
        (pd.date_range(end="2024-02-09", periods=30), "2024-01-01", [40, 41, 42]),
    ]:
        forecast = ahead(time, quantiles=0.5)
        table = rrc.to_hubverse(forecast, "cases", location="US", reference_date=date)
        assert list(table.horizon) == horizons


def test_mmwr_weeks_end_on_saturdays():
    table = pd.DataFrame({"year": 2023, "week": range(1, 46), "cases": np.arange(45) % 5})
    fit = rrc.auto(rrc.as_counts(table, weeks="mmwr"))
    hub = rrc.to_hubverse(rrc.forecast(fit), "cases", location="US")
    assert set(hub.target_end_date) == {datetime.date(2023, 11, 18)}  # the end of week 46


@pytest.mark.parametrize("pool", [False, True])
def test_only_joint_paths_share_their_index(by_state, pool):
    forecast = rrc.forecast(rrc.auto(by_state.iloc[-60:, :3], pool=pool), 2, paths=5)
    table = rrc.to_hubverse(forecast, "strikes", output_type="sample")
    assert table.output_type_id.nunique() == (5 if pool else 15)
    paths = table.groupby(["location", "output_type_id"], sort=False).value.agg(list)
    assert paths.tolist() == forecast.paths.values.reshape(15, 2).tolist()


def test_what_a_hub_would_reject_is_named(by_state):
    weekly = ahead(pd.date_range(end="2024-01-06", periods=30, freq="7D"))
    panel = rrc.forecast(rrc.StructuralSpec().compile().fit(by_state.iloc[-30:, :2]))
    for forecast, options, words in [
        (weekly, {}, "location='US'"),
        (weekly, {"location": "US", "reference_date": "2024-01-10"}, "a Saturday"),
        (weekly, {"location": "US", "output_type": "sample"}, "paths="),
        (ahead(pd.RangeIndex(30)), {"location": "US"}, "needs dates"),
        (ahead(pd.date_range("2024", periods=30, freq="h")), {"location": "US"}, "a day or more"),
        (panel, {"location": {by_state.columns[0]: "01"}}, f"no code for.*{by_state.columns[1]}"),
        (panel, {"location": dict.fromkeys(by_state.columns, "01")}, "of its own"),
    ]:
        with pytest.raises(rrc.InputError, match=words):
            rrc.to_hubverse(forecast, "cases", **options)
    with pytest.warns(UserWarning, match="leading zeros"):
        rrc.to_hubverse(
            panel, "cases", location=dict(zip(by_state.columns, range(99), strict=False))
        )

import datetime
import os
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rrc_models as rrc
from rrc_models.results.storage import FORMAT_VERSION, NEWEST_FORMAT, load, save
from rrc_models.support.errors import InputError

DAYS = pd.date_range("2024-03-30", periods=3)
TIMES = {
    "naive": DAYS,
    "seconds": DAYS.as_unit("s"),
    "zone": DAYS.tz_localize("Europe/Berlin"),
    "utc": DAYS.tz_localize("UTC"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3.5))),
    "periods": pd.period_range("2024-01-01", periods=3, freq="W-TUE"),
    "durations": pd.to_timedelta([1, 2, 3], "h"),
    "positions": pd.RangeIndex(3),
    "text": pd.Index(["a", "", "ü"]),
}


def result(time=DAYS):
    return xr.Dataset(
        {
            "observed": (("series", "time"), [[1, np.nan, 3], [4, 5, 6]], {"units": "days"}),
            "converged": ("series", [True, False]),
            "nobs": ("series", np.array([2, 3], np.int32)),
            "status": ("series", np.array(["ok", "nul\0 \U0001f600"], object)),
            "note": ("series", np.array([None, "x"], object)),
            "ergodic": True,
            "word": np.array("größe", "<U9"),
        },
        {
            "time": ("time", time, {"gaps": "ignore"}),
            "series": np.array(["東京", "=1+1"]),
            "spec": np.array(rrc.ModelSpec().to_json(), object),
        },
        {"format_version": FORMAT_VERSION, "flag": True, "none": None, "list": ["a"], "empty": ""},
    )


def assert_round_trip(dataset, path):
    before = dataset.copy(deep=True)
    save(dataset, path)
    loaded = load(path)
    xr.testing.assert_identical(dataset, before)
    xr.testing.assert_identical(loaded, dataset)
    assert loaded.attrs == dataset.attrs
    for name, variable in dataset.variables.items():
        assert loaded[name].dtype == variable.dtype, name


@pytest.mark.parametrize("time", TIMES.values(), ids=TIMES)
def test_round_trip(time, tmp_path):
    target = np.stack([time.to_numpy(), time.to_numpy()[::-1]])
    dataset = result(time).assign_coords(
        origin=("series", time[:2]), target=(("series", "time"), target)
    )
    assert_round_trip(dataset, tmp_path / "fit.nc")
    assert_round_trip(dataset[["observed"]].isel(time=0, series=1), tmp_path / "fit.nc")


def test_no_series_no_version_and_missing_dates(tmp_path):
    assert_round_trip(result().isel(series=slice(0)).drop_attrs(), tmp_path / "fit.nc")
    dates = pd.to_datetime(["2024-01-01", None])
    assert_round_trip(xr.Dataset({"a b": ("series", dates)}, {"series": [7, 9]}), tmp_path / "a.nc")


def test_xarray_reads_the_file_and_writes_one_that_loads(tmp_path):
    save(result(), tmp_path / "fit.nc")
    assert xr.load_dataset(tmp_path / "fit.nc").indexes["time"].equals(DAYS)
    plain = xr.Dataset({"ok": ("time", [True, False, True])}, {"time": DAYS}, {"format_version": 1})
    plain.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    xr.testing.assert_identical(load(tmp_path / "plain.nc"), plain)


@pytest.mark.parametrize("freq", ["Y", "Y-JUN", "Q-NOV", "M", "2M", "W-SAT", "D", "6h", "ms", "ns"])
def test_other_readers_see_the_starts_of_periods(freq, tmp_path):
    time, path = pd.period_range("1969-12-31", periods=3, freq=freq), tmp_path / "fit.nc"
    assert_round_trip(result(time).assign(gap=("series", time.insert(0, pd.NaT)[:2])), path)
    plain = xr.load_dataset(path, engine="h5netcdf")
    assert plain.get_index("time").tolist() == [period.start_time for period in time]
    assert plain.attrs["format_version"] == 2
    save(load(path).drop_dims("time").drop_vars("gap"), path)
    assert xr.load_dataset(path, engine="h5netcdf").attrs["format_version"] == 1


def test_names_that_netcdf_refuses(tmp_path):
    names = ["a/b", "a_b", "a\tb", "", ".", "%", "end ", "e\u0301", "\u00e9", "\0\ud800", "é" * 300]
    coords = {name: ("series", [at, 0], {"column": name}) for at, name in enumerate(names)}
    dataset = result().assign_coords(coords).rename({"time": "day/night", "nobs": "n/2"})
    assert_round_trip(dataset, tmp_path / "fit.nc")
    assert_round_trip(dataset.isel(series=0).drop_attrs(deep=False), tmp_path / "fit.nc")
    for name in xr.load_dataset(tmp_path / "fit.nc", engine="h5netcdf").variables:
        assert re.fullmatch(r"\w([^/\0-\x1f]*[^/\0- ])?", name) and len(name.encode()) <= 256
    with pytest.raises(InputError, match="cannot hold the name 3"):
        save(result().rename({"nobs": 3}), tmp_path / "fit.nc")


@pytest.mark.parametrize("time", [pd.date_range, pd.period_range])
def test_a_fit_keeps_its_keys_and_its_future(time, tmp_path):
    rng, keys = np.random.default_rng(0), ["Province/State", "Country/Region"]
    days = time("2024-01-01", periods=43, freq="D")
    table = pd.DataFrame({keys[0]: np.repeat(["", "Yukon"], 43), keys[1]: "Canada"})
    table["date"], table["cases"] = days.append(days), rng.poisson(9, 86).astype(float)
    table["rain"], table["people"] = rng.random(86), rng.uniform(5, 6, 86)
    table.loc[table.date >= days[40], "cases"] = np.nan
    estimator = rrc.ModelSpec((1, 0), rrc.Log(), terms=[rrc.Covariate("rain")]).compile()
    fit = estimator.fit(table.set_index([*keys, "date"]), exposure="people")
    assert_round_trip(fit, tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    assert loaded[keys[0]].values.tolist() == ["", "Yukon"]
    assert loaded.get_index("future_time").equals(days[40:])
    for name, column in {"future_covariates": "rain", "future_exposure": "people"}.items():
        assert loaded[name].values.ravel().tolist() == table[column][table.cases.isna()].tolist()
    ahead = rrc.forecast(loaded, 3, draws=50)
    xr.testing.assert_identical(ahead, rrc.forecast(fit, 3, draws=50))
    assert_round_trip(ahead, tmp_path / "forecast.nc")


def test_a_lazy_result_is_computed_once(tmp_path):
    calls = []

    def work(block):
        calls.append(1)
        return block

    dataset = result()[["observed", "converged", "word"]]
    dataset["status"] = ("series", np.array(["ok", "short"], object))
    lazy = dataset.chunk(series=1)
    save(xr.map_blocks(work, lazy, template=lazy), tmp_path / "fit.nc")
    xr.testing.assert_identical(load(tmp_path / "fit.nc"), dataset)
    assert len(calls) == 2


def test_a_failed_save_leaves_the_old_file(tmp_path):
    def fail(block):
        raise RuntimeError("lost")

    path = tmp_path / "fit.nc"
    save(result(), path)
    lazy = result()[["observed"]].chunk()
    with pytest.raises(RuntimeError, match="lost"):
        save(xr.map_blocks(fail, lazy, template=lazy), path)
    with pytest.raises(InputError, match="Cannot save 'code'"):
        save(result().assign(code=("series", np.array([len, len]))), path)
    with pytest.raises(InputError, match="Cannot write"):
        save(result(), tmp_path / "absent" / "fit.nc")
    assert os.listdir(tmp_path) == ["fit.nc"]
    xr.testing.assert_identical(load(path), result())


def test_permissions_are_the_usual_ones_or_the_old_file_s(tmp_path):
    path, usual = tmp_path / "fit.nc", tmp_path / "usual"
    usual.touch()
    save(result(), path)
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o600)
    mode = path.stat().st_mode
    save(result(), path)
    assert path.stat().st_mode == mode


def test_refusals(tmp_path):
    path = tmp_path / "fit.nc"

    def refused(message):
        with pytest.raises(InputError, match=message):
            load(path)

    refused("Cannot read")
    save(result().assign_attrs(format_version=NEWEST_FORMAT + 1), path)
    refused("format_version 3, newer")
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    refused("not a saved result")
    path.write_text("date,cases\n")
    refused("not a saved result")
    save(result(), path)
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    refused("damaged")
    path.write_bytes(whole.replace(np.array([4.0, 5, 6]).tobytes(), np.ones(3).tobytes()))
    refused("damaged")

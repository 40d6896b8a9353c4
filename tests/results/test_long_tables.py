import csv

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.results.long_tables import to_long, write_csv

TIME = pd.date_range("2024-01-01", periods=2, tz="Europe/Berlin")
FORECAST = xr.Dataset(
    {
        "cond_mean": (("time", "series"), [[1.0, 3.0], [2.0, 4.0]]),
        "quantiles": (("series", "time", "quantile"), np.arange(8).reshape(2, 2, 2)),
        "paths": (("draw", "time"), np.zeros((3, 2))),
        "status": ("series", ["ok", "ok"]),
    },
    {"time": TIME, "series": ["a", "b"], "quantile": [0.05, 0.5]},
)


def test_to_long():
    assert to_long(FORECAST).to_dict("list") == {
        "unique_id": ["a", "a", "b", "b"],
        "ds": [*TIME, *TIME],
        "cond_mean": [1, 2, 3, 4],
        "q0.05": [0, 2, 4, 6],
        "q0.5": [1, 3, 5, 7],
    }


def test_to_long_of_one_series_and_many_models():
    table = to_long(FORECAST.sel(series="b").expand_dims(model=["x", "y"]))
    assert list(table)[:3] == ["unique_id", "model", "ds"]
    assert table[["unique_id", "model", "cond_mean"]].to_numpy().tolist()[1:3] == [
        ["b", "x", 4],
        ["b", "y", 3],
    ]


def test_formulas_stay_text(tmp_path):
    names = pd.Index(["=1+1", "@x", "Köln\r=2"], name="+id")
    write_csv(
        pd.DataFrame({"=a": [-1.5, 2, 3], "b": pd.Categorical(["-x", "y", "y"])}, names),
        tmp_path / "t.csv",
    )
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'+id", "'=a", "b"],
            ["'=1+1", "-1.5", "'-x"],
            ["'@x", "2.0", "y"],
            ["Köln\r=2", "3.0", "y"],
        ]

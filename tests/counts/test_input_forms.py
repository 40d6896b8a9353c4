"""Every function that takes counts, crossed with the forms in which users have them.

The clean result is that of the same call on a DataArray that is built by hand.
"""

import functools
import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.csv
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import rrc_models as rrc

DAYS = pd.date_range("2024-02-01", periods=48)
CASES = np.random.default_rng(3).poisson(6, len(DAYS)) + 1
EARLY, LATE = slice(0, 42), slice(42, None)
SPEC = rrc.ModelSpec(order=(1, 0))


def csv(rows):
    lines = (f"{day:%Y-%m-%d},{n}\n" for day, n in zip(DAYS[rows], CASES[rows], strict=True))
    return "date,cases\n" + "".join(lines)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def dated(text):
    return read(text, parse_dates=["date"])


def indexed(text):
    return dated(text).set_index("date")["cases"]


def events(text):
    table = dated(text)
    return table.loc[table.index.repeat(table.cases), ["date"]].assign(region="north")


def long(text):
    return dated(text).assign(region="north")


ONE_SERIES = {
    "read_csv": read,
    "read_csv, parsed": dated,
    "read_csv, text index": lambda t: read(t, index_col=0),
    "read_csv, parsed index": lambda t: read(t, index_col=0, parse_dates=True),
    "read_csv, nullable": lambda t: read(t, dtype_backend="numpy_nullable"),
    "read_csv, arrow": lambda t: read(t, engine="pyarrow", dtype_backend="pyarrow"),
    "shuffled": lambda t: read(t).sample(frac=1, random_state=0),
    "a column of notes": long,
    "set_index": indexed,
    "set_index, text": lambda t: read(t).set_index("date")["cases"],
    "resample": lambda t: dated(t).resample("D", on="date")["cases"].sum(),
    "groupby": lambda t: events(t).groupby("date").size(),
    "groupby, table": lambda t: events(t).groupby("date", as_index=False).size(),
    "value_counts": lambda t: events(t)["date"].value_counts(),
    "periods": lambda t: indexed(t).to_period("D"),
    "period column": lambda t: indexed(t).to_period("D").reset_index(),
    "date objects": lambda t: events(t).groupby(events(t)["date"].dt.date).size(),
    "categories": lambda t: read(t).astype("category"),
    "zoned": lambda t: indexed(t).tz_localize("America/New_York"),
    "to_xarray": lambda t: indexed(t).to_xarray(),
    "dataset": lambda t: indexed(t).to_frame().to_xarray(),
    "polars": lambda t: pl.read_csv(io.StringIO(t)),
    "polars, parsed": lambda t: pl.read_csv(io.StringIO(t), try_parse_dates=True),
    "arrow": lambda t: pyarrow.csv.read_csv(io.BytesIO(t.encode())),
}
PANELS = {
    "long": lambda t: long(t).rename(columns={"region": "unique_id"}),
    "long, categories": lambda t: PANELS["long"](t).astype({"unique_id": "category"}),
    "long, polars": lambda t: pl.from_pandas(PANELS["long"](t)),
    "two levels": lambda t: events(t).groupby(["region", "date"]).size(),
    "two levels, time first": lambda t: long(t).set_index(["date", "region"]),
    "two levels, value_counts": lambda t: events(t).value_counts(),
    "a row a series": lambda t: long(t).pivot(index="region", columns="date", values="cases"),
    "xarray, two dimensions": lambda t: long(t).set_index(["date", "region"]).to_xarray().cases,
}
FORMS = ONE_SERIES | PANELS
FORMS["pivot"] = lambda t: long(t).pivot(index="date", columns="region", values="cases")


def drawn(axes):
    heights = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    plt.close("all")
    return xr.DataArray(heights)


def fit(counts):
    return SPEC.compile().fit(counts)


def first(result):
    return result.isel(series=0, missing_dims="ignore")


CALLS = {
    "as_counts": lambda early, late: rrc.as_counts(early),
    "fit": lambda early, late: fit(early).cond_mean,
    "compare": lambda early, late: rrc.compare({"a": SPEC, "b": rrc.ModelSpec()}, early).aic,
    "select_order": lambda early, late: rrc.select_order(SPEC, early, (1, 1)).bic,
    "auto": lambda early, late: rrc.forecast(rrc.auto(early), 1).cond_mean,
    "predict": lambda early, late: rrc.predict(fit(early), late).cond_mean,
    "update": lambda early, late: rrc.update(fit(early), late).cond_mean,
    "score": lambda early, late: rrc.score(rrc.forecast(fit(early), 1), late).rps,
    "backtest": lambda early, late: rrc.backtest(SPEC, early).rps,
    "plot_series": lambda early, late: drawn(np.ravel(rrc.plot_series(early))[0]),
    "plot_forecast": lambda early, late: drawn(
        rrc.plot_forecast(rrc.forecast(first(fit(early)), 1), early)
    ),
}


@functools.cache
def clean(call):
    counts = xr.DataArray(CASES.astype(float), {"time": DAYS})
    return CALLS[call](counts[EARLY], counts[LATE])


def days_of(index):
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)
    return list(index)


@pytest.mark.parametrize("form", FORMS)
def test_every_function_takes_every_form(form):
    for call, function in CALLS.items():
        result, expected = function(FORMS[form](csv(EARLY)), FORMS[form](csv(LATE))), clean(call)
        np.testing.assert_allclose(result.values.ravel(), expected.values.ravel(), err_msg=call)
        for dim in {"time", "origin"} & set(expected.dims):
            assert days_of(result.get_index(dim)) == list(expected.get_index(dim)), call
        if form in PANELS and not call.startswith("plot"):
            assert list(result.series) == ["north"], call


@pytest.mark.parametrize("form", ONE_SERIES)
def test_later_counts_may_come_in_another_form(form):
    for early, late in (ONE_SERIES[form], indexed), (indexed, ONE_SERIES[form]):
        for call in "predict", "score":
            result = CALLS[call](early(csv(EARLY)), late(csv(LATE)))
            np.testing.assert_allclose(result, clean(call))


NAMES = st.sampled_from(["date", "time", "series", "ds", "Datum", "week", "a/b", "model", "index"])
UNITS = st.sampled_from(["s", "ms", "us", "ns"])
ZONES = st.sampled_from(["UTC", "Europe/Berlin", "America/Sao_Paulo", "Asia/Kolkata"])


@given(
    NAMES,
    st.sampled_from(["cases", "y", "count", "observed", 0]),
    st.tuples(UNITS, UNITS),
    st.tuples(ZONES, ZONES),
    st.integers(0, 99),
    st.booleans(),
)
def test_names_units_zones_and_row_order_change_nothing(time, name, units, zones, seed, as_index):
    hours = pd.date_range("2024-10-25 12:00", periods=len(CASES), freq="h", tz="UTC")

    def table(rows, unit, zone):
        frame = pd.DataFrame({time: hours[rows].as_unit(unit).tz_convert(zone), name: CASES[rows]})
        frame = frame.sample(frac=1, random_state=seed)
        return frame.set_index(time)[name] if as_index else frame

    early, late = map(table, (EARLY, LATE), units, zones)
    for call in "predict", "score":
        result = CALLS[call](early, late)
        np.testing.assert_allclose(result, clean(call))
        assert list(result.get_index("time")) == list(hours[LATE][: result.size])

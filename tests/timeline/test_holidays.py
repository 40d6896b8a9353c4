"""Holidays as spans, windows, codes and objects of the package `holidays`."""

import datetime
import re
import warnings

import holidays
import numpy as np
import pandas as pd
import polars as pl
import pytest

import rrc_models as rrc
from rrc_models.timeline.clock import clock_of
from rrc_models.timeline.holiday_dates import as_holidays, days_by_name

FIRST, LAST = datetime.date(2024, 7, 1), datetime.date(2024, 7, 7)  # a Monday and a Sunday
WEEK = tuple(("fair", f"2024-07-0{day}") for day in range(1, 8))
START, END = pd.Timestamp(FIRST), pd.Timestamp(LAST)
CLOCK = clock_of(pd.date_range("2019-01-01", "2026-12-31"))


def table(**columns):
    return pd.DataFrame([columns])


def days(given):
    """All days from 2019 to 2027 by name, after a trip through JSON."""
    spec = rrc.StructuralSpec(holidays=given)
    assert rrc.StructuralSpec.from_json(spec.to_json()) == spec
    found = {k: x.tolist() for k, x in days_by_name(spec.holidays, CLOCK).items()}
    return {k: [day for day in x if 2019 <= day.year <= 2027] for k, x in found.items()}


@pytest.mark.parametrize(
    "given",
    [
        table(name="fair", start=START, end=END),
        table(End_Date="2024-07-07", Event="fair", StartDate="2024-07-01"),
        table(name="fair", date=FIRST, until=LAST),
        table(what="fair", valid_from=FIRST, valid_to=LAST).set_index("what"),
        table(name="fair", first_day="1 July 2024", last_day="7 July 2024", notes="in the park"),
        table(name="fair", start=START.tz_localize("Asia/Tokyo"), end=END + pd.Timedelta("18h")),
        table(name="fair", date=pd.Period(START, "W")),
        table(name="fair", week="2024-W27"),
        pd.Series(["fair"], pd.IntervalIndex.from_tuples([(START, END)], closed="both")),
        pl.DataFrame({"name": ["fair"], "from": [FIRST], "to": [LAST]}),
        pl.LazyFrame({"name": ["fair"], "from": [FIRST], "to": [LAST]}),
        {"name": ["fair"], "start": [FIRST], "end": [LAST]},
        {"name": "fair", "start": FIRST, "end": LAST},
        {"fair": {"start": FIRST, "end": LAST}},
        {"fair": [{"start": FIRST, "end": "2024-07-03"}, pd.date_range("2024-07-04", LAST)]},
        {"fair": pd.Period(START, "W")},
        {"fair": pd.Interval(START, END + pd.Timedelta(days=1), "left")},
        {pd.Period(START, "W"): "fair"},
        [{"name": "fair", "start": FIRST, "end": LAST}],
        [("fair", FIRST, LAST)],
        [(day, name) for name, day in WEEK],
        WEEK,
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_span_in_any_form(given, monkeypatch):
    if isinstance(given, pl.DataFrame):
        monkeypatch.setattr(pl.DataFrame, "to_pandas", None)  # It needs pyarrow.
    assert as_holidays(given) == WEEK


def test_months_open_ends_and_one_order_of_day_and_month():
    assert len(as_holidays({"sale": "2024-02"})) == len(as_holidays([pd.Period("2024-02")])) == 29
    given = pd.DataFrame({"name": ["a", "b"], "start": "10/07/2024", "end": ["13/07/2024", ""]})
    assert [x[-2:] for _, x in as_holidays(given)] == ["10", "11", "12", "13", "10"]


def test_names_that_only_look_like_columns_and_plain_lists_of_two():
    given = {"start of term": [FIRST], "end of term": [LAST], "holiday": [FIRST, LAST]}
    assert len(as_holidays(given)) == 4
    assert len(as_holidays({"fair": (FIRST, "2025-06-30")})) == len(as_holidays([FIRST, LAST])) == 2
    for given in ({"May 2024": [FIRST]}, [("May 2024", FIRST)], table(name="May 2024", day=FIRST)):
        assert as_holidays(as_holidays(given)) == (("May 2024", "2024-07-01"),)
    assert {name for name, _ in as_holidays(pd.Series([START, END]))} == {"holiday"}


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, dict])
@pytest.mark.filterwarnings("error")
def test_each_day_of_a_window_has_a_name_of_its_own(make):
    given = {"holiday": ["fair", "gala"], "ds": [FIRST, LAST], "prior_scale": [1.0, 2.0]}
    assert as_holidays(make(given | {"lower_window": [-2, None], "upper_window": [1, 0]})) == (
        ("fair", "2024-07-01"),
        ("fair +1", "2024-07-02"),
        ("fair -1", "2024-06-30"),
        ("fair -2", "2024-06-29"),
        ("gala", "2024-07-07"),
    )


def test_windows_lie_around_a_span():
    given = {"fair": {"start": FIRST, "end": LAST, "lower_window": -1, "upper_window": 1}}
    assert as_holidays(given) == (*WEEK, ("fair +1", "2024-07-08"), ("fair -1", "2024-06-30"))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (table(name="a", start=LAST, end=FIRST), "must follow its start"),
        (table(name="a", start=FIRST, end="9999-12-31"), "within 100 years"),
        (table(name="a", start=None, end=None), "needs the columns"),
        (table(name="a", von=FIRST, bis=LAST), "'bis' may change"),
        (table(name="a", date=FIRST, duration=3), "'duration' may change"),
        (table(name="a", date=FIRST, days_before="2"), "'days_before' may change"),
        (table(name="a", date=FIRST, lasts=pd.Timedelta(days=2)), "'lasts' may change"),
        (table(name="a", date=FIRST, lower_window=1), "from 0 to -366"),
        (table(name="a", date=FIRST, upper_window=0.5), "whole days"),
        ({"name": ["a", "b"], "date": [FIRST]}, "one length"),
        ({"a": (FIRST, LAST)}, "two days or a span"),
        ([(FIRST, LAST)], "two days or a span"),
        ({"a": pd.Interval(START, END)}, "closed='both'"),
        ({"a": [pd.NaT]}, "need dates"),
        ("DE-Atlantis", "regions of DE are"),
        ("US;observd=False", "unknown option"),
        ("US;categories=none", "not supported"),
        ("US;language=xx", "no language"),
    ],
)
def test_what_could_be_read_wrongly_is_refused(given, words):
    with pytest.raises(rrc.InputError, match=words):
        as_holidays(given)


def test_columns_that_may_select_rows_are_named():
    given = pd.DataFrame({"name": "a", "date": [FIRST, LAST], "store": ["x", "y"], "land": "DE"})
    with pytest.warns(UserWarning, match="columns 'store' are not used"):
        assert len(as_holidays(given)) == 2


class Shop(holidays.HolidayBase):
    def _populate(self, year):
        super()._populate(year)
        self[datetime.date(year, 3, 3)] = "Stocktaking"


def with_own_day(calendar):
    calendar["2021-03-03"] = "Stocktaking"
    return calendar


def without_a_day(calendar):
    calendar.pop("2021-10-11")
    return calendar


@pytest.mark.parametrize("years", [None, range(2020, 2023)])
@pytest.mark.parametrize(
    "make",
    [
        lambda **x: holidays.US(categories=("public", "unofficial"), **x),
        lambda **x: holidays.US(subdiv="TX", observed=False, **x),
        lambda **x: holidays.DE(subdiv="BY", language="uk", **x),
        lambda **x: holidays.NO(include_sundays=True, **x),
        lambda **x: holidays.financial_holidays("NYSE", **x),
        lambda **x: holidays.US(**x) + holidays.CA(subdiv="QC", **x) + Shop(**x),
        lambda **x: with_own_day(holidays.US(**x)),
        lambda **x: with_own_day(holidays.US(**x) + holidays.MX(**x)),
        lambda **x: with_own_day(holidays.US(**x)) + holidays.MX(**x),
        lambda **x: without_a_day(holidays.US(**x)),
        Shop,
    ],
)
def test_an_object_gives_its_own_days_in_every_year(make, years):
    calendar = make(years=years)
    before = dict(calendar), set(calendar.years)
    found = {day for x in days(calendar).values() for day in x}
    assert (dict(calendar), calendar.years) == before
    assert found == {x for x in pd.date_range("2019", "2027-12-31").date if x in calendar}


def test_an_object_keeps_its_names_and_what_was_taken_out():
    assert "Neujahr" in days(holidays.DE(language="de"))
    assert as_holidays(holidays.US(years=2024)) == "US"
    calendar = holidays.US(years=range(2020, 2023))
    calendar.pop_named("Columbus Day")
    assert "Columbus Day" not in days(calendar) and len(days(calendar)["Labor Day"]) == 9


def test_codes_in_any_case_and_with_own_days():
    assert as_holidays("it-ANDRIA") == "IT-Andria"
    assert as_holidays("nz-south canterbury") == "NZ-South Canterbury"
    assert days("de-bayern") == days("DE-BY")
    assert as_holidays(["us", {"fair": pd.Period(START, "W")}, "CA"]) == ("CA", "US", *WEEK)


@pytest.mark.parametrize(
    ("code", "name", "stand_in"),
    [
        ("JE", "Christmas Day", "2021-12-27"),
        ("TH", "New Year's Day", "2022-01-03"),
        ("KR", "Children's Day", "2024-05-06"),
        ("KR;language=ko", "어린이날", "2024-05-06"),
        ("JP", "Children's Day", "2024-05-06"),
        ("JP", "Constitution Day", "2020-05-06"),
        ("CN", "Day off", "2024-05-03"),
    ],
)
def test_a_stand_in_counts_as_its_holiday(code, name, stand_in):
    found = days(code)
    assert datetime.date.fromisoformat(stand_in) in found[name]
    assert not any(re.search(r"\d{4}|estimated|observed|lieu|ubstitute", x) for x in found)


def test_a_first_week_reaches_into_the_year_before():
    clock = clock_of(pd.date_range("2022-01-01", periods=9, freq="W-SAT"))
    assert np.datetime64("2021-12-26") in days_by_name("DE", clock)["Second Day of Christmas"]


def test_years_that_the_package_does_not_know_are_named():
    with pytest.warns(rrc.FitWarning, match="only until 2100"):
        days_by_name("US", clock_of(pd.date_range("2100-12-01", periods=60)))


def test_own_dates_that_end_before_the_forecast_give_a_warning():
    counts = pd.Series(20, pd.date_range("2022-01-01", "2024-06-20"))
    fairs = {"fair": ["2022-07-01", "2023-07-01"]}

    def forecast(holidays, horizon):
        return rrc.forecast(rrc.StructuralSpec(holidays=holidays).compile().fit(counts), horizon)

    with pytest.warns(rrc.FitWarning, match="end on 2023-07-01, but 'fair'"):
        forecast(["US", fairs], 14)
    with warnings.catch_warnings(action="error"):
        forecast(fairs, 7)  # It is not due yet.
        forecast({"strike": {"start": "2022-03-01", "end": "2022-03-20"}}, 14)  # It came once.
        forecast(fairs | {"sale": ["2023-09-01", "2024-09-01"]}, 14)  # The list goes on without it.


def test_a_saved_fit_forecasts_an_object_s_holiday_past_its_filled_years(tmp_path):
    weeks = pd.period_range("2015-01-04", "2024-03-02", freq="W-SAT")
    calendar = holidays.US(years=range(2015, 2024), categories="unofficial")
    peak = weeks.isin(pd.PeriodIndex(calendar.get_named("Patrick"), freq="W-SAT"))
    counts = pd.Series(np.random.default_rng(0).poisson(np.where(peak, 300, 100)), weeks)
    rrc.save(rrc.StructuralSpec(holidays=calendar).compile().fit(counts), tmp_path / "fit.nc")
    mean = rrc.forecast(rrc.load(tmp_path / "fit.nc"), 6).cond_mean.values
    assert (mean > 200).tolist() == [False, False, True] + [False] * 3  # 17 March is a Sunday.

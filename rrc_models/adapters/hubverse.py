"""Forecasts as the model output that FluSight and other hubs of the hubverse accept."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series
from rrc_models.counts.panel import Labels
from rrc_models.counts.series_keys import series_labels
from rrc_models.forecasting.forecast import QUANTILES
from rrc_models.forecasting.predictive_laws import laws_of
from rrc_models.results.variables import by_series, require
from rrc_models.support import Floats, InputError, Ints, limits, one_of, probabilities, show_some
from rrc_models.support.errors import warn
from rrc_models.timeline.grid import is_dated
from rrc_models.timeline.stepping import as_moment, extend

LEVELS = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
_DAY = pd.Timedelta(days=1)
_WEEK = 7  # so many further steps show whether steps are even


def _end_dates(time: pd.Index, weeks: str) -> pd.DatetimeIndex:
    """Return the last day of each step."""
    if isinstance(time, pd.PeriodIndex):
        return time.end_time.normalize()
    if not isinstance(time, pd.DatetimeIndex):
        raise InputError("A hub needs dates, and these counts have none. Give them dates.")
    days: pd.DatetimeIndex = time.tz_localize(None).normalize()
    if days.is_month_start.all():
        return days + pd.offsets.MonthEnd(int(np.diff(12 * days.year + days.month).min()))
    opening = 6 if weeks == "mmwr" else 0
    return days + _DAY * (6 if (days.day_of_week == opening).all() else 0)


def _steps(history: pd.Index, ends: pd.DatetimeIndex, until: Any, weeks: str) -> pd.DatetimeIndex:
    """Return the ends of all steps up to a date, also those that were cut from the forecast."""
    shortest = int(np.diff((ends - ends[0]).days).min())
    count = (until - ends[len(history) - 1]).days // shortest + _WEEK
    later = extend(history, min(count, limits.MAX_LENGTH))
    steps = _end_dates(history.append(later), weeks) if is_dated(later) else ends
    return steps if ends.isin(steps).all() else ends


def _horizons(
    ends: pd.DatetimeIndex, history: pd.Index, given: Any, weeks: str
) -> tuple[pd.Timestamp, Ints]:
    """Return the reference date, and the steps from it to each end after the history's."""
    if not ends.is_unique:
        raise InputError("A hub takes steps of a day or more. Add the counts up by day first.")
    known, last = len(history), ends[-1]
    reference = None if given is None else as_moment(given, None).normalize()
    steps, ahead = _steps(history, ends, max(last, reference or last), weeks), ends[known:]
    reference = steps[known] if reference is None else reference
    monthly = steps.is_month_end.all()
    dates = steps.insert(0, reference)
    numbers = np.asarray(12 * dates.year + dates.month if monthly else (dates - reference).days)
    gaps, at = np.diff(numbers[known:]), steps.get_indexer(ahead)
    if np.ptp(gaps) == 0:
        horizons, rest = np.divmod(numbers[1 + at] - numbers[0], gaps[0])
        whole = not rest.any()
    else:  # Uneven steps are counted. A closed day, as a Sunday, belongs to the day before it.
        horizons = at + 1 - steps.searchsorted(reference, side="right")
        whole = reference in steps or (gaps.min() == 1 and reference > steps[0])
    if not whole:
        raise InputError(
            f"The reference date {reference.date()} is no whole number of steps from the target "
            f"end date {ahead[0].date()}, a {ahead[0].day_name()}. Give a day that ends a step."
        )
    return reference, horizons.astype(np.int64)


def _locations(forecast: xr.Dataset, location: Any) -> list[str]:
    known = Labels.of(forecast).known_series
    if isinstance(location, str) and location in forecast.coords:
        codes = pd.Index(np.atleast_1d(forecast[location].to_numpy()))
    elif isinstance(location, str) and (known is None or len(known) == 1):
        codes = pd.Index([location])
    elif known is None:
        raise InputError("This forecast has no series label. Give its code, as location='US'.")
    elif isinstance(location, Mapping | pd.Series):
        table = pd.Series(location)
        places = np.asarray(find_series(known, table.index))
        if (places < 0).any():
            raise InputError(f"location has no code for {show_some(known[places < 0])}.")
        codes = pd.Index(table.iloc[places])
    elif location is None:
        codes = known
    else:
        raise InputError(f"location must be a key of the series or a mapping, not {location!r}.")
    if codes.dtype.kind in "iuf":
        warn(
            "The location codes are numbers, so '01' has become '1'. If the hub writes leading "
            "zeros, read the codes as text, with dtype=str.",
            UserWarning,
        )
    texts = list(map(str, series_labels(codes.astype(object).append(pd.Index([""])))[:-1]))
    if "" in texts or len(set(texts)) < len(texts):
        raise InputError("Each series needs a location code of its own. See location=.")
    return texts


def _quantiles(forecast: xr.Dataset, wanted: Any) -> tuple[Floats, Floats]:
    own = forecast["quantile"].to_numpy().round(10)
    if wanted is None:
        wanted = LEVELS if tuple(own) in (QUANTILES, ()) else own
    levels = np.unique(probabilities("quantile", wanted).round(10))
    if np.isin(levels, own).all():
        values = by_series(forecast, "quantiles", "time", "quantile")
        return levels, values[..., (own == levels[:, None]).argmax(axis=1)]
    values = laws_of(forecast).quantiles(levels).astype(np.int64)
    return levels, values.reshape(-1, forecast.sizes["time"], len(levels))


def _samples(forecast: xr.Dataset) -> tuple[Any, Floats]:
    """The same index marks values of one joint draw, so independent series do not share any."""
    if "paths" not in forecast:
        raise InputError("Samples are paths. Forecast with paths=100, or as many as the hub asks.")
    values = by_series(forecast, "paths", "time", "draw")
    count, size = 1 if forecast.attrs.get("joint") else len(values), values.shape[2]
    return np.arange(1, count * size + 1).reshape(count, 1, size).astype(str), values


def to_hubverse(
    forecast: xr.Dataset,
    target: str,
    *,
    reference_date: Any = None,
    location: Any = None,
    output_type: Literal["quantile", "sample"] = "quantile",
    quantiles: Sequence[float] | None = None,
) -> pd.DataFrame:
    """Return a forecast as a hub's table. Write it with `to_csv(path, index=False)`.

    Parameters
    ----------
    forecast
        A forecast of one model, or its `totals`, with dates.
    target
        The hub's name of what is forecast, such as `"wk inc flu hosp"`.
    reference_date
        The date at horizon 0. By default it ends the first step, as in FluSight, whose newest
        count is a week older than its reference date.
    location
        Where the codes come from: the series' labels by default, the name of a key such as
        `"fips"`, or a mapping from labels to codes. For one series, the code itself.
    output_type
        `"sample"` gives the forecast's `paths`.
    quantiles
        The levels. By default FluSight's 23, unless the forecast was given levels of its own.

    Returns
    -------
    pandas.DataFrame
        `reference_date`, `location`, `horizon`, `target`, `target_end_date`, `output_type`,
        `output_type_id` and `value`. Locations are text, and values are whole. A date is taken as
        its step's last day; but periods, the first days of months, Mondays of weeks, and Sundays
        of counts read with `weeks="mmwr"` stand for the step that they open.
    """
    require(forecast, "a forecast", "quantiles", "cond_mean", "history")
    if "model" in forecast.dims or "time" not in forecast.dims:
        raise InputError("A hub takes one model's forecast over time. Select with .sel(model=...).")
    if not isinstance(target, str) or not target:
        raise InputError(f"target must be the hub's name for the counts, not {target!r}.")
    one_of("output_type", output_type, ("quantile", "sample"))
    forecast = forecast.compute()
    history, weeks = forecast.get_index("history_time"), forecast["time"].attrs.get("weeks", "iso")
    ends = _end_dates(history.append(forecast.get_index("time")), weeks)
    codes, known = _locations(forecast, location), len(history)
    reference, horizons = _horizons(ends, history, reference_date, weeks)
    ids, values = _samples(forecast) if output_type == "sample" else _quantiles(forecast, quantiles)
    columns = {
        "reference_date": np.array(reference.date()),
        "location": np.array(codes, dtype=object)[:, None, None],
        "horizon": horizons[:, None],
        "target": np.array(target, dtype=object),
        "target_end_date": ends[known:].date[:, None],
        "output_type": np.array(output_type, dtype=object),
        "output_type_id": ids,
        "value": values,
    }
    return pd.DataFrame({k: np.broadcast_to(x, values.shape).ravel() for k, x in columns.items()})

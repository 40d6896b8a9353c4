"""Forecasts of sums over series and over time, made by adding paths."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import as_variables, ends_of, from_ends, ranges_in
from rrc_models.forecasting.simulated_steps import law_of_paths
from rrc_models.planning.groups import EACH, By, Groups, groups_by
from rrc_models.planning.periods import Periods, periods_along, summed_over
from rrc_models.planning.whole_paths import require_every_step, require_paths
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series
from rrc_models.results.stacking import each_model, is_comparison
from rrc_models.results.variables import PARTIAL, by_series
from rrc_models.support import Arrays, Floats, InputError, Ints, one_of, option, show_some, warn

_SILENCE = 8


def warn_of_independence(forecast: xr.Dataset) -> None:
    """Say that paths which are not joint make poor sums of series."""
    if not forecast.attrs.get("joint"):
        warn(
            "These paths take the series as independent, so the totals' intervals are too narrow "
            "if they move together. Fit with pool=True."
        )


def _warn_of_silence(forecast: xr.Dataset) -> None:
    history = forecast["history"].fillna(forecast.get("history_at_least", np.nan))
    silent = history.isel(history_time=slice(-_SILENCE, None)).isnull().all("history_time")
    if silent.any() and history.sizes["history_time"]:
        names = show_some(history.get_index("series")[silent.to_numpy()])
        warn(
            f"These series have no count at the last {_SILENCE} times, yet the totals include "
            f"their forecasts: {names}. If they have ended, leave them out."
        )


def _refuse_mixed_levels(forecast: xr.Dataset, groups: Groups) -> None:
    name = forecast.attrs.get("levels")
    if name in forecast.coords:
        levels = forecast[name].to_numpy()
        if any(len(set(levels[rows])) > 1 for rows in groups.members):
            raise InputError(
                "These totals are of several levels, so their sum would count each unit several "
                "times. Add up the series' own forecast, or select one level first."
            )


def _labels_with_keys(result: xr.Dataset) -> Labels:
    """Return a result's labels, with any coordinate along `series` that the user has assigned."""
    own = (k for k, x in result.coords.items() if x.dims == ("series",) and k != "series")
    marked = {k: result[k].assign_attrs(column=k) for k in own if "column" not in result[k].attrs}
    return Labels.of(result.assign_coords(marked))


def _periods(forecast: xr.Dataset, every: Any, partial: str | None) -> tuple[Periods, Periods]:
    """Return the history's whole periods, and the forecast's, each by its own positions."""
    require_every_step(forecast, "every=")
    past, time = (forecast.get_index(x) for x in ("history_time", "time"))
    n, weeks = len(past), forecast["time"].attrs.get("weeks", "iso")
    found = periods_along(past.append(time), every, n, weeks)
    ahead = found.take(found.stop > n)
    start, whole = ahead.start - n, ahead.whole & (ahead.start >= n)
    ahead = ahead._replace(start=start.clip(0), stop=ahead.stop - n, whole=whole)
    if PARTIAL in forecast:
        ahead = ahead._replace(
            whole=whole & (summed_over(1.0 * forecast[PARTIAL].values, *ahead[1:3]) == 0)
        )
    if partial == "drop":
        if forecast.attrs.get("cumulative") and not ahead.whole[0]:
            raise InputError("A running total includes its first period. Give partial='keep'.")
        ahead = ahead.take(ahead.whole)
        if not len(ahead.time):
            raise InputError(f"{len(time)} steps cover no whole period. Forecast further ahead.")
    elif partial is None and not ahead.whole.all():
        parts = ahead.take(~ahead.whole)
        steps = " and ".join(map(str, parts.stop - parts.start))
        warn(
            f"The forecast covers only a part of the periods from {show_some(parts.time)}, so "
            f"their totals are of {steps} steps. `partial` marks them. To leave them out, give "
            f"{option('partial', 'drop')}; to keep them quietly, {option('partial', 'keep')}.",
            UserWarning,
        )
    return found.take((found.stop <= n) & found.whole), ahead


def added_up(forecast: xr.Dataset, groups: Groups, start: Ints, stop: Ints) -> Arrays:
    """Return the paths of the groups' sums over stretches of steps, and the laws that they show."""
    variable, levels = forecast["paths"].variable, forecast["quantile"].to_numpy()
    variable = variable.set_dims({"series": 1} | dict(variable.sizes))
    paths = variable.transpose("series", "draw", "time").data

    def over_time(values: Floats) -> Floats:
        is_summed = forecast.attrs.get("cumulative") or (stop - start == 1).all()
        return values[..., stop - 1] if is_summed else summed_over(values, start, stop)

    def work(rows: slice) -> Arrays:
        sums = over_time(groups._replace(members=groups.members[rows]).summed(paths))
        flat = sums.swapaxes(1, 2).reshape(-1, sums.shape[1]).astype(float)
        laws = law_of_paths(flat, flat, np.zeros_like(flat), levels)
        arrays = {name: x.reshape(len(sums), len(stop), *x.shape[1:]) for name, x in laws.items()}
        return arrays | {"quantiles": arrays["quantiles"].astype(np.int64), "paths": sums}

    arrays = map_series(work, len(groups.members), paths[0].size // 10, "totals", progress=False)
    return arrays | {
        "cond_mean": over_time(groups.summed(by_series(forecast, "cond_mean", "time")))
    }


def _history(forecast: xr.Dataset, groups: Groups, past: Periods | None) -> Arrays:
    """Return the totals' last counts. One that holds a range, as of a sold-out day, is one."""
    ends = ends_of(by_series(forecast, "history", "history_time"), ranges_in(forecast, "history_"))
    sums = [groups.counted(x) for x in ends]
    sums = sums if past is None else [summed_over(x, past.start, past.stop) for x in sums]
    values, ranges = from_ends(*sums)
    return {"history": values, **as_variables(ranges, "history_")}


def totals(
    forecast: xr.Dataset,
    by: By = None,
    every: Any = None,
    *,
    partial: Literal["keep", "drop"] | None = None,
) -> xr.Dataset:
    """Add a forecast up over series, over time or both, path by path, so that all totals agree.

    Parameters
    ----------
    forecast
        A forecast with `paths=True`. For sums of series it should come from a pooled or a coupled
        fit. The paths of other fits are independent, which makes a total's intervals too narrow,
        and gives a warning.
    by
        A key such as `"store"`, or a list of keys for their combinations; keys are coordinates
        along `series`. `[]` is the grand total, and `"series"` each series. A list of lists, such
        as `[[], ["store"]]`, gives several levels in one result, which its coordinate `level`
        tells apart. The default is the grand total; with `every`, it is each series.
    every
        A period such as `"W"` or `"M"`, as in `as_counts`, which is labelled by its start. A number
        makes blocks of so many steps, from the forecast's first.
    partial
        Whether to keep or to drop a period that the forecast covers only in part. By default it is
        kept, with a warning. Its total is that of the steps covered, without any that have passed.

    Returns
    -------
    xarray.Dataset
        A forecast with a series for each total, or without `series` for the grand total. Its mean
        is the sum of the means, and its quantiles are those of the summed `paths`. Its `history`
        is missing wherever a series that has begun is. With `every`, `partial` marks the periods
        that are covered in part.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> ahead = rrc.forecast(rrc.auto(rrc.datasets.wildlife_strikes()), 12, paths=True)
    >>> rrc.totals(ahead, every=4).quantiles.shape
    (3, 5)
    """
    require_paths(forecast, "totals")
    if is_comparison(forecast):
        return each_model(lambda one: totals(one, by, every, partial=partial), forecast)
    if partial is not None:
        one_of("partial", partial, ("keep", "drop"))
        if every is None:
            raise InputError(f"partial= is for totals over time. Give {option('every')} too.")
    if "series" not in forecast.dims and (by is not None or every is None):
        raise InputError(
            "totals adds the paths of several series, or with every= those of several steps. This "
            "forecast has one series."
        )
    groups = groups_by(
        _labels_with_keys(forecast), EACH if by is None and every is not None else by
    )
    if groups.adds_series:
        _refuse_mixed_levels(forecast, groups)
        warn_of_independence(forecast)
        _warn_of_silence(forecast)
    past, ahead = (None, None) if every is None else _periods(forecast, every, partial)
    steps = np.arange(forecast.sizes["time"])
    stretches = (steps, steps + 1) if ahead is None else (ahead.start, ahead.stop)
    arrays, labels = added_up(forecast, groups, *stretches), groups.labels
    arrays |= _history(forecast, groups, past)
    indexes = {dim: forecast.get_index(dim) for dim in ("quantile", "history_time")}
    shared = {PARTIAL: forecast[PARTIAL].variable} if PARTIAL in forecast else {}
    attrs = forecast.attrs | ({"joint": 1} if groups.adds_series else {})
    attrs |= {"levels": next(iter(labels.about))} if groups.levels > 1 else {}
    if past is not None and ahead is not None:
        indexes["history_time"], shared = past.time, {PARTIAL: xr.Variable("time", ~ahead.whole)}
        labels = replace(labels, time=ahead.time, time_attrs={**labels.time_attrs, **ahead.attrs})
        attrs["steps"] = 0 if ahead.start[0] else len(ahead.time)  # 0 if the first are left out
    return build(arrays, labels, indexes, shared, law="matched").assign_attrs(attrs)

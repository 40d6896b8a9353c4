"""What a backtest scores at each origin: single counts, or sums of them over steps and series."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Labels, Panel
from rrc_models.counts.ranges import as_variables, ends_of, from_ends
from rrc_models.forecasting.forecast import forecast
from rrc_models.planning.groups import EACH, By, Groups, groups_by
from rrc_models.planning.periods import periods_along, summed_over
from rrc_models.planning.totals import added_up, warn_of_independence
from rrc_models.planning.whole_paths import refuse_running_totals
from rrc_models.results.building import build
from rrc_models.support import Arrays, Floats, InputError, Ints, option


@dataclass(frozen=True)
class Targets:
    """`sizes` are the numbers of counts known at the origins."""

    sizes: Sequence[int]
    horizons: list[int]
    windows: (
        Ints  # (origin, horizon, 2): where each sum starts and stops, in steps after its origin
    )
    cumulative: bool
    groups: Groups | None  # None if no paths need to be added up here
    every: Any = None

    @property
    def are_counts(self) -> bool:
        return self.groups is None and not self.cumulative

    def attrs(self, step: int) -> dict[str, Any]:
        """Return what a backtest says of itself. Its `step` is in the unit of its horizons."""
        step = int(np.diff(self.sizes).min()) if len(self.sizes) > 1 else step
        found: dict[str, Any] = {"step": step} | ({"cumulative": 1} if self.cumulative else {})
        if self.every is None:
            return found
        periods = max(round(step / self.windows[:, 0, 1].mean()), 1)
        return found | {"step": periods, "every": str(self.every)}

    def of_series(self, values: Floats) -> Floats:
        """Return counts (series, time) summed to the series that are scored."""
        return values if self.groups is None else self.groups.counted(values)

    def observed(self, panel: Panel) -> Arrays:
        """Return what came, by origin and horizon in turn. A sum that lacks a count is missing."""
        start, stop = (self.windows + np.array(self.sizes)[:, None, None]).reshape(-1, 2).T
        ends = ends_of(panel.values, panel.ranges)
        values, ranges = from_ends(*(summed_over(self.of_series(x), start, stop) for x in ends))
        return {"observed": values, **as_variables(ranges)}

    def forecast(self, fit: xr.Dataset, size: int, **options: Any) -> xr.Dataset:
        """Return the forecast of one origin, with a time for each horizon."""
        start, stop = self.windows[self.sizes.index(size)].T
        adds = self.groups is not None
        how = {"paths": adds, "cumulative": self.cumulative and not adds, "progress": False}
        ahead = forecast(fit, int(stop[-1]), (), **how, **options)  # type: ignore[arg-type]
        if (stop - start > 1).any():
            refuse_running_totals(ahead, "backtest")
        if self.groups is None:
            return ahead.isel(time=stop - 1)
        if self.groups.adds_series and size == self.sizes[0]:
            warn_of_independence(ahead)
        arrays = added_up(ahead, self.groups, start, stop)
        del arrays["paths"], arrays["quantiles"]
        return build(arrays, self.groups.labels.at(pd.RangeIndex(len(stop))), law="matched")


def _spaced(sizes: Sequence[int], apart: int) -> Sequence[int]:
    if isinstance(sizes, range):
        return sizes[::apart]
    found: list[int] = []
    for size in sizes:
        found += [size] if not found or size >= found[-1] + apart else []
    return found


def _by_period(labels: Labels, sizes: Sequence[int], steps: int, every: Any, apart: int) -> Targets:
    """Return the origins at which a period starts, with the periods that fit in `steps` of all."""
    if isinstance(every, numbers.Real):
        blocks = periods_along(pd.RangeIndex(steps), every, 0, "iso")
        found = dict.fromkeys(_spaced(sizes, apart), np.append(0, blocks.stop[blocks.whole]))
    else:
        periods = periods_along(labels.time, every, sizes[0], labels.time_attrs.get("weeks", "iso"))
        stops, found = periods.stop[periods.whole], {}
        for size in _spaced(sorted(set(sizes) & set(periods.start.tolist())), apart):
            found[size] = np.append(0, stops[(stops > size) & (stops <= size + steps)] - size)
    count = min(map(len, found.values()), default=1) - 1
    if not count:
        raise InputError(
            f"No origin is followed by a whole period of {option('every', every)} within {steps} "
            "steps. horizon counts steps, not periods: raise it, or lower initial."
        )
    edges = np.array([x[: count + 1] for x in found.values()])
    windows = np.stack([edges[:, :-1], edges[:, 1:]], axis=2)
    return Targets(list(found), list(range(1, count + 1)), windows, False, None)


def targets_of(
    labels: Labels,
    sizes: Sequence[int],
    apart: int,
    horizons: list[int],
    cumulative: bool,
    by: By,
    every: Any,
) -> Targets:
    """Return the targets at origins that are among the `sizes` and at least `apart`."""
    if by is not None and labels.series is None:
        raise InputError("by= adds up several series, but these counts are one.")
    if every is None:
        sizes = _spaced(sizes, apart)
        windows = np.tile(np.array(horizons)[:, None] + [-1, 0], (len(sizes), 1, 1))
        targets = Targets(sizes, horizons, windows, False, None)
    elif len(horizons) < horizons[-1]:
        raise InputError("With every=, horizon is one number: the steps that the periods span.")
    else:
        targets = _by_period(labels, sizes, horizons[-1], every, apart)
    groups = None if by is None and every is None else groups_by(labels, EACH if by is None else by)
    windows = targets.windows * np.array([not cumulative, 1], np.int64)
    return replace(
        targets, windows=windows, cumulative=bool(cumulative), groups=groups, every=every
    )

"""One regression a lead for all series, of what each series' own filter gets wrong.

It works on the fourth roots of counts over their series' mean. Its columns are the series' last
counts and recent means, each less the filter's forecast; the latest movement of the pool and of the
neighbours; a wave of the longest season; the forecast itself; and how far the pool's seasons and
holidays differ from the series' own. Each series then takes as much of the correction as has helped
it lately, so one that disagrees with the rest keeps its own forecast.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rrc_models.kinds.structural.kernels.setting_weights import LEADS
from rrc_models.support import Arrays, Floats, Ints
from rrc_models.support.along_time import (
    carried,
    discounted,
    lagged,
    last_places,
    launched,
    recent_mean,
)

from .group_signals import root
from .parameters import MOVEMENT, NEIGHBOURS

COLUMNS, _POOL, _CALENDAR = 12, 5, 11
_MEMORY = 0.98


def lead_shares(lead: Ints) -> Floats:
    """Return (..., recorded lead): the weights that interpolate between the recorded leads."""
    position = np.log2(np.maximum(lead, 1)).clip(0, LEADS - 1)
    return np.asarray(np.maximum(1 - np.abs(position[..., None] - np.arange(LEADS)), 0))


@dataclass(frozen=True)
class RegressionData:
    """Some series with their filter's `means` by lead. Other arrays are (1 or series, time)."""

    values: Floats
    scale: Floats
    means: Floats
    signals: Arrays
    angle: Floats | None  # in the longest season
    calendar: Floats  # the pool's less the series' own, in logs

    @cached_property
    def roots(self) -> Floats:
        return root(launched(self.values), self.scale)

    @cached_property
    def last(self) -> Ints:
        """The position of the last count before each time."""
        return lagged(last_places(~np.isnan(self.values)), 1)

    @cached_property
    def _known(self) -> Floats:
        """(series, time, column): what is known after each time."""
        own, pool = carried(self.roots), carried(self.signals[MOVEMENT])
        near = self.signals.get(NEIGHBOURS, np.zeros_like(pool))
        columns = [own, lagged(own, 1), lagged(own, 2)]
        columns += [recent_mean(self.roots, memory) for memory in (0.9, 0.995)]
        columns += [lagged(pool, 1) - pool, lagged(carried(near), 1) - carried(near)]
        columns += [recent_mean(near, 0.9) - carried(near)]
        return np.stack(np.broadcast_arrays(*columns), axis=2)

    def at_origin(self, values: Floats, a: int) -> Floats:
        """Return (series, time, ...) as it stood when the means of recorded lead a were made."""
        return lagged(values, 2**a) if a else values[np.arange(len(values))[:, None], self.last]

    def columns(self, a: int) -> tuple[Floats, Floats]:
        """Return (series, time, column), and the filter's errors, NaN where it had none."""
        forecast, out = root(self.means[:, a], self.scale), np.zeros((*self.values.shape, COLUMNS))
        out[..., :8] = self.at_origin(self._known, a)
        ready = ~np.isnan(out[..., 0]) & (np.arange(out.shape[1]) > 2**a + 1)
        out[..., :_POOL] -= forecast[..., None]
        if self.angle is not None:
            out[..., 8], out[..., 9] = np.sin(self.angle), np.cos(self.angle)
        out[..., 10], out[..., _CALENDAR] = forecast, forecast * self.calendar / 4
        out[np.isnan(out)] = 0.0
        return out, np.where(ready, self.roots - forecast, np.nan)


def cross_products(problem: RegressionData, cap: float) -> Floats:
    """Return (series, lead, column + 1, column + 1): weighted products of columns and error."""
    out = np.empty((len(problem.values), LEADS, COLUMNS + 1, COLUMNS + 1))
    for a in range(LEADS):
        columns, error = problem.columns(a)
        seen, squares = ~np.isnan(error), error**2
        usual = np.sqrt(np.nansum(squares, axis=1) / (seen.sum(axis=1) + 1e-9))[:, None] + 1e-3
        lately = np.sqrt(lagged(recent_mean(squares, 0.9), 2**a) + 0.01 * usual**2)
        weight = np.nan_to_num(seen * np.sqrt(np.minimum(problem.scale, cap)) / lately)
        error = np.nan_to_num(error).clip(-1.5 * usual, 1.5 * usual)
        both = np.concatenate([columns.clip(-3, 3), error[..., None]], axis=2)
        out[:, a] = (both * weight[..., None]).swapaxes(1, 2) @ both
    return out


def solve(sums: Floats, times: int) -> Floats:
    """Return the coefficients by lead from the summed `cross_products` over so many times."""
    out = np.zeros((LEADS, COLUMNS))
    for a in range(LEADS):
        count, matrix = times - 2**a - 2, sums[a, :-1, :-1]
        if count < 8 + 2**a or not sums[a, -1, -1] > 0:
            out[a] = out[a - 1] / 2
            continue
        ridge = np.diag(matrix) / count + 1e-12 * sums[a, -1, -1]
        ridge[_POOL] *= 30  # All series share this column, so many series are no more evidence.
        ridge[_CALENDAR] += 3 * sums[a, -1, -1] / count
        out[a] = np.linalg.solve(matrix + np.diag(ridge), sums[a, :-1, -1])
        out[a, _CALENDAR] = out[a, _CALENDAR].clip(0, 1)
    return out


def _record(problem: RegressionData, a: int, guess: Floats, error: Floats) -> Floats:
    """Return (series, time, 3) after each time: the error that roots alone explain, the share of
    the guess that has helped, and the largest correction that is believable."""
    # A small count's root is on average below the root of its mean. That is no error of the mean.
    gap = discounted(error, 0.99) / (discounted(error * 0 + 1, 0.99) + 1) / (1 + problem.scale / 5)
    error, guess = error - lagged(gap, 2**a), guess - lagged(gap, 2**a) + 0 * error
    size = np.nan_to_num(recent_mean(error**2, _MEMORY)) + 1e-12
    doubt = 2 ** (1 + a / 2) * size
    helped = discounted(guess * error, _MEMORY) + 0.3 * doubt
    share = helped / (discounted(guess**2, _MEMORY) + doubt)
    return np.stack([gap, share.clip(0, 1), 1.5 * np.sqrt(size)], axis=2)


def _change(guess: Floats, record: Floats) -> Floats:
    gap, share, limit = np.moveaxis(record, -1, 0)
    return np.asarray(((guess - gap) * share).clip(-limit, limit))


def corrected(problem: RegressionData, coefficients: Floats) -> Floats:
    """Return the means by lead after the regression."""
    changes, first = np.zeros(problem.means.shape), problem.columns(0)
    shares = lead_shares(np.arange(problem.values.shape[1]) - problem.last)
    for a in range(LEADS):
        columns, error = problem.columns(a) if a else first
        record = _record(problem, a, guess := columns @ coefficients[a], error)
        if a:
            changes[:, a] = _change(guess, problem.at_origin(record, a))
        if shares[..., a].any():  # The first row of means looks as far ahead as counts are missing.
            change = _change(first[0] @ coefficients[a], problem.at_origin(record, 0))
            changes[:, 0] += shares[..., a] * change
    ratio = 1 + changes / root(problem.means, problem.scale[:, None])
    return np.asarray(problem.means * ratio.clip(0.4, 1.5) ** 4)

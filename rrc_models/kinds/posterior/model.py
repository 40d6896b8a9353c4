"""RRC-GARCH with draws of its parameters: every law is an average over them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rrc_models.kinds.recursion.paths import FilteredStates, path_start
from rrc_models.kinds.recursion.rrc_garch import RrcGarch
from rrc_models.kinds.recursion.spec import ModelSpec
from rrc_models.laws.mixture import pooled
from rrc_models.models.fitted_data import FittedData
from rrc_models.models.protocol import Options, Sampler, Shocks
from rrc_models.support import Floats, Ints

# The draws are cut by their mean at the first shares, and each group by variance at the second.
_BY_MEAN = np.array([0, 0.005, 0.03, 0.12, 0.35, 0.65, 0.88, 0.97, 0.995])
_BY_VARIANCE = np.array([0, 0.1, 0.35, 0.65, 0.87, 0.97])
_WIDTH = len(_BY_MEAN) * len(_BY_VARIANCE)
_VALUES_AT_ONCE, _HELD_VALUES = 200_000, 20_000_000
_MOST_ORIGINS = 1000


def _cuts(shares: Floats, count: int) -> Ints:
    return np.unique((shares * count).astype(np.int64))


def _grouped(mean: Floats, variance: Floats) -> Floats:
    """Return (3, time, group) from (time, draw). Each group keeps its draws' mean and variance."""
    out, count, filled = np.zeros((3, len(mean), _WIDTH)), mean.shape[1], 0
    first = _cuts(_BY_MEAN, count)
    for group in np.split(mean.argsort(axis=1), first[1:], axis=1):
        group = np.take_along_axis(group, np.take_along_axis(variance, group, 1).argsort(1), 1)
        for part in np.split(group, _cuts(_BY_VARIANCE, group.shape[1])[1:], axis=1):
            m, v = (np.take_along_axis(x, part, 1) for x in (mean, variance))
            out[0, :, filled] = part.shape[1] / count
            out[1:, :, filled] = m.mean(axis=1), v.mean(axis=1) + m.var(axis=1)
            filled += 1
    return out


def _spread_over(fitted: FittedData, s: int, count: int) -> Floats:
    """Return so many of a series' draws, evenly spaced."""
    assert fitted.draws is not None
    return np.asarray(fitted.draws[s, np.arange(count) * fitted.draws.shape[1] // count])


class Posterior(RrcGarch):
    """The model of the method `"bayes"`. A `FittedData` without draws is taken at its `theta`."""

    has_draws = True

    def __init__(self, spec: ModelSpec, options: Options) -> None:
        super().__init__(spec, options)
        self.priors, self.least_terms = options["priors"], 1

    def by_draw(self, fitted: FittedData, s: int, first: int, stop: int) -> Floats:
        """Return (2, draw, time): a series' means and variances from `first` to before `stop`."""
        assert fitted.draws is not None
        one, draws = fitted.take(slice(s, s + 1)).until(stop), fitted.draws[s]
        out, size = np.empty((2, len(draws), stop - first)), max(_VALUES_AT_ONCE // stop, 1)
        sample = None
        for at in range(0, len(draws), size):
            theta = draws[at : at + size]
            if sample is None or len(theta) < size:
                sample = self.sample(one.with_parameters(theta))
            mean = np.ascontiguousarray(self.run_mean(sample, theta)[:, 0, first:])
            out[:, at : at + size] = mean, self.variance(sample, mean, theta)
        return out

    def _pieces(self, fitted: FittedData, first: int) -> Iterator[tuple[int, int, int]]:
        assert fitted.draws is not None
        n, size = fitted.values.shape[1], max(_HELD_VALUES // fitted.draws.shape[1], 1)
        for s, start in enumerate(np.isnan(fitted.values).argmin(axis=1).tolist()):
            yield from ((s, at, min(at + size, n)) for at in range(max(first, start), n, size))

    def mixtures(self, fitted: FittedData, first: int) -> Floats | None:
        if fitted.draws is None:
            return None
        out = np.full((3, len(fitted.values), fitted.values.shape[1] - first, _WIDTH), np.nan)
        for s, begin, stop in self._pieces(fitted, first):
            moments = self.by_draw(fitted, s, begin, stop).swapaxes(1, 2)
            out[:, s, begin - first : stop - first] = _grouped(*np.ascontiguousarray(moments))
        return out

    def run(self, fitted: FittedData) -> tuple[Floats, Floats]:
        laws = self.mixtures(fitted, 0)
        return super().run(fitted) if laws is None else pooled(*laws)

    def next_law(self, fitted: FittedData, first: int) -> Floats:
        laws = self.mixtures(fitted.until(first + 1), first)
        return super().next_law(fitted, first) if laws is None else laws[:, :, 0]

    def sampler(self, fitted: FittedData, horizon: int) -> Sampler:
        """Each path keeps one draw of the parameters throughout."""
        if fitted.draws is None:
            return super().sampler(fitted, horizon)
        most = min(fitted.draws.shape[1], _MOST_ORIGINS)

        def draw(s: int, rng: Any, count: int, shocks: Shocks | None) -> tuple[Floats, Floats]:
            first = path_start(fitted.values[s], horizon, count)
            theta = _spread_over(fitted, s, min(count, most))
            sizes = iter(np.diff(np.arange(len(theta) + 1) * count // len(theta)).tolist())
            states = self._states(fitted, s, theta)
            origins = (x.origin(i, first) for x in states for i in range(len(x.theta)))
            parts = [self.walk(origin, rng, next(sizes))[:, -horizon:] for origin in origins]
            paths = np.concatenate(parts, axis=2)[:, :, rng.permutation(count)]
            return paths, np.stack(pooled(np.full(count, 1 / count), paths[1], paths[2]))

        return draw

    def _states(self, fitted: FittedData, s: int, theta: Floats) -> Iterator[FilteredStates]:
        one, size = fitted.take(slice(s, s + 1)), max(_VALUES_AT_ONCE // fitted.values.shape[1], 1)
        for at in range(0, len(theta), size):
            yield self.states(one.with_parameters(theta[at : at + size]))

    def joint_origins(self, fitted: FittedData, first: int, paths: int) -> tuple[Floats, Floats]:
        if fitted.draws is None:
            return super().joint_origins(fitted, first, paths)
        theta = np.array([_spread_over(fitted, s, paths) for s in range(len(fitted.values))])
        history = [
            np.concatenate([x.history(first).copy() for x in self._states(fitted, s, own)])
            for s, own in enumerate(theta)
        ]
        return np.moveaxis(theta, 1, -1), np.moveaxis(np.array(history), 1, -1)

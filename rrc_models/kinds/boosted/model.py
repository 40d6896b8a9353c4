"""The model of a `BoostedSpec`: the panel's trees, applied to each series' own counts."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.models.fitted_data import FittedData
from rrc_models.models.inputs import Inputs
from rrc_models.models.protocol import Model, Options, Sampler, Shocks
from rrc_models.support import Floats

from .features import Features
from .parameters import Trees
from .spec import BoostedSpec

TREES = "trees"  # among the options


def moments_from(
    spec: BoostedSpec, trees: Trees, values: Floats, inputs: Inputs, traits: Floats, first: int = 0
) -> Floats:
    """Return (2, series, time): the means and variances from position `first` on."""
    (count, n), seen = values.shape, ~np.isnan(values)
    if not count:
        return np.zeros((2, 0, n - first))
    features = Features(spec, values, inputs, traits)
    cases = features.cases(*(x.ravel() for x in np.mgrid[:count, first:n]))
    moments = np.reshape(trees.moments(features.table(cases), features.base(cases)), (2, count, -1))
    # A first count has no past, and sets the level as a start does.
    begins = seen & (seen.cumsum(axis=1) == 1) & (values > 0)
    moments = np.where(begins[:, first:], values[:, first:], moments)
    return np.where(np.arange(first, n) < seen.argmax(axis=1)[:, None], np.nan, moments)


class Boosted(Model):
    """The trees stay as they were grown, and the levels follow later counts."""

    spec: BoostedSpec
    adaptive = takes_ranges = True

    def __init__(self, spec: BoostedSpec, options: Options) -> None:
        super().__init__(spec, options)
        self.notes = dict.fromkeys(spec.labels, "given to the trees")

    @functools.cached_property
    def trees(self) -> Trees:
        return Trees.from_json(self.options.get(TREES, ""))

    def compared_labels(self, fit: xr.Dataset) -> Iterable[str]:
        return ()

    def _moments(self, fitted: FittedData, first: int) -> Floats:
        given = fitted.values, fitted.inputs, fitted.theta
        return moments_from(self.spec, self.trees, *given, first)

    def run(self, fitted: FittedData) -> tuple[Floats, Floats]:
        return self.run_from(fitted, 0)

    def run_from(self, fitted: FittedData, first: int) -> tuple[Floats, Floats]:
        mean, variance = self._moments(fitted, first)
        return mean, variance

    def laws_ahead(self, fitted: FittedData, horizon: int) -> Floats:
        mean, variance = self._moments(fitted, fitted.values.shape[1] - horizon)[..., None]
        return np.stack([np.ones_like(mean), mean, variance])

    def sampler(self, fitted: FittedData, horizon: int) -> Sampler:
        """Each step has its own law, and ranks that are correlated alike with every other's."""
        ahead = functools.cache(lambda: self._moments(fitted, fitted.values.shape[1] - horizon))

        def draw(s: int, rng: Any, count: int, _: Shocks | None) -> tuple[Floats, Floats]:
            moments, rho = ahead()[:, s], self.trees.correlation
            counts = np.sort(MATCHED.sample(rng, *moments[..., None].repeat(count, axis=2)), axis=1)
            scores = np.sqrt(1 - rho) * rng.standard_normal(counts.shape)
            scores += np.sqrt(rho) * rng.standard_normal(count)
            counts = np.take_along_axis(counts, scores.argsort(axis=1).argsort(axis=1), axis=1)
            return np.stack([counts, counts, np.zeros_like(counts)]), moments

        return draw

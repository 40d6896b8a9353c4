"""The seam between a kind of model and all that uses one.

`predict`, `forecast`, `backtest`, ensembles and the plots know a model only as this protocol.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rrc_models.laws.two_moment_laws import Family
from rrc_models.spec.base import Spec
from rrc_models.support import Arrays, Floats

if TYPE_CHECKING:
    from rrc_models.models.fitted import Fitted

Shocks = Callable[[np.random.Generator, tuple[int, int]], Floats]
Sampler = Callable[[int, np.random.Generator, int, Shocks | None], tuple[Floats, Floats]]
"""Draws a number of paths of series s, as (3, step, path): the counts, and their means and
variances given the path so far. It also returns (2, step): each step's mean and variance."""


class Model(Protocol):
    """A spec with the options of `compile`. Its sums leave out the first `skip` counts."""

    skip: int
    least_terms: int
    joint: bool  # whether path i of one series belongs with path i of the others
    signals: tuple[str, ...]  # the names in `Inputs.signals` that it reads

    @property
    def family(self) -> Family: ...

    @property
    def spec(self) -> Spec: ...

    def inner(self, estimate: Floats) -> Floats:
        """Return the parameters that the other methods use, from a fit's `estimate`."""

    def run(self, fitted: "Fitted") -> tuple[Floats, Floats]:
        """Return the one-step means and variances at all times, each from earlier counts alone."""

    def mixtures(self, fitted: "Fitted", first: int) -> Floats | None:
        """Return the one-step laws from position `first` on, as `laws_ahead` does, if their means
        and variances do not tell them."""

    def laws_ahead(self, fitted: "Fitted", horizon: int) -> Floats:
        """Return (3, series, step, component): the weights, means and variances of the mixtures
        at the last `horizon` times, which have no counts. NaN marks a law that needs paths."""

    def sampler(self, fitted: "Fitted", horizon: int) -> Sampler:
        """Return what draws paths over the last `horizon` times."""

    def factors(self, fitted: "Fitted") -> Arrays:
        """Return by name the factors whose product with a level is the mean, if it is so made."""

    def later_signals(self, fitted: "Fitted", values: Floats) -> Arrays:
        """Return its signals at the times of the counts that follow a whole fit."""

"""Parameters and counts, as the arrays on which a model runs."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rrc_models.counts.neighbours import Graph
from rrc_models.counts.panel import Labels
from rrc_models.models.inputs import Inputs
from rrc_models.support import Arrays, Floats, Ints, Mask


@dataclass(frozen=True)
class FittedData:
    """The first axis of each array is the series."""

    theta: Floats  # the model's own inner parameters
    values: Floats  # NaN at closed times too, and a stand-in where a count is a range
    inputs: Inputs
    level: Floats
    labels: Labels
    nobs: Ints  # of the sample that was fitted, which `update` does not change
    graph: Graph | None = None  # among all the series, whatever `take` selects
    has_neighbours: bool = False  # whether none of their neighbours was left out
    draws: Floats | None = None  # (series, draw, inner parameter) of a posterior
    added: Mask | None = None  # the series that came with an `update`, and teach no others
    state: Arrays | None = None  # the variables of `FILTER_STATE`, for a `Resumption`
    memo: dict[str, Any] = field(default_factory=dict, init=False)  # the model's own

    def take(self, rows: slice | Ints) -> Self:
        """Return some of the series. Their labels are not selected."""
        own = {name: getattr(self, name)[rows] for name in ("theta", "values", "level", "nobs")}
        draws = None if self.draws is None else self.draws[rows]
        added = None if self.added is None else self.added[rows]
        own["state"] = self.state and {name: x[rows] for name, x in self.state.items()}
        return replace(self, inputs=self.inputs.take(rows), draws=draws, added=added, **own)

    def until(self, stop: int) -> Self:
        """Return the times before a position. Their labels are not selected."""
        inputs = self.inputs.take(times=slice(stop))
        return replace(self, values=self.values[:, :stop], inputs=inputs)

    def with_parameters(self, theta: Floats) -> Self:
        """Return one series under many parameters, as if each were a series."""
        values, level = (np.repeat(x, len(theta), axis=0) for x in (self.values, self.level))
        inputs, ranges = self.inputs, self.inputs.ranges
        inputs = inputs if ranges is None else replace(inputs, ranges=ranges.repeat(len(theta), 1))
        return replace(self, theta=theta, values=values, inputs=inputs, level=level, draws=None)

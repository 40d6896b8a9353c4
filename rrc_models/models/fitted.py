"""A model with its parameters and its counts, as the arrays that later steps work on."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from rrc_models.counts.ranges import side_by_side, with_stand_ins
from rrc_models.laws.mixture import COMPONENTS, pooled
from rrc_models.models.closed_times import certain_zeros, mask_closed, with_zeros
from rrc_models.models.exogenous import Exogenous, require_exposure
from rrc_models.models.fitted_data import FittedData
from rrc_models.models.inputs import Inputs, gather
from rrc_models.models.protocol import Model, require_ranges
from rrc_models.support import Arrays, Floats, Mask


@dataclass(frozen=True)
class Fitted(FittedData):
    """One model with its parameters and its counts, for any number of series."""

    model: Model = field(kw_only=True)

    def moments(self) -> tuple[Floats, Floats]:
        """Return the conditional means and variances at all times."""
        mean, variance = (with_zeros(x, self.inputs.closed) for x in self.model.run(self))
        return mean, variance

    def one_step(self, first: int) -> Arrays:
        """Return the laws from a position on: their moments, and any components."""
        laws = self.model.mixtures(self, first)
        laws = None if laws is None else certain_zeros(laws, self.inputs.closed)
        moments = self.model.run_from(self, first) if laws is None else pooled(*laws)
        parts = {} if laws is None else dict(zip(COMPONENTS, laws, strict=True))
        mean, variance = (with_zeros(x, self.inputs.closed) for x in moments)
        return {"cond_mean": mean, "cond_variance": variance} | parts

    def followed_by(
        self,
        values: Floats,
        time: pd.Index,
        exogenous: Exogenous,
        bridge: bool = False,
        ranges: Floats | None = None,
    ) -> Self:
        """Return the fit with later counts, which may all be missing, and their inputs.

        With `bridge`, a time without a count needs no inputs.
        """
        require_exposure(self.inputs.exposure is not None, exogenous["exposure"] is not None, time)
        later = gather(self.model.spec, self.labels.at(time), exogenous)
        before, n = self.inputs.as_stated(), self.values.shape[1]
        counts = np.hstack(
            [with_zeros(self.values, self.inputs.closed), with_stand_ins(values, ranges)]
        )
        inputs = before.then(later).bridged(counts) if bridge else before.then(later)
        joined, inputs = mask_closed(counts, inputs, self.labels.series)
        if self.model.signals and not np.isnan(counts[:, n:]).all():
            signals = self.model.later_signals(self, joined[:, n:])
            inputs = replace(inputs, signals=before.then(replace(later, signals=signals)).signals)
        if ranges is not None:
            require_ranges(self.model)
        ranges = side_by_side([self.inputs.ranges, ranges], [self.values.shape, values.shape])
        inputs = replace(inputs, ranges=ranges)
        return replace(self, values=joined, inputs=inputs, labels=self.labels.at(inputs.time))

    def continued(self, time: pd.Index) -> Self:
        """Return the fit followed by times without counts, at which its inputs stay as they are."""
        before, unknown = self.inputs.as_stated(), np.full((1, len(time)), np.nan)
        exposure = None if before.exposure is None else unknown
        later = Inputs(time, dict.fromkeys(before.covariates, unknown), exposure)
        blank = unknown.repeat(len(self.values), axis=0)
        counts = np.hstack([with_zeros(self.values, self.inputs.closed), blank])
        joined, inputs = mask_closed(counts, before.then(later).bridged(counts))
        ranges = side_by_side([self.inputs.ranges, None], [self.values.shape, blank.shape])
        inputs = replace(inputs, ranges=ranges)
        return replace(self, values=joined, inputs=inputs, labels=self.labels.at(inputs.time))

    def extended_to(self, time: pd.Index, exogenous: Exogenous) -> Self:
        """Return the fit followed by times that have inputs, but no counts."""
        longer = self.followed_by(np.full((len(self.values), len(time)), np.nan), time, exogenous)
        start = np.isnan(longer.values).argmin(axis=1)
        longer.inputs.require(start, np.full(len(start), longer.values.shape[1]))
        return longer


def closed_in(members: list[Fitted]) -> Mask | None:
    """Return the times that are closed for any of some models of the same counts."""
    found = [x.inputs.closed for x in members if x.inputs.closed is not None]
    return np.any(found, axis=0) if found else None

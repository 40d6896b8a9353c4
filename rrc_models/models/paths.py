"""Paths of a recursion from a given past."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from rrc_models.models.model import Shocks
from rrc_models.models.recursion import Sample
from rrc_models.support import Floats

if TYPE_CHECKING:
    from rrc_models.models.fitted import Fitted
    from rrc_models.models.plan import Plan

_MATCHED = np.empty((0, 0))


@dataclass(frozen=True)
class Origin:
    """Where paths of one series start, and what drives them."""

    plan: Plan
    theta: Floats
    history: Floats  # the last feeds and states; for RRIN-GARCH also those of h
    inputs: Floats  # (2, step): the sum of the terms, and the offset

    def walk(self, rng: np.random.Generator, paths: int, shocks: Shocks | None = None) -> Floats:
        """Return (3, step, path): counts, means and variances.

        With `shocks`, which draws the innovations, they follow the literal process.
        """
        out = np.empty((3, self.inputs.shape[1], paths))
        drawn = _MATCHED if shocks is None else shocks(rng, out.shape[1:])
        self.plan.walk(rng, self, np.ascontiguousarray(drawn, float), out)
        return out

    def copies(self) -> list[Floats]:
        """Return the arrays in the one layout for which the kernels are compiled."""
        return [np.array(x, order="C") for x in (self.theta, self.history, self.inputs)]


def history_length(plan: Plan) -> int:
    """Return how many past steps a path needs."""
    return max(plan.spec.max_lag, 1)


def driving(plan: Plan, theta: Floats, columns: Floats, offset: Floats | None) -> Floats:
    """Return `Origin.inputs` from the terms' columns and the offset of one series."""
    drift = theta[plan.mean.lagged.stop : plan.mean.size] @ columns
    return np.stack([drift, np.zeros_like(drift) if offset is None else offset])


@dataclass(frozen=True)
class Tracks:
    """The recursions of fitted series at all their times, from which paths can branch off."""

    plan: Plan
    theta: Floats
    sample: Sample
    rows: Floats  # (series, row of a history, padding and time)

    @classmethod
    def of(cls, plan: Plan, fitted: Fitted) -> Self:
        sample, pad = plan.sample(fitted), history_length(plan)
        rows, before = plan.tracks(sample, plan.mean.run_own(sample, fitted.theta, 3), fitted.theta)
        rows = np.pad(rows, ((0, 0), (0, 0), (pad, 0)))
        early = np.arange(rows.shape[2]) < pad + sample.batch.span[:, :1, None]
        return cls(plan, fitted.theta, sample, np.where(early, before[:, :, None], rows))

    def origin(self, s: int, first: int) -> Origin:
        """Return the origin of series s whose first step is at position `first`."""
        plan, batch, theta = self.plan, self.sample.batch, self.theta[s]
        columns = batch.design[s % len(batch.design), :, first:]
        offset = batch.offset[s % len(batch.offset), first:] if batch.offset.size else None
        history = self.rows[s, :, first : first + history_length(plan)]
        return Origin(plan, theta, history, driving(plan, theta, columns, offset))

"""Paths of a model from a given past: the one door to the simulation kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from rrc_models.estimation.job import Plan
from rrc_models.estimation.methods.rrin_least_squares import garch_rows, squared_sample
from rrc_models.kernels import paths as kernels
from rrc_models.kernels.jit import Floats
from rrc_models.models.recursion import Sample
from rrc_models.results.stacking import Fitted
from rrc_models.spec import variance_kernels as bridge
from rrc_models.support.errors import InputError
from rrc_models.support.limits import MAX_VALUES

Shocks = Callable[[np.random.Generator, tuple[int, int]], Floats]
_MATCHED = np.empty((0, 0))


def check_paths(steps: int, paths: int, remedy: str) -> None:
    """Refuse a simulation that is too large."""
    if steps * paths > MAX_VALUES // 5:
        raise InputError(
            f"{paths:,} paths of {steps:,} steps are past the limit of {MAX_VALUES // 5:,} "
            f"simulated values. {remedy}"
        )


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
        plan, out = self.plan, np.empty((3, self.inputs.shape[1], paths))
        drawn = (
            _MATCHED if shocks is None else np.ascontiguousarray(shocks(rng, out.shape[1:]), float)
        )
        theta, history, inputs = (
            np.array(x, order="C") for x in (self.theta, self.history, self.inputs)
        )
        if plan.spec.signed:
            garch = plan.garch.kernel
            kernels.walk_signed(rng, plan.mean.kernel, garch, theta, history, inputs[0], drawn, out)
            return out
        with bridge.variance_kernel(plan.mvs) as variance:
            kernels.walk(rng, plan.mean.kernel, variance, theta, history, inputs, drawn, out)
        if shocks is not None and np.isnan(out[0]).any():
            mu = out[1][np.isnan(out[0])][0]
            raise InputError(
                f"{plan.mvs!r} has no literal process: at mu = {mu:g} its dispersion is above "
                "mu^2 + R(mu), so counts could turn negative. Simulate with law='matched'."
            )
        return out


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

    fitted: Fitted
    sample: Sample
    rows: Floats  # (series, row of a history, padding and time)

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        plan, sample = fitted.plan, fitted.sample()
        k, pad = plan.mean.size, history_length(plan)
        run = plan.mean.run_own(sample, fitted.theta, 3)
        rows, before = run[:, 1:], sample.batch.levels[:, :2]
        if plan.spec.signed:
            garch = garch_rows(plan, sample, run[:, 0], fitted.theta[:, k:], 3)
            rows = np.concatenate([rows, garch[:, 1:]], axis=1)
            before = np.hstack(
                [before, squared_sample(plan, sample, run[:, 0]).batch.levels[:, :2]]
            )
        rows = np.pad(rows, ((0, 0), (0, 0), (pad, 0)))
        early = np.arange(rows.shape[2]) < pad + sample.batch.span[:, :1, None]
        return cls(fitted, sample, np.where(early, before[:, :, None], rows))

    def origin(self, s: int, first: int) -> Origin:
        """Return the origin of series s whose first step is at position `first`."""
        plan, batch, theta = self.fitted.plan, self.sample.batch, self.fitted.theta[s]
        columns = batch.design[s % len(batch.design), :, first:]
        offset = batch.offset[s % len(batch.offset), first:] if batch.offset.size else None
        history = self.rows[s, :, first : first + history_length(plan)]
        return Origin(plan, theta, history, driving(plan, theta, columns, offset))


def replicate(fitted: Fitted, draws: int, rng: np.random.Generator) -> Floats:
    """Return (draws, time): new counts from a fit of one series, missing where its own are."""
    check_paths(fitted.values.shape[1], draws, "Use fewer draws.")
    tracks = Tracks.of(fitted)
    start = tracks.sample.batch.span[0, 0]
    out = np.full((draws, fitted.values.shape[1]), np.nan)
    out[:, start:] = tracks.origin(0, start).walk(rng, draws)[0].T
    out[:, np.isnan(fitted.values[0])] = np.nan
    return out

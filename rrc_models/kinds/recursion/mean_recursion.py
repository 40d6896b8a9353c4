"""A recursion ready to run: its kernel description, and series laid out for it."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from rrc_models.kernels.jit import address_of
from rrc_models.kernels.links import LOG
from rrc_models.kernels.matched_law import score_rows
from rrc_models.kernels.range_law import score_ranges
from rrc_models.models.inputs import Inputs
from rrc_models.models.term_columns import design
from rrc_models.spec.base import mean_labels
from rrc_models.spec.link_table import Curve
from rrc_models.spec.links import Link
from rrc_models.support import Floats, Ints, Mask
from rrc_models.support.along_time import FIRST_FEW, first_level, spans, used_terms

from .kernels import recursion as kernels
from .kernels.recursion import CENTRE, STOP, Batch, MeanKernel
from .spec import Lags, RecursiveSpec, lag_list

NO_OFFSET = np.empty((1, 0))


class Recursion:
    """A link, lags and terms. `held` has the fixed parameters' values, and NaN for the free."""

    def __init__(self, link: Link, order: tuple[Lags, Lags], held: Floats) -> None:
        self.link, self.curve, self.held = link, Curve(link), held
        self.free = np.isnan(held)
        self.phi_lags, self.psi_lags = lag_list(order[0]), lag_list(order[1])
        lags = np.array(self.phi_lags + self.psi_lags, dtype=np.int64)
        self.size = len(held)
        self.lagged = slice(1, 1 + len(lags))
        self.psi = slice(1 + len(self.phi_lags), 1 + len(lags))
        self.is_log = self.curve.kernel.kind == LOG
        rates = self.is_log and getattr(link, "feedback", None) == "rates"
        terms, pad = self.size - 1 - len(lags), int(lags.max(initial=1))
        self.kernel = MeanKernel(self.curve.kernel, lags, len(self.phi_lags), terms, pad, rates)

    @classmethod
    def of(cls, spec: RecursiveSpec) -> Self:
        """Return the recursion of a spec's mean."""
        held = np.array([spec.fixed.get(label, np.nan) for label in mean_labels(spec)])
        return cls(spec.link, spec.order, held)

    def centred(self, theta: Floats, centre: Floats) -> Floats:
        """Return the kernels' parameters from the model's own; a negative centre undoes it."""
        out = np.array(theta, order="C")
        out[:, 0] += centre * theta[:, self.lagged].sum(axis=1)
        return out

    def run(self, batch: Batch, theta: Floats, rows: int = 1) -> Floats:
        """Return (series, rows, time) as `run_recursion` fills it, and zero before each start."""
        count, n = batch.target.shape
        span = batch.span.copy()
        span[:, STOP] = n
        out = np.zeros((count, rows, n)) if span[:, 0].any() else np.empty((count, rows, n))
        whole, theta = batch._replace(span=span), np.ascontiguousarray(theta)
        kernels.run_recursion(self.kernel, whole, theta, *kernels.allocate(self.kernel, batch), out)
        return out

    def run_own(self, sample: "Sample", theta: Floats, rows: int = 1) -> Floats:
        """`run` at the model's own parameters. Those after the recursion's are ignored.

        It runs uncentred. The centre is a mean of all counts, so its rounding would let later
        counts change the last bit of earlier means.
        """
        levels = sample.batch.levels.copy()
        levels[:, CENTRE] = 0.0
        return self.run(sample.batch._replace(levels=levels), theta[:, : self.size].copy(), rows)

    def linearise(self, batch: Batch, theta: Floats) -> tuple[Floats, Floats]:
        """Return the mean, and its derivatives as (series, parameter, time)."""
        out = self.run(batch, theta, kernels.OUT_SLOPES + self.size)
        return out[:, kernels.OUT_MEAN], out[:, kernels.OUT_SLOPES :]


def presample(spec: RecursiveSpec, recursion: Recursion, level: Floats, offset: Floats) -> Floats:
    """Return (series, 2): the feed and the state before the sample, given the first offset."""
    if spec.initial == "zero":
        return np.zeros((len(level), 2))
    if not recursion.is_log:
        return np.stack([level, level], axis=1)
    logs = np.log(np.stack([level + 1, np.maximum(level, 0.5 / FIRST_FEW)], axis=1))
    return np.asarray(logs - offset[:, None] if recursion.kernel.rates else logs)


@dataclass(frozen=True)
class Sample:
    """Series laid out for a recursion."""

    batch: Batch
    used: Mask
    initial_level: Floats

    @property
    def centre(self) -> Floats:
        return self.batch.levels[:, CENTRE]

    @property
    def ranges(self) -> Floats | None:
        return self.batch.ranges if self.batch.ranges.size else None

    @functools.cached_property
    def nobs(self) -> Ints:
        return np.asarray(self.used.sum(axis=1))

    def residual(self, mu: Floats) -> Floats:
        """Return the residuals, and zero for the terms left out."""
        return np.where(self.used, self.batch.target - mu, 0.0)

    def average(self, values: Floats) -> Floats:
        """Return the mean over the terms in the sums, and zero if there are none."""
        return np.asarray(np.where(self.used, values, 0.0).sum(axis=1) / np.maximum(self.nobs, 1))

    def blank_before_start(self, values: Floats) -> Floats:
        """Write NaN before each series' first count."""
        start = self.batch.span[:, :1]
        if start.any():
            values[np.arange(values.shape[1]) < start] = np.nan
        return values


def lay_out(
    spec: RecursiveSpec,
    recursion: Recursion,
    values: Floats,
    inputs: Inputs,
    skip: int,
    level: Floats | None = None,
) -> Sample:
    """Lay out counts (series, time). `level` is given when it comes from an earlier fit."""
    values = np.require(values, float, ["C", "W"])  # numba compiles again for read-only arrays
    span, used = spans(~np.isnan(values)), used_terms(values, skip)
    level = first_level(values) if level is None else level
    feed, offset, first_offset = values, NO_OFFSET, np.zeros(len(values))
    if inputs.exposure is not None:
        with np.errstate(all="ignore"):
            offset = np.ascontiguousarray(np.log(inputs.exposure))
        first_offset = offset[np.arange(len(values)) % len(offset), span[:, 0]]
    if recursion.is_log:
        feed = np.log1p(values) - (offset if recursion.kernel.rates and offset.size else 0.0)
    levels = np.zeros((len(values), 3))
    levels[:, :2] = presample(spec, recursion, level, first_offset)
    columns = design(spec, inputs, span[:, 0])
    batch = Batch(values, feed, used.astype(float), columns, offset, span, levels)
    if inputs.ranges is not None:  # The feed will be written to.
        batch = batch._replace(feed=feed.copy(), ranges=np.array(inputs.ranges, order="C"))
    sample = Sample(batch, used, level)
    if recursion.free[0]:  # Centring mixes c with phi and psi, so a fixed c rules it out.
        levels[:, CENTRE] = sample.average(feed)
    return sample


def scorer_for(batch: Batch) -> int:
    """Return the address of the likelihood of a batch's terms."""
    return address_of(score_ranges if batch.ranges.size else score_rows)

"""What RRC-GARCH and RRIN-GARCH share: a recursion for the mean, worked out once for a spec."""

import abc
from typing import Any, ClassVar

import numpy as np

from rrc_models.laws.ranges import for_kernels
from rrc_models.models.fitted_data import FittedData
from rrc_models.models.protocol import Model, Options, Sampler, Shocks
from rrc_models.spec.base import mean_labels, structure_of, variance_labels
from rrc_models.spec.variance_kernels import variance_kernel
from rrc_models.support import Floats, InputError, Mask

from .ergodicity import unconstrained
from .kernels.path_moments import path_moments
from .kernels.range_feed import feed_expected
from .kernels.recursion import allocate
from .mean_recursion import Recursion, Sample, lay_out
from .parameter_space import ParameterSpace
from .paths import FilteredStates, Origin, path_start
from .spec import RecursiveSpec

_MATCHED_LAW = np.empty((0, 0))  # no shocks


class RecursiveModel(Model):
    """A `Model` whose inner parameters are the mean's and then the variance's.

    `absent` has the values at which it holds those inner parameters that the spec lacks.
    """

    spec: RecursiveSpec
    absent: ClassVar[dict[str, float]] = {}

    def __init__(self, spec: RecursiveSpec, options: Options) -> None:
        super().__init__(spec, options, usual_skip=spec.max_lag + 1)
        self.method: str = options.get("method", "owls")
        self.covariance: str = options.get("covariance", "sandwich")
        self.labels, self.mean = spec.labels, Recursion.of(spec)
        self.region = ParameterSpace(self.mean, options.get("space", "stable"))
        self.recursions = {("phi", "psi"): self.mean}
        own = variance_labels(spec)
        inner = tuple(self.absent) or own
        held = [spec.fixed.get(x, np.nan) if x in own else self.absent[x] for x in inner]
        self.variance_held = np.array(held)
        self.held = np.concatenate([self.mean.held, held])
        self.free = np.isnan(self.held)
        self.shown = np.array([(mean_labels(spec) + inner).index(x) for x in spec.labels])
        # Least squares in n terms needs more terms than parameters.
        self.least_terms = int(self.free.sum()) + 1
        self.free_lags = int(self.mean.free[self.mean.lagged].sum())
        self.takes_ranges = self.method in ("ml", "bayes")  # Only a likelihood has their mass.
        self.judges_ergodicity = not self.mean.is_log
        self.history_length = max(spec.max_lag, 1)  # the past steps that a path needs

    @abc.abstractmethod
    def variance(self, sample: Sample, mu: Floats, theta: Floats) -> Floats:
        """Return the conditional variances, given the means."""

    @abc.abstractmethod
    def is_ergodic(self, theta: Floats) -> Mask:
        """Return whether each row of parameters meets the conditions of Proposition 3.1."""

    @abc.abstractmethod
    def allows(self, theta: Floats) -> Mask:
        """Return whether each row of parameters lies in the space."""

    @abc.abstractmethod
    def fill_paths(
        self, rng: np.random.Generator, origin: Origin, shocks: Floats, out: Floats
    ) -> None:
        """Fill `out` as `walk` returns it. Empty `shocks` stand for the matched law."""

    @abc.abstractmethod
    def at_rest(self, theta: Floats, level: float) -> list[float]:
        """Return the rows of a history whose mean rests at a level."""

    def history_rows(self, sample: Sample, run: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return the rows of a history at all times, and before the first, from the mean's run."""
        return run[:, 1:], sample.batch.levels[:, :2]

    @property
    def mvs(self) -> Any:
        return structure_of(self.spec)

    def inner(self, estimate: Floats) -> Floats:
        theta = np.tile(self.held, (len(estimate), 1))
        theta[:, self.shown] = estimate
        return theta

    def sample(self, fitted: FittedData) -> Sample:
        return lay_out(self.spec, self.mean, fitted.values, fitted.inputs, self.skip, fitted.level)

    def feed_ranges(self, sample: Sample, theta: Floats) -> None:
        """Put in the sample's feed, for each range, the count expected within it at `theta`.

        A series whose parameters are NaN is left as it is.
        """
        if (ranges := sample.ranges) is None:
            return
        mean, batch = self.mean.kernel, sample.batch
        work, ranged = allocate(mean, batch)[0], ~np.isnan(ranges[0]).all(axis=1)
        with variance_kernel(self.mvs) as variance:
            for s in np.flatnonzero(ranged & ~np.isnan(theta).any(axis=1)).tolist():
                own = for_kernels(ranges[:, s]), theta[s].copy(), work
                feed_expected(mean, variance, batch, s, *own)

    def run_mean(self, sample: Sample, theta: Floats, rows: int = 1) -> Floats:
        """Return `Recursion.run_own`, after `feed_ranges`."""
        self.feed_ranges(sample, theta)
        return self.mean.run_own(sample, theta, rows)

    def moments(self, sample: Sample, theta: Floats) -> tuple[Floats, Floats]:
        mu = self.run_mean(sample, theta)[:, 0]
        return mu, self.variance(sample, mu, theta)

    def run(self, fitted: FittedData) -> tuple[Floats, Floats]:
        sample = self.sample(fitted)
        mean, variance = self.moments(sample, fitted.theta)
        return sample.blank_before_start(mean), sample.blank_before_start(variance)

    def next_law(self, fitted: FittedData, first: int) -> Floats:
        """Return (3, series, component): the one-step law at position `first`."""
        mean, variance = (x[:, :1] for x in self.run_from(fitted, first))
        return np.stack([np.ones_like(mean), mean, variance])

    def laws_ahead(self, fitted: FittedData, horizon: int) -> Floats:
        """Only the step straight after a count is exact: later ones depend on unknown counts."""
        law = self.next_law(fitted, fitted.values.shape[1] - horizon)
        seen = ~np.isnan(fitted.values)
        laws = np.full((3, len(seen), horizon, law.shape[2]), np.nan)
        exact = seen[:, -horizon - 1] | ~seen.any(axis=1)
        laws[:, exact, 0] = law[:, exact]
        return laws

    def joint_origins(self, fitted: FittedData, first: int, paths: int) -> tuple[Floats, Floats]:
        """Return all series' parameters and histories, with a last axis of 1 or of the paths."""
        return fitted.theta[..., None], self.states(fitted).history(first)[..., None]

    def states(self, fitted: FittedData) -> FilteredStates:
        """Return the recursions at all times, from which paths can branch off."""
        sample, theta, pad = self.sample(fitted), fitted.theta, self.history_length
        rows, before = self.history_rows(sample, self.run_mean(sample, theta, 3), theta)
        rows = np.pad(rows, ((0, 0), (0, 0), (pad, 0)))
        early = np.arange(rows.shape[2]) < pad + sample.batch.span[:, :1, None]
        return FilteredStates(self.mean, theta, sample, np.where(early, before[:, :, None], rows))

    def walk(
        self, origin: Origin, rng: np.random.Generator, paths: int, shocks: Shocks | None = None
    ) -> Floats:
        """Return (3, step, path): counts, means and variances.

        With `shocks`, which draws the innovations, they follow the literal process.
        """
        out = np.empty((3, origin.inputs.shape[1], paths))
        drawn = _MATCHED_LAW if shocks is None else shocks(rng, out.shape[1:])
        copy = Origin(*(np.array(x, order="C") for x in origin))  # as the kernels are compiled
        self.fill_paths(rng, copy, np.ascontiguousarray(drawn, float), out)
        return out

    def sampler(self, fitted: FittedData, horizon: int) -> Sampler:
        states = self.states(fitted)
        linear = unconstrained(self.mean, "arma").contains(fitted.theta) & (not self.mean.is_log)

        def draw(s: int, rng: Any, count: int, shocks: Shocks | None) -> tuple[Floats, Floats]:
            first = path_start(fitted.values[s], horizon, count)
            paths = self.walk(states.origin(s, first), rng, count, shocks)
            moments = np.empty((2, paths.shape[1]))
            path_moments(self.mean.kernel, fitted.theta[s].copy(), bool(linear[s]), paths, moments)
            return paths[:, -horizon:], moments[:, -horizon:]

        return draw


def as_recursive(model: Model) -> RecursiveModel:
    """Return a model for work that needs the recursion itself."""
    if not isinstance(model, RecursiveModel):
        raise InputError(f"This takes a ModelSpec or an RRINSpec, not {model.spec!r}.")
    return model

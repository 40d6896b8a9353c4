"""What RRC-GARCH and RRIN-GARCH share: a recursion for the mean, worked out once for a spec."""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from rrc_models.counts.neighbours import averaged
from rrc_models.kernels.path_moments import path_moments
from rrc_models.laws.two_moment_laws import Family
from rrc_models.models.coupling import SIGNAL, coupling_of, require_whole, weights_at
from rrc_models.models.ergodicity import unconstrained
from rrc_models.models.model import Model, Sampler, Shocks
from rrc_models.models.paths import Origin, Tracks, history_length
from rrc_models.models.recursion import Recursion, Sample, lay_out
from rrc_models.models.spaces import Region
from rrc_models.spec.base import mean_labels, structure_of, variance_labels
from rrc_models.spec.model import RecursiveSpec
from rrc_models.support import Arrays, Floats, InputError, Mask, limits

if TYPE_CHECKING:
    from rrc_models.models.fitted import Fitted


class Plan(abc.ABC):
    """A `Model` whose inner parameters are the mean's and then the variance's.

    `absent` has the values at which it holds those inner parameters that the spec lacks.
    """

    family: Family
    absent: ClassVar[dict[str, float]] = {}

    def __init__(
        self, spec: RecursiveSpec, method: str, covariance: str, space: str, skip: int | None
    ):
        self.spec, self.method, self.covariance = spec, method, covariance
        self.joint = coupling_of(spec) is not None
        self.signals: tuple[str, ...] = (SIGNAL,) * self.joint
        self.skip = spec.max_lag + 1 if skip is None else skip
        self.labels, self.mean = spec.labels, Recursion.of(spec)
        self.region, self.recursions = Region(self.mean, space), {("phi", "psi"): self.mean}
        own = variance_labels(spec)
        inner = tuple(self.absent) or own
        held = [spec.fixed.get(x, np.nan) if x in own else self.absent[x] for x in inner]
        self.variance_held = np.array(held)
        self.held = np.concatenate([self.mean.held, held])
        self.free = np.isnan(self.held)
        self.shown = np.array([(mean_labels(spec) + inner).index(x) for x in spec.labels])
        # Least squares in n terms needs more terms than parameters.
        self.least_terms = int(self.free.sum()) + 1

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
    def walk(self, rng: np.random.Generator, origin: Origin, shocks: Floats, out: Floats) -> None:
        """Fill `out` as `Origin.walk` returns it. Empty `shocks` stand for the matched law."""

    @abc.abstractmethod
    def at_rest(self, theta: Floats, level: float) -> list[float]:
        """Return the rows of a history whose mean rests at a level."""

    def tracks(self, sample: Sample, run: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return the rows of a history at all times, and before the first, from the mean's run."""
        return run[:, 1:], sample.batch.levels[:, :2]

    @property
    def mvs(self) -> Any:
        return structure_of(self.spec)

    def inner(self, estimate: Floats) -> Floats:
        theta = np.tile(self.held, (len(estimate), 1))
        theta[:, self.shown] = estimate
        return theta

    def sample(self, fitted: Fitted) -> Sample:
        return lay_out(self.spec, self.mean, fitted.values, fitted.inputs, self.skip, fitted.level)

    def moments(self, sample: Sample, theta: Floats) -> tuple[Floats, Floats]:
        mu = self.mean.run_own(sample, theta)[:, 0]
        return mu, self.variance(sample, mu, theta)

    def run(self, fitted: Fitted) -> tuple[Floats, Floats]:
        sample = self.sample(fitted)
        mean, variance = self.moments(sample, fitted.theta)
        return sample.blank_before_start(mean), sample.blank_before_start(variance)

    def mixtures(self, fitted: Fitted, first: int) -> Floats | None:
        return None

    def next_law(self, fitted: Fitted, first: int) -> Floats:
        """Return (3, series, component): the one-step law at position `first`."""
        mean, variance = (x[:, first, None] for x in self.run(fitted))
        return np.stack([np.ones_like(mean), mean, variance])

    def laws_ahead(self, fitted: Fitted, horizon: int) -> Floats:
        """Only the step straight after a count is exact: later ones depend on unknown counts."""
        law, seen = (
            self.next_law(fitted, fitted.values.shape[1] - horizon),
            ~np.isnan(fitted.values),
        )
        laws = np.full((3, len(seen), horizon, law.shape[2]), np.nan)
        exact = seen[:, -horizon - 1] | ~seen.any(axis=1)
        laws[:, exact, 0] = law[:, exact]
        return laws

    def joint_origins(self, fitted: Fitted, first: int, paths: int) -> tuple[Floats, Floats]:
        """Return all series' parameters and histories, with a last axis of 1 or of the paths."""
        history = Tracks.of(self, fitted).rows[:, :, first : first + history_length(self)]
        return fitted.theta[..., None], history[..., None]

    def sampler(self, fitted: Fitted, horizon: int) -> Sampler:
        """Paths start after the last count, so that missing ones at the end add their spread."""
        tracks, n = Tracks.of(self, fitted), fitted.values.shape[1]
        linear = unconstrained(self.mean, "arma").contains(fitted.theta) & (not self.mean.is_log)

        def draw(s: int, rng: Any, count: int, shocks: Shocks | None) -> tuple[Floats, Floats]:
            present = np.flatnonzero(~np.isnan(fitted.values[s]))
            first = int(present[-1]) + 1 if len(present) else n - horizon
            limits.check_paths(n - first, count, "Use fewer draws or a shorter horizon.")
            paths = tracks.origin(s, first).walk(rng, count, shocks)
            moments = np.empty((2, n - first))
            path_moments(self.mean.kernel, fitted.theta[s].copy(), bool(linear[s]), paths, moments)
            return paths[:, -horizon:], moments[:, -horizon:]

        return draw

    def factors(self, fitted: Fitted) -> Arrays:
        return {}

    def later_signals(self, fitted: Fitted, values: Floats) -> Arrays:
        require_whole(fitted.whole)
        return {SIGNAL: averaged(weights_at(self.spec, fitted.graph, fitted.theta), values)}


def as_plan(model: Model) -> Plan:
    """Return a model for work that needs the recursion itself."""
    if not isinstance(model, Plan):
        raise InputError(f"This takes a ModelSpec or an RRINSpec, not {model.spec!r}.")
    return model

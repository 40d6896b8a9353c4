"""What the general steps know of a model, whatever its kind."""

import abc
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.laws.two_moment_laws import MATCHED, Family
from rrc_models.models.fitted_data import FittedData
from rrc_models.spec import serial
from rrc_models.spec.base import Spec
from rrc_models.support import Arrays, Floats, InputError, Ints, Mask
from rrc_models.support.along_time import used_terms

Options = Mapping[str, Any]  # those of `compile`, and what a fit has added to them
Shocks = Callable[[np.random.Generator, tuple[int, int]], Floats]
Sampler = Callable[[int, np.random.Generator, int, Shocks | None], tuple[Floats, Floats]]
"""Draws a number of paths of series s, as (3, step, path): the counts, and their means and
variances given the path so far. It also returns (2, step): each step's mean and variance."""


class Resumption(abc.ABC):
    """How a model goes on from the state that a fit has kept. Its results never depend on that."""

    @abc.abstractmethod
    def checkpoint_for(self, length: int) -> int:
        """Return the position of the checkpoint in the state of so many times, or 0 for none."""

    @abc.abstractmethod
    def checkpoints(self, fitted: FittedData) -> Ints:
        """Return each series' checkpoint, or 0 if anything before it has changed."""

    @abc.abstractmethod
    def resumed(self, fitted: FittedData, first: int) -> tuple[Floats, Arrays]:
        """Return (2, series, time): `Model.run` from a position on; and the new state."""


class Model(abc.ABC):
    """A spec with its options. A kind writes `run` and `sampler`; the rest has defaults."""

    family: Family = MATCHED
    least_terms = 2  # the counts that a fit needs after the first `skip`
    free_lags = 0  # the degrees of freedom that its fit takes from a test of autocorrelation
    adaptive = False  # whether it goes on learning from later counts, as a filter does
    takes_ranges = False  # whether it can learn from counts that are only known as a range
    has_draws = False  # whether its fit is a posterior
    judges_ergodicity = False  # whether a fit's `ergodic` is a verdict
    joint = False  # whether path i of one series belongs with path i of the others
    signals: tuple[str, ...] = ()  # the names in `Inputs.signals` that it reads
    resumption: Resumption | None = None

    def __init__(self, spec: Spec, options: Options, usual_skip: int = 1) -> None:
        self.spec, self.options = spec, options
        self.skip: int = usual_skip if options.get("skip") is None else options["skip"]
        self.notes: dict[str, str] = {}  # by label: how `summary` says that an estimate was found

    @functools.cached_property
    def text(self) -> str:
        """The `spec` coordinate of its results."""
        return serial.dumps(self.spec, self.options)

    @abc.abstractmethod
    def run(self, fitted: FittedData) -> tuple[Floats, Floats]:
        """Return the one-step means and variances at all times, each from earlier counts alone."""

    @abc.abstractmethod
    def sampler(self, fitted: FittedData, horizon: int) -> Sampler:
        """Return what draws paths over the last `horizon` times, which have no counts."""

    def can_fit(self, values: Floats) -> bool:
        """Whether one series has enough counts."""
        return bool(used_terms(values, self.skip).sum() >= self.least_terms)

    def inner(self, estimate: Floats) -> Floats:
        """Return the parameters `theta` that the other methods use, from a fit's `estimate`."""
        return estimate

    def run_from(self, fitted: FittedData, first: int) -> tuple[Floats, Floats]:
        """Return `run` from position `first` on."""
        mean, variance = self.run(fitted)
        return mean[:, first:].copy(), variance[:, first:].copy()

    def mixtures(self, fitted: FittedData, first: int) -> Floats | None:
        """Return the one-step laws from position `first` on, as `laws_ahead` does, if their means
        and variances do not tell them."""
        return None

    def laws_ahead(self, fitted: FittedData, horizon: int) -> Floats:
        """Return (3, series, step, component): the weights, means and variances of the mixtures
        at the last `horizon` times. NaN marks a law that needs paths."""
        return np.full((3, len(fitted.values), horizon, 1), np.nan)

    def special_steps(self, fitted: FittedData, horizon: int) -> Mask | None:
        """Return (series, step): at which of the last times it knows of an event, such as a
        closure. There, the members of `auto` that know of none leave the later steps to it."""
        return None

    def factors(self, fitted: FittedData) -> Arrays:
        """Return by name the factors whose product with a level is the mean, if it is so made."""
        return {}

    def recent_factors(self, fitted: FittedData, horizon: int, history: int) -> Arrays:
        """Return `factors` at the last `horizon` times, which have no counts, and some before."""
        return {name: x[:, -horizon - history :] for name, x in self.factors(fitted).items()}

    def later_signals(self, fitted: FittedData, values: Floats) -> Arrays:
        """Return its signals at the times of the counts that follow a whole fit."""
        return {}

    def signals_of(self, fitted: FittedData) -> Arrays:
        """Return its signals at all times of a whole fit, made again after counts were revised.
        Those that it leaves out stay as they were."""
        return {}

    def compared_labels(self, fit: xr.Dataset) -> Iterable[str]:
        """Return the labels of the estimates that are shown beside those of other models."""
        return self.spec.labels


def require_ranges(model: Model) -> None:
    """Refuse a model that would take the stand-in of a range for a count."""
    if not model.takes_ranges:
        raise InputError(
            f"Some counts are only a range (sold out, or such as '<5'), which {model.spec!r} "
            f"cannot use under the method {model.options.get('method')!r}. Fit a ModelSpec by 'ml' "
            "or 'bayes', a StructuralSpec, or rrc.auto."
        )

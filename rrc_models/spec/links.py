"""Links: the functions M that turn the linear predictor into a positive mean (Remark 2.1)."""

import math
from typing import Any, ClassVar, Protocol, runtime_checkable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rrc_models.kernels import links as kernels
from rrc_models.spec.values import Part
from rrc_models.support import Floats, InputError, one_of, real


@runtime_checkable
class Link(Protocol):
    """What a link must offer. Write a class with this one method to make your own.

    The library tabulates it once and takes its derivative from the table, so the method may be
    plain Python. `rrc_models.testing.check_link` tests it against the paper's conditions.
    """

    def __call__(self, u: Floats, /) -> Floats:
        """Return the mean for each value of the linear predictor: never negative, never falling."""


def positive_scale(value: float) -> float:
    """Validate a link's sigma."""
    if real("sigma", value) <= 0:
        raise InputError(f"sigma must be positive, not {value!r}. Its limit at 0 is ReLU().")
    return float(value)


def evaluate(kernel: kernels.LinkKernel, u: ArrayLike) -> tuple[Floats, Floats]:
    """Return a compiled link and its slope at u."""
    points = np.array(u, dtype=float, order="C")
    value, slope = np.empty_like(points), np.empty_like(points)
    kernels.link_values(kernel, points.reshape(-1), value.reshape(-1), slope.reshape(-1))
    return value[()], slope[()]


class CompiledLink(Part):
    """A link whose formula is in the kernels."""

    __slots__ = ()
    _kind: ClassVar[int]
    _formula: ClassVar[str]

    def _kernel(self) -> kernels.LinkKernel:
        return kernels.LinkKernel(self._kind, getattr(self, "sigma", 1.0), kernels.NO_TABLE)

    def __call__(self, u: ArrayLike, /) -> Floats:
        """Return the mean at each value of the linear predictor."""
        return evaluate(self._kernel(), u)[0]

    def derivative(self, u: ArrayLike, /) -> Floats:
        """Return the link's slope at each value of the linear predictor."""
        return evaluate(self._kernel(), u)[1]


@attrs.frozen(repr=False)
class Laplace(CompiledLink):
    """The paper's link: exactly `u + sigma log 2` for u >= 0, and fading smoothly to zero below.

    Parameters
    ----------
    sigma
        The width of the bend, in counts.
    """

    sigma: float = attrs.field(default=1.0, converter=positive_scale)
    _kind: ClassVar[int] = kernels.LAPLACE
    _formula: ClassVar[str] = (
        r"\begin{cases} u + \sigma \log 2 & u \ge 0 \\"
        r" -\sigma \log(1 - e^{u/\sigma}/2) & u < 0 \end{cases}"
    )


@attrs.frozen(repr=False)
class Softplus(CompiledLink):
    """`sigma log(1 + exp(u / sigma))`: smooth, and only nearly linear for large u.

    Parameters
    ----------
    sigma
        The width of the bend, in counts.
    """

    sigma: float = attrs.field(default=1.0, converter=positive_scale)
    _kind: ClassVar[int] = kernels.SOFTPLUS
    _formula: ClassVar[str] = r"\sigma \log(1 + e^{u/\sigma})"


@attrs.frozen(repr=False)
class ReLU(CompiledLink):
    """`max(u, 0)`. With `space="nonnegative"` it is the identity link of classical INGARCH."""

    _kind: ClassVar[int] = kernels.RELU
    _formula: ClassVar[str] = r"\max(u, 0)"


@attrs.frozen(repr=False)
class Log(CompiledLink):
    """The log-linear model: `log mu` depends on past `log(X + 1)` and on past `log mu`.

    Seasons and covariates multiply the mean. This link lies outside the paper's theory.

    Parameters
    ----------
    feedback
        Matters only with `exposure=`. Under `"counts"` the log exposure is one more term of the
        recursion, with coefficient 1. Under `"rates"` past counts and means are first divided by
        their exposure, so the mean stays proportional to the exposure in the long run too.
    """

    feedback: str = attrs.field(default="counts")
    _kind: ClassVar[int] = kernels.LOG
    _formula: ClassVar[str] = "e^u"

    def __attrs_post_init__(self) -> None:
        one_of("feedback", self.feedback, ("counts", "rates"))


@attrs.frozen(repr=False)
class Identity(CompiledLink):
    """The link of RRIN-GARCH, whose mean may be negative."""

    _kind: ClassVar[int] = kernels.IDENTITY
    _formula: ClassVar[str] = "u"


def linear_shift(link: Any) -> float | None:
    """Return s if the link is exactly u + s for all u >= 0, else None."""
    if isinstance(link, Laplace):
        return link.sigma * math.log(2.0)
    return 0.0 if isinstance(link, ReLU | Identity) else None

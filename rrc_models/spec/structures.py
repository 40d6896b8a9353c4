"""Mean-variance structures: var = R(mu) + sigma2 D(mu, tau), equation 2.15.

R(mu) is the variance of rounding mu at random. V_tau(mu) is the broken line through the points
(k, k^(2 tau)) at the whole numbers k.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, Protocol, runtime_checkable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rrc_models.kernels import variance as kernels
from rrc_models.kernels.variance import VarianceKernel
from rrc_models.spec.values import Part, on_array
from rrc_models.support import Floats, InputError, one_of, real, whole_number

_V = r"V_\tau(\mu_t)"
_POWER = rf"\min\{{\mu_t^{{2\tau}}, {_V}\}}"


@runtime_checkable
class VarianceStructure(Protocol):
    """What a variance structure must offer. Write a class with this one method to make your own.

    The model's variance is then `R(mu) + sigma2 * dispersion(mu, tau)`. Derivatives are taken
    numerically. `rrc_models.testing.check_mvs` tests it against the paper's conditions.
    """

    def dispersion(self, mu: Floats, tau: float, /) -> Floats:
        """Return D for each mean: never negative, and zero at a mean of zero."""


class CompiledStructure(Part):
    """A structure whose formula is in the kernels."""

    __slots__ = ()
    _labels: ClassVar[tuple[str, ...]] = ("tau", "sigma2")

    def _kernel(self) -> VarianceKernel | None:
        """Return None if the kernels must call `dispersion` in Python."""
        raise NotImplementedError

    def _formula(self) -> str:
        raise NotImplementedError

    def dispersion(self, mu: ArrayLike, tau: float = 0.5, /) -> Floats:
        """Return D(mu, tau), the part of the variance that sigma2 multiplies."""
        means = np.array(mu, dtype=float, order="C")
        out = np.empty((1, 3, means.size))
        kernel = self._kernel()
        assert kernel is not None
        kernels.dispersion_values(kernel, means.reshape(1, -1), np.array([float(tau)]), out)
        result: Floats = out[0, 0].reshape(means.shape)[()]
        return result


@attrs.frozen(repr=False)
class Basic(CompiledStructure):
    """D = V_tau(mu): the variance grows like mu at tau = 1/2 and like mu^2 at tau = 1."""

    def _kernel(self) -> VarianceKernel:
        return VarianceKernel(kernels.SCALED, 1.0, 0)

    def _formula(self) -> str:
        return rf"R(\mu_t) + \sigma_\zeta^2 {_V}"


def _nu(value: Any) -> Any:
    if isinstance(value, str):
        one_of("nu, if a name,", value, ("rounding", "tau"))
    elif not callable(value):
        value = real("nu", value, 0, 1)
        if value == 0:
            raise InputError("nu must be above 0, or sigma2 has no effect.")
    return value


def _show_nu(value: Any) -> str:
    return str(getattr(value, "__name__", repr(value)))


@attrs.frozen(repr=False)
class Extended(CompiledStructure):
    """D = nu V_tau(mu), with a known factor nu between 0 and 1 (Remark 2.4).

    Parameters
    ----------
    nu
        `"rounding"` for R(mu), `"tau"`, a number, or a function of the mean. `"tau"` and a number
        only rescale sigma2: the fitted variance is that of `Basic`.
    """

    nu: Literal["rounding", "tau"] | float | Callable[[Floats], Floats] = attrs.field(
        default="rounding", converter=_nu, metadata={"show": _show_nu}
    )

    def _kernel(self) -> VarianceKernel | None:
        if callable(self.nu):
            return None
        if isinstance(self.nu, str):
            kind = kernels.TAU_SCALED if self.nu == "tau" else kernels.ROUNDING
            return VarianceKernel(kind, 0.0, 0)
        return VarianceKernel(kernels.SCALED, self.nu, 0)

    def _formula(self) -> str:
        names: dict[object, str] = {"rounding": r"R(\mu_t)", "tau": r"\tau"}
        nu = r"\nu(\mu_t)" if callable(self.nu) else names.get(self.nu, str(self.nu))
        return rf"R(\mu_t) + \sigma_\zeta^2 \, {nu} \, {_V}"

    def dispersion(self, mu: ArrayLike, tau: float = 0.5, /) -> Floats:
        """Return D(mu, tau), the part of the variance that sigma2 multiplies."""
        if not callable(self.nu):
            return super().dispersion(mu, tau)
        means = np.asarray(mu, dtype=float)
        nu = on_array(self.nu, means.reshape(-1)).reshape(means.shape)
        wrong = ~((nu >= 0) & (nu <= 1)) & (means > 0)
        if wrong.any():
            raise InputError(
                f"nu gives {nu[wrong].flat[0]:g} at mu = {means[wrong].flat[0]:g}. "
                "It must lie between 0 and 1."
            )
        return np.where(means > 0, nu, 0.0) * Basic().dispersion(means, tau)


@attrs.frozen(repr=False)
class Power(CompiledStructure):
    """D = min(mu^(2 tau), V_tau(mu)): a smooth power law for tau above 1/2 (Remark 2.5)."""

    def _kernel(self) -> VarianceKernel:
        return VarianceKernel(kernels.MIXTURE, 0.0, 0)

    def _formula(self) -> str:
        return rf"R(\mu_t) + \sigma_\zeta^2 {_POWER}"


def _parts(value: int) -> int:
    return whole_number("r", value, 0, 10**9)


@attrs.frozen(repr=False)
class Mixture(CompiledStructure):
    """D = r parts of mu to one part of `Power`'s D, like a negative binomial's (Remark 2.6).

    Parameters
    ----------
    r
        A whole number. Zero gives `Power`.
    """

    r: int = attrs.field(default=1, converter=_parts)

    def _kernel(self) -> VarianceKernel:
        return VarianceKernel(kernels.MIXTURE, self.r / (1 + self.r), 0)

    def _formula(self) -> str:
        return rf"R(\mu_t) + \sigma_\zeta^2 \frac{{{self.r} \mu_t + {_POWER}}}{{{self.r + 1}}}"


@attrs.frozen(repr=False)
class Poisson(CompiledStructure):
    """The variance equals the mean, as in classical INGARCH. There is no tau and no sigma2."""

    _labels: ClassVar[tuple[str, ...]] = ()

    def _kernel(self) -> VarianceKernel:
        return VarianceKernel(kernels.POISSON, 0.0, 0)

    def _formula(self) -> str:
        return r"\mu_t"


@attrs.frozen(repr=False)
class NegativeBinomial(CompiledStructure):
    """The variance is `mu + sigma2 mu^2`, so sigma2 is one over the law's size. There is no tau."""

    _labels: ClassVar[tuple[str, ...]] = ("sigma2",)

    def _kernel(self) -> VarianceKernel:
        return VarianceKernel(kernels.QUADRATIC, 0.0, 0)

    def _formula(self) -> str:
        return r"\mu_t + \sigma_\zeta^2 \mu_t^2"

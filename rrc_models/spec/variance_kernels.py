"""Variance structures as the kernels take them, calling back into Python for a user's own."""

import contextlib
import ctypes
from collections.abc import Iterator

import numpy as np

from rrc_models.kernels import variance as kernels
from rrc_models.kernels.variance import VarianceKernel
from rrc_models.spec.structures import CompiledStructure, VarianceStructure
from rrc_models.spec.values import on_array
from rrc_models.support import Floats, InputError

_CALLBACK = ctypes.CFUNCTYPE(
    None, ctypes.c_int64, ctypes.c_int64, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p
)
_STEP = 1e-6
_SHIFTS = np.array([[1.0], [1 - _STEP], [1 + _STEP]])


def _view(address: int, size: int) -> Floats:
    return np.frombuffer(memoryview((ctypes.c_double * size).from_address(address)))


def _with_slopes(mvs: VarianceStructure, mu: Floats, tau: float) -> tuple[Floats, Floats, Floats]:
    d, below, above = on_array(mvs.dispersion, (_SHIFTS * mu).reshape(-1), tau).reshape(3, -1)
    if not d.min(initial=0.0) >= 0:
        wrong = ~(d >= 0) & (mu > 0) & (mu < 1e100)
        if wrong.any():
            raise InputError(
                f"{mvs!r}.dispersion gives {d[wrong][0]:g} at mu = {mu[wrong][0]:g}, "
                f"tau = {tau:g}. It must be a number, and not negative."
            )
        d, below, above = (np.where(mu == 0, 0.0, row) for row in (d, below, above))
    earlier = on_array(mvs.dispersion, mu, tau - 1e-8)
    by_mu = (above - below) / (2 * _STEP * np.maximum(mu, 1e-300))
    return d, by_mu, np.where(mu == 0, 0.0, (d - earlier) / 1e-8)


@contextlib.contextmanager
def variance_kernel(mvs: VarianceStructure) -> Iterator[VarianceKernel]:
    """Lend the kernels a structure. An error in the user's code is raised when the loan ends."""
    compiled = mvs._kernel() if isinstance(mvs, CompiledStructure) else None
    if compiled is not None:
        yield compiled
        return
    errors: list[BaseException] = []

    def fill(n: int, stride: int, tau: float, source: int, target: int) -> None:
        out = _view(target, 3 * stride).reshape(3, stride)[:, :n]
        out[:] = np.nan
        if n and not errors:
            try:
                with np.errstate(all="ignore"):
                    out[0], out[1], out[2] = _with_slopes(mvs, _view(source, n), tau)
            except BaseException as error:  # It cannot pass through the compiled caller.
                errors.append(error)

    callback = _CALLBACK(fill)
    yield VarianceKernel(kernels.CALLBACK, 0.0, ctypes.cast(callback, ctypes.c_void_p).value or 0)
    if errors:
        raise errors[0]


def dispersion_rows(mvs: VarianceStructure, mu: Floats, tau: Floats) -> Floats:
    """Return (series, 3, time): D and its slopes in mu and in tau."""
    out = np.empty((len(mu), 3, mu.shape[1]))
    with variance_kernel(mvs) as kernel:
        kernels.dispersion_values(kernel, np.ascontiguousarray(mu), np.array(tau), out)
    return out


def rounding_variance(mu: Floats) -> Floats:
    """Return R(mu), the least variance of an integer with mean mu."""
    fraction = mu - np.floor(mu)
    return fraction * (1 - fraction)


def is_classical(mvs: VarianceStructure) -> bool:
    """Whether the variance starts from the Poisson's, not from R(mu)."""
    return "tau" not in structure_labels(mvs)


def structure_labels(mvs: VarianceStructure) -> tuple[str, ...]:
    """Return those of tau and sigma2 that the structure has."""
    return mvs._labels if isinstance(mvs, CompiledStructure) else ("tau", "sigma2")


def base_variance(mvs: VarianceStructure, mu: Floats) -> Floats:
    """Return the variance at sigma2 = 0."""
    return mu if is_classical(mvs) else rounding_variance(mu)


def conditional_variance(mvs: VarianceStructure, mu: Floats, pairs: Floats) -> Floats:
    """Return the variance at means (series, time), given each series' (tau, sigma2)."""
    return base_variance(mvs, mu) + pairs[:, 1:] * dispersion_rows(mvs, mu, pairs[:, 0])[:, 0]

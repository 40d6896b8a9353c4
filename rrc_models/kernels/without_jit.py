"""Stand-ins for `jit` under NUMBA_DISABLE_JIT=1, where kernels run as Python for a debugger."""

import ctypes
import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

_POINTER = ctypes.POINTER(ctypes.c_double)
_C_FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 2, ctypes.c_double, _POINTER, _POINTER)
_FUNCTIONS: dict[int, Callable[..., None]] = {}


def entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a kernel make infinities and NaN in silence, as it does when compiled."""

    @functools.wraps(function)
    def quietly(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return quietly


def addressable(function: Callable[..., None]) -> Any:
    """Give a function an address. It stays Python, since C would swallow its exceptions."""
    _FUNCTIONS[id(function)] = function
    return SimpleNamespace(address=id(function))


def call(address: int, n: int, stride: int, x: float, source: Any, out: Any) -> None:
    function = _FUNCTIONS.get(address) or _C_FUNCTION(address)
    function(n, stride, x, source.ctypes.data_as(_POINTER), out.ctypes.data_as(_POINTER))

"""How kernels are compiled: cached on disk, without the GIL, and with a notice the first time."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
F = TypeVar("F", bound=Callable[..., Any])

# numba checks only the file of the function that it loads, not the files of those it calls.
# A digest of all kernels in each cache file's name makes any edit invalidate them all.
_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]

_PRIVATE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
_POINTER = numba.types.CPointer(numba.float64)


def _cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: object) -> Any:
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return compiler(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return compiler(error_model="numpy", **options)(function)


def _private(function: F, **options: object) -> F:
    dispatcher = numba.njit(**_PRIVATE, **options)(function)
    resolve = dispatcher.get_call_template

    def without_literals(args: Any, keywords: Any) -> Any:
        """Keep numba from compiling one more copy for each constant argument."""
        return resolve(tuple(numba.types.unliteral(arg) for arg in args), keywords)

    dispatcher.get_call_template = without_literals
    return cast(F, dispatcher)


def entry(function: F) -> F:
    """Compile a kernel that Python calls."""
    return cast(F, _cached(numba.njit, function, nogil=True, no_cfunc_wrapper=True))


def inner(function: F) -> F:
    """Compile a function that only kernels call."""
    return _private(function)


def leaf(function: F) -> F:
    """Compile an inner function that allocates nothing, so it needs no reference counts."""
    return _private(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a leaf that is always inlined in the loop that calls it."""
    return _private(function, _nrt=False, forceinline=True)


def summing(function: F) -> F:
    """Compile a leaf whose sums may be reordered, and so vectorised."""
    return _private(function, _nrt=False, fastmath={"reassoc", "contract"})


def addressable(function: Callable[..., None]) -> Any:
    """Compile now a function that kernels reach through `call`; its address is `.address`."""
    signature = numba.void(numba.int64, numba.int64, numba.float64, _POINTER, _POINTER)
    return _cached(lambda **options: numba.cfunc(signature, **options), function)


def _call(context: Any, address: Any, n: Any, stride: Any, x: Any, source: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = zip(signature.args[4:], args[4:], strict=True)
        pointers = [context.make_array(kind)(context, builder, a).data for kind, a in arrays]
        values = [*args[1:4], *pointers]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return numba.void(numba.int64, numba.int64, numba.int64, numba.float64, source, out), generate


# call(address, n, stride, x, source, out) runs a C function on rows of n values, `stride` apart.
# An address is data, so a cached kernel can call a user's Python or a kernel compiled later.
call: Callable[[int, int, int, float, Floats, Floats], None] = intrinsic(_call)


class _Notice(event.Listener):  # type: ignore[misc]
    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith(__package__):
            self.given = True
            print(
                "rrc_models: compiling its kernels. This takes some seconds, once after an install.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        """Nothing follows a compilation."""


event.register("numba:compile", _Notice())

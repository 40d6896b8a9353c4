"""How kernels are compiled: kept on disk, without the GIL, and with a notice the first time."""

import functools
import gc
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import event
from numba.core.types.function_type import CompileResultWAP
from numba.extending import intrinsic

from rrc_models.kernels import numba_pipeline, precompiled, without_jit
from rrc_models.support import Floats

F = TypeVar("F", bound=Callable[..., Any])

# Every option is given, because numba lets a function inherit the others from its first caller.
_PRIVATE: dict[str, object] = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "error_model": "numpy",
    "forceinline": False,
    "fastmath": False,
    "_nrt": True,
    **numba_pipeline.options(is_entry=False),
}
_ENTRY = numba_pipeline.options(is_entry=True)  # Only this pipeline can link the inner functions.
_COMPILING = threading.Lock()
_POINTER = numba.types.CPointer(numba.float64)


def _cached(function: Callable[..., Any], **options: object) -> Any:
    # numba checks only the file of the function that it loads, not the files of those it calls.
    # A digest of all kernels in each cache file's name makes any edit invalidate them all.
    function.__qualname__ += f"_{precompiled.DIGEST}"
    options |= {"error_model": "numpy", **_ENTRY}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        kernel = numba.njit(**options)(function)
    return precompiled.offer(kernel)


def _private(function: F, *attributes: str, **options: object) -> F:
    if numba.config.DISABLE_JIT:
        return function
    function.__dict__["llvm_attributes"] = attributes
    dispatcher = numba.njit(**_PRIVATE | options)(function)
    resolve = dispatcher.get_call_template

    def without_literals(args: Any, keywords: Any) -> Any:
        """Keep numba from compiling one more copy for each constant argument."""
        return resolve(tuple(numba.types.unliteral(arg) for arg in args), keywords)

    dispatcher.get_call_template = without_literals
    return cast(F, dispatcher)


def entry(function: F) -> F:
    """Compile a kernel that Python calls."""
    if numba.config.DISABLE_JIT:
        return cast(F, without_jit.entry(function))
    return cast(F, _cached(function, nogil=True, no_cfunc_wrapper=True))


def inner(function: F) -> F:
    """Compile a function that only kernels call."""
    return _private(function, "noinline", "optsize")


def leaf(function: F) -> F:
    """Compile an inner function that allocates nothing, so it needs no reference counts."""
    return _private(function, "noinline", "optsize", _nrt=False)


def pruned(function: F) -> F:
    """Compile a leaf without the branches that an argument of None rules out."""
    return _private(function, "noinline", "optsize", _nrt=False, no_rewrites=False)


def inline(function: F) -> F:
    """Compile a leaf that is always inlined in the loop that calls it."""
    return _private(function, _nrt=False, forceinline=True)


def hot(function: F) -> F:
    """Compile a leaf with long loops for speed, not for size."""
    return _private(function, "noinline", _nrt=False)


def summing(function: F) -> F:
    """Compile a hot leaf whose sums may be reordered, and so vectorised."""
    return _private(function, "noinline", _nrt=False, fastmath={"reassoc", "contract"})


def address_of(function: Callable[..., None]) -> int:
    """Compile a function that kernels reach through `call`, so only its users wait for it."""
    with _COMPILING:  # Callers keep only the address, so every thread must get the cached object.
        return int(_addressable(function).address)


@functools.cache
def _addressable(function: Callable[..., None]) -> Any:
    if numba.config.DISABLE_JIT:
        return without_jit.addressable(function)
    types = numba.int64, numba.int64, numba.float64, _POINTER, _POINTER
    kernel = _cached(function, no_cfunc_wrapper=False)  # A `cfunc` could not be precompiled.
    kernel.compile(types)
    return CompileResultWAP(kernel.overloads[types])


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
call: Callable[[int, int, int, float, Floats, Floats], None] = (
    without_jit.call if numba.config.DISABLE_JIT else intrinsic(_call)
)


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once that kernels are compiling, and pauses the garbage collector, which slows numba."""

    given = False
    paused_for: object = None

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if not (dispatcher.py_func.__module__ or "").startswith("rrc_models"):
            return
        if gc.isenabled():
            self.paused_for = dispatcher
            gc.disable()
        if not self.given:
            self.given = True
            notice = "compiling its kernels. This takes some seconds, once after an install."
            print(f"rrc_models: {notice}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Notice())

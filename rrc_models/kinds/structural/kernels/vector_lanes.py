"""Arithmetic on 32 single-precision numbers at once, one for each setting of a filter.

In a kernel, `Lanes` is an LLVM vector, so a formula written for one setting runs for all of them
in the processor's vector registers. numba's own loops would not: they call `exp` and `log` one
value at a time. Outside a kernel `Lanes` is a NumPy row, and the functions run as written.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 32
Lanes = Any  # a row of WIDTH numbers; a plain number stands for itself in every lane
Table = NDArray[np.float32]  # C-contiguous (row, lane)
F = TypeVar("F", bound=Callable[..., Any])

_REALS, _WHOLES = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_MANTISSA_BITS, _ONE_BITS, _ROOT_HALF_BITS = 23, 0x3F800000, 0x3F3504F3
_FUSED = ("contract",)  # A product and a sum may be one instruction, where the processor has it.
_LN2_HEAD = 355 / 512  # Its products with small whole numbers are exact.


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REALS))


def table(rows: int) -> Table:
    """Return a table of zeros whose rows begin where the processor's cache lines do."""
    memory = np.zeros((rows + 1) * WIDTH, np.float32)
    first = -memory.ctypes.data % 64 // memory.itemsize
    return memory[first : first + rows * WIDTH].reshape(rows, WIDTH)


def _all(value: float, kind: Any = _REALS) -> Any:
    return ir.Constant(kind, [ir.Constant(kind.element, value)] * WIDTH)


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_REALS, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_WHOLES, None))


def _compiled_as(emit: Callable[..., Any], result: Any = _LANES) -> Callable[[F], F]:
    """Let kernels call a function of lanes and numbers. `emit` builds its instructions."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(signature.args, args, strict=True)
        return emit(builder, *(_vector(context, builder, *pair) for pair in pairs))

    def register(function: F) -> F:
        type_callable(function)(lambda _: _typer(function, result))
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register


def _typer(function: Callable[..., Any], result: Any) -> Callable[..., Any]:
    def typer(*_: Any) -> Any:
        return result

    typer.__wrapped__ = function  # type: ignore[attr-defined]  # numba reads its signature.
    return typer


def _operator(function: Any, instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(signature.args, args, strict=True)
        vectors = (_vector(context, builder, *x) for x in pairs)
        return getattr(builder, instruction)(*vectors, flags=_FUSED)

    type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for kinds in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _operator(getattr(operator, _name), _instruction)
    _operator(getattr(operator, f"i{_name}"), _instruction)


def _llvm(builder: Any, name: str, x: Any) -> Any:
    kind, full_name = ir.FunctionType(_REALS, [_REALS]), f"llvm.{name}.v{WIDTH}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [x])


def _if_below(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return _if_below(builder, a, b, a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return _if_below(builder, b, a, a, b)


def _product_plus(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _all(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = _product_plus(builder, value, x, _all(coefficient))
    return value


def _exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^n exp(r), by Taylor's series for the rest r, which is at most log(2) / 2."""
    x = _smaller(builder, _larger(builder, x, _all(-80.0)), _all(80.0))
    n = _llvm(builder, "rint", builder.fmul(x, _all(1 / math.log(2))))
    for part in (_LN2_HEAD, math.log(2) - _LN2_HEAD):
        x = _product_plus(builder, n, _all(-part), x)
    shifted = builder.shl(builder.fptosi(n, _WHOLES), _all(_MANTISSA_BITS, _WHOLES))
    power = builder.bitcast(builder.add(shifted, _all(_ONE_BITS, _WHOLES)), _REALS)
    return builder.fmul(power, _polynomial(builder, x, [1 / math.factorial(k) for k in range(7)]))


def _log(builder: Any, x: Any) -> Any:
    """log(2^n m) = n log(2) + 2 artanh((m - 1) / (m + 1)), with m within a factor sqrt(2) of 1."""
    bits, shift = builder.bitcast(x, _WHOLES), _all(_MANTISSA_BITS, _WHOLES)
    n = builder.ashr(builder.sub(bits, _all(_ROOT_HALF_BITS, _WHOLES)), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(n, shift)), _REALS)
    s = builder.fdiv(builder.fsub(m, _all(1.0)), builder.fadd(m, _all(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / k for k in (1, 3, 5, 7)])
    whole = builder.fmul(builder.sitofp(n, _REALS), _all(math.log(2)))
    return _product_plus(builder, s, series, whole)


def _folded(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Return what combines a vector's halves until one number is left."""

    def emit(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            kind = ir.VectorType(ir.IntType(32), half)
            masks = (ir.Constant(kind, list(range(first, first + half))) for first in (0, half))
            x = combine(builder, *(builder.shuffle_vector(x, x, mask) for mask in masks))
        return builder.fpext(builder.extract_element(x, ir.IntType(32)(0)), ir.DoubleType())

    return emit


@_compiled_as(lambda _, x: x)
def each(x: float) -> Lanes:
    return np.full(WIDTH, x)


@_compiled_as(_exp)
def exp(x: Lanes) -> Lanes:
    return np.exp(np.clip(x, -80, 80))


@_compiled_as(_log)
def log(x: Lanes) -> Lanes:
    """The logarithm of numbers that are positive and finite."""
    return np.log(x)


@_compiled_as(lambda builder, x: _llvm(builder, "sqrt", x))
def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


@_compiled_as(_smaller)
def smaller(a: Lanes, b: Lanes) -> Lanes:
    return np.minimum(a, b)


@_compiled_as(_larger)
def larger(a: Lanes, b: Lanes) -> Lanes:
    return np.maximum(a, b)


@_compiled_as(_if_below)
def if_below(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(a < b, then, otherwise)


@_compiled_as(_folded(lambda builder, a, b: builder.fadd(a, b)), types.float64)
def total(x: Lanes) -> float:
    return float(np.sum(x))


@_compiled_as(_folded(_larger), types.float64)
def highest(x: Lanes) -> float:
    return float(np.max(x))


def get(rows: Table, row: int) -> Lanes:
    """Return a row of a table. In a kernel nothing checks that it exists."""
    return rows[row].astype(float)


def put(rows: Table, row: int, x: Lanes) -> None:
    rows[row] = x


def prefetch(rows: Table, row: int) -> None:
    """Tell the processor that a row will soon be read."""


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _REALS.as_pointer()), [row])


def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    first = builder.bitcast(_address(context, builder, signature, args), byte)
    for offset in range(0, 4 * WIDTH, 64):  # to read, into every cache, as data
        builder.call(function, [builder.gep(first, [word(offset)]), word(0), word(3), word(1)])
    return context.get_dummy_value()


def _access(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address = _address(context, builder, signature, args)
    if len(args) == 2:
        return builder.load(address, align=4)
    builder.store(_vector(context, builder, signature.args[2], args[2]), address, align=4)
    return context.get_dummy_value()


_TABLE = types.Array(types.float32, 2, "C")
type_callable(get)(lambda _: lambda rows, row: _LANES if rows == _TABLE else None)
type_callable(put)(lambda _: lambda rows, row, x: types.none if rows == _TABLE else None)
for _function in (get, put):
    lower_builtin(_function, types.VarArg(types.Any))(_access)
type_callable(prefetch)(lambda _: lambda rows, row: types.none if rows == _TABLE else None)
lower_builtin(prefetch, types.VarArg(types.Any))(_prefetch)

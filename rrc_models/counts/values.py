"""From any array of numbers to float64, and the check that they are counts."""

import decimal
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rrc_models.support import Floats, InputError, limits, show

Place = Callable[[int, int], str]
"""Describes where the value of a series and a time position is, as "at position 3"."""

_BLOCK = 2**16
_HUGE = 1e308
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "boolean", "empty"}


def check_shape(series: int, length: int, remedy: str = "Work on a part at a time.") -> None:
    if length == 0:
        raise InputError("There are no counts: the data is empty. Pass at least one value.")
    if length > limits.MAX_LENGTH:
        raise InputError(
            f"A series of {length:,} values is past the limit of {limits.MAX_LENGTH:,}. {remedy}"
        )
    limits.check_size("The counts", series * length, remedy)


def unwrap(column: "pd.Series[Any]") -> NDArray[Any]:
    """A pandas column as a NumPy array, without a copy where it is one already."""
    if isinstance(column.dtype, np.dtype):
        return np.asarray(column.values)
    if column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(column.to_numpy(object))


def to_floats(raw: NDArray[Any], place: Place, copy: bool = False) -> Floats:
    """A (series, time) array as writable C-ordered float64, with NaN for what is missing."""
    if isinstance(raw, np.ma.MaskedArray):
        hidden = np.ma.getmaskarray(raw)
        plain = raw.data if raw.dtype.kind in "biuf" else np.where(hidden, np.nan, raw.astype("O"))
        values = to_floats(np.asarray(plain), place, copy=True)
        values[hidden] = np.nan
        return values
    if raw.dtype.kind in "biuf":
        return raw.astype(np.float64, order="C", copy=copy or not raw.flags.writeable)
    values = np.array([as_numbers(cells) for cells in raw]).reshape(raw.shape)
    for row, position in np.argwhere(np.isinf(values))[:1]:
        if not _is_real(cell := raw[row, position]):
            kind = "text, not a number" if isinstance(cell, str) else "not a real number"
            raise InputError(
                f"The value {show(cell)} {place(int(row), int(position))} is {kind}. "
                "Give counts as numbers, with NaN or None for a missing one."
            )
    return values


def _is_real(cell: Any) -> bool:
    real = isinstance(cell, numbers.Real | decimal.Decimal | np.bool_)
    return real and not isinstance(cell, np.timedelta64)


def as_numbers(cells: NDArray[Any]) -> Floats:
    """Cells of any type as floats: NaN for what is missing, and infinity for what is no number."""
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    present, values = ~pd.isna(cells), np.full(len(cells), np.nan)
    values[present] = np.inf
    if cells.dtype != object or pd.api.types.infer_dtype(cells) not in _NUMBER_KINDS:
        present &= np.array([_is_real(cell) for cell in cells], bool)
    try:
        values[present] = cells[present]
    except OverflowError:  # Python's integers have no largest.
        values[present] = [max(min(cell, _HUGE), -_HUGE) for cell in cells[present]]
    return values


def check_counts(values: Floats, place: Place, signed: bool) -> None:
    """Refuse the first value of a (series, time) array that is not a count or NaN."""
    order: Any = "C" if values.flags.c_contiguous else "F"
    flat = values.ravel(order)
    least = -limits.MAX_COUNT if signed else 0
    for start in range(0, flat.size, _BLOCK):
        block = flat[start : start + _BLOCK]
        bad = np.floor(block) < block
        bad |= block < least
        bad |= block > limits.MAX_COUNT
        first = int(bad.argmax())
        if bad[first]:
            where = place(*map(int, np.unravel_index(start + first, values.shape, order)))
            raise _refusal(float(block[first]), where, signed)


def _refusal(value: float, where: str, signed: bool) -> InputError:
    if np.isinf(value):
        why = "is infinite. Use NaN for a missing count."
    elif value % 1:
        why = (
            "is not a whole number. Pass counts, not rates or averages, or round them first. If "
            "only some rows are rates, pick the others with where= (--where)."
        )
    elif value < 0 and not signed:
        why = (
            "is negative. Use NaN if it stands for a missing count; for signed integers use "
            "rrc.RRINSpec, and to net returns against sales, signed=True (--signed)."
        )
    else:
        why = f"is past the limit of {limits.MAX_COUNT:.0e} for a count. Count in larger units."
    return InputError(f"The value {show(value)} {where} {why}")

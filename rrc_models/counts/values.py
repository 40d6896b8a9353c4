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
    values = np.empty(raw.shape)
    for row, cells in enumerate(raw):
        missing = pd.isna(cells)
        if cells.dtype != object or pd.api.types.infer_dtype(cells) not in _NUMBER_KINDS:
            for position in np.flatnonzero(~missing):
                cell = cells[position]
                number = isinstance(cell, numbers.Real | decimal.Decimal | np.bool_)
                if not number or isinstance(cell, np.timedelta64):
                    kind = "text, not a number" if isinstance(cell, str) else "not a real number"
                    raise InputError(
                        f"The value {show(cell)} {place(row, int(position))} is {kind}. "
                        "Give counts as numbers, with NaN or None for a missing one."
                    )
        values[row] = np.nan
        try:
            values[row, ~missing] = cells[~missing]
        except OverflowError:
            huge = next(i for i in np.flatnonzero(~missing) if abs(cells[i]) > limits.MAX_COUNT)
            raise _refusal(1e308, place(row, int(huge)), signed=True) from None
    return values


def frame_floats(frame: pd.DataFrame, place: Place) -> NDArray[Any]:
    """A table's numbers as (column, row), without a copy where they are of one plain type."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in set(frame.dtypes)):
        return np.asarray(frame.to_numpy().T)
    values = np.empty(frame.shape[::-1])
    for at, (_, cells) in enumerate(frame.items()):
        values[at] = to_floats(unwrap(cells)[None], lambda _, row: place(at, row))[0]  # noqa: B023
    return values


def check_counts(values: Floats, place: Place, signed: bool) -> None:
    """Refuse the first value of a C-ordered (series, time) array that is not a count or NaN."""
    flat = values.reshape(-1)
    least = -limits.MAX_COUNT if signed else 0
    for start in range(0, flat.size, _BLOCK):
        block = flat[start : start + _BLOCK]
        bad = np.floor(block) < block
        bad |= block < least
        bad |= block > limits.MAX_COUNT
        first = int(bad.argmax())
        if bad[first]:
            where = place(*divmod(start + first, values.shape[1]))
            raise _refusal(float(block[first]), where, signed)


def _refusal(value: float, where: str, signed: bool) -> InputError:
    if np.isinf(value):
        why = "is infinite. Use NaN for a missing count."
    elif value % 1:
        why = "is not a whole number. Pass counts, not rates or averages, or round them first."
    elif value < 0 and not signed:
        why = (
            "is negative. Use NaN if it stands for a missing count; "
            "for signed integers use rrc.RRINSpec."
        )
    else:
        why = f"is past the limit of {limits.MAX_COUNT:.0e} for a count. Count in larger units."
    return InputError(f"The value {show(value)} {where} {why}")

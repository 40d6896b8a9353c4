"""Checks of the options that users give."""

import math
import numbers
from typing import Any

import numpy as np

from rrc_models.support.arrays import Floats
from rrc_models.support.errors import InputError


def probabilities(name: str, values: Any) -> Floats:
    """Return one or several numbers strictly between 0 and 1, as a 1-D array."""
    try:
        levels = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"A {name} must be a number between 0 and 1, not {values!r}.") from error
    wrong = np.flatnonzero(~((levels > 0) & (levels < 1)))
    if len(wrong) or levels.ndim > 1:
        where = f" at position {wrong[0]}" if len(levels) > 1 and len(wrong) else ""
        raise InputError(
            f"The {name} {levels.flat[wrong[0]] if len(wrong) else values}{where} is outside "
            "(0, 1). Give it as a fraction, such as 0.95."
        )
    return levels


def real(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a finite float within the bounds."""
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not least <= float(value) <= most:
        span = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise InputError(f"{name} must be {span}, not {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as an int, or say why it is not a whole number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    number = int(float(value))
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}.")
    if number > most:
        raise InputError(f"{name} is {number:,}, past the limit of {most:,}. Use a smaller value.")
    return number

"""Small tools that make specs frozen, validated values whose `repr` is code."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from rrc_models.support import Floats, InputError, real


class Part:
    """A base for attrs classes whose `repr` shows the arguments that differ from the defaults."""

    __slots__ = ()

    def __repr__(self) -> str:
        kind: Any = type(self)
        shown = (
            f"{field.name}={field.metadata.get('show', repr)(getattr(self, field.name))}"
            for field in attrs.fields(kind)
            if field.metadata.get("always") or getattr(self, field.name) != field.default
        )
        return f"{type(self).__name__}({', '.join(shown)})"


class FrozenValues(Mapping[str, float]):
    """A hashable mapping of parameter labels to numbers."""

    def __init__(self, values: Mapping[str, float]) -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"fixed must be a mapping such as {{'tau': 1.0}}, not {values!r}.")
        self._values = {key: real(f"fixed[{key!r}]", value) for key, value in values.items()}

    def __getitem__(self, key: str) -> float:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def on_array(function: Callable[..., Any], x: Floats, *arguments: float) -> Floats:
    """Apply a user's function to a 1-D array, one value at a time if it only takes numbers."""

    def on_number(value: float) -> float:
        try:
            return float(function(value, *arguments))
        except (OverflowError, ZeroDivisionError):
            return math.nan

    with np.errstate(all="ignore"):
        try:
            result = np.asarray(function(x.copy(), *arguments), dtype=float)
        except (TypeError, ValueError):
            return np.array([on_number(value) for value in x.tolist()])
    return result if result.shape == x.shape else np.broadcast_to(result, x.shape).copy()

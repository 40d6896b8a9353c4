"""How values, labels and options are written in error messages."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


def show(value: Any) -> str:
    """A value or a label as a user would write it, on one short line."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, pd.Timestamp):
        text = value.tz_localize(None).isoformat(sep=" ")
        return str(text.removesuffix(" 00:00:00") if text.endswith(" 00:00:00") else text)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        value = int(value)
    text = repr(value) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 50 else text[:47] + "..."


def show_some(values: Iterable[Any], most: int = 6) -> str:
    """The first few values, and how many more there are."""
    items = list(values)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(show(item) for item in items[:most]) + rest


def option(name: str, value: object = ...) -> str:
    """An option as both Python and the command line spell it."""
    if value is ...:
        return f"{name}= (--{name})"
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{name})"
    if isinstance(value, str):
        return f'{name}="{value}" (--{name} {value if value.isalnum() else repr(value)})'
    return f"{name}={value} (--{name} {value})"

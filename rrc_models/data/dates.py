"""Time labels from a column."""

from typing import Any

import pandas as pd


def as_labels(index: pd.Index) -> pd.Index:
    """An index with its dates, which may be objects or text, as a date index."""
    if index.dtype.kind != "O" or isinstance(index, pd.PeriodIndex):
        return index
    labels: Any = pd.Index(index.to_list())
    if labels.inferred_type in ("date", "string"):
        try:
            return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601"))
        except ValueError:
            pass
    return pd.Index(labels)

"""Which columns of a table are time, series and counts."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from rrc_models._errors import InputError
from rrc_models.data.dates import as_labels
from rrc_models.data.grid import is_dated
from rrc_models.data.messages import show, show_some


def find_column(frame: pd.DataFrame, name: Any) -> Hashable:
    if name not in frame.columns:
        raise InputError(f"There is no column {show(name)}. Use one of {show_some(frame.columns)}.")
    return name


def split(frame: pd.DataFrame, column: Any, time: Any, series: Any) -> Any:
    if series is None and "unique_id" in frame.columns:
        series = "unique_id"
    if time is None:
        dated = [c for c in frame if c == "ds" or is_dated(as_labels(pd.Index(frame[c])))]
        time = dated[0] if dated else None
    labels = as_labels(frame.index if time is None else pd.Index(frame[find_column(frame, time)]))
    rest = [c for c in frame if c not in (time, series)]
    if column is None and series is not None and "y" in rest:
        column = "y"
    return labels, series, rest if column is None else list(np.atleast_1d(column))

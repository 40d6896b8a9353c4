"""Counts as plain arrays with their labels, before and after they are checked."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class Source(NamedTuple):
    """Unchecked values of shape (series, time), and the labels that came with them."""

    values: Any
    time: pd.Index | None = None
    series: pd.Index | None = None
    name: Hashable = None
    time_attrs: Mapping[str, str] = {}


@dataclass(frozen=True, eq=False)
class Panel:
    """One or many series of counts on one time axis.

    Attributes
    ----------
    values : numpy.ndarray
        C-contiguous float64 of shape (series, time), NaN where missing. It may be the
        caller's memory: never write to it.
    time : pandas.Index
        The time labels, or the positions from 0.
    series : pandas.Index or None
        The series' labels; None for a single series.
    name : str or None
        The name of a single series, or of the counted quantity.
    labelled : bool
        Whether the input had time labels of its own.
    time_attrs : dict
        Attributes of the time coordinate, such as ``{"gaps": "ignore"}``.
    """

    values: NDArray[np.float64]
    time: pd.Index
    series: pd.Index | None
    name: str | None
    labelled: bool
    time_attrs: dict[str, str]

"""Checked counts as plain arrays with their labels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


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

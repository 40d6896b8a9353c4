"""The file of `rrc orders --stock`: a row for each series, with its stock and its terms."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series
from rrc_models.counts.panel import Labels, Reading
from rrc_models.counts.series_keys import series_labels
from rrc_models.files.opening import open_table
from rrc_models.support import InputError, show_some


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.lower())


class StockFile:
    """Columns are found whatever their case, spaces and underscores."""

    def __init__(self, path: str) -> None:
        self.path, self.table = path, open_table(path, defaultdict(lambda: None), Reading())
        self.names = [str(name) for name in self.table.names]
        self.used: list[str] = []

    @property
    def unused(self) -> list[str]:
        return [name for name in self.names if name not in self.used]

    def has(self, name: str) -> bool:
        return _plain(name) in map(_plain, self.names)

    def _place(self, name: str) -> int:
        at = [_plain(x) for x in self.names].index(_plain(name))
        self.used += [self.names[at]] * (self.names[at] not in self.used)
        return at

    def column(self, name: str, flag: str) -> "pd.Series[Any]":
        """Return a column's numbers, in the order of the rows."""
        if not self.has(name):
            raise InputError(
                f"{self.path} has no column {name!r}; it has {show_some(self.names, 12)}. Name "
                f"the right one with {flag}."
            )
        values = self.table.numbers([at := self._place(name)])[0]
        if np.isinf(values).any():
            raise self.table.no_number(int(np.isinf(values).argmax()), at)
        return pd.Series(values)

    def labels_for(self, fit: xr.Dataset) -> pd.Index | None:
        """Return the rows' labels: from the counts' keys, or from the column that has the most.

        None stands for the one row of a fit of one series.
        """
        labels = Labels.of(fit)
        if labels.series is None:
            if len(self.table.cells(0)) != 1:
                raise InputError(f"The counts are one series, so {self.path} must have one row.")
            return None
        if (keys := labels.key_columns) and all(map(self.has, keys)):
            cells = [self.table.cells(self._place(key)).astype(object) for key in keys]
            return series_labels(pd.MultiIndex.from_arrays(cells))
        texts = {x: pd.Index(self.table.cells(self.names.index(x)), object) for x in self.unused}
        known = {x: (find_series(own, labels.series) >= 0).sum() for x, own in texts.items()}
        if not any(known.values()):
            raise InputError(
                f"No column of {self.path} has the series' labels, such as "
                f"{show_some(labels.series, 3)}. Add one{f', or {show_some(keys)}' * bool(keys)}."
            )
        self.used.insert(0, best := max(known, key=lambda x: known[x]))
        return texts[best]

"""Which series each total adds up, for one level of a hierarchy or for several."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rrc_models.counts.panel import Labels
from rrc_models.counts.series_keys import as_text, describe, key_coords, series_of
from rrc_models.support import Floats, InputError, Ints, show_some

By = str | Sequence[str | Sequence[str] | None] | None
EACH = "series"  # as a key, it keeps every series apart
GRAND_TOTAL, LEVEL = "total", "level"


class Groups(NamedTuple):
    """The series that each total adds up, and the totals' labels."""

    members: list[Ints]
    labels: Labels
    levels: int  # Of several, the labels' first coordinate tells which a total is of.

    @property
    def adds_series(self) -> bool:
        return any(len(rows) > 1 for rows in self.members)

    def summed(self, values: Any) -> Floats:
        """Return the sums of an array whose first axis is the series. NaN makes its sum NaN."""
        return np.stack([np.asarray(values[rows].sum(axis=0)) for rows in self.members])

    def counted(self, counts: Floats) -> Floats:
        """Return the sums of counts (series, time). A series adds nothing before it begins."""
        begun = np.logical_or.accumulate(~np.isnan(counts), axis=1)
        return np.where(self.summed(begun) > 0, self.summed(np.where(begun, counts, 0.0)), np.nan)


def _levels(by: By) -> list[list[str]]:
    parts = [by] if isinstance(by, str) or not np.iterable(by) else list(by)
    if all(isinstance(x, str) for x in parts):
        return [[str(x) for x in parts]]
    levels = [[] if x is None else [x] if isinstance(x, str) else x for x in parts]
    if not all(np.iterable(x) and all(isinstance(key, str) for key in x) for x in levels):
        raise InputError(
            f"by must be a key such as 'item', a list of keys, or a list of such lists, not {by!r}."
        )
    return [list(x) for x in dict.fromkeys(map(tuple, levels))]


def _one_level(labels: Labels, keys: list[str]) -> tuple[Ints, Labels]:
    """Return each series' total, and the totals' labels with the coordinates that they keep."""
    count = 1 if labels.series is None else len(labels.series)
    table = pd.DataFrame({x.attrs["column"]: x.values for x in labels.about.values() if x.ndim})
    own = {EACH, *labels.key_columns} - set(table.columns)  # A lone key is the label itself.
    for key in set(keys) - set(table.columns) - own:
        known = f"it has {show_some(table.columns)}" if table.shape[1] else "it has none"
        raise InputError(
            f"The forecast has no key {key!r}; {known}. Keys come from the columns of the counts' "
            "table, or from coordinates along `series`."
        )
    if own & set(keys):
        return np.arange(count), labels
    if not keys:
        return np.zeros(count, np.int64), replace(labels, series=None, about={}, series_attrs={})
    groups, series = series_of(table[keys])
    constant = table.loc[:, (table.groupby(groups).nunique(dropna=False) == 1).all()]
    constant = constant[[x for x in constant if x in keys or constant[x].dtype.kind not in "iuf"]]
    described = describe(constant.groupby(groups).first(), keys, listed=True)
    return np.asarray(groups, np.int64), replace(labels, series=series.rename(EACH), **described)


def _stacked(levels: list[list[str]], parts: list[Labels]) -> Labels:
    """Return the labels of several levels in a row. A key that a total adds over is blank."""
    tables, names = [], []
    for keys, part in zip(levels, parts, strict=True):
        own = [GRAND_TOTAL] if part.series is None else list(map(as_text, part.series))
        about = {x.attrs["column"]: map(as_text, x.values) for x in part.about.values() if x.ndim}
        tables.append(pd.DataFrame(about, own, dtype=object))
        names += ["/".join(keys) or GRAND_TOTAL] * len(own)
    table = pd.concat(tables).fillna("")
    table.insert(0, f"{LEVEL}_" if LEVEL in table else LEVEL, names)
    series = table.index
    if not series.is_unique:  # such as store 1 and item 1
        pairs = zip(names, series, strict=True)
        series = pd.Index([x if level == GRAND_TOTAL else f"{level}={x}" for level, x in pairs])
    return replace(parts[0], series=series.astype(object), about=key_coords(table), series_attrs={})


def groups_by(labels: Labels, by: By) -> Groups:
    """Return the totals that `by` asks for."""
    levels = _levels(by)
    found = [_one_level(labels, keys) for keys in levels]
    members = [
        rows
        for groups, _ in found
        for rows in np.split(groups.argsort(kind="stable"), np.bincount(groups).cumsum()[:-1])
    ]
    parts = [part for _, part in found]
    return Groups(members, parts[0] if len(parts) == 1 else _stacked(levels, parts), len(parts))

"""A fit's counts with those of today's table written over them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rrc_models.counts.panel import Panel
from rrc_models.support import Floats, InputError, Ints, Mask, option, show, warn

from .placing import Placement

_BLOCK_VALUES = 1_000_000
# A table that restates this share of the counts at its times is a whole one, in which an absent
# row is notable. In a list of corrections it is not.
_WHOLE_SHARE = 0.9
_FEW_SALES = 10  # Fewer may all be cancelled.


@dataclass
class _Tally:
    """What a table does with the known counts at its times. Places are (row, column)."""

    restated: int = 0
    positive: int = 0
    zeroed: int = 0
    blank: int = 0
    absent: int = 0
    first: dict[str, tuple[int, int]] = field(default_factory=dict)

    def note(self, kind: str, where: Mask, rows: Ints, columns: Ints) -> None:
        setattr(self, kind, getattr(self, kind) + int(where.sum()))
        if kind not in self.first and where.any():
            s, t = np.unravel_index(where.argmax(), where.shape)
            self.first[kind] = int(rows[s]), int(columns[t])


def _padded(values: Floats, shape: tuple[int, int]) -> Floats:
    out = np.full((*values.shape[:-2], *shape), np.nan)
    out[..., : values.shape[-2], : values.shape[-1]] = values
    return out


def _blocks(placement: Placement) -> Iterator[tuple[Ints, Ints]]:
    """Yield some of the table's rows at a time, with its columns."""
    rows, columns = (np.flatnonzero(x >= 0) for x in (placement.rows, placement.columns))
    size = max(_BLOCK_VALUES // len(columns), 1)
    for first in range(0, len(rows), size):
        yield rows[first : first + size], columns


def _has_count(values: Floats, ranges: Floats | None) -> Mask:
    return ~np.isnan(values) if ranges is None else ~(np.isnan(values) & np.isnan(ranges[0]))


def merged_counts(
    known: Panel, table: Panel, placement: Placement, gaps: str | None, erase: bool | None
) -> Panel:
    """Return all counts. docs/daily.md has the rules for blanks and absent rows."""
    labels, (count, n) = placement.labels, known.values.shape
    shape = 1 if labels.series is None else len(labels.series), len(labels.time)
    filled = table.labels.time_attrs.get("absent") == "zero"
    zeros = gaps == "zero" if gaps else filled or labels.time_attrs.get("absent") == "zero"
    values, tally = _padded(known.values, shape), _Tally()
    ranges = None if known.ranges is None else _padded(known.ranges, shape)
    if ranges is None and table.ranges is not None:
        ranges = np.full((2, *shape), np.nan)
    if zeros:
        values[:count, n:] = 0.0
    for rows, columns in _blocks(placement):
        to = placement.rows[rows], placement.columns[columns]
        source, target = np.ix_(rows, columns), np.ix_(*to)
        new, old = table.values[source], values[target]
        new_ranges = None if table.ranges is None else table.ranges[:, source[0], source[1]]
        old_ranges = None if ranges is None else ranges[:, target[0], target[1]]
        stated, had = _has_count(new, new_ranges), _has_count(old, old_ranges) & (to[1] < n)
        begun = np.logical_or.accumulate(stated, axis=1)
        # Counts that were read with zeros for absent rows have NaN before a series' first row.
        absent = ~begun & filled if table.absent is None else table.absent[source]
        lacking = had & ~stated & begun[:, -1:]
        tally.restated += int((had & stated & ((old != 0) | (not zeros))).sum())
        tally.positive += int((had & (old > 0)).sum())
        tally.note("zeroed", had & (old > 0) & (new == 0), *to)
        tally.note("blank", lacking & ~absent, *to)
        tally.note("absent", lacking & absent & ((old != 0) | (not zeros)), *to)
        taken = stated | (~absent & ~had) | (lacking & bool(erase))
        values[target] = np.where(taken, np.where(absent & zeros, 0.0, new), old)
        if ranges is not None and old_ranges is not None:
            ranges[:, target[0], target[1]] = np.where(
                taken, np.nan if new_ranges is None else new_ranges, old_ranges
            )
    if zeros:
        _fill_new_series(
            values[count:], None if ranges is None else ranges[:, count:], table, placement
        )
    _report(tally, placement, filled, erase)
    ranges = None if ranges is None or (ranges.size and np.isnan(ranges).all()) else ranges
    return Panel(values, labels, ranges=ranges)


def _fill_new_series(
    values: Floats, ranges: Floats | None, table: Panel, placement: Placement
) -> None:
    """Write zeros for the absent rows of the last series, from each one's first count on."""
    if not len(values):
        return
    rows, columns = np.argsort(placement.rows)[-len(values) :], placement.columns >= 0
    absent = np.ones(values.shape, dtype=bool)
    given = False if table.absent is None else table.absent[rows][:, columns]
    absent[:, placement.columns[columns]] = given
    values[absent & np.logical_or.accumulate(_has_count(values, ranges), axis=1)] = 0.0


def _report(tally: _Tally, placement: Placement, filled: bool, erase: bool | None) -> None:
    def where(kind: str) -> str:
        (s, t), labels = tally.first[kind], placement.labels
        whose = "" if labels.series is None else f" in series {show(labels.series[s])}"
        return f"the first at {show(labels.time[t])}{whose}"

    if filled and not erase and tally.zeroed > max(tally.positive / 2, _FEW_SALES):
        raise InputError(
            f"These counts were read with zeros for absent rows, and would set {tally.zeroed:,} of "
            f"the {tally.positive:,} known counts above zero at their times to 0, "
            f"{where('zeroed')}. Give all rows of every time that they span. If the zeros are "
            f"right, give {option('erase', True)}."
        )
    whole = tally.restated >= _WHOLE_SHARE * (tally.restated + tally.absent)
    lacking = tally.blank + tally.absent * whole
    if lacking and erase is None:
        warn(
            f"The table has a blank or no row for {lacking:,} of the known counts, "
            f"{where('blank' if tally.blank else 'absent')}. They are kept. Give "
            f"{option('erase', True)} to remove them, or {option('erase', False)} to keep them "
            "without this warning.",
            UserWarning,
        )

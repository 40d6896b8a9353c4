"""What a fit keeps of the filter's last pass, as two rows of numbers a series."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rrc_models.results.variables import FILTER_STATE
from rrc_models.support import Arrays, Floats, Ints

from .filter_bank import Bank, Checkpoints

# The first numbers of a row. Those before the digests give the shapes of the rest.
LENGTH, REACH, STOP, RANGED, PARTS, MEANS, WHOLE_DIGEST, EARLY_DIGEST, HEADER = range(9)


@dataclass(frozen=True)
class Stored:
    """A pass over `length` times and `reach` more. Arrays by time end where it ends."""

    length: int
    reach: int
    whole: Floats  # a digest of all that it rests on, or NaN if the row is of no use
    early: Floats  # the same for the checkpoint
    saved: Checkpoints
    mean: Floats
    variance: Floats  # of the times ahead
    logs: dict[int, Floats]  # of the parts' factors, by a number for each name

    def take(self, rows: Ints) -> Self:
        own = {name: getattr(self, name)[rows] for name in ("whole", "early", "mean", "variance")}
        logs = {part: x[rows] for part, x in self.logs.items()}
        return replace(self, saved=self.saved.take(rows), logs=logs, **own)

    def packed(self) -> Arrays:
        saved, count = self.saved, len(self.mean)
        ranged, widths = saved.taken.shape[1] > 1, [x.shape[1] for x in self.logs.values()]
        shapes = [self.length, self.reach, saved.stop, ranged, len(widths), self.mean.shape[1]]
        header = [np.tile(shapes, (count, 1)), self.whole, self.early]
        header.append(np.tile([*self.logs, *widths], (count, 1)))
        numbers = [
            *header,
            self.mean,
            self.variance,
            *[saved.numbers, saved.sums] * bool(saved.stop),
        ]
        tables: list[np.ndarray] = [saved.tables, saved.taken, *self.logs.values()]
        rows = (_side_by_side(numbers, np.float64), _side_by_side(tables, np.float32))
        return dict(zip(FILTER_STATE, rows, strict=True))


def _side_by_side(arrays: list[np.ndarray], dtype: type) -> Floats:
    flat = [x.reshape(len(x), np.prod(x.shape[1:], dtype=int)) for x in arrays]
    return np.concatenate(flat, axis=1, dtype=dtype)


def _split(rows: np.ndarray, shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    """Undo `_side_by_side`. Raise a ValueError if the rows are too short."""
    parts = np.split(rows, np.cumsum([np.prod(x, dtype=int) for x in shapes]), axis=1)[:-1]
    return [x.reshape(len(rows), *shape).copy() for x, shape in zip(parts, shapes, strict=True)]


def unpacked(state: Arrays, bank: Bank) -> Stored | None:
    """Return the rows that have the shapes of the first whole one, or None if there is none."""
    numbers, tables = (np.asarray(state[name]) for name in FILTER_STATE)
    whole = np.isfinite(numbers[:, :WHOLE_DIGEST]).all(axis=1)
    if numbers.shape[1] < HEADER or not whole.any() or tables.dtype != np.float32:
        return None
    first = numbers[whole.argmax()]
    length, reach, stop, ranged, parts, means = map(int, first[:WHOLE_DIGEST])
    if min(first[:WHOLE_DIGEST]) < 0 or stop > tables.shape[1]:
        return None
    named = slice(HEADER, HEADER + 2 * parts)
    alike = (numbers[:, :WHOLE_DIGEST] == first[:WHOLE_DIGEST]).all(axis=1)
    alike &= (numbers[:, named] == first[named]).all(axis=1)
    like = bank.checkpoints(len(numbers), stop, bool(ranged))
    try:
        names, widths = first[named].astype(np.int64).reshape(2, parts).tolist()
        shapes = [(means,), (reach,), *[like.numbers.shape[1:], like.sums.shape[1:]] * bool(stop)]
        mean, variance, *own = _split(numbers[:, named.stop :], shapes)
        shapes = [like.tables.shape[1:], like.taken.shape[1:], *((x,) for x in widths)]
        lanes, taken, *logs = _split(tables, shapes)
    except ValueError:  # They were cut, or another release wrote them.
        return None
    saved = Checkpoints(0, stop, lanes, own[0], taken, own[1]) if stop else like
    digests = (np.where(alike, numbers[:, x], np.nan) for x in (WHOLE_DIGEST, EARLY_DIGEST))
    by_name = dict(zip(names, logs, strict=True))
    return Stored(length, reach, next(digests), next(digests), saved, mean, variance, by_name)

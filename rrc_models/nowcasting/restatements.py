"""Restatements: a version that rewrites a series, as against the revisions that are its habit.

One such version changes the counts at every delay, and looks like much evidence. It is one event.
"""

import numpy as np

from rrc_models.nowcasting.triangle import Changes
from rrc_models.support import Floats, Mask
from rrc_models.support.along_time import recent_mean

_TIMES_USUAL = 3.0  # A version that moves so much more than is usual is a restatement.
_USUAL = 0.9  # the quantile of the versions' movements, so that one weekday's habit is usual
_LEVEL_MEMORY = 0.7  # Most revisions are of the last few counts, and so in proportion to them.


def restated(changes: Changes, first: Mask, latest: Floats) -> Mask:
    """Return which changes belong to a restatement. The `first` publications are no revisions."""
    (count, n), steps = latest.shape, np.unique(changes.reports)[1:]
    cells = changes.series * n + changes.reports
    moved = np.bincount(cells, np.abs(changes.added) * ~first, count * n).reshape(count, n)
    level = 1 + np.nan_to_num(recent_mean(latest, _LEVEL_MEMORY))
    usual = level * np.quantile(
        (moved / level)[:, steps], _USUAL, axis=1, keepdims=True, method="lower"
    )
    return np.asarray((moved > _TIMES_USUAL * (usual + np.sqrt(level))).ravel()[cells] & ~first)

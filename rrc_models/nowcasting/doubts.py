"""What can be doubtful about a nowcast, and how its `status` says it."""

import warnings
from typing import Any

import numpy as np

from rrc_models.counts.panel import Labels
from rrc_models.nowcasting.replay import Replay
from rrc_models.nowcasting.triangle import Changes, Triangle
from rrc_models.results.status import OK
from rrc_models.support import FitWarning, Floats, Mask, show_some

FEW = "few reports: the delays rest on fewer than 30 cases"
LATE = "late reports: over a tenth came after max_delay, and the nowcast leaves such out"
SILENT = "no new report: some were expected by now, so the nowcast may be too low"
NEGATIVE = "more was withdrawn than reported: such a count is taken as 0"
_FEW_CASES = 30
_LATE_SHARE = 0.1
_MANY = 20.0  # reports, which do not all stay away by chance


def _late(changes: Changes, steps: int, count: int, max_delay: int) -> Mask:
    """Judge by the times that have waited twice `max_delay`, or else by all that are past it."""
    waited = min(2 * max_delay, (steps + max_delay) // 2)
    whole = changes.times >= changes.first_reports()[changes.series]
    added = np.where(whole & (changes.times < steps - waited), changes.added, 0.0)
    late = np.bincount(changes.series, added * (changes.reports - changes.times > max_delay), count)
    return np.asarray(
        late > _LATE_SHARE * np.maximum(np.bincount(changes.series, added), _FEW_CASES)
    )


def _silent(changes: Changes, found: Replay, steps: int, window: int) -> Mask:
    """A series lacks many reports, or all have paused for twice as long as ever before."""
    due: Floats = np.nansum(found.past.added[-1:], axis=(0, 2)) / window
    came = np.bincount(
        changes.series, (changes.reports == steps - 1) * abs(changes.added), len(due)
    )
    active = np.unique(changes.reports)
    has_ended = steps - 1 - active[-1] > 2 * np.diff(active).max(initial=1)
    return np.asarray(((due >= _MANY) & (came == 0)) | has_ended)


def _negative(changes: Changes, steps: int, count: int, recent: int) -> Mask:
    sums = np.bincount(changes.series * steps + changes.times, changes.added, count * steps)
    return np.asarray((sums.reshape(count, steps)[:, -recent:] < 0).any(axis=1))


def statuses(
    changes: Changes, triangle: Triangle, found: Replay, labels: Labels, window: int
) -> Any:
    """Return each series' status, and give one warning for each kind of doubt."""
    (count, steps), max_delay = triangle.latest.shape, found.change.shape[2] - 1
    doubts = {
        FEW: np.full(count, np.nansum(triangle.by_delay[:, :, max_delay]) < _FEW_CASES),
        LATE: _late(changes, steps, count, max_delay),
        SILENT: _silent(changes, found, steps, window),
        NEGATIVE: _negative(changes, steps, count, max_delay + window),
    }
    for text, where in doubts.items():
        if where.any():
            which = "" if labels.series is None else f", in {show_some(labels.series[where])}"
            cause, _, effect = text.partition(": ")
            message = f"{cause.capitalize()}{which}: {effect}. See `status`."
            warnings.warn(message, FitWarning, stacklevel=3)
    texts = ("; ".join(x for x, where in doubts.items() if where[s]) or OK for s in range(count))
    return np.array(list(texts), dtype=object)

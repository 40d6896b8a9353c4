"""One warning for all the series of a call whose fits fell back, or must guess ahead."""

import contextlib
import contextvars
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from rrc_models.results.parallel import in_worker
from rrc_models.results.status import Flag, is_fallback
from rrc_models.support import warn

_quiet = contextvars.ContextVar("quiet", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hold back the warnings of fallbacks, for a caller that gives one of its own."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn_of_fallbacks(status: Any) -> None:
    """Give one warning for all series that fell back; `status` is (series,) or (model, series)."""
    if status.ndim == 2:
        status = status[is_fallback(status).argmax(axis=0), np.arange(status.shape[1])]
    fallen = is_fallback(status)
    if fallen.any() and not (_quiet.get() or in_worker.get()):
        causes = Counter(str(text).partition(": ")[2] for text in status[fallen])
        warn(
            f"{fallen.sum()} of {fallen.size} series fell back to a constant mean ("
            + "; ".join(f"{cause}: {count}" for cause, count in causes.most_common())
            + "). See `status`."
        )


def warn_of_unseen(status: Any) -> None:
    """Give one warning for each kind of guess that a structural model must make ahead."""
    for flag in (Flag.SEASON_UNSEEN, Flag.HOLIDAY_UNSEEN, Flag.ONLY_RANGES):
        count = sum(flag.value in str(text) for text in status.flat)
        if count and not (_quiet.get() or in_worker.get()):
            warn(f"In {count} of {status.size} series {flag.value}. See `status`.")

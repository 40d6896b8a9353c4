"""What can be doubtful about a fit, and how `status` says it."""

import enum
import functools

import numpy as np
from numpy.typing import NDArray

from rrc_models.support import Ints, Mask

OK = "ok"


class Flag(enum.Enum):
    """One doubt. A status is "ok", or these messages joined by "; "."""

    EMPTY = "fallback to a constant mean: there are no counts"
    SHORT = "fallback to a constant mean: the series is too short"
    ZERO = "fallback to a constant mean: all counts are zero"
    CONSTANT = "fallback to a constant mean: the series is constant"
    FAILED = "fallback to a constant mean: the fit failed"
    RANGES = "fallback to a constant mean: every count is only a range"
    UNCONVERGED = "not converged: the solver reached its limit of steps"
    EDGE = "on the edge of the parameter space: standard errors are doubtful"
    TAU_EDGE = "tau is on the edge of its range: its standard error and sigma2's are doubtful"
    VARIANCE_EDGE = "the variance parameters are on their edge: their standard errors are doubtful"
    TAU_UNIDENTIFIED = "tau is not identified: it has no standard error"
    UNIDENTIFIED = "some parameters are not identified: they have no standard error"
    NO_VARIANCE = "the fitted variance is zero at a count that differs from its mean"
    SPIKE = "one spike makes most of the variation: the estimates are doubtful"
    ROUGH = "the likelihood has many local maxima: the estimates and their errors are doubtful"
    BY_RULE = "set by a rule, not estimated: there are no standard errors"
    WEAK_TAU = "tau is weakly identified: its standard error and sigma2's are doubtful"
    WEAK_BETA = "beta is weakly identified: the variance parameters' standard errors are doubtful"
    SEASON_UNSEEN = "a season is longer than the counts: its unseen part is a guess"
    HOLIDAY_UNSEEN = "a coming holiday was never seen: it gets the effect that holidays share"
    ONLY_RANGES = "every count is only a range: the level is a guess"
    BORROWED = "too few counts: the level or the seasons are those of the other series"
    DIVERGED = "divergences: at least 1% of the draws diverged, so the posterior may be biased"
    UNMIXED = "poor mixing: R-hat is 1.01 or more, or an effective sample size is under 400"


FALLBACKS = (Flag.EMPTY, Flag.SHORT, Flag.ZERO, Flag.CONSTANT, Flag.FAILED, Flag.RANGES)
LONGEST_STATUS = sum(len(flag.value) + 2 for flag in Flag if flag not in FALLBACKS)
_BITS = {flag: 1 << place for place, flag in enumerate(Flag)}
_FALLBACK_BITS = sum(_BITS[flag] for flag in FALLBACKS)


class Flags:
    """The doubts of many series."""

    def __init__(self, count: int) -> None:
        self._bits: Ints = np.zeros(count, dtype=np.int64)

    @property
    def fitted(self) -> Mask:
        """Which series have not fallen back."""
        return np.asarray(self._bits & _FALLBACK_BITS == 0)

    def add(self, flag: Flag, where: Mask | np.bool_) -> None:
        """Note a doubt. A series that has fallen back gets no further one."""
        if where.any():
            self._bits[where & self.fitted] |= _BITS[flag]
            if flag in FALLBACKS:
                self._bits[where] &= _FALLBACK_BITS

    def messages(self) -> NDArray[np.object_]:
        return np.array([_message(bits) for bits in self._bits.tolist()], dtype=object)


@functools.cache
def _message(bits: int) -> str:
    return "; ".join(flag.value for flag, bit in _BITS.items() if bits & bit) or OK


def is_fallback(status: NDArray[np.generic]) -> Mask:
    """Return which statuses tell of a fallback."""
    found = [str(text).startswith("fallback") for text in status.ravel()]
    return np.array(found, dtype=bool).reshape(status.shape)

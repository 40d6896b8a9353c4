"""The steps ahead at which a filter expects a holiday, a peak, a closure or a new effect."""

import numpy as np

from rrc_models.kinds.structural.filtering import SPECIAL_FACTOR, FilterResult
from rrc_models.kinds.structural.state_layout import season_name
from rrc_models.support import Mask
from rrc_models.timeline.clock import Clock

_WEEK = 7  # days; a season up to this length is a timetable, whose peaks are nothing special
_NEW_EFFECT = np.log(1.1)  # beyond all that a term has done so far, which trees cannot continue
_USUAL_DAYS = 29  # whose median is ordinary, even if two weeks of them are closed


def special_steps(
    found: FilterResult, seasons: tuple[float, ...], clock: Clock, horizon: int
) -> Mask:
    """Return (series, step) for the last times. Only steps of a day or less have special dates."""
    from scipy.ndimage import median_filter

    special = np.zeros((len(found.mean), horizon), dtype=bool)
    for steps in found.holidays.values():
        special |= steps[-horizon:]
    for name, logs in found.logs.items():
        if name.startswith("effect_"):
            past, ahead = logs[:, :-horizon], logs[:, -horizon:]
            low, high = (f.reduce(past, axis=1, keepdims=True) for f in (np.fmin, np.fmax))
            special |= (ahead < low - _NEW_EFFECT) | (ahead > high + _NEW_EFFECT)
    if clock.step <= 1:
        width = round(_USUAL_DAYS / clock.step) | 1
        for period in (x for x in seasons if round(x * clock.step) > _WEEK):
            for row, logs in zip(special, found.logs[season_name(period)], strict=True):
                logs = logs[-horizon - width :]
                usual = median_filter(logs, width, origin=width // 2, mode="nearest")
                row |= np.abs(logs - usual)[-horizon:] > np.log(SPECIAL_FACTOR)
    return special

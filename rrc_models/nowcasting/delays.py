"""How counts grow with the delay, as it could be known at each past time.

From one delay to the next a share q of a count is withdrawn, and a share h of the new count is new:
Lawless' (1994) reverse-time hazard, which needs no count to be complete. The odds of each share are
a product of factors, from the most general to the most special. Each is a Mantel-Haenszel ratio
that is shrunk toward 1, so a small series has the delays of the panel, and a large one its own.
"""

import functools

import numpy as np

from rrc_models.nowcasting.settings import Settings
from rrc_models.support import Floats

_MOST_LOG = 100.0  # so that ratios of shares, and their squares, stay finite
_SURE = 1 - 1e-6  # A share of 1 would leave nothing to scale up.
_UNSEEN = 0.5  # reports, spread over all delays, so that a late one is never impossible
_BASE_WIDTH = 0.15  # Delays a week apart share their usual rate only from about a month on.
_SERIES, _WEEKDAY = 0, 1


@functools.lru_cache(maxsize=32)
def nearness(count: int, width: float) -> Floats:
    """Return how alike the delays 1 to `count` are, from 0 to 1."""
    logs = np.log(np.arange(1, count + 1))
    return np.asarray(np.exp(-0.5 * ((logs[:, None] - logs) / width) ** 2))


def _adjusted(
    share: Floats, sums: Floats, over: tuple[int, ...], width: float, evidence: float
) -> Floats:
    """Return the share with one more factor in its odds, which is the same along the axes `over`.

    `sums` are the counts inside the share, and those outside it.
    """
    seen, expected = (x.sum(over, keepdims=True) for x in (sums[0] * (1 - share), sums[1] * share))
    if width:
        seen, expected = (x @ nearness(share.shape[-1], width) for x in (seen, expected))
    # A gamma prior, but for a count so far above the expected that it refutes that prior.
    weight = np.maximum(expected, seen - evidence)
    ratio = 1 + weight / (weight + evidence) * (seen / np.maximum(expected, 1e-300) - 1)
    odds = share * np.minimum(ratio, 1e12)
    return np.asarray(np.minimum(odds / (1 - share + odds), _SURE))


def _shares(long: Floats, short: Floats, unseen: float, settings: Settings) -> Floats:
    """Return (2, series, weekday of the report, delay): the usual share, from sums with a long
    memory, and the share at the pace of the last reports, from those with a short one."""
    if not (unseen or long[0].any()):
        return np.zeros(long.shape)
    near, wide = settings.delay_width, settings.weekday_width
    factor, cell = settings.factor_evidence, settings.cell_evidence
    panel, is_panel = long.sum(axis=1, keepdims=True), long.shape[1] > 1
    inside, outside = panel.sum(axis=2, keepdims=True) @ nearness(long.shape[-1], _BASE_WIDTH)
    usual = np.minimum((inside + unseen / long.shape[-1]) / (inside + outside + 1), _SURE)
    for sums in (panel, long) if is_panel else (panel,):
        usual = _adjusted(usual, sums, (_WEEKDAY,), 0.0 if sums is panel else near / 2, factor)
        usual = _adjusted(usual, sums, (), wide, factor)
        usual = _adjusted(usual, sums, (), 0.0, cell)
    lately = _adjusted(usual, short, (_SERIES, _WEEKDAY), near, factor) if is_panel else usual
    return np.stack([usual, _adjusted(lately, short, (_WEEKDAY,), near, factor)])


def _log_remainders(shares: Floats) -> Floats:
    """Return the running sums of log(1 - share) over the delays from 0. Each time is followed
    through the weekdays on which its later reports come."""
    cycle, delays = shares.shape[-2], np.arange(shares.shape[-1])
    weekday = (np.arange(cycle)[:, None] + delays + 1) % cycle
    logs = np.zeros((*shares.shape[:-1], len(delays) + 1))
    logs[..., 1:] = np.log1p(-shares[..., weekday, delays]).cumsum(axis=-1)
    return logs


def developments(by_delay: Floats, cycle: int, first: int, settings: Settings) -> Floats:
    """Return what the reports until then say, at each origin from `first` to the last time.

    The axes are (2, 2, series, origin, position of a time in its cycle, delay). The first has the
    logs of the expected count over that at the last delay, and of the share of the first reports
    that still stands. The second has the usual pace, and that of the last reports.
    """
    count, n, width = by_delay.shape
    fading = 0.5 ** (1 / np.array([settings.long_half_life, settings.short_half_life]))
    sums = np.zeros((2, 3, count, cycle, width - 1))  # memory; new, withdrawn or kept
    out = np.empty((2, 2, count, n - first, cycle, width))
    for now in range(n):
        delays = np.arange(1, min(now + 1, width))
        before, after = by_delay[:, now - delays, delays - 1], by_delay[:, now - delays, delays]
        kept = np.minimum(before, after)
        parts = np.stack([after - kept, before - kept, kept])
        sums *= fading[:, None, None, None, None]
        sums[:, :, :, now % cycle, : len(delays)] += np.where(np.isnan(kept), 0.0, parts)
        if now >= first:
            old = _log_remainders(_shares(sums[0, ::2], sums[1, ::2], _UNSEEN, settings))
            standing = _log_remainders(_shares(sums[0, 1:], sums[1, 1:], 0.0, settings))
            growth = standing - old
            out[:, :, :, now - first] = growth - growth[..., -1:], standing
    return out.clip(-_MOST_LOG, _MOST_LOG, out=out)

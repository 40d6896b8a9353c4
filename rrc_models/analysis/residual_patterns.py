"""Seasons and trends that a fit has left in its Pearson residuals."""

import numpy as np
import pandas as pd

from rrc_models.support import Floats, Mask
from rrc_models.timeline.clock import Clock, clock_of, rows_in
from rrc_models.timeline.seasons import infer_seasons, phase

_LEAST_COUNTS = 20


def _p_value(residual: Floats, columns: Floats, inflation: float) -> float:
    """Test that (column, time) explain none of the centred residuals, whatever their variances."""
    from scipy import special

    scores = (columns - columns.mean(axis=1, keepdims=True)) * residual
    fitted, _, rank, _ = np.linalg.lstsq(scores.T, np.ones(len(residual)), rcond=1e-8)
    statistic = (fitted @ scores).sum() / inflation
    return float(special.chdtrc(rank, statistic)) if rank else 1.0


def _inflation(residual: Floats, period: float) -> float:
    """Return how much the lag-one autocorrelation alone raises the spectrum at a period."""
    rho = min(float(residual[1:] @ residual[:-1] / (residual @ residual)), 0.9)
    return float(max((1 - rho**2) / (1 - 2 * rho * np.cos(2 * np.pi / period) + rho**2), 1.0))


def _strongest_period(values: Floats) -> float:
    """Return the period at the periodogram's peak, if it fits at least three times."""
    size = 8 * len(values)
    power = np.abs(np.fft.rfft(np.nan_to_num(values - np.nanmean(values)), size))
    period = size / (24 + int(power[24:].argmax()))
    is_whole = abs(period - round(period)) < period**2 / len(values) / 4
    return round(period) if is_whole else round(period, 1)


def _season_p_value(residual: Floats, clock: Clock, seen: Mask, period: float) -> float:
    angle = 2 * np.pi * phase(clock, period)[seen]
    counts = {1, min(int(period // 2), 3 if period > 24 else 12)}
    waves = [
        np.array([f(k * angle) for k in range(1, x + 1) for f in (np.cos, np.sin)]) for x in counts
    ]
    return len(counts) * min(_p_value(residual, x, _inflation(residual, period)) for x in waves)


def patterns_left(pearson: Floats, time: pd.Index, level: float, waves: list[float]) -> list[str]:
    """Name the calendar's seasons, or else the strongest one, and a trend, if tests find them.

    `waves` has the periods of the model's own `Seasonal` terms.
    """
    seen = ~np.isnan(pearson)
    if seen.sum() < _LEAST_COUNTS or not np.ptp(pearson[seen]) > 1e-6:
        return []
    residual, clock, found = pearson[seen] - pearson[seen].mean(), clock_of(time), []
    known = infer_seasons(time)
    # A season is named by its rows, which a `Seasonal` term counts: 5 for a business week.
    p = {rows_in(x, clock): len(known) * _season_p_value(residual, clock, seen, x) for x in known}
    if min(p.values(), default=1.0) >= level:  # A search tries about as many periods as counts.
        strongest, rows = _strongest_period(pearson), clock_of(pd.RangeIndex(len(time)))
        p = {strongest: len(residual) * _season_p_value(residual, rows, seen, strongest)}
    for period in (x for x in p if p[x] < level):
        known_wave = any(abs(x / period - 1) < 0.02 for x in waves)
        term = "more harmonics in its term" if known_wave else f"the term Seasonal({period:g})"
        found.append(
            f"A season of {period:g} steps is left in the residuals (p = {p[period]:.2g}). Try "
            f"{term}, StructuralSpec(seasons=[{period:g}]) or rrc.auto with that period."
        )
    steps = np.flatnonzero(seen) / len(seen)
    trend = _p_value(residual, steps[None], _inflation(residual, np.inf))
    if trend < level:
        found.append(
            f"A {'rising' if residual @ steps > 0 else 'falling'} trend is left in the residuals "
            f"(p = {trend:.2g}). Try the term Trend(), StructuralSpec(trend='damped') or rrc.auto."
        )
    return found

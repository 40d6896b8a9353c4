"""The chance that a series is steady, so that its errors do not persist.

The variance of a sum of steps is their variances' sum times an *inflation*. The filter's is wary of
changes, which serves real series well, but makes a steady one's sums twice too wide. The inflation
of the past forecasts tells the two apart.
"""

import numpy as np

from rrc_models.support import Floats

_WINDOW, _LEAST_WINDOWS = 16, 8  # the steps of a past sum, and how many must fit into the past
_MOST_TIMES = 400
# Before its errors are seen. `make planning` scores others: more suits steady series, but leaves
# those with surges short of their quantiles.
STEADY_ODDS = 0.1
_DOUBT = 0.4  # the standard deviation of the log of a changing series' inflation over the filter's
_LARGEST_ERROR = 4.0  # in standard deviations


def _inflation(errors: Floats) -> float:
    """Of (step, case), around zero, so that a bias counts as an error that persists."""
    return float((errors.sum(axis=0) ** 2).sum() / max((errors**2).sum(), 1e-300))


def _past_errors(counts: Floats, by_lead: Floats, variance: Floats, window: int) -> Floats:
    """Return (step, origin): standardised errors, each at the recorded lead nearest to its own."""
    errors = ((counts - by_lead) / np.sqrt(variance)).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    steps = np.arange(window)[:, None]
    first = max(int((counts > 0).argmax()) + 2 * window, len(counts) - _MOST_TIMES)
    origins = np.arange(first, len(counts) - window + 1)
    found = errors[np.log2(steps + 1).round().astype(int), origins + steps]
    return np.asarray(np.nan_to_num(found[:, np.isfinite(found).mean(axis=0) > 0.5]))


def steady_chance(paths: Floats, counts: Floats, by_lead: Floats, variance: Floats) -> float:
    """Return it for the filter's `paths` (step, path), from the past counts and forecasts."""
    from scipy import special

    window = min(len(paths), _WINDOW, int((counts >= 0).sum()) // _LEAST_WINDOWS)
    if window < 2:
        return 0.0
    errors, paths = _past_errors(counts, by_lead, variance, window), paths[:window]
    spread = paths.std(axis=1, keepdims=True)
    if errors.shape[1] < window or not (spread > 0).all() or not errors.any():
        return 0.0
    seen = np.log(max(_inflation(errors), 1.0))
    implied = np.log(max(_inflation((paths - paths.mean(axis=1, keepdims=True)) / spread), 1.0))
    noise = 4 / 3 * (window - 1) / errors.shape[1]  # the variance of `seen`, as the sums overlap
    wide = noise + _DOUBT**2
    evidence = (np.log(wide / noise) + (seen - implied) ** 2 / wide - seen**2 / noise) / 2
    return float(special.expit(np.log(STEADY_ODDS) + evidence))

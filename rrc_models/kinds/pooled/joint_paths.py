"""Paths that keep the dependence between series, by Clark and others' "Schaake shuffle".

Path i of every series follows the ranks of that series' own forecast errors after one and the same
past time, blurred by those after a second. So series err together as they have before, and none
needs to know the others.
"""

import numpy as np

from rrc_models.kinds.structural.kernels.setting_weights import LEADS
from rrc_models.support import Floats

_MOST_ORIGINS = 400
_OWN_SHARE = 0.2  # of the path's own ranks, which part the paths that share a past time
# Of a second past time's errors. With one alone, a sum over steps or series has a lump for each
# past time. This is the usual width of a kernel for a hundred of them. It changes no correlation.
_SECOND_SHARE = 0.45
_STRIDES = ((5**0.5 - 1) / 2, 2**0.5 - 1)  # irrational, so the pairs of past times spread evenly


def _normal_scores(values: Floats) -> Floats:
    """Return the normal quantile of each value's rank in its row. NaN stays."""
    from scipy import special

    seen = ~np.isnan(values)
    ranks = values.argsort(axis=1, kind="stable").argsort(axis=1) + 0.5
    return np.where(seen, special.ndtri(ranks / np.maximum(seen.sum(axis=1), 1)[:, None]), np.nan)


def shuffled(paths: Floats, values: Floats, means: Floats, rng: np.random.Generator) -> Floats:
    """Reorder each step of (step, path), by the counts (time,) and their means (lead, time)."""
    values, means = values[-_MOST_ORIGINS:], means[:, -_MOST_ORIGINS:]
    errors = _normal_scores((values - means) / np.sqrt(means + 0.1 * means**2))
    steps = np.arange(len(paths))
    recorded = np.log2(steps + 1).round().astype(int).clip(0, LEADS - 1)
    origins = (np.outer(_STRIDES, np.arange(paths.shape[1])) % 1 * len(values)).astype(int)
    past, second = errors[recorded[:, None], (origins[:, None] + steps[:, None]) % len(values)]
    blended = np.sqrt(1 - _SECOND_SHARE**2) * past + _SECOND_SHARE * second
    past = np.where(np.isnan(second), past, blended)
    own = _normal_scores(paths + 0.5 * rng.random(paths.shape))
    order = np.where(np.isnan(past), own, past + _OWN_SHARE * own).argsort(axis=1)
    out = np.empty_like(paths)
    np.put_along_axis(out, order, np.sort(paths, axis=1), axis=1)
    return out

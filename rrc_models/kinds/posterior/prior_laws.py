"""Each free parameter's prior: the defaults, its table for the kernels, and draws from it."""

from typing import Any

import numpy as np

from rrc_models.kinds.recursion.mean_recursion import Sample
from rrc_models.support import Floats, Ints

from .kernels.log_density import KNOTS, REACH, STEP, PriorTables
from .model import Posterior

_WIDE = 2.5
_LAG_SCALE = 0.5
_DEPTH = 1e7  # A log density this far below its top is continued as a line.
_ROUNDS = 200


def default_scales(model: Posterior, sample: Sample) -> Floats:
    """Return (series, inner parameter): the standard deviations of the mean's normal priors."""
    batch, mean = sample.batch, model.mean

    def size(x: Floats, centred: bool) -> Floats:
        return np.sqrt(sample.average((x - centred * sample.average(x)[:, None]) ** 2))

    level, swing = 1 + size(batch.target, False), 1 + size(batch.target, True)
    if mean.is_log:
        offset = size(batch.offset, False) if batch.offset.size else 0.0
        level, swing = 1 + np.log(level) + offset, np.ones_like(swing)
    scales = np.full((len(level), len(model.held)), np.nan)
    scales[:, mean.lagged] = _LAG_SCALE
    for j in range(mean.kernel.terms):
        column = batch.design[:, j]
        spread, root = size(column, True), size(column, False)
        spread = np.where(spread > 1e-9 * root, spread, np.where(root > 0, root, 1.0))
        scales[:, mean.lagged.stop + j] = _WIDE * swing / spread
        # c is the mean where the term is zero, which may lie far from its values.
        level = np.hypot(level, swing * sample.average(column) / spread)
    scales[:, 0] = _WIDE * level
    given = [model.shown[model.labels.index(label)] for label in model.priors]
    scales[:, given], scales[:, ~model.free] = np.nan, np.nan
    return scales


def laws_of_free(model: Posterior, scales: Floats) -> dict[int, Any]:
    """Return the prior of each free inner parameter, given one series' `default_scales`."""
    from scipy import stats

    usual = {"tau": stats.uniform(0, 1), "sigma2": stats.lognorm(_WIDE), **model.priors}
    free = (
        (i, x) for i, x in zip(model.shown.tolist(), model.labels, strict=True) if model.free[i]
    )
    return {i: usual[label] if label in usual else stats.norm(0, scales[i]) for i, label in free}


def _table(law: Any) -> tuple[list[float], Floats]:
    from scipy import interpolate, special

    low, high = map(float, law.support())
    bounded = np.isfinite([low, high])

    def stretched(x: Floats) -> Floats:
        logs = np.log([x - low, high - x])[bounded] * np.array([[1], [-1]])[bounded]
        return np.asarray(logs.sum(axis=0) if bounded.any() else x)

    quartiles = stretched(law.ppf([0.25, 0.5, 0.75]))
    middle, spread = quartiles[1], quartiles[2] - quartiles[0]
    if bounded.any():  # A vague law's quartiles may underflow.
        middle, spread = np.clip(middle, -20, 20), spread if spread < 1 else 1.0
    u = np.linspace(-REACH, REACH, KNOTS)
    x = v = middle + spread * np.sinh(u)
    if bounded.all():
        x = low + (high - low) * special.expit(v)
    elif bounded.any():
        x = low + np.exp(v) if bounded[0] else high - np.exp(-v)
    exact = (np.abs(stretched(x) - v) < 1e-6) & (np.abs(x) < 1e100)
    values = np.full(KNOTS, np.nan)
    values[exact] = law.logpdf(x[exact])
    known = np.flatnonzero(np.isfinite(values))
    known = known[values[known] > values[known].max() - _DEPTH]
    values = interpolate.make_interp_spline(u[known], values[known], k=1)(u)
    pieces = interpolate.PchipInterpolator(STEP * np.arange(KNOTS), values).c.T.copy()
    pieces[[0, -1], :2] = 0.0
    return [low, high, middle, spread], pieces


def tabulated(laws: dict[int, Any], order: Ints) -> PriorTables:
    """Return the laws as the kernels take them."""
    with np.errstate(all="ignore"):
        frames, pieces = zip(*(_table(laws[i]) for i in order.tolist()), strict=True)
    return PriorTables(np.array(frames), np.array(pieces))


def prior_draws(
    model: Posterior, laws: dict[int, Any], bounds: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Return up to `count` inner parameters from the priors, cut to the space by rejection."""
    kept = np.empty((0, len(model.held)))
    for _ in range(_ROUNDS):
        theta = np.tile(model.held, (max(count, 5000), 1))
        for i, law in laws.items():
            low, high = law.cdf(bounds[i, :2])
            theta[:, i] = law.ppf(rng.uniform(low, high, len(theta)))
        kept = np.vstack([kept, theta[model.allows(theta)]])
        if len(kept) >= count:
            break
    return kept[:count]

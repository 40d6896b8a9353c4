"""The shared parameters of the endemic-epidemic model, by maximum likelihood, and its weight."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.support import Floats, Mask

from . import endemic_epidemic as model
from .endemic_epidemic import HARMONICS, SOURCES, Sources
from .endemic_epidemic_blend import blended
from .parameters import Spread

_DECAYS = (2.0, 1.0, 1.5, 2.5, 3.0, 4.0, 8.0)  # The search begins at the first.
_WEIGHTS = np.arange(11) / 10
_FIRST_SHARES = (0.4, 0.2, 0.4)  # of the sources
_FIRST_DISPERSION = [0.0, 0.5]
# Prior standard deviations of the log rates: of the level, the power of the size, and by source
# of a first wave. The k-th harmonic has a k^2-th of that.
_LEVEL_SD, _SIZE_SD, _WAVE_SD = 3.0, 0.3, (0.5, 1.0, 2.0)
_LARGEST_STEP, _TOLERANCE, _MOST_STEPS = 1.0, 0.01, 30
_LEAST_DISPERSION = 1e-5
_LEAST_SCORED = 200  # counts


def _log_likelihood(counts: Floats, mean: Floats, variance: Floats) -> float:
    return float(MATCHED.log_pmf(counts, mean, variance).sum())


def _fit_of(sources: Sources, mean: Floats, dispersion: list[float]) -> float:
    counts, mean = sources.counts[sources.scored], mean[sources.scored]
    return _log_likelihood(counts, mean, model.variance_at(mean, dispersion))


def _prior(waves: int) -> tuple[Floats, Floats]:
    """Return the coefficients' means and standard deviations, as (source, 2 + wave)."""
    harmonic = np.resize(np.repeat(HARMONICS, 2), waves)
    sd = np.array([[_LEVEL_SD, _SIZE_SD, *x / harmonic**2] for x in _WAVE_SD])
    return np.pad(np.log(_FIRST_SHARES)[:, None], ((0, 0), (0, 1 + waves))), sd


def _with_rates(sources: Sources, spread: Spread) -> Spread:
    """Return the coefficients by Fisher scoring, from those that `spread` has."""
    rows, times = np.nonzero(sources.scored)
    columns = np.hstack([np.ones((len(rows), 1)), sources.log_size[rows], sources.waves[times]])
    centre, sd = _prior(sources.waves.shape[1])
    coefficients, counts = np.array(spread.coefficients), sources.counts[rows, times]
    for _ in range(_MOST_STEPS):
        cases = sources.cases(coefficients)[rows, times]
        mean = cases.sum(axis=1)
        slopes = (cases[:, :, None] * columns[:, None]).reshape(len(rows), -1)
        weighted = slopes.T / model.variance_at(mean, spread.dispersion)
        score = weighted @ (counts - mean) - ((coefficients - centre) / sd**2).ravel()
        step = np.linalg.solve(weighted @ slopes + np.diag(sd.ravel() ** -2), score)
        coefficients += step.reshape(SOURCES, -1) / max(np.abs(step).max() / _LARGEST_STEP, 1)
        if step @ score < _TOLERANCE:
            break
    return replace(spread, coefficients=coefficients.tolist())


def _with_dispersion(sources: Sources, mean: Floats, spread: Spread) -> Spread:
    from scipy import optimize

    def loss(dispersion: Floats) -> float:
        return -_fit_of(sources, mean, dispersion.tolist()) / int(sources.scored.sum())

    start, bounds = np.array(spread.dispersion), [(_LEAST_DISPERSION, None)] * 2
    found = optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, tol=1e-6)
    return replace(spread, dispersion=found.x.tolist())


def _shared_means(sources: Sources, spread: Spread) -> Floats:
    return np.asarray(sources.cases(np.array(spread.coefficients)).sum(axis=2))


def _with_decay(sources_at: Callable[[float], Sources], spread: Spread) -> Spread:
    found = []
    for decay in _DECAYS:
        sources = sources_at(decay)
        own = _with_rates(sources, replace(spread, decay=decay))
        found.append((_fit_of(sources, _shared_means(sources, own), own.dispersion), own))
    return max(found, key=lambda x: x[0])[1]


def _with_weight(
    sources: Sources, own: Floats, spread: Spread, filtered: tuple[Floats, Floats]
) -> Spread:
    """The filter is judged on the later half of the counts, as it is still learning before."""
    scored: Mask = sources.scored & (filtered[0] > 0)
    scored &= 2 * scored.cumsum(axis=1) > scored.sum(axis=1, keepdims=True)
    counts, mean, variance, own = (x[scored] for x in (sources.counts, *filtered, own))
    tried = (blended(mean, variance, own, spread, x) for x in _WEIGHTS)
    best = np.argmax([_log_likelihood(counts, *moments) for moments in tried])
    return replace(spread, weight=float(_WEIGHTS[best]))


def fit_spread(
    sources_at: Callable[[float], Sources], filtered: tuple[Floats, Floats]
) -> Spread | None:
    """Return the model, or None if it adds nothing to the `filtered` means and variances."""
    sources = sources_at(_DECAYS[0])
    if sources.scored.sum() < _LEAST_SCORED:
        return None
    start = Spread(_DECAYS[0], _prior(sources.waves.shape[1])[0].tolist(), _FIRST_DISPERSION)
    spread = _with_rates(sources, start)
    spread = _with_dispersion(sources, _shared_means(sources, spread), spread)
    spread = _with_decay(sources_at, spread)
    sources = sources_at(spread.decay)
    own = model.next_means(sources, spread)
    spread = _with_weight(sources, own, _with_dispersion(sources, own, spread), filtered)
    return spread if spread.weight else None

"""A scan for an intervention at an unknown time."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import read_estimated, require_point_estimates
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series
from rrc_models.support import Floats, InputError, Ints, limits, real, whole_number
from rrc_models.support.matrices import matrix_power
from rrc_models.support.seeds import Seed, generator
from rrc_models.timeline.stepping import locate

from ..fitting.problem import floored
from ..mean_recursion import Recursion
from ..model import as_recursive
from .bootstrap import refits

_COLUMNS = 64
_MOST_CELLS = 10**8


@functools.lru_cache(maxsize=16)
def _widened(recursion: Recursion) -> Recursion:
    order = (recursion.phi_lags, recursion.psi_lags)
    return Recursion(recursion.link, order, np.append(recursion.held, np.zeros(_COLUMNS)))


def _score_statistics(fitted: Fitted, times: Ints, decay: float) -> Floats:
    """Return (2, candidate): the score statistic of an intervention, and its one-step estimate."""
    model = as_recursive(fitted.model)
    sample = model.sample(fitted)
    k, wide, (mean, variance) = model.mean.size, _widened(model.mean), fitted.moments()
    root = np.sqrt(np.where(sample.used, 1 / floored(variance, sample), 0.0))[0]
    residual = root * sample.residual(mean)[0]
    theta = np.pad(model.mean.centred(fitted.theta[:, :k], sample.centre), ((0, 0), (0, _COLUMNS)))
    steps, out = np.arange(len(root)), np.zeros((2, len(times)))
    fading = np.append(decay**steps, np.zeros(len(steps)))  # Negative positions give the zeros.
    for first in range(0, len(times), _COLUMNS):
        some = times[first : first + _COLUMNS]
        columns = fading[steps - np.resize(some, _COLUMNS)[:, None]]
        design = np.concatenate([sample.batch.design, columns[None]], axis=1)
        batch = sample.batch._replace(design=design)
        rows = np.nan_to_num(wide.linearise(batch, theta)[1][0]) * root
        own, new = rows[:k], rows[k : k + len(some)]
        inverse = matrix_power((own @ own.T)[None], model.mean.free)[0][0]
        rest = new - (new @ own.T) @ inverse @ own
        information = (rest * rest).sum(axis=1)
        information[information <= 1e-8 * (new * new).sum(axis=1)] = np.inf
        score = rest @ residual
        out[:, first : first + len(some)] = score**2 / information, score / information
    return out


def scan_intervention(
    fit: xr.Dataset,
    decay: float = 1.0,
    *,
    times: Any = None,
    draws: int = 199,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Look for an intervention at an unknown time.

    A score test is made at every candidate time. The largest statistic is compared with the largest
    in each of `draws` series that are simulated from the fit and fitted again.

    Parameters
    ----------
    fit
        A fit of one series, without the intervention.
    decay
        As in `Intervention`: 0 for a spike, 1 for a level shift.
    times
        The candidate times; by default all that are in the sums.
    draws
        The number of simulated series. The least possible p-value is 1 / (draws + 1).
    seed
        For the simulation.
    n_jobs, progress
        As in `Estimator.fit`.

    Returns
    -------
    xarray.Dataset
        `statistic` and an approximate `effect` by candidate `time`; the best time `at`, its
        `max_statistic`, and the `p_value`, which allows for the search.
    """
    fitted, decay = read_estimated(fit), real("decay", decay, 0, 1)
    require_point_estimates(fitted, "scan_intervention")
    draws, time = whole_number("draws", draws, 1, limits.MAX_DRAWS), fitted.labels.time
    places = np.flatnonzero(as_recursive(fitted.model).sample(fitted).used[0])
    if times is not None:
        places = np.unique([locate(time, at) for at in times]).astype(np.int64)
        if not len(places) or places[-1] >= len(time):
            raise InputError(f"times must name times of the fit, from {time[0]} to {time[-1]}.")
    if len(places) * len(time) > _MOST_CELLS:
        raise InputError(
            f"{len(places):,} candidates in {len(time):,} times are past the limit of "
            f"{_MOST_CELLS:,} pairs. Pass fewer with times=."
        )
    statistic, effect = _score_statistics(fitted, places, decay)
    null = refits(fitted, draws, generator(seed), n_jobs, progress)

    def work(rows: slice) -> dict[str, Floats]:
        ones = (null.take(slice(s, s + 1)) for s in range(rows.start, rows.stop))
        return {"max": np.array([_score_statistics(one, places, decay)[0].max() for one in ones])}

    cost = len(time) * len(places) // 50
    largest = map_series(work, len(null.values), cost, "scan", n_jobs, progress)["max"]
    arrays = {
        "statistic": statistic[None],
        "effect": effect[None],
        "max_statistic": statistic.max(keepdims=True),
        "p_value": np.array([(1 + (largest >= statistic.max()).sum()) / (1 + len(largest))]),
    }
    result = build(arrays, fitted.labels.at(time[places]))
    return result.assign(at=result["time"][int(statistic.argmax())].variable)

"""Tests of effects: Wald tests, and a scan for an intervention at an unknown time."""

import functools
import warnings
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.estimation.covariance import matrix_power
from rrc_models.estimation.job import floored
from rrc_models.models.fitted import Fitted
from rrc_models.models.from_fit import require_point_estimates
from rrc_models.models.kinds import model_in
from rrc_models.models.recursion import Recursion
from rrc_models.results.building import build
from rrc_models.results.parallel import map_series
from rrc_models.results.status import Flag
from rrc_models.results.variables import by_series, require
from rrc_models.simulation.bootstrap import refits, single
from rrc_models.spec.terms import Term
from rrc_models.support import FitWarning, Floats, InputError, Ints, limits, real, whole_number
from rrc_models.support.seeds import Seed, generator
from rrc_models.timeline.stepping import locate

_COLUMNS = 64
_MOST_CELLS = 10**8


def wald_test(fit: xr.Dataset, parameters: Any, values: Any = 0.0) -> xr.Dataset:
    """Test that several parameters have given values, with the fit's covariance.

    Parameters
    ----------
    fit
        A fit of one model, of one series or many.
    parameters
        Labels, terms (a `Seasonal` stands for all its coefficients), or a dict of labels to values.
    values
        Their values under the hypothesis.

    Returns
    -------
    xarray.Dataset
        The chi-square `statistic`, `df` and `p_value`.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> season = rrc.Seasonal(52.18)
    >>> fit = rrc.ModelSpec(terms=[season]).compile().fit(rrc.datasets.wildlife_strikes())
    >>> int(rrc.wald_test(fit, season).df)
    2
    """
    from scipy import special

    require(fit, "a fit", "estimate", "covariance", "spec")
    if isinstance(parameters, dict):
        values = list(parameters.values())
    given = [parameters] if isinstance(parameters, str | Term) else list(parameters)
    labels = [label for x in given for label in (x.labels if isinstance(x, Term) else [x])]
    spec = model_in(fit).spec
    free = [label for label in spec.labels if label not in spec.fixed]
    for label in labels or [None]:
        if label not in free or labels.count(label) > 1:
            raise InputError(f"{label!r} cannot be tested. Name each once, from {', '.join(free)}.")
    if np.size(values) not in (1, len(labels)):
        raise InputError(f"There are {np.size(values)} values for {len(labels)} parameters.")
    chosen = fit.sel(parameter=labels, parameter_2=labels)
    gap = by_series(chosen, "estimate", "parameter") - np.asarray(values, dtype=float)
    covariance = by_series(chosen, "covariance", "parameter", "parameter_2")
    inverse, singular = matrix_power(covariance, np.ones(len(labels), dtype=bool))
    statistic = np.where(singular.any(axis=1), np.nan, np.einsum("si,sij,sj->s", gap, inverse, gap))
    if singular.any() or any(Flag.EDGE.value in str(x) for x in by_series(fit, "status")):
        message = "The Wald test is doubtful or NaN: a fit is on an edge or not identified."
        warnings.warn(message, FitWarning, stacklevel=2)
    arrays = {
        "statistic": statistic,
        "df": np.full(len(gap), len(labels)),
        "p_value": special.chdtrc(len(labels), statistic),
    }
    return build(arrays, Labels.of(fit))


@functools.lru_cache(maxsize=16)
def _widened(recursion: Recursion) -> Recursion:
    order = (recursion.phi_lags, recursion.psi_lags)
    return Recursion(recursion.link, order, np.append(recursion.held, np.zeros(_COLUMNS)))


def _score_statistics(fitted: Fitted, times: Ints, decay: float) -> Floats:
    """Return (2, candidate): the score statistic of an intervention, and its one-step estimate."""
    plan, sample = fitted.plan, fitted.plan.sample(fitted)
    k, wide, (mean, variance) = plan.mean.size, _widened(plan.mean), fitted.moments()
    root = np.sqrt(np.where(sample.used, 1 / floored(variance, sample), 0.0))[0]
    residual = root * sample.residual(mean)[0]
    theta = np.pad(plan.mean.centred(fitted.theta[:, :k], sample.centre), ((0, 0), (0, _COLUMNS)))
    steps, out = np.arange(len(root)), np.zeros((2, len(times)))
    fading = np.append(decay**steps, np.zeros(len(steps)))  # Negative positions give the zeros.
    for first in range(0, len(times), _COLUMNS):
        block = times[first : first + _COLUMNS]
        columns = fading[steps - np.resize(block, _COLUMNS)[:, None]]
        batch = sample.batch._replace(
            design=np.concatenate([sample.batch.design, columns[None]], axis=1)
        )
        rows = np.nan_to_num(wide.linearise(batch, theta)[1][0]) * root
        own, new = rows[:k], rows[k : k + len(block)]
        inverse = matrix_power((own @ own.T)[None], plan.mean.free)[0][0]
        rest = new - (new @ own.T) @ inverse @ own
        information = (rest * rest).sum(axis=1)
        information[information <= 1e-8 * (new * new).sum(axis=1)] = np.inf
        score = rest @ residual
        out[:, first : first + len(block)] = score**2 / information, score / information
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
    fitted, decay = single(fit), real("decay", decay, 0, 1)
    require_point_estimates(fitted, "scan_intervention")
    draws, time = whole_number("draws", draws, 1, limits.MAX_DRAWS), fitted.labels.time
    places = np.flatnonzero(fitted.plan.sample(fitted).used[0])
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
        return {
            "largest": np.array([_score_statistics(one, places, decay)[0].max() for one in ones])
        }

    largest = map_series(
        work, len(null.values), len(time) * len(places) // 50, "scan", n_jobs, progress
    )["largest"]
    arrays = {
        "statistic": statistic[None],
        "effect": effect[None],
        "max_statistic": statistic.max(keepdims=True),
        "p_value": np.array([(1 + (largest >= statistic.max()).sum()) / (1 + len(largest))]),
    }
    result = build(arrays, fitted.labels.at(time[places]))
    return result.assign(at=result["time"][int(statistic.argmax())].variable)

"""Proper scoring rules for counts, and what else people ask of a predictive law."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.counts.ranges import ENDS, ends_of, ranges_in
from rrc_models.evaluation.interval_score import weighted_interval_score
from rrc_models.evaluation.observed import by_time, with_observed
from rrc_models.forecasting.ensemble_weights import blend
from rrc_models.forecasting.prediction import LawName, predict
from rrc_models.forecasting.predictive_laws import laws_of
from rrc_models.laws.mixture import Laws
from rrc_models.laws.ranges import within
from rrc_models.laws.score_sums import score_sums
from rrc_models.results import lazy
from rrc_models.results.building import build
from rrc_models.results.parallel import in_worker, map_series
from rrc_models.results.per_series import labels_in, per_series
from rrc_models.results.stacking import each_model, is_comparison
from rrc_models.results.variables import by_series, require
from rrc_models.support import Arrays, Floats, InputError, limits, probabilities, warn
from rrc_models.support.seeds import Seed, root_seed, series_generator

SCORES = (
    "log_score",
    "rps",
    "dawid_sebastiani",
    "quadratic",
    "spherical",
    "absolute_error",
    "squared_error",
    "wis",
)


def ranking_score(scores: xr.Dataset) -> str:
    """Return the score by which to rank models. A range has only a log score, and to leave the
    ranges out would favour the lowest forecast."""
    both = "rps" in scores and "log_score" in scores
    return (
        "log_score"
        if both and (scores["rps"].isnull() & scores["log_score"].notnull()).any()
        else "rps"
    )


def _by_law(
    compute: Callable[[Laws, xr.Dataset], Arrays], law: str | None, label: str, result: xr.Dataset
) -> xr.Dataset:
    """Apply a function of flattened laws to any result, and give each output series and times."""
    require(result, "a prediction or a forecast", "cond_mean", "cond_variance")
    again = functools.partial(_by_law, compute, law, label)
    if "time" not in result.dims:  # One time was selected.
        require(result, "a result by time", "time")
        return again(by_time(result)).isel(time=0)
    if lazy.is_lazy(result):
        return lazy.map_chunks(again, result)
    if is_comparison(result):
        return each_model(again, result)
    result = blend(result)
    result = result.drop_dims("history_time", errors="ignore")
    n, count = result.sizes["time"], result.sizes.get("series", 1)

    def work(rows: slice) -> Arrays:
        part = result.isel(series=rows) if "series" in result.dims else result
        return {name: x.reshape(-1, n) for name, x in compute(laws_of(part, law), part).items()}

    return build(map_series(work, count, 20 * n, label), Labels.of(result))


def _observed(result: xr.Dataset) -> Floats:
    if "observed" not in result:
        raise InputError(
            "A forecast has no counts to be compared with. Pass them as the second argument."
        )
    return np.array(by_series(result, "observed", "time"), dtype=float).ravel()


def _of_ranges(laws: Laws, ranges: Floats, outside: float) -> tuple[Floats, ...]:
    """Return each range's log mass, the probabilities below it and up to its end, and the share of
    its mass that lies in the central interval."""
    from scipy import special

    def log_mass_of(ends: Floats) -> Floats:
        logs = within(ends[..., None], laws.mean, laws.variance)[0]
        return np.asarray(
            special.logsumexp(np.where(laws.weight > 0, logs, 0.0), axis=1, b=laws.weight)
        )

    log_p, below = log_mass_of(ranges), laws.tail(ranges[0] - 1)
    low = np.maximum(ranges[0], laws.quantile(outside))
    high = np.minimum(ranges[1], laws.quantile(1 - outside))
    inside = np.exp(log_mass_of(np.stack([low, np.maximum(low, high)])) - log_p)
    return log_p, below, np.minimum(below + np.exp(log_p), 1.0), np.where(low <= high, inside, 0.0)


def _scores(level: float, root: int, laws: Laws, result: xr.Dataset) -> Arrays:
    y, mean = _observed(result), by_series(result, "cond_mean", "time").ravel()
    variance = np.maximum(by_series(result, "cond_variance", "time").ravel(), limits.LEAST_VARIANCE)
    log_p, (rps, squares) = laws.log_pmf(y), score_sums(laws, y)
    p, below = np.exp(log_p), laws.tail(y - 1)
    upto = np.minimum(below + p, 1.0)
    keys = Labels.of(result).keys(result.sizes.get("series", 1))
    uniform = np.ravel([series_generator(root, key).random(result.sizes["time"]) for key in keys])
    outside = (1 - level) / 2
    covered = (upto >= outside * (1 - 1e-14)) & (below < (1 - outside) * (1 - 1e-14))
    covered = np.where(np.isnan(p), np.nan, covered)
    if (ranges := ranges_in(result)) is not None:
        at = np.flatnonzero(~np.isnan(ranges[0].ravel() + mean))
        own = _of_ranges(laws.take(at), ranges.reshape(2, -1)[:, at], outside)
        log_p[at], below[at], upto[at], covered[at] = own
    return {
        "log_score": -log_p,
        "rps": rps,
        "dawid_sebastiani": (y - mean) ** 2 / variance + np.log(variance),
        "quadratic": squares - 2 * p,
        "spherical": -p / np.sqrt(squares),
        "absolute_error": np.abs(y - mean),
        "squared_error": (y - mean) ** 2,
        "coverage": covered,
        "pit": below + uniform * (upto - below),
        "pit_lower": below,
        "pit_upper": upto,
        "wis": weighted_interval_score(laws, result, y),
    }


def score(
    prediction: xr.Dataset,
    observed: Any = None,
    *,
    level: float = 0.9,
    law: LawName | None = None,
    seed: Seed = 0,
    censored: Any = None,
) -> xr.Dataset:
    """Score predictive laws against the counts that came. Lower is better for every score.

    Parameters
    ----------
    prediction
        A prediction, a forecast, or a fit or an ensemble, which is scored over its own sample. Any
        dataset with `observed`, `cond_mean` and `cond_variance` by `time` will do.
    observed
        The counts that came, for a forecast; or the later counts, for a fit.
    level
        The probability of the central interval whose `coverage` is reported.
    law
        `"matched"` or `"native"`; by default the one that the prediction was made with.
    seed
        For the randomised `pit`.
    censored
        For `observed`, as in `predict`.

    Returns
    -------
    xarray.Dataset
        By time: `log_score`, `rps`, `dawid_sebastiani`, `quadratic`, `spherical`, `absolute_error`
        and `squared_error` (of the mean), `coverage` (0 or 1), and `pit` with its bounds
        `pit_lower` and `pit_upper`. `wis` is the weighted interval score of the result's own
        quantiles, or else of the hubs' 23. They are NaN where the count is missing. Where it is a
        range, only `log_score`, `pit` and `coverage`, which is then a probability, have a value.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> strikes = rrc.datasets.wildlife_strikes()
    >>> prediction = rrc.predict(rrc.ModelSpec().compile("ml").fit(strikes[:600]), strikes[600:])
    >>> bool(rrc.score(prediction).coverage.mean() > 0.8)
    True
    """
    compute = functools.partial(_scores, float(probabilities("level", level)[0]), root_seed(seed))
    result = _against(prediction, observed, law, censored)
    if ENDS[0] in result and result[ENDS[0]].notnull().any() and not in_worker.get():
        warn(
            "Some counts are only a range. Rank models by log_score: the other scores are NaN "
            "there, and their mean over the exact counts alone favours a biased forecast."
        )
    return _by_law(compute, law, "score", result)


def _against(
    result: xr.Dataset, observed: Any, law: LawName | None, censored: Any = None
) -> xr.Dataset:
    require(result, "a prediction or a forecast", "cond_mean", "cond_variance")
    if observed is None and censored is not None:
        raise InputError("censored= describes the observed counts. Pass those too.")
    if observed is None:
        return result
    return (
        predict(result, observed, law=law or "matched", censored=censored)
        if "estimate" in result
        else with_observed(result, observed, censored)
    )


def _exceedance(thresholds: float | dict[Any, float], laws: Laws, result: xr.Dataset) -> Arrays:
    own = [thresholds[x] for x in labels_in(result)] if isinstance(thresholds, dict) else thresholds
    by_law = np.repeat(np.broadcast_to(own, result.sizes.get("series", 1)), result.sizes["time"])
    return {"exceedance": laws.tail(by_law, upper=True)}


def exceedance(result: xr.Dataset, threshold: Any) -> xr.DataArray:
    """Return, by time, the probability that the count is above a threshold (not equal to it).

    Parameters
    ----------
    result
        A forecast or a prediction. With `forecast(..., cumulative=True)` it is the probability
        for the running total.
    threshold
        A number, or one for each series: a dict, a pandas Series or a DataArray by the series'
        labels, or a list in their order.
    """
    require(result, "a prediction or a forecast", "cond_mean", "cond_variance")
    values = per_series("threshold", threshold, result)
    alike = len(values) and not np.ptp(values)
    own = values[0] if alike else dict(zip(labels_in(result), values, strict=True))
    compute = functools.partial(_exceedance, own)
    return _by_law(compute, None, "exceedance", result)["exceedance"]


def _alarms(level: float, laws: Laws, result: xr.Dataset) -> Arrays:
    y, limit = _observed(result), laws.quantile(level)
    least = ends_of(y.reshape(-1, result.sizes["time"]), ranges_in(result))[0].ravel()
    return {
        "observed": y,
        "upper_limit": limit,
        "tail_probability": laws.tail(least - 1, upper=True),
        "alarm": least > limit,
    }


def alarms(prediction: xr.Dataset, observed: Any = None, *, level: float = 0.99) -> xr.Dataset:
    """Flag the counts that are improbably high, given the past.

    A forecast follows an outbreak, so only its first steps surprise. To watch for outbreaks, use
    `monitor`.

    Parameters
    ----------
    prediction, observed
        As in `score`.
    level
        A count above this quantile of its law raises an alarm. If the model is right, at most
        `1 - level` of the times do.

    Returns
    -------
    xarray.Dataset
        By time: `observed`, the `upper_limit`, `tail_probability` (of a count at least as high) and
        `alarm`. A count that is only a range is judged by its lower end.
    """
    compute = functools.partial(_alarms, float(probabilities("level", level)[0]))
    return _by_law(compute, None, "alarms", _against(prediction, observed, None))

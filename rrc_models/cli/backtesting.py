"""The backtest of the command line: its origins, its short table and its verdict."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import rrc_models as rrc
from rrc_models.cli import options
from rrc_models.evaluation.scores import ranking_score
from rrc_models.support import InputError, limits, whole_number
from rrc_models.timeline.seasons import infer_seasons

_BASELINES = ("naive", "seasonal_naive")
_MOST_ROWS = 8


def run(given: options.Given, models: dict[str, Any], data: options.Data) -> xr.Dataset:
    """Backtest the models, or `auto`. The last origin is the latest that can be scored."""
    horizon = whole_number("--horizon", given["horizon"], 1, limits.MAX_HORIZON)
    most = whole_number("--origins", given["origins"], 1, limits.MAX_HORIZON)
    time = data.counts.get_index("time")
    last = len(time) - horizon
    if last < horizon:
        raise InputError(f"{len(time)} times are too few to test {horizon} steps. Lower --horizon.")
    room = min(len(time) // 4, last // 3)
    step = max(room // max(most - 1, 1), 1)
    first = last - step * min(most - 1, room // step)
    seasons = options.periods(given) if given["period"] else list(infer_seasons(time[:first]))
    automatic = {"holidays": options.holidays(given), "terms": options.other_terms(given)}
    automatic |= options.running_total(given)
    return rrc.backtest(
        models or {"auto": rrc.auto},
        data.counts,
        horizon,
        initial=first,
        step=step,
        refit_every=1,
        period=seasons or None,
        seed=given["seed"],
        n_jobs=given["jobs"],
        **({} if models else automatic | {"pool": given["pool"]}),
        **options.neighbours(given, data.counts),
        cumulative=given["cumulative"],
        **options.sums(given),
        **data.inputs,
        **data.versions,
    )


def _means(result: xr.Dataset) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    score = ranking_score(result)
    means = result[[score, "coverage"]].mean([x for x in result.dims if x != "model"])
    return means[score].to_series(), means["coverage"].to_series()


def by_horizon(result: xr.Dataset) -> pd.DataFrame:
    """Return each model's mean score, and how the best that is no baseline did, by horizon."""
    leads, rows = result["horizon"].to_numpy(), {}
    size, best = -(-len(leads) // _MOST_ROWS), _contest(result)[0]
    groups = np.split(leads, range(size, len(leads), size))
    labels = [f"{x[0]}" if len(x) == 1 else f"{x[0]}-{x[-1]}" for x in groups]
    for label, group in [*zip(labels, groups, strict=True), ("all", leads)]:
        rps, coverage = _means(result.sel(horizon=group))
        ratio = rps[best] / rps[rps.index.isin(_BASELINES)].min()
        rows[label] = {**rps, "ratio": ratio, "coverage": coverage[best]}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("horizon")


def _contest(result: xr.Dataset) -> tuple[Any, Any, float]:
    """Return the best model, the best baseline, and the ratio of their scores."""
    rps = _means(result)[0].fillna(np.inf)
    own, naive = (rps[rps.index.isin(_BASELINES) == x].idxmin() for x in (False, True))
    return own, naive, rps[own] / rps[naive]


def heading(result: xr.Dataset) -> str:
    scores = {"rps": "ranked probability score, in counts,", "log_score": "log score"}
    origins = [str(x).removesuffix(" 00:00:00") for x in result.get_index("origin")]
    what = "the running totals of " * ("cumulative" in result.attrs)
    unit = "periods" if "every" in result.attrs else "steps"
    return (
        f"{len(origins)} forecasts of {what}{result.sizes.get('series', 1):,} series, made from "
        f"{origins[0]} to {origins[-1]}.\nMean {scores[ranking_score(result)]} by {unit} ahead; "
        f"lower is better.\nratio: {_contest(result)[0]} over the better baseline. coverage: "
        "counts inside its 90% interval."
    )


def verdict(result: xr.Dataset) -> str:
    own, naive, ratio = _contest(result)
    if not np.isfinite(ratio):
        return "No count came after these origins, so there is nothing to score."
    side = "better" if ratio < 1 else "worse"
    return f"Over all steps, {own} scored {abs(1 - ratio):.0%} {side} than {naive}."

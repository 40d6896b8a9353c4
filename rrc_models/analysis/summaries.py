"""Fits and comparisons as tables to read."""

import statistics

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.analysis.diagnostics import diagnose
from rrc_models.estimation.compare import badness
from rrc_models.models.protocol import Model
from rrc_models.models.registry import model_in
from rrc_models.results.stacking import working_models
from rrc_models.results.status import OK, Flag, is_fallback
from rrc_models.results.variables import by_series, is_state, require
from rrc_models.spec.base import Spec, variance_labels
from rrc_models.spec.terms import Seasonal
from rrc_models.support import Floats, probabilities

_NOTABLE = 0.005  # the least weight at which a member is said to carry a horizon
_VARIANCE_NOTES = dict.fromkeys((Flag.TAU_EDGE, Flag.VARIANCE_EDGE), "edge")
_VARIANCE_NOTES |= dict.fromkeys((Flag.WEAK_TAU, Flag.WEAK_BETA), "weakly identified")
_DOUBTS = dict.fromkeys((Flag.UNCONVERGED, Flag.SPIKE, Flag.NO_VARIANCE, Flag.ROUGH), "doubtful")
_DOUBTS |= dict.fromkeys((Flag.DIVERGED, Flag.UNMIXED), "doubtful")


def _note(model: Model, label: str, status: str, error: float) -> str:
    if is_fallback(np.array(status)):
        return "fallback"
    if label in model.spec.fixed:
        return "fixed"
    if label in model.notes:
        return model.notes[label]
    if Flag.BY_RULE.value in status:
        return "set by a rule"
    if np.isnan(error):
        return "not identified"
    notes = _VARIANCE_NOTES if label in variance_labels(model.spec) else {Flag.EDGE: "edge"}
    return next((note for flag, note in (notes | _DOUBTS).items() if flag.value in status), "")


def _of_draws(fit: xr.Dataset, labels: list[str], level: float) -> dict[str, Floats]:
    names = ["r_hat", "ess_bulk", "ess_tail"]
    own = fit[["posterior", *names]].reindex(parameter=labels)
    draws = by_series(own, "posterior", "chain", "draw", "parameter")
    lower, upper = np.nanquantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(1, 2))
    return {"lower": lower, "upper": upper} | {x: by_series(own, x, "parameter") for x in names}


def _of_fit(fit: xr.Dataset, level: float) -> pd.DataFrame:
    from scipy import special

    model = model_in(fit)
    labels = list(model.spec.labels)
    own = fit[["estimate", "std_error"]].reindex(parameter=labels)
    estimate, error = (by_series(own, name, "parameter") for name in ("estimate", "std_error"))
    of_variance = np.isin(labels, variance_labels(model.spec))
    z = estimate / np.where((error > 0) & ~of_variance, error, np.nan)
    reach = statistics.NormalDist().inv_cdf((1 + level) / 2) * error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "z": z,
        "p_value": 2 * special.ndtr(-np.abs(z)),
        "lower": np.maximum(estimate - reach, np.where(of_variance, 0.0, -np.inf)),
        "upper": np.minimum(estimate + reach, np.where(np.array(labels) == "tau", 1.0, np.inf)),
    }
    if model.has_draws:
        columns = {"estimate": estimate, "std_error": error} | _of_draws(fit, labels, level)
    index: pd.Index = pd.Index(labels, name="parameter")
    if "series" in fit.dims:
        levels = [fit.get_index("series"), index]
        index = pd.MultiIndex.from_product(levels, names=["series", "parameter"])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    table["note"] = [
        _note(model, label, str(status), value)
        for status, row in zip(by_series(fit, "status"), error, strict=True)
        for label, value in zip(labels, row, strict=True)
    ]
    return table


def _brief(status: str) -> str:
    if status.startswith(("failed", "fallback")):
        return status
    return "; ".join(part.partition(":")[0] for part in status.split("; ")) or OK


def _roles(ensemble: xr.Dataset, specs: dict[str, Spec]) -> dict[str, xr.DataArray]:
    """Say which horizons each member carries, and which seasons it has."""
    first, later = ensemble["weight"] >= _NOTABLE, ensemble["later_weight"] >= _NOTABLE
    words = np.array(["", "step 1", "steps 2 and later", "all steps"], dtype=object)
    waves = ([t.period for t in x.terms if isinstance(t, Seasonal)] for x in specs.values())
    periods = ([*getattr(x, "seasons", ()), *y] for x, y in zip(specs.values(), waves, strict=True))
    seasons = np.array([", ".join(map(str, own)) for own in periods], dtype=object)
    return {
        "later_weight": ensemble["later_weight"],
        "horizons": first.copy(data=words[(first + 2 * later).to_numpy()]),
        "seasons": xr.DataArray(seasons, {"model": list(specs)}),
    }


def _of_models(table: xr.Dataset) -> pd.DataFrame:
    criterion = table.attrs.get("criterion", "gaussian_bic")
    fits = working_models(table)
    shown = {name: table[name] for name in ("rank", "weight") if name in table}
    if "weight" in table and "later_weight" in table:
        shown |= _roles(table, {name: model_in(fit).spec for name, fit in fits.items()})
    shown[criterion] = table[criterion]
    ranked = badness(table, criterion).where(~is_fallback(table["status"].to_numpy()))
    shown["difference"] = ranked - ranked.min("model")
    shown |= {name: table[name] for name in ("p_loo", "max_pareto_k") if name in table}
    if not is_state(table):
        checks = diagnose(table.drop_vars("weight", errors="ignore"))
        shown |= {"mspr": checks["mspr"], "ljung_box_p": checks["ljung_box_p_value"]}
    used = {label for fit in fits.values() for label in model_in(fit).compared_labels(fit)}
    for label in table.get_index("parameter"):
        if label in used:
            taken = label in {*shown, "status", "model", "series"}
            name = f"{label} (estimate)" if taken else label
            shown[name] = table["estimate"].sel(parameter=label, drop=True)
    shown["status"] = table["status"]
    dims = [dim for dim in ("series", "model") if dim in table.dims]
    order = table["model"].values
    aligned = {name: x.reset_coords(drop=True).reindex(model=order) for name, x in shown.items()}
    frame = xr.Dataset(aligned).to_dataframe(dims)[list(shown)]
    frame["status"] = frame["status"].map(_brief)
    if "weight" in frame:
        return frame.sort_values([*dims[:-1], "weight"], ascending=[True] * len(dims[1:]) + [False])
    return frame.sort_values([*dims[:-1], "rank"], kind="stable") if "rank" in frame else frame


def _of_backtest(test: xr.Dataset, level: float) -> pd.DataFrame:
    test = test if "model" in test.dims else test.expand_dims("model")
    others, scored = [dim for dim in test.dims if dim != "model"], test["observed"].notnull()
    shown = test[["rps", "log_score", "absolute_error", "coverage"]].mean(others)
    shown[f"within q{level:g}"] = (test["pit_lower"] < level).where(scored).mean(others)
    shown["bias"] = test["cond_mean"].where(scored).sum(others) / test["observed"].sum(others) - 1
    shown["scored"] = scored.sum(others)
    return shown.reset_coords(drop=True).to_dataframe()


def summary(result: xr.Dataset, level: float = 0.95) -> pd.DataFrame:
    """Return a fit as a table with a row a parameter, or any of several models with a row each.

    Parameters
    ----------
    result
        A fit, a comparison or an ensemble, of one series or many; or a backtest.
    level
        The level of a fit's Wald intervals, which are cut at the range of tau and sigma2;
        or of a posterior's central credible intervals; or of the quantile that a backtest checks.

    Returns
    -------
    pandas.DataFrame
        For a fit: `estimate`, `std_error`, `z` and `p_value` (of the mean's parameters), `lower`,
        `upper`, and a `note` such as "fixed" or "edge". A posterior has `r_hat`, `ess_bulk` and
        `ess_tail` in place of `z` and `p_value`. For several models, best first: the rank,
        the criterion and its difference from the best, two diagnostics, estimates and status.
        For `auto` also the weights, the `horizons` that each member carries, and its `seasons`.
        For a backtest, each model's mean scores and `coverage`, the share of counts that were at
        most its quantile, and the relative `bias` of its summed means.
    """
    if isinstance(result, xr.Dataset) and {"origin", "horizon", "pit"} <= set(result.variables):
        return _of_backtest(result.compute(), float(probabilities("level", level)[0]))
    require(result, "a fit or a comparison", "estimate", "std_error", "status", "spec")
    result = result.compute()
    if "model" in result.dims:
        return _of_models(result)
    return _of_fit(result, float(probabilities("level", level)[0]))

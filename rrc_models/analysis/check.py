"""What is wrong with a fit, in plain sentences, and what to try."""

import numpy as np
import xarray as xr

from rrc_models.analysis.diagnostics import diagnose, in_sums
from rrc_models.analysis.residual_patterns import patterns_left
from rrc_models.forecasting.ensemble_weights import members, multistep_weights
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.registry import kind_of, model_in
from rrc_models.results.stacking import is_comparison
from rrc_models.results.status import Flag, is_fallback
from rrc_models.results.variables import require
from rrc_models.spec.terms import Seasonal

_LEVEL = 0.01
_ADVICE = {
    Flag.UNCONVERGED: "The solver did not converge, so the estimates may not be the best ones. "
    "Try a lower order or fewer terms.",
    Flag.EDGE: "An estimate lies on the edge of the parameter space. The fit is the best one "
    "there, but its standard errors are doubtful. Try a lower order, or a Trend() if the level "
    "drifts.",
    Flag.TAU_EDGE: "tau is on the edge of its range, so the standard errors of tau and sigma2 are "
    "doubtful. Try holding it there with fixed={'tau': ...}, or method='ml', which a few large "
    "counts sway less.",
    Flag.VARIANCE_EDGE: "A variance parameter is on the edge of its range, so its standard error "
    "is doubtful. Try a simpler variance structure, or one that allows less variance.",
    Flag.TAU_UNIDENTIFIED: "tau is not identified: the fitted means stay below 1, or hardly vary. "
    "The fitted variances still hold. Try fixed={'tau': 0.5}.",
    Flag.WEAK_TAU: "tau is weakly identified: the fitted means vary too little to tell it from "
    "sigma2, so their intervals are doubtful. The fitted variances still hold. "
    "Try fixed={'tau': 0.5}, or a longer series.",
    Flag.WEAK_BETA: "beta is weakly identified: alpha is too near zero for this length, so the "
    "intervals of omega, alpha and beta cover too seldom. Try a variance_order without beta, "
    "such as (1, 0), or a longer series.",
    Flag.UNIDENTIFIED: "Some parameters are not identified: other values fit as well. "
    "Try a lower order or fewer terms.",
    Flag.NO_VARIANCE: "The model gives zero variance to a count that differs from its mean, which "
    "it calls impossible. Try the Laplace link, or method='ml'.",
    Flag.ROUGH: "This variance vanishes at every whole mean, so the likelihood has many local "
    "maxima. Try another variance structure, or method='ols'. To sample a short series, try "
    "target_accept=0.4.",
    Flag.SPIKE: "One spike makes most of the variation and dominates the estimates. "
    "Try an Intervention(at, decay=0) at its time, or method='ml'.",
    Flag.UNMIXED: "The chains mixed poorly, so the posterior's summaries are not reliable: see "
    "r_hat and ess_bulk in summary. Try more draws= and tune=, tighter priors, or a lower order.",
    Flag.BORROWED: "This series has few counts or none, so its forecast rests on the other series. "
    "Give keys that name its group.",
    Flag.ONLY_RANGES: "No count is known exactly, so the forecast only fits their ranges, as many "
    "other levels would. Sum to longer steps or larger areas, or find some exact counts.",
    Flag.SEASON_UNSEEN: "A season is longer than the counts, so its unseen part is a guess that "
    "stays near the level. Give more counts, or drop that season.",
    Flag.HOLIDAY_UNSEEN: "A holiday lies ahead that no count has shown, so it gets only the "
    "effect that all holidays share. Give more counts, or the name of a holiday like it.",
}


class Findings(list[str]):
    """A list of sentences that prints as text. It is empty if nothing was found."""

    def __str__(self) -> str:
        return "\n".join(f"- {sentence}" for sentence in self) or "No problem was found."

    __repr__ = __str__

    def __contains__(self, words: object) -> bool:
        return isinstance(words, str) and any(words in sentence for sentence in self)


def _of_residuals(result: xr.Dataset) -> list[str]:
    found, checks = [], diagnose(result)
    if checks["ljung_box_p_value"] < _LEVEL:
        lag = int(np.nanargmax(np.abs(checks["acf"].to_numpy())))
        p, largest = float(checks["ljung_box_p_value"]), float(checks["acf"][lag])
        found.append(
            f"Autocorrelation is left in the residuals (Ljung-Box p = {p:.2g}; the largest is "
            f"{largest:.2f} at lag {lag + 1}). Try a higher order, that lag in a lag list, or a "
            "Seasonal term."
        )
    used = in_sums(result)
    terms = model_in(result).spec.terms if "status" in result and "model" not in result.dims else ()
    waves = [term.period for term in terms if isinstance(term, Seasonal)]
    pearson = used["pearson_residual"].to_numpy()
    found += patterns_left(pearson, used.get_index("time"), _LEVEL, waves)
    squares, mean = pearson**2, used["cond_mean"].to_numpy()
    squares, mean = squares[~np.isnan(squares)], mean[~np.isnan(squares)]
    if len(squares) < 20:
        return found
    mspr = squares.mean()
    if abs(mspr - 1) > max(0.15, min(2.58 * squares.std() / np.sqrt(len(squares)), 1.0)):
        side, width = ("small", "narrow") if mspr > 1 else ("large", "wide")
        found.append(
            f"The fitted variance is too {side}: the squared Pearson residuals average {mspr:.2f}, "
            f"not 1, so forecast intervals will be too {width}. Try another variance structure, or "
            "method='ml'."
        )
    low, _, high = np.array_split(squares[mean.argsort(kind="stable")], 3)
    error = np.sqrt(low.var() / len(low) + high.var() / len(high))
    if abs(low.mean() - high.mean()) > max(0.3 * mspr, 2.58 * error):
        found.append(
            "The variance does not follow the mean as fitted: the squared Pearson residuals "
            f"average {low.mean():.2f} in the lowest third of the means and {high.mean():.2f} in "
            "the highest. Compare variance structures with plot_mvs, or try method='ml'."
        )
    return found


def _of_counts(result: xr.Dataset) -> list[str]:
    """Return what the model that carries the forecasts has found, if it tells, and then what is
    left in the residuals of the ordinary counts."""
    if "estimate" not in result:
        return _of_residuals(result)
    fit = members(result)[0][int(multistep_weights(result)[0].argmax())]
    model = model_in(fit)
    counted = (fit["observed"] > 0).any().item() and not is_fallback(fit["status"].to_numpy())
    if not (counted and (events := kind_of(model).events)):
        return _of_residuals(result)
    told, special = events(model, read_fit(fit))
    rest = result[["observed", "residual", "pearson_residual"]].where(~xr.Variable("time", special))
    return told + _of_residuals(result.assign(rest.data_vars))


def check(result: xr.Dataset) -> Findings:
    """Say what is wrong with a fit, and what to try.

    For `auto` and a `StructuralSpec` it first tells what the model has found, with dates: a running
    total, a cycle, closures and peaks that recur, shifts, and the outliers that it set aside.

    Parameters
    ----------
    result
        A fit, a comparison, an ensemble or a prediction, of one series or many.

    Returns
    -------
    list of str
        A sentence or two for each problem, and none if the fit looks sound. It prints as text.
        Tests are at the 1% level.
    """
    require(result, "a fit or a prediction", "observed", "pearson_residual")
    dim = "series" if "series" in result.dims else "model" if is_comparison(result) else None
    if dim is not None:
        names = enumerate(result.get_index(dim))
        return Findings(f"{name}: {x}" for i, name in names for x in check(result.isel({dim: i})))
    if "status" not in result or "model" in result.dims:
        return Findings(_of_counts(result))
    status = str(result["status"].item())
    if status.startswith(("failed", "fallback")):
        return Findings([f"There are no estimates ({status}). Try more counts or a simpler model."])
    found = _of_counts(result) + [text for flag, text in _ADVICE.items() if flag.value in status]
    if divergences := int(result.get("divergences", 0)):
        harm = "may be biased" if Flag.DIVERGED.value in status else "is probably sound even so"
        found.append(
            f"There were divergences in {divergences} of the draws; the posterior {harm}. "
            "Try target_accept=0.99, tighter priors, or space='absolute', which has no hard walls."
        )
    if model_in(result).judges_ergodicity and not result["ergodic"]:
        found.append(
            "The estimates do not meet the conditions known to make the process ergodic, so the "
            "standard errors and long forecasts lack that support. Try space='absolute'."
        )
    return Findings(found)

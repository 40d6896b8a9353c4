"""Backtests: forecasts from many past origins, each from what was known then."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import in_memory
from rrc_models.counts.covariates import align
from rrc_models.counts.panel import Labels, Source
from rrc_models.counts.ranges import with_stand_ins
from rrc_models.ensembles.auto import Period, auto
from rrc_models.estimation.compare import joins_series, named
from rrc_models.estimation.estimator import Estimator, compiled
from rrc_models.estimation.fit_warnings import quietly, warn_of_fallbacks
from rrc_models.evaluation import as_known
from rrc_models.evaluation.scores import score
from rrc_models.evaluation.targets import Targets, targets_of
from rrc_models.forecasting.covariate_range import in_one_warning
from rrc_models.forecasting.prediction import predict
from rrc_models.forecasting.predictive_laws import laws_of
from rrc_models.laws.mixture import COMPONENTS
from rrc_models.laws.two_moment_laws import MATCHED, SIGNED
from rrc_models.models.closed_times import certain_zeros, mask_closed, with_zeros
from rrc_models.models.exogenous import (
    Exogenous,
    covariate_names,
    fully_labelled,
    input_columns,
    read_arguments,
    terms_in,
)
from rrc_models.models.inputs import Inputs
from rrc_models.models.registry import model_in
from rrc_models.models.term_columns import effect_of
from rrc_models.nowcasting.version_tables import read_versions
from rrc_models.planning.groups import By
from rrc_models.results import lazy
from rrc_models.results.building import build
from rrc_models.results.parallel import progress_bar
from rrc_models.results.stacking import stack_models
from rrc_models.results.variables import by_series
from rrc_models.spec.base import Method, Spec, as_terms
from rrc_models.spec.terms import Covariate, Intervention, Term, as_periods
from rrc_models.support import Floats, InputError, Ints, Mask, limits, one_of, warn, whole_number
from rrc_models.support.seeds import Seed, root_seed
from rrc_models.updating.update import update

_FADED = 0.01  # of an intervention's first effect
_REFIT_EVERY = 13


@dataclass(frozen=True)
class _Schedule:
    counts: xr.DataArray
    targets: Targets
    refit_every: int
    window: int | None
    inputs: Exogenous
    seed: int
    draws: int | None
    progress: bool


def _steps(result: xr.Dataset, rows: Any) -> dict[str, Floats]:
    """Return the moments and the components, with the series first, at some of a result's times."""
    laws, n = laws_of(result), result.sizes["time"]
    parts = (x.reshape(-1, n, x.shape[1]) for x in (laws.weight, laws.mean, laws.variance))
    moments = {name: by_series(result, name, "time") for name in ("cond_mean", "cond_variance")}
    variables = moments | dict(zip(COMPONENTS, parts, strict=True))
    return {name: x[:, rows] for name, x in variables.items()}


def _roll(
    fit_at: Callable[..., xr.Dataset], schedule: _Schedule, name: str
) -> tuple[dict[str, Floats], Any]:
    """Return `_steps` for every origin and horizon in turn, and the first fit's status."""
    counts, inputs, targets = schedule.counts, schedule.inputs, schedule.targets
    every, sizes = schedule.refit_every, targets.sizes
    is_one_step = targets.are_counts and targets.horizons == [1]
    found: list[dict[str, Floats]] = []
    groups = [sizes[i : i + every] for i in range(0, len(sizes), every)]
    for group in progress_bar(groups, len(groups), f"backtest {name}", schedule.progress):
        start = 0 if schedule.window is None else group[0] - schedule.window
        known = counts.isel(time=slice(start, group[0]))
        fit = fit_at(known, **inputs)
        if not found:
            first = fit[["status"]]
        if is_one_step and isinstance(sizes, range):  # All these origins in one pass.
            prediction = predict(fit, counts.isel(time=slice(group[0], group[-1] + 1)), **inputs)
            found.append(_steps(prediction, slice(None, None, sizes.step)))
            continue
        for size in progress_bar(group, len(group), f"backtest {name}", schedule.progress):
            since = counts.isel(time=slice(start + fit.sizes["time"], size))
            fit = update(fit, since, progress=False, **inputs) if size > group[0] else fit
            ahead = targets.forecast(fit, size, seed=schedule.seed, draws=schedule.draws, **inputs)
            found.append(_steps(ahead, slice(None)))
    return as_known.joined(found), first


def _closed_at(steps: dict[str, Floats], closed: Mask | None, targets: Ints) -> dict[str, Floats]:
    """Let a baseline know, as the models do, which of the times it forecasts are closed."""
    closed = None if closed is None else closed[:, targets]
    laws = certain_zeros(np.stack([steps[name] for name in COMPONENTS]), closed)
    moments = {name: with_zeros(steps[name], closed) for name in ("cond_mean", "cond_variance")}
    return moments | dict(zip(COMPONENTS, laws, strict=True))


def _mostly_missing(observed: dict[str, Floats]) -> bool:
    return bool(np.isnan(list(observed.values())).all(axis=0).mean() > 0.5)


def _is_auto(model: Any) -> bool:
    return model is auto or (isinstance(model, str) and model == "auto")


def _fitter(
    model: Any, method: Method, automatic: dict[str, Any], labels: Labels
) -> Callable[..., xr.Dataset]:
    if _is_auto(model):
        own: dict[str, Any] = automatic | {"terms": _as_covariates(automatic["terms"])}
        return functools.partial(auto, **own, progress=False)
    if not isinstance(model, Spec | Estimator):
        raise InputError(f"A model must be a spec, an estimator or rrc.auto, not {model!r}.")
    estimator = model.compile(method) if isinstance(model, Spec) else model
    effects = _effects([estimator.spec], labels)

    def fit(counts: xr.DataArray, **options: Any) -> xr.Dataset:
        window = labels.time.get_indexer(counts.get_index("time"))
        local = _for_window(estimator, {label: x[window] for label, x in effects.items()})
        options |= {"neighbours": automatic["neighbours"]} if compiled(local).signals else {}
        return local.fit(counts, n_jobs=automatic["n_jobs"], progress=False, **options)

    return fit


def _effects(declared: Iterable[Spec | Term], labels: Labels) -> dict[str, Floats]:
    """Return each intervention's column on the whole time axis, where its time is meant."""
    terms = (term for term in terms_in(*declared) if isinstance(term, Intervention))
    weeks = labels.time_attrs.get("weeks", "iso")
    return {term.labels[0]: effect_of(term, labels.time, weeks) for term in terms}


def _as_covariates(terms: Iterable[Term]) -> list[Term]:
    return [Covariate(x.labels[0]) if isinstance(x, Intervention) else x for x in terms]


def _for_window(estimator: Estimator, effects: dict[str, Floats]) -> Estimator:
    """Make the interventions covariates, and hold at 0 those that a window cannot show.

    One that lies ahead is unknown yet; one that lies behind has faded, or is part of the level.
    """
    spec, skip = estimator.spec, compiled(estimator).skip
    if not effects:
        return estimator
    terms = _as_covariates(spec.terms)
    ranges = {label: np.ptp(x[skip:]) for label, x in effects.items() if x[skip:].size}
    unseen = {label: 0.0 for label, size in ranges.items() if size < _FADED}
    spec = spec.replace(terms=terms, fixed=unseen | dict(spec.fixed))
    priors = {label: law for label, law in estimator.priors.items() if label not in unseen}
    return attrs.evolve(estimator, spec=spec, priors=priors)


def _with_effects(given: Exogenous, declared: Iterable[Spec | Term], labels: Labels) -> Exogenous:
    """Label covariates, interventions and exposure by time, so that every window finds its own."""
    given = fully_labelled(given, labels)
    for label, column in _effects(declared, labels).items():
        given["covariates"][label] = Source(column[None], labels.time, single=True)
    return given


def backtest(
    models: Any,
    counts: Any,
    horizon: int | Iterable[int] = 1,
    *,
    initial: int | float = 0.75,
    step: int = 1,
    refit_every: int | None = _REFIT_EVERY,
    window: Literal["expanding", "rolling"] = "expanding",
    period: Period = "infer",
    holidays: Any = None,
    terms: Iterable[Term] = (),
    pool: bool = False,
    neighbours: Any = None,
    baselines: bool = True,
    method: Method = "owls",
    level: float = 0.9,
    draws: int | None = None,
    seed: Seed = 0,
    covariates: Any = None,
    exposure: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
    running_total: bool | Literal["infer"] = "infer",
    censored: Any = None,
    as_of: Any = None,
    cumulative: bool = False,
    by: By = None,
    every: Any = None,
) -> xr.Dataset:
    """Forecast from many past origins, and score each forecast against what came.

    Parameters
    ----------
    models
        A spec, an estimator or `rrc.auto`, or several of them by name.
    counts
        Anything that `as_counts` takes.
    horizon
        A number h, for the leads 1 to h, or a list of leads.
    initial
        The number of counts known at the first origin, or their share.
    step
        The distance between origins. The last is the latest from which every lead can be scored.
    refit_every
        The number of origins between fits. Each is the fit that a user would have made then.
        Between fits the model follows the counts with frozen parameters. None fits only once.
    window
        `"expanding"` fits to all earlier counts, and `"rolling"` to the last `initial`.
    period
        As in `rrc.auto`, and for it. The first season given is also the seasonal baseline's.
    holidays, terms, pool, running_total
        For `rrc.auto`.
    neighbours
        For `rrc.auto`, and for the models that are coupled or pooled.
    baselines
        Whether to add `"naive"` (the last count) and, with `period`, `"seasonal_naive"`. Their
        variance is their own mean squared error so far.
    method
        For specs, as in `ModelSpec.compile`.
    level, seed, draws
        As in `score` and `forecast`.
    covariates, exposure
        Their values at all times. They count as known in advance.
    n_jobs, progress, censored
        As in `Estimator.fit`.
    as_of
        As in `rrc.auto`. Each origin is then the first version that reached its time, and gets a
        new fit. All models see the counts of that version, and are scored against the last one.
    cumulative
        Score the running totals from each origin on, such as demand over a lead time.
    by, every
        Score the `totals` by these keys, by these periods, or both; `by=[]` is the grand total.
        With `every`, the origins are at the ends of periods. The argument `horizon` still counts
        steps, and the result's counts the whole periods within them. A sum that lacks a count is
        not scored.

    Returns
    -------
    xarray.Dataset
        `observed`, `cond_mean`, `cond_variance` and the variables of `score`, by `model`, `origin`
        (the last time known) and `horizon`.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> test = rrc.backtest({"basic": rrc.ModelSpec()}, rrc.datasets.wildlife_strikes())
    >>> test.rps.mean(["origin", "horizon"]).idxmin("model").item()
    'basic'
    """
    terms = as_terms(terms)
    arguments = dict(locals())
    one_of("window", window, ("expanding", "rolling"))
    given = named({"model": models} if isinstance(models, Spec | Estimator) else models)
    specs = [x for x in (getattr(x, "spec", x) for x in given.values()) if isinstance(x, Spec)]
    signed = any(spec.signed for spec in specs)
    declared = [*specs, *terms]
    used = declared if len(specs) < len(given) else specs  # The terms are auto's.
    columns = input_columns(covariate_names(*declared), exposure)
    counts, versions = read_versions(counts, as_of, columns, censored)
    panel, inputs = read_arguments(declared, counts, covariates, exposure, censored, used)
    if pool or neighbours is not None or by is not None or any(map(joins_series, given.values())):
        panel = in_memory(panel)
    array, labels, n = panel.array(), panel.labels, len(panel.labels.time)
    automatic = {"period": period, "holidays": holidays, "terms": terms, "pool": pool}
    automatic |= {"running_total": running_total, "neighbours": neighbours, "n_jobs": n_jobs}
    fitters = {name: _fitter(model, method, automatic, labels) for name, model in given.items()}
    if panel.is_lazy:
        del arguments["counts"], arguments["models"], arguments["censored"]
        arguments |= {"seed": root_seed(seed), **inputs}
        return lazy.map_chunks(functools.partial(backtest, given, **arguments), array)

    if not isinstance(horizon, Iterable):
        horizon = range(1, whole_number("horizon", horizon, 1, limits.MAX_HORIZON) + 1)
    horizons = sorted({whole_number("horizon", h, 1, limits.MAX_HORIZON) for h in horizon})
    is_share = isinstance(initial, float) and 0 < initial < 1
    first = int(initial * n) if is_share else whole_number("initial", initial, 1, n)
    if not horizons or first < 1 or first + horizons[-1] > n:
        raise InputError(
            f"{n} counts leave no origin with {first} counts before it and the leads {horizons} "
            "after it. Lower initial or horizon."
        )
    step = whole_number("step", step, 1, n)
    possible: Sequence[int] = range(first, n - horizons[-1] + 1)
    possible = possible if versions is None else as_known.published_sizes(versions, possible)
    targets = targets_of(labels, possible, step, horizons, cumulative, by, every)
    sizes, horizons = targets.sizes, targets.horizons
    if versions is not None:
        refit_every = as_known.check_refits(refit_every, _REFIT_EVERY)
        fitters = {
            name: as_known.fitter_as_known(x, versions, learns=_is_auto(given[name]))
            for name, x in fitters.items()
        }
    values = panel.values
    size = len(values) * len(sizes) * len(horizons) * 60
    limits.check_size("The backtest", size, "Raise step or initial.")
    refits = len(sizes) if refit_every is None else refit_every
    refits = whole_number("refit_every", refits, 1, 10**9)
    known, width = _with_effects(inputs, declared, labels), first if window == "rolling" else None
    seed = root_seed(seed)
    schedule = _Schedule(array, targets, refits, width, known, seed, draws, progress)
    hours = inputs["exposure"] and align("exposure", inputs["exposure"], labels)
    stated = with_stand_ins(values, panel.ranges), Inputs(labels.time, exposure=hours)
    closed = mask_closed(*stated, labels.series)[1].closed if targets.are_counts else None
    with quietly(), in_one_warning(but=_effects(declared, labels)):
        rolled = {name: _roll(fitter, schedule, name) for name, fitter in fitters.items()}
    if len(values):
        statuses = [x["status"].to_numpy().reshape(-1, len(values)) for _, x in rolled.values()]
        warn_of_fallbacks(np.vstack(statuses))
    steps = {name: arrays for name, (arrays, _) in rolled.items()}
    families = {name: model_in(first).family for name, (_, first) in rolled.items()}
    if baselines:
        told = [] if period is None or isinstance(period, str) else [*as_periods(period), 1]
        seasons = {"naive": 1} | ({"seasonal_naive": round(told[0])} if told else {})
        places = (np.array(sizes)[:, None] + horizons).ravel() - 1
        for name in (x for x in seasons if x not in steps):
            options = seasons[name], signed, labels.time
            naive = as_known.naive_laws(panel, versions, targets, closed, *options)
            steps[name] = _closed_at(naive, closed, places)

    scored, observed = {}, targets.observed(panel)
    if not targets.are_counts and len(values) and _mostly_missing(observed):
        warn(
            "Most of these sums lack a count, and are not scored. Leave out series that have ended."
        )
    flat = labels if targets.groups is None else targets.groups.labels
    flat = flat.at(pd.RangeIndex(len(sizes) * len(horizons)))
    for name, arrays in steps.items():
        law = families.get(name, SIGNED if signed else MATCHED).name
        prediction = build(observed | arrays, flat, law=law)
        scores = score(prediction, level=level, seed=schedule.seed)
        scored[name] = prediction.drop_dims("component").merge(scores, compat="override")
    result = stack_models(scored).drop_vars(["time", "law"])
    by_origin = {"origin": len(sizes), "horizon": len(horizons)}
    variables = {name: x.variable.unstack(time=by_origin) for name, x in result.data_vars.items()}
    origins = labels.time[np.array(sizes) - 1].rename("origin")
    coords: dict[Any, Any] = {**result.coords, "origin": origins, "horizon": horizons}
    coords |= as_known.version_coords(versions, sizes)
    return xr.Dataset(variables, coords, result.attrs | targets.attrs(step))

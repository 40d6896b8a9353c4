"""One call, no tuning: a structural model for all horizons, helped by recursions at the first.

Picking one model by a criterion forecasts worse than mixing them, and a fixed mixture worse than
one that adapts. docs/forecasting.md has the members and the reasons.
"""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.conversion import to_panel
from rrc_models.counts.neighbours import read_neighbours
from rrc_models.counts.panel import Panel
from rrc_models.ensembles import boosted_member
from rrc_models.ensembles.state_only import PanelFit, in_chunks
from rrc_models.estimation.estimator import Estimator, compiled
from rrc_models.estimation.fit_panel import after_pooling, fit_panel, with_arguments
from rrc_models.estimation.fit_warnings import warn_of_fallbacks, warn_of_unseen
from rrc_models.forecasting.ensemble_weights import reweighted, with_weight
from rrc_models.kinds.recursion.auto_members import SKIP, fit_recursions
from rrc_models.kinds.structural.fit import BEYOND_RECURSIONS
from rrc_models.kinds.structural.spec import StructuralSpec
from rrc_models.models.exogenous import Exogenous, covariate_names, input_columns, read_arguments
from rrc_models.models.registry import FitOptions, model_of
from rrc_models.nowcasting.revisions import completed
from rrc_models.nowcasting.version_tables import read_versions
from rrc_models.results import lazy
from rrc_models.results.stacking import stack_models
from rrc_models.results.status import Flag, is_fallback
from rrc_models.results.variables import FILTER_STATE, by_series, is_state, require
from rrc_models.spec.base import as_terms
from rrc_models.spec.terms import Seasonal, Term, Trend, as_periods
from rrc_models.support import InputError, Mask, one_of
from rrc_models.timeline.clock import clock_of, rows_in
from rrc_models.timeline.seasons import infer_seasons

Period = float | Iterable[float] | Literal["infer"] | None

_ADAPTATION = {"learning_rate": 0.4, "prior_share": 0.025}
_FIRST_WEIGHT = {"structural": 0.5, "pooled": 0.8}


def periods_of(period: Period, time: pd.Index) -> tuple[float, ...]:
    """Return the seasons that `period=` stands for."""
    if isinstance(period, str):
        one_of("period, if no number,", period, ("infer",))
        return infer_seasons(time)
    return as_periods(period, "period")


def _structural(
    periods: tuple[float, ...], terms: tuple[Term, ...], **fields: Any
) -> StructuralSpec:
    """It has a trend anyway, and takes a `Seasonal` term as one more season."""
    seasons = [*periods, *(term.period for term in terms if isinstance(term, Seasonal))]
    others = [term for term in terms if not isinstance(term, Seasonal | Trend)]
    return StructuralSpec("damped", seasons, terms=others, **fields)


def _lacks_counts(status: Any) -> Mask:
    return np.isin(status, [Flag.SHORT.value, Flag.RANGES.value])


def _ensemble(
    structural_member: Estimator,
    period: float | None,
    terms: tuple[Term, ...],
    options: FitOptions,
    trees: boosted_member.Member | None,
    panel: Panel,
    exogenous: Exogenous,
) -> xr.Dataset:
    spec, options = structural_member.spec, options._replace(exogenous=exogenous)
    assert isinstance(spec, StructuralSpec)
    structural = fit_panel(compiled(structural_member), panel, options)
    label = "pooled" if spec.pool else "structural"
    # The recursions know no special days. Where the first of them fell back, it stands alone until
    # a later count comes, unless it only needs more exact counts than the structural model does.
    beyond = by_series(structural, BEYOND_RECURSIONS) | bool(spec.holidays)
    state = {name: structural[name].variable for name in FILTER_STATE if name in structural}
    structural = structural.drop_vars([BEYOND_RECURSIONS, *state])
    own = by_series(structural, "status")
    borrowed = np.array([Flag.BORROWED.value in text for text in own], dtype=bool)
    fits, prior = fit_recursions(period, terms, panel, options, unused=beyond | borrowed)
    share = np.where(beyond, 1.0, _FIRST_WEIGHT[label])[:, None]
    first = by_series(next(iter(fits.values())), "status")
    share[is_fallback(first)] = 0.0
    share[_lacks_counts(first) & ~is_fallback(own)] = 1.0
    share[borrowed] = 1.0
    later = carriers = np.ones_like(share)
    if trees is not None:  # Like the recursions, they leave the next count to one that knows more.
        fits |= {boosted_member.LABEL: trees.fit(panel, options, SKIP)}
        taken = trees.shares(structural)
        later, carriers = (np.stack([x, 1 - x], axis=1) for x in (taken, taken * ~beyond))
    later = np.hstack([np.zeros_like(prior), later])
    prior = np.hstack([(1 - share) * prior, share * carriers])
    table = stack_models(fits | {label: structural}, criterion="bic", **_ADAPTATION)
    table = with_weight(with_weight(table, prior, "prior_weight"), prior)
    short = own == Flag.SHORT.value
    short &= not spec.pool  # Pooled paths must all come from one member.
    later[short] = prior[short]
    resumption = compiled(structural_member).resumption
    checkpoint = resumption.checkpoint_for(len(panel.labels.time)) if resumption else 0
    table = with_weight(reweighted(table, checkpoint, options.n_jobs), later, "later_weight")
    table.attrs |= {} if trees is None else {boosted_member.WEIGHT: trees.weight}
    return table.assign(state).assign_attrs(seasons=list(spec.seasons))


def auto_like(
    ensemble: xr.Dataset, panel: Panel, options: FitOptions, from_panel: Mapping[str, Any]
) -> xr.Dataset:
    """Return `auto` for other series, with the seasons, terms and pool of an earlier result.

    `from_panel` has by member what `Kind.admit` returned.
    """
    names = list(ensemble.get_index("model"))
    specs = [model_of(str(text)).spec for text in ensemble["spec"].to_numpy().flat]
    refusal = (
        "Only a whole result of rrc.auto can fit new series. Update it, and select afterwards."
    )
    if len(names) < 2 or not isinstance(specs[-1], StructuralSpec):
        raise InputError(refusal)
    seasonal = [x for name, x in zip(names, specs, strict=True) if "season" in name]
    first = getattr(seasonal[0].terms[0], "period", None) if seasonal else None
    options = options._replace(member=True, from_panel=from_panel.get(names[-1]))
    member = specs[-1].compile("ml", skip=SKIP)
    trees = from_panel.get(boosted_member.LABEL)
    trees = trees and boosted_member.Member.of(ensemble, trees)
    fit = functools.partial(_ensemble, member, first, specs[0].terms, options, trees)
    exogenous = options.exogenous
    found = in_chunks(fit, panel, exogenous, False) if is_state(ensemble) else fit(panel, exogenous)
    if list(found.get_index("model")) != names:
        raise InputError(refusal)
    return found


def _on_chunk(fit: PanelFit, exogenous: Exogenous, counts: xr.DataArray) -> xr.Dataset:
    return fit(to_panel(counts), exogenous)


def auto(
    counts: Any,
    period: Period = "infer",
    *,
    holidays: Any = None,
    terms: Iterable[Term] = (),
    covariates: Any = None,
    exposure: Any = None,
    pool: bool = False,
    neighbours: Any = None,
    keep: Literal["all", "state"] = "all",
    start: xr.Dataset | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    running_total: bool | Literal["infer"] = "infer",
    censored: Any = None,
    as_of: Any = None,
) -> xr.Dataset:
    """Fit an ensemble of models for forecasting, with nothing to tune.

    A `StructuralSpec` with a damped trend and all seasons carries every horizon. For the very next
    count it is mixed with recursions: likelihood fits with the Laplace and the log link, three
    exponential smoothers, and one member with a wide law. Each new count moves that step's weight
    toward the members that predicted it best.

    Parameters
    ----------
    counts
        Anything that `as_counts` takes.
    period
        The length of a season in time steps, such as 52.18 for weeks, or a list of them. `"infer"`
        takes the day, the week and the year from the dates, each if they show it one and a half
        times; counts without dates then have none. A cycle of another length is looked for in each
        series, unless `period` is None, which means no season at all.
    holidays
        A country's code or your own dates, as in `StructuralSpec`.
    terms, covariates
        Further terms, such as `Covariate("price")`, for every member but the smoothers. A
        covariate that no term names is not used, and gives a warning.
    exposure
        As in `Estimator.fit`. Only the members with a log link are then fitted.
    pool
        Whether the series of a panel learn from each other. The member `"pooled"` then stands in
        for `"structural"`, and its paths keep the dependence between the series, for `totals`.
        In a large panel the member `"boosted"` joins it, if that has forecast the last counts well.
    neighbours
        As in `Estimator.fit`. They turn pooling on.
    keep
        `"state"` keeps only what `forecast`, `predict`, `update`, `summary` and `components` need:
        the counts, the estimates, the weights and the filter's state: a twentieth of the size.
    start
        An earlier result of `auto`, from whose estimates the search starts.
    n_jobs, progress
        As in `Estimator.fit`.
    running_total
        Whether the counts are running totals, which never fall. `"infer"` takes a series for one
        if it has risen often and all but never fallen; `check` then says so.
    censored
        Where a count means "at least so many", as on a day that sold out: the name of a column
        of true and false, or a table like the counts.
    as_of
        For counts that get revised: the column that says from when on a row's count was the known
        one. The table may hold whole snapshots, or only the changes. The last counts are then
        nowcast from the earlier revisions, and `forecast` allows for the doubt that remains.

    Returns
    -------
    xarray.Dataset
        A comparison with `weight` for the next count, its `prior_weight`, and `later_weight` for
        the counts after it. The attribute `seasons` lists the periods. `predict`, `forecast`,
        `score`, `update`, `summary`, `components`, the plots and `save` take it.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> ensemble = rrc.auto(rrc.datasets.wildlife_strikes())
    >>> ensemble.seasons
    [52.18]
    >>> rrc.forecast(ensemble, horizon=8).cond_mean.shape
    (8,)
    """
    one_of("keep", keep, ("all", "state"))
    if start is not None:
        require(start, "an earlier result of auto", "prior_weight")
    terms = as_terms(terms)
    spec = _structural((), terms, holidays=holidays, running_total=running_total)
    counts, versions = read_versions(
        counts, as_of, input_columns(covariate_names(spec), exposure), censored
    )
    panel, exogenous = read_arguments([spec], counts, covariates, exposure, censored)
    panel, revisions = completed(panel, versions, spec, exogenous)
    periods = periods_of(period, panel.labels.time)
    if isinstance(period, str):  # A season among the terms has been given, and is not found again.
        periods = tuple(x for x in periods if all(abs(x / y - 1) > 0.02 for y in spec.seasons))
    graph = None if neighbours is None else read_neighbours(neighbours, panel.labels.series)
    pool = bool(pool or graph is not None) and panel.labels.series is not None
    seasons = _structural(periods, terms).seasons
    spec = spec.replace(seasons=seasons, pool=pool, cycle=period is not None)
    first = rows_in(periods[0], clock_of(panel.labels.time)) if periods else None
    member = spec.compile("ml", skip=SKIP)
    options = FitOptions(exogenous, n_jobs, progress, graph, start=start, member=True)
    options = after_pooling(compiled(member), panel, options)
    trees = boosted_member.joining(spec, panel, options)
    fit = functools.partial(_ensemble, member, first, terms, options, trees)
    whole = functools.partial(in_chunks, fit, progress=progress) if keep == "state" else fit
    if panel.is_lazy:
        ensemble = lazy.map_chunks(functools.partial(_on_chunk, whole, exogenous), panel.array())
        return with_arguments(ensemble, options, panel)
    ensemble = whole(panel, exogenous)
    plain, own = (np.atleast_1d(ensemble["status"].isel(model=i).to_numpy()) for i in (0, -1))
    warn_of_fallbacks(np.where(pool | _lacks_counts(plain), own, plain))
    warn_of_unseen(own)
    return with_arguments(ensemble.assign(revisions), options, panel)

"""The estimator that `compile` returns: from the user's counts to a fit."""

import functools
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import attrs
import numpy as np
import xarray as xr

from rrc_models.counts.conversion import in_memory, to_panel
from rrc_models.counts.covariates import align, read_input
from rrc_models.counts.matching import find_series
from rrc_models.counts.neighbours import Graph
from rrc_models.counts.panel import Labels, Panel, Source
from rrc_models.estimation.block import fit_block
from rrc_models.estimation.coupled import check_shared, fit_together, graph_for
from rrc_models.estimation.fallback import warn_of_fallbacks, warn_of_unseen
from rrc_models.estimation.methods import filtering
from rrc_models.estimation.pooling import Lessons, lessons_for
from rrc_models.estimation.posterior import fit as posterior
from rrc_models.estimation.posterior.bounds import check_priors
from rrc_models.estimation.posterior.nuts import STATISTICS, Sampling
from rrc_models.models.closures import closing, reported
from rrc_models.models.coupling import coupling_of
from rrc_models.models.given import (
    Given,
    covariate_names,
    input_columns,
    read_given,
    warn_of_unused,
    with_future,
)
from rrc_models.models.inputs import (
    Inputs,
    check_design,
    design,
    gather,
    input_variables,
    of_series,
)
from rrc_models.models.kinds import model_of
from rrc_models.models.model import Model
from rrc_models.models.plan import Plan, as_plan
from rrc_models.models.posterior import Posterior
from rrc_models.models.recursion import first_level, spans, used_terms
from rrc_models.models.structural.model import Structural
from rrc_models.results import lazy
from rrc_models.results.building import build
from rrc_models.results.graphs import with_graph
from rrc_models.results.parallel import in_worker, map_series, workers
from rrc_models.spec import serial
from rrc_models.spec.base import Covariance, Method, SpaceName, Spec
from rrc_models.spec.model import ModelSpec
from rrc_models.spec.priors import Priors
from rrc_models.spec.values import Part
from rrc_models.support import (
    Arrays,
    Floats,
    InputError,
    limits,
    one_of,
    probabilities,
    whole_number,
)
from rrc_models.support.extras import import_extra
from rrc_models.support.seeds import Seed, root_seed

_SAMPLING = ("priors", "draws", "chains", "seed", "tune", "target_accept")


def _labels(value: Iterable[str] | str) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


@attrs.frozen(repr=False)
class Estimator(Part):
    """A spec with the options of `ModelSpec.compile`, which makes it."""

    spec: Spec
    method: Method = "owls"
    covariance: Covariance = "sandwich"
    space: SpaceName = "stable"
    skip: int | None = None
    shared: tuple[str, ...] = attrs.field(default=(), converter=_labels)
    priors: Priors = attrs.field(default=Priors(), converter=Priors)
    draws: int = 1000
    chains: int = 4
    seed: int = attrs.field(default=0, converter=root_seed)
    tune: int = 500
    target_accept: float = 0.9

    def __attrs_post_init__(self) -> None:
        methods = ["owls", "ols"] + ["poisson", "ml"] * (not self.spec.signed)
        if isinstance(self.spec, ModelSpec):
            methods.append("bayes")
        elif self.method == "bayes":
            raise InputError(f"The method 'bayes' is for a ModelSpec, not for {self.spec!r}.")
        one_of("method", self.method, tuple(methods))
        one_of("covariance", self.covariance, ("sandwich", "model"))
        one_of("space", self.space, ("stable", "absolute", "nonnegative"))
        if self.skip is not None:
            object.__setattr__(self, "skip", whole_number("skip", self.skip, 0, limits.MAX_LENGTH))
        if self.shared and not isinstance(self.spec, ModelSpec):
            raise InputError("shared= is for a ModelSpec. A StructuralSpec has pool=True.")
        self._check_sampling()
        if isinstance(model := compiled(self), Plan):
            check_shared(model, self.shared)
        if isinstance(model, Posterior):
            check_priors(model)

    def _check_sampling(self) -> None:
        for name, least, most in (("draws", 8, 10**6), ("chains", 1, 1000), ("tune", 20, 10**6)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least, most))
        accept = float(probabilities("target_accept", self.target_accept)[0])
        object.__setattr__(self, "target_accept", accept)
        for name in _SAMPLING * (self.method != "bayes"):
            if getattr(self, name) != attrs.fields_dict(Estimator)[name].default:
                raise InputError(f"{name}= is for the method 'bayes', not for {self.method!r}.")

    def __repr__(self) -> str:
        options = (
            super().__repr__().removeprefix(f"Estimator(spec={self.spec!r}").removeprefix(", ")
        )
        return f"{self.spec!r}.compile({options}"

    @functools.cached_property
    def _json(self) -> str:
        names = ("method", "covariance", "space", "skip", *("shared",) * bool(self.shared))
        names += _SAMPLING * (self.method == "bayes")
        return serial.dumps(self.spec, {name: getattr(self, name) for name in names})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), attrs.astuple(self, recurse=False)

    def fit(
        self,
        counts: Any,
        *,
        weights: Any = None,
        covariates: Any = None,
        exposure: Any = None,
        neighbours: Any = None,
        start: xr.Dataset | Mapping[str, float] | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
        draws: int | None = None,
        chains: int | None = None,
        seed: Seed = None,
    ) -> xr.Dataset:
        """Fit the model to one series or to many.

        Parameters
        ----------
        counts
            Anything that `as_counts` takes. NaN is a missing count. A Dask-backed array gives a
            lazy result.
        weights
            Positive weights by time, with `method="ols"`: the paper's WLS. Each may depend only
            on the past.
        covariates
            A table or a dict with a column for each `Covariate`, aligned by time and series. By
            default they are columns of the counts' own table. The fit keeps any future rows.
        exposure
            The size of the population at risk, with the `Log` link: by time, by series or by
            both, or the name of a column. 0 means closed: that count teaches nothing.
        neighbours
            For the term `Neighbours` or a pooled spec: a square table of weights with the series'
            labels on both sides, or a list of pairs.
        start
            An earlier fit, or values of all parameters. The search then starts there alone, which
            is quick but finds only the nearest optimum. Sampling has no use for it.
        n_jobs
            The number of threads for many series, or for chains; by default all cores.
        progress
            Whether long work shows a progress bar.
        draws, chains, seed
            For `"bayes"`, in place of those given to `compile`.

        Returns
        -------
        xarray.Dataset
            The estimates, their covariance, the conditional moments, the residuals, the criteria
            and a `status`.

        Examples
        --------
        >>> import rrc_models as rrc
        >>> fit = rrc.ModelSpec(order=(1, 1)).compile().fit(rrc.datasets.wildlife_strikes())
        >>> int(fit.nobs)
        652
        """
        changes = {"draws": draws, "chains": chains, "seed": seed}
        changed: dict[str, Any] = {name: x for name, x in changes.items() if x is not None}
        self = attrs.evolve(self, **changed) if changed else self
        names = covariate_names(self.spec)
        columns = input_columns(names, exposure)
        panel = to_panel(counts, signed=self.spec.signed, inputs=columns, lazy=True)
        warn_of_unused(covariates, columns)
        given = read_given(names, covariates, exposure, panel.labels, panel.table)
        if weights is not None:
            weights = read_input("weights", weights, panel.labels)
        graph = graph_for([self.spec], neighbours, panel.labels)
        if panel.is_lazy and needs_whole_panel(self):
            panel = in_memory(panel)
        lessons = lessons_for(self.spec, panel, given, graph, n_jobs, progress)

        def on_panel(some: Panel) -> xr.Dataset:
            return fit_panel(
                self, some, given, n_jobs, progress, weights, start, graph=graph, lessons=lessons
            )

        if panel.is_lazy and lessons is not None:
            fit = lazy.map_chunks(lambda x: on_panel(to_panel(x)), panel.array())
            return with_future(with_graph(fit, graph), given)
        if panel.is_lazy:
            again = functools.partial(
                self.fit, weights=weights, start=start, n_jobs=n_jobs, **given
            )
            return lazy.map_chunks(again, panel.array())
        fit = with_graph(on_panel(panel), graph)
        if panel.labels.series is not None:
            warn_of_fallbacks(fit["status"].to_numpy())
        warn_of_unseen(fit["status"].to_numpy())
        return with_future(fit, given)


def compiled(estimator: Estimator) -> Model:
    """Return the model that an estimator fits."""
    return model_of(estimator._json)


def needs_whole_panel(estimator: Estimator) -> bool:
    """Whether a fit cannot be made a chunk of series at a time."""
    return bool(estimator.shared or coupling_of(estimator.spec))


def fit_panel(
    estimator: Estimator,
    panel: Panel,
    given: Given,
    n_jobs: int | None,
    progress: bool,
    weights: Source | None = None,
    start: Any = None,
    member: bool = False,
    graph: Graph | None = None,
    lessons: Lessons | None = None,
) -> xr.Dataset:
    """A `member` of an ensemble is searched quickly, and falls back if it has too few counts."""
    model, counts, labels = compiled(estimator), panel.values, panel.labels
    inputs, lenient = gather(estimator.spec, labels, given), member or isinstance(model, Structural)
    inputs = inputs.bridged(counts) if lenient else inputs
    values, inputs = closing(counts, inputs, labels.series, before_sale=lenient)
    if not member and labels.series is None:
        _check_length(model, values)
    if isinstance(model, Structural):  # One pass needs no start.
        if weights is not None:
            raise InputError("weights= is for a ModelSpec; a StructuralSpec chooses its own.")
        text, level = estimator._json, first_level(values)
        if lessons is not None:
            tree, rows = json.loads(text), lessons.rows(labels)
            tree["compile"]["pool"] = lessons.pool.to_json()
            text, level = json.dumps(tree), lessons.level[rows]
            inputs = replace(inputs, signals=lessons.for_rows(rows))
        learnt = model_of(text)
        assert isinstance(learnt, Structural)
        arrays = filtering.fit_arrays(learnt, values, inputs, level, n_jobs, progress)
        if not member:
            del arrays[filtering.BEYOND_RECURSIONS]
        return fit_dataset(estimator, arrays, counts, inputs, labels, text)
    plan = as_plan(model)
    weight = None if weights is None else _weights(plan, weights, values, labels)
    start = None if start is None else _start(plan, start, labels, len(values))

    def fit(own: Plan, inputs: Inputs, start: Floats | None, quick: bool) -> Arrays:
        if not isinstance(own, Posterior):
            return fit_arrays(own, values, inputs, weight, start, n_jobs, progress, quick)
        how = _sampling(estimator, n_jobs, progress)
        return posterior.fit_arrays(own, values, inputs, labels, how, estimator.seed)

    if needs_whole_panel(estimator):
        if weight is not None:
            raise InputError("weights= cannot be used with neighbours or shared parameters.")
        arrays, inputs = fit_together(plan, estimator.shared, values, inputs, graph, start, fit)
        return fit_dataset(estimator, arrays, counts, inputs, labels)
    if not member:
        _check_terms(plan, values, inputs, labels)
    return fit_dataset(estimator, fit(plan, inputs, start, member), counts, inputs, labels)


def _sampling(estimator: Estimator, n_jobs: int | None, progress: bool) -> Sampling:
    import_extra("nutpie", "bayes", "The method 'bayes'")
    own = estimator.draws, estimator.chains, estimator.tune, estimator.target_accept
    return (
        Sampling(*own, 1, False) if in_worker.get() else Sampling(*own, workers(n_jobs), progress)
    )


def _weights(plan: Plan, weights: Source, values: Floats, labels: Labels) -> Floats:
    if plan.method != "ols":
        raise InputError(f'weights= needs method="ols"; {plan.method!r} chooses its own.')
    aligned = align("weights", weights, labels)
    wrong = used_terms(values, plan.skip) & ~(np.isfinite(aligned) & (aligned > 0))
    if wrong.any():
        s, t = np.argwhere(wrong)[0]
        raise InputError(
            f"The weight at time {labels.time[t]} is {aligned[s % len(aligned), t]:g}. Weights "
            "must be positive and finite; to leave a count out, make it NaN."
        )
    return aligned


def _start(plan: Plan, start: Any, labels: Labels, count: int) -> Floats:
    names = list(plan.spec.labels)
    if isinstance(start, xr.Dataset):
        estimate = start["estimate"].reindex(parameter=names)
        if "series" in estimate.dims:
            known = labels.known_series
            places = [-1] if known is None else find_series(known, start.get_index("series"))
            if -1 in places:
                raise InputError("start lacks some of the counts' series. Give a fit of them all.")
            estimate = estimate.isel(series=places).transpose("series", "parameter")
        values = estimate.to_numpy()
    else:
        values = np.array(
            [start.get(name, plan.spec.fixed.get(name, np.nan)) for name in names], float
        )
    theta = plan.inner(np.broadcast_to(values, (count, len(names))))
    theta = np.where(plan.free, theta, plan.held)
    if not np.isfinite(theta).all():
        raise InputError(f"start must have a finite value for each of {', '.join(names)}.")
    return theta


def _check_length(model: Model, values: Floats) -> None:
    skip, least = model.skip, model.least_terms
    if used_terms(values, skip).sum() < least:
        raise InputError(
            f"Too few values: the series has {np.count_nonzero(~np.isnan(values))} counts, and "
            f"this model needs at least {skip + least} ({skip} to start and {least} in the sums). "
            "Give more counts, or use a lower order."
        )


def _check_terms(plan: Plan, values: Floats, inputs: Inputs, labels: Labels) -> None:
    """Refuse terms that no series can identify."""
    single, columns = labels.series is None, plan.mean.kernel.terms
    used = used_terms(values, plan.skip)[0] if single else np.arange(values.shape[1]) >= plan.skip
    if columns and (single or "covariates" not in inputs.by_series):
        span = spans(~np.isnan(values[:1])) if single else np.zeros((1, 2), dtype=np.int64)
        if single:
            inputs.require(span[:, 0], span[:, 1])
        shared = design(plan.spec, inputs, span[:, 0])
        check_design(plan.spec, shared[0][:, used & np.isfinite(shared[0]).all(axis=0)])


def fit_arrays(
    plan: Plan,
    values: Floats,
    inputs: Inputs,
    weights: Floats | None = None,
    start: Floats | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    quick: bool = False,
) -> Arrays:
    """Return the variables of a fit of checked counts (series, time)."""
    limits.check_size("The derivatives", values.shape[1] * plan.mean.size, "Fit a shorter series.")

    def work(rows: slice) -> Arrays:
        counts, own = values[rows].copy(), inputs.take(rows)
        if own.covariates or own.exposure is not None:
            own.require(*spans(~np.isnan(counts)).T)
        own_weights = None if weights is None else of_series(weights, rows)
        own_start = None if start is None else start[rows]
        return fit_block(plan, counts, own, own_weights, own_start, quick)

    slow = plan.method == "ml" or len(plan.mean.psi_lags) > 1
    # Quick fits get larger blocks, so that threads spend less time waiting for the GIL.
    cost = values.shape[1] * 4 if slow else values.shape[1] // 2
    return map_series(work, len(values), cost, "fit", n_jobs, progress)


def fit_dataset(
    estimator: Estimator,
    arrays: Arrays,
    counts: Floats,
    inputs: Inputs,
    labels: Labels,
    text: str | None = None,
) -> xr.Dataset:
    """Return the dataset of a fit from its variables, and the counts as they were given."""
    arrays = reported(arrays, counts, inputs.closed)
    shared, covariate = input_variables(inputs, labels)
    indexes = dict.fromkeys(("parameter", "parameter_2"), estimator.spec.labels) | covariate
    indexes["sample_stat"] = tuple(STATISTICS)
    return build(arrays, labels, indexes, shared, spec=text or estimator._json)

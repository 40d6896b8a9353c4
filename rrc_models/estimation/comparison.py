"""Several models fitted to one common sample, and ranked."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import xarray as xr

from rrc_models.counts.conversion import in_memory, to_panel
from rrc_models.estimation.coupled import graph_for
from rrc_models.estimation.criteria import criterion_basis
from rrc_models.estimation.estimator import Estimator, compiled, fit_panel
from rrc_models.estimation.fallback import warn_of_fallbacks
from rrc_models.estimation.pooling import lessons_for
from rrc_models.estimation.posterior.loo import LOO, with_loo
from rrc_models.models.coupling import coupling_of
from rrc_models.models.given import (
    covariate_names,
    input_columns,
    read_given,
    warn_of_unused,
    with_future,
)
from rrc_models.models.kinds import model_in
from rrc_models.models.recursion import used_terms
from rrc_models.results import lazy
from rrc_models.results.graphs import with_graph
from rrc_models.results.parallel import progress_bar
from rrc_models.results.stacking import stack_models
from rrc_models.results.status import is_fallback
from rrc_models.spec.base import Covariance, Method, SpaceName, Spec
from rrc_models.spec.model import ModelSpec
from rrc_models.support import InputError, one_of, whole_number
from rrc_models.support.extras import MissingExtra

CRITERIA = ("gaussian_bic", "gaussian_aic", "bic", "aic", LOO)
Models = Mapping[str, Spec | Estimator] | Iterable[Spec | Estimator]


def named(models: Any) -> dict[str, Any]:
    """Return models by name; those of a list are named by their `repr`."""
    if isinstance(models, Spec | Estimator | str) or callable(models):
        models = [models]
    if not isinstance(models, Mapping):
        models = {x if isinstance(x, str) else getattr(x, "__name__", repr(x)): x for x in models}
    if not models:
        raise InputError("There are no models. Give at least one spec.")
    return {str(name): model for name, model in models.items()}


def joins_series(model: Any) -> bool:
    """Whether a spec or an estimator fits series together."""
    spec = getattr(model, "spec", model)
    if not isinstance(spec, Spec):
        return False
    return bool(getattr(model, "shared", ()) or getattr(spec, "pool", False) or coupling_of(spec))


def _failure(spec: Spec, error: Exception, like: xr.Dataset) -> xr.Dataset:
    """Return the row of a model that could not be fitted; `stack_models` fills in the rest."""
    status = like["status"].copy(
        data=np.full(like["status"].shape, f"failed: {error}", dtype=object)
    )
    row = xr.Dataset({"status": status, "observed": like["observed"]}, attrs=like.attrs)
    return row.assign_coords(spec=np.array(spec.to_json(), dtype=object))


def badness(table: xr.Dataset, criterion: str) -> xr.DataArray:
    """Return a criterion with the sign that makes lower better."""
    return -table[criterion] if criterion == LOO else table[criterion]


def rank(table: xr.Dataset, criterion: str) -> xr.Dataset:
    """Add `rank`, from 1 for the best criterion. Failures and fallbacks come last."""
    values = badness(table, criterion).to_numpy()
    values = np.where(is_fallback(table["status"].to_numpy()) | np.isnan(values), np.inf, values)
    order = values.argsort(axis=0, kind="stable").argsort(axis=0) + 1
    return table.assign(rank=(table[criterion].dims, order)).assign_attrs(criterion=criterion)


def compare(
    models: Models,
    counts: Any,
    method: Method = "owls",
    *,
    criterion: str | None = None,
    covariance: Covariance = "sandwich",
    space: SpaceName = "stable",
    skip: int | None = None,
    covariates: Any = None,
    exposure: Any = None,
    neighbours: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Fit several models to one common sample, and rank them.

    Parameters
    ----------
    models
        Specs by name, or a list of them. An estimator keeps its own options, except `skip`.
    counts
        Anything that `as_counts` takes.
    method, covariance, space
        As in `ModelSpec.compile`.
    criterion
        `"gaussian_bic"`, `"gaussian_aic"`, `"bic"` or `"aic"`. The default is `"gaussian_bic"`,
        or `"bic"` for likelihood fits, where it comes from the likelihood itself. Under
        `"bayes"` it is `"elpd_loo"`, the expected log predictive density, where higher is better.
    skip
        The leading terms left out for every model; by default the longest lag of any, plus one.
    covariates, exposure, neighbours, n_jobs, progress
        As in `Estimator.fit`.

    Returns
    -------
    xarray.Dataset
        The fits along `model`, in the order given, with `rank` (1 is best). A parameter that a
        model lacks is NaN. A model that fails has a `status` that says why, and ranks last.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> models = {"short": rrc.ModelSpec(order=(1, 0)), "long": rrc.ModelSpec(order=(1, 1))}
    >>> table = rrc.compare(models, rrc.datasets.wildlife_strikes())
    >>> table["rank"].idxmin("model").item()
    'long'
    """
    given = named(models)
    for name, model in given.items():
        if not isinstance(model, Spec | Estimator):
            raise InputError(f"The model {name!r} must be a spec, not {model!r}.")
    specs = {name: x.spec if isinstance(x, Estimator) else x for name, x in given.items()}
    methods = {getattr(model, "method", method) for model in given.values()}
    usual = {"ml": "bic", "bayes": LOO}.get(min(methods)) if len(methods) == 1 else None
    criterion = criterion or usual or "gaussian_bic"
    one_of("criterion", criterion, CRITERIA)
    if criterion == LOO and methods != {"bayes"}:
        raise InputError(f"{LOO} needs posteriors. Fit every model with the method 'bayes'.")
    bases = {criterion_basis(specs[k], getattr(x, "method", method)) for k, x in given.items()}
    if len(bases) > 1 and criterion in ("aic", "bic"):
        raise InputError(
            f"{criterion} cannot rank {' with '.join(sorted(bases))}. Use gaussian_{criterion}."
        )
    signed = any(spec.signed for spec in specs.values())
    names = covariate_names(*specs.values())
    panel = to_panel(counts, signed=signed, inputs=input_columns(names, exposure), lazy=True)
    labels = panel.labels
    warn_of_unused(covariates, input_columns(names, exposure))
    inputs = read_given(names, covariates, exposure, labels, panel.table)
    graph = graph_for(specs.values(), neighbours, labels)
    panel = in_memory(panel) if any(map(joins_series, given.values())) else panel
    if panel.is_lazy:
        settings: dict[str, Any] = {"criterion": criterion, "covariance": covariance, **inputs}
        settings |= {"method": method, "space": space, "skip": skip, "n_jobs": n_jobs}
        on_chunk = functools.partial(compare, given, **settings)
        return lazy.map_chunks(on_chunk, panel.array())

    estimators: dict[str, Estimator] = {}
    errors: dict[str, Exception] = {}
    for name, model in given.items():
        try:
            estimators[name] = (
                Estimator(model, method, covariance, space) if isinstance(model, Spec) else model
            )
        except InputError as error:
            errors[name] = error
    if skip is None:  # A model too long for the series must not take the others' sample with it.
        plans = [compiled(estimator) for estimator in estimators.values()]
        row = panel.values[:1] if labels.series is None else np.zeros((1, len(labels.time)))
        skips = [x.skip for x in plans if used_terms(row, x.skip).sum() >= x.least_terms]
        skip = max(skips, default=None)
    fits = {}
    for name, estimator in progress_bar(estimators.items(), len(estimators), "compare", progress):
        try:
            own = compiled(estimator)
            fits_alone = (
                labels.series is not None
                or used_terms(panel.values, own.skip).sum() >= own.least_terms
            )
            common = attrs.evolve(estimator, skip=skip) if fits_alone else estimator
            if signed:
                to_panel(panel.array(), signed=common.spec.signed)
            lessons = lessons_for(common.spec, panel, inputs, graph, n_jobs, progress)
            fit = fit_panel(common, panel, inputs, n_jobs, progress, graph=graph, lessons=lessons)
            fits[name] = with_loo(fit, graph) if criterion == LOO else fit
        except MissingExtra:
            raise
        except Exception as error:  # A user's own part may raise anything.
            errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    like = next(iter(fits.values()))
    rows = {x: fits[x] if x in fits else _failure(specs[x], errors[x], like) for x in given}
    table = with_graph(rank(stack_models(rows), criterion), graph)
    if labels.series is not None:
        warn_of_fallbacks(table["status"].to_numpy())
    return with_future(table, inputs)


def select_order(
    spec: Spec | Any,
    counts: Any = None,
    max_order: tuple[int, int] = (2, 2),
    *,
    orders: Iterable[Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Compare a spec at every order from (1, 0) to `max_order`.

    Parameters
    ----------
    spec
        The model, whose own order is ignored. `select_order(counts)` uses `ModelSpec()`.
    counts
        Anything that `as_counts` takes.
    max_order
        The largest `(p1, p2)`.
    orders
        The orders to try, in place of the whole grid.
    **options
        Those of `compare`, such as `criterion=` and `method=`.

    Returns
    -------
    xarray.Dataset
        A comparison whose models are named as `"(1, 0)"`. `best` picks the winner from it.
    """
    if not isinstance(spec, Spec):
        spec, counts = ModelSpec() if counts is None else counts, spec
    if not isinstance(spec, Spec) or counts is None:
        raise InputError("select_order takes a spec and the counts.")
    if orders is None:
        if np.shape(max_order) != (2,):
            raise InputError(f"max_order must be a pair such as (2, 2), not {max_order!r}.")
        p1, p2 = (
            whole_number("max_order", p, least, 20)
            for p, least in zip(max_order, (1, 0), strict=True)
        )
        orders = itertools.product(range(1, p1 + 1), range(p2 + 1))
    return compare({str(order): spec.replace(order=order) for order in orders}, counts, **options)


def best(table: xr.Dataset) -> xr.Dataset:
    """Return the fit of rank 1 from a comparison of one series."""
    if not isinstance(table, xr.Dataset) or "rank" not in table or table["rank"].dims != ("model",):
        raise InputError("best takes a comparison of one series; select one with .sel(series=...).")
    fit = table.isel(model=int(table["rank"].to_numpy().argmin()))
    labels = list(model_in(fit).spec.labels)
    return fit.sel(parameter=labels, parameter_2=labels)

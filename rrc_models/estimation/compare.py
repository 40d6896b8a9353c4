"""Several models fitted to one common sample, and ranked."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import xarray as xr

from rrc_models.counts.conversion import in_memory, to_panel
from rrc_models.estimation.estimator import Estimator, compiled
from rrc_models.estimation.fit_panel import after_pooling, fit_panel, graph_for, with_arguments
from rrc_models.estimation.fit_warnings import warn_of_fallbacks
from rrc_models.models.exogenous import read_arguments
from rrc_models.models.protocol import Model
from rrc_models.models.registry import FitOptions, kind_for, kind_of, model_in
from rrc_models.results import lazy
from rrc_models.results.parallel import progress_bar
from rrc_models.results.stacking import stack_models
from rrc_models.results.status import is_fallback
from rrc_models.spec.base import Covariance, Method, SpaceName, Spec
from rrc_models.support import InputError, one_of
from rrc_models.support.extras import MissingExtra

LOO = "elpd_loo"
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
    kind = kind_for(spec, {"shared": getattr(model, "shared", ())})
    return bool(kind.whole_panel or kind.pool)


def _failure(spec: Spec, error: Exception, like: xr.Dataset) -> xr.Dataset:
    """Return the row of a model that could not be fitted; `stack_models` fills in the rest."""
    status = xr.full_like(like["status"], f"failed: {error}", dtype=object)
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


def _criterion(asked: str | None, models: list[Model], ranged: bool) -> str:
    """Return the criterion, if it can rank these models."""
    sampled = all(kind_of(model).loo for model in models)
    by_likelihood = ranged or all(model.options["method"] == "ml" for model in models)
    criterion = asked or (LOO if sampled else "bic" if by_likelihood else "gaussian_bic")
    one_of("criterion", criterion, CRITERIA)
    if criterion == LOO and not sampled:
        raise InputError(f"{LOO} needs posteriors. Fit every model with the method 'bayes'.")
    if ranged and criterion.startswith("gaussian"):
        raise InputError(f"{criterion} needs exact counts, but some are only a range. Use bic.")
    bases = {kind_of(model).basis(model) for model in models if model.takes_ranges or not ranged}
    if len(bases) > 1 and criterion in ("aic", "bic"):
        raise InputError(
            f"{criterion} cannot rank {' with '.join(sorted(bases))}. Use gaussian_{criterion}."
        )
    return criterion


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
    censored: Any = None,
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
    covariates, exposure, neighbours, n_jobs, progress, censored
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
    estimators: dict[str, Estimator] = {}
    errors: dict[str, Exception] = {}
    for name, x in given.items():
        try:
            estimators[name] = Estimator(x, method, covariance, space) if isinstance(x, Spec) else x
        except InputError as error:
            errors[name] = error
    compiled_models = list(map(compiled, estimators.values()))
    panel, exogenous = read_arguments(list(specs.values()), counts, covariates, exposure, censored)
    criterion = _criterion(criterion, compiled_models, panel.ranges is not None)
    labels, graph = panel.labels, graph_for(specs.values(), neighbours, panel.labels)
    panel = in_memory(panel) if any(map(joins_series, given.values())) else panel
    if panel.is_lazy:
        settings: dict[str, Any] = {"criterion": criterion, "covariance": covariance, **exogenous}
        settings |= {"method": method, "space": space, "skip": skip, "n_jobs": n_jobs}
        return lazy.map_chunks(functools.partial(compare, given, **settings), panel.array())

    if skip is None:  # A model too long for the series must not take the others' sample with it.
        row = panel.values[:1] if labels.series is None else np.zeros((1, len(labels.time)))
        skip = max((x.skip for x in compiled_models if x.can_fit(row)), default=None)
    fits, options = {}, FitOptions(exogenous, n_jobs, progress, graph)
    for name, estimator in progress_bar(estimators.items(), len(estimators), "compare", progress):
        try:
            joins = labels.series is not None or compiled(estimator).can_fit(panel.values)
            own = compiled(attrs.evolve(estimator, skip=skip) if joins else estimator)
            if any(spec.signed for spec in specs.values()):
                to_panel(panel.array(), signed=own.spec.signed)
            fit, loo = fit_panel(own, panel, after_pooling(own, panel, options)), kind_of(own).loo
            fits[name] = loo(fit, graph) if loo and criterion == LOO else fit
        except MissingExtra:
            raise
        except Exception as error:  # A user's own part may raise anything.
            errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    like = next(iter(fits.values()))
    rows = {x: fits[x] if x in fits else _failure(specs[x], errors[x], like) for x in given}
    table = rank(stack_models(rows), criterion)
    if labels.series is not None:
        warn_of_fallbacks(table["status"].to_numpy())
    return with_arguments(table, options, panel)


def best(table: xr.Dataset) -> xr.Dataset:
    """Return the fit of rank 1 from a comparison of one series."""
    if not isinstance(table, xr.Dataset) or "rank" not in table or table["rank"].dims != ("model",):
        raise InputError("best takes a comparison of one series; select one with .sel(series=...).")
    fit = table.isel(model=int(table["rank"].to_numpy().argmin()))
    labels = list(model_in(fit).spec.labels)
    return fit.sel(parameter=labels, parameter_2=labels)

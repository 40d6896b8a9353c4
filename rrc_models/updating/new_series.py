"""Series that join a fit, or that cannot keep their estimates, fitted as its own were."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Panel, Source
from rrc_models.counts.ranges import with_stand_ins
from rrc_models.ensembles.auto import auto_like
from rrc_models.estimation.compare import LOO, rank
from rrc_models.estimation.fit_panel import fit_panel
from rrc_models.models.exogenous import Exogenous, fully_labelled
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.inputs import Inputs
from rrc_models.models.registry import FitOptions, kind_of, model_in
from rrc_models.results.stacking import is_ensemble, stack_models, working_models
from rrc_models.results.status import is_fallback
from rrc_models.results.variables import ADDED, FILTER_STATE, by_series
from rrc_models.spec.terms import Seasonal, Trend
from rrc_models.support import InputError, Ints, Mask, show
from rrc_models.support.along_time import launched

# An added series is fitted at every update until its estimates rest on so many counts since its
# first above zero. A month more then changes their standard errors by about a tenth.
SETTLED = 100


def _models(fit: xr.Dataset) -> dict[str, xr.Dataset]:
    return working_models(fit) if "model" in fit.dims else {"": fit}


def to_fit(fit: xr.Dataset, known: Panel, counts: Panel) -> Ints:
    """Return the rows of the merged `counts` that need a fit."""
    count, due = len(known.values), np.ones(len(counts.values), bool)
    due[:count] = _is_shifted(fit, known, counts)
    if ADDED in fit:
        rows = np.flatnonzero(by_series(fit, ADDED))
        old = with_stand_ins(known.values[rows], known.take(rows).ranges)
        due[rows] |= (~np.isnan(launched(old))).sum(axis=1) < SETTLED
    return np.flatnonzero(due)


def _is_shifted(fit: xr.Dataset, known: Panel, counts: Panel) -> Mask:
    """Return the series whose first count has moved, if a term takes its time from there."""
    count, n = known.values.shape
    blanks = [np.isnan(with_stand_ins(x.values, x.ranges)[:count, :n]) for x in (known, counts)]
    moved = blanks[0].argmin(axis=1) != blanks[1].argmin(axis=1)
    shifted = np.zeros(count, bool)
    for one in _models(fit).values() if moved.any() else ():
        if any(isinstance(term, Seasonal | Trend) for term in model_in(one).spec.terms):
            shifted |= moved & ~is_fallback(by_series(one, "status"))
    return shifted


def require_own_fits(fit: xr.Dataset, counts: Panel, rows: Ints) -> None:
    """Refuse to fit some series apart, where the models fit all together."""
    for model in map(model_in, _models(fit).values()):
        kind, labels = kind_of(model), counts.labels.series
        if kind.whole_panel or (kind.pool and not kind.admit):
            name = "The series" if labels is None else f"The series {show(labels[rows[-1]])}"
            new = rows[-1] >= fit.sizes.get("series", 1)
            raise InputError(
                f"{name} {'is new' if new else 'now begins at another time'}, but {model.spec!r} "
                "was fitted to all series together. Fit it again, or leave that series out."
            )


def _bridged(exogenous: Exogenous, panel: Panel) -> Exogenous:
    """Return inputs that are carried over the times without a count, as for the other series."""
    own = fully_labelled(exogenous, panel.labels)
    exposure = own["exposure"] and own["exposure"].values
    covariates = {name: x.values for name, x in own["covariates"].items()}
    inputs = Inputs(panel.labels.time, covariates, exposure)
    inputs = inputs.bridged(with_stand_ins(panel.values, panel.ranges))
    sources: dict[str, Source] = {
        name: x._replace(values=inputs.covariates[name]) for name, x in own["covariates"].items()
    }
    hours = own["exposure"] and own["exposure"]._replace(values=inputs.exposure)
    return {"covariates": sources, "exposure": hours}


def fitted_alike(
    fit: xr.Dataset, panel: Panel, exogenous: Exogenous, n_jobs: int | None
) -> xr.Dataset:
    """Return the models of an up-to-date fit, fitted to other series at the same times."""
    fits, options = _models(fit), FitOptions(_bridged(exogenous, panel), n_jobs, False)
    panel = replace(panel, labels=replace(panel.labels, scalars={}))
    admitted = {
        name: admit(read_fit(one), panel, options)
        for name, one in fits.items()
        if (admit := kind_of(model_in(one)).admit)
    }
    if "prior_weight" in fit and is_ensemble(fit):
        return auto_like(fit, panel, options, admitted)
    found, criterion = {}, fit.attrs.get("criterion")
    for name, one in fits.items():
        model = model_in(one)
        own = options._replace(from_panel=admitted.get(name), member="learning_rate" in fit.attrs)
        found[name] = fit_panel(model, panel, own)
        if LOO in fit and (loo := kind_of(model).loo):
            found[name] = loo(found[name], None)
    if "model" not in fit.dims:
        return found[""]
    for name in set(fit.get_index("model")) - set(fits):  # It failed for all series.
        status = xr.full_like(found[next(iter(fits))]["status"], "", dtype=object)
        cause = fit["status"].sel(model=name).to_numpy().flat[0]
        found[name] = xr.Dataset({"status": status.drop_vars("spec") + cause})
    found = {name: x.drop_vars(FILTER_STATE, errors="ignore") for name, x in found.items()}
    table = stack_models(found).sel(model=fit.get_index("model"))
    return rank(table, criterion) if criterion and "rank" in fit else table

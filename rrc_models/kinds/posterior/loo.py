"""The likelihood of each count under each draw, and ArviZ's leave-one-out score from it."""

import numpy as np
import xarray as xr

from rrc_models.counts.neighbours import Graph
from rrc_models.estimation.compare import LOO
from rrc_models.laws.ranges import log_mass
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.registry import model_in
from rrc_models.results.arviz_data import SAMPLE, for_installed_arviz
from rrc_models.results.neighbour_graph import with_graph
from rrc_models.results.status import is_fallback
from rrc_models.results.variables import by_series, like_series
from rrc_models.support import Floats, limits
from rrc_models.support.along_time import fitted_terms

from .model import Posterior


def pointwise(fitted: Fitted, s: int) -> Floats:
    """Return (draw, term): the log-likelihood of each of the `fitted_terms`, given its past."""
    model, one = fitted.model, slice(s, s + 1)
    used = fitted_terms(fitted.values[one], model.skip, fitted.nobs[one])[0]
    assert isinstance(model, Posterior) and fitted.draws is not None
    limits.check_size("The log-likelihood", 4 * fitted.draws.shape[1] * len(used), "Draw less.")
    mean, variance = model.by_draw(fitted, s, 0, len(used))[:, :, used]
    ranges = None if fitted.inputs.ranges is None else fitted.inputs.ranges[:, s, used]
    return log_mass(fitted.values[s, used], ranges, mean, variance)


def with_loo(fit: xr.Dataset, graph: Graph | None) -> xr.Dataset:
    """Add `elpd_loo`, its standard error, the effective number of parameters and the largest k."""
    fitted, spec = read_fit(with_graph(fit, graph)), model_in(fit).spec
    draws = by_series(fit, "posterior", *SAMPLE, "parameter")
    found = np.full((len(draws), 4), np.nan)
    for s in np.flatnonzero(~is_fallback(by_series(fit, "status"))).tolist():
        import arviz

        free = draws[s][..., [label not in spec.fixed for label in spec.labels]]
        logs = pointwise(fitted, s).reshape(*free.shape[:2], -1)
        coords = {dim: np.arange(size) for dim, size in zip(SAMPLE, free.shape, strict=False)}
        groups = {
            "posterior": xr.Dataset({"theta": ((*SAMPLE, "parameter"), free)}, coords),
            "log_likelihood": xr.Dataset({"observed": ((*SAMPLE, "time"), logs)}, coords),
        }
        loo = arviz.loo(for_installed_arviz(groups, {}), pointwise=True)
        elpd, p = (loo.elpd_loo, loo.p_loo) if hasattr(loo, LOO) else (loo.elpd, loo.p)
        found[s] = elpd, loo.se, p, float(loo.pareto_k.max())
    names = LOO, "elpd_loo_se", "p_loo", "max_pareto_k"
    return fit.assign({x: like_series(fit, y) for x, y in zip(names, found.T, strict=True)})

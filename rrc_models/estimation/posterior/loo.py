"""The likelihood of each count under each draw, and ArviZ's leave-one-out score from it."""

import numpy as np
import xarray as xr

from rrc_models.counts.neighbours import Graph
from rrc_models.models.fitted import Fitted
from rrc_models.models.from_fit import read_fit
from rrc_models.models.posterior import Posterior
from rrc_models.models.recursion import used_terms
from rrc_models.results.arviz_data import for_installed_arviz
from rrc_models.results.graphs import with_graph
from rrc_models.results.status import is_fallback
from rrc_models.results.variables import by_series
from rrc_models.support import Floats, Mask, limits

LOO = "elpd_loo"


def fitted_terms(fitted: Fitted, s: int) -> Mask:
    """Return which counts the posterior rests on: those in the sums, before any `update`."""
    used = used_terms(fitted.values[s : s + 1], fitted.model.skip)[0]
    return np.asarray(used & (used.cumsum() <= fitted.nobs[s]))


def pointwise(fitted: Fitted, s: int) -> Floats:
    """Return (draw, term): the log-likelihood of each of the `fitted_terms`, given its past."""
    plan, used = fitted.plan, fitted_terms(fitted, s)
    assert isinstance(plan, Posterior) and fitted.draws is not None
    limits.check_size("The log-likelihood", 4 * fitted.draws.shape[1] * len(used), "Draw less.")
    mean, variance = plan.by_draw(fitted, s, 0, len(used))[:, :, used]
    return plan.family.log_pmf(fitted.values[s, used], mean, variance)


def with_loo(fit: xr.Dataset, graph: Graph | None) -> xr.Dataset:
    """Add `elpd_loo`, its standard error, the effective number of parameters and the largest k."""
    fitted, sample = read_fit(with_graph(fit, graph)), ("chain", "draw")
    draws = by_series(fit, "posterior", *sample, "parameter")
    found = np.full((len(draws), 4), np.nan)
    for s in np.flatnonzero(~is_fallback(by_series(fit, "status"))).tolist():
        import arviz

        free = draws[s][..., fitted.plan.free[fitted.plan.shown]]
        logs = pointwise(fitted, s).reshape(*free.shape[:2], -1)
        coords = {dim: np.arange(size) for dim, size in zip(sample, free.shape, strict=False)}
        groups = {
            "posterior": xr.Dataset({"theta": ((*sample, "parameter"), free)}, coords),
            "log_likelihood": xr.Dataset({"observed": ((*sample, "time"), logs)}, coords),
        }
        loo = arviz.loo(for_installed_arviz(groups, {}), pointwise=True)
        elpd, p = (loo.elpd_loo, loo.p_loo) if hasattr(loo, LOO) else (loo.elpd, loo.p)
        found[s] = elpd, loo.se, p, float(loo.pareto_k.max())
    names, dims = (LOO, "elpd_loo_se", "p_loo", "max_pareto_k"), fit["status"].dims
    return fit.assign({x: (dims, y if dims else y[0]) for x, y in zip(names, found.T, strict=True)})

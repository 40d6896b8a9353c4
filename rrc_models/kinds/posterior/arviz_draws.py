"""A posterior's groups for ArviZ: its draws, their statistics, the likelihood and the prior."""

import numpy as np
import xarray as xr

from rrc_models.kinds.recursion.analysis.arviz_draws import groups_at, parameter_group, paths_from
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import require_point_estimates
from rrc_models.results.arviz_data import SAMPLE, DrawRequest
from rrc_models.support import warn

from .bounds import bounds_of
from .loo import pointwise
from .model import Posterior
from .prior_laws import laws_of_free, prior_draws


def posterior_groups(
    fitted: Fitted, fit: xr.Dataset, request: DrawRequest
) -> dict[str, xr.Dataset]:
    """`fit` holds its own draws alone, without the padding of a comparison."""
    model, shape, used = fitted.model, request.shape, request.seen
    assert isinstance(model, Posterior) and fitted.draws is not None
    if request.bootstrap:
        require_point_estimates(fitted, "A bootstrap")
    statistics = fit["sample_stats"].reset_coords(drop=True).to_dataset("sample_stat")
    kinds = {"diverging": bool, "tree_depth": np.int64, "n_steps": np.int64}
    logs = pointwise(fitted, 0).reshape(*shape, -1)
    groups = groups_at(fitted, fitted.draws[0], request) | {
        "sample_stats": statistics.assign({x: statistics[x].astype(y) for x, y in kinds.items()}),
        "log_likelihood": xr.Dataset({"observed": ((*SAMPLE, "time"), logs)}),
    }
    scales = fit["prior_scale"].sel(parameter=list(model.labels)).to_numpy()
    laws = laws_of_free(model, model.inner(scales[None])[0])
    theta = prior_draws(model, laws, bounds_of(model, {}), request.count, request.rng)
    if len(theta) < request.count:
        warn("The priors have so little mass in the space that their groups are left out.")
        return groups
    paths = paths_from(fitted.with_parameters(theta), int(used.argmax()), request.rng)
    return groups | {
        "prior": parameter_group(fitted, theta.reshape(*shape, -1)),
        "prior_predictive": request.counts(paths[:, used[used.argmax() :]]),
    }

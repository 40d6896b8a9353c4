"""The forecast of a coupled panel, from paths in which all its series move together."""

import numpy as np

from rrc_models.forecasting.exact_steps import fill_in
from rrc_models.forecasting.simulated_steps import ForecastRequest, blank, law_of_paths
from rrc_models.kinds.recursion.model import as_recursive
from rrc_models.models.closed_times import certain_zeros
from rrc_models.models.fitted import Fitted
from rrc_models.models.term_columns import NEIGHBOUR_COUNTS
from rrc_models.support import Arrays
from rrc_models.support.along_time import carried
from rrc_models.support.seeds import series_generator

from .model import require_neighbours, weights_at
from .paths import coupled_steps


def coupled_forecast(fitted: Fitted, request: ForecastRequest) -> Arrays:
    """Return the variables of a forecast. A missing count before it is fed back as its mean."""
    model, h, (count, n) = as_recursive(fitted.model), request.horizon, fitted.values.shape
    first, closed = n - h, fitted.inputs.closed
    law = model.next_law(fitted, first)
    out = blank(count, law.shape[2], request)
    if h > 1 or request.paths:
        require_neighbours(fitted)
        batch = model.sample(fitted).batch
        theta, history = model.joint_origins(fitted, first, request.draws)
        weights = weights_at(model.spec, fitted.graph, fitted.theta)
        near = np.nan_to_num(carried(fitted.inputs.signals[NEIGHBOUR_COUNTS])[:, first - 1])
        offset = batch.offset[:, first:] if batch.offset.size else np.zeros((1, h))
        inputs, rng = (batch.design[:, :, first:], offset), series_generator(request.root, "")
        steps = coupled_steps(model, theta, weights, history, near, *inputs, rng, request.draws)
        before = np.zeros((count, 1))
        for t, step in enumerate(steps):
            is_open = True if closed is None else ~closed[:, first + t, None]
            counts, means, variances = (x * is_open for x in step)
            counts, means = counts + before, means + before
            before = counts if request.cumulative else before
            for name, x in law_of_paths(counts, means, variances, request.levels).items():
                out[name][:, t][..., : x.shape[-1]] = x
            if request.paths:
                out["paths"][:, :, t] = counts
    exact = np.full((3, count, h, law.shape[2]), np.nan)
    exact[:, :, :1] = certain_zeros(law[:, :, None], fitted.until(first + 1).inputs.closed)
    fill_in(out, exact, model.family, request.levels)
    return out

"""Whether a member's forecasts would stay near the range of its counts."""

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Source
from rrc_models.forecasting.explosion_warning import largest_count
from rrc_models.models.exogenous import Exogenous
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.results.parallel import map_series
from rrc_models.spec.variance_kernels import conditional_variance
from rrc_models.support import Floats, InputError, Mask
from rrc_models.timeline.stepping import extend

from .model import as_recursive

_STEPS = 60
_VARIANCE_GROWTH = 1.15  # a step
# Multiples of the largest count, plus one.
_MEAN_RANGE, _SPREAD_RANGE = 3.0, 30.0


def stays_in_range(fit: xr.Dataset) -> Mask:
    """Return for which series a model with an absolute sum below 1 has stable forecasts.

    The recursion, run on without counts, must stay near the largest count. And at a level far
    above it, the feedback of the counts must let the mean's second moment grow only slowly.
    """
    fitted = read_fit(fit)
    model = as_recursive(fitted.model)
    n, largest = fitted.values.shape[1], largest_count(fitted.values)
    far = _SPREAD_RANGE * np.nan_to_num(largest, nan=1.0)[:, None]
    variance = conditional_variance(model.mvs, far, fitted.theta[:, -2:])[:, 0]
    positive = np.maximum(fitted.theta[:, model.mean.lagged], 0.0)
    phi = positive[:, : model.mean.kernel.p1].sum(axis=1)
    stable = positive.sum(axis=1) ** 2 + phi**2 * variance / far[:, 0] ** 2 < _VARIANCE_GROWTH
    try:
        time = extend(fitted.labels.time, _STEPS)
    except InputError:  # Times that cannot be continued have no forecast.
        return np.asarray(stable)
    held = {name: Source(x[:, -1]) for name, x in fitted.inputs.covariates.items()}
    exposure = fitted.inputs.exposure
    exogenous = Exogenous(
        covariates=held, exposure=None if exposure is None else Source(exposure[:, -1])
    )
    longer = fitted.followed_by(np.full((len(far), _STEPS), np.nan), time, exogenous)

    def work(rows: slice) -> dict[str, Floats]:
        return {"highest": np.fmax.reduce(longer.take(rows).moments()[0][:, n:], axis=1)}

    highest = map_series(work, len(far), n // 4, "range", progress=False)["highest"]
    return np.asarray(stable & ~(highest > _MEAN_RANGE * largest))

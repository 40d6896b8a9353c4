"""Whether a member's forecasts would stay near the range of its counts."""

import numpy as np

from rrc_models.counts.panel import Source
from rrc_models.models.closed_times import with_zeros
from rrc_models.models.exogenous import Exogenous
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_data import FittedData
from rrc_models.results.parallel import map_series
from rrc_models.spec.variance_kernels import conditional_variance
from rrc_models.support import Floats, InputError, Mask
from rrc_models.timeline.stepping import extend

from .model import RecursiveModel

_STEPS = 60
_VARIANCE_GROWTH = 1.15  # a step
# Multiples of the largest count, plus one.
_MEAN_RANGE, _SPREAD_RANGE = 3.0, 30.0


def continued(fitted: Fitted) -> Fitted | None:
    """Return a fit followed by times without counts, at which its inputs stay as they last were."""
    try:
        time = extend(fitted.labels.time, _STEPS)
    except InputError:  # Times that cannot be continued have no forecast.
        return None
    held = {name: Source(x[:, -1]) for name, x in fitted.inputs.covariates.items()}
    exposure = fitted.inputs.exposure
    exogenous = Exogenous(
        covariates=held, exposure=None if exposure is None else Source(exposure[:, -1])
    )
    return fitted.followed_by(np.full((len(fitted.values), _STEPS), np.nan), time, exogenous)


def spreads_slowly(model: RecursiveModel, theta: Floats, largest: Floats) -> Mask:
    """Return for which series the counts' feedback lets the mean's second moment grow only slowly,
    at a level far above the `largest` count. The model's absolute sum must be below 1."""
    far = _SPREAD_RANGE * np.nan_to_num(largest, nan=1.0)[:, None]
    variance = conditional_variance(model.mvs, far, theta[:, -2:])[:, 0]
    positive = np.maximum(theta[:, model.mean.lagged], 0.0)
    phi = positive[:, : model.mean.kernel.p1].sum(axis=1)
    growth = positive.sum(axis=1) ** 2 + phi**2 * variance / far[:, 0] ** 2
    return np.asarray(growth < _VARIANCE_GROWTH)


def stays_near(
    model: RecursiveModel, longer: FittedData, largest: Floats, n_jobs: int | None
) -> Mask:
    """Return for which series of a `continued` fit the mean stays near the `largest` count."""

    def work(rows: slice) -> dict[str, Floats]:
        own = longer.take(rows)
        ahead = model.run_mean(model.sample(own), own.theta)[:, 0, -_STEPS:]
        return {"highest": np.fmax.reduce(with_zeros(ahead, own.inputs.closed), axis=1)}

    count, cost = len(largest), longer.values.shape[1] // 4
    highest = map_series(work, count, cost, "range", n_jobs, progress=False)["highest"]
    return np.asarray(~(highest > _MEAN_RANGE * largest))

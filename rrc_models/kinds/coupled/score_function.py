"""Each term's score and each series' information, under any method, for shared parameters."""

from dataclasses import dataclass

import numpy as np

from rrc_models.kernels.variance import TAU
from rrc_models.kinds.recursion.fitting.problem import floored
from rrc_models.kinds.recursion.kernels.losses import LEAST_MEAN
from rrc_models.kinds.recursion.mean_recursion import lay_out
from rrc_models.kinds.recursion.methods.table import method_of
from rrc_models.kinds.recursion.model import RecursiveModel
from rrc_models.laws.ranges import log_mass
from rrc_models.models.inputs import Inputs
from rrc_models.spec.variance_kernels import base_variance, dispersion_rows, is_classical
from rrc_models.support import Floats, Mask
from rrc_models.support.matrices import products

from .model import COUPLING, DECAY

_STEP, _LEAST_LOG_P = 1e-6, -1e12


@dataclass(frozen=True)
class PanelScores:
    """Parameters are in the order of the spec's labels."""

    terms: Floats  # (series, parameter, time)
    information: Floats  # (series, parameter, parameter)
    scored: Mask  # (parameter,): least squares has no score for the variance's
    losses: Floats  # (series, time)
    weight: Floats

    def loss_at(self, other: "PanelScores") -> float:
        """Return the loss at another point, under this point's weights."""
        return float((self.weight * other.losses).sum())


def panel_scores(
    model: RecursiveModel, values: Floats, inputs: Inputs, estimate: Floats, live: Mask
) -> PanelScores:
    """The decay's column of `inputs` must hold the slope of the neighbours' column in it."""
    sample = lay_out(model.spec, model.mean, values, inputs, model.skip)
    theta = model.inner(estimate)
    used, k = sample.used & live[:, None], model.mean.size
    batch = sample.batch._replace(levels=sample.batch.levels * [1, 1, 0])
    if DECAY in model.labels:
        theta[:, model.labels.index(DECAY)] = 0.0
    model.feed_ranges(sample, theta)
    mu, rows = model.mean.linearise(batch, theta[:, :k])
    if DECAY in model.labels:
        rows[:, model.labels.index(DECAY)] *= theta[:, model.labels.index(COUPLING), None]
    mu, y = np.where(used, np.maximum(mu, LEAST_MEAN), 1.0), np.where(used, values, 1.0)
    rows = np.pad(np.where(used[:, None], rows, 0.0), ((0, 0), (0, 2), (0, 0)))
    d, sigma2 = dispersion_rows(model.mvs, mu, theta[:, TAU]), theta[:, -1:]
    variance = floored(base_variance(model.mvs, mu) + sigma2 * d[:, 0], sample)
    method = method_of(model)
    if not method.full_likelihood:
        losses, held = method.losses(y, mu, variance)
        weight = method.weight(mu, variance)
        terms = rows * (weight * (y - mu))[:, None]
        information = (rows * weight[:, None]) @ rows.swapaxes(1, 2)
    else:
        losses, held = -np.maximum(log_mass(y, sample.ranges, mu, variance), _LEAST_LOG_P), 1.0

        # At a constant (variance - mu) / mu^2, the two scores are uncorrelated.
        def slope(in_mean: Floats | float, in_variance: Floats) -> Floats:
            points = ((mu + x * in_mean, variance + x * in_variance) for x in (_STEP, -_STEP))
            up, down = (log_mass(y, sample.ranges, *point) for point in points)
            return np.nan_to_num((up - down) / (2 * _STEP), posinf=0.0, neginf=0.0) * used

        along = 2 * variance / mu - 1
        by_mean, by_variance = slope(mu, mu * along) / mu, slope(0.0, variance) / variance
        base_slope = 1.0 if is_classical(model.mvs) else 1 - 2 * (mu % 1)
        shape = rows * (base_slope + sigma2 * d[:, 1] - along)[:, None]
        shape[:, -2], shape[:, -1] = sigma2 * d[:, 2], d[:, 0]
        shape *= by_variance[:, None]
        terms = rows * by_mean[:, None] + shape
        information = products(rows / variance[:, None], rows) + products(shape, shape)
    shown = model.shown
    scored = (shown < k) | method.full_likelihood
    information = information[:, shown[:, None], shown]
    return PanelScores(terms[:, shown], information, scored, losses, np.where(used, held, 0.0))

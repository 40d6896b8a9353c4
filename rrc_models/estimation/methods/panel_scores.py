"""Each term's score and each series' information, under any method, for shared parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rrc_models.estimation.job import floored
from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.models.coupling import COUPLING, DECAY
from rrc_models.models.inputs import Inputs
from rrc_models.models.plan import Plan
from rrc_models.models.recursion import lay_out
from rrc_models.spec.variance_kernels import base_variance, dispersion_rows, is_classical
from rrc_models.support import Floats, Mask

_STEP = 1e-6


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
    plan: Plan, values: Floats, inputs: Inputs, estimate: Floats, live: Mask
) -> PanelScores:
    """The decay's column of `inputs` must hold the slope of the neighbours' column in it."""
    sample, theta = lay_out(plan.spec, plan.mean, values, inputs, plan.skip), plan.inner(estimate)
    used, k = sample.used & live[:, None], plan.mean.size
    batch = sample.batch._replace(levels=sample.batch.levels * [1, 1, 0])
    if DECAY in plan.labels:
        theta[:, plan.labels.index(DECAY)] = 0.0
    mu, rows = plan.mean.linearise(batch, theta[:, :k])
    if DECAY in plan.labels:
        rows[:, plan.labels.index(DECAY)] *= theta[:, plan.labels.index(COUPLING), None]
    mu, y = np.where(used, np.maximum(mu, 1e-60), 1.0), np.where(used, values, 1.0)
    rows = np.pad(np.where(used[:, None], rows, 0.0), ((0, 0), (0, 2), (0, 0)))
    d, sigma2 = dispersion_rows(plan.mvs, mu, theta[:, -2]), theta[:, -1:]
    variance = floored(base_variance(plan.mvs, mu) + sigma2 * d[:, 0], sample)
    losses: Any
    weight: Any
    if plan.method != "ml":
        weight = 1 / {"ols": np.ones_like(mu), "poisson": mu}.get(plan.method, variance)
        terms, information = (
            rows * (weight * (y - mu))[:, None],
            (rows * weight[:, None]) @ rows.swapaxes(1, 2),
        )
        losses, weight = (
            (mu - y * np.log(mu), 1.0 * used)
            if plan.method == "poisson"
            else ((y - mu) ** 2, weight * used)
        )
    else:
        # At a constant (variance - mu) / mu^2, the two scores are uncorrelated.
        def slope(in_mean: Floats | float, in_variance: Floats) -> Floats:
            up, down = (
                MATCHED.log_pmf(y, mu + x * in_mean, variance + x * in_variance)
                for x in (_STEP, -_STEP)
            )
            return np.nan_to_num((up - down) / (2 * _STEP), posinf=0.0, neginf=0.0) * used

        along = 2 * variance / mu - 1
        by_mean, by_variance = slope(mu, mu * along) / mu, slope(0.0, variance) / variance
        base_slope = 1.0 if is_classical(plan.mvs) else 1 - 2 * (mu % 1)
        shape = rows * (base_slope + sigma2 * d[:, 1] - along)[:, None]
        shape[:, -2], shape[:, -1] = sigma2 * d[:, 2], d[:, 0]
        shape *= by_variance[:, None]
        terms = rows * by_mean[:, None] + shape
        information = (rows / variance[:, None]) @ rows.swapaxes(1, 2) + shape @ shape.swapaxes(
            1, 2
        )
        losses, weight = -np.maximum(MATCHED.log_pmf(y, mu, variance), -1e12), 1.0 * used
    shown = plan.shown
    scored = (shown < k) | (plan.method == "ml")
    return PanelScores(
        terms[:, shown], information[:, shown[:, None], shown], scored, losses, weight
    )

"""Draws of a structural fit's parameters and counts."""

import numpy as np

from rrc_models.models.fitted import Fitted
from rrc_models.models.structural.model import Structural
from rrc_models.spec.structural import setting_labels
from rrc_models.support import Arrays


def setting_draws(
    model: Structural, fitted: Fitted, count: int, rng: np.random.Generator
) -> Arrays:
    """Draw settings by their weights for the next count, and each effect as its setting has it."""
    found, spec = model.pass_over(fitted, explain=False), model.spec
    weight = found.weight[0, 0]
    picks = rng.choice(len(weight), count, p=weight / weight.sum())
    draws = {
        x: np.full(count, value) for x, value in zip(spec.labels, fitted.theta[0], strict=True)
    }
    draws |= {x: model.filter.bank.settings[x][picks] for x in setting_labels(spec)}
    for j, (label,) in enumerate(term.labels for term in spec.terms):
        if label not in spec.fixed:
            mean, variance = np.nan_to_num(found.effects[0, :, j][:, picks])
            draws[label] = rng.normal(mean, np.sqrt(variance.clip(0)))
    return draws

"""Covariances of the estimates, from the influence of each term on them.

All arrays have the series first. A parameter that is held, or that the data cannot identify, has
no influence; the latter is reported so that it gets no standard error.
"""

from dataclasses import dataclass

import numpy as np

from rrc_models.support import Floats, Mask
from rrc_models.support.matrices import matrix_power, products

_PIECE = 8192


def _joint_products(parts: list[Floats]) -> Floats:
    """Return `products` of all the rows of the parts, joined in pieces that fit the cache."""
    starts = range(0, parts[0].shape[2], _PIECE)
    pieces = (np.concatenate([x[..., t : t + _PIECE] for x in parts], axis=1) for t in starts)
    return np.asarray(sum(products(piece, piece) for piece in pieces))


@dataclass(frozen=True)
class Step:
    """One least-squares step: it solves sum(weight * residual * rows) = 0."""

    scores: Floats  # (series, parameter, time)
    inverse: Floats  # of sum(weight * rows rows')
    singular: Mask

    @classmethod
    def at(cls, rows: Floats, weight: Floats, residual: Floats, free: Mask) -> "Step":
        weighted = rows * weight[:, None]
        inverse, singular = matrix_power(products(weighted, rows), free)
        weighted *= residual[:, None]
        return cls(weighted, inverse, singular)


def two_step(reported: Step, first: Step, variance: Step, sensitivity: Floats) -> Floats:
    """Return the joint sandwich of the mean's and the variance's parameters.

    The variance step rests on the mean of the `first` step. `sensitivity` is the derivative of its
    equations in that mean's parameters, through which the first step's error reaches it.
    """
    k, q = reported.inverse.shape[1], variance.inverse.shape[1]
    steps = (reported, variance) if first is reported else (reported, variance, first)
    meat = _joint_products([step.scores for step in steps])
    influence = np.zeros((len(meat), k + q, meat.shape[1]))
    influence[:, :k, :k], influence[:, k:, k : k + q] = reported.inverse, variance.inverse
    columns = slice(0, k) if first is reported else slice(k + q, None)
    influence[:, k:, columns] = variance.inverse @ sensitivity @ first.inverse
    return products(influence @ meat, influence)


def with_model_block(joint: Floats, step: Step, rows: Floats, weighted_variance: Floats) -> Floats:
    """Replace the mean's block of a sandwich by the covariance that the model implies.

    The model says nothing of third and fourth moments, so the rest stays a sandwich. The mean's
    influence is rescaled linearly, which keeps the whole matrix positive.
    """
    k = rows.shape[1]
    model = step.inverse @ products(rows * weighted_variance[:, None], rows) @ step.inverse
    live = np.einsum("sii->si", model) > 0
    scale = np.sqrt(np.where(live, np.einsum("sii->si", model), 1.0))
    change = np.tile(np.eye(joint.shape[1]), (len(joint), 1, 1))
    sandwich_scale = np.sqrt(np.where(live, np.einsum("sii->si", joint[:, :k, :k]), 1.0))
    whiten = matrix_power(joint[:, :k, :k], live, -0.5)[0] * sandwich_scale[:, :, None]
    change[:, :k, :k] = (matrix_power(model, live, 0.5)[0] * scale[:, None, :]) @ whiten
    result = products(change @ joint, change)
    result[:, :k, :k] = model
    return result


def uncentred(covariance: Floats, lagged: slice, centre: Floats, at: int = 0) -> Floats:
    """Return the covariance for the model's own intercept, which is parameter `at`."""
    out = covariance.copy()
    out[:, at] -= centre[:, None] * out[:, lagged].sum(axis=1)
    out[:, :, at] -= centre[:, None] * out[:, :, lagged].sum(axis=2)
    return out

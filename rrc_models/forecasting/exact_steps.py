"""The steps of a forecast whose laws need no paths."""

import numpy as np

from rrc_models.forecasting.member_substitution import extrapolating, with_strays_replaced
from rrc_models.laws.mixture import COMPONENTS, Laws
from rrc_models.laws.two_moment_laws import Family
from rrc_models.models.fitted import Fitted
from rrc_models.support import Arrays, Floats, Ints


def _laws_ahead(member: Fitted, horizon: int, rows: Ints) -> Floats:
    """Only these rows are needed. A filter runs on all, as its factors share the pass."""
    if member.model.adaptive or len(rows) == len(member.values):
        return member.model.laws_ahead(member, horizon)
    some = member.model.laws_ahead(member.take(rows), horizon)
    laws = np.zeros((3, len(member.values), *some.shape[2:]))
    laws[:, rows] = some
    return laws


def _weights_by_step(members: list[Fitted], weight: Floats, horizon: int) -> Floats:
    """Return (step, series, member). A later step that is special to some members is theirs."""
    by_step = weight[np.minimum(np.arange(horizon), 1)]
    carriers = np.flatnonzero(weight[1].any(axis=0))
    if len(carriers) > 1:
        knowing = np.zeros(by_step.shape)
        for m in carriers:
            if (special := members[m].model.special_steps(members[m], horizon)) is not None:
                knowing[1:, :, m] = special.T[1:] * weight[1, :, m]
        total = knowing.sum(axis=2, keepdims=True)
        np.divide(knowing, total, out=by_step, where=total > 0)
    return by_step


def exact_laws(members: list[Fitted], weight: Floats, horizon: int) -> Floats:
    """Return (3, series, step, component): the mixture of the members' `laws_ahead`.

    `weight` is (2, series, member): for the next count, and for those after it.
    """
    parts, by_step = [], _weights_by_step(members, weight, horizon)
    for member, share in zip(members, by_step.T[..., None], strict=True):
        laws = _laws_ahead(member, horizon, np.flatnonzero(share.any(axis=(1, 2))))
        laws[0] *= share
        parts.append(np.where(share > 0, laws, 0.0))
    exact = np.concatenate(parts, axis=3)
    if (weight[0] != weight[1]).any():  # In `auto`, each member's next law has one component.
        loose = np.stack([extrapolating(x)[:, -horizon, None] for x in members], axis=2)
        loose &= weight[0, :, None] > 0
        firsts = np.cumsum([0, *(x.shape[3] for x in parts[:-1])])
        exact[1:, :, :1, firsts] = with_strays_replaced(exact[1:, :, :1, firsts], loose, weight[1])
    return exact


def fill_in(out: Arrays, exact: Floats, family: Family, levels: Floats) -> None:
    """Write the moments, components and quantiles of the steps whose exact law is known."""
    known = ~np.isnan(exact[0]).any(axis=2)
    weight, mean, variance = exact[:, known]
    laws = Laws(weight, mean, variance, family)
    out["cond_mean"][known], out["cond_variance"][known] = laws.moments()
    for name, values in zip(COMPONENTS, exact, strict=True):
        out[name][known] = np.pad(values[known], ((0, 0), (0, out[name].shape[2] - exact.shape[3])))
    out["quantiles"][known] = laws.quantiles(levels)

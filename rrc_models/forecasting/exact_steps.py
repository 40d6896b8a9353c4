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


def exact_laws(members: list[Fitted], weight: Floats, horizon: int) -> Floats:
    """Return (3, series, step, component): the mixture of the members' `laws_ahead`.

    `weight` is (2, series, member): for the next count, and for those after it.
    """
    parts, by_step = [], weight[np.minimum(np.arange(horizon), 1)]
    for member, share in zip(members, by_step.T[..., None], strict=True):
        laws = _laws_ahead(member, horizon, np.flatnonzero(share.any(axis=(1, 2))))
        laws[0] *= share
        parts.append(np.where(share > 0, laws, 0.0))
    exact = np.concatenate(parts, axis=3)
    if exact.shape[3] == len(members) and (weight[0] != weight[1]).any():
        loose = np.stack([extrapolating(x)[:, -horizon, None] for x in members], axis=2)
        loose &= weight[0, :, None] > 0
        exact[1:, :, :1] = with_strays_replaced(exact[1:, :, :1], loose, weight[1])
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

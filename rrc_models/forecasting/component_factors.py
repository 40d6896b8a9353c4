"""The factors of the mean that a forecast carries, for `components`."""

import numpy as np

from rrc_models.models.closed_times import with_zeros
from rrc_models.models.fitted import Fitted, closed_in
from rrc_models.support import Arrays, Floats


def blended_factors(
    members: list[Fitted], weight: Floats, last: tuple[int, int] | None = None
) -> Arrays:
    """Return the geometric mean of the factors of those members that have some: at all times, or
    at the `last` ones of a horizon and a history."""
    each = (x.model.recent_factors(x, *last) if last else x.model.factors(x) for x in members)
    found = {m: own for m, own in enumerate(each) if own}
    shares = weight[:, list(found)] + 1e-300
    shares /= shares.sum(axis=1, keepdims=True)
    blended: Arrays = {}
    for own, share in zip(found.values(), shares.T[:, :, None], strict=True):
        for name, factor in own.items():
            blended[name] = blended.get(name, 1.0) * factor**share
    if blended:
        name = "exposure" if "exposure" in blended else "level"
        blended[name] = with_zeros(blended[name], closed_in(members))
    return blended


def part_names(members: list[Fitted]) -> list[str]:
    """Return the factors' names, the level's first, without running over any series."""
    return list(blended_factors([x.take(slice(0, 0)) for x in members], np.ones((0, len(members)))))


def mixed_factors(members: list[Fitted], weight: Floats, mean: Floats, history: int) -> Arrays:
    """Return the variables `factor`, whose product is `mean`, and `history_factor`."""
    horizon = mean.shape[1]
    factors = blended_factors(members, weight, (horizon, history))
    if not factors:
        return {}
    table = np.stack(list(factors.values()), axis=2)
    others = table[:, -horizon:, 1:].prod(axis=2)
    np.divide(mean, others, out=table[:, -horizon:, 0], where=others != 0)
    return {"factor": table[:, -horizon:], "history_factor": table[:, :-horizon].astype(np.float32)}

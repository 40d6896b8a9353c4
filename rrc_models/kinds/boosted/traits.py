"""What the trees know of a series besides its counts: its usual exposure, and its groups."""

import numpy as np
import pandas as pd

from rrc_models.counts.panel import Labels
from rrc_models.models.inputs import Inputs
from rrc_models.support import Floats, InputError, show_some

from .spec import BoostedSpec

Ranks = dict[str, dict[str, int]]
_NEW_GROUP = -1.0


def _groups(labels: Labels, key: str) -> list[str]:
    if key not in labels.about:
        known = f"They have {show_some(labels.about)}." if labels.about else "They have none."
        raise InputError(f"keys names {key!r}, but the series have no such coordinate. {known}")
    groups = np.broadcast_to(
        labels.about[key].values, 1 if labels.series is None else len(labels.series)
    )
    return [str(x) for x in groups]


def ranks_by_size(spec: BoostedSpec, values: Floats, labels: Labels) -> Ranks:
    """Number each key's groups by their counts, so that a split parts small from large ones."""
    sizes, ranks = pd.Series(np.log1p(np.nan_to_num(values).mean(axis=1))), {}
    for key in spec.keys:
        order = sizes.groupby(_groups(labels, key)).mean().sort_values(kind="stable").index
        ranks[key] = {str(group): rank for rank, group in enumerate(order)}
    return ranks


def traits_of(ranks: Ranks, values: Floats, inputs: Inputs, labels: Labels) -> Floats:
    """Return (series, label of the spec)."""
    seen, columns = ~np.isnan(values), []
    total = np.where(seen, 1.0 if inputs.exposure is None else inputs.exposure, 0.0).sum(axis=1)
    columns.append(np.where(total > 0, total / np.maximum(seen.sum(axis=1), 1), 1.0))
    for key, known in ranks.items():
        columns.append(np.array([known.get(x, _NEW_GROUP) for x in _groups(labels, key)], float))
    return np.stack(columns, axis=1)

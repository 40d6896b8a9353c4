"""How many cases the other series have, weighted by a power of their distance on the map."""

import numpy as np

from rrc_models.counts.neighbours import Graph
from rrc_models.support import Floats, Mask
from rrc_models.support.along_time import carried, lagged

_MOST_PAIRS = 5_000_000  # of series that are linked; a larger map loses its longest distances
_MOST_BORDERS = 20
_HIGHEST = 30.0  # times a series' size and its last count; one above may be a slip of the pen
_HALF_CASE = 0.5  # Jeffreys' prior, so that a series of zeros has a size too


def size_of(values: Floats, sample: Mask) -> Floats:
    """Return (series, 1): the usual count over the sample, which stands in for a population.

    It is a mean of logs, as the plain mean mostly tells how high one or two waves happened to go.
    """
    logs = np.log1p(np.where(sample, values, np.nan))
    total = np.nansum(logs, axis=1, keepdims=True) + np.log1p(_HALF_CASE)
    return np.asarray(np.expm1(total / np.maximum((logs >= 0).sum(axis=1, keepdims=True), 1)))


def believable(values: Floats, size: Floats) -> Floats:
    """Return the counts, with NaN for those that are absurdly high."""
    before = np.nan_to_num(lagged(carried(values), 1))
    before[:, 0] = 0.0
    return np.where(values <= _HIGHEST * (size + before + 1), values, np.nan)


def rings_of(graph: Graph) -> list[Graph]:
    """Return the series that lie 1, 2, ... borders away. The first ring keeps its weights."""
    from scipy import sparse

    step = (graph > 0).astype(float)
    rings = [graph * (graph.nnz / graph.sum() if graph.nnz else 1.0)]
    ring, known = step, step + sparse.eye_array(graph.shape[0], format="csr")
    while len(rings) < _MOST_BORDERS and 0 < known.nnz + ring.nnz <= _MOST_PAIRS:
        ring = ((ring @ step > 0).astype(float) - known > 0).astype(float)
        if not ring.nnz:
            break
        known, rings = known + ring, [*rings, ring]
    return rings


def incidence_around(rings: list[Graph], decay: float, values: Floats, size: Floats) -> Floats:
    """Return the others' weighted counts over their weighted sizes, or NaN if none has a count.

    Each series spreads a weight of 1 over the others, in proportion to borders^-decay.
    """
    if not rings:
        return np.full(values.shape, np.nan)
    weights: Graph = sum(ring * float(k) ** -decay for k, ring in enumerate(rings, 1))
    values, sent = believable(values, size), np.maximum(weights.sum(axis=0), 1e-300)[:, None]
    usual = weights @ (~np.isnan(values) * size / sent)
    return np.asarray(weights @ (np.nan_to_num(values) / sent) / np.where(usual > 0, usual, np.nan))

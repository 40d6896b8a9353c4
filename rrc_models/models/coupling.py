"""What the term `Neighbours` feeds into a mean: the neighbours' average count."""

from collections.abc import Mapping

import numpy as np

from rrc_models.counts.neighbours import Graph
from rrc_models.spec.base import Spec
from rrc_models.spec.links import Log
from rrc_models.spec.terms import Neighbours
from rrc_models.support import Floats, InputError
from rrc_models.support.rows import carried, lagged

SIGNAL, SLOPE = "neighbour_counts", "neighbour_slope"
COUPLING, DECAY = Neighbours("power").labels
MOST_DECAY = 10.0


def coupling_of(spec: Spec) -> Neighbours | None:
    """Return a spec's term `Neighbours`, if it has one."""
    return next((term for term in spec.terms if isinstance(term, Neighbours)), None)


def distances(term: Neighbours, graph: Graph) -> Graph:
    """Return the number of borders between series that are within the term's reach."""
    from scipy import sparse

    step = (graph > 0).astype(float)
    known = frontier = sparse.eye_array(graph.shape[0], format="csr")
    found = known * 0.0
    for distance in range(1, term.reach + 1):
        frontier = ((frontier @ step > 0).astype(float) - known > 0).astype(float)
        known, found = known + frontier, found + distance * frontier
    found.eliminate_zeros()
    return found


def weights_at(spec: Spec, graph: Graph, theta: Floats) -> Graph:
    """Return the weights of the neighbours' counts, before they are scaled to sum to 1."""
    term = coupling_of(spec)
    if term is None or term.law == "first":
        return graph
    return distances(term, graph).power(-theta[0, spec.labels.index(DECAY)] or -1e-300)


def fed(spec: Spec, counts: Floats) -> Floats:
    """Return the neighbours' average as the link takes it."""
    return np.log1p(counts) if isinstance(spec.link, Log) else counts


def coupling_columns(spec: Spec, signals: Mapping[str, Floats], n: int) -> list[Floats]:
    """Return the term's columns. The decay's is zero, unless the signals have its slope."""
    near, slope = (
        np.nan_to_num(lagged(carried(signals.get(x, np.zeros((1, n)))), 1)) for x in (SIGNAL, SLOPE)
    )
    slope = slope / (1 + near) if isinstance(spec.link, Log) else slope
    return [fed(spec, near), slope][: 1 + (DECAY in spec.labels)]


def require_whole(whole: bool) -> None:
    """Refuse to move series on whose neighbours are not all there."""
    if not whole:
        raise InputError(
            "This model couples series to their neighbours, some of which are not in this fit any "
            "more. Use the fit of the whole panel, and select from the result."
        )

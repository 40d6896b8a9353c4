"""A recursion with the term `Neighbours`, which feeds it the neighbours' average count."""

from rrc_models.counts.neighbours import Graph, averaged
from rrc_models.kinds.recursion.rrc_garch import RrcGarch
from rrc_models.kinds.recursion.spec import ModelSpec
from rrc_models.models.fitted_data import FittedData
from rrc_models.models.protocol import Options
from rrc_models.models.term_columns import NEIGHBOUR_COUNTS
from rrc_models.spec.base import Spec
from rrc_models.spec.terms import Neighbours
from rrc_models.support import Arrays, Floats, InputError

COUPLING, DECAY = Neighbours("power").labels
MOST_DECAY = 10.0
NO_NEIGHBOURS = "The term Neighbours needs neighbours=: a square table, or a list of pairs."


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


def require_neighbours(fitted: FittedData) -> None:
    """Refuse to move series on whose neighbours are not all there."""
    if not fitted.has_neighbours:
        raise InputError(
            "This model couples series to their neighbours, some of which are not in this fit any "
            "more. Use the fit of the whole panel, and select from the result."
        )


class Coupled(RrcGarch):
    """What the term adds to a model of a `ModelSpec`. The paper's theory does not cover it."""

    joint, signals = True, (NEIGHBOUR_COUNTS,)

    def __init__(self, spec: ModelSpec, options: Options) -> None:
        super().__init__(spec, options)
        self.judges_ergodicity = False

    def signals_of(self, fitted: FittedData) -> Arrays:
        return self.later_signals(fitted, fitted.values)

    def later_signals(self, fitted: FittedData, values: Floats) -> Arrays:
        require_neighbours(fitted)
        weights = weights_at(self.spec, fitted.graph, fitted.theta)
        return {NEIGHBOUR_COUNTS: averaged(weights, values)}

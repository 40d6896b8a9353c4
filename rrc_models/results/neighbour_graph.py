"""The neighbours of a fit's series, kept in it as a list of edges."""

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.neighbours import Graph, graph_of


def with_graph(fit: xr.Dataset, graph: Graph | None) -> xr.Dataset:
    """Add the edges. They name series by `graph_node`, which a selection keeps."""
    if graph is None:
        return fit
    edges = graph.tocoo()
    columns = {
        "edge_from": edges.col.astype(np.int64),
        "edge_to": edges.row.astype(np.int64),
        "edge_weight": edges.data,
    }
    variables = {name: ("edge", x) for name, x in columns.items()}
    return fit.assign(variables | {"graph_node": ("series", np.arange(graph.shape[0]))})


def graph_in(fit: xr.Dataset) -> tuple[Graph | None, bool]:
    """Return the graph among the fit's series, and whether each still has all its neighbours."""
    if "graph_node" not in fit:
        return None, False
    nodes = pd.Index(np.atleast_1d(fit["graph_node"].to_numpy()))
    rows, columns = (nodes.get_indexer(fit[x].values) for x in ("edge_to", "edge_from"))
    kept = (rows >= 0) & (columns >= 0)
    graph = graph_of(rows[kept], columns[kept], fit["edge_weight"].to_numpy()[kept], len(nodes))
    return graph, bool(kept[rows >= 0].all())

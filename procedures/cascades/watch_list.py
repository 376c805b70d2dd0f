"""The order in which to look at the nodes of a cascade."""

from __future__ import annotations

import numpy as np

from graphdb.api import Floats, Graph, Ints
from graphdb.procedures.common.arcs import arcs_of

DIGITS = 12  # message passing leaves a certain fall a rounding error short of 1


def exposures(graph: Graph, source_falls: Floats) -> Floats:
    """Add up the amounts on each node's arcs in, each times the probability that its source falls."""
    arcs = arcs_of(graph)
    return np.bincount(arcs.target, _amounts(graph)[arcs.edge] * source_falls, graph.n).astype(float)


def _amounts(graph: Graph) -> Floats:
    column = next((one for name, one in graph.edge_columns.items() if name.lower() == "weight"), None)
    if graph.weights is not None or column is None or column.type != "double":
        return graph.weights_or_ones()
    return np.nan_to_num(column.to_numpy(zero_copy_only=False), posinf=0, neginf=0)


def watch_ranks(probability: Floats, prior: Floats, exposure: Floats) -> Ints:
    """Rank the nodes from 1 by probability, then by exposure, then by name.

    Those that have fallen already come last.
    """
    ranks = np.empty(len(prior), np.int64)
    safety = np.where(prior < 1, -np.round(probability, DIGITS), 1)
    # Complex numbers sort by their real part first, in one pass where lexsort takes two.
    ranks[np.argsort(safety - 1j * exposure, kind="stable")] = np.arange(1, len(prior) + 1)
    return ranks

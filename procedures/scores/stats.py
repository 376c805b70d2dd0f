"""A graph in one row."""

from __future__ import annotations

import math

import numpy as np

from graphdb.api import Context, Graph, Memory, Rows, procedure
from graphdb.procedures.common.spectrum import spectral_radius
from graphdb.procedures.scores.clustering import triangles_and_pairs
from graphdb.procedures.scores.kcore import core_numbers


@procedure(
    "nodes: BIGINT, edges: BIGINT, components: BIGINT, mean_degree: DOUBLE, max_core: BIGINT, "
    "clustering: DOUBLE, epidemic_threshold: DOUBLE, max_degree: BIGINT, largest_component: BIGINT, "
    "transitivity: DOUBLE",
    weights="ignored",
    memory=Memory(per_edge=26, per_node=240),
)
def graph_stats(graph: Graph, context: Context) -> Rows:
    """A first look at a network: the size and shape of each snapshot.

    `edges` excludes self-loops. Components are weak, and degrees count both directions. `clustering` is the mean over
    all nodes, and `transitivity` the share of adjacent edge pairs that close a triangle. `epidemic_threshold` is 1/λ₁
    of the adjacency matrix, or NULL without cycles. On long paths and lattices, whose eigenvalues crowd, it has about
    four good digits.

    Example:
        SELECT nodes, edges, max_core, epidemic_threshold FROM graph_stats('karate')
    """
    graph = graph if graph.weights is None else graph.with_weights(None)
    sizes = np.bincount(graph.components())
    radius = spectral_radius(graph, context)
    closed, pairs = triangles_and_pairs(graph, context)
    return {
        "nodes": graph.n,
        "edges": graph.m,
        "components": len(sizes),
        "mean_degree": 2 * graph.m / graph.n,
        "max_core": core_numbers(graph).max(),
        "clustering": (closed / np.maximum(pairs, 1)).mean(),
        "epidemic_threshold": 1 / radius if radius else math.nan,
        "max_degree": graph.degrees().max(),
        "largest_component": sizes[0],
        "transitivity": closed.sum() / max(pairs.sum(), 1),
    }

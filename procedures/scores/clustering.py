"""Clustering coefficients.

Our own count, for weights and where graph-tool is missing, finds each triangle once, by pointing every edge
from its end of lower degree (Schank and Wagner 2005).
"""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, Memory, Rows, build_adjacency, graph_tool, kernel, procedure


@procedure("node, score", memory=Memory(per_edge=40, per_node=30, thread_per_node=16))
def clustering(graph: Graph, context: Context) -> Rows:
    """The share of pairs of a node's neighbours that are joined; 0 with fewer than two. Directions are dropped.

    With `weight`, it is Σ w_ij·w_jk·w_ki / Σ w_ij·w_ik over pairs of neighbours j, k, after dividing all weights by
    the largest. (Watts and Strogatz 1998; Zhang and Horvath 2005)

    Example:
        SELECT avg(score) FROM clustering('karate')
    """
    if graph.weights is None and graph_tool.suits(graph):
        converted, _ = graph_tool.convert(graph.undirected())
        return {
            "node": np.arange(graph.n),
            "score": np.array(graph_tool.module("clustering").local_clustering(converted).a),
        }
    closed, pairs = triangles_and_pairs(graph, context)
    return {"node": np.arange(graph.n), "score": closed / np.where(closed > 0, pairs, 1)}


def triangles_and_pairs(graph: Graph, context: Context) -> tuple[Floats, Floats]:
    """For each node, the weight of its triangles and of its pairs of edges."""
    graph = graph.undirected()
    weights = graph.weights_or_ones()
    weights = weights / (weights.max(initial=0) or 1)
    degrees = graph.degrees()
    flip = degrees[graph.source] > degrees[graph.target]
    low, high = np.where(flip, graph.target, graph.source), np.where(flip, graph.source, graph.target)
    start, neighbors, edges = build_adjacency(graph.n, low, high, True, False)
    size = -(-graph.n // (4 + graph.m // 500_000))
    closed = sum(context.map_ranges("triangles", _triangles, graph.n, size, start, neighbors, weights[edges]))
    strength, squares = (graph.with_weights(values).degrees(weighted=True) for values in (weights, weights**2))
    return np.asarray(closed), (strength**2 - squares) / 2


@kernel
def _triangles(start: Ints, neighbors: Ints, weights: Floats, nodes: tuple[int, int]) -> Floats:
    closed, link = np.zeros(len(start) - 1), np.zeros(len(start) - 1)
    for u in range(nodes[0], nodes[1]):
        for slot in range(start[u], start[u + 1]):
            link[neighbors[slot]] = weights[slot]
        for slot in range(start[u], start[u + 1]):
            v, found = neighbors[slot], 0.0
            for further in range(start[v], start[v + 1]):
                triangle = weights[slot] * weights[further] * link[neighbors[further]]
                closed[neighbors[further]] += triangle
                found += triangle
            closed[u] += found
            closed[v] += found
        for slot in range(start[u], start[u + 1]):
            link[neighbors[slot]] = 0.0
    return closed

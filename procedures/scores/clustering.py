"""Clustering coefficients.

Each triangle is found once, by pointing every edge from its end of lower degree (Schank and Wagner 2005).
"""

from __future__ import annotations

import numpy as np

from graphdb.api import (
    Context,
    Floats,
    Graph,
    Ints,
    Memory,
    Rows,
    build_adjacency,
    kernel,
    prefetch,
    prefetch_ahead,
    procedure,
)
from graphdb.procedures.scores import by_graph_tool


@procedure(
    "node, score", memory=Memory(per_edge=40, per_node=30, thread_per_node=16), backends=by_graph_tool.unless_weighted
)
def clustering(graph: Graph, context: Context) -> Rows:
    """The share of pairs of a node's neighbours that are joined; 0 with fewer than two. Directions are dropped.

    With `weight`, it is Σ w_ij·w_jk·w_ki / Σ w_ij·w_ik over pairs of neighbours j, k, after dividing all weights by
    the largest. (Watts and Strogatz 1998; Zhang and Horvath 2005)

    Example:
        SELECT avg(score) FROM clustering('karate')
    """
    if context.uses_graph_tool:
        return {"node": np.arange(graph.n), "score": by_graph_tool.clustering(graph)}
    closed, pairs = triangles_and_pairs(graph, context)
    return {"node": np.arange(graph.n), "score": closed / np.where(closed > 0, pairs, 1)}


def triangles_and_pairs(graph: Graph, context: Context) -> tuple[Floats, Floats]:
    """For each node, the weight of its triangles and of its pairs of edges."""
    graph = graph.undirected()
    size = -(-graph.n // min(4 + graph.m // 500_000, 16))
    if graph.weights is None:
        degrees = graph.degrees()
        lists = _upward_lists(np.minimum(degrees, 2**16 - 1).astype(np.uint16), graph.source, graph.target)
        counts = sum(context.map_ranges("triangles", _count_triangles, graph.n, size, *lists))
        return np.asarray(counts, float), degrees * (degrees - 1) / 2
    weights, degrees = graph.weights / (graph.weights.max(initial=0) or 1), graph.degrees()
    flip = degrees[graph.source] > degrees[graph.target]
    low, high = np.where(flip, graph.target, graph.source), np.where(flip, graph.source, graph.target)
    start, neighbors, edges = build_adjacency(graph.n, low, high, True, False)
    closed = sum(context.map_ranges("triangles", _triangles, graph.n, size, start, neighbors, weights[edges]))
    return np.asarray(closed), _weighted_pairs(graph.n, graph.source, graph.target, weights)


@kernel
def _weighted_pairs(n: int, source: Ints, target: Ints, weights: Floats) -> Floats:
    """Sums only: the square of the strength less the sum of squares would lose a light edge beside a heavy one."""
    strength, pairs = np.zeros(n), np.zeros(n)
    for edge in range(len(weights)):
        for node in (source[edge], target[edge]):
            pairs[node] += weights[edge] * strength[node]
            strength[node] += weights[edge]
    return pairs


@kernel
def _upward_lists(degrees: Ints, source: Ints, target: Ints) -> tuple[Ints, Ints]:
    n = len(degrees)
    start, low = np.zeros(n + 2, np.uint32), np.empty(len(source), np.uint32)
    for edge in range(len(source)):
        prefetch_ahead(degrees, target, edge)
        u, v = np.uint32(source[edge]), np.uint32(target[edge])
        low[edge] = v if degrees[u] > degrees[v] else u
    for edge in range(len(source)):
        prefetch_ahead(start, low, edge)
        start[low[edge] + 2] += 1
    for node in range(n):
        start[node + 2] += start[node + 1]
    neighbors = np.empty(len(source), np.uint32)
    for edge in range(len(source)):
        prefetch_ahead(start, low, edge)
        prefetch(neighbors, start[low[min(edge + 24, len(low) - 1)] + 1])
        neighbors[start[low[edge] + 1]] = source[edge] ^ target[edge] ^ low[edge]  # the other end
        start[low[edge] + 1] += 1
    return start[: n + 1], neighbors


@kernel
def _count_triangles(start: Ints, neighbors: Ints, nodes: tuple[int, int]) -> Ints:
    closed, is_linked = np.zeros(len(start) - 1, np.int64), np.zeros(len(start) - 1, np.bool_)
    for u in range(nodes[0], nodes[1]):
        for slot in range(start[u], start[u + 1]):
            is_linked[neighbors[slot]] = True
        for slot in range(start[u], start[u + 1]):
            prefetch_ahead(start, neighbors, np.int64(slot))
            soon = np.int64(start[neighbors[min(np.int64(slot) + 12, len(neighbors) - 1)]])
            prefetch(neighbors, soon)
            prefetch(neighbors, soon + 12)
            v, found = neighbors[slot], 0
            for further in range(start[v], start[v + 1]):
                if is_linked[neighbors[further]]:
                    closed[neighbors[further]] += 1
                    found += 1
            if found:
                closed[u] += found
                closed[v] += found
        for slot in range(start[u], start[u + 1]):
            is_linked[neighbors[slot]] = False
    return closed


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

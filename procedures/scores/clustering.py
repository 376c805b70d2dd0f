"""Clustering coefficients.

Each triangle is found once, by pointing every edge from its end of lower degree (Schank and Wagner 2005).
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from graphdb.api import (
    Context,
    Floats,
    Graph,
    Ints,
    Memory,
    Rows,
    UsageError,
    build_adjacency,
    kernel,
    prefetch,
    prefetch_ahead,
    procedure,
)
from graphdb.procedures.scores import by_graph_tool


@procedure(
    "node, score: DOUBLE",
    memory=Memory(per_edge=40, per_node=30, thread_per_node=16),
    backends=lambda given: ("native",) if given["variant"] == "directed" else by_graph_tool.unless_weighted(given),
)
def clustering(graph: Graph, context: Context, variant: Literal["undirected", "directed"] = "undirected") -> Rows:
    """How tightly knit each node's circle is: the share of pairs of its neighbours that are linked.

    Nodes with under two neighbours score 0. With `weight`, it is Σ w_ij·w_jk·w_ki / Σ w_ij·w_ik over neighbours j, k,
    with weights divided by the largest. (Watts and Strogatz 1998; Zhang and Horvath 2005)

    Args:
        variant: 'undirected' drops directions. 'directed' counts ordered pairs of in- or out-neighbours, as in LDBC
            Graphalytics (Iosup et al. 2016), and takes no `weight`.

    Example:
        SELECT node, score FROM clustering('karate') WHERE node IN ('1', '4', '17')
    """
    if context.uses_graph_tool:
        return {"node": np.arange(graph.n), "score": by_graph_tool.clustering(graph)}
    if variant == "directed" and graph.weights is not None:
        raise UsageError("variant := 'directed' counts edges; leave out weight.")
    count = _arcs_and_ordered_pairs if variant == "directed" and graph.directed else triangles_and_pairs
    closed, pairs = count(graph, context)
    return {"node": np.arange(graph.n), "score": closed / np.where(closed > 0, pairs, 1)}


def triangles_and_pairs(graph: Graph, context: Context) -> tuple[Floats, Floats]:
    """Return, for each node, the weight of its triangles and of its pairs of edges."""
    graph = graph.undirected()
    if graph.weights is None:
        degrees = graph.degrees()
        lists = _upward_lists(np.minimum(degrees, 2**16 - 1).astype(np.uint16), graph.source, graph.target)
        counts = sum(context.map_ranges("triangles", _count_triangles, graph.n, _task_size(graph), *lists))
        return np.asarray(counts, float), degrees * (degrees - 1) / 2
    weights = graph.weights / (graph.weights.max(initial=0) or 1)
    return _closed(graph, context, weights, False), _weighted_pairs(graph.n, graph.source, graph.target, weights)


def _arcs_and_ordered_pairs(graph: Graph, context: Context) -> tuple[Floats, Floats]:
    """Count, for each node, the arcs among its neighbours and the ordered pairs of them."""
    merged = graph.with_weights(np.ones(graph.m)).undirected()  # so each edge weighs 1, or 2 if it is mutual
    degrees = merged.degrees()
    return _closed(merged, context, merged.weights_or_ones(), True), degrees * (degrees - 1.0)


def _task_size(graph: Graph) -> int:
    return -(-graph.n // min(4 + graph.m // 500_000, 16))


def _closed(graph: Graph, context: Context, weights: Floats, opposite_only: bool) -> Floats:
    """Sum over each node's triangles the product of their weights, or only the opposite edge's weight."""
    degrees = graph.degrees()
    flip = degrees[graph.source] > degrees[graph.target]
    low, high = np.where(flip, graph.target, graph.source), np.where(flip, graph.source, graph.target)
    start, neighbors, edges = build_adjacency(graph.n, low, high, True, False)
    shared = (start, neighbors, weights[edges], opposite_only)
    return np.asarray(sum(context.map_ranges("triangles", _triangles, graph.n, _task_size(graph), *shared)))


@kernel
def _weighted_pairs(n: int, source: Ints, target: Ints, weights: Floats) -> Floats:
    """Return each node's sum of products over its pairs of edges.

    It only adds, since the square of the strength less the sum of squares would lose a light edge beside a heavy one.
    """
    strength = np.zeros(n)
    pairs = np.zeros(n)
    for edge in range(len(weights)):
        for node in (source[edge], target[edge]):
            pairs[node] += weights[edge] * strength[node]
            strength[node] += weights[edge]
    return pairs


@kernel
def _upward_lists(degrees: Ints, source: Ints, target: Ints) -> tuple[Ints, Ints]:
    """Return CSR lists in which each edge stands once, at its end of lower degree."""
    n = len(degrees)
    start = np.zeros(n + 2, np.uint32)
    low = np.empty(len(source), np.uint32)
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
    closed = np.zeros(len(start) - 1, np.int64)
    is_linked = np.zeros(len(start) - 1, np.bool_)
    for u in range(nodes[0], nodes[1]):
        for slot in range(start[u], start[u + 1]):
            is_linked[neighbors[slot]] = True
        for slot in range(start[u], start[u + 1]):
            prefetch_ahead(start, neighbors, np.int64(slot))
            soon = np.int64(start[neighbors[min(np.int64(slot) + 12, len(neighbors) - 1)]])
            prefetch(neighbors, soon)
            prefetch(neighbors, soon + 12)
            v = neighbors[slot]
            found = 0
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
def _triangles(start: Ints, neighbors: Ints, weights: Floats, opposite_only: bool, nodes: tuple[int, int]) -> Floats:
    closed = np.zeros(len(start) - 1)
    link = np.zeros(len(start) - 1)
    for u in range(nodes[0], nodes[1]):
        for slot in range(start[u], start[u + 1]):
            link[neighbors[slot]] = weights[slot]
        for slot in range(start[u], start[u + 1]):
            v = neighbors[slot]
            found = 0.0
            for further in range(start[v], start[v + 1]):
                third = neighbors[further]
                if not opposite_only:
                    triangle = weights[slot] * weights[further] * link[third]
                    closed[third] += triangle
                    found += triangle
                elif link[third]:
                    closed[u] += weights[further]
                    closed[v] += link[third]
                    closed[third] += weights[slot]
            closed[u] += found
            closed[v] += found
        for slot in range(start[u], start[u + 1]):
            link[neighbors[slot]] = 0.0
    return closed

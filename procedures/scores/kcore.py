"""Core numbers by peeling (Batagelj and Zaveršnik 2003): level by level, in buckets, or by a heap of strengths."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, Memory, Rows, kernel, prefetch, prefetch_ahead, procedure
from graphdb.procedures.common.arrays import CACHED_NODES
from graphdb.procedures.common.heap import full_heap, heap_holds, heap_key, heap_pop, heap_set
from graphdb.procedures.scores import by_graph_tool


@procedure(
    "node, score: DOUBLE",
    memory=Memory(per_edge=16, per_node=40),
    backends=lambda given: by_graph_tool.unless_weighted(given) if given["direction"] == "all" else ("native",),
)
def kcore(graph: Graph, context: Context, direction: Literal["all", "in", "out"] = "all") -> Rows:
    """Who is in the network's dense centre, and who on its fringe.

    The score is the core number: the largest k such that the node is in a group where all have k or more edges within
    it. With `weight`, it is the running maximum of strengths as the weakest node is peeled. (Batagelj and Zaveršnik
    2003)

    Args:
        direction: Which edges of a directed graph count.

    Example:
        SELECT score AS core, count(*) AS nodes FROM kcore('karate') GROUP BY core ORDER BY core DESC
    """
    if context.uses_graph_tool:
        return {"node": np.arange(graph.n), "score": by_graph_tool.kcore(graph)}
    if direction == "all":
        counted = weakened = graph.incident
    else:  # a node's removal weakens those at the other end of the edges that count
        counted, weakened = (graph.incoming, graph.outgoing) if direction == "in" else (graph.outgoing, graph.incoming)
    if graph.weights is not None:
        scores = _peel_by_strength(tuple(counted), tuple(weakened), graph.weights)
    else:
        scores = _peel_by_level(counted.start, *weakened[:2]).astype(float)
    return {"node": np.arange(graph.n), "score": scores}


def core_numbers(graph: Graph) -> Ints:
    """Return each node's unweighted core number."""
    return _peel_by_level(graph.incident.start, *graph.incident[:2])


def peel(graph: Graph) -> tuple[Ints, Ints]:
    """Return the unweighted core numbers, and the nodes in the order of their removal, which is a degeneracy order."""
    cores, order = _peel_by_degree(graph.incident.start, graph.incident.neighbors)
    return cores, order


@kernel
def _peel_by_level(counted: Ints, start: Ints, neighbors: Ints) -> Ints:
    """Return the core numbers without an order of removal, so that an edge costs one read.

    A node stays in `left` for as many levels as its core number.
    """
    n = len(start) - 1
    degree = np.empty(n, np.int32)
    left = np.empty(n, np.int32)
    queue = np.empty(n + 1, np.int32)
    cores = np.empty(n, np.int32)
    for node in range(n):
        degree[node] = counted[node + 1] - counted[node]
        left[node] = node
    remaining = n
    level = 0
    while remaining:
        kept = size = done = 0
        for node in left[:remaining]:
            queue[size] = node
            left[kept] = node
            size += degree[node] == level
            kept += degree[node] > level
        while done < size:
            prefetch(start, queue[min(done + 24, size - 1)])
            soon = start[queue[min(done + 12, size - 1)]]
            prefetch(neighbors, soon)
            prefetch(neighbors, soon + 16)
            node = queue[done]
            cores[node] = level
            for slot in range(np.uint64(start[node]), np.uint64(start[node + 1])):
                other = np.uint32(neighbors[slot])
                degree[other] -= 1
                if degree[other] == level:
                    queue[size] = other
                    size += 1
            done += 1
        remaining = kept
        level = level + 1
    return cores


@kernel
def _peel_by_degree(start: Ints, neighbors: Ints) -> tuple[Ints, Ints]:
    n = len(start) - 1
    degree = np.empty(n, np.int32)
    order = np.empty(n, np.int32)
    place = np.empty(n, np.int32)
    bucket = np.zeros(2 * n + 2, np.int32)
    for node in range(n):
        degree[node] = start[node + 1] - start[node]
        bucket[degree[node]] += 1
    for k in range(1, len(bucket)):
        bucket[k] += bucket[k - 1]
    for node in range(n - 1, -1, -1):
        bucket[degree[node]] -= 1
        place[node] = bucket[degree[node]]
        order[place[node]] = node
    for i in range(n):
        node = order[i]
        core = degree[node]
        prefetch_ahead(start, order, i)
        prefetch(neighbors, start[order[min(i + 8, n - 1)]])
        soon = order[min(i + 2, n - 1)]
        if n > CACHED_NODES:
            for slot in range(start[soon], start[soon + 1]):
                prefetch(degree, neighbors[slot])
                prefetch(place, neighbors[slot])
        for slot in range(start[node], start[node + 1]):
            other = neighbors[slot]
            k = degree[other]
            if k > core:  # swap it to the front of its bucket, and move the boundary past it
                front = bucket[k]
                here = place[other]
                first = order[front]
                order[here] = first
                order[front] = other
                place[first] = here
                place[other] = front
                bucket[k] = front + 1
                degree[other] = k - 1
    return degree, order


@kernel
def _peel_by_strength(counted: Any, weakened: Any, weights: Floats) -> Floats:
    """Return weighted core numbers. A node's strength is over `counted`, and its removal lowers those in `weakened`."""
    start, neighbors, edges = counted
    other_start, others, other_edges = weakened
    n = len(start) - 1
    strength = np.zeros(n)
    cores = np.zeros(n)
    for node in range(n):
        for slot in range(start[node], start[node + 1]):
            strength[node] += weights[edges[slot]]
    heap = full_heap(strength)
    level = 0.0
    for _ in range(n):
        node, _key = heap_pop(heap)
        remaining = 0.0  # summed afresh: repeated subtraction leaves rounding errors in the key
        for slot in range(start[node], start[node + 1]):
            if heap_holds(heap, neighbors[slot]):
                remaining += weights[edges[slot]]
        for slot in range(other_start[node], other_start[node + 1]):
            other = others[slot]
            # A node at or below the level is peeled at this level anyway, so its key can stay.
            if heap_holds(heap, other) and heap_key(heap, other) > level:
                heap_set(heap, other, heap_key(heap, other) - weights[other_edges[slot]])
        if remaining > level * (1 + 1e-12):
            level = remaining
        cores[node] = level
    return cores

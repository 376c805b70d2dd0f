"""Collective influence (Morone and Makse 2015): (k − 1) times the sum of k − 1 over the nodes exactly `radius` away.

Removing a node can raise a value only within radius − 2 of it, by pushing nodes out to the frontier. Those few are
computed at once. All other values can only fall, so each is computed again only when it comes to the top of the heap.
Isolated nodes leave the heap, and come last.
"""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from graphdb.api import Between, Context, Floats, Graph, Ints, Memory, Rows, inlined, kernel, prefetch, procedure
from graphdb.procedures.common.arrays import CACHED_NODES
from graphdb.procedures.common.heap import empty_heap, full_heap, heap_at, heap_peek, heap_pop, heap_set, heap_size
from graphdb.procedures.common.sampling import chunk_size

Radius = Annotated[int, Between(0, 1000)]
_VISITS_PER_NODE = 20  # between two thinnings of the heap


@procedure("node, score: DOUBLE", weights="ignored", memory=Memory(per_edge=24, per_node=24, thread_per_node=5))
def collective_influence(graph: Graph, context: Context, radius: Radius = 2) -> Rows:
    """(k − 1) times the sum of k − 1 over the nodes exactly `radius` steps away. Directions are dropped.

    `select_seeds` and `dismantle` compute it anew as they remove nodes. (Morone and Makse 2015)

    Args:
        radius: The distance. 0 gives the degree.

    Example:
        SELECT node, score FROM collective_influence('karate') ORDER BY score DESC LIMIT 3
    """
    return {"node": np.arange(graph.n), "score": _all_values(graph.undirected(), context, radius)}


def _all_values(graph: Graph, context: Context, radius: int) -> Floats:
    size = max(chunk_size(graph, graph.n), graph.n // (16 + graph.m // 100_000))
    shared = (*graph.incident[:2], graph.degrees().astype(np.int32), radius)
    return np.concatenate([*context.map_ranges("collective influence", _values, graph.n, size, *shared)])


def removal_order(graph: Graph, context: Context, radius: int, count: int) -> Ints:
    """Return the first `count` nodes, each the most influential of those that remain. Ties go to the higher degree."""
    degree = graph.degrees().astype(np.int32)
    tie_break = 1 / (degree.max() + 1.0)
    heap = full_heap(-(_all_values(graph, context, radius) + degree * tie_break))
    order = np.empty(count, np.int32)
    done = 0
    while done < count and heap_size(heap):
        context.check()
        done = _remove(*graph.incident[:2], degree, radius, tie_break, heap, order, done)
        heap = _thinned(heap, degree, radius, tie_break)
        context.monitor.progress("removals", done, count)
    order[done:] = np.flatnonzero(degree == 0)[: count - done]
    context.monitor.progress("removals", count, count)
    return order


@inlined
def _ball(
    start: Ints, neighbors: Ints, degree: Ints, node: int, radius: int, seen: Any, queue: Ints
) -> tuple[int, int, int]:
    """Queue the remaining nodes within `radius`. Returns where the farthest begin and end, and the arcs read."""
    queue[0] = node
    seen[node] = True
    inner = 0
    size = 1
    visits = 1
    for _ in range(radius):
        first = inner
        inner = size
        for i in range(first, inner):
            prefetch(neighbors, start[queue[i]])
        for i in range(first, inner):
            visits += start[queue[i] + 1] - start[queue[i]]
            for slot in range(start[queue[i]], start[queue[i] + 1]):
                other = neighbors[slot]
                queue[size] = other
                size += (degree[other] >= 0) & (not seen[other])
                seen[other] = degree[other] >= 0
    for i in range(size):
        seen[queue[i]] = False
    return inner, size, visits


@inlined
def _value(
    start: Ints, neighbors: Ints, degree: Ints, node: int, radius: int, seen: Any, queue: Ints
) -> tuple[float, int]:
    """Return the node's collective influence, and the number of arcs read."""
    if radius == 0 or degree[node] < 2:
        return (float(degree[node]) if radius == 0 else 0.0), 1
    inner, size, visits = _ball(start, neighbors, degree, node, radius, seen, queue)
    total = 0
    for i in range(inner, size):
        total += degree[queue[i]] - 1
    return float(total * (degree[node] - 1)), visits


@kernel
def _values(start: Ints, neighbors: Ints, degree: Ints, radius: int, nodes: tuple[int, int]) -> Floats:
    seen = np.zeros(len(degree), np.bool_)
    queue = np.empty(len(degree) + 1, np.int32)
    values = np.empty(nodes[1] - nodes[0])
    for node in range(nodes[0], nodes[1]):
        values[node - nodes[0]] = _value(start, neighbors, degree, node, radius, seen, queue)[0]
    return values


@kernel
def _thinned(heap: Any, degree: Ints, radius: int, tie_break: float) -> Any:
    """Return a new heap without the isolated nodes, which go last in any case, and with the leaves' values updated."""
    thinned = empty_heap(len(degree))
    for place in range(heap_size(heap)):
        node, key = heap_at(heap, place)
        if degree[node] > 0:
            heap_set(thinned, node, key if degree[node] > 1 else -((radius == 0) + tie_break))
    return thinned


@inlined
def _prefetch_next(start: Ints, neighbors: Ints, degree: Ints, heap: Any) -> None:
    """Prefetch for the nodes near the top of the heap: the nearer a node is, the more steps of its ball."""
    for place in range(1, 31):
        node = heap_at(heap, place)[0]
        if place >= 15:
            prefetch(start, node)
            prefetch(degree, node)
        elif place >= 7:
            prefetch(neighbors, start[node])
        else:
            for slot in range(start[node], min(start[node + 1], start[node] + 8)):
                prefetch(degree, neighbors[slot])
                if place >= 3:
                    prefetch(start, neighbors[slot])
                else:
                    prefetch(neighbors, start[neighbors[slot]])


@kernel
def _remove(
    start: Ints, neighbors: Ints, degree: Ints, radius: int, tie_break: float, heap: Any, order: Ints, done: int
) -> int:
    """Append removals to `order` until the budget of work is spent, and return their new count.

    A removed node's degree is -1.
    """
    n = len(degree)
    work = 0
    budget = _VISITS_PER_NODE * len(degree)
    seen = np.zeros(n, np.bool_)
    queue = np.empty(n + 1, np.int32)
    near = np.empty(n + 1, np.int32)
    while done < len(order) and heap_size(heap) and work < budget:
        node, key = heap_peek(heap)
        if degree[node] == 0:
            heap_pop(heap)
            continue
        if heap_size(heap) > CACHED_NODES:
            _prefetch_next(start, neighbors, degree, heap)
        value, visits = _value(start, neighbors, degree, node, radius, seen, queue)
        work += visits + 20
        if -(value + degree[node] * tie_break) != key:
            heap_set(heap, node, -(value + degree[node] * tie_break))
            continue
        heap_pop(heap)
        nearby = _ball(start, neighbors, degree, node, radius - 2, seen, near)[1]
        order[done] = node
        degree[node] = -1
        done = done + 1
        for slot in range(start[node], start[node + 1]):
            degree[neighbors[slot]] -= degree[neighbors[slot]] > 0
        for i in range(1, nearby):
            value, visits = _value(start, neighbors, degree, near[i], radius, seen, queue)
            heap_set(heap, near[i], -(value + degree[near[i]] * tie_break))
            work += visits
    return done

"""Searches from a set of nodes: breadth first, by Dijkstra's method, and in a limited number of rounds.

Of equally short paths, the one with the fewest edges is taken, and then the one whose last node but one comes first.
Where edges of length 0 keep Dijkstra's method from settling that, a breadth-first search over the shortest paths does.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Adjacency, Context, Floats, Graph, Ints, graph_tool, kernel, prefetch
from graphdb.procedures.common.arrays import CACHED_NODES
from graphdb.procedures.common.heap import empty_heap, heap_at, heap_pop, heap_set, heap_size

_NO_LENGTHS = np.empty(0)


class Tree(NamedTuple):
    """A row for each node that is reached, the nearest first."""

    node: Ints
    origin: Ints
    hops: Ints
    previous: Ints
    distance: Floats


def lists_along(graph: Graph, direction: str) -> Adjacency:
    """Return the adjacency lists that follow edges forwards ('out'), backwards ('in') or either way."""
    if direction == "out":
        return graph.outgoing
    if direction == "in":
        return graph.incoming
    return graph.incident


def shortest_tree(graph: Graph, context: Context, sources: Ints, direction: str, max_hops: int | None) -> Tree:
    """Return the shortest way to each node from its nearest source. The graph's weights are lengths."""
    lists = lists_along(graph, direction)
    sources = sources.astype(np.int32)
    most = graph.n if max_hops is None else max_hops
    if graph.weights is None and not context.uses_graph_tool:
        node, origin, hops, previous = _breadth_first(*lists, sources, most, _NO_LENGTHS, _NO_LENGTHS)
        return Tree(node, origin, hops, previous, hops.astype(float))
    if graph.weights is not None and max_hops is not None:
        distance, *per_node = _in_rounds(*lists, sources, most, graph.weights)
        node = np.flatnonzero(distance < np.inf)
        origin, hops, previous = (values[node] for values in per_node)
    else:
        if context.uses_graph_tool:
            distance = _by_graph_tool(graph, sources, direction)
        else:
            distance, columns, has_settled_ties = _dijkstra(*lists, sources, graph.weights)
            if has_settled_ties:
                return Tree(*columns)
        node, origin, hops, previous = _breadth_first(*lists, sources, most, graph.weights_or_ones(), distance)
    order = np.lexsort((node, distance[node]))
    return Tree(node[order], origin[order], hops[order], previous[order], distance[node[order]])


def distances(graph: Graph, context: Context, sources: Ints, direction: str) -> Floats:
    """Return each node's distance from the nearest source, or infinity."""
    if context.uses_graph_tool:
        return _by_graph_tool(graph, sources, direction)
    if graph.weights is not None:
        return _dijkstra(*lists_along(graph, direction), sources.astype(np.int32), graph.weights)[0]
    tree = shortest_tree(graph, context, sources, direction, None)
    distance = np.full(graph.n, np.inf)
    distance[tree.node] = tree.distance
    return distance


def _by_graph_tool(graph: Graph, sources: Ints, direction: str) -> Floats:
    """Return the distances as graph-tool finds them.

    It searches from one node, so an added one leads to all sources.
    """
    tails, heads = (graph.target, graph.source) if direction == "in" else (graph.source, graph.target)
    tails = np.append(tails, np.full(len(sources), graph.n))
    heads = np.append(heads, sources)
    lengths = None if graph.weights is None else np.append(graph.weights, np.zeros(len(sources)))
    converted, weight = graph_tool.build(graph.n + 1, tails, heads, graph.directed and direction != "all", lengths)
    found = graph_tool.module("topology").shortest_distance(converted, converted.vertex(graph.n), weights=weight)
    distance = np.array(found.a[:-1], float)
    if lengths is None:
        return np.where(distance > graph.n, np.inf, distance - 1)
    return np.where(distance < np.finfo(float).max, distance, np.inf)


@kernel
def _breadth_first(
    start: Ints, neighbors: Ints, edges: Ints, sources: Ints, max_hops: int, lengths: Floats, distance: Floats
) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the nodes reached, with their origins, hops and previous nodes.

    Given distances, it takes only edges on shortest paths. Each level is sorted, and so reads its lists in order.
    """
    n = len(start) - 1
    queue = np.empty(n, np.int32)
    is_seen = np.zeros(n, np.bool_)
    found_from = np.empty(n, np.int32)
    origin = np.empty(n, np.int32)
    hops = np.empty(n, np.int32)
    previous = np.empty(n, np.int32)
    size = len(sources)
    head = 0
    level = 0
    for i in range(size):
        queue[i] = sources[i]
        origin[i] = sources[i]
        hops[i] = 0
        previous[i] = -1
        is_seen[sources[i]] = True
    while head < size and level < max_hops:
        stop = size
        level = level + 1
        for i in range(head, stop):
            prefetch(neighbors, start[queue[min(i + 6, stop - 1)]])
            node = queue[i]
            for slot in range(np.uint64(start[node]), np.uint64(start[node + 1])):
                other = np.uint32(neighbors[slot])
                if not is_seen[other] and (
                    not len(distance) or distance[node] + lengths[edges[slot]] == distance[other]
                ):
                    is_seen[other] = True
                    found_from[other] = i
                    queue[size] = other
                    size += 1
        _sort_nodes(queue[stop:size], n)
        for i in range(stop, size):
            row = found_from[queue[i]]
            origin[i] = origin[row]
            hops[i] = level
            previous[i] = queue[row]
        head = stop
    return queue[:size], origin[:size], hops[:size], previous[:size]


@kernel
def _sort_nodes(nodes: Ints, n: int) -> None:
    """Sort distinct nodes in place: by comparison if they are few, and otherwise through a mask."""
    if len(nodes) * 64 < n:
        nodes.sort()
        return
    is_there = np.zeros(n, np.bool_)
    size = 0
    for node in nodes:
        is_there[node] = True
    for node in range(n):
        if size < len(nodes):
            nodes[size] = node
            size += is_there[node]


@kernel
def _dijkstra(start: Ints, neighbors: Ints, edges: Ints, sources: Ints, lengths: Floats) -> Any:
    """Return each node's distance, the columns of a `Tree`, and whether those columns settle ties rightly.

    They do if every edge added to the length.
    """
    n = len(start) - 1
    distance = np.full(n, np.inf)
    found_from = np.empty(n, np.int32)
    heap = empty_heap(n)
    nodes = np.empty(n, np.int32)
    origin = np.empty(n, np.int32)
    hops = np.empty(n, np.int32)
    previous = np.empty(n, np.int32)
    lengths_so_far = np.empty(n)
    size = 0
    has_settled_ties = True
    for source in sources:
        distance[source] = 0.0
        found_from[source] = -1
        heap_set(heap, source, 0.0)
    while heap_size(heap):
        node, so_far = heap_pop(heap)
        if heap_size(heap):  # most likely the next node, and the two that may follow it
            soon = heap_at(heap, 0)[0]
            prefetch(neighbors, start[soon])
            prefetch(edges, start[soon])
            prefetch(lengths, start[soon])
            prefetch(found_from, soon)
            for place in range(1, min(heap_size(heap), 3)):
                prefetch(start, heap_at(heap, place)[0])
        first, stop = np.uint64(start[node]), np.uint64(start[node + 1])  # unsigned, which spares a test at each index
        if n > CACHED_NODES:
            for slot in range(first, stop):
                prefetch(distance, neighbors[slot])
                prefetch(lengths, edges[slot])
        row = found_from[node]
        steps = 0
        if row >= 0:
            steps = hops[row] + 1
        nodes[size] = node
        hops[size] = steps
        lengths_so_far[size] = so_far
        origin[size], previous[size] = (origin[row], nodes[row]) if row >= 0 else (node, -1)
        for slot in range(first, stop):
            other = np.uint32(neighbors[slot])
            through = so_far + lengths[np.uint64(edges[slot])]
            has_settled_ties &= through > so_far
            if through < distance[other]:
                distance[other] = through
                found_from[other] = size
                heap_set(heap, other, through)
            elif through == distance[other] and through > so_far:
                rival = found_from[other]
                if steps < hops[rival] or (steps == hops[rival] and node < nodes[rival]):
                    found_from[other] = size
        size += 1
    return (
        distance,
        (nodes[:size], origin[:size], hops[:size], previous[:size], lengths_so_far[:size]),
        has_settled_ties,
    )


@kernel
def _in_rounds(start: Ints, neighbors: Ints, edges: Ints, sources: Ints, max_hops: int, lengths: Floats) -> Any:
    """Bellman and Ford's method: each round lengthens, by one edge, the paths that the last one improved."""
    n = len(start) - 1
    distance = np.full(n, np.inf)
    origin = np.empty(n, np.int32)
    hops = np.zeros(n, np.int32)
    previous = np.full(n, -1, np.int32)
    improved = np.empty(n, np.int32)
    size = len(sources)
    for i in range(size):
        improved[i] = sources[i]
        distance[sources[i]] = 0.0
        origin[sources[i]] = sources[i]
    for level in range(1, max_hops + 1):
        if not size:
            break
        _sort_nodes(improved[:size], n)
        nodes = improved[:size].copy()
        size = 0
        so_far = distance[nodes]
        origins = origin[nodes]
        for i in range(len(nodes)):
            for slot in range(start[nodes[i]], start[nodes[i] + 1]):
                other = neighbors[slot]
                through = so_far[i] + lengths[edges[slot]]
                if through < distance[other]:
                    if hops[other] != level:
                        improved[size] = other
                        size += 1
                    distance[other] = through
                    origin[other] = origins[i]
                    hops[other] = level
                    previous[other] = nodes[i]
    return distance, origin, hops, previous

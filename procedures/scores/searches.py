"""Shortest-path searches from a batch of sources, summed at the nodes that they reach.

Dependencies (Brandes 2001) keep each search's edges on shortest paths in one list, so the way back reads no others.
Distances without weights come from 64 searches at once, one to a bit (Then et al. 2014).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Adjacency, Floats, Graph, Ints, kernel
from graphdb.procedures.common.bits import bit, popcount
from graphdb.procedures.common.heap import Heap, empty_heap, heap_pop, heap_set, heap_size

AT_ONCE = 64
_TIE = 1e-12
_HUGE = 2.0**400


def dependencies(graph: Graph, pivots: Ints) -> Floats:
    """Return each node's shares of the shortest paths from the pivots. An undirected path counts half."""
    lists = graph.outgoing
    scores = np.zeros(graph.n)
    done = 0
    if graph.weights is None:
        done = _dependencies_by_hops(lists.start, lists.neighbors, pivots, scores)
    if done < len(pivots):
        _dependencies_by_length(lists.start, lists.neighbors, _lengths(graph, lists), pivots[done:], scores)
    return scores if graph.directed else scores / 2


def distance_sums(graph: Graph, backwards: bool, pivots: Ints) -> Floats:
    """Return three rows by node: how many other pivots reach it, the sum of their distances, and that of the inverses."""
    lists = graph.incoming if backwards else graph.outgoing
    if graph.weights is None:
        return np.asarray(_sums_by_hops(lists.start, lists.neighbors, pivots)).T
    return np.asarray(_sums_by_length(lists.start, lists.neighbors, _lengths(graph, lists), pivots)).T


def _lengths(graph: Graph, lists: Adjacency) -> Floats:
    return graph.weights_or_ones()[lists.edges]


@kernel
def _dependencies_by_hops(start: Ints, neighbors: Ints, pivots: Ints, scores: Floats) -> int:
    """Add the pivots' dependencies to `scores`, and return the number of pivots done.

    It stops before one whose path counts grow too large for a double.
    """
    n = len(start) - 1
    hops = np.full(n, n, np.uint32)
    paths = np.zeros(n)
    share = np.zeros(n)
    order = np.empty(n + 1, np.uint32)
    first = np.empty(n + 1, np.uint64)
    successors = np.empty(len(neighbors) + 1, np.uint32)
    one = np.uint64(1)
    for done, pivot in enumerate(pivots):
        order[0] = pivot
        hops[pivot] = 0
        paths[pivot] = 1.0
        size = 1
        place = 0
        listed = np.uint64(0)
        while place < size:
            node = order[place]
            further = hops[node] + 1
            count = paths[node]
            first[place] = listed
            if count > _HUGE:
                return done
            for slot in range(np.uint64(start[node]), np.uint64(start[node + 1])):
                other = np.uint32(neighbors[slot])
                successors[listed] = other
                listed += np.uint64(hops[other] >= further)
            for slot in range(first[place], listed):
                other = successors[slot]
                order[np.uint64(size)] = other
                size += hops[other] > further
                hops[other] = further
                paths[other] += count
            place += 1
        first[size] = listed
        for place in range(size - 1, 0, -1):
            node = order[place]
            beyond = 0.0
            for slot in range(first[place], first[np.uint64(place) + one]):
                beyond += share[successors[slot]]
            scores[node] += paths[node] * beyond
            share[node] = 1 / paths[node] + beyond
            hops[node] = n
            paths[node] = 0.0
        hops[pivot] = n
        paths[pivot] = 0.0
    return len(pivots)


@kernel
def _dijkstra(
    start: Ints, neighbors: Ints, lengths: Floats, pivot: int, heap: Heap, distance: Floats, order: Ints
) -> int:
    """Fills `distance`, which must be infinite, and `order`. Returns the number of nodes reached."""
    size = 0
    distance[pivot] = 0.0
    heap_set(heap, pivot, 0.0)
    while heap_size(heap):
        node, near = heap_pop(heap)
        order[size] = node
        size += 1
        for slot in range(np.uint64(start[node]), np.uint64(start[node + 1])):
            other = np.uint32(neighbors[slot])
            if near + lengths[slot] < distance[other]:
                distance[other] = near + lengths[slot]
                heap_set(heap, other, distance[other])
    return size


@kernel
def _dependencies_by_length(start: Ints, neighbors: Ints, lengths: Floats, pivots: Ints, scores: Floats) -> None:
    """Add the pivots' dependencies to `scores`.

    A node has `paths * _HUGE**scale` shortest paths, so no count overflows.
    """
    n = len(start) - 1
    heap = empty_heap(n)
    distance = np.full(n, np.inf)
    order = np.empty(n, np.int32)
    rank = np.empty(n, np.int32)
    paths = np.zeros(n)
    scale = np.zeros(n, np.int32)
    share = np.zeros(n)
    first = np.empty(n + 1, np.int64)
    successors = np.empty(len(neighbors), np.uint32)
    for pivot in pivots:
        size = _dijkstra(start, neighbors, lengths, pivot, heap, distance, order)
        listed = 0
        paths[pivot] = 1.0
        for place in range(size):
            rank[order[place]] = place
        for place in range(size):
            node = order[place]
            first[place] = listed
            if paths[node] > _HUGE:
                paths[node] = paths[node] / _HUGE
                scale[node] = scale[node] + 1
            for slot in range(np.uint64(start[node]), np.uint64(start[node + 1])):
                other = np.uint32(neighbors[slot])
                if distance[node] + lengths[slot] <= distance[other] * (1 + _TIE) and rank[other] > place:
                    successors[listed] = other
                    listed += 1
                    if scale[node] > scale[other]:
                        paths[other] = _shrunk(paths[other], scale[node] - scale[other])
                        scale[other] = scale[node]
                    paths[other] += _shrunk(paths[node], scale[other] - scale[node])
        first[size] = listed
        for place in range(size - 1, 0, -1):
            node = order[place]
            beyond = 0.0
            for other in successors[first[place] : first[place + 1]]:
                beyond += _shrunk(share[other], scale[other] - scale[node])
            scores[node] += paths[node] * beyond
            share[node] = 1 / paths[node] + beyond
        for node in order[:size]:
            distance[node] = np.inf
            paths[node] = 0.0
            scale[node] = 0


@kernel
def _shrunk(value: float, scales: int) -> float:
    """Divide by `_HUGE**scales`. From two scales on, the result is too small to matter, and is 0."""
    if scales == 0:
        return value
    return value / _HUGE if scales == 1 else 0.0


@kernel
def _sums_by_hops(start: Ints, neighbors: Ints, pivots: Ints) -> Any:
    n = len(start) - 1
    sums = np.zeros((n, 3))
    seen = np.empty(n, np.uint64)
    arriving = np.zeros(n, np.uint64)
    leaving = np.empty(n, np.uint64)
    frontier = np.empty(n, np.uint32)
    touched = np.empty(n + 1, np.uint32)
    for first in range(0, len(pivots), AT_ONCE):
        seen[:] = 0
        size = min(AT_ONCE, len(pivots) - first)
        hops = 0
        for i in range(size):
            frontier[i] = pivots[first + i]
            leaving[i] = bit(i)
            seen[pivots[first + i]] = bit(i)
        while size:
            count = np.uint64(0)
            hops = hops + 1
            for i in range(size):
                node = frontier[i]
                searches = leaving[i]
                for slot in range(np.uint64(start[node]), np.uint64(start[node + 1])):
                    other = np.uint32(neighbors[slot])
                    touched[count] = other
                    count += np.uint64(arriving[other] == 0)
                    arriving[other] |= searches
            size = 0
            for node in touched[:count]:
                new = arriving[node] & ~seen[node]
                arriving[node] = 0
                if new:
                    frontier[size] = node
                    leaving[size] = new
                    seen[node] = seen[node] | new
                    size += 1
                    sums[node, 0] += popcount(new)
                    sums[node, 1] += popcount(new) * hops
                    sums[node, 2] += popcount(new) / hops
    return sums


@kernel
def _sums_by_length(start: Ints, neighbors: Ints, lengths: Floats, pivots: Ints) -> Any:
    n = len(start) - 1
    sums = np.zeros((n, 3))
    heap = empty_heap(n)
    distance = np.full(n, np.inf)
    order = np.empty(n, np.int32)
    for pivot in pivots:
        size = _dijkstra(start, neighbors, lengths, pivot, heap, distance, order)
        for node in order[1:size]:
            sums[node, 0] += 1
            sums[node, 1] += distance[node]
            sums[node, 2] += 1 / distance[node]
            distance[node] = np.inf
        distance[pivot] = np.inf
    return sums

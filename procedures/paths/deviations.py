"""Paths without repeated nodes, in order of length (Yen 1971; Lawler 1972).

The paths not yet given fall into branches: those that begin like a given path, and then leave it. A branch waits in a
heap under a lower bound, and is searched only when that comes up. The search is A*, guided by the distances to the
targets in the whole graph, so it mostly walks straight there.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, kernel
from graphdb.procedures.common.heap import empty_heap, heap_pop, heap_set, heap_size
from graphdb.procedures.paths.search import distances

_NONE = np.empty(0, np.int32)


class Path(NamedTuple):
    """A path's nodes, and the edges between them."""

    nodes: Ints
    edges: Ints
    so_far: Floats
    """The length up to each node."""


class _Branch(NamedTuple):
    """The paths that share the first `steps` edges of `path`, and then go on to a node that is not `banned`."""

    path: Path
    steps: int
    banned: Ints
    is_searched: bool = False
    """Whether the branch has been searched, so that `path` is its shortest."""


def in_order_of_length(graph: Graph, context: Context, sources: Ints, targets: Ints) -> Iterator[Path]:
    """Yield the paths from a source to a target, the shortest first. The graph's weights are lengths."""
    remaining = distances(graph, context, targets, "in")
    is_target = np.zeros(graph.n, bool)
    is_target[targets] = True
    lists = (*graph.outgoing, np.empty(0) if graph.weights is None else graph.weights)
    is_closed = np.zeros(graph.n, bool)
    scratch = (is_closed, np.full(graph.n, np.inf), np.empty((3, graph.n), np.int32), empty_heap(graph.n))
    waiting: list[tuple[float, bool, int, _Branch]] = []
    tickets = count()

    def wait(branch: _Branch) -> None:
        path, steps, banned, is_searched = branch
        length = path.so_far[-1]
        if not is_searched:
            length = path.so_far[steps] + _least_left(lists, remaining, is_closed, path.nodes[: steps + 1], banned)
        if length < np.inf:
            heapq.heappush(waiting, (length, not is_searched, next(tickets), branch))

    for source in sources[remaining[sources] < np.inf]:
        wait(_Branch(Path(np.array([source], np.int32), _NONE, np.zeros(1)), 0, _NONE))
    while waiting:
        context.check()
        path, steps, banned, is_searched = heapq.heappop(waiting)[-1]
        if is_searched:
            yield path
            wait(_Branch(path, steps, np.append(banned, path.nodes[steps + 1])))
            for later in range(steps + 1, len(path.edges) + (len(targets) > 1)):
                wait(_Branch(path, later, path.nodes[later + 1 : later + 2]))
        elif is_target[path.nodes[: steps + 1]].sum() < len(targets):
            shared = path.nodes[: steps + 1]
            nodes, edges = _search(lists, remaining, is_target, scratch, shared, banned)
            if len(nodes):
                edges = np.append(path.edges[:steps], edges)
                lengths = np.ones(len(edges)) if graph.weights is None else graph.weights[edges]
                wait(
                    _Branch(
                        Path(np.append(shared, nodes), edges, np.append(0, np.cumsum(lengths))), steps, banned, True
                    )
                )


@kernel
def _least_left(lists: Any, remaining: Floats, is_closed: Any, shared: Ints, banned: Ints) -> float:
    """Return a lower bound on the length of a branch's paths beyond their shared beginning."""
    start, neighbors, edges, lengths = lists
    is_closed[shared] = is_closed[banned] = True
    least = np.inf
    for slot in range(start[shared[-1]], start[shared[-1] + 1]):
        if not is_closed[neighbors[slot]]:
            least = min(least, (lengths[edges[slot]] if len(lengths) else 1.0) + remaining[neighbors[slot]])
    is_closed[shared] = is_closed[banned] = False
    return least


@kernel
def _search(lists: Any, remaining: Floats, is_target: Any, scratch: Any, shared: Ints, banned: Ints) -> Any:
    """Return the further nodes and edges of a branch's shortest path, or none. `scratch` is left as it was found."""
    start, neighbors, edges, lengths = lists
    is_closed, so_far, rows, heap = scratch
    previous = rows[0]
    last_edge = rows[1]
    touched = rows[2]
    first = node = np.int64(shared[-1])
    is_closed[shared] = is_closed[banned] = True
    so_far[first] = 0.0
    touched[0] = first
    count = 1
    while True:
        for slot in range(start[node], start[node + 1]):
            other = neighbors[slot]
            through = so_far[node] + (lengths[edges[slot]] if len(lengths) else 1.0)
            if not is_closed[other] and through < so_far[other] and remaining[other] < np.inf:
                if so_far[other] == np.inf:
                    touched[count] = other
                    count += 1
                so_far[other] = through
                previous[other] = node
                last_edge[other] = edges[slot]
                # Of equal estimates, the one nearer the end goes first, or a grid would be searched whole.
                heap_set(heap, other, through + remaining[other] * (1 + 1e-13))
        if node == first:
            is_closed[banned] = False
        if not heap_size(heap):
            node = first
            break
        node = np.int64(heap_pop(heap)[0])
        is_closed[node] = True
        if is_target[node]:
            break
    while heap_size(heap):
        heap_pop(heap)
    is_closed[shared] = is_closed[touched[:count]] = False
    so_far[touched[:count]] = np.inf
    steps = 0
    while node != first:
        touched[steps] = node
        node = previous[node]
        steps = steps + 1
    nodes = touched[:steps][::-1].copy()
    return nodes, last_edge[nodes]

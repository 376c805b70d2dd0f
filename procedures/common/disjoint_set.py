"""Components of a graph that grows by whole nodes (Tarjan 1975).

One array holds the forest. An entry is 0 for a node not yet added, minus its component's size for a root, and
otherwise its parent plus 1. Union by size keeps trees shallow, and without path compression, additions can be undone.
"""

from __future__ import annotations

import numpy as np

from graphdb.api import Graph, Ints, inlined, kernel, prefetch, prefetch_ahead
from graphdb.procedures.common.arrays import CACHED_NODES


@inlined
def root_of(forest: Ints, node: int) -> int:
    """Return the root of the node's component. A node that has not been added is its own root."""
    at = np.int64(node)
    while forest[at] > 0:
        at = np.int64(forest[at] - 1)
    return at  # type: ignore[return-value]


@inlined
def add_node(forest: Ints, start: Ints, neighbors: Ints, node: int, log: Ints, logged: int) -> tuple[int, int]:
    """Add a node and join it to its present neighbours. Returns its component's size and the log's length.

    A log that is not empty gets (node, old entry) pairs: at most six entries for each node ever added.
    """
    root = np.int64(node)
    forest[node] = -1
    if len(log):
        log[logged] = node
        log[logged + 1] = 0
        logged = logged + 2
    for slot in range(start[node], start[node + 1]):
        other = root_of(forest, neighbors[slot])
        if forest[other] and other != root:
            if forest[other] <= forest[root]:
                root, other = other, root
            if len(log):
                log[logged] = root
                log[logged + 1] = forest[root]
                log[logged + 2] = other
                log[logged + 3] = forest[other]
                logged += 4
            forest[root] += forest[other]
            forest[other] = root + 1
    return -np.int64(forest[root]), logged  # type: ignore[return-value]


@inlined
def undo(forest: Ints, log: Ints, logged: int) -> None:
    """Take back the additions that the first `logged` entries of the log record."""
    for i in range(logged - 2, -1, -2):
        forest[log[i]] = log[i + 1]


@inlined
def prefetch_lists(forest: Ints, start: Ints, neighbors: Ints, nodes: Ints, i: int) -> None:
    """While `nodes[i]` is added, fetch what the nodes after it will need."""
    if len(forest) > CACHED_NODES:
        prefetch_ahead(start, nodes, i)
        prefetch(neighbors, start[nodes[min(i + 16, len(nodes) - 1)]])
        soon = nodes[min(i + 4, len(nodes) - 1)]
        for slot in range(start[soon], start[soon + 1]):
            prefetch(forest, neighbors[slot])


@kernel
def add_nodes(forest: Ints, start: Ints, neighbors: Ints, nodes: Ints, largest: int) -> Ints:
    """Add nodes in order, and give the largest component's size after each, starting from `largest`."""
    sizes = np.empty(len(nodes), np.int64)
    no_log = np.empty(0, np.int32)
    for i in range(len(nodes)):
        prefetch_lists(forest, start, neighbors, nodes, i)
        sizes[i] = largest = max(largest, add_node(forest, start, neighbors, nodes[i], no_log, 0)[0])
    return sizes


def largest_after(graph: Graph, order: Ints) -> Ints:
    """Return the largest component's size after 0, 1, …, n removals in this order."""
    return np.append(
        add_nodes(np.zeros(graph.n, np.int32), *graph.incident[:2], order[::-1].astype(np.int32), 0)[::-1], 0
    )

"""Arrays of edges, with each node's lists built on demand."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphdb.graph.nodes import Ints, NamedNodes
from graphdb.runtime.kernel import kernel, prefetch, prefetch_ahead

Floats = NDArray[np.float64]

_WORTH_A_FILE = 100_000  # edges: the lists of fewer are built in a millisecond or two


class Adjacency(NamedTuple):
    """CSR lists: node v's neighbours are `neighbors[start[v]:start[v + 1]]`, reached by the edges in `edges`."""

    start: Ints
    neighbors: Ints
    edges: Ints


class Network(NamedNodes):
    """What `Graph` and `Records` share: arrays of edges, and adjacency lists that keep the edges' order."""

    source: Ints
    target: Ints
    directed: bool
    weights: Floats | None
    memo: dict[Any, Any]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"memo": {}}

    @property
    def m(self) -> int:
        """The number of edges, or of records."""
        return len(self.source)

    @property
    def outgoing(self) -> Adjacency:
        """Each node's successors. Undirected edges lead both ways."""
        return self._adjacency(True, not self.directed)

    @property
    def incoming(self) -> Adjacency:
        """Each node's predecessors."""
        return self._adjacency(not self.directed, True)

    @property
    def incident(self) -> Adjacency:
        """Each edge at both its ends. In a directed graph, a mutual neighbour is listed twice."""
        return self._adjacency(True, True)

    def _adjacency(self, forward: bool, backward: bool) -> Adjacency:
        if (forward, backward) not in self.memo:
            build = partial(build_adjacency, self.n, self.source, self.target, forward, backward)
            files = self.memo.get("files") if self.m >= _WORTH_A_FILE else None
            lists = files.lists((forward, backward), build) if files else build()
            self.memo[forward, backward] = Adjacency(*lists)
        return self.memo[forward, backward]

    def weights_or_ones(self) -> Floats:
        """Return the weights, or a 1 for each edge if there are none."""
        return np.ones(self.m) if self.weights is None else self.weights

    def edge_name(self, edge: Any) -> str:
        """Return an edge as its ends' names for a message, such as `'a' → 'b'`."""
        return f"{self.name(self.source[edge])!r} {'→' if self.directed else '–'} {self.name(self.target[edge])!r}"


@kernel
def build_adjacency(n: int, source: Ints, target: Ints, forward: bool, backward: bool) -> tuple[Ints, Ints, Ints]:
    """Return the arrays of an `Adjacency`, listing each edge at its source if `forward` and its target if `backward`.

    It is a counting sort, which is stable, so sorted edges give sorted lists.
    """
    start = np.zeros(n + 2, np.int64)
    for edge in range(len(source)):
        prefetch_ahead(start, target, edge)
        start[source[edge] + 2] += forward
        start[target[edge] + 2] += backward
    for node in range(n):
        start[node + 2] += start[node + 1]
    neighbors = np.empty(start[n + 1], np.int32)
    edges = np.empty(start[n + 1], np.int32)
    for edge in range(len(source)):
        u, v = source[edge], target[edge]
        if forward:
            place = start[u + 1]
            neighbors[place] = v
            edges[place] = edge
            start[u + 1] = place + 1
        if backward:
            prefetch_ahead(start, target, edge)
            soon = start[target[min(edge + 16, len(target) - 1)] + 1]
            prefetch(neighbors, soon)
            prefetch(edges, soon)
            place = start[v + 1]
            neighbors[place] = u
            edges[place] = edge
            start[v + 1] = place + 1
    return start[: n + 1], neighbors, edges

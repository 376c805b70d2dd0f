"""A simple graph as sorted edge arrays, with CSR views built on demand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.graph.lists import Adjacency, Floats, Ints, Network
from graphdb.graph.records import Records
from graphdb.runtime.errors import GraphDBError, UsageError, suggest
from graphdb.runtime.kernel import kernel, prefetch_ahead


@dataclass(frozen=True, eq=False)
class Graph(Network):
    """Nodes are 0..n-1, in the order of their names. Graphs are shared between runs: never write to the arrays.

    Edges are distinct, are no self-loops, and are sorted by (source, target). An undirected edge has source < target.
    So the neighbours in `outgoing` and `incoming` are ascending.
    """

    names: pa.Array
    source: Ints
    target: Ints
    directed: bool = False
    weights: Floats | None = None
    edge_columns: Mapping[str, pa.Array | None] = field(default_factory=dict)
    """Every edge column by name. Only those that a `Column` argument names are loaded; the rest are None."""
    node_columns: Mapping[str, pa.Array | None] = field(default_factory=dict)
    layers: Mapping[str, Graph] = field(default_factory=dict)
    """For a `Layer` argument, each layer's own edges among the same nodes."""
    transient: bool = False
    """Scored once and thrown away, so not worth building lists for, or copying into graph-tool."""
    records: Records | None = None
    """For a procedure that is declared `timed`, the records behind the edges, among the same nodes."""
    earlier: tuple[tuple[Graph, Mapping[str, Any]], ...] = ()
    """For a procedure that declares `earlier`, the snapshots before, in order, each with its own looked-up arguments."""
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)
    """A cache of what was derived from this graph. The key 'files' holds where the graph is stored."""

    @classmethod
    def from_edges(
        cls, nodes: int | Any, source: Any, target: Any, weights: Any = None, directed: bool = False
    ) -> Graph:
        """Build from node numbers in any order. Self-loops go, and the weights of repeated pairs add up."""
        names = pa.array(np.arange(nodes)).cast(pa.string()) if isinstance(nodes, int) else pa.array(nodes)
        source, target = np.asarray(source, np.int64), np.asarray(target, np.int64)
        if not directed:
            source, target = np.minimum(source, target), np.maximum(source, target)
        proper = source != target
        keys, edge_of_row = np.unique((source << 32 | target)[proper], return_inverse=True)
        if weights is not None:
            weights = np.bincount(edge_of_row, np.asarray(weights, float)[proper], len(keys)).astype(float)
        return cls(names, *split_keys(keys), directed, weights)

    def degrees(self, direction: str = "all", weighted: bool = False) -> Any:
        """Return the number of edges, or their total weight, at each node. `direction` is `in`, `out` or `all`."""
        ends = {"out": [self.source], "in": [self.target]}.get(direction) if self.directed else None
        weights = self.weights if weighted else None
        lists = self.memo.get((direction != "in" or not ends, direction != "out" or not ends))
        if weights is None and lists:
            return np.diff(lists.start)
        return sum(np.bincount(end, weights, self.n) for end in ends or [self.source, self.target])

    def matrix(self) -> Any:
        """Return the scipy CSR matrix with A[source, target] = weight. It is symmetric for an undirected graph."""
        upper = self._edge_matrix(np.ones(self.m) if self.weights is None else self.weights.copy())
        return upper if self.directed else upper + upper.T

    def _edge_matrix(self, values: Any) -> Any:
        from scipy.sparse import csr_matrix

        start = np.searchsorted(self.source, np.arange(self.n + 1, dtype=self.source.dtype))
        return csr_matrix((values, self.target.copy(), start), shape=(self.n, self.n))

    def edge_column(self, name: str) -> pa.Array:
        """Return a loaded edge column by its name in any letter case, or raise `UsageError`."""
        return _column(self.edge_columns, name, "edge")

    def node_column(self, name: str) -> pa.Array:
        """Return a loaded node column by its name in any letter case, or raise `UsageError`."""
        return _column(self.node_columns, name, "node")

    def refuse_weights(self, bad: Any, requirement: str) -> None:
        """Raise an error that names the first edge for which `bad` holds."""
        if np.any(bad):
            edge = int(np.argmax(bad))
            value = self.weights_or_ones()[edge]
            raise GraphDBError(
                f"Edge {self.edge_name(edge)} has {'no weight' if np.isnan(value) else f'weight {value:g}'}, but "
                f"{requirement}; correct it, or pass a subquery without such edges as the graph."
            )

    def with_weights(self, weights: Floats | None) -> Graph:
        """Return the same graph with other weights, or none. It shares the adjacency lists that are already built."""
        changed = replace(self, weights=weights)
        changed.memo.update({key: value for key, value in list(self.memo.items()) if isinstance(value, Adjacency)})
        return changed

    def keep_edges(self, kept: Any) -> Graph:
        """Return a graph of the same nodes, with only the edges where the mask `kept` is true."""
        if np.all(kept):
            return self
        return replace(
            self,
            source=self.source[kept],
            target=self.target[kept],
            weights=None if self.weights is None else self.weights[kept],
            edge_columns=_filter(self.edge_columns, kept),
        )

    def keep_nodes(self, kept: Any) -> Graph:
        """Return the subgraph on the nodes where the mask `kept` is true, numbered anew in the same order."""
        if np.all(kept):
            return self
        inner = self.keep_edges(kept[self.source] & kept[self.target])
        number = (np.cumsum(kept) - 1).astype(np.int32)
        return replace(
            inner,
            names=self.names.filter(kept),
            source=number[inner.source],
            target=number[inner.target],
            node_columns=_filter(self.node_columns, kept),
            records=None,
        )

    def undirected(self) -> Graph:
        """Return the graph without directions.

        A directed one loses its edge columns, and opposite edges' weights add up.
        """
        if not self.directed:
            return self
        if "undirected" not in self.memo:
            merged = Graph.from_edges(self.names, self.source, self.target, self.weights)
            self.memo["undirected"] = replace(merged, node_columns=self.node_columns, transient=self.transient)
        return self.memo["undirected"]

    def components(self, strong: bool = False) -> Ints:
        """Return each node's component. 0 is the largest, and equal ones are in the order of their first nodes."""
        if not (strong and self.directed):
            return number_by_size(_first_members(self.n, self.source, self.target))
        from scipy.sparse.csgraph import connected_components

        return number_by_size(connected_components(self._edge_matrix(np.ones(self.m)), True, "strong")[1])


def split_keys(keys: Any) -> tuple[Ints, Ints]:
    """Return the sources and targets in 64-bit keys of the form `source << 32 | target`."""
    halves = np.ascontiguousarray(keys, "<i8").view("<i4")
    return halves[1::2].astype(np.int32), halves[::2].astype(np.int32)


def number_by_size(labels: Any) -> Ints:
    """Renumber groups from 0, by falling size and then by first member."""
    labels = np.asarray(labels)
    if labels.dtype.kind not in "iu" or (len(labels) and not 0 <= labels.min() <= labels.max() < len(labels)):
        labels = np.unique(labels, return_inverse=True)[1]
    groups, sizes = _groups_by_first_member(labels.astype(np.int32, copy=False))
    numbers = np.empty(len(labels), np.int64)
    numbers[groups[np.argsort(-sizes, kind="stable")]] = np.arange(len(groups))
    return numbers[labels]


def _filter(columns: Mapping[str, pa.Array | None], kept: Any) -> dict[str, pa.Array | None]:
    return {name: None if values is None else values.filter(kept) for name, values in columns.items()}


def _column(columns: Mapping[str, pa.Array | None], name: str, kind: str) -> pa.Array:
    for known, values in columns.items():
        if known.lower() == name.lower() and values is not None:
            return values
    raise UsageError(f"The graph has no {kind} column {name!r}; {suggest(name, columns)}")


@kernel
def _groups_by_first_member(labels: Ints) -> tuple[Ints, Ints]:
    sizes = np.zeros(len(labels), np.int32)
    groups = np.empty(len(labels), np.int32)
    count = 0
    for label in labels:
        if not sizes[label]:
            groups[count] = label
            count += 1
        sizes[label] += 1
    return groups[:count], sizes[groups[:count]]


@kernel
def _first_members(n: int, source: Ints, target: Ints) -> Ints:
    """Return the first node of each node's component, by Rem's union-find, in which no parent comes after its child."""
    parent = np.empty(n, np.uint32)
    for node in range(n):
        parent[node] = node
    for edge in range(len(source)):
        prefetch_ahead(parent, target, edge)
        u, v = np.uint32(source[edge]), np.uint32(target[edge])
        while parent[u] != parent[v]:
            if parent[u] < parent[v]:
                u, v = v, u
            above = parent[u]
            parent[u] = parent[v]
            u = above
    for node in range(n):
        parent[node] = parent[parent[node]]
    return parent

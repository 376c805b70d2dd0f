"""The plain graph that is ranked, and how its parts map back to what the user has."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.api import Floats, Graph, Ints


@dataclass(frozen=True)
class Links:
    """The things that an edge audit picks from. Each stands for some edges of the ranked graph."""

    columns: dict[str, Any]
    """The result columns that name each link."""
    of_edge: Ints | None = None
    """Each edge's link, or -1. None where the links are the edges themselves."""
    factor: float = 1.0
    """An edge's weight for each unit of its link's."""

    def total(self, values: Floats) -> Floats:
        """Add up a value of the edges for each link."""
        if self.of_edge is None:
            return values
        return np.bincount(self.of_edge + 1, values, len(self.columns["source"]) + 1)[1:].astype(float, copy=False)

    def edges(self, link: int) -> Ints:
        """Return the edges that a link stands for."""
        return np.array([link]) if self.of_edge is None else np.flatnonzero(self.of_edge == link)


@dataclass(frozen=True)
class AuditedGraph:
    """The graph that is ranked, with the names of its nodes and links in the user's terms."""

    graph: Graph
    original: Ints
    """For each of its nodes, the user's node that it stands for, or -1."""
    node_columns: dict[str, Any]
    links: Links
    main_links: Links | None = None
    attenuation: float | None = None
    """The unnormalised ranking's factor, where the kind of network prescribes one."""

    @classmethod
    def plain(cls, graph: Graph) -> AuditedGraph:
        """Wrap a graph that is ranked as it is, without layers or attributes."""
        nodes = np.arange(graph.n)
        return cls(graph, nodes, {"node": nodes}, Links({"source": graph.source, "target": graph.target}))

    def spread(self, values: Floats) -> Floats:
        """Copy values of the user's nodes to every node that stands for one. The other nodes get 0."""
        return np.append(np.nan_to_num(values), 0)[self.original]

    def stands_for(self, nodes: Ints) -> Any:
        """Return a mask of the nodes that stand for any of these nodes of the user's."""
        return np.isin(self.original, nodes)


def shown(columns: dict[str, Any], which: Any) -> dict[str, Any]:
    """Return the rows `which` of each column."""
    return {
        name: values.take(pa.array(which, pa.int64()) if isinstance(values, pa.Array) else np.asarray(which, int))
        for name, values in columns.items()
    }


def sorted_graph(n: int, source: Ints, target: Ints, weights: Floats, directed: bool) -> tuple[Graph, Ints]:
    """Return the graph of these distinct edges, and where each of its edges stood among those given."""
    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    order = np.lexsort((target, source))
    return Graph(
        pa.nulls(n), source[order].astype(np.int32), target[order].astype(np.int32), directed, weights[order]
    ), order

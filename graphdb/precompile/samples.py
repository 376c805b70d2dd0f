"""Graphs and arguments to run procedures on. Their arrays have the types that the engine's have."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.api import Graph, Procedure, Records, Series, UsageError
from graphdb.api.arguments import Kind, Parameter

COLUMN = "share"
"""The name of both an edge column and a node column of every sample graph."""
LARGE_EDGES = 1000
_GROUP = 10
_TAIL = 3
_TEXT = "Sparse graphs have small cores. Small cores of sparse networks hold influential nodes and dense communities."


def graphs() -> Iterator[Graph]:
    """Yield small and large graphs, directed and not, with weights and without.

    Some kernels serve only large graphs, or only directed ones with several strong components.
    """
    for directed in (False, True):
        for nodes, edges in ((30, 110), (300, 2400)):
            graph = _graph(nodes, edges, directed)
            yield graph.with_weights(None)
            yield graph


def describe(graph: Graph) -> str:
    """Describe a sample graph in a few words, for a message."""
    kind = f"{'a directed' if graph.directed else 'an undirected'}{'' if graph.weights is None else ', weighted'}"
    return f"{kind} graph of {graph.m:,} edges"


def _graph(nodes: int, edges: int, directed: bool) -> Graph:
    """Build three strong components in a row, made of dense groups, followed by a tail and a node without edges."""
    rng = np.random.default_rng(0)
    size = nodes // 3
    body = np.arange(nodes)
    source = rng.integers(nodes, size=edges)
    span = np.where(rng.random(edges) < 0.5, _GROUP, size)
    target = source // span * span + rng.integers(span)
    chain = np.array([size - 1, 2 * size - 1, *range(nodes - 1, nodes + _TAIL - 1)])
    source = np.concatenate([source, body, chain])
    target = np.concatenate([target, body // size * size + (body + 1) % size, chain + 1])
    graph = Graph.from_edges(nodes + _TAIL + 1, source, target, rng.uniform(1, 2, len(source)), directed)
    return replace(
        graph,
        edge_columns={COLUMN: pa.array(rng.uniform(0, 0.03, graph.m))},
        node_columns={COLUMN: pa.array(np.arange(graph.n) % 2 / 2)},
    )


def subject(procedure: Procedure, graph: Graph) -> Any:
    """Return the procedure's first argument: documents, records, a series, or the graph itself."""
    if procedure.takes is pa.Table:
        return pa.table({"document": ["1", "2"], "text": [_TEXT] * 2, "keywords": ["sparse graphs"] * 2})
    if procedure.takes is Records:
        return _records(graph)
    if procedure.takes is Series:
        snapshots = _snapshots(graph)
        return Series([*snapshots], None, snapshots.__getitem__, lambda _: None)
    return graph


def _records(graph: Graph) -> Records:
    """Make a record for each edge, about ten to a day."""
    day = np.random.default_rng(0).integers(graph.m // 10, size=graph.m)
    order = np.argsort(day, kind="stable")
    weights = None if graph.weights is None else graph.weights[order]
    time = day[order] * 86_400_000_000
    return Records(graph.names, graph.source[order], graph.target[order], time, graph.directed, weights)


def with_records(graph: Graph) -> Graph:
    """Return the graph with a timed record for each edge."""
    return replace(graph, records=_records(graph))


def with_layers(graph: Graph) -> Graph:
    """Return the graph with two layers, each of which lacks an eighth of the edges."""
    return replace(graph, layers=_snapshots(graph))


def _snapshots(graph: Graph) -> dict[str, Graph]:
    return {str(label): graph.keep_edges(np.arange(graph.m) % 8 != label) for label in (1, 2)}


def value(parameter: Parameter, graph: Graph) -> Any:
    """Return a value that this parameter accepts, or None if none is found."""
    by_kind = {
        Kind.NODES: np.array([0, 1], np.int32),
        Kind.NODE_VALUES: np.arange(graph.n) % 3 / 8,
        Kind.NODE_MEANS: np.arange(graph.n) % 2 * 1.0,
        Kind.TABLE: pa.table({"node": graph.names, "community": np.arange(graph.n) // _GROUP}),
        Kind.COLUMN: COLUMN,
        Kind.LAYER: "snapshot",
    }
    for kind, found in by_kind.items():
        if kind in parameter.kinds:
            return found
    candidates: list[Any] = [*parameter.choices, 0.5, 2, 1, 100, {}, "1970-01-05", "3 days"]
    for candidate in candidates:
        with suppress(UsageError):
            return parameter.convert(candidate)
    return None

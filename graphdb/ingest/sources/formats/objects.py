"""Graphs of networkx and graph-tool: objects, graph-tool's files, and its collection."""

from __future__ import annotations

import threading
from typing import Any

from graphdb.graph import graph_tool
from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.network import Attributes, ParsedGraph
from graphdb.ingest.workspace import Malformed
from graphdb.runtime.errors import NotFoundError, suggest

_UNPICKLER_LOCK = threading.Lock()


def from_object(graph: Any) -> ParsedGraph:
    """Read a graph object of graph-tool or networkx."""
    return from_graph_tool(graph) if hasattr(graph, "vertex_properties") else from_networkx(graph)


def from_networkx(graph: Any) -> ParsedGraph:
    """Read a networkx graph. Its nodes' ids become text, and must stay distinct."""
    network = ParsedGraph("a networkx graph", graph.is_directed(), keeps_ids=True)
    for node, attributes in graph.nodes(data=True):
        network.add_node(node, _named(attributes))
    if len(network.nodes) < len(graph):
        raise Malformed("two of its nodes, such as 1 and '1', have the same id as text")
    for source, target, attributes in graph.edges(data=True):
        network.add_edge(source, target, _named(attributes))
    return network


def _named(attributes: dict[Any, Any]) -> Attributes:
    return {str(name): value for name, value in attributes.items()}


def from_graph_tool(graph: Any, description: str = "a graph-tool graph") -> ParsedGraph:
    """Read a graph-tool graph with its scalar properties. The property `node`, if there is one, holds the ids."""
    network = ParsedGraph(description, graph.is_directed())
    of_nodes = _simple(graph.vertex_properties)
    of_edges = _simple(graph.edge_properties)
    ids = of_nodes.pop("node", None)
    network.keeps_ids = ids is not None
    names = {}
    for vertex in graph.vertices():
        names[int(vertex)] = int(vertex) if ids is None else ids[vertex]
        network.add_node(names[int(vertex)], _values(of_nodes, vertex))
    for edge in graph.edges():
        network.add_edge(names[int(edge.source())], names[int(edge.target())], _values(of_edges, edge))
    return network


def _simple(properties: Any) -> dict[str, Any]:
    return {name: one for name, one in properties.items() if not one.value_type().startswith(("vector", "python"))}


def _values(properties: dict[str, Any], key: Any) -> Attributes:
    return {name: bool(one[key]) if one.value_type() == "bool" else one[key] for name, one in properties.items()}


def parse_graph_tool_file(file: File) -> ParsedGraph:
    """Read a .gt file, without unpickling any property."""
    library = graph_tool.module(purpose="Reading a .gt file")
    core = graph_tool.module("gt_io").libgraph_tool_core
    with _UNPICKLER_LOCK:
        core.set_unpickler(lambda stream: None)  # a pickled property would run whatever code the file holds
        try:
            graph = library.load_graph(str(file.path), fmt="gt")
        finally:
            core.set_unpickler(graph_tool.module("gt_io").unpickler)
    return from_graph_tool(graph, "graph-tool's format")


def from_collection(name: str) -> ParsedGraph:
    """Read the network of this name from graph-tool's collection."""
    collection = graph_tool.module("collection", f"collection:{name}")
    if name not in collection.descriptions:
        raise NotFoundError(
            f"graph-tool's collection has no network {name!r}; {suggest(name, collection.descriptions)}"
        )
    return from_graph_tool(collection.data[name], "a network of graph-tool's collection")

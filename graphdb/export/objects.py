"""A snapshot as a networkx or graph-tool graph."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from graphdb.export.options import ExportOptions
from graphdb.export.selection import select
from graphdb.graph import graph_tool
from graphdb.runtime.errors import GraphDBError
from graphdb.session.session import Session
from graphdb.storage.names import ALL


def as_networkx(directed: bool, nodes: pa.Table, edges: pa.Table) -> Any:
    """Build a networkx graph from tables of nodes and edges. Further columns become attributes, except where NULL."""
    try:
        import networkx
    except ImportError:
        raise GraphDBError("to_networkx needs networkx; install it with `pip install networkx`.") from None

    def present(row: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in row.items() if value is not None}

    result = networkx.DiGraph() if directed else networkx.Graph()
    result.add_nodes_from((row.pop("node"), present(row)) for row in nodes.to_pylist())
    result.add_edges_from((row.pop("source"), row.pop("target"), present(row)) for row in edges.to_pylist())
    return result


def as_graph_tool(directed: bool, nodes: pa.Table, edges: pa.Table) -> Any:
    """Build a graph-tool graph from tables of nodes and edges. Their columns become properties."""
    graph_tool.module(purpose="to_graph_tool")
    source, target = (pc.index_in(edges[end], value_set=nodes["node"]).to_numpy() for end in ("source", "target"))
    result, _ = graph_tool.build(nodes.num_rows, source, target, directed)
    for name in nodes.column_names:
        kind, values = _property(nodes[name])
        result.vertex_properties[name] = result.new_vertex_property(kind, vals=values)
    for name in edges.column_names[2:]:
        kind, values = _property(edges[name])
        result.edge_properties[name] = one = result.new_edge_property(kind)
        if kind == "string":  # graph-tool walks edges by vertex, not in the order in which they were added
            for edge in result.edges():
                one[edge] = values[result.edge_index[edge]]
        else:
            one.a = values
    return result


def graph_tables(session: Session, graph: str, options: ExportOptions) -> tuple[bool, pa.Table, pa.Table]:
    """Return whether the graph is directed, its nodes and its edges, for one snapshot or for all merged."""
    with select(session, graph, options.snapshot or ALL, options.results) as chosen:
        nodes, edges = (session.cursor.sql(query).to_arrow_table() for query in (chosen.nodes, chosen.edges))
    return chosen.directed, nodes, edges.drop_columns("snapshot")


def _property(column: pa.ChunkedArray) -> tuple[str, Any]:
    """Return a column's graph-tool type and values.

    There is no NULL, so a missing number becomes NaN and missing text empty.
    """
    if pa.types.is_integer(column.type) and not column.null_count:
        return "int64_t", column.to_numpy()
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return "double", column.cast(pa.float64(), safe=False).to_numpy()
    return "string", ["" if value is None else str(value) for value in column.to_pylist()]

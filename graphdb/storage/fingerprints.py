"""Order-free checksums of a graph's snapshots. They notice an edit whichever client made it."""

from __future__ import annotations

from collections.abc import Sequence

from graphdb.storage.catalog import column_types, in_stored_order, isolated_nodes
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.names import ALL, graph_table, quote


def fingerprints(cursor: Cursor, graph: str, columns: Sequence[str] = ()) -> dict[str, str]:
    """A checksum for each snapshot in stored order, then one under 'all' for the whole graph.

    It covers the nodes, the pairs, and those edge and node columns that `columns` names (in lower case, or '*').
    """
    edges, nodes = graph_table(graph, "edges"), graph_table(graph, "nodes")
    wanted = {name.partition(".")[2] for name in columns} | {*columns, *(["weight"] if "share" in columns else [])}

    def checksum(table: str, keys: list[str]) -> tuple[str, bool]:
        named = [name for name in column_types(cursor, table) if {"*", name.lower()} & wanted and name not in keys]
        # Hashing twice keeps the sum from cancelling where two rows swap a value.
        return f"count(*) || ':' || coalesce(sum(hash(hash({', '.join(map(quote, keys + named))}))), 0)", bool(named)

    of_edges, _ = checksum(edges, ["source", "target"])
    of_nodes, reads_node_columns = checksum(nodes, ["node"])
    found = dict(cursor.execute(f"SELECT coalesce(snapshot, '{ALL}'), {of_edges} FROM {edges} GROUP BY 1").fetchall())
    query = f"SELECT snapshot, sum(hash(node))::VARCHAR FROM {isolated_nodes(graph)} GROUP BY 1"
    for label, value in cursor.execute(query).fetchall():
        found[label] = f"{found.get(label, '')}+{value}"
    whole = scalar(cursor, f"SELECT {of_nodes} FROM {nodes}")
    ordered = in_stored_order(cursor, graph, found)
    result = {label: found[label] + (f"/{whole}" if reads_node_columns else "") for label in ordered if label != ALL}
    return result | {ALL: digest(whole, *(found[label] for label in ordered))}


def digest(*pieces: object) -> str:
    import hashlib

    return hashlib.sha256(repr(pieces).encode()).hexdigest()[:32]

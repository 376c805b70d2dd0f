"""Order-free checksums of a graph's snapshots. They notice an edit whichever client made it."""

from __future__ import annotations

from collections.abc import Sequence

from graphdb.storage.catalog import column_types, in_stored_order, isolated_nodes, table_exists
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.names import ALL, graph_table, literal, quote

RECORDS = "#records"
"""Stands among the names of columns for the graph's whole records table."""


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
    result[ALL] = digest(whole, *(found[label] for label in ordered))
    if RECORDS in columns:
        of_records = _of_records(cursor, graph)
        return {label: digest(mark, of_records) for label, mark in result.items()}
    return result


def _of_records(cursor: Cursor, graph: str) -> tuple[object, ...]:
    if not table_exists(cursor, f"{graph}_records"):
        return ()
    records, own = graph_table(graph, "records"), f"WHERE graph = {literal(graph)}"
    types = column_types(cursor, records)
    return (
        types,
        cursor.execute(f"SELECT count(*), sum(hash(hash({', '.join(map(quote, types))}))) FROM {records}").fetchall(),
        cursor.execute(f"SELECT period, settings FROM graphdb_graphs {own}").fetchall(),
        cursor.execute(f"FROM graphdb_snapshots {own} ORDER BY ALL").fetchall(),
    )


def digest(*pieces: object) -> str:
    import hashlib

    return hashlib.sha256(repr(pieces).encode()).hexdigest()[:32]

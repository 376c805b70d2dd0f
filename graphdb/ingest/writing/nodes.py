"""Node attributes: from node files, and from the node lists of graph files."""

from __future__ import annotations

from graphdb.ingest.staging.inputs import Input
from graphdb.ingest.summary import counted
from graphdb.ingest.writing.store import GraphWriter
from graphdb.runtime.errors import GraphDBError
from graphdb.storage.names import ISOLATED_IN, quote
from graphdb.storage.tables import column_types


def store_nodes(writer: GraphWriter, one: Input, known_only: bool = False) -> tuple[int, int]:
    """Set the listed nodes' attributes. Returns how many of them the graph had, and how many it had not."""
    work = writer.work
    rows = str(one.nodes)
    name = one.staged.raw.name
    if column_types(work.cursor, rows).get(ISOLATED_IN) == "VARCHAR":
        labels = f"unnest(try_cast({ISOLATED_IN} AS JSON)::VARCHAR[])"
        writer.add_isolated(f"(SELECT {labels} AS snapshot, node FROM {rows})")
        rows = f"(SELECT * EXCLUDE ({ISOLATED_IN}) FROM {rows})"
    listed = work.table(f"SELECT DISTINCT * FROM {rows}")
    twice = work.rows(f"SELECT node FROM {listed} GROUP BY node HAVING count(*) > 1 ORDER BY node")
    if twice:
        others = f" (and {counted(len(twice) - 1, 'other node')})" if len(twice) > 1 else ""
        raise GraphDBError(
            f"{name} lists the node {twice[0][0]!r}{others} twice with different values; keep one row for each."
        )
    ((total, known),) = work.rows(
        f"SELECT count(*), count(*) FILTER (node IN (SELECT node FROM {writer.nodes})) FROM {listed}"
    )
    attributes = [quote(column) for column in column_types(work.cursor, listed) if column != "node"]
    writer.widen(writer.nodes, listed)
    if attributes and known:
        _say_what_is_overwritten(writer, listed, attributes)
        changes = ", ".join(f"{column} = listed.{column}" for column in attributes)
        writer.run(
            f"UPDATE {writer.nodes} AS stored SET {changes} FROM {listed} AS listed WHERE stored.node = listed.node"
        )
    if not known_only:
        writer.run(f"INSERT INTO {writer.nodes} BY NAME FROM {listed} ANTI JOIN {writer.nodes} USING (node)")
    written = writer.written("nodes")
    written.forget(listed)
    if one.written_nodes:
        written.enter(f"(SELECT DISTINCT * FROM {one.written_nodes})")
    return known, total - known


def _say_what_is_overwritten(writer: GraphWriter, listed: str, attributes: list[str]) -> None:
    types = column_types(writer.work.cursor, writer.nodes)
    stored = {quote(name.lower()): kind for name, kind in types.items()}
    differs = " OR ".join(
        f"(stored.{one} IS NOT NULL AND stored.{one} IS DISTINCT FROM listed.{one}::{stored[one.lower()]})"
        for one in attributes
    )
    query = f"SELECT count(*) FROM {writer.nodes} AS stored JOIN {listed} AS listed USING (node) WHERE {differs}"
    if count := writer.work.value(query):
        writer.summary.removed.append(f"Replaced earlier attribute values of {counted(count, 'node')}.")


def drop_attributes(writer: GraphWriter) -> list[str]:
    """Drop the nodes' attributes, and return their names."""
    kept = ("node", "side") if writer.recipe.sides else ("node",)
    dropped = [column for column in column_types(writer.work.cursor, writer.nodes) if column not in kept]
    for column in dropped:
        writer.run(f"ALTER TABLE {writer.nodes} DROP COLUMN {quote(column)}")
        writer.written("nodes").forget_column(column)
    return dropped

"""Takes rows out of a graph, and tells the summary what went."""

from __future__ import annotations

from graphdb.ingest.staging.stage import Staged
from graphdb.ingest.summary import counted
from graphdb.ingest.workspace import Workspace
from graphdb.ingest.writing.store import GraphWriter
from graphdb.ingest.writing.unlinked import has_no_attribute
from graphdb.storage.catalog import require_graph
from graphdb.storage.groups import local_time
from graphdb.storage.names import ALL, literal
from graphdb.storage.tables import column_types
from graphdb.text.period_labels import period_of

_NOUNS = {"nodes": "node", "edges": "edge", "records": "record", "rejects": "rejected row"}


def contents(work: Workspace, graph: str) -> str:
    """Return in words all that a graph holds."""
    stored = require_graph(work.cursor, graph)
    parts = []
    for kind, noun in _NOUNS.items():
        if not stored.has(work.cursor, kind):
            continue
        table = str(stored.table(kind))
        parts.append(counted(work.value(f"SELECT count(*) FROM {table}"), noun))
        if kind == "nodes" and (attributes := [name for name in column_types(work.cursor, table) if name != "node"]):
            parts[-1] += f" with their attributes ({', '.join(attributes)})"
        if kind == "edges":
            snapshots = len(stored.labels(work.cursor))
            parts[-1] += f" in {counted(snapshots, 'snapshot')}"
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]])) or "its entry"


def empty_snapshot(writer: GraphWriter, label: str) -> None:
    """Delete one snapshot's edges and records. It keeps its place in the order."""
    work = writer.work
    recipe = writer.recipe
    labelled = f"coalesce(snapshot, '{ALL}') = {literal(label)}"
    writer.suspect_unused(f"(SELECT unnest([source, target]) AS node FROM {writer.edges} WHERE {labelled})")
    writer.suspect_unused(f"(SELECT node FROM graphdb_isolated_nodes WHERE {writer.this} AND {labelled})")
    writer.run(f"DELETE FROM graphdb_isolated_nodes WHERE {writer.this} AND {labelled}")
    edges = work.value(f"DELETE FROM {writer.edges} WHERE {labelled}")
    records = 0
    went = counted(edges, "edge")
    if recipe.keeps_records:
        if recipe.every and (period := period_of(label)):
            which = period.holds(local_time("time", recipe.period_timezone))
        else:
            which = labelled if "snapshot" in column_types(work.cursor, writer.records) else "true"
        writer.suspect_unused(writer.stored.nodes_in(f"(FROM {writer.records} WHERE {which})"))
        writer.written("records").forget(f"(FROM {writer.records} WHERE {which})")
        records = work.value(f"DELETE FROM {writer.records} WHERE {which}")
        went += f" and {counted(records, 'record')}"
    if edges or records:
        writer.summary.removed.append(f"Replaced the snapshot {label}: {went} went.")
    else:
        writer.summary.notes.append(f"The snapshot {label} is new, so nothing was replaced.")


def delete_unused_nodes(writer: GraphWriter, spared: list[str]) -> None:
    """Delete the nodes that removed rows mentioned, unless something still mentions them or they have an attribute."""
    if not writer.suspects:
        return
    work = writer.work
    suspects = " UNION ".join(f"SELECT node FROM {one}" for one in writer.suspects)
    unused = work.table(f"SELECT node FROM {writer.nodes} WHERE node IN ({suspects}) AND {has_no_attribute(writer)}")
    users = [
        f"(SELECT source AS node FROM {writer.edges})",
        f"(SELECT target AS node FROM {writer.edges})",
        f"(SELECT node FROM graphdb_isolated_nodes WHERE {writer.this})",
        *spared,
    ]
    if writer.recipe.keeps_records:  # a record may be in no edge: one was filtered out, or deleted in SQL
        users.append(writer.stored.nodes_in(writer.records))
    for user in users:
        if not work.value(f"SELECT count(*) FROM {unused}"):
            return
        unused = work.table(f"FROM {unused} ANTI JOIN {user} USING (node)")
    if count := work.value(f"DELETE FROM {writer.nodes} WHERE node IN (FROM {unused})"):
        writer.summary.removed.append(f"Removed {counted(count, 'node')} that no row mentions any more.")


def forget_rejects(writer: GraphWriter, staged: Staged) -> None:
    """Delete a file's stored bad rows, before they are entered again."""
    if writer.stored.has(writer.work.cursor, "rejects"):
        writer.run(
            f"""DELETE FROM {writer.stored.table("rejects")}
                WHERE file = {literal(staged.raw.name)} AND (line, text) IN (SELECT (line, text) FROM {staged.rejects})"""
        )

"""Nodes that only filtered rows mention. They have no edge, and yet are ranked where all snapshots are merged."""

from __future__ import annotations

from graphdb.ingest.summary import counted
from graphdb.ingest.writing.conditions import chosen_rows
from graphdb.ingest.writing.store import GraphWriter
from graphdb.storage.names import quote
from graphdb.storage.tables import column_types


def report_or_prune(writer: GraphWriter) -> None:
    """Count such nodes in the summary or, under `--prune-nodes`, delete those that have no attribute."""
    work = writer.work
    stored = writer.stored
    in_use = [f"(SELECT unnest([source, target]) AS node FROM {stored.edges})", stored.isolated_nodes]
    if writer.recipe.kind == "groups":  # a sole author has no edge either
        in_use.append(stored.nodes_in(chosen_rows(work, stored.records, writer.recipe, stored.records)))
    unused = " ".join(f"ANTI JOIN {one} USING (node)" for one in in_use)
    mentioned = f"SEMI JOIN {stored.nodes_in(stored.records)} USING (node)"
    unlinked = work.table(f"SELECT node FROM {stored.nodes} {unused} {mentioned}")
    count = work.value(f"SELECT count(*) FROM {unlinked}")
    if not count:
        return
    if not writer.recipe.prune_nodes:
        writer.summary.notes.append(
            f"Only filtered rows mention {counted(count, 'node')}, which procedures still see, without edges, in the "
            "snapshot 'all'; --prune-nodes leaves such nodes out."
        )
        return
    pruned = work.value(f"DELETE FROM {stored.nodes} WHERE node IN (FROM {unlinked}) AND {has_no_attribute(writer)}")
    note = f"Left out {counted(pruned, 'node')} that only filtered rows mention"
    if pruned < count:
        note += f"; {count - pruned:,} more stay, since they have attributes"
    writer.summary.notes.append(f"{note}.")


def has_no_attribute(writer: GraphWriter) -> str:
    """Return the condition that nothing of the user's would be lost with a row of the nodes."""
    own = ("node", "side") if writer.recipe.sides else ("node",)
    attributes = [name for name in column_types(writer.work.cursor, writer.nodes) if name not in own]
    return " AND ".join(f"{quote(name)} IS NULL" for name in attributes) or "true"

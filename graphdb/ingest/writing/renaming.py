"""Puts nodes in the place of spellings. The records keep each as it was given, so that the rule can change."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa

from graphdb.ingest.names.naming import choose_nodes
from graphdb.ingest.staging.inputs import Input
from graphdb.ingest.summary import counted
from graphdb.ingest.workspace import Workspace
from graphdb.ingest.writing.store import GraphWriter
from graphdb.runtime.errors import GraphDBError
from graphdb.storage.names import quote
from graphdb.storage.recipe import AS_GIVEN
from graphdb.storage.tables import column_types


def with_nodes(writer: GraphWriter, inputs: list[Input]) -> list[Input]:
    """Return the inputs with nodes in the place of their spellings. Stored nodes keep their names."""
    work = writer.work
    stored = {node: node for (node,) in work.rows(f"SELECT node FROM {writer.nodes} WHERE node IS NOT NULL")}
    if writer.stored.has(work.cursor, "records"):
        stored |= dict(work.rows(f"SELECT spelling, min(node) FROM {_mentions(writer)} GROUP BY 1"))
    lists = [writer.stored.nodes_in(one.records) for one in inputs if one.records] + [
        one.nodes for one in inputs if one.nodes
    ]
    mapping = _mapping(writer, _counts(work, lists), stored)
    return [
        replace(
            one,
            records=one.records and _mapped(work, one.records, mapping),
            nodes=one.nodes and _mapped_nodes(work, one.nodes, mapping),
            written_nodes=one.written_nodes and _mapped_nodes(work, one.written_nodes, mapping),
        )
        for one in inputs
    ]


def rename_all(writer: GraphWriter) -> None:
    """Apply the recipe's rule afresh to the records as they were given. The edges are still to be built."""
    work = writer.work
    columns = column_types(writer.work.cursor, writer.records)
    kept = [name for name in ("source", "target", "members") if name + AS_GIVEN in columns]
    restored = ", ".join(f"coalesce({name}{AS_GIVEN}, {name}) AS {name}" for name in kept)
    changes = f"EXCLUDE ({', '.join(name + AS_GIVEN for name in kept)}) REPLACE ({restored})" if kept else ""
    given = work.table(f"SELECT * {changes} FROM {writer.records}")
    # A node that stood for spellings goes where the commonest of them goes.
    heirs = work.table(
        f"SELECT node, first(spelling ORDER BY spelling = node DESC, mentions DESC, spelling) AS spelling "
        f"FROM (SELECT node, spelling, count(*) AS mentions FROM {_mentions(writer)} GROUP BY ALL) GROUP BY node"
    )
    others = f"(SELECT node FROM {writer.nodes} ANTI JOIN {heirs} USING (node))"
    mapping = _mapping(writer, _counts(work, [writer.stored.nodes_in(given), others]), {})
    moves = work.table(
        f"""SELECT old.node AS old, new.node FROM {writer.nodes} old LEFT JOIN {heirs} heir USING (node)
            JOIN {mapping} new ON new.spelling = coalesce(heir.spelling, old.node) GROUP BY ALL"""
    )
    records = _mapped(work, given, mapping) if writer.recipe.joins_names else given
    with writer.stored.table("records").keeping_comments(work.cursor):
        writer.run(f"DROP TABLE {writer.records}")
        writer.add_records(records)
    _move_nodes(writer, moves)


def list_merged(writer: GraphWriter) -> None:
    """Write `<graph>_merged` anew, or drop it if the graph's names are exact."""
    work = writer.work
    table = writer.stored.table("merged")
    is_needed = writer.recipe.joins_names and writer.stored.has(work.cursor, "records")
    if writer.stored.has(work.cursor, "merged"):
        writer.run(f"DELETE FROM {table}" if is_needed else f"DROP TABLE {table}")
    if not is_needed:
        return
    writer.add_rows(
        "merged",
        f"""(SELECT node, spelling, count(*) AS mentions FROM {_mentions(writer)} GROUP BY node, spelling
             QUALIFY bool_or(spelling <> node) OVER (PARTITION BY node) ORDER BY node, mentions DESC, spelling)""",
    )
    ((spellings, nodes),) = work.rows(f"SELECT count(*), count(DISTINCT node) FROM {table}")
    writer.summary.notes.append(f"{table.name} lists {counted(spellings, 'spelling')} of {counted(nodes, 'node')}.")
    if writer.recipe.kind == "groups" and "members" + AS_GIVEN in column_types(work.cursor, writer.records):
        distinct = f"list_filter(members{AS_GIVEN}, lambda m, i: i <= len(members))"
        if count := work.value(
            f"SELECT count(*) FROM {writer.records} WHERE list_unique(members) < list_unique({distinct})"
        ):
            writer.summary.notes.append(f"Warning: in {counted(count, 'row')}, the rule makes one node of two members.")


def _mentions(writer: GraphWriter) -> str:
    """Return a relation of (node, spelling). Members that were dropped stand last among the spellings."""
    columns = column_types(writer.work.cursor, writer.records)
    parts = []
    for name in ("members",) if writer.recipe.kind == "groups" else ("source", "target"):
        spelling = f"coalesce({name}{AS_GIVEN}, {name})" if name + AS_GIVEN in columns else name
        each = "unnest" if name == "members" else ""
        parts.append(f"SELECT {each}({name}) AS node, {each}({spelling}) AS spelling FROM {writer.records}")
    return f"(FROM ({' UNION ALL '.join(parts)}) WHERE node IS NOT NULL AND spelling IS NOT NULL)"


def _counts(work: Workspace, lists: list[str]) -> dict[str, int]:
    """Count each spelling's mentions, and order them from the rarest to the commonest."""
    nodes = " UNION ALL ".join(f"SELECT node FROM {one}" for one in lists)
    return dict(work.rows(f"SELECT node, count(*) FROM ({nodes}) WHERE node IS NOT NULL GROUP BY 1 ORDER BY 2, 1"))


def _mapping(writer: GraphWriter, counts: Mapping[str, int], stored: Mapping[str, str]) -> str:
    nodes = choose_nodes(counts, stored, writer.recipe)
    if writer.recipe.kind == "pairs" and (dropped := [spelling for spelling, node in nodes.items() if node is None]):
        raise GraphDBError(
            f"--aliases gives {dropped[0]!r} no replacement; give it one, or leave its rows out with --rows-where."
        )
    columns = {"spelling": pa.array([*nodes], pa.string()), "node": pa.array([*nodes.values()], pa.string())}
    return writer.work.table(f"FROM {writer.work.view(pa.table(columns))}")


def _mapped(work: Workspace, records: str, mapping: str) -> str:
    numbered = work.table(f'SELECT *, row_number() OVER () AS "#row" FROM {records}')
    if "members" not in column_types(work.cursor, records):
        return work.table(
            f"""SELECT r.* EXCLUDE ("#row") REPLACE (s.node AS source, t.node AS target),
                       r.source AS source{AS_GIVEN}, r.target AS target{AS_GIVEN}
                FROM {numbered} r LEFT JOIN {mapping} s ON s.spelling = r.source LEFT JOIN {mapping} t ON t.spelling = r.target
                ORDER BY "#row" """
        )
    lists = f"""
        SELECT "#row", list(node ORDER BY place) FILTER (node IS NOT NULL) AS nodes,
               list(spelling ORDER BY node IS NULL, place) AS spellings
        FROM (SELECT "#row", unnest(members) AS spelling, generate_subscripts(members, 1) AS place FROM {numbered})
        JOIN {mapping} USING (spelling) GROUP BY 1"""
    return work.table(
        f"""SELECT r.* EXCLUDE ("#row") REPLACE (coalesce(l.nodes, []) AS members), coalesce(l.spellings, []) AS members{AS_GIVEN}
            FROM {numbered} r LEFT JOIN ({lists}) l USING ("#row") ORDER BY "#row" """
    )


def _mapped_nodes(work: Workspace, nodes: str, mapping: str) -> str:
    return work.table(
        f"SELECT n.* REPLACE (m.node AS node) FROM {nodes} n JOIN {mapping} m ON m.spelling = n.node WHERE m.node IS NOT NULL"
    )


def _move_nodes(writer: GraphWriter, moves: str) -> None:
    """Rename nodes, with their attributes.

    Where merged nodes differ in one, the value of the node whose name stays is kept.
    """
    work = writer.work
    attributes = [quote(name) for name in column_types(work.cursor, writer.nodes) if name != "node"]
    moved = f"FROM {writer.nodes} n JOIN {moves} m ON m.old = n.node WHERE m.node IS NOT NULL GROUP BY m.node"
    values = "".join(f", any_value(n.{one} ORDER BY m.old <> m.node, m.old) AS {one}" for one in attributes)
    nodes = work.table(f"SELECT m.node {values} {moved}")
    differs = " OR ".join(f"count(DISTINCT n.{one}) > 1" for one in attributes) or "false"
    if count := work.value(f"SELECT count(*) FROM (SELECT 1 {moved} HAVING {differs})"):
        writer.summary.removed.append(f"Kept one of the differing attribute values of {counted(count, 'merged node')}.")
    writer.run(f"DELETE FROM {writer.nodes}; INSERT INTO {writer.nodes} BY NAME FROM {nodes}")
    writer.written("nodes").follow_nodes(moves)
    alone = work.table(
        f"""SELECT DISTINCT graph, snapshot, m.node FROM graphdb_isolated_nodes i JOIN {moves} m ON m.old = i.node
            WHERE {writer.this} AND m.node IS NOT NULL"""
    )
    writer.run(
        f"DELETE FROM graphdb_isolated_nodes WHERE {writer.this}; INSERT INTO graphdb_isolated_nodes FROM {alone}"
    )

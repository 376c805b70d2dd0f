"""The part of the upgrade to format 5 that SQL alone cannot do. It changes no row of a graph or a result.

It marks the tables that earlier formats knew by a comment or by their names. And it notes, for the rows as they are
now, which of today's checksums stands for which of the weaker ones that the run log and the saved results hold.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace

import duckdb

from graphdb.storage.catalog import all_graphs, in_stored_order, result_mark, save_graph
from graphdb.storage.checksums import digest
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.fingerprints import own_fingerprints
from graphdb.storage.names import ALL, constant, literal, quote
from graphdb.storage.results import own_checksums
from graphdb.storage.stored_graph import MARKED_TABLES, RECORDS, Inputs, StoredGraph, table_mark
from graphdb.storage.tables import MAIN, Table, column_types

_REJECTS = {"file": "VARCHAR", "line": "BIGINT", "problem": "VARCHAR", "text": "VARCHAR"}


def upgrade(cursor: Cursor) -> None:
    """Run inside the migration's transaction, after its SQL."""
    for graph in all_graphs(cursor):
        graph = _in_its_schema(cursor, graph)
        _mark_tables(cursor, graph)
        if graph.is_whole(cursor):
            _note_fingerprints(cursor, graph)
    for (name,) in cursor.execute("SELECT DISTINCT table_name FROM graphdb_results").fetchall():
        _upgrade_result(cursor, Table.in_main(cursor, name))


def _in_its_schema(cursor: Cursor, graph: StoredGraph) -> StoredGraph:
    """An ingest after USE put the tables in that schema."""
    if graph.is_whole(cursor):
        return graph
    query = (
        f"SELECT schema_name FROM duckdb_schemas() WHERE database_name = current_database() AND schema_name <> '{MAIN}'"
    )
    places = [replace(graph, recipe=replace(graph.recipe, schema=name)) for (name,) in cursor.execute(query).fetchall()]
    found = [place for place in places if place.is_whole(cursor)]
    if len(found) != 1:
        return graph
    save_graph(cursor, found[0])
    return found[0]


def _mark_tables(cursor: Cursor, graph: StoredGraph) -> None:
    for kind in MARKED_TABLES:
        table = graph.table(kind)
        has_shape = (
            kind == "rejects"
            and _is_table(cursor, table)
            and column_types(cursor, str(table)).items() >= _REJECTS.items()
        )
        if has_shape or graph.has(cursor, kind):
            table.set_mark(cursor, table_mark(graph.name, kind))


def _is_table(cursor: Cursor, table: Table) -> bool:
    return bool(scalar(cursor, f"SELECT true FROM duckdb_tables() WHERE {table.listed_as('table_name')}"))


def _upgrade_result(cursor: Cursor, table: Table) -> None:
    if not _is_table(cursor, table) or column_types(cursor, str(table)).get("snapshot") != "VARCHAR":
        return
    query = f"SELECT snapshot, sum(hash(saved))::VARCHAR FROM {table} saved GROUP BY 1"
    former = dict(cursor.execute(query).fetchall())
    query = (
        f"SELECT snapshot, checksum FROM graphdb_results WHERE table_name = {literal(table.name)} AND checksum <> ''"
    )
    # A comment of the user's took the mark's place, but the rows are the very ones that were saved.
    lost_its_mark = bool(table.comment(cursor) and former) and former == dict(cursor.execute(query).fetchall())
    if lost_its_mark or table.has_mark(cursor, result_mark(table.name)):
        table.set_mark(cursor, result_mark(table.name))
        _note(cursor, table.name, own_checksums(cursor, table), former)


def _note_fingerprints(cursor: Cursor, graph: StoredGraph) -> None:
    query = f"SELECT input FROM graphdb_runs WHERE input IS NOT NULL AND lower(graph) = lower({literal(graph.name)})"
    for columns in {tuple(json.loads(text)["columns"]) for (text,) in cursor.execute(query).fetchall()}:
        inputs = Inputs(columns)
        if graph.can_change_unwritten(inputs):
            continue  # earlier formats did not note what it saw, so such results count as changed
        try:
            former = _former_fingerprints(cursor, graph, inputs)
            own = own_fingerprints(cursor, graph, inputs)
        except (duckdb.BinderException, duckdb.CatalogException, duckdb.ParserException):
            continue  # a column is gone, so the input has changed
        if _merges_otherwise_now(cursor, graph, inputs):
            del former[ALL]
        _note(cursor, graph.name, own, former)


def _merges_otherwise_now(cursor: Cursor, graph: StoredGraph, inputs: Inputs) -> bool:
    """Earlier formats counted overlapping snapshots several times, a self-loop as income, and averaged times."""
    if graph.merges_by_records(inputs, column_types(cursor, graph.edges)):
        return True
    if not scalar(cursor, f"SELECT true FROM {graph.edges} WHERE snapshot <> '{ALL}' LIMIT 1"):
        return False
    if {"first_time", "last_time"} & set(inputs.columns):
        return True
    reads_share = graph.recipe.has_share and inputs.among(["share"])
    return bool(reads_share and scalar(cursor, f"SELECT bool_or(source = target OR weight < 0) FROM {graph.edges}"))


def _note(cursor: Cursor, owner: str, own: Mapping[str, str], former: Mapping[str, str]) -> None:
    labels = [label for label in own if label in former]
    checksums = constant([own[label] for label in labels])
    formers = constant([former[label] for label in labels])
    cursor.execute(
        f"INSERT INTO graphdb_former_checksums SELECT {literal(owner)}, unnest({checksums}), unnest({formers})"
    )


def _former_fingerprints(cursor: Cursor, graph: StoredGraph, inputs: Inputs) -> dict[str, str]:
    """These are exactly those of formats 2 to 4."""

    def columns_of(table: str, keys: list[str]) -> list[str]:
        names = column_types(cursor, table)
        read = inputs.among(names)
        return keys + [name for name in read if name not in keys]

    def checksum(columns: list[str]) -> str:
        return f"count(*) || ':' || coalesce(sum(hash(hash({', '.join(map(quote, columns))}))), 0)"

    of_edges = checksum(columns_of(graph.edges, ["source", "target"]))
    query = f"SELECT coalesce(snapshot, '{ALL}'), {of_edges} FROM {graph.edges} GROUP BY 1"
    found = dict(cursor.execute(query).fetchall())
    query = f"SELECT snapshot, sum(hash(node))::VARCHAR FROM {graph.isolated_nodes} GROUP BY 1"
    for label, value in cursor.execute(query).fetchall():
        found[label] = f"{found.get(label, '')}+{value}"
    node_columns = columns_of(graph.nodes, ["node"])
    of_nodes = scalar(cursor, f"SELECT {checksum(node_columns)} FROM {graph.nodes}")
    ending = f"/{of_nodes}" if len(node_columns) > 1 else ""
    ordered = in_stored_order(cursor, graph.name, found)
    result = {label: found[label] + ending for label in ordered if label != ALL}
    result[ALL] = digest(of_nodes, *(found[label] for label in ordered))
    if RECORDS not in inputs.columns:
        return result
    of_records = _former_of_records(cursor, graph)
    return {label: digest(value, of_records) for label, value in result.items()}


def _former_of_records(cursor: Cursor, graph: StoredGraph) -> tuple[object, ...]:
    if not graph.has(cursor, "records"):
        return ()
    types = column_types(cursor, graph.records)
    queries = [
        f"SELECT count(*), sum(hash(hash({', '.join(map(quote, types))}))) FROM {graph.records}",
        f"SELECT period, settings FROM graphdb_graphs WHERE graph = {literal(graph.name)}",
        f"FROM {graph.snapshots} ORDER BY ALL",
    ]
    return (types, *(cursor.execute(query).fetchall() for query in queries))

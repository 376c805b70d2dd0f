"""Builds a graph's edges anew from its records: other periods, windows, weights or filters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from graphdb.errors import GraphDBError, UsageError, suggest
from graphdb.ingest.options import SHAPING, IngestOptions
from graphdb.ingest.recipe import Recipe
from graphdb.ingest.store import GraphWriter
from graphdb.ingest.summary import Summary
from graphdb.ingest.workspace import Workspace
from graphdb.storage.catalog import find_graph, require_graph
from graphdb.storage.connection import Cursor, transaction
from graphdb.storage.names import check_name, graph_table, literal
from graphdb.storage.runs import refresh_input_changed


def recut(cursor: Cursor, graph: str, into: str | None, given: Mapping[str, Any]) -> Summary:
    """Period, weighting and cap stay unless given; `every='all'` merges the periods. Windows and filters do not stay."""
    for name in given.keys() - set(SHAPING):
        raise UsageError(f"recut has no option {name!r}; {suggest(name, SHAPING)}")
    merges = given.get("every") == "all"
    options = IngestOptions.of({**given, "every": None} if merges else given)
    with Workspace(cursor) as work, transaction(cursor):
        info = require_graph(cursor, graph)
        old = Recipe.of(info)
        recipe = replace(
            old,
            every=None if merges else options.every or old.every,
            window=options.window,
            cumulative=options.cumulative,
            where=options.where,
            top_third=options.top_third,
            weighting=options.weighting or old.weighting,
            max_members=options.max_members or old.max_members,
            has_share=old.has_share or options.top_third,
            keeps_records=True,
            kind=old.kind or "pairs",
        ).checked()
        name = check_name(into) if into else info.name
        writer = GraphWriter(work, name, recipe, Summary(name))
        if into:
            _copy(writer, info.name, old.keeps_records)
        if not old.keeps_records:  # a plain edge list: its edges are all that there is to keep
            writer.add_rows("records", graph_table(info.name, "edges"))
        if old.every:
            for table in ("graphdb_snapshots", "graphdb_isolated_nodes"):
                cursor.execute(f"DELETE FROM {table} WHERE {writer.this}")
        writer.rebuild(writer.records)
        writer.finish()
    refresh_input_changed(cursor)
    return writer.summary


def _copy(writer: GraphWriter, original: str, with_records: bool) -> None:
    if find_graph(writer.work.cursor, writer.graph):
        raise GraphDBError(f"The graph {writer.graph} exists; drop it first, or give --into another name.")
    writer.create()
    for kind in ["nodes"] + ["records"] * with_records:
        writer.add_rows(kind, graph_table(original, kind))
    for table in ("graphdb_snapshots", "graphdb_isolated_nodes", "graphdb_sources"):
        writer.run(
            f"""INSERT INTO {table} SELECT * REPLACE ({literal(writer.graph)} AS graph) FROM {table} AS stored
                WHERE stored.graph = {literal(original)}"""
        )

"""`graphdb export`: a graph as a file that ingest reads back as the same graph."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from graphdb.errors import GraphDBError, UsageError, suggest
from graphdb.export import xml_graphs
from graphdb.export.selection import Selection, select
from graphdb.export.tables import replacing, write_workbook
from graphdb.spreadsheet import guarded
from graphdb.storage.catalog import column_types
from graphdb.storage.connection import Cursor, consistent_view
from graphdb.storage.names import literal, quote

FORMATS = ("graphml", "gexf", "csv", "parquet", "xlsx")


def export_files(
    cursor: Cursor,
    graph: str,
    output: str,
    snapshot: str | None = None,
    results: Sequence[str] = (),
    format: str | None = None,
) -> list[str]:
    """CSV and Parquet hold one table each, so the nodes go in a second file, `<name>_nodes`."""
    path = Path(output)
    kind = (format or path.suffix[1:]).lower()
    if kind not in FORMATS:
        raise UsageError(f"Cannot export as {kind!r}; {suggest(kind, FORMATS)}")
    with consistent_view(cursor), ExitStack() as files:
        chosen = select(cursor, graph, snapshot, results)
        _spare_sources(cursor, graph, output)
        partial = files.enter_context(replacing(output))
        if kind in ("csv", "parquet"):
            beside = str(path.with_name(f"{path.stem}_nodes{path.suffix}"))
            _copy(cursor, chosen, chosen.edges, kind, partial)
            _copy(cursor, chosen, chosen.nodes, kind, files.enter_context(replacing(beside)))
            return [output, beside]
        nodes, edges = (cursor.sql(query).to_arrow_table() for query in (chosen.nodes, chosen.edges))
        if kind == "xlsx":
            write_workbook(partial, {"edges": edges, "nodes": nodes})
        else:
            first = ["source", "target", "weight"]
            edges = edges.select(first + [name for name in edges.column_names if name not in first])
            with partial.open("w", encoding="utf-8") as stream:
                stream.writelines(getattr(xml_graphs, kind)(nodes, edges, chosen.directed))
    return [output]


def _spare_sources(cursor: Cursor, graph: str, output: str) -> None:
    query = "SELECT source FROM graphdb_sources WHERE lower(graph) = lower(?)"
    if os.path.exists(output) and any(
        os.path.realpath(source) == os.path.realpath(output) for (source,) in cursor.execute(query, [graph]).fetchall()
    ):
        raise GraphDBError(f"{graph} was read from {output}, which stays; choose another --output.")


def _copy(cursor: Cursor, chosen: Selection, query: str, kind: str, path: Path) -> None:
    options = f"FORMAT parquet, KV_METADATA {{directed: '{str(chosen.directed).lower()}'}}"
    if kind == "csv":
        types = column_types(cursor, f"({query})")
        columns = (
            f"{guarded(quote(name)) if types[name] == 'VARCHAR' else quote(name)} AS {quote(name)}" for name in types
        )
        query, options = f"SELECT {', '.join(columns)} FROM ({query})", "FORMAT csv, HEADER"
    cursor.execute(f"COPY ({query}) TO {literal(str(path))} ({options}, USE_TMP_FILE false)")

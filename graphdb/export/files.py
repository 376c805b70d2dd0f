"""`graphdb export`: a graph as a file that ingest reads back as the same graph."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from pyarrow import csv, parquet

from graphdb.errors import GraphDBError, UsageError, suggest
from graphdb.export import xml_graphs
from graphdb.export.selection import Selection, select
from graphdb.export.tables import replacing, write_workbook
from graphdb.spreadsheet import guarded
from graphdb.storage.catalog import column_types, is_numeric
from graphdb.storage.connection import Cursor, arrow_batches, consistent_view
from graphdb.storage.names import quote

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
    kind, paths = paths_for(output, format)
    with consistent_view(cursor), ExitStack() as files:
        chosen = select(cursor, graph, snapshot, results)
        _spare_sources(cursor, graph, output)
        partial = files.enter_context(replacing(output))
        if kind in ("csv", "parquet"):
            _write_table(cursor, chosen, chosen.edges, kind, partial)
            _write_table(cursor, chosen, chosen.nodes, kind, files.enter_context(replacing(paths[1])))
            return paths
        nodes, edges = (cursor.sql(query).to_arrow_table() for query in (chosen.nodes, chosen.edges))
        if kind == "xlsx":
            write_workbook(partial, {"edges": edges, "nodes": nodes})
        else:
            first = ["source", "target", "weight"]
            edges = edges.select(first + [name for name in edges.column_names if name not in first])
            with partial.open("w", encoding="utf-8") as stream:
                stream.writelines(getattr(xml_graphs, kind)(nodes, edges, chosen.directed))
    return paths


def _spare_sources(cursor: Cursor, graph: str, output: str) -> None:
    query = "SELECT source FROM graphdb_sources WHERE lower(graph) = lower(?)"
    if os.path.exists(output) and any(
        os.path.realpath(source) == os.path.realpath(output) for (source,) in cursor.execute(query, [graph]).fetchall()
    ):
        raise GraphDBError(f"{graph} was read from {output}, which stays; choose another --output.")


def paths_for(output: str, format: str | None) -> tuple[str, list[str]]:
    path = Path(output)
    kind = (format or path.suffix[1:]).lower()
    if kind not in FORMATS:
        raise UsageError(f"Cannot export as {kind!r}; {suggest(kind, FORMATS)}")
    return kind, [output] + [str(path.with_name(f"{path.stem}_nodes{path.suffix}"))] * (kind in ("csv", "parquet"))


def _write_table(cursor: Cursor, chosen: Selection, query: str, kind: str, path: Path) -> None:
    """Through Arrow, since a server's DuckDB may write no file."""
    if kind == "csv":
        types = column_types(cursor, f"({query})")
        cells = {name: quote(name) if is_numeric(types[name]) else guarded(f"{quote(name)}::VARCHAR") for name in types}
        query = f"SELECT {', '.join(f'{cell} AS {quote(name)}' for name, cell in cells.items())} FROM ({query})"
    batches = arrow_batches(cursor.execute(query))
    schema = batches.schema.with_metadata({"directed": str(chosen.directed).lower()})
    with (csv.CSVWriter if kind == "csv" else parquet.ParquetWriter)(str(path), schema) as writer:
        for batch in batches:
            writer.write_batch(batch)

"""`graphdb export`: a graph as a file that ingest reads back as the same graph."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from pyarrow import csv, parquet

from graphdb.export import xml_graphs
from graphdb.export.options import ExportOptions
from graphdb.export.selection import Selection, select
from graphdb.export.tables import replacing, write_workbook
from graphdb.result import Result
from graphdb.runtime.errors import GraphDBError, UsageError, suggest
from graphdb.session.session import Session
from graphdb.storage.connection import Cursor, arrow_batches
from graphdb.storage.names import quote
from graphdb.storage.tables import column_types, is_numeric
from graphdb.text.spreadsheet import guarded

FORMATS = ("graphml", "gexf", "csv", "parquet", "xlsx")
RunQuery = Callable[[str, list[str | None]], Result]


def export_files(session: Session, graph: str, output: str, options: ExportOptions) -> list[str]:
    """Write a graph to `output`, and return the paths written.

    CSV and Parquet hold one table each, so the nodes go in a second file, `<name>_nodes`.
    """
    kind, paths = paths_for(output, options.format)
    with select(session, graph, options.snapshot, options.results) as chosen, ExitStack() as files:
        cursor = session.cursor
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


def spare_sources(run_query: RunQuery, graph: str, output: str, format: str | None) -> None:
    """Refuse to write over a file that the graph was read from. It runs where the files are, so perhaps in a client."""
    spare_files_read(run_query, graph, paths_for(output, format)[1])


def spare_files_read(run_query: RunQuery, graph: str | None, paths: list[str]) -> None:
    """Raise if one of the paths is a file that the graph was read from. If `graph` is None, any graph counts."""
    if existing := {os.path.realpath(path): path for path in paths if os.path.exists(path)}:
        sources = "SELECT DISTINCT graph, source FROM graphdb_sources WHERE lower(graph) = lower(coalesce(?, graph))"
        for owner, source in run_query(sources, [graph]):
            if path := existing.get(os.path.realpath(source)):
                advice = "choose another --output" if graph else "export to another file"
                raise GraphDBError(f"{owner} was read from {path}, which stays; {advice}.")


def paths_for(output: str, format: str | None) -> tuple[str, list[str]]:
    """Return the format, as given or from the extension, and the paths that an export in it writes."""
    path = Path(output)
    kind = (format or path.suffix[1:]).lower()
    if kind not in FORMATS:
        raise UsageError(f"Cannot export as {kind!r}; {suggest(kind, FORMATS)}")
    if kind in ("csv", "parquet"):
        return kind, [output, str(path.with_name(f"{path.stem}_nodes{path.suffix}"))]
    return kind, [output]


def _write_table(cursor: Cursor, chosen: Selection, query: str, kind: str, path: Path) -> None:
    """Write a query's rows as CSV or Parquet. They go through Arrow, since a server's DuckDB may write no file."""
    if kind == "csv":
        types = column_types(cursor, f"({query})")
        cells = {name: quote(name) if is_numeric(types[name]) else guarded(f"{quote(name)}::VARCHAR") for name in types}
        query = f"SELECT {', '.join(f'{cell} AS {quote(name)}' for name, cell in cells.items())} FROM ({query})"
    with arrow_batches(cursor.execute(query)) as batches:
        schema = batches.schema.with_metadata({"directed": str(chosen.directed).lower()})
        with (csv.CSVWriter if kind == "csv" else parquet.ParquetWriter)(str(path), schema) as writer:
            for batch in batches:
                writer.write_batch(batch)

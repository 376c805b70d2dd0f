"""Generated rows, to store or to write to files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pyarrow as pa

from graphdb.api import Between
from graphdb.errors import UsageError
from graphdb.export.tables import replacing

if TYPE_CHECKING:
    from graphdb.database import Database
    from graphdb.ingest.summary import Summary

MAX_ROWS = 200_000_000
Size = Annotated[int, Between(2, MAX_ROWS)]


@dataclass(frozen=True)
class Sample:
    rows: pa.Table
    nodes: pa.Table | None
    options: dict[str, Any]
    """How to ingest the rows."""

    def store(self, db: Database, graph: str, replace: bool = False) -> Summary:
        with db.atomic():
            summary = db.ingest(self.rows, graph=graph, replace=replace, **self.options)
            if self.nodes is not None:
                summary = db.ingest(self.nodes, graph=graph, nodes=True)
        summary.reading, summary.notes, summary.rows_read = ["The data is generated."], [], self.rows.num_rows
        return summary

    def write(self, output: str) -> list[str]:
        """Write CSV or Parquet, with the nodes in a second file, `<name>_nodes`."""
        from pyarrow import csv, parquet

        path = Path(output)
        writers = {".csv": csv.write_csv, ".parquet": parquet.write_table}
        if path.suffix not in writers:
            raise UsageError(
                f"{output} must end in .csv or .parquet; for other formats, store the graph and export it."
            )
        tables = {output: self.rows, str(path.with_name(f"{path.stem}_nodes{path.suffix}")): self.nodes}
        written = {name: table for name, table in tables.items() if table is not None}
        for name, table in written.items():
            with replacing(name) as partial:
                writers[path.suffix](table, partial)
        return [*written]

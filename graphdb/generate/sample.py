"""Generated rows, to store or to write to files."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Protocol

import pyarrow as pa

from graphdb.api import Between
from graphdb.export.tables import replacing
from graphdb.ingest.summary import Summary
from graphdb.runtime.errors import UsageError

MAX_ROWS = 200_000_000
Size = Annotated[int, Between(2, MAX_ROWS)]


class Loader(Protocol):
    """Data is generated where it is asked for, so it may have to travel to a server."""

    def atomic(self) -> AbstractContextManager[None]: ...

    def ingest(self, source: Any, /, graph: str, **options: Any) -> Summary: ...


@dataclass(frozen=True)
class Sample:
    rows: pa.Table
    nodes: pa.Table | None
    options: dict[str, Any]
    """How to ingest the rows."""

    def store(self, db: Loader, graph: str, replace: bool = False) -> Summary:
        with db.atomic():
            summary = first = db.ingest(self.rows, graph=graph, replace=replace, **self.options)
            if self.nodes is not None:
                summary = db.ingest(self.nodes, graph=graph, nodes=True)
        summary.reading, summary.notes, summary.rows_read = ["The data is generated."], [], self.rows.num_rows
        summary.removed = first.removed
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
        for name, table in self.files(output).items():
            with replacing(name) as partial:
                writers[path.suffix](table, partial)
        return [*self.files(output)]

    def files(self, output: str) -> dict[str, pa.Table]:
        path = Path(output)
        if self.nodes is None:
            return {output: self.rows}
        return {output: self.rows, str(path.with_name(f"{path.stem}_nodes{path.suffix}")): self.nodes}

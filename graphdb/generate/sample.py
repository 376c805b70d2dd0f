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
from graphdb.result import Result
from graphdb.runtime.errors import UsageError
from graphdb.storage.names import literal
from graphdb.storage.stored_graph import table_mark, table_name
from graphdb.storage.tables import MAIN, Table, carries, marking_default

MAX_ROWS = 200_000_000
Size = Annotated[int, Between(2, MAX_ROWS)]


class Loader(Protocol):
    """What storing a sample needs of a database.

    Data is generated in the caller's process, so it may have to travel to a server.
    """

    def atomic(self) -> AbstractContextManager[None]:
        """Make the block's writes one transaction."""

    def ingest(self, source: Any, /, graph: str, **options: Any) -> Summary:
        """Load a table into the graph."""

    def sql(self, query: str, parameters: Any = None) -> Result:
        """Run SQL, and return its rows."""


@dataclass(frozen=True)
class Sample:
    """What a generator has made: rows to ingest, and perhaps a table of nodes and the planted communities."""

    rows: pa.Table
    nodes: pa.Table | None
    options: dict[str, Any]
    """How to ingest the rows."""
    planted: pa.Table | None = None
    """Rows of `community` and `node`, where a node may be in several."""

    def store(self, db: Loader, graph: str, replace: bool = False) -> Summary:
        """Load the rows, the nodes and any planted communities as the graph `graph`, in one transaction."""
        with db.atomic():
            summary = first = db.ingest(self.rows, graph=graph, replace=replace, **self.options)
            if self.nodes is not None:
                summary = db.ingest(self.nodes, graph=graph, nodes=True)
            if self.planted is not None:
                _store_planted(db, graph, self.planted)
        summary.reading = ["The data is generated."]
        summary.notes = []
        summary.rows_read = self.rows.num_rows
        summary.removed = first.removed
        return summary

    def write(self, output: str) -> list[str]:
        """Write CSV or Parquet, with further files `<name>_nodes` and `<name>_planted`."""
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
        """Return the tables by the paths that `write` gives them."""
        path = Path(output)
        further = {
            kind: table for kind, table in (("nodes", self.nodes), ("planted", self.planted)) if table is not None
        }
        return {output: self.rows} | {
            str(path.with_name(f"{path.stem}_{kind}{path.suffix}")): table for kind, table in further.items()
        }


def _store_planted(db: Loader, graph: str, planted: pa.Table) -> None:
    """Store the table `<graph>_planted`, through SQL alone, since the database may be a server's."""
    ((database,),) = db.sql("SELECT current_database()").fetchall()
    table = Table(database, MAIN, table_name(graph, "planted"))
    mark = table_mark(graph, "planted")
    if len(db.sql(f"FROM duckdb_tables() WHERE {table.listed_as('table_name')} AND NOT {carries(mark)}")):
        raise UsageError(f"The table {table.name} is your own, so it stays; give the graph another name.")
    db.sql(f"CREATE OR REPLACE TABLE {table} (community BIGINT, node VARCHAR DEFAULT {marking_default(mark)})")
    db.sql(f"INSERT INTO {table} SELECT unnest($community), unnest($node)", planted.to_pydict())
    db.sql(f"COMMENT ON TABLE {table} IS {literal(mark)}")

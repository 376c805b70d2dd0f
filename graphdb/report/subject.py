"""What charts are drawn from: a graph, its saved results, and SQL to ask about them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from graphdb.api.registry import all_procedures
from graphdb.report.figures import ChartData, Figure
from graphdb.report.outline import all_columns, outline_of
from graphdb.result import Result
from graphdb.runtime.errors import NotFoundError, suggest
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.sql_frontend.script import query
from graphdb.sql_frontend.statement import Parameters
from graphdb.storage.catalog import require_graph
from graphdb.storage.names import label_for, literal, quote
from graphdb.storage.tables import MAIN, Table
from graphdb.text.typed import typed_rows

Chart = dict[str, Any]
"""A chart has the keys `title`, `note`, `sql` and `figure`."""
Section = dict[str, Any]
"""Like a chart, but in place of `figure` it has `tiles`, or `columns`, `types`, `rows` and the nodes' `names`."""

_NODE_COLUMNS = ("node", "source", "target", "other", "previous", "origin", "members")


@dataclass(frozen=True)
class Saved:
    """A saved result, as the charts see it."""

    database: str
    name: str
    procedure: str
    snapshots: list[str]
    snapshot: str
    """The snapshot to draw in a chart that has room for only one."""
    arguments: str = ""
    columns: tuple[str, ...] = ()

    @property
    def is_score(self) -> bool:
        """Whether the procedure gives each node a score."""
        known = all_procedures().get(self.procedure)
        return known is not None and known.is_score

    @property
    def described(self) -> str:
        """The result's name, followed by any arguments that differ from the defaults."""
        return f"{self.name} ({self.arguments})" if self.arguments else self.name

    def table(self, part: str = "") -> str:
        """Return the SQL name of the result's table, or of one of its parts."""
        return str(Table(self.database, MAIN, f"{self.name}_{part}" if part else self.name))

    def rows(self, part: str = "") -> str:
        """Return `<table> WHERE snapshot = ...` for the snapshot to draw. Further conditions may follow with AND."""
        return f"{self.table(part)} WHERE snapshot = {literal(self.snapshot)}"

    @property
    def title(self) -> str:
        """The described name, followed by the snapshot's label unless that is `all`."""
        return self.described if self.snapshot == "all" else f"{self.described}, {self.snapshot}"


class Subject:
    """The graph that a report is about, with its saved results and the means to query and draw them."""

    def __init__(self, session: Session, graph: str, snapshot: str | None, monitor: Monitor) -> None:
        self.session = session
        self.monitor = monitor
        stored = require_graph(session.cursor, graph)
        self.outline = outline_of(session.cursor, stored, all_columns(session.cursor))
        self.graph = self.outline.graph
        self.nodes = stored.nodes
        self.edges = stored.edges
        self.timeline = f"(SELECT snapshot, position FROM graphdb_snapshots WHERE graph = {literal(self.graph)})"
        self.snapshots = self.outline.snapshots
        snapshot = label_for(snapshot, self.snapshots)
        if snapshot is not None and snapshot not in self.snapshots:
            raise NotFoundError(f"{self.graph} has no snapshot {snapshot!r}; {suggest(snapshot, self.snapshots)}")
        self.chosen = snapshot
        self.results = [
            Saved(
                stored.database,
                one.table,
                one.procedure,
                one.snapshots,
                self.pick(one.snapshots),
                one.arguments,
                (*one.columns,),
            )
            for one in self.outline.results
            if not one.part
        ]

    def pick(self, snapshots: list[str]) -> str:
        """Return the snapshot that the user chose if it is among these, and otherwise the last of them."""
        return self.chosen if self.chosen is not None and self.chosen in snapshots else snapshots[-1]

    def sql(self, text: str, parameters: Parameters = None) -> Result:
        """Run a query under the report's monitor."""
        return query(self.session, text, parameters, self.monitor)

    def rows(self, sql: str) -> ChartData:
        """Run a query, and return its rows as tuples."""
        return list(self.sql(sql))

    def chart(self, title: str, sql: str, draw: Callable[[ChartData], Figure], note: str = "") -> Chart | None:
        """Run a query, and return the chart that `draw` makes of its rows, or None if it has none."""
        rows = self.rows(sql)
        return {"title": title, "note": note, "sql": tidy(sql), "figure": draw(rows)} if rows else None

    def table(self, title: str, sql: str, note: str = "") -> Section | None:
        """Run a query, and return its rows as a table with the nodes' names, or None if it has none."""
        found = self.sql(sql)
        cells = [row[name] for row in found.dicts() for name in _NODE_COLUMNS if name in row]
        names = self.names(one for cell in cells for one in (cell if isinstance(cell, list) else [cell]))
        rows = typed_rows(found.table.schema, found)
        return {"title": title, "note": note, "sql": tidy(sql), "names": names, **rows} if len(found) else None

    def names(self, nodes: Iterable[Any]) -> dict[str, str]:
        """Return the names of these nodes by their ids, for those whose name says more than the id."""
        column = self.outline.name_column
        ids = sorted({one for one in nodes if isinstance(one, str)})
        if not column or not ids:
            return {}
        query = f"""SELECT node, {quote(column)}::VARCHAR AS shown FROM {self.nodes}
                    WHERE node IN (SELECT unnest(?)) AND shown NOT IN (node, '')"""
        return dict(self.sql(query, [ids]).fetchall())

    def named(self, rows: ChartData) -> ChartData:
        """Return the rows with the node in the first column written as 'Name (id)', if it has a name."""
        names = self.names(row[0] for row in rows)
        return [(f"{names[node]} ({node})" if node in names else node, *rest) for node, *rest in rows]


def tidy(sql: str) -> str:
    """Remove the indentation that SQL has from the Python source, for showing it in the report."""
    return sql.replace("\n        ", "\n")

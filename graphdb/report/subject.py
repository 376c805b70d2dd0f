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
"""`title`, `note`, `sql` and `figure`."""
Section = dict[str, Any]
"""As a chart, with `tiles`, or with `columns`, `types`, `rows` and the `names` of the nodes in them, for its figure."""

_NODE_COLUMNS = ("node", "source", "target", "other", "previous", "origin", "members")


@dataclass(frozen=True)
class Saved:
    """A saved result, as the charts see it."""

    database: str
    name: str
    procedure: str
    snapshots: list[str]
    snapshot: str
    """The one to draw where a chart has room for one."""
    arguments: str = ""
    columns: tuple[str, ...] = ()

    @property
    def is_score(self) -> bool:
        known = all_procedures().get(self.procedure)
        return known is not None and known.is_score

    @property
    def described(self) -> str:
        return f"{self.name} ({self.arguments})" if self.arguments else self.name

    def table(self, part: str = "") -> str:
        return str(Table(self.database, MAIN, f"{self.name}_{part}" if part else self.name))

    def rows(self, part: str = "") -> str:
        return f"{self.table(part)} WHERE snapshot = {literal(self.snapshot)}"

    @property
    def title(self) -> str:
        return self.described if self.snapshot == "all" else f"{self.described}, {self.snapshot}"


class Subject:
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
        return self.chosen if self.chosen is not None and self.chosen in snapshots else snapshots[-1]

    def sql(self, text: str, parameters: Parameters = None) -> Result:
        return query(self.session, text, parameters, self.monitor)

    def rows(self, sql: str) -> ChartData:
        return list(self.sql(sql))

    def chart(self, title: str, sql: str, draw: Callable[[ChartData], Figure], note: str = "") -> Chart | None:
        rows = self.rows(sql)
        return {"title": title, "note": note, "sql": tidy(sql), "figure": draw(rows)} if rows else None

    def table(self, title: str, sql: str, note: str = "") -> Section | None:
        found = self.sql(sql)
        cells = [row[name] for row in found.dicts() for name in _NODE_COLUMNS if name in row]
        names = self.names(one for cell in cells for one in (cell if isinstance(cell, list) else [cell]))
        rows = typed_rows(found.table.schema, found)
        return {"title": title, "note": note, "sql": tidy(sql), "names": names, **rows} if len(found) else None

    def names(self, nodes: Iterable[Any]) -> dict[str, str]:
        """For those whose name says more than their id."""
        column = self.outline.name_column
        ids = sorted({one for one in nodes if isinstance(one, str)})
        if not column or not ids:
            return {}
        query = f"""SELECT node, {quote(column)}::VARCHAR AS shown FROM {self.nodes}
                    WHERE node IN (SELECT unnest(?)) AND shown NOT IN (node, '')"""
        return dict(self.sql(query, [ids]).fetchall())

    def named(self, rows: ChartData) -> ChartData:
        """With the node in each row's first place as 'Name (id)'."""
        names = self.names(row[0] for row in rows)
        return [(f"{names[node]} ({node})" if node in names else node, *rest) for node, *rest in rows]


def tidy(sql: str) -> str:
    return sql.replace("\n        ", "\n")

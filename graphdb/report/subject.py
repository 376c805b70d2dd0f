"""What charts are drawn from: a graph, its saved results, and SQL to ask about them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from graphdb.frontend.script import query
from graphdb.frontend.statement import Parameters
from graphdb.report.figures import ChartData, Figure
from graphdb.result import Result
from graphdb.runtime.errors import NotFoundError, suggest
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.storage.catalog import require_graph
from graphdb.storage.names import label_for, literal, quote

Chart = dict[str, Any]
"""`title`, `note`, `sql` and `figure`."""


@dataclass(frozen=True)
class Saved:
    name: str
    procedure: str
    snapshots: list[str]
    snapshot: str
    """The one to draw where a chart has room for one."""

    def table(self, part: str = "") -> str:
        return quote(f"{self.name}_{part}" if part else self.name)

    def rows(self, part: str = "") -> str:
        return f"{self.table(part)} WHERE snapshot = {literal(self.snapshot)}"

    @property
    def title(self) -> str:
        return self.name if self.snapshot == "all" else f"{self.name}, {self.snapshot}"


class Subject:
    def __init__(self, session: Session, graph: str, snapshot: str | None, monitor: Monitor) -> None:
        self.session, self.monitor = session, monitor
        self.graph = require_graph(session.cursor, graph).name
        self.edges = quote(f"{self.graph}_edges")
        self.timeline = f"(SELECT snapshot, position FROM graphdb_snapshots WHERE graph = {literal(self.graph)})"
        self.snapshots: list[str] = [one for one, _ in self.sql(f"FROM {self.timeline} ORDER BY position")]
        snapshot = label_for(snapshot, self.snapshots)
        if snapshot is not None and snapshot not in self.snapshots:
            raise NotFoundError(f"{self.graph} has no snapshot {snapshot!r}; {suggest(snapshot, self.snapshots)}")
        self.chosen = snapshot
        found = self.sql(
            f"""SELECT table_name, procedure, list(snapshot ORDER BY position NULLS FIRST)
                FROM graphdb_results LEFT JOIN {self.timeline} USING (snapshot)
                WHERE graph = ? AND coalesce(part, '') = '' AND table_name IN (SELECT table_name FROM duckdb_tables())
                GROUP BY ALL ORDER BY table_name""",
            [self.graph],
        )
        self.results = [Saved(name, procedure, held, self.pick(held)) for name, procedure, held in found]

    def pick(self, snapshots: list[str]) -> str:
        return self.chosen if self.chosen is not None and self.chosen in snapshots else snapshots[-1]

    def sql(self, text: str, parameters: Parameters = None) -> Result:
        return query(self.session, text, parameters, self.monitor)

    def rows(self, sql: str) -> ChartData:
        return list(self.sql(sql))

    def chart(self, title: str, sql: str, draw: Callable[[ChartData], Figure], note: str = "") -> Chart | None:
        rows = self.rows(sql)
        return {"title": title, "note": note, "sql": tidy(sql), "figure": draw(rows)} if rows else None


def tidy(sql: str) -> str:
    return sql.replace("\n        ", "\n")

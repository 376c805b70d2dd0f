"""`graphdb_sources`: what each graph has taken in, so that the same content is not taken twice."""

from __future__ import annotations

from graphdb.ingest.digests import FIXED
from graphdb.ingest.inputs import Input
from graphdb.ingest.periods import label_of, period_of
from graphdb.ingest.workspace import Workspace
from graphdb.storage.catalog import column_types
from graphdb.storage.connection import now
from graphdb.storage.names import ALL, literal


class Ledger:
    def __init__(self, work: Workspace, graph: str) -> None:
        self.work, self.graph = work, graph
        self.this = f"graph = {literal(graph)}"

    def find(self, one: Input) -> str | None:
        """The name under which the same content was loaded. Under another label of the user's, it is new content."""
        label = one.options.snapshot
        place = f"AND snapshot = {literal(label)}" if label and one.is_labelled else ""
        entries = dict(self.work.rows(f"SELECT digest, source FROM graphdb_sources WHERE {self.this} {place}"))
        if one.digest in entries or all(digest.startswith(FIXED) for digest in entries):
            return entries.get(one.digest)
        for former in one.former_digests():
            if former in entries:
                query = f"UPDATE graphdb_sources SET digest = ? WHERE {self.this} AND digest = ?"
                self.work.cursor.execute(query, [one.digest, former])
                return str(entries[former])
        return None

    def enter(self, one: Input) -> None:
        staged = one.staged
        self.work.cursor.execute(
            "INSERT INTO graphdb_sources (graph, digest, snapshot, source, rows_loaded, loaded_at) VALUES (?, ?, ?, ?, ?, ?)",
            [self.graph, one.digest, self._only_snapshot(one), staged.raw.name, staged.read - staged.rejected, now()],
        )

    def forget(self, label: str, is_period: bool) -> None:
        """The inputs that lay wholly in a snapshot that is replaced may be loaded again."""
        period, gone = period_of(label) if is_period else None, [label]
        for (other,) in self.work.rows(f"SELECT DISTINCT snapshot FROM graphdb_sources WHERE {self.this}"):
            if period and (inner := period_of(other)) and period.covers(inner):
                gone.append(other)
        self.work.cursor.execute(f"DELETE FROM graphdb_sources WHERE {self.this} AND snapshot IN ?", [gone])
        if label == ALL:
            self.work.cursor.execute(f"DELETE FROM graphdb_sources WHERE {self.this} AND snapshot IS NULL")

    def _only_snapshot(self, one: Input) -> str | None:
        if one.options.snapshot or not one.records:
            return one.options.snapshot
        if every := one.options.every:
            times = self.work.rows(f"SELECT min(time), max(time) FROM {one.records}")[0]
            first, last = (time and label_of(time, every) for time in times)
        elif "snapshot" in column_types(self.work.cursor, one.records):
            first, last = self.work.rows(f"SELECT min(snapshot), max(snapshot) FROM {one.records}")[0]
        else:
            return None
        return str(first) if first and first == last else None

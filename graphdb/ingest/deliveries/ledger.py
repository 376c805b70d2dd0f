"""`graphdb_sources`: what each graph has taken in, so that the same content is not taken twice."""

from __future__ import annotations

from typing import NamedTuple

from graphdb.ingest.sources.digests import FIXED
from graphdb.ingest.staging.inputs import Input
from graphdb.ingest.workspace import Workspace
from graphdb.storage.connection import now
from graphdb.storage.groups import local_time
from graphdb.storage.names import ALL, literal
from graphdb.storage.tables import column_types
from graphdb.text.period_labels import label_of, period_of


class Entry(NamedTuple):
    """One load of some content."""

    source: str
    snapshot: str | None
    """The one snapshot that its rows went to, if there was only one."""
    rows_loaded: int | None
    """0 once that snapshot has been replaced."""


class Ledger:
    """One graph's rows of `graphdb_sources`."""

    def __init__(self, work: Workspace, graph: str) -> None:
        self.work = work
        self.graph = graph
        self.this = f"graph = {literal(graph)}"

    def find(self, one: Input) -> list[Entry]:
        """Return the loads of the same content. Under another label of the user's, it counts as new content."""
        label = one.options.snapshot
        is_placed = label and one.is_labelled and "snapshot_column" not in one.roles
        place = f"AND snapshot = {literal(str(label))}" if is_placed else ""
        entries: dict[str, list[Entry]] = {}
        for digest, *entry in self.work.rows(
            f"SELECT digest, source, snapshot, rows_loaded FROM graphdb_sources WHERE {self.this} {place} ORDER BY loaded_at"
        ):
            entries.setdefault(digest, []).append(Entry(*entry))
        if one.digest in entries:
            return entries[one.digest]
        formers = [] if all(digest.startswith(FIXED) for digest in entries) else one.former_digests()
        for former in formers:
            if former in entries:
                query = f"UPDATE graphdb_sources SET digest = ? WHERE {self.this} AND digest = ?"
                self.work.cursor.execute(query, [one.digest, former])
                return entries[former]
        return []

    def is_last_of_its_source(self, one: Input) -> bool:
        """Tell whether this content is what was loaded last under the input's name."""
        self.find(one)  # which brings a digest of format 2 up to date
        query = f"""SELECT arg_max(digest, loaded_at) FROM graphdb_sources
                    WHERE {self.this} AND source = {literal(one.staged.raw.name)}"""
        return bool(self.work.value(query) == one.digest)

    def standing(self, one: Input) -> list[Entry]:
        """Return the loads of the same content that no replacement has wholly undone."""
        return [entry for entry in self.find(one) if entry.rows_loaded != 0 or not one.staged.read]

    def written_since(self, one: Input) -> set[str]:
        """Return the snapshots that other input was loaded into after this one was, as a replacement is."""
        query = f"""SELECT snapshot FROM graphdb_sources other WHERE {self.this} AND snapshot <> '{ALL}' AND loaded_at > (
                        SELECT max(loaded_at) FROM graphdb_sources own WHERE {self.this} AND digest = {literal(one.digest)}
                        AND (own.snapshot IS NULL OR own.snapshot = other.snapshot))"""
        return {label for (label,) in self.work.rows(query)}

    def enter(self, one: Input) -> None:
        """Note that the input is loaded now."""
        staged = one.staged
        rows = staged.read - staged.rejected - one.passed_over
        self.work.cursor.execute(
            "INSERT INTO graphdb_sources (graph, digest, snapshot, source, rows_loaded, loaded_at) VALUES (?, ?, ?, ?, ?, ?)",
            [self.graph, one.digest, self._only_snapshot(one), staged.raw.name, rows, now()],
        )

    def release(self, label: str, is_period: bool) -> None:
        """Let the inputs that lay wholly in a replaced snapshot be loaded again.

        Their entries stay, so that a job can still tell whether such a file has changed.
        """
        period = period_of(label) if is_period else None
        gone = [label]
        for (other,) in self.work.rows(f"SELECT DISTINCT snapshot FROM graphdb_sources WHERE {self.this}"):
            if period and (inner := period_of(other)) and period.covers(inner):
                gone.append(other)
        query = f"UPDATE graphdb_sources SET rows_loaded = 0 WHERE {self.this} AND coalesce(snapshot, '{ALL}') IN ?"
        self.work.cursor.execute(query, [gone])

    def _only_snapshot(self, one: Input) -> str | None:
        if one.options.snapshot or not one.records:
            return one.options.snapshot
        if every := one.options.every:
            local = local_time("time", one.options.period_timezone)
            times = self.work.rows(f"SELECT min({local}), max({local}) FROM {one.records}")[0]
            first, last = (time and label_of(time, every) for time in times)
        elif "snapshot" in column_types(self.work.cursor, one.records):
            first, last = self.work.rows(f"SELECT min(snapshot), max(snapshot) FROM {one.records}")[0]
        else:
            return None
        return str(first) if first and first == last else None

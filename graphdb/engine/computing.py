"""Runs a procedure on the snapshots of its subject, and reuses saved rows where that is allowed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from graphdb.api import Context, Graph, Series
from graphdb.engine.binding import BoundCall
from graphdb.engine.budget import Need, check_memory
from graphdb.engine.lookups import resolve_all
from graphdb.engine.stamps import stamps_of
from graphdb.engine.subjects import Subject
from graphdb.engine.tables import Tables, UndefinedTables, compute_tables, in_snapshot, to_table
from graphdb.runtime.errors import GraphDBError, UndefinedError, listing
from graphdb.runtime.progress import Monitor, current_monitor
from graphdb.session.session import Session
from graphdb.storage.names import ALL
from graphdb.storage.results import current_snapshots, saved_rows
from graphdb.storage.tables import Table


@dataclass(frozen=True)
class Computed:
    """A run's tables, and what they were made from."""

    subject: Subject
    tables: Tables
    labels_read: set[str]
    """The snapshots that a series, or a graph with earlier ones, has read. Empty if it read only the chosen ones."""


class Computation:
    """The work of one call. It must run inside `Session.read`, so that all of it sees one moment."""

    def __init__(
        self, session: Session, call: BoundCall, subject: Subject, parts: list[str | None], monitor: Monitor
    ) -> None:
        self.session = session
        self.call = call
        self.subject = subject
        self.parts = parts
        self.monitor = monitor
        self.procedure = call.procedure
        self.arguments = call.arguments
        self.lookups = call.lookups
        self._labels_read: set[str] = set()
        self._reused = 0
        self._has_noted_distances = False

    def run(self) -> Computed:
        """Compute the wanted parts for every chosen snapshot."""
        self._check_memory()
        token = current_monitor.set(self.monitor)
        try:
            ways = {Series: self._across_snapshots, pa.Table: self._on_table}
            pieces = ways.get(self.procedure.takes, self._each_snapshot)()
        finally:
            current_monitor.reset(token)
            self.session.file.cache.trim()
        if self._reused:
            self.monitor.note(f"{self.procedure.name} reused the saved rows of {self._reused:,} unchanged snapshot(s).")
        tables = {
            part: pa.concat_tables([one[part] for one in pieces if part in one], promote_options="permissive")
            for part in self.parts
        }
        return Computed(self.subject, tables, self._labels_read)

    def _check_memory(self) -> None:
        graph = self.call.graph
        directed = (graph is None or graph.recipe.directed) and not self.arguments["undirected"]
        lists_edges = any(part == "edges" or (part and "source" in self.procedure.columns[part]) for part in self.parts)
        memory = self.procedure.memory(self.arguments)
        need = Need(memory, self.subject.bound, self.subject.values, directed, lists_edges)
        labels = self.subject.choose(self.arguments["snapshot"])
        check_memory(self.procedure.name, need, self.subject, labels, self.session.file, self.monitor)

    def _on_table(self) -> list[Tables]:
        (label,) = self.subject.choose(self.arguments["snapshot"])
        work = self._work(self.call.rows, label, {name: one.rows for name, one in self.lookups.items()})
        return [self.session.file.executor.run(work, self.monitor)]

    def _saved_tables(self) -> dict[str | None, Table]:
        return {part: Table.in_main(self.session.cursor, name) for part, name in self.call.result_tables().items()}

    def _reusable(self) -> set[str]:
        """Return the snapshots whose saved rows, in every part, came from these very inputs."""
        tables = self._saved_tables() if self.call.graph else {}
        stamps = stamps_of(self.call, self.subject)
        current = [current_snapshots(self.session.cursor, table, stamps) for table in tables.values()]
        return set.intersection(*current) if len(current) == len(self.procedure.columns) else set()

    def _reuse(self, label: str) -> Tables:
        self._reused += 1
        return {part: saved_rows(self.session.cursor, table, label) for part, table in self._saved_tables().items()}

    def _across_snapshots(self) -> list[Tables]:
        reusable = self._reusable()
        context = self._context()

        def load(label: str) -> Graph:
            self._labels_read.add(label)
            return self.procedure.check_weights(self.subject.load(label), context)

        def saved(label: str) -> Tables | None:
            if label not in reusable:
                return None
            self._labels_read.add(label)
            return self._reuse(label)

        series = Series(self.subject.choose(None), self.arguments["snapshot"], load, saved)
        result = self.procedure(
            series, context, **self._own_arguments({name: one.rows for name, one in self.lookups.items()})
        )
        self.call.stands_alone = series.stands_alone
        return [{part: to_table(self.procedure, part, result.rows(part)) for part in self.parts}]

    def _each_snapshot(self) -> list[Tables]:
        labels = self.subject.choose(self.arguments["snapshot"])
        reusable = self._reusable() if self.session.only_changed else set()
        pieces = {label: self._reuse(label) for label in labels if label in reusable}
        skipped: dict[str, str] = {}  # with the argument that names no node there

        def prepared(label: str) -> Callable[[], tuple[str, Tables]] | None:
            graph = self.subject.load(label)
            if not graph.n:
                raise GraphDBError(
                    f"The graph {self.subject.name!r} has no nodes; load some with `graphdb ingest --append`."
                )
            self._note_summed_distances(label)
            if count := self.procedure.earlier(self.arguments):
                graph = replace(graph, earlier=self._earlier(label, count))
                self._labels_read.update(labels)
            found = resolve_all(self.lookups, graph, label, self.monitor)
            if len(labels) == 1:
                self._require_found(label)
            if empty := [name for name in self.lookups if self._needs_a_node(name) and not len(found[name])]:
                skipped[label] = empty[0]
                return None
            several = len(labels) > 1
            return partial(in_snapshot, label, several, self._work(graph, label, found, several))

        def show_progress() -> None:
            if len(labels) > 1:
                self.monitor.progress("snapshots", len(pieces) + len(skipped), len(labels))

        show_progress()
        due = [label for label in labels if label not in reusable]
        for label, tables in self.session.file.executor.run_each(
            filter(None, map(prepared, due)), len(due), self.monitor
        ):
            pieces[label] = tables
            show_progress()
        if not self._reused:  # a node may be in a snapshot that was not looked at again
            self._require_found(ALL)
        if not pieces and len(labels) > 1 and all(self.lookups[name].has_found_any for name in skipped.values()):
            both = " and ".join(name for name in self.lookups if self._needs_a_node(name))
            raise GraphDBError(f"No one snapshot holds nodes of both {both}; merge them with snapshot := 'all'.")
        if not pieces:
            raise GraphDBError(f"{skipped[labels[-1]]} is empty; give it at least one node.")
        if skipped:
            self.monitor.note(
                f"{len(skipped)} of {len(labels)} snapshots hold none of the given nodes, and have no rows."
            )
        self._note_undefined(pieces)
        return [pieces[label] for label in labels if label in pieces]

    def _earlier(self, label: str, count: int) -> tuple[tuple[Graph, dict[str, Any]], ...]:
        labels = self.subject.choose(None)
        before = labels[: labels.index(label)][-count:] if label in labels else []
        self._labels_read.update(before)
        graphs = {one: self.subject.load(one) for one in before}
        return tuple((graph, resolve_all(self.lookups, graph, one, self.monitor)) for one, graph in graphs.items())

    def _note_summed_distances(self, label: str) -> None:
        """Say once if the distances are missing, or are sums.

        Two roads between the same towns are not as long as both together.
        """
        if self.arguments.get("weight_as") != "distance" or self._has_noted_distances:
            return
        if not self.arguments["weight"]:
            self._has_noted_distances = True
            self.monitor.note(
                "No weight is named, so every edge has the length 1; name the column of distances as weight."
            )
        elif count := self.subject.summed_edges(label):
            self._has_noted_distances = True
            where = "" if label == ALL else f" in {label}"
            fix = "ingest them with --merge-weights min" if self.call.graph else "group the subquery with min(weight)"
            self.monitor.note(
                f"The weights of {count:,} edge(s){where} are sums of several rows, and are read as distances; "
                f"to keep each pair's least, {fix}."
            )

    def _needs_a_node(self, argument: str) -> bool:
        return self.procedure.parameters[argument].needs_a_node

    def _note_undefined(self, pieces: dict[str, Tables]) -> None:
        reasons = {label: one.reason for label, one in pieces.items() if isinstance(one, UndefinedTables)}
        if reasons:
            first, reason = next(iter(reasons.items()))
            if not all(any(part in one for one in pieces.values()) for part in self.parts):
                raise UndefinedError(f"In snapshot {first}: {reason}" if len(pieces) > 1 else reason)
            outcome = "NULL" if self.procedure.is_score else "no rows"
            self.monitor.note(f"{self.procedure.name} gives {outcome} for {listing([*reasons])}. In {first}: {reason}")

    def _require_found(self, label: str) -> None:
        where = "the graph" if label == ALL else f"snapshot {label}"
        also = ""
        if self.call.span:
            also = ", or widen since and until"
        elif label != ALL:
            also = ", or choose another snapshot"
        elif not self.call.graph:
            also = ", and the subquery's conditions"
        for lookup in self.lookups.values():
            lookup.require_found(
                f"the largest component of {where}" if self.arguments["largest_component"] else where, also
            )

    def _context(self) -> Context:
        return Context(self.arguments["random_seed"], self.session.file.executor, self.monitor, self.call.backend)

    def _own_arguments(self, found: dict[str, Any]) -> dict[str, Any]:
        return {name: self.arguments[name] for name in self.procedure.parameters} | found

    def _work(
        self, subject: Any, label: str, found: dict[str, Any], is_one_of_many: bool = False
    ) -> Callable[[], Tables]:
        context = replace(self._context(), snapshot=label if is_one_of_many else None)
        return partial(compute_tables, self.procedure, subject, context, self._own_arguments(found), label, self.parts)

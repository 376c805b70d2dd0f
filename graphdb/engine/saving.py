"""Stores a run's tables and closes its entry in the log, inside one transaction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from graphdb.engine.binding import BoundCall
from graphdb.engine.computing import Computed
from graphdb.engine.overwriting import overwriting_notes
from graphdb.engine.stamps import stamps_of
from graphdb.runtime.errors import ConflictError, listing
from graphdb.session.session import Session
from graphdb.storage import runs
from graphdb.storage.catalog import find_graph
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.names import ALL, literal
from graphdb.storage.results import Origin, holds_same_result, save_result, saved_by_later_runs
from graphdb.storage.stored_graph import StoredGraph
from graphdb.storage.tables import Table


@dataclass
class Stored:
    """What became of a run's tables."""

    rows: dict[str, int] = field(default_factory=dict)
    """The number of rows that the run gave, for each table that was written."""
    notes: list[str] = field(default_factory=list)
    """On the saved rows that went, that stayed, or that differ in their arguments."""


def store_run(session: Session, call: BoundCall, computed: Computed, run_id: int) -> Stored:
    """Save each part. Rows that a later run has saved meanwhile stand, as if the runs had come in turn."""
    cursor = session.cursor
    if call.graph:
        _require_same_graph(session, call.graph)
    subject = computed.subject
    chosen = subject.choose(call.arguments["snapshot"])
    stamps = stamps_of(call, subject)
    stored = Stored()
    for number, (part, name) in enumerate(call.result_tables().items()):
        table = Table.in_main(cursor, name)
        rows = computed.tables[part]
        labels = [*chosen, *rows["snapshot"].unique().to_pylist()]
        origin = Origin(run_id, call.procedure.name, call.graph_name, {one: stamps.get(one, "") for one in labels})
        whole = call.arguments["snapshot"] is None or call.stands_alone
        if later := saved_by_later_runs(cursor, table, run_id):
            origin = _beside_later_rows(cursor, table, part, origin, later)
            whole = False
        if len(origin.fingerprints) < len(set(labels)) and not number:
            kept = listing([label for label in dict.fromkeys(labels) if label not in origin.fingerprints], 3)
            stored.notes.append(f"A later run has saved {name} meanwhile, so this run's rows of {kept} are not saved.")
        if not origin.fingerprints:
            continue
        if not number:
            stored.notes += overwriting_notes(cursor, table, part, origin, whole)
        save_result(cursor, table, part, rows, origin, whole)
        stored.rows[name] = rows.num_rows
    read = None
    if call.graph:
        every_snapshot = call.arguments["snapshot"] is None
        read = runs.input_entry(subject.inputs, subject.fingerprints, computed.labels_read or chosen, every_snapshot)
    runs.succeed_run(cursor, run_id, [*stored.rows], read)
    return stored


def _beside_later_rows(
    cursor: Cursor, table: Table, part: str | None, origin: Origin, later: Mapping[str, str | None]
) -> Origin:
    """Keep the snapshots that the later runs would have left in place. A run of the whole graph leaves none."""
    left = {}
    if holds_same_result(cursor, table, part, origin) and not {None, ALL} & set(later.values()):
        left = {label: stamp for label, stamp in origin.fingerprints.items() if label not in later}
    return Origin(origin.run_id, origin.procedure, origin.graph, left)


def _require_same_graph(session: Session, graph: StoredGraph) -> None:
    is_there = _holds(session.cursor, graph)
    # An open transaction goes on seeing a graph that others drop. They cannot see one that it has made itself.
    was_committed = f"SELECT {literal(str(graph.created_at))}::TIMESTAMP < now()::TIMESTAMP"
    if is_there and session.has_begun and scalar(session.cursor, was_committed):
        with session.file.new_cursor() as other:
            is_there = _holds(other, graph)
    if not is_there:
        raise ConflictError(
            f"The graph {graph.name} was dropped or replaced during the run; nothing is saved, so run it again."
        )


def _holds(cursor: Cursor, graph: StoredGraph) -> bool:
    found = find_graph(cursor, graph.name)
    return found is not None and found.created_at == graph.created_at

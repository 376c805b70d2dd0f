"""The run log. Its writes run in the caller's transaction."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from typing import Any

from graphdb.runtime.version import VERSION
from graphdb.storage.catalog import find_graph
from graphdb.storage.connection import Cursor, now, scalar
from graphdb.storage.names import ALL, constant, constants
from graphdb.storage.span import Span
from graphdb.storage.stored_graph import Inputs, StoredGraph

Fingerprinter = Callable[[StoredGraph, Inputs], dict[str, str]]
"""Gives a graph's fingerprints, or none if its conditions can no longer be evaluated."""


def start_run(
    cursor: Cursor, procedure: str, graph: str | None, arguments: dict[str, Any], backend: str = "native"
) -> int:
    """Enter a run as running, and return its id."""
    row = [procedure, graph, json.dumps(arguments, default=str), arguments["random_seed"], VERSION, now(), backend]
    query = f"""INSERT INTO graphdb_runs
                (run_id, status, procedure, graph, arguments, random_seed, version, started_at, backend)
                VALUES (nextval('graphdb_run_ids'), 'running', {constants(row)}) RETURNING run_id"""
    return int(scalar(cursor, query))


def succeed_run(cursor: Cursor, run_id: int, tables: list[str], read: dict[str, Any] | None) -> None:
    """Close a run inside the transaction that saves its tables. `read` says which input it saw."""
    values = constants([now(), tables, read and json.dumps(read), read and False])
    cursor.execute(
        f"""UPDATE graphdb_runs SET (status, finished_at, tables, input, input_changed) = ('succeeded', {values})
            WHERE run_id = {run_id}"""
    )


def fail_run(cursor: Cursor, run_id: int, status: str, error: str) -> None:
    """Close a run that failed or was cancelled."""
    query = "UPDATE graphdb_runs SET status = ?, finished_at = ?, error = ? WHERE run_id = ?"
    cursor.execute(query, [status, now(), error, run_id])


def mark_interrupted(cursor: Cursor) -> None:
    """Close the runs that a killed process left open."""
    cursor.execute("UPDATE graphdb_runs SET status = 'interrupted' WHERE status = 'running'")


def input_entry(
    inputs: Inputs, fingerprints: dict[str, str], labels: Iterable[str], every_snapshot: bool
) -> dict[str, Any]:
    """Return what the log keeps of the input of a run that read these snapshots."""
    entry = {
        "columns": inputs.columns,
        "snapshots": {label: fingerprints[label] for label in labels},
        "every_snapshot": every_snapshot,
    }
    return entry | {"span": inputs.span.as_texts()} if inputs.span else entry


def outdated_input_changed(
    cursor: Cursor, fingerprints: Fingerprinter, only: str | None = None
) -> dict[int, bool | None]:
    """Compare what each run read, or each on one graph, with what the tables hold now. Return the values to correct.

    Each span takes a scan, and a nightly job has a new one every day. So a span is followed only while saved rows come
    from it, and its runs get NULL afterwards.
    """
    current: dict[tuple[str, Inputs], dict[str, str]] = {}
    flipped: dict[int, bool | None] = {}
    query = """SELECT run_id, graph, input, input_changed, run_id IN (SELECT run_id FROM graphdb_results) AS has_rows
               FROM graphdb_runs WHERE input IS NOT NULL AND input_changed IS NOT NULL ORDER BY has_rows DESC"""
    for run_id, name, text, was_changed, has_rows in cursor.execute(query).fetchall():
        if only and name.lower() != only.lower():
            continue
        read = json.loads(text)
        inputs = Inputs(tuple(read["columns"]), Span.from_texts(read["span"]) if "span" in read else None)
        if inputs.span and not has_rows and (name, inputs) not in current:
            flipped[run_id] = None
            continue
        if (name, inputs) not in current:
            current[name, inputs] = _fingerprints_if_whole(cursor, fingerprints, name, inputs)
        found = current[name, inputs]
        changed = any(found.get(label) != seen for label, seen in read["snapshots"].items())
        gained_snapshot = read["every_snapshot"] and bool(found.keys() - read["snapshots"].keys() - {ALL})
        if (changed or gained_snapshot) != was_changed:
            flipped[run_id] = not was_changed
    return flipped


def store_input_changed(cursor: Cursor, values: dict[int, bool | None]) -> None:
    """Write what `outdated_input_changed` found."""
    for value in set(values.values()):
        chosen = [run_id for run_id in values if values[run_id] is value]
        cursor.execute(
            f"UPDATE graphdb_runs SET input_changed = {constant(value)} WHERE run_id IN ({constants(chosen)})"
        )


def _fingerprints_if_whole(cursor: Cursor, fingerprints: Fingerprinter, name: str, inputs: Inputs) -> dict[str, str]:
    """Return no fingerprints if the user has dropped a table or a column, since a failed query would fail the caller's transaction."""
    graph = find_graph(cursor, name)
    if not graph or not graph.is_whole(cursor) or (inputs.span and not graph.has_times(cursor)):
        return {}
    return fingerprints(graph, inputs)

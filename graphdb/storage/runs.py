"""The run log. Its writes run in the caller's transaction."""

from __future__ import annotations

import json
from typing import Any

from graphdb.runtime.version import VERSION
from graphdb.storage.catalog import column_types, find_graph, table_exists
from graphdb.storage.connection import Cursor, now, scalar
from graphdb.storage.fingerprints import fingerprints
from graphdb.storage.names import ALL, constants, graph_table


def start_run(
    cursor: Cursor, procedure: str, graph: str | None, arguments: dict[str, Any], backend: str = "native"
) -> int:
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
    query = "UPDATE graphdb_runs SET status = ?, finished_at = ?, error = ? WHERE run_id = ?"
    cursor.execute(query, [status, now(), error, run_id])


def mark_interrupted(cursor: Cursor) -> None:
    """Close the runs that a killed process left open."""
    cursor.execute("UPDATE graphdb_runs SET status = 'interrupted' WHERE status = 'running'")


def refresh_input_changed(cursor: Cursor, graph: str) -> None:
    store_input_changed(cursor, outdated_input_changed(cursor, graph))


def outdated_input_changed(cursor: Cursor, only: str | None = None) -> dict[int, bool]:
    """Compare what each run read, or each on one graph, with what the tables hold now. Gives the values to correct."""
    current: dict[tuple[str, ...], dict[str, str]] = {}
    flipped = {}
    query = "SELECT run_id, graph, input, input_changed FROM graphdb_runs WHERE input IS NOT NULL"
    for run_id, graph, text, was_changed in cursor.execute(query).fetchall():
        if only and graph.lower() != only.lower():
            continue
        read = json.loads(text)
        key = (graph, *read["columns"])
        if key not in current:
            current[key] = _fingerprints_or_none(cursor, graph, read["columns"])
        changed = any(current[key].get(label) != seen for label, seen in read["snapshots"].items())
        gained_snapshot = read["every_snapshot"] and bool(current[key].keys() - read["snapshots"].keys() - {ALL})
        if (changed or gained_snapshot) != was_changed:
            flipped[run_id] = not was_changed
    return flipped


def store_input_changed(cursor: Cursor, values: dict[int, bool]) -> None:
    if values:
        changed = [run for run in values if values[run]]
        cursor.execute("UPDATE graphdb_runs SET input_changed = run_id IN ? WHERE run_id IN ?", [changed, [*values]])


def _fingerprints_or_none(cursor: Cursor, graph: str, columns: list[str]) -> dict[str, str]:
    """The user may have dropped a table or a column, and a failed query would fail the caller's transaction."""
    if not find_graph(cursor, graph):
        return {}
    for kind, needed in (("edges", {"snapshot", "source", "target"}), ("nodes", {"node"})):
        if not table_exists(cursor, f"{graph}_{kind}"):
            return {}
        if needed - {name.lower() for name in column_types(cursor, graph_table(graph, kind))}:
            return {}
    return fingerprints(cursor, graph, columns)

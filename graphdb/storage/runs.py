"""The run log."""

from __future__ import annotations

import json
from typing import Any

import duckdb

import graphdb
from graphdb.storage.catalog import find_graph
from graphdb.storage.connection import WRITER, Cursor, now, scalar, transaction
from graphdb.storage.fingerprints import fingerprints
from graphdb.storage.names import ALL


def start_run(cursor: Cursor, procedure: str, graph: str | None, arguments: dict[str, Any]) -> int:
    row = [procedure, graph, json.dumps(arguments, default=str), arguments["random_seed"], graphdb.__version__, now()]
    with transaction(cursor):
        return int(
            scalar(
                cursor,
                """INSERT INTO graphdb_runs (run_id, procedure, graph, arguments, random_seed, version, started_at, status)
                   VALUES (nextval('graphdb_run_ids'), ?, ?, ?, ?, ?, ?, 'running') RETURNING run_id""",
                row,
            )
        )


def succeed_run(cursor: Cursor, run_id: int, tables: list[str], read: dict[str, Any] | None) -> None:
    """Close a run inside the transaction that saves its tables. `read` says which input it saw."""
    cursor.execute(
        """UPDATE graphdb_runs SET status = 'succeeded', finished_at = ?, tables = ?, input = ?, input_changed = ?
           WHERE run_id = ?""",
        [now(), tables, read and json.dumps(read), read and False, run_id],
    )


def fail_run(cursor: Cursor, run_id: int, status: str, error: str) -> None:
    with transaction(cursor):
        query = "UPDATE graphdb_runs SET status = ?, finished_at = ?, error = ? WHERE run_id = ?"
        cursor.execute(query, [status, now(), error, run_id])


def mark_interrupted(cursor: Cursor) -> None:
    """Close the runs and attempts that a killed process left open. Their jobs are due again."""
    if scalar(cursor, "SELECT count(*) FROM graphdb_job_attempts WHERE status = 'running'"):
        with transaction(cursor):
            query = "UPDATE graphdb_jobs SET next_run_at = ? WHERE job IN (SELECT job FROM graphdb_job_attempts WHERE status = 'running')"
            cursor.execute(query, [now()])
            cursor.execute("UPDATE graphdb_job_attempts SET status = 'interrupted' WHERE status = 'running'")
    if scalar(cursor, "SELECT count(*) FROM graphdb_runs WHERE status = 'running'"):
        with transaction(cursor):
            cursor.execute("UPDATE graphdb_runs SET status = 'interrupted' WHERE status = 'running'")


def refresh_input_changed(cursor: Cursor) -> None:
    """Compare what each run read with what the tables hold now."""
    current: dict[tuple[str, ...], dict[str, str]] = {}
    flipped = {}
    query = "SELECT run_id, graph, input, input_changed FROM graphdb_runs WHERE input IS NOT NULL"
    for run_id, graph, text, was_changed in cursor.execute(query).fetchall():
        read = json.loads(text)
        key = (graph, *read["columns"])
        if key not in current:
            current[key] = _fingerprints_or_none(cursor, graph, read["columns"])
        changed = any(current[key].get(label) != seen for label, seen in read["snapshots"].items())
        gained_snapshot = read["every_snapshot"] and bool(current[key].keys() - read["snapshots"].keys() - {ALL})
        if (changed or gained_snapshot) != was_changed:
            flipped[run_id] = not was_changed
    # The log is only advice: it does not wait behind a long ingest, which brings it up to date itself.
    if flipped and WRITER.acquire(timeout=0.5):
        try:
            cursor.execute(
                "UPDATE graphdb_runs SET input_changed = run_id IN ? WHERE run_id IN ?",
                [[run for run in flipped if flipped[run]], [*flipped]],
            )
        finally:
            WRITER.release()


def _fingerprints_or_none(cursor: Cursor, graph: str, columns: list[str]) -> dict[str, str]:
    try:
        return fingerprints(cursor, graph, columns) if find_graph(cursor, graph) else {}
    except (duckdb.CatalogException, duckdb.BinderException):  # the user dropped a table or a column
        return {}

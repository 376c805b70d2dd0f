"""Forgets old entries of the run log and of the jobs' attempts."""

from __future__ import annotations

from datetime import datetime

from graphdb.storage.connection import Cursor, scalar

_ENDED = "status <> 'running' AND coalesce(finished_at, started_at) < $before"
# What stays however old it is: the runs behind saved rows, and each job's last attempt and last success.
_OLD = {
    "graphdb_runs": f"{_ENDED} AND run_id NOT IN (SELECT run_id FROM graphdb_results WHERE run_id IS NOT NULL)",
    "graphdb_job_attempts": f"""{_ENDED} AND attempt_id NOT IN (
        SELECT max(attempt_id) FROM graphdb_job_attempts SEMI JOIN graphdb_jobs USING (job)
        GROUP BY job, status = 'succeeded')""",
}


def has_old_entries(cursor: Cursor, before: datetime) -> bool:
    """Tell whether `delete_old_entries` would delete anything."""
    return any(
        scalar(cursor, f"SELECT 1 FROM {log} WHERE {old} LIMIT 1", {"before": before}) for log, old in _OLD.items()
    )


def delete_old_entries(cursor: Cursor, before: datetime) -> dict[str, int]:
    """Delete old entries in the caller's transaction, and return how many went from each table."""
    return {log: scalar(cursor, f"DELETE FROM {log} WHERE {old}", {"before": before}) for log, old in _OLD.items()}

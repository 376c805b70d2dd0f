"""Closes the runs and attempts that a killed process left open."""

from __future__ import annotations

import logging

from graphdb.runtime.errors import UsageError
from graphdb.runtime.events import log_event
from graphdb.session.session import Session
from graphdb.storage import runs
from graphdb.storage.connection import Cursor, now, scalar
from graphdb.storage.names import literal


def close_interrupted(session: Session) -> None:
    """Mark every run and attempt that is still `running` as interrupted.

    Call this only while the process has none under way.
    """

    def close() -> None:
        runs.mark_interrupted(session.cursor)
        close_attempts(session.cursor)

    with session.working():
        logs = ("graphdb_runs", "graphdb_job_attempts")
        if any(scalar(session.cursor, f"SELECT count(*) FROM {log} WHERE status = 'running'") for log in logs):
            session.write(close, queued=False)


def close_attempts(cursor: Cursor, job: str | None = None) -> None:
    """Mark the open attempts of one job, or of all, as interrupted, and set when those jobs are next due.

    Such an attempt counts as a failure. It is caught up at once, unless it was itself such a catch-up.
    """
    is_open = "status = 'running'" + (f" AND job = {literal(job)}" if job else "")
    cut_off = cursor.execute(
        f"""SELECT job, cron, timezone, retries, backoff, failures, attempt > 1 AND earlier = 'interrupted'
            FROM (SELECT *, lag(status) OVER (PARTITION BY job ORDER BY attempt_id) AS earlier FROM graphdb_job_attempts)
            JOIN graphdb_jobs USING (job) WHERE {is_open}"""
    ).fetchall()
    cursor.execute(f"UPDATE graphdb_job_attempts SET status = 'interrupted' WHERE {is_open}")
    for name, cron, timezone, retries, backoff, failures, was_catch_up in cut_off:
        from graphdb.jobs.schedule import after_attempt

        log_event("attempt", f"An attempt at {name} was cut off.", logging.ERROR, job=name, status="interrupted")
        try:
            if was_catch_up:
                due = after_attempt(cron, timezone, retries, backoff, failures, now())
            else:
                due = (now(), failures + 1)
        except UsageError:  # its schedule was edited into nonsense, which its next attempt reports
            due = (now(), failures + 1)
        cursor.execute("UPDATE graphdb_jobs SET next_run_at = ?, failures = ? WHERE job = ?", [*due, name])

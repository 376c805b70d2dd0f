"""Stores jobs, and runs them.

A job stays due until an attempt has ended. So any number of missed runs is followed by one.
"""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from typing import Any

from graphdb.jobs.attempts import make_attempt
from graphdb.jobs.commands import JobCommands, Outcome
from graphdb.jobs.definition import PATH_STEPS, HistoryOptions, Job, naming_the_place, step_kind
from graphdb.jobs.inbox import check_path
from graphdb.result import Result
from graphdb.runtime.errors import BusyError, GraphDBError
from graphdb.runtime.progress import Monitor
from graphdb.runtime.spelling import option
from graphdb.runtime.validation import validated
from graphdb.session.session import Session
from graphdb.session.turns import Turns
from graphdb.sql_frontend.script import query
from graphdb.storage import history
from graphdb.storage.connection import Cursor, now

_running: set[tuple[Turns, str]] = set()  # a database's `Turns` identify it, since all who open it share them
_lock = threading.Lock()


class Jobs(JobCommands):
    """The commands for jobs on a database that is open in this process."""

    def __init__(self, session: Callable[[], AbstractContextManager[Session]]) -> None:
        """`session` is a function that gives the calling thread's session."""
        self._session = session

    def _query(self, text: str, parameters: Sequence[Any] | None = None) -> Result:
        with self._session() as session:
            return query(session, text, parameters)

    def _store(self, jobs: Sequence[Mapping[str, Any]], replace: bool) -> list[str]:
        checked = [Job.of(job) for job in jobs]
        with self._session() as session:
            for job in checked:
                for number, step in enumerate(job.steps, start=1):
                    if step_kind(step) in PATH_STEPS:
                        with naming_the_place(job.name, number):
                            check_path(session.file, step[step_kind(step)])
                if job.webhook and session.file.folders is not None:  # or it is run later, with its own list
                    with naming_the_place(job.name):
                        session.file.address_of(job.webhook)
            names = session.write(lambda: [_store_job(session.cursor, job, replace) for job in checked])
            session.log_write("job", f"Stored the job {', '.join(names)}.")
            return names

    def pause(self, name: str) -> None:
        """Stop running the job on its schedule, until it is resumed."""
        self._change("Paused", name, "UPDATE graphdb_jobs SET paused = true WHERE job = ?")

    def resume(self, name: str) -> None:
        """Put a paused job back on its schedule."""
        self._change("Resumed", name, "UPDATE graphdb_jobs SET paused = false WHERE job = ?")

    def remove(self, name: str) -> None:
        """Remove the job and its list of loaded files. Its history stays."""
        self._change(
            "Removed", name, "DELETE FROM graphdb_jobs WHERE job = ?", "DELETE FROM graphdb_job_files WHERE job = ?"
        )

    def _change(self, done: str, name: str, *statements: str) -> None:
        self.show(name)
        with self._session() as session:
            session.write(lambda: [session.cursor.execute(statement, [name]) for statement in statements])
            session.log_write("job", f"{done} the job {name}.")

    def forget_history(self, days: float) -> None:
        """Delete the runs and attempts that ended over `days` ago, except those that something still depends on."""
        before = now() - timedelta(days=min(days, 365_000))
        with self._session() as session:
            if history.has_old_entries(session.cursor, before):
                runs, attempts = session.write(
                    lambda: history.delete_old_entries(session.cursor, before), changes_graphs=False
                ).values()
                session.log_write("history", f"Forgot {runs:,} old runs and {attempts:,} old attempts.")

    def due(self) -> Sequence[str]:
        """Return the names of the jobs that are due and neither paused nor running, the longest overdue first."""
        with self._session() as session:
            due = "SELECT job FROM graphdb_jobs WHERE NOT paused AND next_run_at <= ? ORDER BY next_run_at, job"
            names = session.cursor.execute(due, [now()]).fetchall()
            return [name for (name,) in names if (session.file.turns, name) not in _running]

    def run_due(self, *, monitor: Monitor | None = None, keep_history_days: float = 0) -> Sequence[Outcome]:
        """Run each job that is due, then forget history older than `keep_history_days`, unless that is 0."""
        days = validated(HistoryOptions, {"keep_history_days": keep_history_days}, "run_due").keep_history_days
        outcomes = [self.run(name, monitor=monitor) for name in self.due()]
        if days:
            self.forget_history(days)
        return outcomes

    def run(self, name: str, *, monitor: Monitor | None = None) -> Outcome:
        """Make one attempt now, paused or not, and return its row of the history."""
        stored = self.show(name)
        with self._session() as session, _alone(session, name):
            number = make_attempt(session, stored, monitor or Monitor())
            with session.working(Monitor()):  # the outcome of a cancelled attempt is read too
                return query(session, "FROM graphdb_job_attempts WHERE attempt_id = ?", [number]).dicts()[0]


def _store_job(cursor: Cursor, job: Job, replace: bool) -> str:
    """Write the job's row.

    A replaced job stays paused if it was, and keeps its due time if its schedule is the same.
    """
    old = cursor.execute(
        "DELETE FROM graphdb_jobs WHERE job = ? RETURNING paused, cron, timezone, next_run_at", [job.name]
    ).fetchall()
    if old and not replace:
        raise GraphDBError(f"The job {job.name} exists; replace it with {option('replace')}, or choose another name.")
    due = old[0][3] if old and old[0][1:3] == (job.cron, job.timezone) else job.next_run(now())
    steps = json.dumps(job.steps, default=str)
    paused = bool(old and old[0][0])
    cursor.execute(
        """INSERT INTO graphdb_jobs (job, cron, timezone, steps, retries, backoff, timeout, webhook, paused, next_run_at, failures)
           VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0)""",
        [job.name, job.cron, job.timezone, steps, job.retries, job.backoff, job.timeout, job.webhook, paused, due],
    )
    # Rejected files are tried again, and keep their place among the deliveries.
    cursor.execute("UPDATE graphdb_job_files SET stamp = '' WHERE job = ? AND status = 'rejected'", [job.name])
    return job.name


@contextmanager
def _alone(session: Session, name: str) -> Iterator[None]:
    """Mark the job as running for the length of the block, or raise `BusyError` if it already is."""
    key = (session.file.turns, name)
    with _lock:
        if key in _running:
            raise BusyError(f"The job {name} is running; wait for it to end.")
        _running.add(key)
    try:
        yield
    finally:
        _running.discard(key)

"""`db.jobs`: stores jobs, and runs them.

A job stays due until an attempt has ended. So a crash is followed by another attempt, and any number of missed runs by one.
"""

from __future__ import annotations

import json
import os
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from graphdb.errors import BusyError, CancelledError, GraphDBError, NotFoundError, suggest
from graphdb.jobs.definition import PATH_STEPS, Job, Step, read_jobs, step_kind, with_absolute_paths
from graphdb.jobs.steps import Attempt, check_path
from graphdb.progress import Monitor
from graphdb.result import Result
from graphdb.storage.connection import now, plain_errors, scalar, transaction

if TYPE_CHECKING:
    from graphdb.database import Database

Outcome = dict[str, Any]
_running: set[tuple[str, str]] = set()
_lock = threading.Lock()


class JobCommands:
    """What a file and a server have in common."""

    def __init__(self, db: Any) -> None:
        self.db = db

    def store(self, jobs: Sequence[Mapping[str, Any]], replace: bool) -> list[str]:
        raise NotImplementedError

    def add(self, name: str, cron: str, steps: list[Step], *, replace: bool = False, **settings: Any) -> None:
        """The settings are `timezone`, `retries` and `backoff`."""
        self.store([with_absolute_paths({"name": name, "cron": cron, "steps": steps, **settings}, Path())], replace)

    def apply(self, path: str | os.PathLike[str]) -> list[str]:
        """Add or replace the jobs of a TOML file, all or none. Other jobs stay."""
        return self.store(read_jobs(Path(path)), True)

    def list(self) -> Result:
        return self.db.sql(
            """SELECT job, cron, timezone, paused, next_run_at, status AS last_status, error AS last_error FROM graphdb_jobs
               LEFT JOIN (FROM graphdb_job_attempts QUALIFY attempt_id = max(attempt_id) OVER (PARTITION BY job)) USING (job)
               ORDER BY job"""
        )

    def show(self, name: str) -> dict[str, Any]:
        found = self.db.sql("FROM graphdb_jobs WHERE job = ?", [name]).dicts()
        if not found:
            names = [job for (job,) in self.db.sql("SELECT job FROM graphdb_jobs")]
            raise NotFoundError(f"There is no job {name!r}; {suggest(name, names)}")
        return found[0] | {"steps": json.loads(found[0]["steps"])}

    def history(self, name: str, limit: int = 20) -> Result:
        return self.db.sql("FROM graphdb_job_attempts WHERE job = ? ORDER BY attempt_id DESC LIMIT ?", [name, limit])


class Jobs(JobCommands):
    db: Database

    def store(self, jobs: Sequence[Mapping[str, Any]], replace: bool) -> list[str]:
        checked, cursor = [Job.of(job) for job in jobs], self.db.cursor
        for step in (step for job in checked for step in job.steps):
            if step_kind(step) in PATH_STEPS:
                check_path(self.db, step[step_kind(step)])
        with plain_errors(), transaction(cursor):
            for job in checked:
                query = "DELETE FROM graphdb_jobs WHERE job = ? RETURNING paused, cron, timezone, next_run_at"
                old = cursor.execute(query, [job.name]).fetchall()
                if old and not replace:
                    raise GraphDBError(f"The job {job.name} exists; add --replace, or choose another name.")
                due = old[0][3] if old and old[0][1:3] == (job.cron, job.timezone) else job.next_run(now())
                row = [job.name, job.cron, job.timezone, json.dumps(job.steps, default=str), job.retries, job.backoff]
                cursor.execute(
                    "INSERT INTO graphdb_jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0)", [*row, bool(old and old[0][0]), due]
                )
                cursor.execute("DELETE FROM graphdb_job_files WHERE job = ? AND status = 'rejected'", [job.name])
        return [job.name for job in checked]

    def pause(self, name: str) -> None:
        self._change(name, "UPDATE graphdb_jobs SET paused = true WHERE job = ?")

    def resume(self, name: str) -> None:
        """A run that fell due during the pause is caught up once."""
        self._change(name, "UPDATE graphdb_jobs SET paused = false WHERE job = ?")

    def remove(self, name: str) -> None:
        """Its history stays."""
        self._change(name, "DELETE FROM graphdb_jobs WHERE job = ?", "DELETE FROM graphdb_job_files WHERE job = ?")

    def _change(self, name: str, *statements: str) -> None:
        with plain_errors(), transaction(self.db.cursor):
            self.show(name)
            for statement in statements:
                self.db.cursor.execute(statement, [name])

    def due(self) -> Sequence[str]:
        with plain_errors():
            query = "SELECT job FROM graphdb_jobs WHERE NOT paused AND next_run_at <= ? ORDER BY next_run_at, job"
            return [
                name
                for (name,) in self.db.cursor.execute(query, [now()]).fetchall()
                if (self.db.path, name) not in _running
            ]

    def run_due(self, *, monitor: Monitor | None = None) -> Sequence[Outcome]:
        return [self.run(name, monitor=monitor) for name in self.due()]

    def run(self, name: str, *, monitor: Monitor | None = None) -> Outcome:
        """Make one attempt now, paused or not, and return its row of the history."""
        key = (self.db.path, name)
        with _lock:
            if key in _running:
                raise BusyError(f"The job {name} is running; wait for it to end.")
            _running.add(key)
        try:
            with plain_errors():
                return self._attempt(self.show(name), monitor or Monitor())
        finally:
            _running.discard(key)

    def _attempt(self, stored: dict[str, Any], monitor: Monitor) -> Outcome:
        name, cursor = stored["job"], self.db.cursor
        with transaction(cursor):
            query = """INSERT INTO graphdb_job_attempts (attempt_id, job, attempt, started_at, status)
                       VALUES (nextval('graphdb_attempt_ids'), ?, ?, ?, 'running') RETURNING attempt_id"""
            number = scalar(cursor, query, [name, stored["failures"] + 1, now()])
        attempt, job, failure = Attempt(self.db, name, monitor), None, None
        try:
            job = Job.of(
                {"name": name} | {key: stored[key] for key in ("cron", "steps", "timezone", "retries", "backoff")}
            )
            with self.db.session(only_changed=True):
                for step in job.steps:
                    attempt.perform(step)
        except BaseException as error:
            failure = error
        cancelled = isinstance(failure, KeyboardInterrupt | CancelledError) or (failure and monitor.cancelled.is_set())
        status = "cancelled" if cancelled else "failed" if failure else "partial" if attempt.problems else "succeeded"
        text = "\n".join([*attempt.problems, *([str(failure) or type(failure).__name__] if failure else [])]) or None
        with transaction(cursor):
            query = (
                "UPDATE graphdb_job_attempts SET finished_at = ?, status = ?, error = ?, log = ? WHERE attempt_id = ?"
            )
            cursor.execute(query, [now(), status, text, attempt.log + monitor.notes, number])
            self._reschedule(name, job, status)
        if failure and not isinstance(failure, Exception):
            raise failure
        return self.db.sql("FROM graphdb_job_attempts WHERE attempt_id = ?", [number]).dicts()[0]

    def _reschedule(self, name: str, job: Job | None, status: str) -> None:
        cursor = self.db.cursor
        if job is None:  # edited into something that cannot run
            cursor.execute("UPDATE graphdb_jobs SET paused = true WHERE job = ?", [name])
            return
        with suppress(NotFoundError):  # it may have been removed or replaced meanwhile
            stored = self.show(name)
            job = Job(name, stored["cron"], [], stored["timezone"], stored["retries"], stored["backoff"])
            due, failures = job.next_run(now()), 0
            if status in ("failed", "cancelled") and stored["failures"] < job.retries:
                due, failures = (
                    min(due, now() + timedelta(seconds=min(job.backoff * 2 ** stored["failures"], 1e7))),
                    stored["failures"] + 1,
                )
            cursor.execute("UPDATE graphdb_jobs SET next_run_at = ?, failures = ? WHERE job = ?", [due, failures, name])

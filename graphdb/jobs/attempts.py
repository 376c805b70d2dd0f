"""One attempt at a job: its row in the history, its steps, its webhook, and when the job is next due."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from graphdb.jobs.definition import Job
from graphdb.jobs.recovery import close_attempts
from graphdb.jobs.schedule import after_attempt
from graphdb.jobs.steps import Attempt, Report
from graphdb.jobs.webhook import post
from graphdb.runtime.errors import CancelledError, GraphDBError
from graphdb.runtime.events import acting_as, log_error, log_event
from graphdb.runtime.progress import Monitor
from graphdb.runtime.spelling import Spelling, spelled_as
from graphdb.session.session import Session
from graphdb.session.transaction import State
from graphdb.storage.connection import Cursor, now, plain_errors

_SETTINGS = ("cron", "steps", "timezone", "retries", "backoff", "timeout", "webhook")
_LEVELS = {"succeeded": logging.INFO, "partial": logging.WARNING, "cancelled": logging.WARNING, "failed": logging.ERROR}
_unrecorded: set[tuple[str, str]] = set()
"""The databases and jobs whose last attempt could not be stored. Such a job stays due, and is posted only once."""


def make_attempt(session: Session, stored: dict[str, Any], monitor: Monitor) -> int:
    """Run the stored job once, record and post the outcome, and return the attempt's number in the history."""
    entry = _Entry(session, stored, now())
    key = (session.file.path, stored["job"])
    started = time.monotonic()
    with acting_as(job=stored["job"]):
        try:
            entry.begin()
            failure = entry.perform(monitor)
            is_repeat = entry.status == "failed" and key in _unrecorded
            if (entry.status in ("failed", "partial") or entry.report.checks) and not is_repeat:
                entry.post()
            if failure and session.state is State.FAILED:  # the caller's rollback will remove the attempt's row
                raise failure
            entry.close(monitor, has_failed=failure is not None)
        except Exception as error:
            if entry.fail(error) and key not in _unrecorded:
                entry.post()
            _unrecorded.add(key)
            raise
        finally:
            entry.tell_the_log(time.monotonic() - started)
    _unrecorded.discard(key)
    if failure and not isinstance(failure, Exception):
        raise failure
    return entry.number or 0


@dataclass
class _Entry:
    """One attempt's row in `graphdb_job_attempts`, from its beginning to its end."""

    session: Session
    stored: dict[str, Any]
    started_at: datetime
    report: Report = field(default_factory=Report)
    status: str = "cancelled"
    number: int | None = None
    attempt: int | None = None
    can_run: bool = False

    @property
    def name(self) -> str:
        return str(self.stored["job"])

    @property
    def error(self) -> str | None:
        return "\n".join(self.report.problems) or None

    def begin(self) -> None:
        """Insert the row with the status `running`."""

        def enter() -> tuple[int, int]:
            close_attempts(self.session.cursor, self.name)  # one whose end could not be written, as on a full disk
            row = """INSERT INTO graphdb_job_attempts (attempt_id, job, attempt, started_at, status)
                     SELECT nextval('graphdb_attempt_ids'), $job, 1 + coalesce(max(failures), 0), $now, 'running'
                     FROM graphdb_jobs WHERE job = $job RETURNING attempt_id, attempt"""
            return self.session.cursor.execute(row, {"job": self.name, "now": self.started_at}).fetchall()[0]

        with plain_errors():
            self.number, self.attempt = self.session.write(enter, queued=False)
        log_event("attempt", f"The job {self.name} began.", attempt_id=self.number, attempt=self.attempt)

    def perform(self, monitor: Monitor) -> BaseException | None:
        """Run the steps and set the status. Return the error that stopped them, or None."""
        try:
            with spelled_as(Spelling.TOML), _session_for_steps(self.session) as inner:
                job = Job.of({"name": self.name} | {key: self.stored[key] for key in _SETTINGS}, strict=False)
                self.can_run = True
                Attempt(inner, job, self.started_at, self.report).perform(monitor)
        except BaseException as error:
            self.fail(error)
            if isinstance(error, KeyboardInterrupt | CancelledError) or monitor.cancelled.is_set():
                self.status = "cancelled"
            return error
        self.status = "partial" if self.report.problems else "succeeded"
        return None

    def fail(self, error: BaseException) -> bool:
        """Mark the attempt as failed by this error. Return True if it had not failed before."""
        is_news = self.status != "failed"
        self.status = "failed"
        if not isinstance(error, GraphDBError | KeyboardInterrupt):
            log_error(error)
        if (problem := str(error) or type(error).__name__) not in self.report.problems:
            self.report.problems.append(problem)
        return is_news

    def post(self) -> None:
        """Post the outcome to the job's webhook, if any.

        This does not use the database, which may be what has failed.
        """
        file = self.session.file
        webhook = self.stored.get("webhook")
        if not webhook:
            return
        outcome = {
            "database": Path(file.path).name,
            "job": self.name,
            "status": self.status,
            "attempt_id": self.number,
            "attempt": self.attempt,
            "started_at": f"{self.started_at.isoformat(timespec='seconds')}Z",
            "error": self.error,
            "checks": self.report.checks,
        }
        try:
            self.report.log.append(f"Posted the outcome to {post(file.address_of(webhook), outcome)}.")
        except GraphDBError as error:
            self.report.problems.append(str(error))
            if self.status == "succeeded":
                self.status = "partial"

    def close(self, monitor: Monitor, has_failed: bool) -> None:
        """Store the outcome, and when the job is next due."""

        def store() -> None:
            self.session.cursor.execute(
                "UPDATE graphdb_job_attempts SET finished_at = ?, status = ?, error = ?, log = ? WHERE attempt_id = ?",
                [now(), self.status, self.error, self.report.log + monitor.notes, self.number],
            )
            _reschedule(self.session.cursor, self.name, self.can_run, has_failed)

        with plain_errors():
            self.session.write(store, queued=False)

    def tell_the_log(self, seconds: float) -> None:
        for line in self.report.log:
            log_event("step", line, attempt_id=self.number)
        fields = {"attempt_id": self.number, "attempt": self.attempt, "status": self.status, "error": self.error}
        message = f"The job {self.name} ended: {self.status}."
        log_event("attempt", message, _LEVELS[self.status], **fields, seconds=round(seconds, 3))


@contextmanager
def _session_for_steps(caller: Session) -> Iterator[Session]:
    """Yield a new session for the steps, or the caller's if it has a transaction open for them to be part of."""
    if caller.state is State.IDLE:
        with Session(caller.file, only_changed=True, owner=caller.owner) as session, session.working():
            yield session
            session.require_idle()
        return
    before = caller.only_changed
    caller.only_changed = True
    try:
        with caller.working():
            yield caller
    finally:
        caller.only_changed = before


def _reschedule(cursor: Cursor, name: str, can_run: bool, has_failed: bool) -> None:
    if not can_run:  # the stored job was edited, and is no longer valid
        cursor.execute("UPDATE graphdb_jobs SET paused = true WHERE job = ?", [name])
        return
    settings = "SELECT cron, timezone, retries, backoff, failures FROM graphdb_jobs WHERE job = ?"
    for cron, timezone, retries, backoff, failures in cursor.execute(settings, [name]).fetchall():  # none if removed
        due = after_attempt(cron, timezone, retries if has_failed else 0, backoff, failures, now())
        cursor.execute("UPDATE graphdb_jobs SET next_run_at = ?, failures = ? WHERE job = ?", [*due, name])

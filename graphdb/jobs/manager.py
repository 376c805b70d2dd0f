"""Stores jobs, and runs them.

A job stays due until an attempt has ended. So any number of missed runs is followed by one.
"""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from graphdb.frontend.script import query
from graphdb.jobs.commands import JobCommands, Outcome
from graphdb.jobs.definition import PATH_STEPS, Job, naming_the_place, step_kind
from graphdb.jobs.inbox import check_path
from graphdb.jobs.recovery import close_attempts
from graphdb.jobs.schedule import after_attempt
from graphdb.jobs.steps import Attempt
from graphdb.result import Result
from graphdb.runtime.errors import BusyError, CancelledError, GraphDBError
from graphdb.runtime.progress import Monitor
from graphdb.runtime.spelling import Spelling, option, spelled_as
from graphdb.session.session import Session, State
from graphdb.session.turns import Turns
from graphdb.storage.connection import Cursor, now, scalar

_SETTINGS = ("cron", "steps", "timezone", "retries", "backoff", "timeout")
_running: set[tuple[Turns, str]] = set()  # a file's turns are the same for all who open it
_lock = threading.Lock()


class Jobs(JobCommands):
    def __init__(self, session: Callable[[], AbstractContextManager[Session]]) -> None:
        """`session` gives that of the calling thread."""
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
            return session.write(lambda: [_store_job(session.cursor, job, replace) for job in checked])

    def pause(self, name: str) -> None:
        self._change(name, "UPDATE graphdb_jobs SET paused = true WHERE job = ?")

    def resume(self, name: str) -> None:
        self._change(name, "UPDATE graphdb_jobs SET paused = false WHERE job = ?")

    def remove(self, name: str) -> None:
        self._change(name, "DELETE FROM graphdb_jobs WHERE job = ?", "DELETE FROM graphdb_job_files WHERE job = ?")

    def _change(self, name: str, *statements: str) -> None:
        self.show(name)
        with self._session() as session:
            session.write(lambda: [session.cursor.execute(statement, [name]) for statement in statements])

    def due(self) -> Sequence[str]:
        with self._session() as session:
            due = "SELECT job FROM graphdb_jobs WHERE NOT paused AND next_run_at <= ? ORDER BY next_run_at, job"
            names = session.cursor.execute(due, [now()]).fetchall()
            return [name for (name,) in names if (session.file.turns, name) not in _running]

    def run_due(self, *, monitor: Monitor | None = None) -> Sequence[Outcome]:
        return [self.run(name, monitor=monitor) for name in self.due()]

    def run(self, name: str, *, monitor: Monitor | None = None) -> Outcome:
        stored = self.show(name)
        with self._session() as session, _alone(session, name):
            number = _attempt(session, stored, monitor or Monitor())
            with session.working(Monitor()):  # the outcome of a cancelled attempt is read too
                return query(session, "FROM graphdb_job_attempts WHERE attempt_id = ?", [number]).dicts()[0]


def _store_job(cursor: Cursor, job: Job, replace: bool) -> str:
    old = cursor.execute(
        "DELETE FROM graphdb_jobs WHERE job = ? RETURNING paused, cron, timezone, next_run_at", [job.name]
    ).fetchall()
    if old and not replace:
        raise GraphDBError(f"The job {job.name} exists; replace it with {option('replace')}, or choose another name.")
    due = old[0][3] if old and old[0][1:3] == (job.cron, job.timezone) else job.next_run(now())
    steps, paused = json.dumps(job.steps, default=str), bool(old and old[0][0])
    cursor.execute(
        """INSERT INTO graphdb_jobs (job, cron, timezone, steps, retries, backoff, timeout, paused, next_run_at, failures)
           VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 0)""",
        [job.name, job.cron, job.timezone, steps, job.retries, job.backoff, job.timeout, paused, due],
    )
    # Rejected files are tried again, and keep their place among the deliveries.
    cursor.execute("UPDATE graphdb_job_files SET stamp = '' WHERE job = ? AND status = 'rejected'", [job.name])
    return job.name


@contextmanager
def _alone(session: Session, name: str) -> Iterator[None]:
    key = (session.file.turns, name)
    with _lock:
        if key in _running:
            raise BusyError(f"The job {name} is running; wait for it to end.")
        _running.add(key)
    try:
        yield
    finally:
        _running.discard(key)


def _attempt(session: Session, stored: dict[str, Any], monitor: Monitor) -> int:
    name = stored["job"]
    number = session.write(partial(_enter_attempt, session, name), queued=False)
    log: list[str] = []
    problems: list[str] = []
    job, failure = None, None
    try:
        with spelled_as(Spelling.TOML), _session_for_steps(session) as inner:
            job = Job.of({"name": name} | {key: stored[key] for key in _SETTINGS}, strict=False)
            Attempt(inner, job, log, problems).perform(monitor)
    except BaseException as error:
        failure = error
    if isinstance(failure, KeyboardInterrupt | CancelledError) or (failure and monitor.cancelled.is_set()):
        status = "cancelled"
    else:
        status = "failed" if failure else "partial" if problems else "succeeded"
    if failure:
        problems.append(str(failure) or type(failure).__name__)
    if failure and session.state is State.FAILED:  # the caller's transaction, whose rollback takes the attempt too
        raise failure

    def close() -> None:
        session.cursor.execute(
            "UPDATE graphdb_job_attempts SET finished_at = ?, status = ?, error = ?, log = ? WHERE attempt_id = ?",
            [now(), status, "\n".join(problems) or None, log + monitor.notes, number],
        )
        _reschedule(session.cursor, name, can_run=job is not None, has_failed=failure is not None)

    session.write(close, queued=False)
    if failure and not isinstance(failure, Exception):
        raise failure
    return number


def _enter_attempt(session: Session, name: str) -> int:
    close_attempts(session.cursor, name)  # one whose end could not be written, as on a full disk
    entry = """INSERT INTO graphdb_job_attempts (attempt_id, job, attempt, started_at, status)
               SELECT nextval('graphdb_attempt_ids'), $job, 1 + coalesce(max(failures), 0), $now, 'running'
               FROM graphdb_jobs WHERE job = $job RETURNING attempt_id"""
    return int(scalar(session.cursor, entry, {"job": name, "now": now()}))


@contextmanager
def _session_for_steps(caller: Session) -> Iterator[Session]:
    """One of their own, unless the caller has a transaction open for them to be part of."""
    if caller.state is State.IDLE:
        with Session(caller.file, only_changed=True, owner=caller.owner) as session, session.working():
            yield session
            session.require_idle()
        return
    before, caller.only_changed = caller.only_changed, True
    try:
        with caller.working():
            yield caller
    finally:
        caller.only_changed = before


def _reschedule(cursor: Cursor, name: str, can_run: bool, has_failed: bool) -> None:
    if not can_run:  # it was edited into something that cannot
        cursor.execute("UPDATE graphdb_jobs SET paused = true WHERE job = ?", [name])
        return
    settings = "SELECT cron, timezone, retries, backoff, failures FROM graphdb_jobs WHERE job = ?"
    for cron, timezone, retries, backoff, failures in cursor.execute(settings, [name]).fetchall():  # if not removed
        due = after_attempt(cron, timezone, retries if has_failed else 0, backoff, failures, now())
        cursor.execute("UPDATE graphdb_jobs SET next_run_at = ?, failures = ? WHERE job = ?", [*due, name])

"""Work under way: each request's progress, limits and cancellation."""

from __future__ import annotations

import itertools
import logging
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

import duckdb

from graphdb.ingest.sources.faults import is_machine_fault
from graphdb.public.embedded import EmbeddedDatabase
from graphdb.runtime.errors import BusyError, CancelledError, ForbiddenError, GraphDBError, LimitError, NotFoundError
from graphdb.runtime.events import log_error
from graphdb.runtime.progress import Monitor
from graphdb.runtime.spelling import Spelling, spelled_as
from graphdb.server.sessions import Sessions
from graphdb.server.settings import Limits
from graphdb.session.guard import NO_FILES, READ_ONLY
from graphdb.session.session import Session

T = TypeVar("T")
KEPT_SECONDS = 600
KEPT_TASKS = 50
_TICK = 0.1


@dataclass(frozen=True)
class Origin:
    """Says on whose behalf a task runs. The default stands for the server itself."""

    may_write: bool = True
    holder: str = ""
    """The digest of the token."""
    session: str | None = None
    spelling: Spelling = Spelling.KEYWORD


_SERVER = Origin()


class Task(Monitor):
    """One piece of work on the server, with its progress and, once it has ended, its result or error."""

    def __init__(self, key: str, kind: str, may_write: bool) -> None:
        super().__init__()
        self.key = key
        self.kind = kind
        self.may_write = may_write
        self.status = "running"
        self.steps = dict[str, dict[str, int]]()
        self.result: Any = None
        self.error: GraphDBError | None = None
        self.ended_at = 0.0

    def progress(self, label: str, done: int, total: int) -> None:
        """Record the progress, for clients that ask for it."""
        self.steps[label] = {"done": done, "total": total}

    def describe(self) -> dict[str, Any]:
        """Return the task's state as the HTTP API shows it."""
        described: dict[str, Any] = {
            "task": self.key,
            "status": self.status,
            "progress": dict(self.steps),
            "notes": [*self.notes],
        }
        described |= {"saved": getattr(self.result, "saved", {}), "run_id": getattr(self.result, "run_id", None)}
        if self.error:
            described |= {"error": str(self.error), "kind": type(self.error).__name__}
        return described


class Tasks:
    """Admits work within the server's limits, runs it in a session, and keeps it where clients can find it."""

    def __init__(self, db: EmbeddedDatabase, limits: Limits) -> None:
        self.db = db
        self.limits = limits
        self.sessions = Sessions(db.file, limits)
        self.known: dict[str, Task] = {}
        self.counts: Counter[tuple[str, str]] = Counter()
        self.seconds: Counter[str] = Counter()
        self.stopping = threading.Event()
        self.has_met_a_fault = False
        """Whether a job has failed, or the machine had a fault, since the database was last found to be writable."""
        self._lock = threading.Lock()
        # For tasks that nobody follows. Asking the system for each would make the thread wait for Python's lock again.
        self._unseen_keys = map(f"{secrets.token_hex(16)}-{{}}".format, itertools.count())
        threading.Thread(target=self._watch, daemon=True).start()

    def running(self) -> list[Task]:
        """Return the tasks that have not ended."""
        return [task for task in [*self.known.values()] if task.status == "running"]

    def find(self, key: str) -> Task:
        """Return the task with this key, or raise `NotFoundError`."""
        if (task := self.known.get(key)) is None:
            raise NotFoundError(
                f"There is no task {key!r}; one is kept for {KEPT_SECONDS // 60} minutes after it ends."
            )
        return task

    def do(
        self, kind: str, may_write: bool, work: Callable[[Task], T], key: str | None = None, origin: Origin = _SERVER
    ) -> T:
        """Do the work on this thread. With a key, another request can follow or cancel it meanwhile."""
        task = self._admit(kind, may_write, key or next(self._unseen_keys), origin)
        self._perform(task, work, origin)
        self.known.pop(task.key, None)
        if task.error:
            raise task.error
        result: T = task.result
        return result

    def start(self, kind: str, work: Callable[[Task], Any], origin: Origin = _SERVER) -> Task:
        """Start the work on a new thread, and return its task at once."""
        task = self._admit(kind, True, secrets.token_hex(16), origin)
        # In this context, so that the log names the token.
        threading.Thread(target=copy_context().run, args=(self._perform, task, work, origin), daemon=True).start()
        return task

    def _admit(self, kind: str, may_write: bool, key: str, origin: Origin) -> Task:
        # Those who wait for an open transaction must not keep out its COMMIT.
        has_transaction = origin.session and self.sessions.find(origin.session, origin.holder).has_begun
        limit = self.limits.max_requests + (self.limits.max_sessions if has_transaction else 0)
        task = Task(key, kind, may_write)
        with self._lock:
            if self.stopping.is_set():
                raise BusyError("The server is stopping; try again once it is back.")
            if (len(self.known) >= limit and len(self.running()) >= limit) or key in self.known:
                raise BusyError(
                    f"The server has its limit of {self.limits.max_requests:g} requests under way; try again shortly."
                )
            self.known[task.key] = task
            return task

    def _perform(self, task: Task, work: Callable[[Task], Any], origin: Origin) -> None:
        started = time.monotonic()
        try:
            with (
                self._session(task, origin) as session,
                self.db.using(session),
                spelled_as(origin.spelling),
                session.working(task),
            ):
                task.result = work(task)
        except Exception as error:
            task.error = self._explain(task, error)
            self.report(task.error, error, task.kind)
        task.ended_at = time.monotonic()
        if isinstance(task.error, CancelledError):
            status = "cancelled"
        elif task.error:
            status = "failed"
        else:
            status = "succeeded"
        # An attempt that failed is a row of the history, and so no error of its task.
        counted_status = task.result["status"] if task.kind == "job" and not task.error else status
        self.has_met_a_fault |= task.kind == "job" and counted_status == "failed"
        with self._lock:
            self.counts[task.kind, counted_status] += 1
            self.seconds[task.kind] += task.ended_at - started  # type: ignore[assignment]
        task.status = status

    def report(self, error: Exception, cause: Exception, during: str) -> None:
        """Log an error. If its cause is a fault of the machine, have the health check try a write."""
        is_fault = is_machine_fault(cause)
        self.has_met_a_fault |= is_fault
        log_error(error, logging.ERROR if is_fault else logging.WARNING, during=during)

    @contextmanager
    def _session(self, task: Task, origin: Origin) -> Iterator[Session]:
        """Yield the session that the client holds, or else one for this request alone."""
        if origin.session:
            with self.sessions.use(origin.session, origin.holder) as session:
                yield session
            return
        with self.sessions.for_one_request(task.may_write) as session:
            yield session
            if session.has_begun:
                raise GraphDBError(
                    "The transaction was left open, and is rolled back; put BEGIN and COMMIT in one script, or open "
                    "a session at /v1/sessions."
                )

    def _explain(self, task: Task, error: Exception) -> GraphDBError:
        """Return the error to show to the client. After a fatal error of DuckDB, also reopen the database."""
        if isinstance(error.__cause__ or error, duckdb.FatalException):  # as after a checkpoint on a full disk
            with suppress(GraphDBError):
                self.db.reopen()
        if task.cancelled.is_set():
            return CancelledError("The work was cancelled.")
        if isinstance(error.__cause__, duckdb.OutOfMemoryException):
            return LimitError(
                "The query needs more memory than the server allows; narrow it, or raise --query-memory-mb."
            )
        if isinstance(error.__cause__, duckdb.PermissionException):
            return ForbiddenError(NO_FILES)
        if "read-only mode" in str(error) and not (task.may_write or self.db.read_only):
            return ForbiddenError(READ_ONLY)
        if isinstance(error, GraphDBError):
            return error
        logging.getLogger("graphdb").error("A %s request failed.", task.kind, exc_info=error)
        return GraphDBError(
            f"The request could not be carried out ({type(error).__name__}: {error}); check its values."
        )

    def _watch(self) -> None:
        """Keep ending idle sessions and forgetting old tasks. Once the server is stopping, cancel all work."""
        while True:
            time.sleep(_TICK)
            if self.stopping.is_set():
                for task in self.running():
                    task.cancelled.set()
            try:
                self.sessions.end_idle(all_of_them=self.stopping.is_set())
            except duckdb.Error:
                logging.getLogger("graphdb").exception("An idle session did not close cleanly.")
            ended = [
                task for task in [*self.known.values()] if task.status != "running" and task.kind in ("run", "job")
            ]
            for place, task in enumerate(reversed(ended)):
                if place >= KEPT_TASKS or time.monotonic() - task.ended_at > KEPT_SECONDS:
                    self.known.pop(task.key, None)

"""Work under way: each request's progress, limits and cancellation."""

from __future__ import annotations

import logging
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import duckdb

from graphdb.database import Database
from graphdb.errors import BusyError, CancelledError, ForbiddenError, GraphDBError, LimitError, NotFoundError
from graphdb.frontend.guard import READ_ONLY
from graphdb.progress import Monitor
from graphdb.server.settings import Limits
from graphdb.storage.connection import Cursor

KEPT_SECONDS, KEPT_TASKS = 600, 50
_TICK = 0.1


class Task(Monitor):
    def __init__(self, key: str, kind: str, may_write: bool) -> None:
        super().__init__()
        self.key, self.kind, self.may_write = key, kind, may_write
        self.status, self.steps = "running", dict[str, dict[str, int]]()
        self.result: Any = None
        self.error: GraphDBError | None = None
        self.cursor: Cursor | None = None
        self.sql_seconds = self.ended_at = 0.0

    def progress(self, label: str, done: int, total: int) -> None:
        self.steps[label] = {"done": done, "total": total}

    def describe(self) -> dict[str, Any]:
        described: dict[str, Any] = {
            "task": self.key,
            "status": self.status,
            "progress": dict(self.steps),
            "notes": [*self.notes],
        }
        described |= {"saved": getattr(self.result, "saved", {}), "run_id": getattr(self.result, "run_id", None)}
        return described | ({"error": str(self.error), "kind": type(self.error).__name__} if self.error else {})


class Tasks:
    def __init__(self, db: Database, limits: Limits) -> None:
        self.db, self.limits = db, limits
        self.known: dict[str, Task] = {}
        self.counts: Counter[tuple[str, str]] = Counter()
        self.seconds: Counter[str] = Counter()
        self.stopping = threading.Event()
        self._lock = threading.Lock()
        threading.Thread(target=self._watch, daemon=True).start()

    def running(self) -> list[Task]:
        return [task for task in [*self.known.values()] if task.status == "running"]

    def find(self, key: str) -> Task:
        if (task := self.known.get(key)) is None:
            raise NotFoundError(
                f"There is no task {key!r}; one is kept for {KEPT_SECONDS // 60} minutes after it ends."
            )
        return task

    def do(self, kind: str, may_write: bool, work: Callable[[Task], Any], key: str | None = None) -> Any:
        """Do the work on this thread. With a key, another request can follow or cancel it meanwhile."""
        task = self._admit(kind, may_write, key)
        self._perform(task, work)
        self.known.pop(task.key, None)
        if task.error:
            raise task.error
        return task.result

    def start(self, kind: str, work: Callable[[Task], Any]) -> Task:
        task = self._admit(kind, True, None)
        threading.Thread(target=self._perform, args=(task, work), daemon=True).start()
        return task

    def _admit(self, kind: str, may_write: bool, key: str | None) -> Task:
        with self._lock:
            if self.stopping.is_set():
                raise BusyError("The server is stopping; try again once it is back.")
            if len(self.running()) >= self.limits.max_requests or key in self.known:
                raise BusyError(
                    f"The server has its limit of {self.limits.max_requests:g} requests under way; try again shortly."
                )
            task = Task(key or secrets.token_hex(16), kind, may_write)
            self.known[task.key] = task
            return task

    def _perform(self, task: Task, work: Callable[[Task], Any]) -> None:
        started = time.monotonic()
        try:
            with self.db.session(may_write=task.may_write) as cursor:
                task.cursor = cursor
                task.result = work(task)
        except Exception as error:
            task.error = self._explain(task, error)
        task.cursor, task.ended_at = None, time.monotonic()
        status = "cancelled" if isinstance(task.error, CancelledError) else "failed" if task.error else "succeeded"
        with self._lock:
            self.counts[task.kind, status] += 1
            self.seconds[task.kind] += task.ended_at - started  # type: ignore[assignment]
        task.status = status

    def _explain(self, task: Task, error: Exception) -> GraphDBError:
        if isinstance(error.__cause__ or error, duckdb.FatalException):  # as after a checkpoint on a full disk
            with suppress(GraphDBError):
                self.db.reopen()
        if task.sql_seconds > self.limits.max_query_seconds:
            return LimitError(
                f"The query took over {self.limits.max_query_seconds:g} seconds; narrow it, or raise --max-query-seconds."
            )
        if task.cancelled.is_set():
            return CancelledError("The work was cancelled.")
        if isinstance(error.__cause__, duckdb.OutOfMemoryException):
            return LimitError(
                "The query needs more memory than the server allows; narrow it, or raise --query-memory-mb."
            )
        if isinstance(error.__cause__, duckdb.PermissionException):
            return ForbiddenError(
                "A server lets no SQL reach files or the network; ingest the file itself, and query its table."
            )
        if not task.may_write and "read-only mode" in str(error):
            return ForbiddenError(READ_ONLY)
        if isinstance(error, GraphDBError):
            return error
        logging.getLogger("graphdb").error("A %s request failed.", task.kind, exc_info=error)
        return GraphDBError(
            f"The request could not be carried out ({type(error).__name__}: {error}); check its values."
        )

    def _watch(self) -> None:
        while True:
            time.sleep(_TICK)
            for task in self.running():
                task.sql_seconds += _TICK * (task.kind == "sql" and not task.computing)
                if task.sql_seconds > self.limits.max_query_seconds or self.stopping.is_set():
                    task.cancelled.set()
                # A run's own bookkeeping must not be interrupted, and its worker notices the flag.
                if (
                    task.cancelled.is_set()
                    and task.kind in ("sql", "ingest")
                    and not task.computing
                    and (cursor := task.cursor)
                ):
                    with suppress(duckdb.Error):
                        cursor.interrupt()
            ended = [
                task for task in [*self.known.values()] if task.status != "running" and task.kind in ("run", "job")
            ]
            for place, task in enumerate(reversed(ended)):
                if place >= KEPT_TASKS or time.monotonic() - task.ended_at > KEPT_SECONDS:
                    self.known.pop(task.key, None)

    def metrics(self) -> str:
        """In Prometheus's text format."""
        import psutil

        lines = ["# TYPE graphdb_tasks_total counter"]
        lines += [
            f'graphdb_tasks_total{{kind="{kind}",status="{status}"}} {count}'
            for (kind, status), count in sorted(self.counts.items())
        ]
        lines += ["# TYPE graphdb_task_seconds_total counter"]
        lines += [
            f'graphdb_task_seconds_total{{kind="{kind}"}} {total:.3f}' for kind, total in sorted(self.seconds.items())
        ]
        lines += ["# TYPE graphdb_tasks_running gauge", f"graphdb_tasks_running {len(self.running())}"]
        lines += [
            "# TYPE process_resident_memory_bytes gauge",
            f"process_resident_memory_bytes {psutil.Process().memory_info().rss}",
        ]
        return "\n".join(lines) + "\n"

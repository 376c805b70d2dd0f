"""Whether the database and the scheduler work. A thread finds out, so that asking costs nothing and needs no token."""

from __future__ import annotations

import logging
import os
import shutil
import threading
import time
from contextlib import suppress
from functools import partial

from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.events import log_event
from graphdb.server.scheduler import STALLED_SECONDS, Scheduler
from graphdb.server.tasks import Tasks
from graphdb.session.session import Session
from graphdb.storage.connection import Cursor

LEAST_FREE_BYTES = 32 * 2**20
"""With less free space the disk counts as full.

DuckDB lets its log grow to half of this, and then needs room to write it into the file.
"""
_TICK_SECONDS = 1


class Health:
    """Checks the database every second on a thread of its own, and remembers what it found."""

    def __init__(self, tasks: Tasks) -> None:
        self.tasks = tasks
        self.scheduler: Scheduler | None = None
        """The scheduler to report on. A read-only database has none."""
        self._identity = os.stat(tasks.db.path)
        self._problem: str | None = None
        self._detail = ""
        self._looked_at = time.monotonic()
        threading.Thread(target=self._keep_looking, daemon=True, name="graphdb-health").start()

    def problems(self) -> dict[str, str]:
        """Return the problem of each failing part, in words that may be shown without a token."""
        is_silent = time.monotonic() - self._looked_at > STALLED_SECONDS
        found = {
            "database": "does not answer" if is_silent else self._problem,
            "scheduler": self.scheduler.problem if self.scheduler else None,
        }
        return {part: problem for part, problem in found.items() if problem}

    def _keep_looking(self) -> None:
        logged_problems: dict[str, str] = {}
        while not self.tasks.stopping.wait(_TICK_SECONDS):
            self._detail = ""
            self._problem = self._look()
            self._looked_at = time.monotonic()
            if (problems := self.problems()) != logged_problems and not self.tasks.stopping.is_set():
                message = described(logged_problems := problems) or "The server is healthy again."
                log_event("health", message, logging.ERROR if problems else logging.INFO, error=self._detail or None)

    def _look(self) -> str | None:
        """Check the database once, and return its problem or None."""
        db = self.tasks.db
        problem = "is gone"
        try:
            if not os.path.samestat(os.stat(db.path), self._identity):
                return "was replaced while it was served"
            if not db.read_only and shutil.disk_usage(db.path).free < LEAST_FREE_BYTES:
                return "is on a full disk"
            problem = "cannot be read"
            with Session(db.file) as session, session.working():
                session.cursor.execute("SELECT count(*) FROM graphdb_graphs").fetchall()
                problem = "cannot be written"
                self._try_writing(session)
        except (GraphDBError, OSError) as error:
            self._detail = str(error)
            with suppress(GraphDBError):  # the next look reports it
                db.reopen()
            return problem
        return None

    def _try_writing(self, session: Session) -> None:
        """After a fault of the machine, try a write at each check until one works.

        Otherwise an idle server writes nothing.
        """
        if self.tasks.has_met_a_fault and not session.file.read_only:
            session.write(partial(_store_a_row_again, session.cursor), queued=False)
            self.tasks.has_met_a_fault = False


def _store_a_row_again(cursor: Cursor) -> None:
    """Force a write by deleting a row and inserting it again.

    DuckDB writes nothing for an UPDATE that changes nothing.
    """
    rows = cursor.execute("DELETE FROM graphdb_migrations WHERE version = 1 RETURNING *").fetchall()
    cursor.executemany("INSERT INTO graphdb_migrations VALUES (?, ?, ?)", rows)


def described(problems: dict[str, str]) -> str:
    """Put the problems into one sentence each."""
    return " ".join(f"The {part} {problem}." for part, problem in problems.items())

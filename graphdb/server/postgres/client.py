"""One admitted client: its session, and the way by which its work becomes the server's tasks."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar

from graphdb.runtime.errors import CancelledError, SessionEndedError
from graphdb.runtime.events import log_event
from graphdb.runtime.progress import Monitor, TimeLimit
from graphdb.runtime.spelling import Spelling
from graphdb.server.gate import Admission
from graphdb.server.postgres import messages
from graphdb.server.postgres.channel import Channel
from graphdb.server.postgres.sqlstate import FatalError
from graphdb.server.postgres.variables import Variables
from graphdb.server.tasks import Origin, Task, Tasks
from graphdb.server.tokens import Holder, digest
from graphdb.session.session import Session

T = TypeVar("T")


class Client:
    """A client that has logged in, with its token, its variables and its session on the server."""

    def __init__(
        self, channel: Channel, tasks: Tasks, admission: Admission, token: str, startup: Mapping[str, str]
    ) -> None:
        self.channel = channel
        self.tasks = tasks
        self.limits = tasks.limits
        self._admission = admission
        self._token = token
        self.holder = digest(token)
        self.name, role = self._holder()
        self.may_write = role == "write"
        self.variables = Variables(startup, self.may_write)
        self.key = tasks.sessions.open(self.holder, self.may_write)
        self.origin = Origin(self.may_write, self.holder, self.key, Spelling.SQL)
        self.task: Task | None = None
        """The task under way, which another thread may cancel."""
        self._is_cancelled = False

    def _holder(self) -> Holder:
        if (holder := self._admission.holder_of(self._token)) is None:
            raise FatalError(
                "28P01", "The server needs a valid token as the password; make one with `graphdb tokens add`."
            )
        return holder

    def check_token(self) -> None:
        """Check the token again, and forget any earlier cancel.

        It is called before each statement, so that a revoked token stops at once.
        """
        self._is_cancelled = False
        if (self._holder().role == "write") != self.may_write:
            raise FatalError("28000", "The token's role has changed; connect again.")

    def check_session(self) -> None:
        """Raise `SessionEndedError` if the server is stopping or has ended the session."""
        if self.tasks.stopping.is_set():
            raise SessionEndedError("The server is stopping.")
        self.tasks.sessions.find(self.key, self.holder)

    def check_cancelled(self) -> None:
        """Raise `CancelledError` if the current statement has been cancelled."""
        if self._is_cancelled:
            raise CancelledError("The work was cancelled.")

    def keep_alive(self) -> None:
        """Restart the session's idle time."""
        self.tasks.sessions.keep_alive(self.key, self.holder)

    @property
    def session(self) -> Session:
        """The session, for inspection only. To run anything in it, call `work`."""
        return self.tasks.sessions.find(self.key, self.holder)

    def work(self, kind: str, function: Callable[[Session, Monitor], T]) -> T:
        """Call `function` as a task in the client's session, within its statement_timeout.

        The task's notes are sent as notices.
        """
        notes: list[str] = []

        def perform(task: Task) -> T:
            nonlocal notes
            self.task = task
            notes = task.notes
            session = self.tasks.db.current_session
            self.check_cancelled()
            if not (seconds := self.variables.timeout_seconds):
                return function(session, task)
            limit = TimeLimit(task, seconds, f"The statement took over {seconds:g} seconds; raise statement_timeout.")
            with session.working(limit):
                return function(session, limit)

        started = time.monotonic()
        try:
            return self.tasks.do(kind, self.may_write, perform, None, self.origin)
        finally:
            status = self.task.status if self.task else "refused"
            self.task = None
            log_event("request", f"postgres {kind}", status=status, seconds=round(time.monotonic() - started, 3))
            for note in notes:
                self.notify(note)

    def notify(self, text: str, severity: str = "NOTICE", code: str = "00000") -> None:
        """Send a notice, unless client_min_messages hides it."""
        if self.variables.shows(severity):
            self.channel.send(messages.notice(text, severity, code))

    def cancel(self) -> None:
        """Cancel the current statement. Any thread may call this."""
        self._is_cancelled = True
        if task := self.task:
            task.cancelled.set()

    def close(self) -> None:
        """End the session, and roll back what it has not committed."""
        with suppress(SessionEndedError):
            self.tasks.sessions.close(self.key, self.holder)

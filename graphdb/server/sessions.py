"""The sessions that a server holds for its clients between requests, over HTTP and the PostgreSQL protocol alike."""

from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from graphdb.runtime.errors import BusyError, SessionEndedError
from graphdb.server.settings import Limits
from graphdb.session.file import DatabaseFile
from graphdb.session.session import Session

IDLE_SECONDS_WITHOUT_TRANSACTION = 3600
_BUSY_SECONDS = 30


@dataclass
class _Held:
    session: Session
    holder: str
    """The digest of the token that opened it."""
    in_use: threading.Lock = field(default_factory=threading.Lock)
    idle_since: float = field(default_factory=time.monotonic)
    has_ended: bool = False


class Sessions:
    """Holds the clients' sessions by key. Only the token that opened a session can reach it."""

    def __init__(self, file: DatabaseFile, limits: Limits) -> None:
        self.file = file
        self.limits = limits
        self._held: dict[str, _Held] = {}
        self._spare: dict[bool, list[Session]] = {True: [], False: []}  # by whether they may write
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._held)

    def open(self, holder: str, may_write: bool) -> str:
        """Open a session for the token whose digest is `holder`, and return its key."""
        with self._lock:
            if len(self._held) >= self.limits.max_sessions:
                raise BusyError(
                    f"The server holds its limit of {self.limits.max_sessions:g} sessions; try again shortly, or raise --max-sessions."
                )
            key = secrets.token_hex(16)
            self._held[key] = _Held(Session(self.file, may_write=may_write, owner=key), holder)
        return key

    @contextmanager
    def for_one_request(self, may_write: bool) -> Iterator[Session]:
        """Lend a session for one request.

        One that has only read is kept for reuse, which saves the next request from making a cursor.
        """
        spare = self._spare[may_write]
        with self._lock:
            session = spare.pop() if spare else Session(self.file, may_write=may_write)
        session.owner = threading.current_thread()
        is_spare = False
        try:
            yield session
            is_spare = session.is_as_new and len(spare) < self.limits.max_requests
        finally:
            if is_spare:
                spare.append(session)
            else:
                session.close()

    def find(self, key: str, holder: str) -> Session:
        """Return a session for inspection only. To run anything in it, call `use`."""
        return self._find(key, holder).session

    @contextmanager
    def use(self, key: str, holder: str) -> Iterator[Session]:
        """Lend a session to one request at a time.

        Wait for the request before, which may be a cancelled one that is still ending.
        """
        held = self._find(key, holder)
        if not held.in_use.acquire(timeout=_BUSY_SECONDS):
            raise BusyError("The session is busy with another request; wait for that to end, or cancel it.")
        try:
            if held.has_ended:
                raise self._ended()
            yield held.session
        finally:
            held.idle_since = time.monotonic()
            held.in_use.release()

    def keep_alive(self, key: str, holder: str) -> None:
        """Restart the session's idle time."""
        self._find(key, holder).idle_since = time.monotonic()

    def close(self, key: str, holder: str) -> None:
        """End a session once no request uses it, and roll back what it has not committed."""
        with self.use(key, holder):
            self._end(key)

    def end_idle(self, all_of_them: bool = False) -> None:
        """End the sessions that have been idle for too long or, with `all_of_them`, all that are not in use."""
        for key, held in [*self._held.items()]:
            if held.in_use.acquire(blocking=False):
                try:
                    limit = self.limits.max_idle_seconds if held.session.has_begun else IDLE_SECONDS_WITHOUT_TRANSACTION
                    if not held.has_ended and (all_of_them or time.monotonic() - held.idle_since > limit):
                        self._end(key)
                finally:
                    held.in_use.release()

    def _end(self, key: str) -> None:
        held = self._held.pop(key)
        held.has_ended = True
        held.session.close()

    def _find(self, key: str, holder: str) -> _Held:
        held = self._held.get(key)
        if held is None or not secrets.compare_digest(held.holder, holder):
            raise self._ended()
        return held

    def _ended(self) -> SessionEndedError:
        return SessionEndedError(
            f"The server has ended this session and rolled back its transaction, as it does after {self.limits.max_idle_seconds:g} "
            "idle seconds or a restart; ROLLBACK and begin again, or raise --max-idle-seconds."
        )

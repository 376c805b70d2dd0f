"""Gives each thread a session on the server, for as long as it has a transaction or temporary tables there."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import httpx

from graphdb.remote.client import Client
from graphdb.runtime.errors import GraphDBError, SessionEndedError
from graphdb.runtime.progress import Monitor

# A false alarm, from a string or a name, costs only a session that was not needed.
_MAY_NEED_A_SESSION = re.compile(r"\b(BEGIN|START|TEMP|TEMPORARY)\b", re.IGNORECASE)
_MAY_END_THE_NEED = re.compile(r"\b(COMMIT|END|ROLLBACK|ABORT)\b", re.IGNORECASE)
_ONLY_AN_END = re.compile(r"\s*(?:(?P<commit>COMMIT|END)|ROLLBACK|ABORT)(\s+(TRANSACTION|WORK))?[\s;]*", re.IGNORECASE)


@dataclass(eq=False)
class _State:
    key: str | None = None
    in_transaction: bool = False
    blocks: list[bool] = field(default_factory=list)
    """For each open `atomic` block, whether it began the transaction."""


class RemoteSessions:
    """Sends each thread's requests in that thread's session, which it opens and closes as needed.

    A transaction that the server has ended keeps failing until its owner ends it too, so that no part of it commits
    alone.
    """

    def __init__(self, client: Client) -> None:
        self.client = client
        self._local = threading.local()
        self._open: set[_State] = set()

    @property
    def _state(self) -> _State:
        state: _State = vars(self._local).setdefault("state", _State())
        return state

    @property
    def in_transaction(self) -> bool:
        """Whether this thread has a transaction open."""
        return self._state.in_transaction

    def _headers(self) -> dict[str, str]:
        return {"X-Graphdb-Session": self._state.key} if self._state.key else {}

    def send(self, method: str, path: str, monitor: Monitor | None = None, **arguments: Any) -> httpx.Response:
        """Send a request in this thread's session, if it has one.

        With a monitor, it reports progress and can be cancelled.
        """
        try:
            return self._send(method, path, monitor, arguments)
        except SessionEndedError:
            if self._state.in_transaction:
                raise
            self._forget()
            raise SessionEndedError(
                "The server has ended this idle session, and dropped its temporary tables and frames; make them again."
            ) from None

    def _send(self, method: str, path: str, monitor: Monitor | None, arguments: dict[str, Any]) -> httpx.Response:
        if monitor:
            return self.client.followed(method, path, monitor, headers=self._headers(), **arguments)
        return self.client.request(method, path, headers=self._headers(), **arguments)

    def send_sql(self, query: str, monitor: Monitor, **arguments: Any) -> httpx.Response | None:
        """Send a script, in a session if it may need one.

        Return None for a ROLLBACK of a transaction that the server has ended already.
        """
        state = self._state
        if not (_MAY_NEED_A_SESSION.search(query) or (state.key and _MAY_END_THE_NEED.search(query))):
            return self.send("POST", "/v1/sql", monitor, **arguments)
        with self._held():
            try:
                return self.send("POST", "/v1/sql", monitor, **arguments)
            except SessionEndedError:
                if state.blocks or not (end := _ONLY_AN_END.fullmatch(query)):
                    raise
                self._forget()
                if end["commit"]:
                    raise
                return None

    def send_about_frames(self, method: str, **arguments: Any) -> None:
        """Register a frame (PUT) or forget one (DELETE).

        The server ends a session after an idle hour, and registering is how its user starts again. So outside a
        transaction, a PUT is tried once more in a new session.
        """
        for is_last_try in (self._state.in_transaction or method != "PUT", True):
            try:
                with self._held():
                    self.send(method, f"/v1/sessions/{self._state.key}/frames", **arguments)
                return
            except SessionEndedError:
                if is_last_try:
                    raise

    def enter_block(self) -> None:
        """Begin an `atomic` block on the server."""
        state = self._state
        is_outermost = not state.in_transaction
        try:
            with self._held():
                self.send("POST", f"/v1/sessions/{state.key}/begin", Monitor())
        except BaseException:
            if is_outermost and state.in_transaction:  # it began just as it was cancelled
                self._release()
            raise
        state.blocks.append(is_outermost)
        state.in_transaction = True

    def leave_block(self, succeeded: bool) -> None:
        """End the innermost `atomic` block, with a commit if it succeeded and otherwise with a rollback."""
        state = self._state
        is_outermost = state.blocks.pop()
        try:
            self.send("POST", f"/v1/sessions/{state.key}/{'commit' if succeeded else 'rollback'}")
        except SessionEndedError:
            if succeeded:
                raise
        finally:
            self._ask_what_is_held()
            if is_outermost and state.in_transaction:
                self._release()

    @contextmanager
    def _held(self) -> Iterator[None]:
        """Open a session for the block if the thread has none, and release it afterwards if it holds nothing."""
        state = self._state
        if state.key is None:
            state.key = self.client.request("POST", "/v1/sessions").json()["session"]
            self._open.add(state)
        try:
            yield
        finally:
            self._ask_what_is_held()

    def _ask_what_is_held(self) -> None:
        """Ask the server for the session's state, and release the session if it has no transaction or temporary
        objects.
        """
        state = self._state
        if state.key is None:
            return
        try:
            held = self.client.request("GET", f"/v1/sessions/{state.key}").json()
        except GraphDBError:
            state.in_transaction = True  # it may be, and the next request meets the same fault
            return
        state.in_transaction = held["in_transaction"]
        if not (held["in_transaction"] or held["has_temporary_objects"]):
            self._release()

    def _release(self, state: _State | None = None) -> None:
        state = state or self._state
        with suppress(GraphDBError):  # it ends by itself once it has been idle
            self.client.request("DELETE", f"/v1/sessions/{state.key}")
        self._forget(state)

    def _forget(self, state: _State | None = None) -> None:
        state = state or self._state
        state.key = None
        state.in_transaction = False
        self._open.discard(state)

    def close(self) -> bool:
        """End the sessions of all threads, and return whether any had a transaction open."""
        states = [*self._open]
        was_left_open = any(state.in_transaction for state in states)
        for state in states:
            self._release(state)
        return was_left_open

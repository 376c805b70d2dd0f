"""HTTP requests that show a server's progress, pass on Ctrl-C, and raise its errors as ours."""

from __future__ import annotations

import json
import secrets
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any
from urllib.parse import quote

import httpx

from graphdb.runtime import errors
from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.executor import interruptible
from graphdb.runtime.progress import Monitor
from graphdb.runtime.spelling import current_spelling


class Client:
    """A connection to one server. Given an `instance`, it refuses any server that reports another."""

    def __init__(self, url: str, token: str | None, certificate: str | None, instance: str | None) -> None:
        self.url = url.rstrip("/")
        verify: Any = self.url.startswith("https")
        if verify:
            verify = ssl.create_default_context(cafile=certificate)
            if certificate:  # the local server's own, whatever name it was made for
                verify.check_hostname = False
                verify.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        try:
            self.http = httpx.Client(
                base_url=self.url, verify=verify, timeout=httpx.Timeout(None, connect=10), trust_env=False
            )
            health = self.request("GET", "/health", timeout=30).json()
        except (httpx.InvalidURL, ValueError):
            raise GraphDBError(f"{url} is no graphdb server; check the address.") from None
        if instance and health.get("instance") != instance:
            raise GraphDBError(f"{url} is another server than the one that holds the file.")
        if token and token.isascii() and token.strip().isprintable():
            self.http.headers["Authorization"] = f"Bearer {token.strip()}"

    def request(
        self,
        method: str,
        path: str,
        *,
        into: IO[bytes] | None = None,
        headers: Mapping[str, str] = {},
        **arguments: Any,
    ) -> httpx.Response:
        """Send a request, and raise the server's error if it refuses.

        The answer is read whole, or written `into` a file.
        """
        if self.http.is_closed:
            raise GraphDBError("The database is closed; connect again.")
        if "params" in arguments:
            arguments["params"] = {name: value for name, value in arguments["params"].items() if value is not None}
        headers = {**headers, "X-Graphdb-Spelling": current_spelling.get()}
        try:
            with self.http.stream(method, path, headers=headers, **arguments) as response:
                if response.is_error and (path, response.status_code) != ("/health", 503):  # it may still answer
                    raise self._refusal(response)
                if into:
                    into.writelines(response.iter_bytes())
                else:
                    response.read()
                return response
        except httpx.HTTPError as error:
            raise GraphDBError(
                f"Cannot reach {self.url} ({error or type(error).__name__}); check that `graphdb serve` runs there."
            ) from None

    def _refusal(self, response: httpx.Response) -> GraphDBError:
        response.read()
        try:
            return as_error(response.json())
        except (ValueError, KeyError):
            return GraphDBError(f"{self.url} answered with status {response.status_code}; see the server's log.")

    def followed(
        self, method: str, path: str, monitor: Monitor, headers: Mapping[str, str], **arguments: Any
    ) -> httpx.Response:
        """Send a request that may take long. Its progress and notes go to `monitor`, which can also cancel it."""
        task = secrets.token_hex(16)
        with self.cancelling(task):
            response = interruptible(
                lambda: self.request(method, path, headers={**headers, "X-Graphdb-Task": task}, **arguments),
                _Follower(self, task, monitor),
            )
        for note in json.loads(response.headers.get("X-Graphdb-Notes", "[]")):
            monitor.note(note)
        return response

    def poll(self, task: str, monitor: Monitor) -> dict[str, Any]:
        """Fetch a task's state, pass its notes and progress to `monitor`, and return the state."""
        state: dict[str, Any] = self.request("GET", f"/v1/tasks/{task}").json()
        for note in state["notes"]:
            monitor.note(note)
        for label, step in state["progress"].items():
            monitor.progress(label, step["done"], step["total"])
        return state

    @contextmanager
    def cancelling(self, task: str) -> Iterator[None]:
        """Cancel the task on the server if the block is interrupted or cancelled."""
        try:
            yield
        except (KeyboardInterrupt, errors.CancelledError):
            with suppress(GraphDBError):
                self.request("DELETE", f"/v1/tasks/{task}")
            raise


class _Follower(Monitor):
    """A monitor that polls the server's task at every fourth check for cancellation, so a quick request is never
    polled.
    """

    def __init__(self, client: Client, task: str, monitor: Monitor) -> None:
        super().__init__()
        self.client = client
        self.task = task
        self.monitor = monitor
        self.checks = 0

    def check(self) -> None:
        self.monitor.check()
        self.checks += 1
        if self.checks % 4 == 0:
            with suppress(GraphDBError):
                self.client.poll(self.task, self.monitor)


def as_error(answer: dict[str, Any]) -> GraphDBError:
    """Rebuild the exception that a server's answer describes."""
    kind = getattr(errors, answer["kind"], GraphDBError)
    if not (isinstance(kind, type) and issubclass(kind, GraphDBError)):
        kind = GraphDBError
    error = kind(answer["error"])
    error.is_spelled = True
    return error


def segment(name: str) -> str:
    """Escape a name, so that it forms one segment of a URL's path."""
    return quote(name, safe="")

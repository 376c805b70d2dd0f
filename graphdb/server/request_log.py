"""A line in the log for each HTTP request."""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Awaitable, Callable
from typing import Any

from graphdb.runtime.events import log_event

_KEYS = re.compile(r"^(/v1/(?:sessions|tasks|uploads)/)[^/]+")
"""Finds the ids in a path. They are kept out of the log, since whoever knows one can use it."""


async def logged(scope: dict[str, Any], send: Any, answer: Callable[[Any], Awaitable[None]]) -> None:
    """Answer a request by calling `answer` with a function to send with, and then log its status and duration."""
    started = time.monotonic()
    status = 500

    async def sending(message: dict[str, Any]) -> None:
        nonlocal status
        status = message.get("status", status)
        await send(message)

    try:
        await answer(sending)
    finally:
        method = scope["method"]
        path = _KEYS.sub(r"\1ID", scope["path"][:300])
        is_routine = not path.startswith("/v1/") or (method, path) == ("GET", "/v1/tasks/ID")
        level = logging.DEBUG if is_routine and status != 401 else logging.INFO
        client = (scope.get("client") or [None])[0]
        seconds = round(time.monotonic() - started, 3)
        log_event("request", f"{method} {path}", level, status=status, seconds=seconds, client=client)

"""What happens to a database, told to the logger `graphdb.events`. Nothing is printed until a program asks for it."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from graphdb.runtime.errors import GraphDBError

_logger = logging.getLogger("graphdb.events")
_logger.addHandler(logging.NullHandler())
_actor: ContextVar[Mapping[str, Any]] = ContextVar("actor")


@contextmanager
def acting_as(**fields: Any) -> Iterator[None]:
    """Add these fields, such as the name of a token or a job, to every event of the block."""
    before = _actor.set({**_actor.get({}), **fields})
    try:
        yield
    finally:
        _actor.reset(before)


def log_event(event: str, message: str, level: int = logging.INFO, **fields: Any) -> None:
    """Log an event with these fields. Never pass a token, a webhook's address, a query's text or its parameters."""
    _log(level, event, message, fields)


def log_error(error: BaseException, level: int = logging.WARNING, **fields: Any) -> None:
    """Log an error once, however many layers it passes.

    An unexpected exception is a fault of graphdb, and keeps its traceback.
    """
    if not getattr(error, "is_logged", False):
        error.is_logged = True  # type: ignore[attr-defined]
        is_ours = isinstance(error, GraphDBError | KeyboardInterrupt)
        fields = {"kind": type(error).__name__, **fields}
        _log(level if is_ours else logging.ERROR, "error", str(error), fields, None if is_ours else error)


def _log(level: int, event: str, message: str, fields: Mapping[str, Any], fault: BaseException | None = None) -> None:
    if _logger.isEnabledFor(level):
        known = {name: value for name, value in {**_actor.get({}), **fields}.items() if value is not None}
        _logger.log(level, "%s", message, exc_info=fault, extra={"event": event, "fields": known})

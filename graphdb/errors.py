"""The errors that a program may catch."""

from graphdb.runtime.errors import (
    BusyError,
    CancelledError,
    ConflictError,
    ForbiddenError,
    GraphDBError,
    LimitError,
    NotFoundError,
    SessionEndedError,
    TimeLimitError,
    UsageError,
    closest,
    listing,
    suggest,
)

__all__ = [
    "BusyError",
    "CancelledError",
    "ConflictError",
    "ForbiddenError",
    "GraphDBError",
    "LimitError",
    "NotFoundError",
    "SessionEndedError",
    "TimeLimitError",
    "UsageError",
    "closest",
    "listing",
    "suggest",
]

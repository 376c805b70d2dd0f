"""Tells a bad file from a bad moment."""

from __future__ import annotations

import errno

import duckdb

from graphdb.runtime.errors import BusyError, CancelledError, ConflictError, TimeLimitError


def is_passing_fault(error: BaseException) -> bool:
    """Whether the machine or the moment is to blame, and not the input, so that the same work may succeed later."""
    passing = (CancelledError, TimeLimitError, BusyError, ConflictError, MemoryError)
    of_duckdb = (duckdb.OperationalError, duckdb.FatalException, duckdb.InternalError, duckdb.InterruptException)
    cause: BaseException | None = error
    while cause:
        # Unpackers report a damaged file as an OSError without a number, or seek before its start.
        if isinstance(cause, passing + of_duckdb) or (
            isinstance(cause, OSError) and cause.errno not in (None, errno.EINVAL)
        ):
            return True
        cause = cause.__cause__ or cause.__context__
    return False

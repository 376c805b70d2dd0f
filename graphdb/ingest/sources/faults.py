"""Tells errors that an input causes from those that may pass, such as a full disk or a timeout."""

from __future__ import annotations

import errno
from collections.abc import Iterator

import duckdb

from graphdb.runtime.errors import BusyError, CancelledError, ConflictError, TimeLimitError


def is_passing_fault(error: BaseException) -> bool:
    """Tell whether the machine or the timing is to blame and not the input, so that a retry may succeed."""
    moment = (
        CancelledError,
        TimeLimitError,
        BusyError,
        ConflictError,
        duckdb.InterruptException,
        duckdb.TransactionException,
    )
    return is_machine_fault(error) or any(isinstance(cause, moment) for cause in _causes(error))


def is_machine_fault(error: BaseException) -> bool:
    """Tell whether the error or one of its causes comes from the machine, as with a full disk."""
    return any(map(_is_of_the_machine, _causes(error)))


def _is_of_the_machine(error: BaseException) -> bool:
    if isinstance(error, OSError):  # unpackers report a damaged file without an errno, or seek before its start
        return error.errno not in (None, errno.EINVAL)
    if isinstance(error, duckdb.TransactionException):
        return "Failed to commit" in str(error)
    return isinstance(error, MemoryError | duckdb.OperationalError | duckdb.FatalException | duckdb.InternalError)


def _causes(error: BaseException) -> Iterator[BaseException]:
    cause: BaseException | None = error
    while cause:
        yield cause
        cause = cause.__cause__ or cause.__context__

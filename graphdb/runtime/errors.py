"""Errors meant for users: one sentence, with the cause and the fix."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence


class GraphDBError(Exception):
    """A failure that the user can act on. The command exits with status 1."""

    is_spelled = False
    """Whether the options in the message are already written as the caller writes them."""


class UsageError(GraphDBError):
    """A wrong procedure, argument or flag. The command exits with status 2."""


class MisplacedError(UsageError):
    """A BEGIN or COMMIT that is refused, and leaves the transaction as it was."""


class NotFoundError(GraphDBError):
    """A graph, snapshot, run or job that does not exist."""


class LimitError(GraphDBError):
    """Work refused because it exceeds a stated limit."""


class TimeLimitError(LimitError):
    """Work stopped because it took longer than it may."""


class UndefinedError(GraphDBError):
    """A result that does not exist for this graph. In a series, that snapshot gets NULL and the others go on."""


class ConflictError(GraphDBError):
    """Two transactions changed the same rows. The one that fails may be tried again."""


class SessionEndedError(NotFoundError):
    """A server no longer holds the session, and has rolled back its transaction."""


class ForbiddenError(GraphDBError):
    """Something that a token or a job may not do."""


class BusyError(GraphDBError):
    """Work refused for now, which may succeed later."""


class CancelledError(GraphDBError):
    """Work stopped at the user's request."""


def listing(values: Sequence[object], most: int = 8) -> str:
    """Return the first few values, quoted, with a count of the rest."""
    shown = ", ".join(repr(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def closest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the choice that is most like `name`, whatever their case, or None if none is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[matches[0]] if matches else None


def suggest(name: str, choices: Iterable[str], otherwise: str = "") -> str:
    """Return the end of a sentence about an unknown name: "did you mean …?", or what there is to choose from."""
    choices = list(choices)
    if match := closest(name, choices):
        return f"did you mean {match!r}?"
    if otherwise:
        return otherwise
    return f"choose from {listing(choices, 16)}." if choices else "there are none."

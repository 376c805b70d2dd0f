"""What a server's limits mean for the work inside it."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Bounds:
    """The limits that a server sets. Without a server, all but the wait for a conflict are infinite."""

    query_seconds: float = math.inf
    statement_characters: float = math.inf
    gathered_bytes: float = math.inf
    """Of the rows of a subquery that a procedure or an ingest reads."""
    unpacked_bytes: float = math.inf
    conflict_seconds: float = 60
    """How long a write waits for an open transaction that has changed the same rows."""

"""A span of time: the options `since` and `until`."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

from graphdb.storage.names import constant


@dataclass(frozen=True)
class Span:
    """The times from `since` up to `until`, both included and in UTC. None leaves that end open."""

    since: datetime | None
    until: datetime | None

    @classmethod
    def from_texts(cls, texts: list[str | None]) -> Span:
        """Read a span as `as_texts` wrote it."""
        return cls(*(datetime.fromisoformat(text) if text else None for text in texts))

    def as_texts(self) -> list[str | None]:
        """Return the two ends, for JSON."""
        return [time.isoformat() if time else None for time in (self.since, self.until)]

    def holds(self, time: str) -> str:
        """Return the SQL condition that an expression lies in the span."""
        conditions = []
        if self.since:
            conditions.append(f"{time} >= {constant(self.since)}")
        if self.until:
            conditions.append(f"{time} <= {constant(self.until)}")
        return " AND ".join(conditions)

"""`{date}`, `{time}` and `{snapshot}` in the names of a job's files, and `$date` and `$snapshot` in its queries."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from graphdb.frontend.scan import split_script
from graphdb.runtime.errors import UsageError, closest
from graphdb.session.session import Session
from graphdb.storage.catalog import require_graph
from graphdb.storage.names import label_for

IN_NAMES = ("date", "time", "snapshot")
IN_QUERIES = ("date", "snapshot")


def check_file_name(path: str) -> None:
    """Other words in braces are just part of the name."""
    for word in re.findall(r"\{(\w+)\}", Path(path).name):
        if word not in IN_NAMES and (meant := closest(word, IN_NAMES, cutoff=0.8)):
            raise UsageError(f"A file's name has no place {{{word}}}; did you mean {{{meant}}}?")


def parameters_of(query: str) -> set[str]:
    statements = split_script(query) or []
    return {(name or "?").lower() for statement in statements for _, name in statement.parameters()}


def snapshot_of(session: Session, graph: str, wanted: str | None) -> str:
    """The label of the step's snapshot, or of the graph's last."""
    with session.read():
        labels = require_graph(session.cursor, graph).labels(session.cursor)
    return str(label_for(wanted or "latest", labels))


@dataclass(frozen=True)
class Placeholders:
    started_at: datetime
    """Of the attempt, so that all its files have one date."""
    timezone: str
    snapshot: Callable[[], str]

    @property
    def _local(self) -> datetime:
        return self.started_at.replace(tzinfo=UTC).astimezone(ZoneInfo(self.timezone))

    def in_name(self, path: str) -> str:
        if "{snapshot}" in path:  # a label is a user's text, and must not lead to another folder
            path = path.replace("{snapshot}", re.sub(r"[^\w. -]|^\.", "_", self.snapshot()))
        return path.replace("{date}", f"{self._local:%Y-%m-%d}").replace("{time}", f"{self._local:%H%M%S}")

    def for_query(self, query: str) -> dict[str, Any]:
        return {name: self._local.date() if name == "date" else self.snapshot() for name in parameters_of(query)}

"""`{date}`, `{time}` and `{snapshot}` in the names of a job's files, and `$date` and `$snapshot` in its SQL and arguments."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from graphdb.result import looks_like_query
from graphdb.runtime.errors import UsageError, closest
from graphdb.session.session import Session
from graphdb.sql_frontend.scan import Span, Statement, split_script
from graphdb.storage.catalog import require_graph
from graphdb.storage.names import label_for, literal

IN_NAMES = ("date", "time", "snapshot")
IN_QUERIES = ("date", "snapshot")


def check_file_name(path: str) -> None:
    """Refuse a misspelt placeholder in a file's name. Other words in braces are just part of the name."""
    for word in re.findall(r"\{(\w+)\}", Path(path).name):
        if word not in IN_NAMES and (meant := closest(word, IN_NAMES, cutoff=0.8)):
            raise UsageError(f"A file's name has no place {{{word}}}; did you mean {{{meant}}}?")


def parameters_of(query: str) -> set[str]:
    """Return the names of the parameters that a job has to fill in this SQL."""
    return {name for statement in split_script(query) or [] for name in _parameters(statement).values()}


def _parameters(statement: Statement) -> dict[Span, str]:
    if statement.word(0) == "PREPARE":  # EXECUTE gives those their values
        return {}
    return {span: (name or "?").lower() for span, name in statement.parameters()}


def parameters_among(value: Any) -> set[str]:
    """Return the names of the parameters in a procedure's argument, or in a list of arguments."""
    if isinstance(value, list):
        return {name for item in value for name in parameters_among(item)}
    if not isinstance(value, str):
        return set()
    if value in ("$date", "$snapshot"):
        return {value.removeprefix("$")}
    return parameters_of(value) if looks_like_query(value) else set()


def snapshot_of(session: Session, graph: str, wanted: str | None) -> str:
    """Return the label of the snapshot `wanted`, or of the graph's last if that is None."""
    with session.read():
        labels = require_graph(session.cursor, graph).labels(session.cursor)
    return str(label_for(wanted or "latest", labels))


@dataclass(frozen=True)
class Placeholders:
    """What the placeholders stand for in one step of one attempt."""

    started_at: datetime
    """When the attempt started, so that all its files have one date."""
    timezone: str
    snapshot: Callable[[], str]

    @property
    def _local(self) -> datetime:
        return self.started_at.replace(tzinfo=UTC).astimezone(ZoneInfo(self.timezone))

    @property
    def _day(self) -> str:
        return f"{self._local:%Y-%m-%d}"

    def in_name(self, path: str) -> str:
        """Fill in the path of a file that is to be written."""
        if "{snapshot}" in path:  # a label is a user's text, and must not lead to another folder
            path = path.replace("{snapshot}", re.sub(r"[^\w. -]|^\.", "_", self.snapshot()))
        return self._dated(path)

    def in_source(self, path: str) -> str:
        """Fill in the path of an ingest step, unless a folder or a file has that very name."""
        return path if os.path.exists(path) else self._dated(path)

    def _dated(self, path: str) -> str:
        return path.replace("{date}", self._day).replace("{time}", f"{self._local:%H%M%S}")

    def in_script(self, script: str) -> str:
        """Write the values into SQL as literals, since a statement such as CREATE VIEW takes no parameters."""
        if not parameters_of(script).intersection(IN_QUERIES):
            return script
        statements = []
        for statement in split_script(script) or []:
            edits = {span: self._literal(name) for span, name in _parameters(statement).items() if name in IN_QUERIES}
            statements.append(statement.edited(edits))
        return ";\n".join(statements)

    def _literal(self, name: str) -> str:
        return f"DATE {literal(self._day)}" if name == "date" else literal(self.snapshot())

    def in_argument(self, value: Any) -> Any:
        """Fill in a procedure's argument that is `$date` or `$snapshot`, a query, or a list of such."""
        if isinstance(value, list):
            return [self.in_argument(item) for item in value]
        if not isinstance(value, str):
            return value
        if value == "$date":
            return self._day
        if value == "$snapshot":
            return self.snapshot()
        return self.in_script(value) if looks_like_query(value) else value

    def in_arguments(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Fill in each of a procedure's arguments."""
        return {name: self.in_argument(value) for name, value in arguments.items()}

    def for_query(self, query: str) -> dict[str, Any]:
        """Return the values of a query's parameters."""
        return {name: self._local.date() if name == "date" else self.snapshot() for name in parameters_of(query)}

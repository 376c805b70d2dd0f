"""Names of tables, and the one place where text is quoted for SQL."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime
from itertools import count

from graphdb.runtime.errors import UsageError

ALL = "all"
"""The snapshot of a graph without time, and the label for every snapshot merged."""

LATEST = "latest"

ISOLATED_IN = "isolated_in"
"""A node attribute in exports: the snapshots that hold the node without an edge, as a JSON list."""

RESERVED = ("snapshot", "source", "target", "weight", "count", "time", "members", "group_id")
"""The columns of records that have a role. All others are attributes."""

MAX_NAME_LENGTH = 100


def label_for(snapshot: str | None, labels: Iterable[str]) -> str | None:
    """Return the label that the option `snapshot` means.

    'latest' is the last of the labels, unless one is that very word.
    """
    known = [label for label in labels if label != ALL] or [ALL]
    return known[-1] if snapshot == LATEST and LATEST not in known else snapshot


def quote(identifier: str) -> str:
    """Return a name as a quoted SQL identifier."""
    return '"' + identifier.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Return text as a SQL constant.

    It is used in place of parameters, since DuckDB's client imports pandas to bind one.
    """
    return " || chr(0) || ".join("'" + part.replace("'", "''") + "'" for part in text.split("\0"))


def constant(value: object) -> str:
    """Do as `literal` does, for NULL, booleans, integers, times and lists too."""
    if value is None:
        return "NULL"
    if isinstance(value, list | tuple):
        return f"[{constants(value)}]"
    if isinstance(value, datetime):
        return f"TIMESTAMP '{value.isoformat()}'"
    return str(value) if isinstance(value, int) else literal(str(value))


def constants(values: Iterable[object]) -> str:
    """Return values as SQL constants with commas between them."""
    return ", ".join(map(constant, values))


def attribute_names(given: Iterable[str], reserved: Iterable[str]) -> list[str]:
    """Return names in lower case with underscores, so that they need no quotes in SQL. A taken name gets a number."""
    taken = set(reserved)
    names = []
    for written in given:
        base = re.sub(r"\W+", "_", unicodedata.normalize("NFC", written).lower()).strip("_")[:60] or "column"
        name = base if base not in taken else next(f"{base}_{i}" for i in count(1) if f"{base}_{i}" not in taken)
        taken.add(name)
        names.append(name)
    return names


def as_text(column: str, kind: str) -> str:
    """Return SQL for a typed value as text. A number is written alike whatever its type: 1, 1.0 and 1.00 are all '1'."""
    if kind in ("DOUBLE", "FLOAT"):
        return f"CASE WHEN NOT isnan({column}) THEN regexp_replace({column}::VARCHAR, '\\.0$', '') END"
    if decimal_places(kind):
        return f"rtrim(rtrim(regexp_replace({column}::VARCHAR, '^(-?)\\.', '\\10.'), '0'), '.')"
    return column if kind == "VARCHAR" else f"{column}::VARCHAR"


def decimal_places(kind: str) -> int:
    """Return the scale of a DECIMAL type, and 0 for any other type."""
    found = re.fullmatch(r"DECIMAL\(\d+,(\d+)\)", kind)
    return int(found[1]) if found else 0


def node_order(column: str) -> str:
    """Return SQL for the order of node ids, which settles every tie: numbers by value, then text by code point."""
    return f"try_cast({column} AS BIGINT) NULLS LAST, {column}"


def check_name(name: str, kind: str = "graph") -> str:
    """Refuse a name that users would have to quote in SQL, or that the catalog needs."""
    if not re.fullmatch(r"[^\W\d]\w*", name) or len(name) > MAX_NAME_LENGTH:
        plain = re.sub(r"^(?=\d)|^$", "g", re.sub(r"\W+", "_", name).strip("_"))[:MAX_NAME_LENGTH]
        raise UsageError(
            f"{name!r} cannot name a {kind}: use up to {MAX_NAME_LENGTH} letters, digits and underscores, "
            f"with no digit first, such as {plain!r}."
        )
    if name.lower() == "graphdb" or name.lower().startswith("graphdb_"):
        raise UsageError(f"Names that begin with 'graphdb' belong to the catalog; give the {kind} another name.")
    return name

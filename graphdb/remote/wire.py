"""Values that JSON has no form for: tables, subqueries, times and decimals, each as an object with one `$` key."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from graphdb.engine.lookups import as_arrow
from graphdb.result import Query
from graphdb.runtime.errors import UsageError

ARROW = "application/vnd.apache.arrow.stream"


def encode(value: Any) -> Any:
    """Return a value in a form that JSON can carry."""
    if hasattr(value, "item") and getattr(value, "ndim", 1) == 0:
        value = value.item()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and abs(value) < float("inf")):
        return value
    if isinstance(value, Query):
        return {"$query": [value.text, encode(value.parameters)]}
    if (table := as_arrow(value)) is not None:
        return {"$table": _packed(table)}
    if isinstance(value, Mapping) or hasattr(value, "items"):
        return {str(key): encode(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return [encode(item) for item in value]
    return {"$value": _packed(pa.table({"value": [value]}))}


def decode(value: Any) -> Any:
    """Rebuild the value that `encode` was given."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if [*value] not in (["$query"], ["$table"], ["$value"]):
        return {key: decode(item) for key, item in value.items()}
    ((kind, content),) = value.items()
    try:
        if kind == "$query":
            return Query(content) if isinstance(content, str) else Query(str(content[0]), decode(content[1]))
        table = from_stream(base64.b64decode(content))
        return table if kind == "$table" else table.column(0)[0].as_py()
    except (ValueError, TypeError, LookupError, OSError, pa.ArrowException):
        raise UsageError(f"The {kind} in the request is damaged; see docs/server.md for its form.") from None


def from_stream(data: bytes) -> pa.Table:
    """Read a table from the bytes of an Arrow stream, and validate it in full."""
    table = pa.ipc.open_stream(data).read_all()
    table.validate(full=True)
    return table


def _packed(table: pa.Table) -> str:
    return base64.b64encode(as_stream(table)).decode()


def as_stream(table: pa.Table) -> bytes:
    """Return a table as the bytes of an Arrow stream."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())

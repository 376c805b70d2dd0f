"""The type that can hold the values of several columns, without changing any of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from graphdb.ingest.workspace import Workspace
from graphdb.storage.names import decimal_places
from graphdb.storage.tables import is_numeric

_MOST_DIGITS = 38
_INTEGER_DIGITS = {"TINYINT": 3, "SMALLINT": 5, "INTEGER": 10, "BIGINT": 19, "HUGEINT": 38}
_SMALL_INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}


class Values(NamedTuple):
    """A column of some relation."""

    relation: str
    column: str
    """Its quoted name."""
    kind: str


def common_type(work: Workspace, columns: Sequence[Values]) -> str:
    """Return the narrowest type in which every value stays what it is. Text holds them all."""
    kinds = {one.kind for one in columns}
    if len(kinds) == 1:
        return kinds.pop()
    wider = _wider_type(kinds)
    return wider if all(_fits(work, one, wider) for one in columns) else "VARCHAR"


def _wider_type(kinds: set[str]) -> str:
    if kinds <= _SMALL_INTEGERS:
        return "BIGINT"
    if kinds == {"DATE", "TIMESTAMP"}:
        return "TIMESTAMP"
    if not all(is_numeric(kind) and kind not in ("BOOLEAN", "BIGNUM") for kind in kinds):
        return "VARCHAR"
    if kinds & {"FLOAT", "DOUBLE"}:
        return "DOUBLE"
    places = max(map(decimal_places, kinds))
    digits = places + max(map(_whole_digits, kinds))
    return f"DECIMAL({min(digits, _MOST_DIGITS)},{places})"


def _whole_digits(kind: str) -> int:
    if decimal := re.fullmatch(r"DECIMAL\((\d+),(\d+)\)", kind):
        return int(decimal[1]) - int(decimal[2])
    return _INTEGER_DIGITS[kind.removeprefix("U")] + kind.startswith("U")


def _fits(work: Workspace, values: Values, wider: str) -> bool:
    column = values.column
    if wider in (values.kind, "VARCHAR", "BIGINT") or values.kind == "FLOAT":
        return True
    changes = f"try_cast({column} AS {wider}) IS NULL"
    if wider == "DOUBLE":  # it keeps 15 digits
        changes = f"abs({column}::DOUBLE) >= 1e15 OR try_cast({column}::DOUBLE::VARCHAR AS {values.kind}) IS DISTINCT FROM {column}"
    return not work.value(f"SELECT true FROM {values.relation} WHERE {column} IS NOT NULL AND ({changes}) LIMIT 1")

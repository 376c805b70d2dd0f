"""The declared columns of a procedure's tables."""

from __future__ import annotations

import re

import pyarrow as pa

NODE = "NODE"
NODE_COLUMNS = ("node", "source", "target")
"""These hold nodes, unless they are declared otherwise."""

TYPES = {
    NODE: pa.string(),
    "VARCHAR": pa.string(),
    "BIGINT": pa.int64(),
    "DOUBLE": pa.float64(),
    "BOOLEAN": pa.bool_(),
    "TIMESTAMP": pa.timestamp("us"),
}

Declared = dict[str, str | None]
"""Each column's type, if it has one."""


def read_columns(text: str) -> Declared:
    """Parse a declaration such as 'node, hops: BIGINT, previous: NODE'."""
    declared = {name: kind.upper() or None for name, kind in re.findall(r"(\w+)(?:\s*:\s*(\w+))?", text)}
    for name, kind in declared.items():
        if kind and kind not in TYPES:
            raise TypeError(f"the column {name} cannot have the type {kind}; choose from {', '.join(TYPES)}")
    return declared


def schema_of(declared: Declared) -> pa.Schema | None:
    """Return the table's Arrow schema, with `snapshot`.

    Return None unless every type is known and some type is declared.
    """
    kinds = {name: kind or (NODE if name in NODE_COLUMNS else None) for name, kind in declared.items()}
    if None in kinds.values() or not any(declared.values()):
        return None
    kinds = kinds if "snapshot" in kinds else {"snapshot": "VARCHAR", **kinds}
    return pa.schema({name: TYPES[str(kind)] for name, kind in kinds.items()})

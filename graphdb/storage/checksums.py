"""Checksums of rows that do not depend on their order, and that change with any edit.

DuckDB's `hash` is quick, but made for hash tables, and left to itself it misses edits that people make:

- It reads text in blocks of 8 bytes, and a change at the end of one block can cancel a change at the end of the next.
  So longer text is hashed a second time, moved along by 4 bytes.
- It follows a column's collation, under which 'a' may equal 'A'. So the collation is set aside.
- It folds the halves of a 128-bit number, so that 0 equals -1. So such numbers, and nested values, are hashed as text.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from graphdb.storage.connection import Cursor
from graphdb.storage.names import literal, quote
from graphdb.storage.tables import Table

_AT_MOST_64_BITS = re.compile(
    r"BOOLEAN|U?(TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE|DATE|TIMESTAMP[\w ]*|DECIMAL\((\d|1[0-8]),\d+\)"
)
_LONGEST_SAFE_TEXT = 12


def checksum(columns: Mapping[str, str]) -> str:
    """Return an aggregate that gives, as text, the checksum of these columns, which come with their SQL types."""
    values = [value for name, kind in columns.items() for value in _hashed_values(quote(name), kind)]
    # Hashing twice keeps the sum from cancelling where two rows swap a value. A user's macro may be called hash too.
    return f"count(*) || ':' || coalesce(sum(system.main.hash(system.main.hash({', '.join(values)}))), 0)"


def _hashed_values(column: str, kind: str) -> list[str]:
    if _AT_MOST_64_BITS.fullmatch(kind):
        return [column]
    text = f"({column}::VARCHAR COLLATE C)"
    return [text, f"CASE WHEN strlen({text}) > {_LONGEST_SAFE_TEXT} THEN system.main.hash('....' || {text}) END"]


def digest(*pieces: object) -> str:
    """Return a short, fixed hash of Python values."""
    import hashlib

    return hashlib.sha256(repr(pieces).encode()).hexdigest()[:32]


def with_former_names(cursor: Cursor, owner: str, checksums: Mapping[str, str]) -> dict[str, str]:
    """Put in each checksum's place the one that an earlier format gave to the very same rows, if there is one.

    `owner` is a graph or a result table. What was current before an upgrade thus stays current until its rows change.
    """
    table = Table.in_main(cursor, "graphdb_former_checksums")
    if not table.exists(cursor):  # a read-only file is not upgraded
        return dict(checksums)
    query = f"SELECT checksum, former FROM {table} WHERE lower(owner) = lower({literal(owner)})"
    former = dict(cursor.execute(query).fetchall())
    return {label: former.get(value, value) for label, value in checksums.items()}

"""A file that has grown since it was loaded.

Both states of it are read, and compared row by row. That also mends a last row that was cut short the first time.
"""

from __future__ import annotations

from graphdb.ingest.workspace import Workspace
from graphdb.runtime.errors import GraphDBError
from graphdb.storage.names import quote
from graphdb.storage.tables import column_types


class NotOnlyGrownError(GraphDBError):
    """The file's beginning is not what was loaded."""


def difference(work: Workspace, before: str, after: str) -> tuple[str, str]:
    """Return tables of the rows that came, and of those that went."""
    return not_among(work, after, before), not_among(work, before, after)


def not_among(work: Workspace, rows: str, others: str) -> str:
    """Return a table of the rows that `others` lacks, or has fewer copies of."""
    columns = _alike(work, rows, others)
    equal = f"(SELECT one.* FROM {others} one SEMI JOIN {rows} other ON {_same(columns)})"
    return work.table(
        f"""SELECT one.* EXCLUDE ("#copy") FROM {_numbered(rows, columns)} one
            ANTI JOIN {_numbered(equal, columns)} other ON {_same([*columns, "#copy"])}"""
    )


def delete_once(work: Workspace, records: str, rows: str) -> str:
    """Delete one equal record for each row, and return a table of those that went."""
    columns = _alike(work, records, rows)
    equal = work.table(f"SELECT one.* FROM {records} one SEMI JOIN {rows} other ON {_same(columns)}")
    numbered = work.table(f"FROM {_numbered(equal, columns)}")
    matched = f"{_numbered(rows, columns)} other ON {_same([*columns, '#copy'])}"
    # Equal records cannot be told apart in a DELETE, so all go and the others return.
    work.cursor.execute(f"DELETE FROM {records} one USING {rows} other WHERE {_same(columns)}")
    work.cursor.execute(f'INSERT INTO {records} SELECT one.* EXCLUDE ("#copy") FROM {numbered} one ANTI JOIN {matched}')
    return work.table(f'SELECT one.* EXCLUDE ("#copy") FROM {numbered} one SEMI JOIN {matched}')


def _alike(work: Workspace, first: str, second: str) -> list[str]:
    """Return the columns that have one type in both.

    An attribute's type depends on all its values, so two readings may differ in it.
    """
    types = column_types(work.cursor, second)
    return [name for name, kind in column_types(work.cursor, first).items() if types.get(name) == kind]


def _numbered(rows: str, columns: list[str]) -> str:
    """Return the rows with a number that tells equal ones apart."""
    return f'(SELECT *, row_number() OVER (PARTITION BY {", ".join(map(quote, columns))}) AS "#copy" FROM {rows})'


def _same(columns: list[str]) -> str:
    return " AND ".join(f"one.{quote(name)} IS NOT DISTINCT FROM other.{quote(name)}" for name in columns)

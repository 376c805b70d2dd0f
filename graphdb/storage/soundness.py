"""Checks that a copy of a database opens, and that all of it can be read."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from graphdb.runtime.errors import GraphDBError
from graphdb.storage.connection import Cursor
from graphdb.storage.names import quote
from graphdb.storage.objects import FullName, in_sql, schema_names


class UnsoundError(GraphDBError):
    """A copy cannot be read whole. Its text is only the cause, which the caller puts into a sentence."""


def stored_columns(cursor: Cursor) -> dict[FullName, list[str]]:
    """Return every table's columns, without the generated ones."""
    rows = cursor.execute(
        """SELECT schema_oid, table_name, list(column_name ORDER BY column_index) FROM duckdb_columns()
           WHERE database_name = current_database() AND NOT is_generated
             AND table_oid IN (SELECT table_oid FROM duckdb_tables()) GROUP BY ALL"""
    ).fetchall()
    schemas = schema_names(cursor)
    return {(*schemas[schema], table): names for schema, table, names in rows}


@contextmanager
def opened_copy(path: Path, *, read_only: bool = True) -> Iterator[Cursor]:
    """Open a copy apart from every other database and file. DuckDB's errors in the block become `UnsoundError`."""
    settings: dict = {"autoinstall_known_extensions": False, "enable_external_access": False}
    try:
        with duckdb.connect(str(path), read_only=read_only, config=settings) as copy:
            copy.execute("SET enable_progress_bar = false")
            yield copy
    except duckdb.Error as error:
        raise UnsoundError(
            str(error).splitlines()[0].replace(f'file "{path}"', "the file").replace(str(path), "it")
        ) from None


def read_all(cursor: Cursor) -> dict[FullName, int]:
    """Count each table's rows. Every value is read, and DuckDB compares each block that it reads with its checksum."""
    return {table: _read_table(cursor, table, columns) for table, columns in stored_columns(cursor).items()}


def _read_table(cursor: Cursor, table: FullName, columns: list[str]) -> int:
    # By their full names, since the database's own macros may hide these functions.
    sums = ", ".join(f"system.main.bit_xor(system.main.hash({quote(column)}))" for column in columns)
    return int(cursor.execute(f"SELECT system.main.count_star(), {sums} FROM {in_sql(table)}").fetchall()[0][0])

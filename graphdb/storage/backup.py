"""A consistent copy of the whole database."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from graphlib import TopologicalSorter
from pathlib import Path

from graphdb.runtime.errors import GraphDBError
from graphdb.storage.connection import Cursor, scalar, scratch_name
from graphdb.storage.names import literal, quote
from graphdb.storage.own_files import refuse_own_file

Table = tuple[str, str]
"""A schema and a name."""


@contextmanager
def new_backup(output: str) -> Iterator[Path]:
    """Yield a path to write to. Once complete and on disk, it becomes `output`, which only its owner can read."""
    refuse_own_file(output, or_in_own_folder=False)
    _check_new(output)
    try:
        with tempfile.TemporaryDirectory(prefix=".graphdb-", dir=Path(output).parent) as folder:
            partial = Path(folder, "copy")
            yield partial
            partial.chmod(0o600)
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            _check_new(output)
            partial.rename(output)
    except OSError as error:
        raise GraphDBError(f"Cannot write {output} ({error.strerror}); choose another place.") from None


def _check_new(output: str) -> None:
    if os.path.lexists(output):
        raise GraphDBError(f"{output} exists and stays; give the backup another name.")


def backup(cursor: Cursor, output: str, only_folder: str | None) -> None:
    """The copy holds one moment while writes go on. `cursor` is for this alone; a confined one has `only_folder`."""
    with new_backup(output) as partial, tempfile.TemporaryDirectory(dir=only_folder or partial.parent) as folder:
        copy, alias = os.path.join(folder, "copy"), scratch_name()
        cursor.execute(f"ATTACH {literal(copy)} AS {alias} (TYPE duckdb, READ_WRITE)")
        try:
            _copy_database(cursor, alias)
            cursor.execute(f"CHECKPOINT {alias}")  # a failure at DETACH would leave rows in a log that is not kept
        finally:
            cursor.execute(f"DETACH {alias}")
        shutil.move(copy, partial)


def _copy_database(cursor: Cursor, copy: str) -> None:
    source = quote(scalar(cursor, "SELECT current_database()"))
    with cursor.cursor() as copying:  # closing it ends its transaction, however the copy ends
        copying.execute("BEGIN")
        keys = copying.execute(
            """SELECT schema_name, table_name, referenced_table, constraint_column_names, referenced_column_names
               FROM duckdb_constraints() WHERE database_name = current_database() AND constraint_type = 'FOREIGN KEY'"""
        ).fetchall()
        if keys:
            copying.execute(f"COPY FROM DATABASE {source} TO {copy} (SCHEMA)")
            _copy_parents_first(copying, source, copy, keys)
        else:
            copying.execute(f"COPY FROM DATABASE {source} TO {copy}")
        copying.execute("COMMIT")


def _copy_parents_first(cursor: Cursor, source: str, copy: str, keys: list[tuple]) -> None:
    """DuckDB takes a row only after the row that it refers to, which its own COPY does not see to."""
    stored = cursor.execute(
        """SELECT schema_name, table_name, list(column_name ORDER BY column_index) FROM duckdb_columns()
           WHERE database_name = current_database() AND NOT is_generated
             AND table_oid IN (SELECT table_oid FROM duckdb_tables()) GROUP BY ALL"""
    ).fetchall()
    columns = {(schema, table): ", ".join(map(quote, names)) for schema, table, names in stored}
    as_created = {(schema, table.lower()): (schema, table) for schema, table in columns}
    order = TopologicalSorter[Table](dict.fromkeys(columns, ()))
    own_keys: defaultdict[Table, list[list[tuple[str, str]]]] = defaultdict(list)
    for schema, table, parent, referring, referred in keys:
        if parent.lower() == table.lower():
            own_keys[schema, table].append(list(zip(referring, referred, strict=True)))
        else:
            order.add((schema, table), as_created[schema, parent.lower()])
    for table in order.static_order():
        name = ".".join(map(quote, table))
        if table in own_keys:
            _copy_by_generation(cursor, f"{source}.{name}", f"{copy}.{name}", columns[table], own_keys[table])
        else:
            cursor.execute(f"INSERT INTO {copy}.{name} ({columns[table]}) SELECT {columns[table]} FROM {source}.{name}")


def _copy_by_generation(cursor: Cursor, old: str, new: str, columns: str, keys: list[list[tuple[str, str]]]) -> None:
    """A table that refers to itself: in each round, the rows whose parents no longer wait."""
    waiting = scratch_name()
    cursor.execute(f"CREATE TEMP TABLE {waiting} AS SELECT {columns} FROM {old}")
    links = (" AND ".join(f"child.{quote(one)} = parent.{quote(other)}" for one, other in key) for key in keys)
    ready = " AND ".join(f"NOT EXISTS (FROM {waiting} AS parent WHERE {link})" for link in links)
    while scalar(cursor, f"INSERT INTO {new} ({columns}) FROM {waiting} AS child WHERE {ready}"):
        cursor.execute(f"DELETE FROM {waiting} AS child WHERE {ready}")
    if scalar(cursor, f"SELECT count(*) FROM {waiting}"):
        raise GraphDBError(
            f"Rows of {old} refer to each other in a circle; copy the file while no program has it open."
        )

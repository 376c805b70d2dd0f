"""A consistent copy of the whole database."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from graphlib import TopologicalSorter
from pathlib import Path

from graphdb.runtime.errors import GraphDBError
from graphdb.storage.connection import Cursor, scalar, scratch_name
from graphdb.storage.names import literal, quote
from graphdb.storage.own_files import refuse_own_file
from graphdb.storage.soundness import Table, UnsoundError, read_all, stored_columns

Watching = Callable[[Cursor], AbstractContextManager[object]]
"""Around the copying, so that its cursor can be interrupted."""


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
            sync(partial)
            _check_new(output)
            partial.rename(output)
            sync(Path(output).parent)
    except OSError as error:
        raise GraphDBError(f"Cannot write {output} ({error.strerror}); choose another place.") from None


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP) or not path.is_dir():  # some file systems sync no folder
            raise
    finally:
        os.close(descriptor)


def _check_new(output: str) -> None:
    if os.path.lexists(output):
        raise GraphDBError(f"{output} exists and stays; give the backup another name.")


def backup(cursor: Cursor, output: str, only_folder: str | None, watching: Watching = nullcontext) -> None:
    """The copy holds one moment while writes go on. `cursor` is for this alone; a confined one has `only_folder`."""
    with new_backup(output) as partial, tempfile.TemporaryDirectory(dir=only_folder or partial.parent) as folder:
        copy = os.path.join(folder, "copy")
        alias = scratch_name()
        cursor.execute(f"ATTACH {literal(copy)} AS {alias} (TYPE duckdb, READ_WRITE)")
        try:
            counts = _copy_database(cursor, alias, watching)
            cursor.execute(f"CHECKPOINT {alias}")  # a failure at DETACH would leave rows in a log that is not kept
        finally:
            cursor.execute(f"DETACH {alias}")
        shutil.move(copy, partial)
        _check_copy(partial, counts, output)


def _check_copy(copy: Path, counts: dict[Table, int], output: str) -> None:
    try:
        if read_all(copy) != counts:
            raise UnsoundError("rows are missing")
    except UnsoundError as error:
        raise GraphDBError(
            f"The copy for {output} did not read back ({error}), and is not kept; check the disk."
        ) from None


def _copy_database(cursor: Cursor, copy: str, watching: Watching) -> dict[Table, int]:
    """Gives each table's rows at the moment of the copy."""
    source = quote(scalar(cursor, "SELECT current_database()"))
    with cursor.cursor() as copying, watching(copying):  # closing it ends its transaction, however the copy ends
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
        counts = {
            table: scalar(copying, f"SELECT count(*) FROM {source}.{'.'.join(map(quote, table))}")
            for table in stored_columns(copying)
        }
        copying.execute("COMMIT")
    return counts


def _copy_parents_first(cursor: Cursor, source: str, copy: str, keys: list[tuple]) -> None:
    """DuckDB takes a row only after the row that it refers to, which its own COPY does not see to."""
    columns = {table: ", ".join(map(quote, names)) for table, names in stored_columns(cursor).items()}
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

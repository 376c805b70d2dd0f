"""A consistent copy of the whole database."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from graphlib import TopologicalSorter
from pathlib import Path

import duckdb

from graphdb.runtime.errors import GraphDBError
from graphdb.storage.connection import Cursor, scalar, scratch_name
from graphdb.storage.names import literal, quote
from graphdb.storage.objects import (
    FullName,
    StoredObject,
    first_default_naming_its_database,
    first_forward_reference,
    in_sql,
    schema_names,
    stored_objects,
    trigger_statements,
)
from graphdb.storage.own_files import logs_of, refuse_own_file
from graphdb.storage.soundness import UnsoundError, opened_copy, read_all, stored_columns

_BY_HAND = "copy the file while no program has it open"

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
    for log in logs_of(output):
        if os.path.lexists(log):
            raise GraphDBError(
                f"{log} is another database's log, which DuckDB would replay on the backup; give the backup another name."
            )


@dataclass(frozen=True)
class _Contents:
    """What the source held at the moment of the copy."""

    row_counts: dict[FullName, int]
    left_out: set[StoredObject]
    """The objects that DuckDB's COPY did not bring along."""
    triggers: list[str]


def backup(cursor: Cursor, output: str, only_folder: str | None, watching: Watching = nullcontext) -> None:
    """Copy the database as of one moment while writes go on.

    `cursor` is for this alone, and a confined one may write in `only_folder`.
    """
    source = scalar(cursor, "SELECT current_database()")
    with new_backup(output) as partial, tempfile.TemporaryDirectory(dir=only_folder or partial.parent) as folder:
        # A trigger or a view may name its database, so the copy has the same name while it is completed and checked.
        copy = Path(folder, f"{source}.duckdb")
        alias = scratch_name()
        cursor.execute(f"ATTACH {literal(str(copy))} AS {alias} (TYPE duckdb, READ_WRITE)")
        try:
            contents = _copy_database(cursor, quote(source), alias, watching)
            cursor.execute(f"CHECKPOINT {alias}")  # a failure at DETACH would leave rows in a log that is not kept
        except duckdb.TransactionException:
            # DuckDB takes such a default for a write to the source, which the copy's transaction may not make.
            if column := first_default_naming_its_database(cursor):
                raise GraphDBError(
                    f"DuckDB cannot copy {column}, since its default names the database; "
                    f"set a default that names only the sequence and its schema, or {_BY_HAND}."
                ) from None
            raise
        finally:
            cursor.execute(f"DETACH {alias}")
        with tempfile.TemporaryDirectory(dir=partial.parent) as on_final_disk:
            moved = Path(on_final_disk, copy.name)
            shutil.move(copy, moved)
            _complete_and_check(moved, contents, output)
            moved.rename(partial)


def _complete_and_check(copy: Path, contents: _Contents, output: str) -> None:
    try:
        failures = _add_triggers(copy, contents.triggers)
        with opened_copy(copy) as cursor:
            if read_all(cursor) != contents.row_counts:
                raise UnsoundError("rows are missing")
            lacking = contents.left_out and contents.left_out - stored_objects(cursor)
    except UnsoundError as error:
        raise GraphDBError(
            f"The copy for {output} did not read back ({error}), and is not kept; check the disk."
        ) from None
    if lacking:
        names = ", ".join(sorted({str(one) for one in lacking}))
        cause = f" ({failures[0]})" if failures else ""
        raise GraphDBError(
            f"The copy for {output} lacks {names}{cause}, and is not kept; drop or correct what it lacks, or {_BY_HAND}."
        )


def _add_triggers(copy: Path, triggers: list[str]) -> list[str]:
    """Create the triggers, which DuckDB's COPY leaves out, and return the cause of each failure.

    They come after the rows, so that none fires.
    """
    failures: list[str] = []
    if not triggers:
        return failures
    with opened_copy(copy, read_only=False) as cursor:
        for statement in triggers:
            try:
                cursor.execute(statement)
            except duckdb.ProgrammingError as error:
                failures.append(str(error).splitlines()[0])
        cursor.execute("CHECKPOINT")
    return failures


def _copy_database(cursor: Cursor, source: str, copy: str, watching: Watching) -> _Contents:
    with cursor.cursor() as copying, watching(copying):  # closing it ends its transaction, however the copy ends
        copying.execute("BEGIN")
        _refuse_forward_reference(copying)
        keys = copying.execute(
            """SELECT schema_oid, table_name, referenced_table, constraint_column_names, referenced_column_names
               FROM duckdb_constraints() WHERE database_name = current_database() AND constraint_type = 'FOREIGN KEY'"""
        ).fetchall()
        if keys:
            copying.execute(f"COPY FROM DATABASE {source} TO {copy} (SCHEMA)")
            _copy_parents_first(copying, source, copy, keys)
        else:
            copying.execute(f"COPY FROM DATABASE {source} TO {copy}")
        row_counts = {
            table: scalar(copying, f"SELECT count(*) FROM {source}.{in_sql(table)}")
            for table in stored_columns(copying)
        }
        left_out = stored_objects(copying) - stored_objects(copying, copy)
        contents = _Contents(row_counts, left_out, trigger_statements(copying))
        copying.execute("COMMIT")
    return contents


def _refuse_forward_reference(cursor: Cursor) -> None:
    """Refuse an object that needs one later in the alphabet.

    DuckDB's COPY goes by names, and would shut the source down.
    """
    if found := first_forward_reference(cursor):
        dependent, needed = found
        raise GraphDBError(
            f"DuckDB cannot copy {dependent}, since it uses {needed}, whose name sorts after its own; "
            f"create it again under a later name, or {_BY_HAND}."
        )


def _copy_parents_first(cursor: Cursor, source: str, copy: str, keys: list[tuple]) -> None:
    """Copy each table after those that it refers to. DuckDB needs that order, and its own COPY does not see to it."""
    schemas = schema_names(cursor)
    columns = {table: ", ".join(map(quote, names)) for table, names in stored_columns(cursor).items()}
    as_created = {(*table[:-1], table[-1].lower()): table for table in columns}
    order = TopologicalSorter[FullName](dict.fromkeys(columns, ()))
    own_keys: defaultdict[FullName, list[list[tuple[str, str]]]] = defaultdict(list)
    for schema, child, parent, referring, referred in keys:
        table = (*schemas[schema], child)
        if parent.lower() == child.lower():
            own_keys[table].append(list(zip(referring, referred, strict=True)))
        else:
            order.add(table, as_created[(*schemas[schema], parent.lower())])
    for table in order.static_order():
        name = in_sql(table)
        if table in own_keys:
            _copy_by_generation(cursor, f"{source}.{name}", f"{copy}.{name}", columns[table], own_keys[table])
        else:
            cursor.execute(f"INSERT INTO {copy}.{name} ({columns[table]}) SELECT {columns[table]} FROM {source}.{name}")


def _copy_by_generation(cursor: Cursor, old: str, new: str, columns: str, keys: list[list[tuple[str, str]]]) -> None:
    """Copy a table that refers to itself. Each round takes the rows whose parents have been copied."""
    waiting = scratch_name()
    cursor.execute(f"CREATE TEMP TABLE {waiting} AS SELECT {columns} FROM {old}")
    links = (" AND ".join(f"child.{quote(one)} = parent.{quote(other)}" for one, other in key) for key in keys)
    ready = " AND ".join(f"NOT EXISTS (FROM {waiting} AS parent WHERE {link})" for link in links)
    while scalar(cursor, f"INSERT INTO {new} ({columns}) FROM {waiting} AS child WHERE {ready}"):
        cursor.execute(f"DELETE FROM {waiting} AS child WHERE {ready}")
    if scalar(cursor, f"SELECT count(*) FROM {waiting}"):
        raise GraphDBError(f"Rows of {old} refer to each other in a circle; {_BY_HAND}.")
